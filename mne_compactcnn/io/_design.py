"""What is to be decoded: the target, the inner fold and the group of each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg import standardise
from ._folds import block_folds, group_folds, trial_folds
from ._groups import NO_GROUPS, Groups
from ._masks import true_stretches
from ._signal import Signal
from ._targets import one_hot

# Up to this many targets are each treated by themselves. To save time, more are reduced
# to as many principal components.
MAX_CONTRASTS = 12
# Added to the eigenvalues of the targets' correlation before it is inverted, so that
# the difference of two nearly equal targets is not blown up.
TARGET_SHRINKAGE = 0.2


@dataclass(frozen=True, kw_only=True)
class Design:
    """The rows of a fit, which are trials or moments of continuous data.

    ``y`` is ``(n_rows, n_outputs)``, with NaN for what is missing. A whole recording
    holds its classes as one column of indices instead, to save memory. ``lag_range`` is
    the number of rows over which the lag between brain and target was chosen.
    """

    y: np.ndarray
    folds: np.ndarray
    is_trials: bool
    n_classes: int = 0
    class_weight: np.ndarray | None = None
    groups: Groups = NO_GROUPS
    lag_range: float = 0.0

    @property
    def classifies(self) -> bool:
        """Whether the outputs are classes."""
        return self.n_classes > 0

    @property
    def n_outputs(self) -> int:
        """The number of classes or of targets."""
        return self.n_classes or self.y.shape[1]

    @cached_property
    def known(self) -> np.ndarray:
        """Whether each row has any target."""
        return ~np.isnan(self.y).all(1)

    def outputs(self, rows: np.ndarray | slice) -> np.ndarray:
        """Return some rows of ``y`` with ``n_outputs`` columns; classes are one-hot."""
        y = self.y[rows]
        return y if y.shape[-1] == self.n_outputs else one_hot(y, self.n_classes)

    def take(self, rows: np.ndarray, y: np.ndarray | None = None) -> "Design":
        """Return the design of some rows, with their ``outputs`` or another ``y``."""
        y = self.outputs(rows) if y is None else y
        return replace(self, y=y, folds=self.folds[rows], groups=self.groups.take(rows))

    @cached_property
    def targets(self) -> np.ndarray:
        """The outputs without the groups' intercepts, standardised; NaN becomes 0."""
        return standardise(self.groups.centred(self.outputs(slice(None))))

    @cached_property
    def contrasts(self) -> np.ndarray:
        """The combinations of the ``targets`` that spatial filters are sought for.

        For classes, each against the rest. For correlated targets, what each does not
        share with the others, which singles out its own source.
        """
        y = self.targets
        if self.n_classes == 2:
            return y[:, 1:]
        values, vectors = np.linalg.eigh(y.T @ y / len(y))
        if y.shape[1] > MAX_CONTRASTS:
            return standardise(y @ vectors[:, : -MAX_CONTRASTS - 1 : -1])
        if self.n_classes:
            return y
        return standardise(y @ (vectors / (values + TARGET_SHRINKAGE)) @ vectors.T)


def make_design(
    signal: Signal, y: np.ndarray, n_classes: int, rate: float, n_ahead: int
) -> Design:
    """Lay out coded targets ``y``, which are changed in place, for a fit.

    Trials without a target are left out. A target of samples is delayed by ``n_ahead``,
    and widened for ``rate`` outputs a second if it is sparse. One that varies within
    groups loses each group's mean.
    """
    sfreq, index = signal.info["sfreq"], signal.groups
    if signal.is_trials:
        known = ~np.isnan(y).all(1)
        y, index = y[known], None if index is None else index[known]
        folds = trial_folds(y, n_classes)
    else:
        for span in signal.spans:
            own = y[span.row : span.row + len(span)]
            _delay(own, n_ahead)
            _widen(own, int(np.ceil(sfreq / rate / 2)))
        if not (known := ~np.isnan(y).all(1)).any():
            raise ValueError(
                f"No target is followed by {n_ahead / sfreq:.3g} s of good signal. "
                "Shorten lookahead, or check y and the BAD annotations."
            )
        folds = block_folds(known, 5 * sfreq)
    groups = NO_GROUPS
    if index is not None:
        groups, folds = _by_groups(index, y, n_classes, folds, signal.implied)
    for j, column in enumerate(y.T if groups.has_intercepts and not n_classes else []):
        column[:] = groups.of_column(j).adjusted(column.astype(float))
    return Design(
        y=y, folds=folds, is_trials=signal.is_trials, n_classes=n_classes, groups=groups
    )


def _by_groups(
    index: np.ndarray, y: np.ndarray, n_classes: int, folds: np.ndarray, implied: bool
) -> tuple[Groups, np.ndarray]:
    """Return the groups and their folds, or the given ``folds`` where those must do.

    Groups that a list of Raws only ``implied`` are given up if they are too few to
    learn across. Such a list is the runs of one recording.
    """
    y = one_hot(y, n_classes)
    groups = Groups.of_target(index, y, n_classes)
    whole = group_folds(groups, y, n_classes)
    if implied and (whole is None or not (groups.has_intercepts or groups.are_sample)):
        return NO_GROUPS, folds
    return groups, folds if whole is None else whole


def _delay(y: np.ndarray, n: int) -> None:
    """Move targets ``n`` rows on; the last ones, which lack their future, are lost."""
    if n:
        y[n:], y[:n] = y[:-n], np.nan


def _widen(y: np.ndarray, reach: int) -> None:
    """Let brief stretches of a target stand for ``reach`` samples on either side.

    The network has an output only every few samples, which a lone value would miss.
    """
    for column in y.T:
        starts, stops = true_stretches(~np.isnan(column)).T
        brief = stops - starts <= 2 * reach
        ends = np.union1d(starts[brief], stops[brief] - 1)
        for distance in range(1, reach + 1 if len(ends) else 0):
            for rows in ends + distance, ends - distance:
                inside = np.flatnonzero((rows >= 0) & (rows < len(column)))
                free = inside[np.isnan(column[rows[inside]])]
                column[rows[free]] = column[ends[free]]
