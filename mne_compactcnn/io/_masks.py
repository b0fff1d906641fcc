"""Stretches in which a mask holds."""

import numpy as np


def true_stretches(mask: np.ndarray) -> np.ndarray:
    """Return the start and stop of each stretch of True, ``(n_stretches, 2)``."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def streaks(mask: np.ndarray, before: np.ndarray | int) -> np.ndarray:
    """Count for how many samples each row of ``(n_rows, n)`` has been True.

    ``before`` is the last column of the previous chunk's counts.
    """
    index = np.arange(1, mask.shape[1] + 1)
    return index - np.maximum.accumulate(np.where(mask, -before, index), axis=1)
