"""The linear front end: spatial filters and band-passes."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn


def convolve(x: Tensor, kernel: Tensor) -> Tensor:
    """Convolve ``(..., n_branches, n_times)`` branch by branch, without padding.

    By FFT, since depthwise ``conv1d`` is several times slower on a CPU.
    """
    n_times, n_taps = x.shape[-1], kernel.shape[-1]
    n_fft = next_fast_len(n_times, real=True)
    product = torch.fft.rfft(x, n_fft) * torch.fft.rfft(kernel, n_fft)
    return torch.fft.irfft(product, n_fft)[..., n_taps - 1 : n_times]


def without_trend(kernel: Tensor) -> Tensor:
    """Make kernels blind to offsets and linear drift."""
    ramp = torch.linspace(-1, 1, kernel.shape[-1], device="cpu").to(kernel)
    slope = (kernel * ramp).sum(-1, keepdim=True) / ramp.square().sum()
    return kernel - kernel.mean(-1, keepdim=True) - slope * ramp


def blind_to(notches: Sequence[float], n_taps: int) -> np.ndarray:
    """Return an offset, a ramp and tones at ``notches`` cycles a sample, as columns."""
    phase = 2 * np.pi * np.outer(np.arange(n_taps), notches)
    return np.c_[np.vander(np.linspace(-1, 1, n_taps), 2), np.cos(phase), np.sin(phase)]


def windowed_sinc(bands: Tensor, n_taps: int) -> Tensor:
    """Make band-passes from ``(n_branches, 2)`` edges in cycles a sample."""
    time = (torch.arange(n_taps, device="cpu") - (n_taps - 1) / 2).to(bands)
    edges = 2 * bands[..., None]
    low_passes = edges * torch.sinc(edges * time)
    # Hann side lobes fall fast enough to keep 1/f power out of a high band.
    window = torch.cos(math.pi * time / (n_taps + 1)) ** 2
    return (low_passes[:, 1] - low_passes[:, 0]) * window


class SpatialFilter(nn.Module):
    """One weighted sum of the channels for each branch."""

    def __init__(self, weight: Tensor) -> None:
        super().__init__()
        self.weight = nn.Parameter(weight)

    def forward(self, x: Tensor) -> Tensor:
        """Map ``(batch, n_channels, n_times)`` to ``(batch, n_branches, n_times)``."""
        # matmul would copy x into another layout first.
        return torch.bmm(self.weight.expand(len(x), -1, -1), x)


class BandPass(nn.Module):
    """Band-passes with no gain for offsets, for linear drift and at any notches.

    A kernel ``h`` becomes ``h - W B (Bᵀ W B)⁻¹ Bᵀ h``, where ``B`` holds what it must
    not pass. The Hann window ``W`` keeps the change near each notch.
    """

    fixed: Tensor | None
    is_fixed: Tensor
    unwanted: Tensor
    correction: Tensor

    def __init__(self, weight: Tensor, n_taps: int, notches: Sequence[float]) -> None:
        super().__init__()
        self.weight = nn.Parameter(weight)
        self.n_taps, self.notched = n_taps, bool(len(notches))
        self.register_buffer("fixed", None, False)
        if self.notched:
            unwanted = blind_to(notches, n_taps)
            tapered = unwanted.T * np.hanning(n_taps + 2)[1:-1]
            correction = np.linalg.pinv(tapered @ unwanted, rtol=1e-8) @ tapered
            for name, value in dict(unwanted=unwanted, correction=correction).items():
                self.register_buffer(name, torch.tensor(value).to(weight), False)

    def fix(self, mask: Tensor, taps: np.ndarray) -> None:
        """Give the branches in ``mask`` ``(n_branches, 1)`` these taps for good."""
        padded = np.pad(taps, (0, self.n_taps - len(taps)))
        self.fixed = torch.tensor(padded).to(self.weight)
        self.register_buffer("is_fixed", mask, False)

    def taps(self) -> Tensor:
        """Return the impulse responses before anything is taken out."""
        return self.weight

    def kernel(self) -> Tensor:
        """Return the impulse responses, ``(n_branches, n_taps)``."""
        taps = self.taps()
        if self.notched:
            taps = taps - taps @ self.unwanted @ self.correction
        else:
            taps = without_trend(taps)
        return (
            taps if self.fixed is None else torch.where(self.is_fixed, self.fixed, taps)
        )

    def forward(self, x: Tensor) -> Tensor:
        """Filter each branch; the output is ``n_taps - 1`` samples shorter."""
        return convolve(x, self.kernel())


class FIRFilter(BandPass):
    """Band-passes whose every tap is learned."""

    def __init__(self, weight: Tensor, notches: Sequence[float] = ()) -> None:
        super().__init__(weight, weight.shape[1], notches)


class SincFilter(BandPass):
    """Band-passes with two learned cut-offs each."""

    def __init__(
        self, bands: Tensor, n_taps: int, notches: Sequence[float] = ()
    ) -> None:
        super().__init__(self.encode(bands), n_taps, notches)

    @staticmethod
    def encode(bands: Tensor) -> Tensor:
        """Turn edges into free parameters that keep 0 < low < high < Nyquist."""
        shares = torch.stack([bands[:, 0] / bands[:, 1], 2 * bands[:, 1]], dim=1)
        return torch.logit(shares, eps=1e-3)

    def bands(self) -> Tensor:
        """Return the cut-offs in cycles a sample, ``(n_branches, 2)``."""
        ratio, high = torch.sigmoid(self.weight).unbind(1)
        return torch.stack([ratio * high, high], dim=1) / 2

    def taps(self) -> Tensor:
        """Return the windowed sincs."""
        return windowed_sinc(self.bands(), self.n_taps)
