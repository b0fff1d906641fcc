"""The outer folds: ones that cannot leak, or the user's with a check for leaks."""

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .._checks import check_number
from .._linalg import standardise
from .._warnings import warn
from ..inference import n_stretches
from ..io import N_FOLDS, stratified_group_folds
from ._data import Dataset
from ._overlap import overlap_reach

# Seconds of continuous data beside a test fold that are not trained on. That is as far
# as the network looks back by default.
GAP = 1.0
# A slow target widens a gap to its own memory, up to this share of the data.
MAX_GAP = 0.1
# A target comes in blocks if neighbours correlate by this many standard errors.
BLOCKY = 3.0
# Contiguous folds share their edges with the training data. Folds leak if more than
# this share of the tested rows does.
MAX_SHARED = 1 / 3


@dataclass(frozen=True)
class Splits:
    """The training and test rows of each fold, in words too, and how they ``leak``."""

    folds: list[tuple[np.ndarray, np.ndarray]]
    text: str
    leak: str


def make_splits(data: Dataset, cv: Any) -> Splits:
    """Choose folds if ``cv`` is None or a number, or else take and check the user's."""
    signal, rows = data.signal, data.rows
    reach = overlap_reach(data) if signal.is_trials else 0
    y = standardise(data.groups(rows).centred(data.unitless(rows)))
    is_blocky = np.sum(y[1:] * y[:-1]) > BLOCKY * np.sum(y * y) / np.sqrt(len(y))
    memory = 0.0  # the rows to either side over which a numeric target hardly changes
    if is_blocky and not data.n_classes:
        memory = len(data.order) / np.median([n_stretches(c) for c in y.T]) / 2
    is_ours = cv is None or isinstance(cv, Integral)
    if is_ours:
        if cv is not None:
            check_number("cv", cv, 2, len(rows), integer=True)
        gap = reach if signal.is_trials else round(GAP * signal.info["sfreq"])
        gap = max(gap, int(min(memory, MAX_GAP * len(data.order))))
        labels, text = _fold_labels(data, cv, is_blocky)
        folds = _with_gaps(data, labels, gap)
        n_used = signal.n_rows - len(signal.skipped)
        if any(len(train) + len(test) < n_used for train, test in folds):
            text += ", with gaps"
    else:
        folds, text = _given_folds(data, cv), ""
    _check_training(data, folds)
    leak = _leak(data, folds, reach, is_blocky, memory)
    if leak:
        remedy = "Leave cv at None, or pass groups to hold out whole."
        if is_ours and not data.n_classes:
            remedy = "The target must change more often: add data, or other groups."
        elif is_ours:
            remedy = (
                "If you sorted the trials, pass them in the order of recording. A "
                "class that was recorded in one block can be tested only across "
                "several subjects or days, with groups."
            )
        warn(f"The score may be too high, and is not tested, as {leak}. {remedy}")
    return Splits(folds, text, leak)


def _fold_labels(data: Dataset, cv: Any, is_blocky: bool) -> tuple[np.ndarray, str]:
    """Return the fold of each row in ``data.order``, and how they were formed."""
    rows, groups = data.rows, data.groups(data.rows)
    if groups.index is not None:
        if (cv or 0) > groups.count:
            raise ValueError(
                f"cv={cv} needs as many groups, but there are {groups.count}. Lower "
                "it, or leave it at None."
            )
        # Only a target of whole groups needs spreading over the folds.
        y = data.targets(rows) * groups.between
        of_group = np.zeros(len(data.signal.group_names), int)
        of_group[groups.index] = stratified_group_folds(groups, y, cv or N_FOLDS)
        noun = "runs" if data.signal.implied else "groups"
        return of_group[data.signal.groups_at(data.order)], f"whole {noun}"
    n, n_folds, y = len(rows), cv or N_FOLDS, data.y[rows]
    edges = np.arange(1, n_folds) * n // n_folds
    if is_blocky:  # no block is cut, since its own drift would give its label away
        changes = np.flatnonzero(np.diff(np.nan_to_num(y), axis=0).any(1)) + 1
        edges = changes[np.abs(changes - edges[:, None]).argmin(1)]
    labels, text = np.searchsorted(edges, np.arange(n), "right"), "contiguous blocks"
    members = [np.flatnonzero(y[:, 0] == k) for k in range(data.n_classes)]
    if any(len(own) and not np.ptp(labels[own]) for own in members):
        text = "contiguous blocks of each class"
        for own in members:
            labels[own] = np.arange(len(own)) * n_folds // max(len(own), 1)
    # A row without a target goes with the last one that has one.
    known = ~np.isnan(data.y[data.order]).all(1)
    return labels[np.maximum(np.cumsum(known) - 1, 0)], text


