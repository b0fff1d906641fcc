"""FIR design by weighted least squares, wavelet packets, and the edges of a band."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg

from .._checks import import_extra
from ._filters import blind_to

# A filter passes the frequencies at which its gain is this share of its peak, or more.
PASS_BAND = 0.3
# An error of gain counts in proportion to the input's power over the band's median.
# Within the band a peak of this height is the source's own, and costs nothing extra.
OWN_PEAK = 5
# No error counts more than this, which keeps the design well conditioned.
MAX_PENALTY = 1e4
# An error where the gain should be zero lets in other sources, and counts this much.
STOP_PENALTY = 2
# A band holds all of a signal's power but this share at each end.
TAIL = 0.05
# Grid points for each frequency that a kernel resolves.
OVERSAMPLING = 16


def pass_band(gain: np.ndarray) -> np.ndarray:
    """Scale a gain to a peak of 1, and set it to 0 outside its pass band."""
    gain = gain / (gain.max() + 1e-300) if gain.any() else np.ones(len(gain))
    return np.where(gain > PASS_BAND, gain, 0)


def _penalty(gain: np.ndarray, psd: np.ndarray) -> np.ndarray:
    """Return how much an error of gain matters at each frequency.

    The spectral pattern is the input's power times the gain, not its square. So
    where 1/f power, drift or mains dwarf the band, the gain must be tiny.
    """
    inside = pass_band(gain) > 0
    ratio = psd / (np.median(psd[inside]) + 1e-300)
    penalty = np.clip(np.where(inside, ratio / OWN_PEAK, ratio), 1, MAX_PENALTY)
    return penalty * np.where(gain > 0, 1, STOP_PENALTY)


def design_fir(
    gain: np.ndarray,
    psd: np.ndarray,
    n_taps: int,
    delay: float,
    notches: Sequence[float] = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Fit an FIR to a gain by weighted least squares, blind to offset and drift.

    ``gain`` and the input's ``psd`` share an even grid from 0 to Nyquist, and
    ``delay`` is in samples. It has no gain at the ``notches``, in cycles a sample.
    Returns the taps, and a basis ``(n_taps, n)`` in which equal steps do equal harm.
    """
    weight = _penalty(gain, psd) ** 2
    free = linalg.null_space(blind_to(notches, n_taps).T)
    normal = linalg.toeplitz(fft.irfft(weight)[:n_taps])
    root = np.linalg.cholesky(free.T @ normal @ free)
    basis = linalg.solve_triangular(root, free.T, lower=True).T
    wanted = gain * np.exp(-1j * np.linspace(0, np.pi, len(gain)) * delay)
    return basis @ (basis.T @ fft.irfft(weight * wanted)[:n_taps]), basis


def fine_gains(kernels: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid much finer than the kernels resolve, and their gains on it."""
    n_fft = OVERSAMPLING * kernels.shape[1]
    return fft.rfftfreq(n_fft, 1 / sfreq), np.abs(fft.rfft(kernels, n_fft))


def gains_at(kernels: np.ndarray, freqs: np.ndarray, sfreq: float) -> np.ndarray:
    """Interpolate the kernels' fine gains at ``freqs``, ``(n_kernels, n_freqs)``."""
    grid, gains = fine_gains(kernels, sfreq)
    return np.array([np.interp(freqs, grid, gain) for gain in gains])


def half_gain_band(gain: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return the lowest and highest frequency with at least half the peak gain."""
    return freqs[np.flatnonzero(gain >= gain.max() / 2)[[0, -1]]]


def occupied_band(power: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Span the central 90% of the power, and all that has half the peak amplitude."""
    share = np.cumsum(np.r_[0, power + 1e-300])
    borders = np.r_[freqs, freqs[-1] + freqs[1]] - freqs[1] / 2
    low, high = np.interp([TAIL, 1 - TAIL], share / share[-1], borders)
    fine = np.linspace(0, freqs[-1], OVERSAMPLING * (len(freqs) - 1) + 1)
    first, last = half_gain_band(np.interp(fine, freqs, np.sqrt(power)), fine)
    return np.clip([min(low, first), max(high, last)], 0, freqs[-1])


def equivalent_band(power: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return the flat band with this spectrum's mean and spread, ``mean ± √3 std``."""
    mean = np.average(freqs, weights=power + 1e-300)
    reach = np.sqrt(3 * np.average((freqs - mean) ** 2, weights=power + 1e-300))
    return np.clip([mean - reach, mean + reach], freqs[1], freqs[-1])


def wavelet_packet() -> np.ndarray:
    """Return the eight filters of a three-level undecimated bior6.8 packet.

    Their shape is ``(8, 120)``, and filter ``k`` passes the ``k``-th eighth of the
    spectrum.
    """
    pair = import_extra("pywt", "wavelet").Wavelet("bior6.8").filter_bank[:2]
    filters = [np.ones(1)]
    for level in range(3):
        spread = np.zeros((2, (len(pair[0]) - 1) * 2**level + 1))
        spread[:, :: 2**level] = pair
        # Below an odd node the spectrum is mirrored, so its children swap places.
        filters = [
            np.convolve(parent, child)
            for k, parent in enumerate(filters)
            for child in (spread[::-1] if k % 2 else spread)
        ]
    return np.array(filters)
