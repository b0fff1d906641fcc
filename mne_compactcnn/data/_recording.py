"""The training data in memory: standardised segments, targets and inner folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._conditioner import Conditioner
from ._conditioning import Reading
from ._masks import true_stretches
from ._signal import Signal
from ._target_checks import warn_of_copies
from ._targets import one_hot

N_FOLDS = 5


def overlapping(
    segments: Sequence[np.ndarray], overlap: int, size: int = 16384
) -> Iterator[np.ndarray]:
    """Yield pieces in which every window of ``overlap + 1`` samples lies once."""
    for segment in segments:
        for start in range(0, segment.shape[1] - overlap, size):
            yield segment[:, start : start + size + overlap]


@dataclass
class Recording:
    """Segments that no window may leave, with a target for each trial or sample.

    ``y`` has the shape ``(n_rows, n_columns)``: standardised targets, or one column
    of class indices if ``n_classes`` is set. NaN marks what is missing. Segment
    ``i`` begins at row ``rows[i]``. ``folds`` gives each row its inner fold. With a
    look-ahead, each target has been moved ``n_ahead`` samples on within its segment.
    """

    segments: list[np.ndarray]
    rows: np.ndarray
    y: np.ndarray
    folds: np.ndarray
    sfreq: float
    is_trials: bool
    n_classes: int
    n_ahead: int = 0
    reading: Reading | None = None  # where the segments came from

    @classmethod
    def load(
        cls,
        signal: Signal,
        names: Sequence[str],
        conditioner: Conditioner,
        y: np.ndarray,
        n_classes: int,
        rate: float,
        n_ahead: int = 0,
    ) -> "Recording":
        """Read the signal, and leave out trials that have no target.

        In place, ``y`` is delayed, and widened for ``rate`` outputs a second if sparse.
        """
        reading = Reading(signal, names, conditioner)
        segments = reading.segments()
        reading.report(training=True)
        sfreq = signal.info["sfreq"]
        if signal.is_trials:
            known = ~np.isnan(y).all(1)
            pairs = zip(segments, known[signal.usable()], strict=True)
            segments = [x for x, keep in pairs if keep]
            y = y[known]
            rows, folds = np.arange(len(y)), _trial_folds(y, n_classes)
        else:
            rows = np.array([span.row for span in signal.spans])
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
            folds = _block_folds(known, 5 * sfreq)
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
        )

    def remove_baseline(self, n_memory: int) -> None:
        """Give the conditioner a baseline of this memory, and read the signal again."""
        assert self.reading is not None
        old, self.segments = self.reading, []  # so that there is never a second copy
        old.conditioner.n_baseline = n_memory
        self.segments = Reading(old.signal, old.names, old.conditioner).segments()

    @property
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
        return np.array([segment.shape[1] for segment in self.segments])

    def numeric(self, y: np.ndarray) -> np.ndarray:
        """Expand rows of ``y`` to ``n_outputs`` columns; classes become one-hot."""
        return one_hot(y, self.n_classes)


def _block_folds(known: np.ndarray, min_size: float) -> np.ndarray:
    """Deal contiguous blocks out to the folds, so that each spans the recording."""
    n_known = int(known.sum())
    n_blocks = N_FOLDS * int(np.clip(n_known / min_size // N_FOLDS, 1, 4))
    rank = np.maximum(np.cumsum(known) - 1, 0)
    return (rank * n_blocks // n_known % N_FOLDS).astype(np.int8)


def _trial_folds(y: np.ndarray, n_classes: int) -> np.ndarray:
    """Split each class in time order, since neighbouring trials resemble each other."""
    if not n_classes:
        return _block_folds(np.ones(len(y), bool), 4)
    folds = np.empty(len(y), np.int8)
    for label in range(n_classes):
        members = np.flatnonzero(y[:, 0] == label)
        folds[members] = np.arange(len(members)) * N_FOLDS // max(len(members), 1)
    return folds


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
