"""The training data: standardised segments, targets and inner folds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from .._progress import progress
from ._conditioner import Conditioner
from ._conditioning import Reading
from ._folds import block_folds, group_folds, trial_folds
from ._groups import NO_GROUPS, Groups
from ._masks import true_stretches
from ._signal import Signal
from ._store import MAX_IN_MEMORY, hold, segment_lengths
from ._target_checks import warn_of_copies
from ._targets import one_hot


def overlapping(
    segments: Sequence[np.ndarray], overlap: int, size: int = 16384, every: int = 1
) -> Iterator[np.ndarray]:
    """Yield pieces in which each window of ``overlap + 1`` samples lies once.

    With ``every`` they are thinned.
    """
    places = [
        (index, start)
        for index, length in enumerate(segment_lengths(segments))
        for start in range(0, length - overlap, size)
    ]
    for index, start in places[::every]:
        yield segments[index][:, start : start + size + overlap]


def count_pieces(lengths: np.ndarray, overlap: int, size: int) -> int:
    """Return how many pieces ``overlapping`` cuts from segments of these lengths."""
    return int(np.sum(-(-np.maximum(lengths - overlap, 0) // size)))


@dataclass
class Recording:
    """Segments that no window may leave, with a target for each trial or sample.

    ``y`` has the shape ``(n_rows, n_columns)``: standardised targets, or one column
    of class indices if ``n_classes`` is set. NaN marks what is missing. Segment
    ``i`` begins at row ``rows[i]``. ``folds`` gives each row its inner fold, and
    ``groups`` its group. With a look-ahead, each target has been moved ``n_ahead``
    samples on within its segment.
    """

    segments: Sequence[np.ndarray]
    rows: np.ndarray
    y: np.ndarray
    folds: np.ndarray
    sfreq: float
    is_trials: bool
    n_classes: int
    n_ahead: int = 0
    reading: Reading | None = None  # where the segments came from
    groups: Groups = NO_GROUPS
    origins: np.ndarray | None = None  # the signal's row at which each segment begins

    @classmethod
    def load(
        cls,
        signal: Signal,
        names: Sequence[str],
        conditioners: Conditioner | Mapping[int, Conditioner],
        y: np.ndarray,
        n_classes: int,
        rate: float,
        n_ahead: int = 0,
    ) -> "Recording":
        """Read the signal, and leave out trials that have no target.

        In place, ``y`` is delayed, and widened for ``rate`` outputs a second if sparse.
        A continuous target that varies within groups loses each group's mean.
        """
        reading = Reading(signal, names, conditioners)
        sfreq, index = signal.info["sfreq"], signal.groups
        if signal.is_trials:
            known = np.flatnonzero(~np.isnan(y).all(1))
            shape = len(known), len(names), signal.longest
            trials = progress(reading.trials(known), "Reading", len(known))
            segments = hold(
                trials, shape, signal.on_disk and 4 * prod(shape) > MAX_IN_MEMORY
            )
            reading.report(training=True)
            y, index, origins = y[known], None if index is None else index[known], known
            rows, folds = np.arange(len(y)), trial_folds(y, n_classes)
        else:
            segments = reading.segments()
            reading.report(training=True)
            origins = rows = np.array([span.row for span in signal.spans])
            if not n_classes:
                warn_of_copies(signal, names, y)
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
            optional = signal.implied and not isinstance(conditioners, Mapping)
            groups, folds = _by_groups(index, y, n_classes, folds, optional)
        if groups.within and not n_classes:
            for column in y.T:
                column[:] = groups.deviations(column.astype(float))
        return cls(
            segments,
            rows,
            y,
            folds,
            sfreq,
            signal.is_trials,
            n_classes,
            n_ahead,
            reading,
            groups,
            origins,
        )

    def remove_baseline(self, n_memory: int) -> None:
        """Give the conditioner a baseline of this memory, and read the signal again."""
        assert self.reading is not None
        self.segments = []  # so that there is never a second copy
        self.segments = self.reading.with_baseline(n_memory).segments()

    @property
    def aligned(self) -> bool:
        """Whether each group has been standardised by itself."""
        return self.reading is not None and isinstance(
            self.reading.conditioners, Mapping
        )

    @cached_property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.segments[0])

    @property
    def n_outputs(self) -> int:
        """The number of classes or of targets."""
        return self.n_classes or self.y.shape[1]

    @cached_property
    def known(self) -> np.ndarray:
        """Whether each row has any target."""
        return ~np.isnan(self.y).all(1)

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of samples in each segment."""
        return segment_lengths(self.segments)

    def numeric(self, y: np.ndarray) -> np.ndarray:
        """Expand rows of ``y`` to ``n_outputs`` columns; classes become one-hot."""
        return one_hot(y, self.n_classes)


def _by_groups(
    index: np.ndarray, y: np.ndarray, n_classes: int, folds: np.ndarray, optional: bool
) -> tuple[Groups, np.ndarray]:
    """Return the groups and their folds, or the given ``folds`` where those must do.

    ``optional`` groups are given up if they are too few to learn across. Such a list of
    Raws is the runs of one recording.
    """
    y = one_hot(y, n_classes)
    groups = Groups.of_target(index, y)
    whole = group_folds(groups, y, n_classes)
    if optional and (whole is None or groups.between and not groups.are_sample):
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
