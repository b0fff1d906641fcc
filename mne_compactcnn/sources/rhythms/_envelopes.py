"""The features of a band: its power behind spatial filters, as CSP takes it."""

import numpy as np

from ..._linalg import centre, typical
from ..._progress import tick
from ...io import N_FOLDS, blocks
from ._spectra import Spectra, as_rows, extent

# Added to a power of mean 1, this bounds the long lower tail of its logarithm.
POWER_FLOOR = 0.1
# This many frames give an envelope's mean to a tenth of its spread.
ENOUGH_TO_CENTRE = 100


def band_power(
    spectra: Spectra, gain: np.ndarray, filters: np.ndarray, frames: np.ndarray | slice
) -> np.ndarray:
    """Return the band power ``(n, m)`` of ``filters`` ``(m, n_channels)``."""
    bins, chosen, parts = extent(gain), np.zeros(len(spectra.coefs), bool), []
    chosen[frames] = True
    for block in blocks(spectra.coefs):
        own = slice(None) if chosen[block].all() else chosen[block]
        coefs = spectra.coefs[block][own, bins]
        rows = coefs.reshape(len(coefs), 2 * coefs.shape[1], coefs.shape[-1])
        out = rows @ filters.T.astype(np.float32)
        weights = spectra.scales[block][own, bins] * np.square(gain[bins], dtype="f4")
        weights = np.repeat(weights, 2, 1)[:, None]
        parts.append((weights @ np.square(out, out=out))[:, 0])
    return np.vstack(parts)


def channel_power(spectra: Spectra, bins: range) -> np.ndarray:
    """Return each channel's power in some bins, ``(n_frames, n_channels)``."""
    coefs, own = spectra.coefs, slice(bins.start, bins.stop)
    size, gain = np.repeat(spectra.scales[:, None, own], 2, axis=2), spectra.box(bins)
    parts = (size[b] @ np.square(as_rows(coefs[b, own], gain)) for b in blocks(coefs))
    return np.vstack([part[:, 0] for part in parts])


def compress(spectra: Spectra, power: np.ndarray) -> np.ndarray:
    """Turn power of mean 1 into its logarithm for classes, or else its root."""
    return np.log(power + POWER_FLOOR) if spectra.design.classifies else np.sqrt(power)


def to_envelopes(spectra: Spectra, power: np.ndarray) -> np.ndarray:
    """Turn ``(n_frames, m)`` of power into centred envelopes."""
    return centre(compress(spectra, power / typical(power)))


def held_out_envelopes(
    spectra: Spectra, gain: np.ndarray, filters: np.ndarray
) -> np.ndarray:
    """Return centred envelopes ``(n_frames, m)`` through filters blind to them.

    ``filters`` is ``(n_folds + 1, m, n_channels)``, and each frame meets those that
    were fitted without its fold.
    """
    tick()
    # Each fold's filters are scaled and centred on the same frames, without labels.
    sample = slice(None, None, len(spectra.coefs) // ENOUGH_TO_CENTRE + 1)
    stacked = filters[:N_FOLDS].reshape(-1, filters.shape[-1])
    power = band_power(spectra, gain, stacked, sample)
    power = power.reshape(-1, N_FOLDS, filters.shape[1])
    scale = typical(power)
    center = compress(spectra, power / scale).mean(0)
    envelopes = np.empty((len(spectra.coefs), filters.shape[1]))
    for fold in np.unique(spectra.design.folds):
        own = spectra.design.folds == fold
        found = band_power(spectra, gain, filters[fold], own) / scale[fold]
        envelopes[own] = compress(spectra, found) - center[fold]
    return envelopes - envelopes.mean(0)
