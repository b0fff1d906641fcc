"""When a potential follows the target: a sparse expansion in Hann windows of time.

The model is ``X = Σ y a sᵀ + noise`` for an epoch ``X`` ``(n_channels, n_lags)``, a map
``a``, and a time course ``s`` that is a sum of a few basis functions. Each is measured
by its matched filter and shrunk by its evidence, as in wavelet denoising.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._linalg import gram, whitener
from ...io import N_FOLDS, leave_out
from ._waveforms import Waveforms

# Lags under the narrowest window: 80 ms at the usual rate, as for the briefest visual
# components. Each next width is twice the last, and a third of a width apart.
NARROWEST, PER_WIDTH = 4, 3
# Added to the lags' covariance, as a share of its mean variance, so that a matched
# filter does not amplify what the user's own filters have removed.
LAG_SHRINKAGE = 0.1
# Every function keeps this weight, so that a faint and long response can add up.
FLOOR = 0.01


@dataclass(kw_only=True)
class TemporalBasis:
    """What the channels show of each basis function and contrast.

    Row ``k`` of ``effects`` and ``weights`` was measured without fold ``k``, and the
    last on all data. ``weights`` is the share of an effect that is not chance.
    """

    shapes: np.ndarray  # (n_lags, n_basis), with a peak of 1
    matched: np.ndarray  # (n_lags, n_basis), the filters that measure them
    effects: np.ndarray  # (n_folds + 1, n_channels, n_contrasts, n_basis)
    weights: np.ndarray  # (n_folds + 1, n_contrasts, n_basis)
    noise: np.ndarray  # (n_channels, n_channels), in the functions that have weight


def hann_basis(n_lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Hann windows ``(n_lags, n_basis)``, and the index of each one's width."""
    shapes: list[np.ndarray] = []
    scales, width = [], min(NARROWEST, n_lags)
    while width <= 2 * n_lags:
        centres = np.linspace(0, n_lags - 1, PER_WIDTH * (n_lags - 1) // width + 1)
        phase = np.clip((np.arange(n_lags)[:, None] - centres) / width, -0.5, 0.5)
        scales.append(np.full(len(centres), len(shapes)))
        shapes.append(np.cos(np.pi * phase) ** 2)
        width *= 2
    return np.hstack(shapes), np.concatenate(scales)


def matched_filters(waveforms: Waveforms, shapes: np.ndarray) -> np.ndarray:
    """Return ``C⁻¹ s`` for the lags' covariance ``C``, with an output of variance 1."""
    x, roots = waveforms.windows, np.sqrt(waveforms.weights)[:, None, None]
    n_lags = x.shape[2]
    cov = np.sum([gram(x[b] * roots[b]) for b in waveforms.blocks()], 0, float)
    cov /= x[..., 0].size
    shrinkage = (LAG_SHRINKAGE + n_lags / len(x)) * np.trace(cov) / n_lags + 1e-30
    cov = cov + shrinkage * np.eye(n_lags)
    filters = np.linalg.solve(cov, shapes)
    return filters / np.sqrt(np.sum(filters * shapes, 0))


def fit_basis(waveforms: Waveforms) -> TemporalBasis:
    """Measure each function's effect, and how far it exceeds the folds' scatter."""
    x, y, folds = waveforms.windows, waveforms.design.contrasts, waveforms.design.folds
    shapes, scales = hann_basis(x.shape[2])
    matched = matched_filters(waveforms, shapes)
    covs = np.zeros((scales[-1] + 1, x.shape[1], x.shape[1]))
    for b in waveforms.blocks():
        z = x[b] @ matched.astype(np.float32)
        z *= np.sqrt(waveforms.weights[b, None, None])
        covs += [gram(z[..., scales == scale].mT) for scale in range(len(covs))]
    covs /= len(x) * np.bincount(scales)[:, None, None]

    # The column of ones gives each training set's own means.
    table = np.c_[np.ones(len(y)), y] * waveforms.weights[:, None]
    table = (table[:, None] * (folds[:, None] == np.arange(N_FOLDS))[..., None]).T
    sums = np.tensordot(table.astype(np.float32), x, 1).transpose(1, 2, 0, 3) @ matched
    totals = table.sum(2).T
    effects = _centred(leave_out(sums), leave_out(totals))
    by_fold, whiteners = _centred(sums, totals), [whitener(cov) for cov in covs]

    weights = np.empty(effects[:, 0].shape)
    for scale, white in enumerate(whiteners):
        own = scales == scale
        whole, parts = (_whitened(e[..., own], white) for e in (effects, by_fold))
        for k in range(N_FOLDS + 1):
            seen = parts[(np.arange(N_FOLDS) != k) & (totals[:, 0] > 0)]
            chance = len(seen) * seen.var(0, ddof=1) if len(seen) > 1 else whole[k] ** 2
            ratio = np.sum(whole[k] ** 2, 0) / (
                chance.sum(0).mean(-1)[:, None] + 1e-300
            )
            n_rivals = own.sum() * len(whiteners)
            weights[k][:, own] = real_share(ratio, white.shape[1], n_rivals) + FLOOR
    shares = np.bincount(scales, weights[-1].sum(0)) / weights[-1].sum()
    noise = np.tensordot(shares, covs, 1)
    return TemporalBasis(
        shapes=shapes, matched=matched, effects=effects, weights=weights, noise=noise
    )


def real_share(ratio: np.ndarray, rank: int, n_rivals: int) -> np.ndarray:
    """Return the share of an effect's power that is real, from its ``ratio`` to chance.

    It is the James-Stein factor ``1 - 1 / ratio``, times the probability of any effect.
    That has the prior odds ``1 / n_rivals``, and the likelihood ratio of a variance
    raised in all ``rank`` dimensions, ``exp(rank (ratio - 1 - log ratio) / 2)``.
    """
    ratio = np.maximum(ratio, 1)
    log_odds = rank * (ratio - 1 - np.log(ratio)) / 2 - np.log(n_rivals)
    return special.expit(log_odds) * (1 - 1 / ratio)


def _centred(sums: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Turn ``Σ [1, y] x`` and ``Σ [1, y]`` into ``Σ (y - mean y) x``."""
    means = totals[:, 1:] / np.maximum(totals[:, :1], 1e-30)
    return sums[:, :, 1:] - sums[:, :, :1] * means[:, None, :, None]


def _whitened(effects: np.ndarray, white: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.tensordot(effects, white, (1, 0)), -1, 1)
