"""Bad channels: finding them block by block, and interpolating them by regression.

A fault of one channel is that channel's, and the others stand in for it. Where most
channels are off, none can, so that is only reported.

Each block gives a score, and a fault lasts once ``S = max(S + score, 0)`` reaches
``LASTING`` (CUSUM; Page 1954, Biometrika 41, 100-115). It ends when ``S`` is 0.
"""

from dataclasses import dataclass, field

import numpy as np

from ._levels import FLAT, LASTING, LOUD, in_blocks, lasting_in, quartiles
from ._scaler import GLITCH, Scaler

# A channel is noisy where its mean step is this many of its large steps in training,
# about ten times its mean there. Muscles reach that only briefly.
NOISY = 2.5
# Where a fault has spread to the others, as through an average reference, the channel
# must be twice that, and this many times their lower quartile.
APART = 4.0
# A weaker fault shows in what the other channels cannot explain, at this many times its
# large size in training. Clean recordings do not stay above three for long.
UNEXPLAINED = 5.0
# A faulty block scores 1, or its excess over NOISY beside the other channels. A healthy
# one scores minus this. So a fault that comes and goes adds up, and ends after 3.2 s.
FORGIVEN = 0.25


@dataclass
class Onset:
    """A lasting fault, which began ``position`` steps into a stretch.

    ``channel`` is None for the signal as a whole. It is ``flat``, or else loud.
    """

    channel: int | None
    flat: bool
    position: int


@dataclass
class Log:
    """What no one has read yet.

    ``levels`` holds the blocks' quartiles, ``(2, n)``. ``raised`` holds, for each
    channel, in how many of those blocks it was suspect, though too weak to replace.
    """

    onsets: list[Onset] = field(default_factory=list)
    levels: list[np.ndarray] = field(default_factory=list)
    raised: np.ndarray | int = 0


class FaultMonitor:
    """Follows the health of scaled steps, and repairs them in place.

    Its rows are the channels, and then the signal as a whole. A gross fault is found in
    tenths of a second, and a mild one in a second or more.
    """

    def __init__(self, scaler: Scaler, size: int) -> None:
        self.scaler, self.size, self.found = scaler, size, Log()
        n_channels = len(scaler.gain)
        self._live = slice(None) if scaler.gain.all() else scaler.gain > 0
        self._sums = np.zeros(n_channels + 1)
        self._faulty = np.zeros(n_channels + 1, bool)
        self._weights: np.ndarray | None = None
        self._held = np.zeros((n_channels, size))
        self.restart()

    @property
    def bad(self) -> np.ndarray:
        """Whether each channel is being replaced."""
        return self._faulty[:-1]

    def take_log(self) -> Log:
        """Return what was found since the last call."""
        found, self.found = self.found, Log()
        return found

    def restart(self) -> None:
        """Begin a new stretch; a fault outlasts the gap."""
        self.n_seen = 0
        self._began = np.zeros(len(self._sums), int)

    def repair(self, steps: np.ndarray) -> np.ndarray | None:
        """Take the next ``(n_channels, n)`` steps. A block's verdict holds after it.

        Returns a mask of those that were replaced, or None if all is well.
        """
        size, n_held = self.size, self.n_seen % self.size
        first, total = self.n_seen - n_held, n_held + steps.shape[1]
        self.n_seen += steps.shape[1]
        if total < size:
            self._held[:, n_held:total] = steps
            if self._weights is None:
                return None
            self.replace(steps)
            return np.broadcast_to(self.bad[:, None], steps.shape)
        joined = np.hstack([self._held[:, :n_held], steps]) if n_held else steps
        self._held[:, : total % size] = joined[:, total - total % size :]
        scores, flat = self._judge(joined)
        if not self._sums.any() and scores.max() <= 0:
            return None
        replaced = np.empty(steps.shape, bool)
        for block in range(total // size + 1):
            own = slice(max(block * size - n_held, 0), (block + 1) * size - n_held)
            self.replace(steps[:, own])
            replaced[:, own] = self.bad[:, None]
            if block < total // size:
                self._began[self._sums == 0] = first + block * size
                self._sums = np.clip(self._sums + scores[:, block], 0, LASTING)
                faulty = (self._sums == LASTING) | self._faulty & (self._sums > 0)
                self._declare(faulty, flat[:, block])
        return replaced

    def repair_trial(self, steps: np.ndarray) -> None:
        """Judge a whole trial by itself, and replace a channel in all of it."""
        scores, flat = self._judge(steps)
        sums = np.cumsum(scores, 1)
        sums -= np.minimum.accumulate(np.minimum(sums, 0), 1)
        self._faulty[:], self._weights = False, None
        self._declare(sums.max(1) >= lasting_in(sums.shape[1]), np.any(flat, axis=1))
        self.replace(steps)

    def _judge(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's scores and where it is flat, ``(n_rows, n_blocks)``."""
        blocks, limit = in_blocks(steps, self.size), self.scaler.limit[:, None]
        mean, peak = blocks.mean(-1), blocks.max(-1)
        lower, upper = levels = np.array(quartiles(mean[self._live]))
        self.found.levels.append(levels)
        lower, silent = np.maximum(lower, 1), upper < 1 / FLAT
        flat = mean < self.scaler.floor[:, None] * (np.minimum(upper, 1) * ~silent)
        # In a channel's large steps, and capped, since a spike is no lasting fault.
        sizes = mean * GLITCH / limit
        if (peak > limit).any():
            sizes = np.minimum(blocks / limit[..., None], 1).mean(-1) * GLITCH
        loud = (peak > limit * lower) | (sizes > 2 * NOISY) & (mean > APART * lower)

        flat, loud = np.vstack([flat, silent]), np.vstack([loud, lower > LOUD])
        scores = np.where(flat | loud, 1, -FORGIVEN)
        np.maximum(scores[:-1], sizes / lower - NOISY, out=scores[:-1])
        odd = self._stands_out(steps) & (scores.max(0) <= 0)
        self.found.raised += np.sum(odd | (sizes > lower), axis=1)
        return scores, flat

    def _stands_out(self, steps: np.ndarray) -> np.ndarray:
        """Tell where the others explain a channel far worse than in training."""
        sizes = self.scaler.unexplained(steps, self.size)
        usual = np.maximum(quartiles(sizes[self._live])[0], 1)
        # A fault shows less in the neighbours that the channel helps to explain.
        return sizes > np.maximum(UNEXPLAINED * usual, sizes.max(0) / 2)

    def _declare(self, faulty: np.ndarray, flat: np.ndarray) -> None:
        if np.array_equal(faulty, self._faulty):
            return
        for row in np.flatnonzero(faulty & ~self._faulty):
            channel = int(row) if row < len(self.bad) else None
            onset = Onset(channel, bool(flat[row]), int(self._began[row]))
            self.found.onsets.append(onset)
        self._faulty = faulty
        bad = self.bad
        self._weights = self.scaler.replacement(bad) if bad.any() else None

    def replace(self, steps: np.ndarray) -> None:
        """Regress the channels that are bad now on the others, in place."""
        if self._weights is not None:
            steps[self.bad] = self._weights @ steps[~self.bad]
