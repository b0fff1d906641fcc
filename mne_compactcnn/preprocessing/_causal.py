"""Causal standardisation of the input, by statistics of the training data alone.

It works on differences between samples. That removes offsets before anything is
rounded to float32, and lets a spike be dropped without looking ahead.
"""

from itertools import pairwise

import numpy as np

from ..io import streaks
from ._baseline import Baseline
from ._faults import FaultMonitor
from ._levels import block_size
from ._scaler import Scaler

# Whether to start afresh, and standardised samples.
Piece = tuple[bool, np.ndarray]
# Seconds in which an electrode settles after a pop.
SETTLING = 2.0


class CausalPreprocessor:
    """A scaler's pass over a recording, chunk by chunk or trial by trial.

    Rows beyond the scaler's channels only lose the steps that those lose.
    """

    def __init__(self, scaler: Scaler, sfreq: float) -> None:
        self.scaler = scaler
        self.monitor = FaultMonitor(scaler, block_size(sfreq))
        n_baseline, self._n_settling = scaler.n_baseline, round(SETTLING * sfreq)
        self._baseline = Baseline(n_baseline) if n_baseline else None
        self.restart()

    def restart(self) -> None:
        """Begin a new stretch."""
        self._last: np.ndarray | None = None
        self._level: np.ndarray | float = 0.0
        self._replaced: np.ndarray | None = None
        self._n_calm = self._n_settling
        self.monitor.restart()
        if self._baseline is not None:
            self._baseline.restart()

    def push(self, data: np.ndarray) -> list[Piece]:
        """Standardise the next ``(n_channels, n)`` samples, ``n`` at least 1.

        They are cut where a channel is found to be bad. What came before is spoilt, so
        the filters should start afresh there.
        """
        steps = self._steps(data)
        replaced = self.monitor.repair(steps[: len(self.scaler.gain)])
        out, glitches = self._integrate(self._adapt(steps, replaced))
        if replaced is None:
            self._replaced = None
            return [(False, self._without_baseline(out, glitches))]
        before = 0 if self._replaced is None else self._replaced
        begins = np.diff(replaced.view(np.int8), prepend=before).max(0) > 0
        self._replaced = replaced[:, -1:].astype(np.int8)
        out = self._without_baseline(out, glitches | begins)
        edges = [0, *np.flatnonzero(begins[1:]) + 1, len(begins)]
        return [(bool(begins[a]), out[:, a:b]) for a, b in pairwise(edges)]

    def _without_baseline(self, samples: np.ndarray, jumps: np.ndarray) -> np.ndarray:
        """Remove any baseline in place; it starts afresh at each of the ``jumps``.

        It does so again once things have settled, since a pop whose jump was dropped
        decays to another level, and the baseline would long remember the way there.
        """
        if self._baseline is None:
            return samples
        calm = streaks(~jumps[None], self._n_calm)[0]
        self._n_calm, starts = int(calm[-1]), jumps | (calm == self._n_settling)
        for a, b in pairwise([0, *np.flatnonzero(starts[1:]) + 1, len(starts)]):
            if starts[a]:
                self._baseline.restart()
            samples[:, a:b] = self._baseline.remove(samples[:, a:b])
        return samples

    def trial(self, data: np.ndarray) -> np.ndarray:
        """Standardise one whole trial ``(n_channels, n_times)``, from zero."""
        self.restart()
        steps = self._steps(data)
        self.monitor.repair_trial(steps[: len(self.scaler.gain)])
        return self._integrate(steps)[0]

    def first_sample(self, data: np.ndarray) -> np.ndarray:
        """Return the level ``(n_channels,)`` that the last ``trial`` has lost."""
        first = data[: len(self.scaler.gain), :1] * self.scaler.gain[:, None]
        self.monitor.replace(first)
        return self.scaler.finish(first)[:, 0]

    def _steps(self, data: np.ndarray) -> np.ndarray:
        steps, gain = np.empty(data.shape), self.scaler.gain
        np.subtract(data[:, 1:], data[:, :-1], out=steps[:, 1:])
        steps[:, 0] = 0 if self._last is None else data[:, 0] - self._last
        self._last = data[:, -1].copy()
        steps[: len(gain)] *= gain[:, None]
        return steps

    def _adapt(self, steps: np.ndarray, replaced: np.ndarray | None) -> np.ndarray:
        return steps

    def _integrate(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sum the steps in place, without the glitches; also return a mask of those.

        A glitch is dropped from all channels, so spatial filters still cancel what
        they cancelled before.
        """
        limit = self.scaler.limit
        glitches = (np.abs(steps[: len(limit)]) > limit[:, None]).any(0)
        if glitches.any():
            steps[:, glitches] = 0
        steps[:, 0] += self._level
        out = np.cumsum(steps, axis=1, out=steps)
        self._level = out[:, -1].copy()
        return self.scaler.finish(out), glitches
