"""Standardised trials, held in memory or in a temporary file."""

import weakref
from collections.abc import Iterable, Sequence
from copy import copy
from tempfile import TemporaryFile, gettempdir
from threading import Lock
from typing import Any

import numpy as np

# Trials that came from disk stay there if they take more bytes than this.
MAX_IN_MEMORY = 2**25


class TrialFile(Sequence[np.ndarray]):
    """Float32 trials of one shape, in a file that has no name and goes with them.

    Reading one back is many times faster than reading and standardising it again. The
    file is not mapped, since a job's memory limit would count the pages.
    """

    def __init__(self, trials: Iterable[np.ndarray]) -> None:
        self._file, self._lock, count = TemporaryFile(), Lock(), 0
        weakref.finalize(self, self._file.close)
        for trial in trials:
            try:
                self._file.write(np.ascontiguousarray(trial, np.float32).data)
                self._file.flush()
            except OSError as error:
                raise OSError(
                    f"The trials do not fit into the temporary folder {gettempdir()} "
                    f"({error}). Set TMPDIR to a larger one, or load the data first."
                ) from error
            self._shape, count = trial.shape, count + 1
        self._places = np.arange(count)

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        trial = np.empty(self._shape, np.float32)
        with self._lock:
            self._file.seek(int(self._places[index]) * trial.nbytes)
            self._file.readinto(trial.data)
        return trial

    def view(self, indices: np.ndarray) -> "TrialFile":
        """Return some of the trials, which stay in the file while this one lasts."""
        view = copy(self)
        view._places = self._places[indices]
        return view


def subset(segments: Sequence[np.ndarray], indices: np.ndarray) -> Sequence[np.ndarray]:
    """Return some of the segments, without reading or copying them."""
    if isinstance(segments, TrialFile):
        return segments.view(indices)
    return [segments[i] for i in indices]


def segment_lengths(segments: Sequence[np.ndarray]) -> np.ndarray:
    """Return each segment's samples, without reading a file through."""
    if isinstance(segments, TrialFile):
        return np.full(len(segments), segments[0].shape[1])
    return np.array([segment.shape[1] for segment in segments], int)


def hold(
    trials: Iterable[np.ndarray], shape: tuple[int, int, int], on_disk: bool
) -> Sequence[np.ndarray]:
    """Keep ``(n_trials, n_channels, n_times)`` as float32."""
    if on_disk:
        return TrialFile(trials)
    held = np.empty(shape, np.float32)  # in one piece, which leaves no holes in memory
    for place, trial in zip(held, trials, strict=True):
        place[:] = trial
    return list(held)
