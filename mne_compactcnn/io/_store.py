"""Standardised segments, held in memory or in a temporary file, and read in pieces."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ._disk import release, spool

# Trials that came from disk stay there if they take more bytes than this.
MAX_IN_MEMORY = 2**25


class MappedTrials(Sequence[np.ndarray]):
    """Some ``places`` of a mapped array, each of which is copied when it is asked for.

    That is many times faster than reading and standardising a trial again.
    """

    def __init__(self, array: np.ndarray, places: np.ndarray) -> None:
        self.array, self.places = array, places

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, index: Any) -> Any:
        trial = self.array[self.places[index]].copy()
        release(self.array)
        return trial


def hold(
    trials: Iterable[np.ndarray], shape: tuple[int, int, int], on_disk: bool
) -> Sequence[np.ndarray]:
    """Keep ``(n_trials, n_channels, n_times)`` as float32."""
    if on_disk:
        return MappedTrials(spool(trials, shape), np.arange(shape[0]))
    held = np.empty(shape, np.float32)  # in one piece, which leaves no holes in memory
    for place, trial in zip(held, trials, strict=True):
        place[:] = trial
    return list(held)


def subset(segments: Sequence[np.ndarray], indices: np.ndarray) -> Sequence[np.ndarray]:
    """Return some of the segments, without reading or copying them."""
    if isinstance(segments, MappedTrials):
        return MappedTrials(segments.array, segments.places[indices])
    return [segments[i] for i in indices]


def segment_lengths(segments: Sequence[np.ndarray]) -> np.ndarray:
    """Return each segment's samples, without reading a file through."""
    if isinstance(segments, MappedTrials):
        return np.full(len(segments), segments.array.shape[2])
    return np.array([segment.shape[1] for segment in segments], int)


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