def _with_gaps(
    data: Dataset, labels: np.ndarray, gap: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    order, folds = data.order, []
    used = ~np.isin(order, list(data.signal.skipped))
    for fold in np.unique(labels[~np.isnan(data.y[order]).all(1)]):
        test = labels == fold
        folds.append((order[used & (_distances(data, test) > gap)], order[used & test]))
    return folds


def _distances(data: Dataset, marked: np.ndarray) -> np.ndarray:
    """Count the rows to the nearest ``marked`` one of the same group, in order."""
    signal = data.signal
    parts = signal.groups_at(data.order)
    if not signal.is_trials or signal.groups is None and max(signal.run_sizes()) > 1:
        parts = parts * len(signal.runs) + data.runs[data.order]
    n = len(marked)
    places = np.arange(n) + 2 * n * np.r_[0, np.cumsum(np.diff(parts) != 0)]
    others = np.r_[-np.inf, places[marked], np.inf]
    after = np.searchsorted(others, places)
    found = np.minimum(others[after] - places, places - others[after - 1])
    return np.where(found > n, np.inf, found)


def _given_folds(data: Dataset, cv: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    signal, folds = data.signal, []
    every, labels = np.arange(signal.n_rows), np.nan_to_num(data.y[:, 0], nan=-1)
    groups = signal.groups
    if groups is not None:
        groups = np.array(signal.group_names)[groups]
    with warnings.catch_warnings():  # the groups are for the statistics too
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        pairs = list(check_cv(cv).split(every[:, None], labels, groups))
    n_tested, order = np.zeros(len(every), int), data.order
    order = order[~np.isin(order, list(signal.skipped))]
    for number, pair in enumerate(pairs):
        train, test = np.zeros((2, len(every)), bool)
        try:
            train[pair[0]] = test[pair[1]] = True
        except IndexError as error:
            raise ValueError(
                f"Fold {number} of cv does not index the {len(every)} rows of X "
                f"({error}). Give each fold as (train, test), with arrays of rows."
            ) from error
        if (train & test).any():
            raise ValueError(
                f"Fold {number} of cv tests on rows that it trains on. Separate them."
            )
        n_tested += test
        if not np.isnan(data.y[test]).all():
            folds.append((order[train[order]], order[test[order]]))
    if not folds or n_tested.max() > 1:
        raise ValueError(
            f"cv tests {'some rows more than once' if folds else 'nothing'}, but the "
            "statistics need one prediction for each row that is tested. Use folds "
            "such as KFold or LeaveOneGroupOut, or leave cv at None."
        )
    return folds


def _check_training(data: Dataset, folds: list[tuple[np.ndarray, np.ndarray]]) -> None:
    for number, (train, _) in enumerate(folds):
        y = data.y[train]
        if np.isnan(y).all():
            raise ValueError(
                f"Fold {number} leaves nothing to train on. Pass more data, or folds "
                "that hold out less."
            )
        if absent := [k for k in range(data.n_classes) if k not in y]:
            raise ValueError(
                f"Fold {number} leaves no {data.outputs[absent[0]]!r} to train on, as "
                "all of that class is held out at once. Each class needs data in two "
                "or more folds or groups: add some, or leave the class out."
            )


def _leak(
    data: Dataset,
    folds: list[tuple[np.ndarray, np.ndarray]],
    reach: int,
    is_blocky: bool,
    memory: float,
) -> str:
    """Say how the folds leak, if they do."""
    order = data.order
    known = ~np.isnan(data.y[order]).all(1)
    y, groups = data.y[data.rows], data.signal.groups_at(data.rows)
    blocks = np.r_[0, np.cumsum((np.diff(y[:, 0]) != 0) | (np.diff(groups) != 0))]
    overlaps, neighbours = [], []
    for rows in folds:
        train, test = (np.isin(order, part) for part in rows)
        distances = _distances(data, train & known)[test & known]
        overlaps.append(distances <= reach)
        in_block = np.isin(blocks[test[known]], blocks[train[known]])
        neighbours.append(in_block if data.n_classes else distances <= memory)
    if np.concatenate(overlaps).mean() > MAX_SHARED:
        return "the tested trials share samples with those that were trained on"
    if is_blocky and np.concatenate(neighbours).mean() > MAX_SHARED:
        return (
            "the folds cut through stretches in which the target hardly changes, so "
            "that any drift gives it away"
        )
    return ""
