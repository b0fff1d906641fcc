"""Whether neighbouring trials share samples, as sliding windows and fast stimuli do.

It is read from the data, since an array has no events, and those of Epochs may be made
up or be counted at another rate.
"""

import numpy as np
from scipy.signal import fftconvolve

from ._data import Dataset

# Trials that are compared with their successors, and channels on which that is done.
N_PROBES, N_CHANNELS = 12, 8
# A shorter overlap than this share of a trial, or these samples, may match by chance.
MIN_SHARE, MIN_SAMPLES = 0.1, 8
# Trials overlap if they differ this many times less than distant trials do, in at least
# this share of the probes. Mains or a response make distant ones alike too.
CLOSER, MIN_PROBES = 4.0, 0.25


def overlap_reach(data: Dataset) -> int:
    """Return with how many of the following trials one shares samples."""
    rows, names = data.order[data.signal.usable()[data.order]], data.info.ch_names
    names, half = names[:: -(-len(names) // N_CHANNELS)], len(rows) // 2
    if half < 2 or data.signal.longest <= 2 * MIN_SAMPLES:
        return 0

    def steps(positions: np.ndarray) -> np.ndarray:
        return np.diff(data.trials(rows[positions % len(rows)], names))

    probes = np.linspace(0, len(rows), N_PROBES, endpoint=False, dtype=int)
    first = steps(probes)
    gain = 1 / (np.median(first.std(-1), axis=0)[:, None] + 1e-300)
    gain[gain > 1e290] = 0
    usual = np.median(_mismatch(first * gain, steps(probes + half) * gain))
    for reach in range(half):
        near = _mismatch(first * gain, steps(probes + reach + 1) * gain)
        if np.mean(CLOSER * near < usual) < MIN_PROBES:
            break
    # One more may overlap by too little to be seen.
    return reach and int(np.ceil(reach / (1 - MIN_SHARE)))


def _mismatch(early: np.ndarray, late: np.ndarray) -> np.ndarray:
    """Return ``1 - r`` for the best match of each trial's end with another's start."""
    n = early.shape[-1]
    products = fftconvolve(early[..., ::-1], late, axes=-1).sum(1)[:, :n]
    energies = [np.square(x).sum(1).cumsum(-1) for x in (early[..., ::-1], late)]
    r = products / np.sqrt(energies[0] * energies[1] + 1e-12)
    return 1 - r[:, max(round(MIN_SHARE * n), MIN_SAMPLES) :].max(1)
