"""From a recording to its ``Spectra``: transformed, flattened, and robustly scaled."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._linalg import gram, whitener
from ...io import Recording, blocks
from ...preprocessing import HIGHEST
from .._lengths import most_rows
from ._bands import half_octaves
from ._frames import (
    fourier_coefficients,
    frame_freqs,
    frame_size,
    frame_targets,
    place_frames,
    spared_by_notches,
)
from ._lags import find_lags, longest_lag
from ._spectra import MUSCLE, Spectra

# The lowest frequency that is searched, in Hz: the start of delta.
LOWEST = 1.0
# A bin this far below the spectrum's top has been filtered out: 30 dB.
STOP_BAND = 1e-3
# Bins over which the spectrum's level is taken; a line fills less than half of them.
LEVEL_BINS = 9
# No bin is raised by more than 10 dB over the upper quartile of its neighbours, so that
# the slopes of the user's own filters are not blown up.
LEVEL_FLOOR, UPPER_QUARTILE = 0.1, 75
# Mains at 50 or 60 Hz, with its skirts, may be the top of a spectrum.
MAINS = (40.0, 70.0)
# A bin is left out if removing mains takes more than half of its power.
MIN_SPARED = 0.5
# With few channels a coefficient's size is the signal itself and must survive, so
# Tyler's weights act as if there were this many more channels of average size.
PRIOR_CHANNELS = 8


def make_spectra(
    recording: Recording, bands: np.ndarray | None = None, lines: Sequence[float] = ()
) -> Spectra:
    """Transform a recording, over the default range and any ``(n, 2)`` ``bands``.

    The bins at the ``lines`` of mains, in Hz, are left out, so that a band spans them.
    """
    sfreq, size = recording.sfreq, frame_size(recording)
    top = HIGHEST if bands is None else max(HIGHEST, bands.max())
    freqs = frame_freqs(size, sfreq, top)
    most = most_rows(2 * len(freqs) * recording.n_channels)
    segment, start = place_frames(recording, size, most)
    if not len(start):
        raise ValueError(
            "The stretches that have a target are too short: none is longer than "
            f"{size / sfreq:.3g} s. Check y and the BAD annotations."
        )
    spared = spared_by_notches(recording, start, size, lines)[: len(freqs)]
    kept = np.flatnonzero(spared >= min(MIN_SPARED, spared[0]))
    coefs = fourier_coefficients(recording, segment, start, size, kept, lines)
    freqs = freqs[kept]
    if len(lines):
        _divide_power(coefs, spared[kept])

    parts = (coefs[block] for block in blocks(coefs))
    by_frame = np.vstack([np.einsum("nfrc,nfrc->nf", part, part) for part in parts])
    if not by_frame.any():
        raise ValueError("The signal is flat wherever there is a target. Check both.")
    level = np.median(by_frame[by_frame.any(1)], axis=0).astype(float)
    differencing = np.sin(np.pi * freqs / sfreq) ** 2
    usable = _has_signal(level, freqs) | _has_signal(level / differencing, freqs)
    # The first bin holds what is left of drift. A very low rate keeps two octaves.
    usable &= freqs >= max(min(LOWEST, sfreq / 8), freqs[:2].max())
    usable |= not usable.any()
    neighbours = ndimage.percentile_filter(level, UPPER_QUARTILE, LEVEL_BINS)
    level = np.maximum(level, np.maximum(LEVEL_FLOOR * neighbours, 1e-9 * level.max()))
    _divide_power(coefs, level)
    scales, powers = _normalise(coefs, freqs)
    inside = (freqs >= MUSCLE[0]) & (freqs <= MUSCLE[1])
    roots = np.sqrt(scales[:, inside, None, None])
    muscle = np.sum([gram(coefs[b, inside] * roots[b]) for b in blocks(coefs)], 0)

    design = recording.design.take(recording.row_at(segment, start + size // 2))
    designs = [design]
    if not design.is_trials:
        lags = find_lags(recording, segment, start, size, powers)
        lag_range = longest_lag(recording) * len(start) / _covered(segment, start, size)
        targets = (frame_targets(recording, segment, start, size, lag) for lag in lags)
        designs = [replace(design, y=y, lag_range=lag_range) for y in targets]
    return Spectra(
        coefs=coefs,
        scales=scales,
        freqs=freqs,
        level=level / differencing,
        usable=usable,
        muscle=muscle,
        designs=designs,
    )


def _divide_power(coefs: np.ndarray, power: np.ndarray) -> None:
    """Divide each bin's coefficients, in place, by the root of its ``power``."""
    for block in blocks(coefs):
        coefs[block] /= np.sqrt(power, dtype=np.float32)[:, None, None]


def _covered(segment: np.ndarray, start: np.ndarray, size: int) -> int:
    """Return how many samples lie in some frame."""
    steps = np.where(np.diff(segment), size, np.diff(start))
    return size + int(np.minimum(steps, size).sum())


def _has_signal(power: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Tell the bins that no filter has removed; mains and lines set no standard."""
    level = ndimage.median_filter(power, LEVEL_BINS, mode="mirror")
    away = (freqs < MAINS[0]) | (freqs > MAINS[1])
    return power > STOP_BAND * level[away].max(initial=0)


def _normalise(coefs: np.ndarray, freqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide each coefficient, in place, by the root of its scale.

    The scale is ``zᴴ C⁻¹ z / n_channels``, where ``C`` is the covariance in its half
    octave. Returns the scales, and the log power of each whitened channel in each half
    octave, ``(n_frames, n)``.
    """
    scales, powers = np.ones(coefs.shape[:2], np.float32), []
    for bins in half_octaves(freqs):
        total = np.sum([gram(coefs[block, bins]) for block in blocks(coefs)], 0)
        columns = whitener(total / (2 * scales[:, bins].size))
        # The symmetric whitener keeps each component near its own sensor.
        u, s, _ = np.linalg.svd(columns, full_matrices=False)
        by_bin, by_channel = [], []
        for block in blocks(coefs):
            rows = coefs[block, bins]
            white = rows.reshape(-1, len(u)) @ ((u * s) @ u.T).astype(np.float32)
            white = np.square(white, out=white).reshape(rows.shape)
            by_bin.append(np.einsum("nfrc->nf", white))
            by_channel.append(np.einsum("nfrc->nc", white))
        scale = np.vstack(by_bin)
        scale = scale / (scale.mean() + 1e-30) + PRIOR_CHANNELS / len(s)
        scales[:, bins] = scale / scale.mean()
        for block in blocks(coefs):
            coefs[block, bins] /= np.sqrt(scales[block, bins, None, None])
        powers.append(np.log(np.vstack(by_channel) + 1e-20))
    return scales, np.hstack(powers)
