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
from ._ridge import FeatureBlock, fit_block


@dataclass
class Readout:
    """The weights of a linear head, and the amount of data behind them."""

    weight: np.ndarray  # (n_outputs, n_branches, n_lags)
    bias: np.ndarray  # (n_outputs,)
    options: list[int]  # the one that was taken of each block
    n_effective: float  # how many independent rows the data are worth


def stack(
    held_out: np.ndarray, y: np.ndarray, surviving: np.ndarray, by_output: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares ``(n_parts, n_outputs)``, none negative, and their prediction.

    They are fitted to the parts' ``held_out`` predictions ``(n_parts, n, n_outputs)``
    (stacking; Breiman 1996). Only a ``surviving`` share of each one's regression on
    ``y`` would hold on new data. The rest would be noise there, and so is a penalty.
    """
    fitted = y @ (np.linalg.pinv(y, rtol=1e-6) @ held_out)
    kept = surviving[:, None, None]
    x, noise = held_out - (1 - kept) * fitted, np.sum((1 - kept**2) * fitted**2, 1)
    shares = np.empty(noise.shape)
    for own in np.arange(y.shape[1]).reshape((-1, 1) if by_output else (1, -1)):
        rows = x[..., own].reshape(len(x), -1).T
        rows = np.vstack([rows, np.diag(np.sqrt(noise[:, own].sum(1)))])
        found = optimize.nnls(rows, np.pad(y[:, own].ravel(), (0, len(x))))[0]
        # Where no part predicts anything, their own shrinkage is left to say so.
        shares[:, own] = found[:, None] if found.any() else kept[:, 0]
    return shares, np.sum(shares[:, None] * x, 0)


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
    # Even noise keeps about half of its fit, since each fold's filters have seen the
    # other folds. So the share is applied twice to what is scaled or stacked by it.
    surviving = np.array([block.surviving_share for block in blocks])
    if len(fits) == 1:
        shares, predicted = np.ones((1, y.shape[1])), fits[0].held_out
        shrinkage = surviving[0]
    else:
        held_out, shrinkage = np.array([fit.held_out for fit in fits]), 1.0
        shares, predicted = stack(held_out, y, surviving**2, not design.classifies)
    weight = np.hstack(
        [s[:, None, None] * f.weight for s, f in zip(shares, fits, strict=True)]
    )

    pairs = zip(predicted.T, y.T, strict=True)
    n_effective = np.mean([effective_size(a[:, None], b, groups) for a, b in pairs])
    if design.classifies:
        mixing = to_discriminants(predicted, design.y.argmax(1), float(n_effective))
        scale, mean = platt_scaling(predicted @ mixing, design, shrinkage**2)
        weight = np.tensordot(mixing.T, weight, 1) * scale
    elif groups.between:  # a target of whole groups has few rows, as classes do
        weight = weight * np.where(groups.within, 1, shrinkage).reshape(-1, 1, 1)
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
