"""The high-pass for the potentials of continuous data, chosen on held-out folds."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._linalg import centre
from ...io import Recording
from ...nn import hann_low_pass
from ...preprocessing import Baseline
from ...readout import lag_basis, ridge
from .._lengths import PotentialLengths
from ._waveforms import MAX_WINDOWS, decimated, long_segments, window_ends

# Seconds that a baseline may remember. A short memory shuts out drift and soon forgets
# an artefact, and a long one keeps slow potentials.
MEMORIES = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
# The shortest is taken that explains this share of what the best one does.
NEARLY_BEST = 0.97
# They are compared with a readout of this many shapes over lags, alike over this many.
N_SHAPES, REACH = 12, 10.0


def choose_memory(
    recording: Recording, filters: np.ndarray, lengths: PotentialLengths
) -> int:
    """Return the baseline's memory, in samples, for ``(n, n_channels)`` filters."""
    taps = hann_low_pass(lengths.low_pass)
    stride = lengths.stride
    n_lags = lengths.n_lags
    basis = lag_basis(np.ones(n_lags), REACH)[:, -N_SHAPES:]
    hop = -(-int(recording.design.known.sum()) // (stride * MAX_WINDOWS))
    sources, kept, rows = [], [], []
    for i in long_segments(recording, len(taps) + (n_lags - 1) * stride):
        sources.append(filters @ decimated(recording.segments[i], taps, stride))
        ends = window_ends(recording, i, stride, sources[-1].shape[1] - n_lags + 1)
        kept.append(np.flatnonzero(recording.design.known[ends])[::hop])
        rows.append(ends[kept[-1]])
    design, explained = recording.design.take(np.concatenate(rows)), []
    y, folds = centre(design.y), design.folds
    for seconds in MEMORIES:
        parts = []
        for source, own in zip(sources, kept, strict=True):
            level = Baseline(seconds * recording.sfreq / stride).remove(source)
            parts.append(sliding_window_view(level, n_lags, 1)[:, own] @ basis)
        x = np.concatenate(parts, 1).swapaxes(0, 1)
        x = (x - x.mean(0)) / (x.std((0, 2))[:, None] + 1e-30)
        explained.append(np.sum(y**2) - np.sum((y - ridge(x, y, folds)[1]) ** 2))
    good = np.array(explained) >= min(NEARLY_BEST * max(explained), max(explained))
    return round(MEMORIES[good.argmax()] * recording.sfreq)
