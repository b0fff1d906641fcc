"""James-Stein shrinkage of effects, with their chance level from the folds' scatter."""

import numpy as np
from scipy import ndimage, special

from ...io import N_FOLDS, leave_out
from ._waveforms import Waveforms

# Neighbouring cosines whose evidence is pooled. One sinusoid of any phase lies mostly
# in three, and the many frequencies of a speller fill a band.
LINE_WIDTHS = (3, 9, 27, 81)


def fold_table(waveforms: Waveforms) -> np.ndarray:
    """Return what sums ``[1, y] x`` in each fold, ``(n_folds, 1 + n_contrasts, n)``.

    The row of ones gives each training set's own means.
    """
    y, folds = waveforms.contrasts, waveforms.design.folds
    rows = np.c_[np.ones(len(y)), y].T * waveforms.weights
    return rows * (folds == np.arange(N_FOLDS)[:, None, None])


def effect_powers(
    sums: np.ndarray, totals: np.ndarray, white: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the whitened effects' power, and what the folds' scatter gives by chance.

    Both are ``(n_folds + 1, n_contrasts, n_basis)``.
    """
    sums = np.moveaxis(np.tensordot(sums, white, (1, 0)), -1, 1)
    power = np.square(centred_sums(leave_out(sums), leave_out(totals))).sum(1)
    parts, chance = centred_sums(sums, totals), power.copy()
    for k in range(N_FOLDS + 1):
        seen = parts[(np.arange(N_FOLDS) != k) & (totals[:, 0] > 0)]
        if len(seen) > 1:
            chance[k] = len(seen) * seen.var(0, ddof=1).sum(0)
    return power, chance


def line_shares(power: np.ndarray, chance: np.ndarray, rank: int) -> np.ndarray:
    """Return the real share at each cosine, pooled over its neighbours and contrasts.

    Chance is taken at the same frequencies, since alpha and mains are peaks too.
    """
    (n_contrasts, n_basis), shares = power.shape[1:], []
    for width in (w for w in LINE_WIDTHS if w <= n_basis):
        near = ndimage.uniform_filter1d([power.sum(1), chance.sum(1)], width)
        # The scatter of n folds has n - 1 times the freedom, and its error adds.
        freedom = rank * n_contrasts * width * (N_FOLDS - 2) / (N_FOLDS - 1)
        ratio = near[0] / (np.abs(near[1]) + 1e-300)
        shares.append(real_share(ratio, freedom, n_basis))
    return np.mean(shares, 0)


def real_share(ratio: np.ndarray, rank: float, n_rivals: int) -> np.ndarray:
    """Return the share of an effect's power that is real, from its ``ratio`` to chance.

    It is the James-Stein factor ``1 - 1 / ratio``, times the probability of any effect.
    That has the prior odds ``1 / n_rivals``, and the likelihood ratio of a variance
    raised in all ``rank`` dimensions, ``exp(rank (ratio - 1 - log ratio) / 2)``.
    """
    ratio = np.maximum(ratio, 1)
    log_odds = rank * (ratio - 1 - np.log(ratio)) / 2 - np.log(n_rivals)
    return special.expit(log_odds) * (1 - 1 / ratio)


def centred_sums(sums: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Turn ``Σ [1, y] x`` and ``Σ [1, y]`` into ``Σ (y - mean y) x``."""
    means = totals[:, 1:] / np.maximum(totals[:, :1], 1e-30)
    return sums[:, :, 1:] - sums[:, :, :1] * means[:, None, :, None]
