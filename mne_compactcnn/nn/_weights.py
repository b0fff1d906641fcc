"""A network's weights as arrays."""

import numpy as np
import torch

from ._filters import SincFilter
from ._fir_design import fine_gains, half_gain_band
from ._network import CompactCNN


def front_end(module: CompactCNN) -> tuple[np.ndarray, np.ndarray]:
    """Return the spatial weights, for standardised data, and the temporal kernels."""
    with torch.no_grad():
        weights, kernels = module.spatial.weight, module.temporal.kernel()
        return weights.double().numpy(), kernels.double().numpy()


def filter_bands(module: CompactCNN, sfreq: float) -> np.ndarray:
    """Return a sinc's cut-offs, or the range in which an FIR has half its peak gain."""
    if isinstance(module.temporal, SincFilter):
        return module.temporal.bands().detach().double().numpy() * sfreq
    grid, gains = fine_gains(front_end(module)[1], sfreq)
    return np.array([half_gain_band(gain, grid) for gain in gains])


@torch.no_grad()
def filter_delays(module: CompactCNN) -> np.ndarray:
    """Return the samples by which each branch's features lag its source.

    A band-pass delays an envelope by the centre of its energy, and a low-pass by that
    of its taps.
    """
    energy, smoothing = module.temporal.kernel() ** 2, module.envelope.kernel()
    band, smooth = (
        kernel
        @ torch.arange(kernel.shape[1], device="cpu").to(kernel)
        / (kernel.sum(1) + 1e-30)
        for kernel in (energy, smoothing)
    )
    return (band + smooth * ~module.features.is_potential[:, 0]).double().numpy()


def branch_kinds(module: CompactCNN) -> np.ndarray:
    """Return "rhythm" or "potential" for each branch."""
    return np.where(module.features.is_potential[:, 0], "potential", "rhythm")
