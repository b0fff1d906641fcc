"""One subject's data in any form, from which folds are cut in the same form."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
from sklearn.base import is_classifier

from ..estimators import encode, item_groups, paired, portable
from ..io import (
    NO_GROUPS,
    Groups,
    Layout,
    RawSamples,
    Signal,
    as_numbers,
    check_one_a_trial,
    conditions,
    group_folds,
    one_hot,
    open_signal,
    output_names,
    read_groups,
    read_target,
    refuse_time_first,
    skip_copies,
    target_channels,
    warn_if_dropped,
)
from ._estimators import compact_cnn_in, setting, takes_mne

# Shuffled epochs go back in time at half of their steps, and at this share at least.
MIN_SHUFFLED = 0.25


@dataclass(kw_only=True)
class Dataset:
    """A signal with its targets, of which a fold is a set of rows.

    ``values`` are the targets as they were given. ``y`` is ``(n_rows, n_columns)``, a
    class's index or the targets in their unit, and NaN in rows that are not to be used.
    ``info`` has the channels that the estimator reads. ``channels`` is the user's ``y``
    if that names channels. The signal's groups are the ones that folds keep whole.
    """

    signal: Signal
    info: mne.Info
    values: np.ndarray
    y: np.ndarray
    classes: np.ndarray | None
    outputs: list[str]
    channels: Any

    @property
    def n_classes(self) -> int:
        """The number of classes; 0 for a regressor."""
        return 0 if self.classes is None else len(self.classes)

    @property
    def good_names(self) -> list[str]:
        """The input channels that no run marks as bad, for other estimators."""
        return [n for n in self.info.ch_names if n not in self.signal.partly_bad]

    @cached_property
    def runs(self) -> np.ndarray:
        """The item of ``X`` that holds each row."""
        return np.repeat(np.arange(len(self.signal.runs)), self.signal.run_sizes())

    @cached_property
    def order(self) -> np.ndarray:
        """All rows by group and run, and in the order of their events if shuffled.

        Events that go back only a few times may be those of runs that were joined. To
        interleave them would hide that each run is a block.
        """
        signal = self.signal
        if not signal.is_epochs:
            return np.arange(signal.n_rows)
        onsets = np.concatenate([run.events[:, 0] for run in signal.runs])
        is_shuffled = np.mean(np.diff(onsets) < 0) > MIN_SHUFFLED
        groups = signal.groups_at(np.arange(len(onsets)))
        return np.lexsort([is_shuffled * onsets, self.runs, groups])

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows that have a target, in that order."""
        return self.order[~np.isnan(self.y[self.order]).all(1)]

    def targets(self, rows: np.ndarray) -> np.ndarray:
        """Return ``(n, n_outputs)``, with a column for each class."""
        return one_hot(self.y[rows], self.n_classes).astype(float)

    def unitless(self, rows: np.ndarray) -> np.ndarray:
        """Return the ``targets``, with numbers in their standard deviations."""
        return self.targets(rows) / (1 if self.n_classes else np.nanstd(self.y, 0))

    def groups(self, rows: np.ndarray) -> Groups:
        """Return the groups of some rows."""
        if self.signal.groups is None:
            return NO_GROUPS
        index = self.signal.groups[rows]
        return Groups.of_target(index, self.targets(rows), self.n_classes)

    def cut(self, rows: np.ndarray, estimator: Any) -> tuple[Any, Any, dict[str, Any]]:
        """Return ``X``, ``y`` and the keywords of some rows, for this estimator.

        Ours get MNE objects and groups. Others get an array of the input channels.
        """
        signal, own = self.signal, compact_cnn_in(estimator)
        keywords = {}
        if own is estimator and signal.groups is not None and not signal.implied:
            labels = np.array(signal.group_names, object)
            keywords["groups"] = labels[signal.groups[rows]]
        if not takes_mne(estimator):  # an info of ours describes all the channels
            names = self.good_names if own is None else signal.info.ch_names
            return self._array(rows, names), self.values[rows], keywords
        y = self.values[rows] if self.channels is None else self.channels
        if signal.is_trials and signal.is_array:
            return signal.runs[0][rows], y, keywords
        starts, parts = np.cumsum([0, *signal.run_sizes()]), []
        for part in np.split(rows, np.flatnonzero(np.diff(self.runs[rows])) + 1):
            run = self.runs[part[0]]
            if signal.is_trials:
                with mne.use_log_level("error"):
                    parts.append(portable(signal.runs[run][part - starts[run]]))
            else:
                parts.append(self._views[run][part - starts[run]])
        return parts[0] if len(parts) == 1 else parts, y, keywords

    @cached_property
    def _views(self) -> list[RawSamples]:
        """Each run's samples. An array becomes a Raw, so that a gap stays a gap."""
        signal, views = self.signal, []
        for run, raw in enumerate(signal.runs):
            if signal.is_array:
                raw = mne.io.RawArray(raw.T, signal.info.copy(), verbose="error")
            spans = [np.arange(s.start, s.stop) for s in signal.held if s.run == run]
            views.append(RawSamples(raw)[np.concatenate(spans)])
        return views

    def trials(self, rows: np.ndarray, names: list[str]) -> np.ndarray:
        """Read trials in any order, as ``(n, n_channels, n_times)``."""
        rising, back = np.unique(rows, return_inverse=True)
        return np.array(list(self.signal.trials(names, rising)))[back]

    def _array(self, rows: np.ndarray, names: list[str]) -> np.ndarray:
        signal = self.signal
        if signal.is_trials:
            return self.trials(rows, names)
        spans = (signal.read(names, s.run, s.start, s.stop) for s in signal.held)
        return np.where(signal.usable(), np.hstack(list(spans)), 0).T[rows]


