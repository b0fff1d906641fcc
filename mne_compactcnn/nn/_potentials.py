"""What sets a potential branch apart: a fixed low-pass, and signed windows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._linalg import trend_basis


def n_low_pass(span: float) -> int:
    """Return the taps of a Hann window whose zeros lie ``span`` samples apart."""
    return max(math.ceil(span - 1e-6) - 1, 1)


def hann_low_pass(span: float) -> np.ndarray:
    """Return a low-pass with a gain of 1 at 0 Hz, and none at ``k / span``, k ≥ 2.

    It is symmetric, so it delays all frequencies alike and keeps a waveform's shape.
    """
    n_taps = n_low_pass(span)
    taps = np.cos(np.pi * (np.arange(n_taps) - (n_taps - 1) / 2) / span) ** 2
    return taps / taps.sum()


def as_mask(indices: Sequence[int], n_branches: int) -> Tensor:
    """Mark some branches, ``(n_branches, 1)``."""
    return torch.tensor([[i in indices] for i in range(n_branches)])


def damping(windows: Any, knee: Any) -> Any:
    """Return ``1 / √(1 + (RMS / knee)²)`` for arrays or tensors with the lags last.

    A loud window so counts for less, as it should under noise of varying level, and its
    shape stays.
    """
    return (1 + (windows * windows).mean(-1) / knee**2) ** -0.5


def damp(windows: Any, trend: Any, knee: Any) -> Any:
    """Take the ``trend`` out of ``(..., n_branches, n_lags)``, and damp the rest."""
    windows = windows - windows @ trend @ trend.T
    return windows * damping(windows, knee)[..., None]


class WindowDamper(nn.Module):
    """Prepares windows for the readout, in a network that has potential branches.

    ``scale`` is a potential's usual RMS in a window, and ``knee`` is in that unit. The
    ``n_idle`` oldest lags of a rhythm, which its longer filters cannot reach, are zero.
    """

    is_potential: Tensor
    live: Tensor
    trend: Tensor
    scale: Tensor
    knee: Tensor

    def __init__(
        self, is_potential: Tensor, n_lags: int, n_idle: int, n_trends: int
    ) -> None:
        super().__init__()
        trend = trend_basis(n_lags)[:, :n_trends]
        self.register_buffer("is_potential", is_potential, False)
        self.register_buffer("live", torch.arange(n_lags) >= n_idle, False)
        self.register_buffer("trend", torch.tensor(trend, dtype=torch.float32), False)
        self.register_buffer("scale", torch.ones(is_potential.shape))
        self.register_buffer("knee", torch.ones(is_potential.shape))

    def calibrate(self, windows: Tensor) -> None:
        """Take the scale from training windows, ``(n, n_branches, n_lags)``."""
        rms = damp(windows, self.trend, torch.inf).square().mean(-1).sqrt()
        usual = rms.median(0).values + 1e-3 * rms.mean(0)
        self.scale = torch.where(usual > 0, usual, 1)[:, None]

    def forward(self, windows: Tensor) -> Tensor:
        """Map ``(..., n_branches, n_lags)`` to the same shape."""
        damped = damp(windows / self.scale, self.trend, self.knee[:, 0])
        return torch.where(self.is_potential, damped, windows * self.live)
