"""The start of the potential branches, and the baseline that suits them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..data._baseline import Baseline
from ..data._recording import Recording
from ..nn._potentials import hann_low_pass
from ..search._potentials import Potentials, find_potentials
from ..search._spoc import whitener
from ..search._targets import centre
from ..search._waveforms import (
    MAX_WINDOWS,
    decimated,
    long_segments,
    make_waveforms,
    window_ends,
)
from ._lengths import PotentialLengths
from ._readout import lag_basis, ridge
from ._settings import Settings, is_auto

# Beside rhythms, potentials get branches if their p-value is below this. It is lax,
# since the readout can still give them no weight.
WORTH_TRYING = 0.2
# A trial keeps its slope, and so is open to drift, if that explains this many times as
# much of the target. That test has this share of the false alarms.
SLOPE_GAIN, SLOPE_SHARE = 1.15, 0.1
# Seconds that a baseline may remember. A short memory shuts out drift and soon forgets
# an artefact, and a long one keeps slow potentials.
MEMORIES = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0)
# The shortest is taken that explains this share of what the best one does.
NEARLY_BEST = 0.97
# They are compared with a readout of this many shapes over lags, alike over this many.
N_SHAPES, REACH = 12, 10.0


def search_potentials(
    recording: Recording, slow: PotentialLengths, n_wanted: int = 0
) -> Potentials:
    """Search the windows that a network with these lengths would see."""
    taps = hann_low_pass(slow.low_pass)
    waveforms = make_waveforms(recording, taps, slow.stride, slow.n_lags, slow.n_trends)
    return find_potentials(waveforms, n_wanted)


def search_either_way(
    recording: Recording, slow: PotentialLengths, n_wanted: int
) -> tuple[Potentials, PotentialLengths]:
    """Search trials blind to their slope, unless a slow potential clearly needs it."""
    blind = search_potentials(recording, slow, n_wanted)
    if not recording.is_trials:
        return blind, slow
    keeping = slow._replace(n_trends=1)
    sloped = search_potentials(recording, keeping, n_wanted)
    sloped.pvalues = np.minimum(sloped.pvalues / SLOPE_SHARE, 1)
    t = np.maximum([blind.t[0], sloped.t[0]], 0)
    explained = t**2 / (t**2 + len(recording.y))
    if sloped.n_sources and explained[1] > SLOPE_GAIN * explained[0]:
        return sloped, keeping
    blind.pvalues = np.minimum(blind.pvalues / (1 - SLOPE_SHARE), 1)
    return blind, slow


def start_potentials(
    found: Potentials, settings: Settings, rng: np.random.Generator
) -> np.ndarray:
    """Return the filters ``(n, n_folds + 1, n_channels)`` that suit the settings."""
    count = found.n_useful
    if settings.activity == "both":
        count *= bool(found.pvalues[0] < WORTH_TRYING)
        if not is_auto(settings.n_branches):  # a lone branch needs a real potential
            lone = found.n_sources > 0
            count = min(count, settings.n_branches // 2 or int(lone))
    elif not is_auto(settings.n_branches):
        count = settings.n_branches
    n_found = min(count, len(found.t)) * (settings.init in ("auto", "ica"))
    filters = np.ones((count, *found.components[:, 0].shape))
    if n_found:
        filters[:n_found] = found.filters(n_found)
    if settings.init != "constant":
        white = whitener(found.bumps.noise)
        blind = rng.standard_normal((count - n_found, white.shape[1])) @ white.T
        filters[n_found:] = blind[:, None]
    return filters


def choose_memory(
    recording: Recording, filters: np.ndarray, slow: PotentialLengths
) -> int:
    """Return the baseline's memory, in samples, for ``(n, n_channels)`` filters."""
    taps, stride, n_lags = hann_low_pass(slow.low_pass), slow.stride, slow.n_lags
    basis = lag_basis(np.ones(n_lags), REACH, N_SHAPES)
    hop = -(-int(recording.known.sum()) // (stride * MAX_WINDOWS))
    sources, kept, rows = [], [], []
    for i in long_segments(recording, len(taps) + (n_lags - 1) * stride):
        sources.append(filters @ decimated(recording.segments[i], taps, stride))
        ends = window_ends(recording, i, stride, sources[-1].shape[1] - n_lags + 1)
        kept.append(np.flatnonzero(recording.known[ends])[::hop])
        rows.append(ends[kept[-1]])
    y = centre(recording.numeric(recording.y[np.concatenate(rows)]))
    folds, explained = recording.folds[np.concatenate(rows)], []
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
