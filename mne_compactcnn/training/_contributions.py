"""What each branch of a trained network contributes, and when it follows the target."""

import numpy as np
import torch

from ..nn import CompactCNN
from ..nn._heads import LinearHead
from ..search._targets import centre

# Rows on which the importances are measured, at most.
N_ROWS = 2000


@torch.no_grad()
def importances(
    module: CompactCNN, features: list[torch.Tensor], y: np.ndarray, classifies: bool
) -> np.ndarray:
    """Share out how far the output moves when one branch is held at its mean.

    ``features`` holds each tile's ``(n_branches, n_values)``, and ``y`` their targets.
    """
    windows = _rows(module, features, y, N_ROWS)
    if isinstance(module.head, LinearHead):
        changes = torch.einsum("nbl,obl->bno", windows.mean(1), module.head.weight)
    else:
        whole, masks = module.read_out(windows), 1 - torch.eye(windows.shape[2])
        changes = torch.stack(
            [whole - module.read_out(windows * mask[:, None]) for mask in masks.float()]
        )
    change = changes.double().numpy()
    if classifies:  # a shift of all logits changes no probability
        change -= change.mean(2, keepdims=True)
    sizes = np.sqrt(change.var(1).sum(1)) + 1e-30
    return sizes / sizes.sum()


def _rows(
    module: CompactCNN, features: list[torch.Tensor], y: np.ndarray, most: int
) -> torch.Tensor:
    """Return ``(n, n_steps, n_branches, n_lags)`` for trials or known steps."""
    if module.config["pool"]:
        return module.windows(torch.stack(features[:: -(-len(features) // most)]))
    known = np.flatnonzero(~np.isnan(y).all(1))
    chosen = np.zeros(len(y), bool)
    chosen[known[:: -(-len(known) // most)]] = True
    parts, first = [], 0
    for values in features:
        windows = module.windows(values[None])[0]
        parts.append(windows[chosen[first : first + len(windows)]])
        first += len(windows)
    return torch.cat(parts)[:, None]


def envelope_courses(
    module: CompactCNN, features: list[torch.Tensor], y: np.ndarray
) -> np.ndarray:
    """Regress the features at each time of a trial, or each lag, on each target.

    Returns the slopes ``(n_branches, n_outputs, n_values)``, oldest value first. Unlike
    the readout's weights they are a pattern (Haufe et al. 2014, NeuroImage 87, 96-110).
    """
    y = centre(y)
    centred = torch.from_numpy(y / (np.sum(y**2, 0) + 1e-30)).float()
    if module.config["pool"]:
        courses = torch.einsum("no,nbv->bov", centred, torch.stack(features))
    else:
        tiles = [values.unfold(1, module.config["n_lags"], 1) for values in features]
        targets = centred.split([tile.shape[1] for tile in tiles])
        pairs = zip(targets, tiles, strict=True)
        courses = torch.stack([own.T @ tile for own, tile in pairs]).sum(0)
    return courses[..., module.config["n_idle"] :].double().numpy()


@torch.no_grad()
def filter_delays(module: CompactCNN) -> np.ndarray:
    """Return the samples by which each branch's features lag its source.

    A band-pass delays an envelope by the centre of its energy, and a low-pass by that
    of its taps.
    """
    energy, smoothing = module.temporal.kernel() ** 2, module.envelope.kernel()
    band, smooth = (
        kernel @ torch.arange(kernel.shape[1]).to(kernel) / (kernel.sum(1) + 1e-30)
        for kernel in (energy, smoothing)
    )
    return (band + smooth * ~module.features.is_potential[:, 0]).double().numpy()
