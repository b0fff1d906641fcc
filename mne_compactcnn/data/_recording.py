"""The training data in memory: standardised segments, targets and inner folds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from warnings import warn

import numpy as np

from ._conditioning import Conditioner, Conditioning
from ._signal import Signal

N_FOLDS = 5


def load_segments(
    signal: Signal, names: Sequence[str], conditioner: Conditioner
) -> list[np.ndarray]:
    """Read each trial or good span as float32, ``(n_channels, n_times)``."""
    if signal.is_trials:
        return [conditioner.trial(x).astype(np.float32) for x in signal.trials(names)]
    segments = []
    for span in signal.spans:
        segment = np.empty((len(names), len(span)), np.float32)
        conditioning, start = Conditioning(conditioner), 0
        for chunk in signal.chunks(names, span):
            segment[:, start : start + chunk.shape[1]] = conditioning.push(chunk)
            start += chunk.shape[1]
        segments.append(segment)
    return segments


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
    ``i`` begins at row ``rows[i]``. ``folds`` gives each row its inner fold.
    """

    segments: list[np.ndarray]
    rows: np.ndarray
    y: np.ndarray
    folds: np.ndarray
    sfreq: float
    is_trials: bool
    n_classes: int

    @classmethod
    def load(
        cls,
        signal: Signal,
        names: Sequence[str],
        conditioner: Conditioner,
        y: np.ndarray,
        n_classes: int,
    ) -> "Recording":
        """Read the signal, and leave out trials that have no target."""
        segments = load_segments(signal, names, conditioner)
        known = ~np.isnan(y).all(1)
        if signal.is_trials:
            segments = [x for x, keep in zip(segments, known, strict=True) if keep]
            y = y[known]
            rows, folds = np.arange(len(y)), _trial_folds(y, n_classes)
        else:
            rows = np.array([span.row for span in signal.spans])
            folds = _block_folds(known, 5 * signal.info["sfreq"])
            if not n_classes:
                _warn_of_copies(signal, names, y)
        sfreq = signal.info["sfreq"]
        return cls(segments, rows, y, folds, sfreq, signal.is_trials, n_classes)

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
        if not self.n_classes:
            return y
        return np.where(np.isnan(y), y, y == np.arange(self.n_classes))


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


def _warn_of_copies(signal: Signal, names: Sequence[str], y: np.ndarray) -> None:
    """Warn of input channels that are a target, up to scale and offset."""
    step = max(1, signal.n_rows // 5000)
    inputs, targets = [], []
    for span in signal.spans:
        # Glitch removal would flatten a step-like target, so the raw values are read.
        for start in range(0, len(span), 2000 * max(1, step // 20)):
            stop = min(start + 2000, len(span))
            data = signal.read(names, span.run, span.start + start, span.start + stop)
            inputs.append(data[:, :: min(step, 20)].copy())
            targets.append(y[span.row + start : span.row + stop : min(step, 20)])
    x = np.hstack(inputs)
    copies = np.zeros(len(names), bool)
    for target in np.vstack(targets).T.astype(float):
        known = ~np.isnan(target)
        if known.sum() >= 30:
            a = x[:, known] - x[:, known].mean(1, keepdims=True)
            b = target[known] - target[known].mean()
            copies |= np.abs(a @ b) > 0.99 * np.linalg.norm(a, axis=1) * np.sqrt(b @ b)
    if copies.any():
        warn(
            f"The input channels {np.array(names)[copies].tolist()} are a copy of the "
            "target, so a score would not reflect the brain. Set their type to 'misc', "
            "or leave them out with picks=.",
            RuntimeWarning,
            stacklevel=5,
        )
