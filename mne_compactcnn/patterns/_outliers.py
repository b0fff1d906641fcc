"""Robust weights for blocks of time, from Tukey's fences on a branch's residual.

The branch's band-pass turns the channels into ``y``, and its signal is ``b = wᵀy``.
"""

import numpy as np

# Fences on a block's residual, above the median by so many times the distance to the
# upper quartile. Gaussian noise passes the far one once in 10,000 blocks.
NEAR_FENCE, FAR_FENCE = 2.0, 6.0
# Data are clean unless blocks beyond the far fence move a pattern by this share.
NOTICEABLE = 0.01
# Outlying blocks may be what a branch decodes if they hold this share of its power.
MOSTLY = 0.5
# Fewer blocks than this do not show what is usual, and this many are enough.
MIN_BLOCKS, N_USUAL = 20, 200
# Rounds of reweighting, after which the weights hardly change.
N_ROUNDS = 3
# A residual below this share of the source's power at its peak channel is rounding.
ROUNDING = 1e-8


def block_weights(products: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Weigh one branch's blocks, given their ``Σ y b`` ``(n_blocks, n_channels)``.

    A block's residual is what the pattern ``a`` leaves, ``Σ (y - a b) b / √Σ b²``, in
    each channel's usual size. Beyond the near fence its weight falls with the square
    of the residual's power, so a source's own bursts keep theirs. In clean data all
    weights are 1.
    """
    power, weights = products @ w, np.ones(len(products))
    live = power > 0
    if live.sum() < MIN_BLOCKS:
        return weights
    products, power = products[live], power[live]
    # No block may rule the first pattern, or its artefact would pass for the source.
    found = np.minimum(np.median(power) / power, 1)
    for round_ in range(N_ROUNDS):
        pattern = found @ products / (found @ power)
        residuals = np.square(products - np.outer(power, pattern)) / power[:, None]
        if not round_:
            floor = ROUNDING * np.median(power) * np.max(pattern**2)
            usual = np.median(residuals[:: len(power) // N_USUAL + 1], axis=0) + floor
        sizes = np.sqrt(1 + residuals @ (1 / usual))  # 1 outweighs mere rounding
        found = _fenced(sizes, NEAR_FENCE)
    far = _fenced(sizes, FAR_FENCE)
    plain, spared = products.sum(0) / power.sum(), far @ products / (far @ power)
    if np.linalg.norm(spared - plain) > NOTICEABLE * np.linalg.norm(spared):
        weights[live] = found
    return weights


def _fenced(sizes: np.ndarray, fence: float) -> np.ndarray:
    median, upper = np.quantile(sizes, [0.5, 0.75])
    return np.minimum((median + fence * (upper - median)) / sizes, 1) ** 4


def decodes_outliers(power: np.ndarray, weights: np.ndarray, y: np.ndarray) -> bool:
    """Tell whether outlying blocks follow ``y`` better than the others' power does."""
    usual = (weights == 1) & (power > 0)
    if not (1 - weights) @ power > MOSTLY * power.sum():
        return False
    of_usual = _largest_correlation(np.log(power[usual]), y[usual])
    return _largest_correlation(weights, y) > of_usual


def _largest_correlation(x: np.ndarray, y: np.ndarray) -> float:
    x, y = x - x.mean(), y - y.mean(0)
    norms = np.linalg.norm(x) * np.linalg.norm(y, axis=0) + 1e-300
    return float(np.max(np.abs(x @ y) / norms))
