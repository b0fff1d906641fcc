"""A whole signal, read through its scaler in one pass."""

from collections.abc import Iterator, Mapping, Sequence
from math import prod

import numpy as np

from .._progress import progress
from ..io import MAX_IN_MEMORY, Signal, Span, hold
from ._causal import CausalPreprocessor, Piece
from ._faults import Onset
from ._levels import chunk_size
from ._reports import (
    check_scale,
    steadily_raised,
    warn_of_faults,
    warn_of_offsets,
    warn_of_raised,
)
from ._scaler import Scaler


class PreprocessedSignal:
    """One pass over a whole signal, which ends by reporting its faults.

    With ``aligners``, each group has its own in place of the ``scaler``.
    """

    def __init__(
        self,
        signal: Signal,
        names: Sequence[str],
        scaler: Scaler,
        aligners: Mapping[int, Scaler] | None = None,
    ) -> None:
        self.signal, self.names = signal, names
        self.scaler, self.aligners = scaler, aligners
        each = aligners or {0: scaler}
        self._passes = {
            group: CausalPreprocessor(own, signal.info["sfreq"])
            for group, own in each.items()
        }
        self._faults: list[tuple[Onset, str]] = []
        self.first_samples: dict[int, np.ndarray] = {}  # of each trial that was read
        self._levels: list[np.ndarray] = []
        self._raised = np.zeros(len(scaler.gain), int)

    def _pass_at(self, row: int) -> CausalPreprocessor:
        return self._passes[int(self.signal.groups_at(row)) if self.aligners else 0]

    def with_baseline(self, n_memory: int, level: float = 0.0) -> "PreprocessedSignal":
        """Give the scalers a baseline, and any ``level``; return a fresh pass."""
        for scaler in self.scaler, *(self.aligners or {}).values():
            scaler.n_baseline, scaler.level = n_memory, level
        return PreprocessedSignal(self.signal, self.names, self.scaler, self.aligners)

    def trials(self, rows: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Yield the usable trials or some ``rows``, as ``(n_channels, n_times)``."""
        rows = np.flatnonzero(self.signal.usable()) if rows is None else rows
        trials = self.signal.trials(self.names, rows)
        for row, data in zip(rows.tolist(), trials, strict=True):
            trial = self._pass_at(row).trial(data)
            self.first_samples[row] = first = self._pass_at(row).first_sample(data)
            if self.scaler.level:
                trial[: len(first)] += first[:, None]
            yield trial
            self._faults += [(onset, f"epoch {row}") for onset in self._take(row)]

    def hold_trials(self, rows: np.ndarray) -> Sequence[np.ndarray]:
        """Keep some trials as float32; many that came from disk stay on disk."""
        shape = len(rows), len(self.names), self.signal.longest
        trials = progress(self.trials(rows), "Reading", len(rows))
        on_disk = self.signal.on_disk and 4 * prod(shape) > MAX_IN_MEMORY
        return hold(trials, shape, on_disk)

    def chunks(self, span: Span) -> Iterator[Piece]:
        """Yield one span in standardised pieces."""
        preprocessor = self._pass_at(span.row)
        preprocessor.restart()
        size = chunk_size(self.signal.info["sfreq"])
        for chunk in self.signal.chunks(self.names, span, size):
            yield from preprocessor.push(chunk)
        for onset in self._take(span.row):
            place = self.signal.place(span.run, span.start + onset.position)
            self._faults.append((onset, f"from {place}"))

    def segments(self) -> list[np.ndarray]:
        """Return each trial or good span as float32, ``(n_channels, n_times)``."""
        if self.signal.is_trials:
            return [trial.astype(np.float32) for trial in self.trials()]
        segments = []
        for span in self.signal.spans:
            segment, start = np.empty((len(self.names), len(span)), np.float32), 0
            for _, chunk in self.chunks(span):
                segment[:, start : start + chunk.shape[1]] = chunk
                start += chunk.shape[1]
            segments.append(segment)
        return segments

    def report(self, *, training: bool = False) -> None:
        """Warn of what was found; refuse new data in another unit."""
        # Training data set the scale, and have been screened as a whole.
        told = training
        if self._levels and not training:
            levels = np.hstack(self._levels)
            told = check_scale(levels)
            raised = steadily_raised(self._raised, levels.shape[1])
            raised[[o.channel for o, _ in self._faults if o.channel is not None]] = (
                False
            )
            warn_of_raised(raised, self.names)
        if self.scaler.level and self.first_samples and not told:
            warn_of_offsets([*self.first_samples.values()], self.scaler.level)
        faults = [f for f in self._faults if not (told and f[0].channel is None)]
        warn_of_faults(faults, self.names)

    def _take(self, row: int) -> list[Onset]:
        found = self._pass_at(row).monitor.take_log()
        self._levels += found.levels
        self._raised += found.raised
        return found.onsets
