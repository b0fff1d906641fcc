"""How much a held-out score depends on each branch."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.special import log_softmax

from .._checks import check_number, make_rng
from .._threads import serial_blas
from ..estimators import Model, adapt_to_groups, encode
from ..io import Groups, Signal, one_hot, read_groups, read_target
from ..nn import front_end
from ..patterns import spatial_patterns
from ..viz import plot_importance
from ._fitted import (
    correlate,
    fitted_model,
    head_windows,
    read_segments,
    require_length,
    require_same_kind,
)

_MAX_ROWS = {"linear": 10_000, "lstm": 2_000, "bilstm": 2_000}
_MIN_ROWS = 5


@dataclass(frozen=True, eq=False)
class BranchImportance:
    """The held-out score, and what is left of it with one branch misaligned.

    Attributes
    ----------
    metric : str
        ``"R²"``, averaged over targets, or for classes ``"log-likelihood (nats)"``
        of a row. Higher is better.
    score : float
        The intact model's score.
    null : ndarray, shape (n_branches, n_permutations)
        The scores with that branch's envelope taken from other times or trials.
    method : str
        ``"shift"`` for circular shifts, ``"shuffle"`` for permuted trials.
    """

    metric: str
    score: float
    null: np.ndarray = field(repr=False)
    method: str

    @property
    def importances(self) -> np.ndarray:
        """The mean loss of score, ``(n_branches,)``."""
        return self.score - self.null.mean(1)

    @property
    def p_values(self) -> np.ndarray:
        """How often a misaligned branch does as well; one-sided and uncorrected."""
        as_good = self.null >= self.score - 1e-9
        return (1 + as_good.sum(1)) / (1 + self.null.shape[1])

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot each branch's loss of score, with the central 90% of its null.

        Parameters
        ----------
        axes : Axes | None
            Where to draw; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        losses = self.score - self.null
        return plot_importance(losses, self.p_values, self.metric, axes=axes, show=show)


@serial_blas()
def branch_importance(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    n_permutations: int = 199,
    random_state: Any = None,
) -> BranchImportance:
    """Test on held-out data whether each branch helps to decode.

    One branch's envelope at a time is shifted circularly against the target and the
    other branches. That keeps the autocorrelation of all of them, which shuffled
    samples would not. Trials are shifted in their order too if successive targets
    resemble each other, as in a block design; otherwise they are shuffled. Rows stay
    within their groups, or move as whole groups if the target is one of groups.

    Parameters
    ----------
    estimator : CompactCNNRegressor | CompactCNNClassifier
        The fitted estimator. It is not refitted.
    X : Epochs | Raw | RawSamples | list of those | array-like
        Data that ``fit`` has not seen, in the order of recording. The training set
        itself is refused, but a partial overlap cannot be detected.
    y : array-like | str | list | None
        The targets, as in ``fit``.
    groups : array-like, shape (n_rows,) | None
        The groups of ``X``, as in ``fit``.
    n_permutations : int
        The size of the null distribution. ``n`` rows allow only ``n - 1`` shifts.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed.

    Returns
    -------
    BranchImportance
        The result.

    Notes
    -----
    This measures what the fitted model relies on: a branch can be important although
    a refitted model would do as well without it. Continuous data are scored at evenly
    spaced samples with a full history, about 10,000 at most (2,000 for an LSTM).
    """
    check_number("n_permutations", n_permutations, 1, integer=True)
    model, rng = fitted_model(estimator), make_rng(random_state)
    signal = read_groups(estimator._open(X), groups, estimator.group_by)
    require_same_kind(model, signal)
    classifies = model.coding.classes is not None
    values = read_target(y, signal, classifies, model.coding.event_id)
    targets = encode(values, signal.usable(), classifies, model.coding)[0]
    segments = read_segments(model, signal)
    require_length(segments, model.module.receptive_field, signal.info["sfreq"])
    _refuse_training_data(model, segments)
    windows, rows = _scored_rows(model, signal, segments, targets)
    targets = targets[rows].astype(float)

    n_rows, n_classes = len(targets), model.coding.n_classes
    shuffle = signal.is_trials and not _is_serial(targets, classifies)
    index = (
        signal.groups[rows]
        if signal.groups is not None and not signal.implied
        else None
    )
    units = Groups.of_target(index, one_hot(targets, n_classes), n_classes)
    orders = _orders(n_rows, units, shuffle, n_permutations, rng)
    score, outputs = _scorer(targets, classifies), _misaligner(model, windows)
    branches = range(model.module.config["n_branches"])
    return BranchImportance(
        metric="log-likelihood (nats)" if classifies else "R²",
        score=score(outputs(0, np.arange(n_rows))),
        null=np.array([[score(outputs(b, o)) for o in orders] for b in branches]),
        method="shuffle" if shuffle else "shift",
    )


def _orders(
    n_rows: int, groups: Groups, shuffle: bool, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Misalign rows within their groups, or whole groups if the target is theirs."""
    rows = np.arange(n_rows)
    if groups.index is None:
        if shuffle:
            return [rng.permutation(n_rows) for _ in range(count)]
        # Small shifts stay in: without them the test would not be exact.
        return [np.roll(rows, k) for k in 1 + rng.permutation(n_rows - 1)[:count]]
    members = [rows[groups.index == group] for group in np.unique(groups.index)]
    orders = np.empty((count, n_rows), int)
    for order in orders:
        for own, other in zip(members, rng.permutation(len(members)), strict=True):
            if groups.between:
                order[own] = np.resize(members[other], len(own))
            elif shuffle:
                order[own] = rng.permutation(own)
            else:
                order[own] = np.roll(own, rng.integers(len(own)))
    return list(orders)


