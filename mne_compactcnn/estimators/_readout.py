"""The readout and the output curves, fitted on what a network makes of the data."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from .._settings import Settings, is_auto
from ..io import Recording, subset
from ..nn import CompactCNN
from ..readout import Curve, FeatureBlock, fit_curves, fit_readout
from ..sources import BranchSet, Searches
from ..training import (
    N_STEPS,
    calibrate_features,
    measure_envelopes,
    normalise_branches,
    tile_outputs,
    tile_windows,
)
from ._adaptation import matching_gains

# A potential's window is damped from its usual RMS on, which suits single trials. For a
# continuous target it may be only from four times that, which keeps the readout linear.
KNEES = (1.0, 4.0)


@torch.no_grad()
def solve_readout(
    module: CompactCNN,
    branches: BranchSet,
    recording: Recording,
    searches: Searches,
    settings: Settings,
) -> tuple[CompactCNN, BranchSet, float | None]:
    """Give a network its best kind of features, and its readout in closed form.

    Returns it and the ``branches`` without those that the readout ignores, and the
    independent rows on which the whole was solved, or None if a part is only a guess.
    """
    scales = normalise_branches(module, recording)[:, None, None]
    branches = replace(branches, filters=branches.filters * scales)
    envelopes, rows = measure_envelopes(module, recording, branches.filters)
    known, config = recording.design.known[rows], module.config
    design = recording.design.take(rows[known])
    knees = KNEES[:1] if design.classifies else KNEES
    usual: dict[str, Any] = dict(envelope=settings.envelopes[0], knee=knees[0])
    variants: dict[str, list[dict[str, Any]]] = dict(
        rhythm=[dict(envelope=envelope) for envelope in settings.envelopes],
        potential=[dict(knee=knee) for knee in knees],
    )

    def windows(own: np.ndarray, variant: dict[str, Any]) -> np.ndarray:
        _set_features(module, envelopes, **usual | variant)
        parts = [tile_windows(module, tile)[:, :, own].mean(1) for tile in envelopes]
        found = torch.cat(parts).numpy()
        return found if known.all() else found[known]

    blocks, n_ahead = {}, -(-recording.n_ahead // config["stride"])
    for kind, search in searches.items():
        if (own := branches.kinds == kind).any():
            has_prior = design.is_trials and branches.take(own).strengths.any()
            blocks[kind] = FeatureBlock(
                options=[windows(own, variant) for variant in variants[kind]],
                lag_priors=search.lag_priors(config, n_ahead),
                prior=branches.slopes[own].T if has_prior else None,
                surviving_share=search.surviving_share,
                aligned=recording.aligned and kind == "rhythm",
            )
    readout = fit_readout(list(blocks.values()), design)
    for kind, option in zip(blocks, readout.options, strict=True):
        usual |= variants[kind][option]
    _set_features(module, envelopes, **usual)
    readout.weight[:, ~branches.is_potential, : config["n_idle"]] = 0
    module.head.weight.copy_(torch.from_numpy(readout.weight))
    module.head.bias.copy_(torch.from_numpy(readout.bias))

    used = np.flatnonzero(readout.weight.any((0, 2)))
    are_wavelets = len(branches.kernels) > 0
    if settings.n_wanted or are_wavelets or not len(used):
        used = np.arange(len(branches.kinds))
    is_solved = settings.init == "auto" and not are_wavelets
    module, branches = module.select(torch.from_numpy(used)), branches.take(used)
    return module, branches, readout.n_effective if is_solved else None


def _set_features(
    module: CompactCNN, envelopes: list[torch.Tensor], envelope: str, knee: float
) -> None:
    module.features.kind = module.config["envelope"] = envelope
    calibrate_features(module, envelopes)
    if module.waveforms is not None:
        module.waveforms.knee.fill_(knee)


def output_curves(
    module: CompactCNN, branches: BranchSet, recording: Recording, settings: Settings
) -> list[Curve | None]:
    """Fit the curves that ``output_curve`` asks for, to outputs as in a prediction."""
    if not settings.output_curve:
        return []
    envelopes, rows = measure_envelopes(module, recording, most=N_STEPS)
    design = recording.design.take(rows)
    if recording.aligned and design.groups.index is not None:
        gains, first = {}, 0
        for i, envelope in enumerate(envelopes):
            if (group := design.groups.index[first]) not in gains:
                members = np.flatnonzero(recording.aligned_groups == group)
                own = subset(recording.segments, members)
                gains[group] = matching_gains(module, own, branches.mean_features)
            envelopes[i] = envelope * gains[group]
            first += len(tile_windows(module, envelope))
    outputs = tile_outputs(module, envelopes).double().numpy()
    return fit_curves(outputs, design, not is_auto(settings.output_curve))