def open_dataset(estimator: Any, X: Any, y: Any, groups: Any) -> Dataset:
    """Read the targets and groups as ``fit`` would."""
    classifies, info = is_classifier(estimator), setting(estimator, "info")
    sfreq, group_by = setting(estimator, "sfreq"), setting(estimator, "group_by")
    if isinstance(X, np.ndarray) and compact_cnn_in(estimator) is None:
        raise ValueError(
            "An array carries neither a sampling rate nor channels, and only this "
            "package's estimators can be told them. Pass Epochs or a Raw."
        )
    refuse_time_first(X, y, info)
    signal = open_signal(X, info, sfreq)
    warn_if_dropped(signal)
    channels = target_channels(y, signal)
    with mne.use_log_level("error"):
        layout = Layout.choose(signal, setting(estimator, "picks"), channels)
    aligns = setting(estimator, "align", False)
    if aligns and groups is None and group_by is None:
        groups = item_groups(X)
    signal = read_groups(signal, groups, group_by, required=True)

    values = read_target(y, signal, classifies)
    check_one_a_trial(signal, y, values, classifies)
    coded, coding = encode(values, signal.usable(), classifies, None)
    if classifies:
        values = values.ravel()
    else:
        numbers = as_numbers(values).reshape(coded.shape)
        coded = np.where(np.isnan(coded), np.nan, numbers)
    signal = skip_copies(signal, layout.names, coded, coding.n_classes)
    coded[list(signal.skipped)] = np.nan
    if signal.groups is None or signal.implied and not aligns:
        signal = _with_runs_as_groups(signal, coded, coding.n_classes)
    event_id = conditions(y, signal) if classifies else None
    return Dataset(
        signal=signal,
        info=layout.info,
        values=values,
        y=coded,
        classes=coding.classes,
        outputs=output_names(y, event_id, signal, coding.classes, coded.shape[1]),
        channels=y if channels else None,
    )


def _with_runs_as_groups(signal: Signal, y: np.ndarray, n_classes: int) -> Signal:
    """Make groups of the items of a list, if a model can be learned across them."""
    sizes, y = signal.run_sizes(), one_hot(y, n_classes)
    # Single epochs are how scikit-learn hands over a fold.
    if len(sizes) > 1 and max(sizes) > 1:
        index = np.repeat(np.arange(len(sizes)), sizes)
        groups = Groups.of_target(index, y, n_classes)
        is_enough = groups.has_intercepts or groups.are_sample
        if is_enough and group_folds(groups, y, n_classes) is not None:
            names = list(range(len(sizes)))
            return replace(signal, groups=index, group_names=names, implied=True)
    return replace(signal, groups=None, implied=False)


def open_study(estimator: Any, X: Any, y: Any, groups: Any) -> dict[Any, Dataset]:
    """Return each subject's data; those of a lone subject have the key None."""
    if not isinstance(X, Mapping):
        return {None: open_dataset(estimator, X, y, groups)}
    if not X or None in X:
        raise ValueError("A dict for X must hold each subject's data under a name.")
    if groups is not None and not (isinstance(groups, Mapping) and {*groups} == {*X}):
        raise ValueError(
            "The keys of X name the subjects, who are evaluated one by one. For their "
            "runs or days, pass groups as a dict with the same keys."
        )
    study = {}
    for name, own, targets in paired(X, y):
        with naming(name):
            study[name] = open_dataset(estimator, own, targets, groups and groups[name])
    first, *others = study
    for name in others:
        if study[name].signal.is_trials != study[first].signal.is_trials:
            raise ValueError(
                f"Only one of the subjects {first!r} and {name!r} has trials. Pass "
                "Epochs for all, or continuous data for all."
            )
        if study[name].outputs != study[first].outputs:
            raise ValueError(
                f"The subject {first!r} has {study[first].outputs}, but {name!r} has "
                f"{study[name].outputs}. Give all the same classes or targets."
            )
    return study


@contextmanager
def naming(subject: Any, part: str = "") -> Iterator[None]:
    """Say where an error happened."""
    try:
        yield
    except Exception as error:
        places = [part, "" if subject is None else f"the subject {subject!r}"]
        if any(places):
            error.add_note(f"This happened in {' of '.join(filter(None, places))}.")
        raise
