"""The linear readout in closed form, fitted on envelopes from held-out filters.

A spatial filter separates the data it was fitted on better than new data. So each
fold is seen through the filters fitted without it, and the readout learns how much
weight they deserve.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..inference import effective_size
from ..io import Design, Groups
from ._probabilities import platt_scaling, to_discriminants
from ._ridge import BlockFit, FeatureBlock, fit_block


@dataclass
class Readout:
    """The weights of a linear head, and the amount of data behind them."""

    weight: np.ndarray  # (n_outputs, n_branches, n_lags)
    bias: np.ndarray  # (n_outputs,)
    options: list[int]  # the one that was taken of each block
    n_effective: float  # how many independent rows the data are worth


def stack(parts: list[BlockFit], y: np.ndarray, by_output: bool) -> np.ndarray:
    """Return the share ``(n_parts, n_outputs)`` of each part: none is negative.

    They are fitted to the held-out predictions (stacking; Breiman 1996).
    """
    x = np.stack([part.held_out for part in parts], axis=-1)
    if len(parts) == 1:
        return np.ones((1, y.shape[1]))
    if by_output:
        pairs = zip(x.swapaxes(0, 1), y.T, strict=True)
        shares = np.transpose([optimize.nnls(own, column)[0] for own, column in pairs])
    else:
        shares = optimize.nnls(x.reshape(-1, len(parts)), y.ravel())[0][:, None]
    # Where no part predicts anything, their own shrinkage is left to say so.
    return np.where(shares.any(0), shares, 1) * np.ones(y.shape[1])


def fit_readout(blocks: list[FeatureBlock], design: Design) -> Readout:
    """Fit the design's outputs from all ``blocks``; for classes they become logits.

    Slopes are those within the groups, for a target that varies there.
    """
    y, groups, known = design.y, design.groups, ~np.isnan(design.y)
    if design.classifies:  # coded like this, least squares gives the directions of LDA
        y = y / np.maximum(y.mean(0), 1 / len(y))
    mean = np.nansum(y, 0) / np.maximum(known.sum(0), 1)
    levels = groups.means(y - mean) * groups.within if groups.has_intercepts else None
    y = np.where(known, groups.centred(y - mean), 0)

    fits, centres = [], []
    for block in blocks:
        own = [windows.mean(0) for windows in block.options]
        for windows, centre in zip(block.options, own, strict=True):
            windows -= centre
            if block.aligned:
                level_groups(windows, groups)
            elif levels is not None:
                _discount_levels(windows, y, levels, groups)
        fits.append(fit_block(block, y, design.folds))
        centres.append(own[fits[-1].index])
    shares = stack(fits, y, not design.classifies)
    factors = np.array([[block.shrinkage] for block in blocks])
    if not design.classifies:  # only a target of whole groups has so few rows
        factors = np.where(groups.within, 1, factors)
    shrinkage = factors[shares.any(1)].max(0)
    shares *= factors / shrinkage
    predicted = np.sum([s * f.held_out for s, f in zip(shares, fits, strict=True)], 0)
    weight = np.hstack(
        [s[:, None, None] * f.weight for s, f in zip(shares, fits, strict=True)]
    )

    pairs = zip(predicted.T, y.T, strict=True)
    n_effective = np.mean([effective_size(a[:, None], b, groups) for a, b in pairs])
    if design.classifies:
        mixing = to_discriminants(predicted, design.y.argmax(1), float(n_effective))
        scale, mean = platt_scaling(predicted @ mixing, design, shrinkage[0])
        weight = np.tensordot(mixing.T, weight, 1) * scale
    else:
        weight = weight * shrinkage[:, None, None]
    bias = mean - np.tensordot(weight, np.vstack(centres), 2)
    return Readout(weight, bias, [fit.index for fit in fits], float(n_effective))


def level_groups(windows: np.ndarray, groups: Groups) -> None:
    """Give all groups the same mean of each branch in ``(n, n_branches, n_lags)``."""
    if groups.index is not None:
        means = windows.mean(2, keepdims=True)
        windows -= groups.means(means - means.mean(0))[groups.index]


def _discount_levels(
    windows: np.ndarray, y: np.ndarray, levels: np.ndarray, groups: Groups
) -> None:
    """Take off each group's windows, in place, what its mean target would explain.

    ``y`` has lost those ``levels``, and the slope is that within groups. What else sets
    a group apart stays, as noise that the readout learns to avoid.
    """
    slopes = np.tensordot(np.linalg.pinv(y, rtol=1e-6).astype(np.float32), windows, 1)
    for group, level in enumerate(levels):
        windows[groups.index == group] -= np.tensordot(level, slopes, 1)
