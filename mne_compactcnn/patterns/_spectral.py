"""Spectral patterns (Petrosyan et al. 2021), over unbroken segments.

Segments are ``(n_channels, n_times)``, spatial weights ``(n_branches, n_channels)``
and band-pass kernels ``(n_branches, n_taps)``.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from .._linalg import trend_basis
from ..io import overlapping, segment_lengths

# A notch spoils the gain this far to each side, in units of one over the filter's
# length; and a line spoils Welch's estimate this many Hz to each side.
NOTCH_REACH, LINE_REACH = 1.5, 2.5
# Leakage shows in a spectral pattern from this share of its peak.
MAX_LEAKAGE = 0.1


def input_spectra(
    segments: Sequence[np.ndarray],
    weights: np.ndarray,
    sfreq: float,
    most: int | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies and Welch's PSD of each spatial filter's output.

    Hann windows of 1 s, or of the longest segment, overlap by half, and at most
    about ``most`` are used. The grid is never coarser than 1 Hz.
    """
    n_fft = 2 * max(round(sfreq / 2), 16)
    lengths = segment_lengths(segments)
    size = min(n_fft, int(lengths.max()))
    hop = max(size // 2, 1)
    total = int(np.sum((lengths[lengths >= size] - size) // hop + 1))
    pieces = overlapping(segments, size - 1, 32 * hop, max(total // (most or total), 1))
    window = signal.get_window("hann", size)
    power, count = np.zeros((len(weights), n_fft // 2 + 1)), 0
    # One product removes each window's mean and slope; scipy's detrend is far slower.
    trend = trend_basis(size)
    for piece in pieces:
        sources = weights.astype(float) @ piece
        frames = sliding_window_view(sources, size, axis=1)[:, ::hop].copy()
        frames -= frames @ trend @ trend.T
        power += np.square(np.abs(fft.rfft(frames * window, n_fft))).sum(1)
        count += frames.shape[1]
    power[:, 1:-1] *= 2
    return fft.rfftfreq(n_fft, 1 / sfreq), power / (count * sfreq * (window @ window))


def frequency_gains(kernels: np.ndarray, freqs: np.ndarray, sfreq: float) -> np.ndarray:
    """Return ``abs(H)`` at ``freqs``, ``(n_branches, n_freqs)``."""
    phases = np.outer(np.arange(kernels.shape[1]), -2 * np.pi * freqs / sfreq)
    return np.abs(kernels @ np.exp(1j * phases))


def across_lines(
    spectra: np.ndarray, freqs: np.ndarray, lines: np.ndarray, filter_length: float
) -> np.ndarray:
    """Bridge rows of power or gain with a straight line around each of the ``lines``.

    Mains hides the source there, and its spectrum is taken to go on smoothly.
    ``lines`` are in Hz, and ``filter_length`` is in seconds.
    """
    reach = max(NOTCH_REACH / filter_length, LINE_REACH)
    clear = np.abs(freqs[:, None] - lines).min(1, initial=np.inf) > reach
    return np.array([np.interp(freqs, freqs[clear], row[clear]) for row in spectra])


def spectral_patterns(
    psd: np.ndarray,
    kernels: np.ndarray,
    freqs: np.ndarray,
    sfreq: float,
    bands: np.ndarray,
    lines: np.ndarray,
) -> np.ndarray:
    """Return ``P_v abs(H)`` with unit area, without mains and stop-band leakage.

    A short filter cannot shut out power that is a thousand times the source's. Where
    that shows, ``P_v`` is capped at its top within the branch's row of ``bands``.
    """
    length, step = kernels.shape[1] / sfreq, freqs[1]
    psd = across_lines(psd, freqs, lines, length)
    gain = frequency_gains(kernels, freqs, sfreq)
    inside = (freqs > bands[:, :1] - step) & (freqs < bands[:, 1:] + step)
    top = np.max(psd * inside, axis=1, keepdims=True)
    whole, capped = psd * gain, np.minimum(psd, top) * gain
    leaks = (whole - capped).max(1) > MAX_LEAKAGE * capped.max(1)
    pattern = np.where(leaks[:, None], capped, whole)
    pattern = across_lines(pattern, freqs, lines, length)
    area = pattern.sum(1, keepdims=True) * step
    return pattern / np.where(area > 0, area, 1)
