"""Each aligned group's band power re-centred, and patterns of unlike groups joined."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
import torch

from ..io import overlapping, subset
from ..nn import CompactCNN
from ..preprocessing import (
    PreprocessedSignal,
    grand_average,
    has_dropouts,
    index_of_bads,
    measured_part,
)

# A branch's gain is sought within this factor, by halving the range this many times.
MAX_GAIN, N_HALVINGS = 100.0, 24


@torch.no_grad()
def with_mean_features(
    module: CompactCNN, segments: Iterable[np.ndarray], levels: np.ndarray
) -> CompactCNN:
    """Copy a module, with gains that bring its rhythms' mean features to ``levels``.

    One transport serves all frequencies, but people differ most in their rhythms' size.
    """
    module = deepcopy(module)
    module.spatial.weight.mul_(matching_gains(module, segments, levels))
    return module


@torch.no_grad()
def matching_gains(
    module: CompactCNN, segments: Iterable[np.ndarray], levels: np.ndarray
) -> torch.Tensor:
    """Return the gains of ``with_mean_features``, ``(n_branches, 1)``."""
    envelopes, wanted = _envelopes(module, segments), torch.from_numpy(levels)
    gain, step = torch.ones(len(levels), 1, device="cpu"), MAX_GAIN
    for _ in range(N_HALVINGS):
        step = step**0.5
        high = module.features(envelopes * gain).double().mean(1) > wanted
        gain *= torch.where(high[:, None], 1 / step, step)
    return torch.where(module.features.is_potential, 1, gain)


@torch.no_grad()
def levels_without_dropouts(
    module: CompactCNN, source: PreprocessedSignal, levels: np.ndarray
) -> np.ndarray:
    """Return the training data's mean features as new groups measure theirs.

    They differ from the ``levels`` of all of it where training has kept a dropout.
    """
    if source.aligners is None or not has_dropouts(source):
        return levels
    segments = (
        segment
        for group, view in source.signal.by_group().items()
        for segment in measured_part(view, source.names, source.aligners[group])
    )
    return module.features(_envelopes(module, segments)).double().mean(1).numpy()


def _envelopes(module: CompactCNN, segments: Iterable[np.ndarray]) -> torch.Tensor:
    config, parts = module.config, []
    n_filling = config["n_taps"] + config["n_smooth"] - 2
    for segment in segments:
        for piece in overlapping([segment], n_filling):
            sources = module.spatial(torch.from_numpy(piece).float()[None])
            parts.append(module.envelopes(sources)[0, :, config["n_idle"] :].numpy())
    if not parts:
        raise ValueError(
            "The data are too short to align: no epoch or good stretch is longer than "
            f"the filters' {n_filling} samples. Pass longer ones."
        )
    return torch.from_numpy(np.hstack(parts))


def in_each_group(
    compute: Callable[[Sequence[np.ndarray]], np.ndarray],
    segments: Sequence[np.ndarray],
    groups: np.ndarray,
    source: PreprocessedSignal,
) -> np.ndarray:
    """Compute patterns on each group's segments; average them at the sensors."""
    assert source.aligners is not None
    fields = []
    for group in np.unique(groups).tolist():
        own = subset(segments, np.flatnonzero(groups == group))
        fields.append(source.aligners[group].to_sensors(compute(own)))
    return grand_average(fields)


def where_recorded(
    compute: Callable[[Sequence[np.ndarray]], np.ndarray],
    source: PreprocessedSignal,
    pooled: np.ndarray,
) -> np.ndarray:
    """Compute patterns at each channel from the runs in which it is not replaced.

    A channel that is replaced in all keeps its ``pooled`` value.
    """
    marks, index = index_of_bads(source.signal)
    names, scaler, fields, weights = source.names, source.scaler, [], []
    for i, view in replace(source.signal, groups=index).by_group().items():
        own = PreprocessedSignal(view, names, scaler)
        segments = own.hold_trials(view.origins()) if view.is_trials else own.segments()
        field = scaler.to_sensors(compute(segments))
        fields.append(field * ~np.isin(names, list(marks[i])))
        weights.append(view.usable().sum())
    found = grand_average(fields, np.array(weights))
    return np.where(found == 0, pooled, found)
