"""What each trained branch contributes, when it follows the target, and its test."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from .._linalg import centre
from ..inference import is_testable
from ..io import Recording
from ..nn import CompactCNN, LinearHead, branch_kinds, filter_delays
from ..sources import BranchSet, Searches, concatenate, resampled
from ..training import N_STEPS, N_WINDOWS, measure_envelopes


@torch.no_grad()
def assess(module: CompactCNN, recording: Recording, searches: Searches) -> BranchSet:
    """Measure the branches through the network, and let each kind test its own."""
    envelopes, rows = measure_envelopes(module, recording, most=N_STEPS)
    design, config, sfreq = recording.design.take(rows), module.config, recording.sfreq
    features = [module.features(envelope) for envelope in envelopes]
    valid = np.hstack([np.arange(f.shape[1]) >= config["n_idle"] for f in features])
    if design.is_trials:
        times = recording.tmin + np.arange(recording.lengths[0]) / sfreq
    else:
        ages = config["stride"] * np.arange(config["n_lags"])[::-1]
        times = (recording.n_ahead - ages) / sfreq
    curves = envelope_courses(module, features, design.groups.centred(design.y))
    steps = config["stride"] * np.arange(curves.shape[2])[::-1]
    knots = times[-1] - (filter_delays(module)[:, None] + steps) / sfreq
    tested = next(iter(searches.values())).design
    branches = BranchSet(
        kinds=branch_kinds(module),
        filters=module.spatial.weight.numpy(force=True)[:, None],
        kernels=module.temporal.kernel().numpy(),
        importances=branch_importances(module, features, design.y, design.classifies),
        mean_features=torch.cat(features, 1)[:, valid].double().mean(1).numpy(),
        courses=np.array([*map(partial(resampled, times=times), curves, knots)]),
        seen=knots[:, [0, -1]],
        times=times,
        testable=np.array([is_testable(y, tested.groups) for y in tested.contrasts.T]),
    )
    own = {kind: np.flatnonzero(branches.kinds == kind) for kind in searches}
    parts = [searches[k].assess(branches.take(own[k])) for k in own if len(own[k])]
    branches = concatenate(parts).take(np.concatenate([*own.values()]).argsort())
    # Each kind that was searched has its share of the false alarms.
    pvalues = np.minimum(branches.pvalues * len(searches), 1)
    return replace(branches, pvalues=pvalues, filters=np.empty(0), kernels=np.empty(0))


@torch.no_grad()
def branch_importances(
    module: CompactCNN, features: list[torch.Tensor], y: np.ndarray, classifies: bool
) -> np.ndarray:
    """Share out how far the output moves when one branch is held at its mean.

    ``features`` holds each tile's ``(n_branches, n_values)``, and ``y`` their targets.
    """
    windows = _rows(module, features, y, N_WINDOWS)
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