def _refuse_training_data(model: Model, segments: list[np.ndarray]) -> None:
    """Recognise the training data by their giving the very same pattern."""
    (weights, kernels), sfreq = front_end(model.module), model.layout.info["sfreq"]
    pattern = spatial_patterns(segments, weights, kernels, sfreq, model.branches.robust)
    pattern = model.scaler.to_sensors(pattern)[0]
    trained = model.branches.fingerprint
    if np.linalg.norm(pattern - trained) < 1e-8 * np.linalg.norm(trained):
        raise ValueError(
            "X is the data that the estimator was fitted on, where even a noise branch "
            "looks important. Pass a run or trials that fit has not seen."
        )


def _scored_rows(
    model: Model, signal: Signal, segments: list[np.ndarray], targets: np.ndarray
) -> tuple[torch.Tensor, np.ndarray]:
    """Return windows ``(n_rows, n_steps, n_branches, n_lags)`` and their rows."""
    known, config = ~np.isnan(targets).all(1), model.module.config
    models = [model] * len(segments)
    if model.is_aligned:
        adapted = adapt_to_groups(model, signal)
        models = [adapted[group][0] for group in signal.groups_at(signal.origins())]
    if signal.is_trials:
        windows = torch.stack([*map(head_windows, models, segments)])[known]
        rows = np.flatnonzero(known)
    else:
        stride, parts, kept = config["stride"], [], []
        step = -(-int(known.sum()) // (stride * _MAX_ROWS[config["head"]]))
        for span, own, segment in zip(signal.spans, models, segments, strict=True):
            if len(span) >= model.module.receptive_field:
                part = head_windows(own, segment)
                ends = span.row + len(span) - 1 - stride * np.arange(len(part))[::-1]
                ends -= model.n_ahead
                picks = np.flatnonzero(known[ends])[::step].copy()
                parts.append(part[picks])
                kept.append(ends[picks])
        windows, rows = torch.cat(parts)[:, None], np.concatenate(kept)
    scored = [column[~np.isnan(column)] for column in targets[rows].T]
    if any(len(column) < _MIN_ROWS or not np.ptp(column) for column in scored):
        raise ValueError(
            f"Each target needs at least {_MIN_ROWS} rows with a full history, and "
            "must vary among them. Pass more held-out data."
        )
    return windows, rows


def _is_serial(targets: np.ndarray, classifies: bool) -> bool:
    """Tell whether successive trials are more alike than chance would make them."""
    if classifies:
        targets = (targets == np.unique(targets)).astype(float)
    columns = np.nan_to_num(targets - np.nanmean(targets, 0)).T
    lag_one = np.diag(correlate(columns[:, 1:], columns[:, :-1]))
    return bool(lag_one.max() > 1.64 / np.sqrt(len(targets)))


def _scorer(targets: np.ndarray, classifies: bool) -> Callable[[np.ndarray], float]:
    if classifies:
        true = np.arange(len(targets)), targets[:, 0].astype(int)
        return lambda logits: float(log_softmax(logits, axis=1)[true].mean())
    known, filled = ~np.isnan(targets), np.nan_to_num(targets)
    weight = known / known.sum(0) / np.nanvar(targets, 0) / targets.shape[1]
    return lambda output: float(1 - np.vdot(weight, (output - filled) ** 2))


def _misaligner(
    model: Model, windows: torch.Tensor
) -> Callable[[int, np.ndarray], np.ndarray]:
    """Return a function that gives the outputs with one branch's rows reordered."""
    head, bend = model.module.head, model.coding.bend
    if model.module.config["head"] == "linear":  # the branches' shares just add up
        weight = head.weight.detach()
        parts = torch.einsum("nbl,obl->bno", windows.mean(1), weight).double().numpy()
        whole = parts.sum(0) + head.bias.detach().numpy()
        return lambda branch, order: bend(whole - parts[branch] + parts[branch][order])

    @torch.no_grad()
    def outputs(branch: int, order: np.ndarray) -> np.ndarray:
        mixed = windows.clone()
        mixed[:, :, branch] = windows[:, :, branch][order]
        return bend(head(mixed).mean(1).double().numpy())

    return outputs
