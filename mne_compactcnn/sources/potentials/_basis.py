"""How a potential follows the target: a sparse expansion in functions of time.

The model is ``X = Σ y a sᵀ + noise`` for an epoch ``X`` ``(n_channels, n_lags)``, a map
``a``, and a time course ``s`` that is a sum of a few basis functions: Hann windows for
a transient response, or cosines for a steady-state one. Each is measured by its matched
filter and shrunk by its evidence, as in wavelet denoising.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..._linalg import gram, typical, whitener
from ...io import N_FOLDS, Recording, leave_out
from ._shrinkage import centred_sums, effect_powers, fold_table, line_shares, real_share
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
    chance: np.ndarray  # (n_folds + 1,), how much of it is in the weighted effects
    is_periodic: bool  # whether the functions are cosines

    def prior(self) -> np.ndarray:
        """Return the matched filters, each as large as its effect is likely to be."""
        return self.matched * np.sqrt(self.weights[-1].mean(0))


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


def cosine_basis(n_lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the cosines of the DCT ``(n_lags, n_lags)``, and each one's octave."""
    orders = np.arange(n_lags)
    shapes = np.cos(np.pi * (orders[:, None] + 0.5) * orders / n_lags)
    return shapes, np.log2(np.maximum(orders, NARROWEST) / NARROWEST).astype(int)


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


def scaled_cosines(waveforms: Waveforms, shapes: np.ndarray) -> np.ndarray:
    """Do as ``matched_filters`` for cosines, which are nearly eigenvectors of ``C``.

    The channels are whitened first, or an alpha that any spatial filter can cancel
    would hide the flickers beside it.
    """
    cov = np.sum([gram(z.mT) for z in _measured(waveforms, shapes)], 0, float)
    white = whitener(cov / waveforms.windows[:, 0].size).T.astype(np.float32)
    powers = [np.square(white @ z).sum((0, 1)) for z in _measured(waveforms, shapes)]
    variances = np.sum(powers, 0, float) / len(waveforms.windows) / len(white)
    return shapes / np.sqrt(variances + LAG_SHRINKAGE * typical(variances))


def fit_basis(waveforms: Waveforms, is_periodic: bool = False) -> TemporalBasis:
    """Measure each function's effect, and how far it exceeds the folds' scatter."""
    x, table = waveforms.windows, fold_table(waveforms)
    shapes, scales = (cosine_basis if is_periodic else hann_basis)(x.shape[2])
    matched = (scaled_cosines if is_periodic else matched_filters)(waveforms, shapes)
    covs = np.zeros((scales[-1] + 1, x.shape[1], x.shape[1]))
    for z in _measured(waveforms, matched):
        covs += [gram(z[..., scales == scale].mT) for scale in range(len(covs))]
    covs /= len(x) * np.bincount(scales)[:, None, None]

    sums = np.tensordot(table.astype(np.float32), x, 1).swapaxes(1, 2) @ matched
    totals, weights, powers = table.sum(2), [], []
    for scale, cov in enumerate(covs):
        white, own = whitener(cov), scales == scale
        power, chance = effect_powers(sums[..., own], totals, white)
        ratio = power / (chance.mean(-1, keepdims=True) + 1e-300)
        weights.append(real_share(ratio, white.shape[1], own.sum() * len(covs)))
        powers.append([power, chance])
    shares = np.concatenate(weights, -1)
    if is_periodic:
        power, chance = np.concatenate(powers, -1)
        shares[:] = line_shares(power, chance, white.shape[1])[:, None]
    # Cosines are so many that the floor must follow the strongest, or it would rule.
    shares += FLOOR * (shares.max(-1, keepdims=True) + FLOOR if is_periodic else 1)
    by_function = shares[-1].sum(0) / shares[-1].sum()
    noise = np.tensordot(np.bincount(scales, by_function), covs, 1)
    if is_periodic:  # the noise differs within an octave too
        blocks = _measured(waveforms, matched * np.sqrt(by_function))
        noise = np.sum([gram(z.mT) for z in blocks], 0, float) / len(x)
    return TemporalBasis(
        shapes=shapes,
        matched=matched,
        effects=centred_sums(leave_out(sums), leave_out(totals)),
        weights=shares,
        noise=noise,
        chance=np.sum(leave_out(np.square(table[:, 1:]).sum(2)) * shares.sum(2), 1),
        is_periodic=is_periodic,
    )


def _measured(waveforms: Waveforms, filters: np.ndarray) -> Iterator[np.ndarray]:
    """Yield blocks of the weighted windows' products with ``(n_lags, k)`` filters."""
    for b in waveforms.blocks():
        z = waveforms.windows[b] @ filters.astype(np.float32)
        yield z * np.sqrt(waveforms.weights[b, None, None])


def highest_locked(recording: Recording, waveforms: Waveforms, most: int) -> float:
    """Return the highest frequency, in Hz, at which the trials' phase follows ``y``.

    It is sought in the first ``most`` cosines of the trials at their own rate, and is 0
    if there is none. The ``waveforms`` of those trials lend their weights.
    """
    table, n_times = fold_table(waveforms), int(recording.lengths[0])
    sums = np.zeros((N_FOLDS, recording.n_channels, table.shape[1], min(most, n_times)))
    for i, trial in enumerate(recording.segments):
        k = waveforms.design.folds[i]
        sums[k] += fft.dct(trial)[:, None, :most] * table[k, :, i, None]
    totals = table.sum(2)
    flat = centred_sums(sums, totals).swapaxes(1, 3)
    flat /= np.sqrt(np.mean(flat**2, (0, 2, 3), keepdims=True)) + 1e-300
    white = whitener(gram(flat) + 1e-300 * np.eye(recording.n_channels))
    shares = line_shares(*effect_powers(sums, totals, white), white.shape[1])[-1]
    order = np.flatnonzero(shares > FLOOR).max(initial=0)
    return order * recording.sfreq / n_times / 2
