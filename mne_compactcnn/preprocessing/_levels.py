"""The size of a signal from moment to moment, measured on its steps in short blocks."""

import numpy as np

# Seconds in a block.
BLOCK = 0.1
# Samples in a chunk, about.
CHUNK = 4096
# A fault lasts if it fills this many blocks; swallowing and clenching are briefer. Of a
# trial that is shorter, it fills this share.
LASTING, MOST = 8, 0.8
# The signal as a whole is loud where three quarters of its channels are this many times
# their usual size. Muscles seldom reach so many channels.
LOUD = 5.0
# It is flat where as many are this many times smaller. So is a channel beside its own
# quiet moments.
FLAT = 20.0
# Mixed-up units are off by a factor of 1,000 or more.
OTHER_UNIT = 200.0
# What a filter leaves of a constant is rounding: below this share of a live signal.
ROUNDING = 1e-9


def block_size(sfreq: float) -> int:
    """Return the steps in a block."""
    return max(2, round(BLOCK * sfreq))


def chunk_size(sfreq: float) -> int:
    """Return the samples to read at once: whole blocks that fit the cache."""
    size = block_size(sfreq)
    return max(CHUNK // size, 1) * size


def cut_blocks(steps: np.ndarray, size: int) -> np.ndarray:
    """Cut ``(n_channels, n)`` into ``(n_channels, n_blocks, size)``.

    A remainder is left out, unless it is all that there is.
    """
    size = max(min(size, steps.shape[1]), 1)
    n_blocks = steps.shape[1] // size
    return steps[:, : n_blocks * size].reshape(len(steps), n_blocks, size)


def in_blocks(steps: np.ndarray, size: int) -> np.ndarray:
    """Return the sizes of steps, cut into blocks."""
    return np.abs(cut_blocks(steps, size))


def quartiles(levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and upper quartile over channels of ``(n_channels, n_blocks)``.

    Faults of fewer than three quarters of the channels cannot raise the lower one, nor
    lower the upper one.
    """
    ordered, rank = np.sort(levels, axis=0), (len(levels) - 1) // 4
    return ordered[rank], ordered[-1 - rank]


def lasting_in(n_blocks: int) -> int:
    """Return how many blocks of a trial a lasting fault fills."""
    return max(min(LASTING, int(np.ceil(MOST * n_blocks))), 1)


def is_prefix_step(ratio: float) -> bool:
    """Tell whether a ratio is about that of volts to millivolts or microvolts."""
    return any(1 / 3 < ratio * 1000.0**power < 3 for power in (1, 2))


def listed(places: list[str], most: int = 5) -> str:
    """Join the first few places for a message."""
    more = f" and {len(places) - most} more" if len(places) > most else ""
    return ", ".join(places[:most]) + more
