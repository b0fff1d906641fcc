"""What an aligned model does for each group, beyond the transport of its channels."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy

import numpy as np
import torch

from ..data._alignment import Aligner, grand_average
from ..data._conditioner import Conditioner
from ..data._recording import overlapping
from ..data._store import subset
from ..nn import CompactCNN

# A branch's gain is sought within this factor, by halving the range this many times.
MAX_GAIN, N_HALVINGS = 100.0, 24


@torch.no_grad()
def levelled(
    module: CompactCNN, segments: Iterable[np.ndarray], levels: np.ndarray
) -> CompactCNN:
    """Copy a module, with gains that bring its rhythms' mean features to ``levels``.

    One transport serves all frequencies, but people differ most in their rhythms' size.
    """
    module = deepcopy(module)
    module.spatial.weight.mul_(levelling_gains(module, segments, levels))
    return module


@torch.no_grad()
def levelling_gains(
    module: CompactCNN, segments: Iterable[np.ndarray], levels: np.ndarray
) -> torch.Tensor:
    """Return the gains of ``levelled``, ``(n_branches, 1)``."""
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
    envelopes, wanted = torch.from_numpy(np.hstack(parts)), torch.from_numpy(levels)
    gain, step = torch.ones(len(levels), 1), MAX_GAIN
    for _ in range(N_HALVINGS):
        step = step**0.5
        high = module.features(envelopes * gain).double().mean(1) > wanted
        gain *= torch.where(high[:, None], 1 / step, step)
    return torch.where(module.features.is_potential, 1, gain)


def in_each_group(
    compute: Callable[[Sequence[np.ndarray]], np.ndarray],
    segments: Sequence[np.ndarray],
    groups: np.ndarray,
    conditioners: Mapping[int, Conditioner],
) -> np.ndarray:
    """Compute patterns on each group's segments; average them at the sensors."""
    fields = []
    for group in np.unique(groups).tolist():
        aligner = conditioners[group]
        assert isinstance(aligner, Aligner)
        own = subset(segments, np.flatnonzero(groups == group))
        fields.append(compute(own) @ aligner.to_sensors().T)
    return grand_average(fields)
