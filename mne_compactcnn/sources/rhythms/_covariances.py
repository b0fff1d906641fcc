"""The matrices that SPoC and CSP need, as sums over the spectra of each fold.

Any band's covariance, and how it changes with the target, is such a sum. A hundred
bands can so be tried for about the cost of filtering once.
"""

from itertools import product

import numpy as np

from ..._linalg import SHRINKAGE, gram, symmetric_eigh, whitener
from ..._progress import tick
from ...io import N_FOLDS, blocks
from ._spectra import MUSCLE, Spectra, as_rows, extent

# The muscles' covariance weighs as much as a band's own where there are so many
# channels a frame, and fades as frames come to outnumber channels. It never weighs more
# than twice as much, so that a source under a muscle can still be found.
MUSCLE_CHANNELS, MAX_MUSCLE = 2.0, 2.0


def band_covariances(spectra: Spectra, gain: np.ndarray) -> np.ndarray:
    """Return each fold's ``Σ x xᵀ`` in a band; ``x`` has one value a channel."""
    tick()
    bins, sums = extent(gain), _zeros(spectra)
    for block in blocks(spectra.coefs):
        for fold in range(N_FOLDS):
            rows = spectra.coefs[block][spectra.design.folds[block] == fold, bins]
            sums[fold] += gram(as_rows(rows, gain))
    return sums


def target_covariances(spectra: Spectra, gain: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each fold's ``Σ y x xᵀ`` in a band, for ``y`` ``(n_frames,)``."""
    tick()
    bins, sums = extent(gain), _zeros(spectra)
    roots = (np.sqrt(np.abs(y))[:, None] * gain[bins]).astype(np.float32)
    for block in blocks(spectra.coefs):
        # Symmetric products cost half, so each sign of y is summed by itself.
        for fold, sign in product(range(N_FOLDS), (1, -1)):
            own = (spectra.design.folds[block] == fold) & (sign * y[block] > 0)
            rows = spectra.coefs[block][own, bins]
            rows *= roots[block][own, :, None, None]
            sums[fold] += sign * gram(rows)
    return sums


def effect_maps(spectra: Spectra, filter_: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each fold's ``Σ y v x``, ``(n_folds, n_freqs, n_channels)``.

    It is the map of what changes with ``y`` in a spatial filter's output ``v``.
    """
    by_fold = spectra.design.folds == np.arange(N_FOLDS)[:, None]
    weights = (by_fold * y).astype(np.float32)
    out, total = spectra.project(filter_), np.zeros(())
    for b in blocks(spectra.coefs):
        signed = out[b].transpose(1, 2, 0)[:, :, None] * weights[:, b]
        total = total + (signed @ spectra.coefs[b].transpose(1, 2, 0, 3)).sum(1)
    return total.swapaxes(0, 1)


def penalised_whitener(
    spectra: Spectra, gain: np.ndarray, cov: np.ndarray, shrinkage: float = SHRINKAGE
) -> np.ndarray:
    """Whiten a band whose summed outer products are ``cov``, to unit mean power.

    Muscles separate a few trials by chance. So in a band below their range, the
    directions that are full of them count as noisier than they are: their
    covariance, scaled to a median of 1 after whitening, is added to the band's.
    """
    cov = cov / len(spectra.coefs)
    white = whitener(cov, shrinkage)
    if spectra.freqs[extent(gain)].mean() > MUSCLE[0]:
        return white
    white = white.astype(np.float32)
    (loads,), (vectors,) = symmetric_eigh((white.T @ spectra.muscle @ white)[None])
    if not (usual := np.median(loads)) > 0:
        return white
    weight = min(white.shape[1] / len(spectra.coefs) / MUSCLE_CHANNELS, MAX_MUSCLE)
    noise = (1 + weight * np.maximum(loads, 0) / usual) / (1 + weight)
    return white @ vectors / np.sqrt(noise)


def band_whitener(spectra: Spectra, gain: np.ndarray) -> np.ndarray:
    """Return the coordinates in which a band's channels are white."""
    rows = spectra.rows(gain, spectra.sample(gain))
    return whitener(gram(rows) / len(rows))


def _zeros(spectra: Spectra) -> np.ndarray:
    return np.zeros((N_FOLDS, *[spectra.coefs.shape[-1]] * 2), np.float32)
