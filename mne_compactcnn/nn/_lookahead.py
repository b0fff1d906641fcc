"""Outputs that describe an earlier sample than the one that completes them."""

import numpy as np

from ._runner import Runner


class Lookahead:
    """Gives one row for each sample, which describes the sample ``n_ahead`` before it.

    No row mixes two stretches. The last ``n_ahead`` samples of one are decoded with
    average features in place of their future, and wait in a queue for their turn.
    """

    def __init__(self, runner: Runner, n_ahead: int) -> None:
        self.runner, self.n_ahead = runner, n_ahead
        self._baseline = runner.baseline()
        self.reset()

    def reset(self) -> None:
        """Forget the past. The next ``n_ahead`` rows are for the time before it."""
        self.runner.reset()
        self._queue = np.tile(self._baseline, (self.n_ahead, 1))
        self._n_early = self.n_ahead  # outputs for the time before this stretch

    def push(self, x: np.ndarray) -> np.ndarray:
        """Turn ``(n_channels, n)`` samples into ``(n, n_outputs)``."""
        output = self.runner.push(x)
        if not (self._n_early or len(self._queue)):
            return output
        self._enqueue(output)
        return self._dequeue(len(output))

    def interrupt(self) -> None:
        """End a stretch."""
        if self._n_early < self.n_ahead:
            self._enqueue(self.runner.coast(self.n_ahead))
        self.runner.reset()
        self._n_early = self.n_ahead

    def skip(self, n: int) -> np.ndarray:
        """Return the rows for ``n`` missing samples, which follow an ``interrupt``."""
        self._queue = np.vstack([self._queue, np.tile(self._baseline, (n, 1))])
        return self._dequeue(n)

    def _enqueue(self, output: np.ndarray) -> None:
        self._queue = np.vstack([self._queue, output[self._n_early :]])
        self._n_early = max(self._n_early - len(output), 0)

    def _dequeue(self, n: int) -> np.ndarray:
        rows, self._queue = self._queue[:n], self._queue[n:].copy()
        return rows
