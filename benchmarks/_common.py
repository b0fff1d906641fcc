"""What the benchmarks share."""

import time
from pathlib import Path

import mne
import numpy as np
import pandas as pd

FINGERS = ["thumb", "index", "middle", "ring", "little"]


def timed(function, *args):
    """Return a call's result and its wall time in seconds."""
    start = time.perf_counter()
    result = function(*args)
    return result, time.perf_counter() - start


def mean_r(true, predicted):
    """Average Pearson's r over the columns."""
    pairs = zip(true.T, predicted.reshape(true.shape).T, strict=True)
    return np.mean([np.corrcoef(a, b)[0, 1] for a, b in pairs])


def likeness(truth, patterns):
    """Return absolute correlations, ``(n_sources, n_patterns)``."""
    return np.abs(np.corrcoef(truth, patterns)[: len(truth), len(truth) :])


def read_planted_ecog(folder):
    """Return the Raw, not preloaded, and the true topographies."""
    folder = Path(folder, "planted_ecog")
    truth = pd.read_csv(folder / "true_topographies.csv")[FINGERS].to_numpy().T
    return mne.io.read_raw(folder / "planted_ecog_raw.fif"), truth


def memory(field):
    """Return a size from this process's status, in MB."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024e-6 for line in lines if field in line)
