"""From the branches' gains to the network's band-passes."""

import numpy as np
import torch
from scipy import fft, ndimage

from .._settings import Settings
from .._warnings import warn
from ..io import Recording
from ..nn import (
    OVERSAMPLING,
    CompactCNN,
    SincFilter,
    branch_kinds,
    design_fir,
    equivalent_band,
    fine_gains,
    front_end,
)
from ..patterns import across_lines, input_spectra
from ..sources import BranchSet, Searches
from ..sources.rhythms import LEVEL_BINS

# A band-pass needs this many times the inverse of its bandwidth, in seconds.
TIME_BANDWIDTH = 1.0
# On continuous data its delay is at most this many times that inverse.
DELAY_BANDWIDTH = 2.5
# Windows of 1 s from which a branch's input spectrum is estimated, for the design.
N_SPECTRA = 200
# Descent may shape a filter wherever its gain starts above this share of its peak.
SKIRT = 0.05


def bandwidth(gain: np.ndarray, step: float) -> float:
    """Return the equivalent width ``(Σ g²)² / Σ g⁴`` in Hz, for bins ``step`` apart."""
    return float(step * np.sum(gain**2) ** 2 / np.sum(gain**4))


def _input_power(
    module: CompactCNN, recording: Recording, grid: np.ndarray
) -> np.ndarray:
    weights = module.spatial.weight.detach().numpy()
    freqs, psds = input_spectra(recording.segments, weights, recording.sfreq, N_SPECTRA)
    notches = np.multiply(module.config["notches"], recording.sfreq)
    psds = across_lines(psds, freqs, notches, module.config["n_taps"] / recording.sfreq)
    return np.array([np.interp(grid, freqs, psd) for psd in psds])


def needed_length(rhythms: BranchSet) -> float:
    """Return the seconds of filter that the rhythms need, averaged by strength.

    All share one length, and each second of it is lost to the wide ones' envelopes.
    """
    widths = np.array([bandwidth(gain, rhythms.freqs[0]) for gain in rhythms.gains])
    weights = rhythms.strengths**2 + 1e-30
    return float(np.average(TIME_BANDWIDTH / widths, weights=weights))


def _flattened(background: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Return the spectrum that a branch's band-pass flattens.

    A band that was not shaped to its source spares narrow peaks, which may be that
    source.
    """
    if not np.allclose(gain, gain > 0):
        return background
    return ndimage.median_filter(background, LEVEL_BINS, mode="mirror")


def start_band_passes(
    module: CompactCNN, rhythms: BranchSet, recording: Recording
) -> None:
    """Give the first branches the bands of ``rhythms``, or their given kernels."""
    sfreq, n_taps, n = recording.sfreq, module.config["n_taps"], len(rhythms.kinds)
    if len(rhythms.kernels):
        module.temporal.weight.data[:n] = torch.from_numpy(rhythms.kernels)
        return
    grid, freqs = fft.rfftfreq(OVERSAMPLING * n_taps, 1 / sfreq), rhythms.freqs
    knots, flat = np.r_[0, freqs, freqs[-1] + freqs[0]], rhythms.background
    gains = [np.interp(grid, knots, np.r_[0, gain, 0]) for gain in rhythms.gains]
    levels = [np.interp(grid, freqs, _flattened(flat, gain)) for gain in rhythms.gains]
    psds = _input_power(module, recording, grid)[:n]
    if isinstance(module.temporal, SincFilter):
        # Each starts in the band that a free filter's output would fill.
        outputs = np.square(gains) / levels * psds
        bands = np.array([equivalent_band(output, grid) for output in outputs])
        weight = SincFilter.encode(torch.from_numpy(bands / sfreq))
    else:
        taps, notches = [], module.config["notches"]
        for gain, level, psd in zip(gains, levels, psds, strict=True):
            delay = (n_taps - 1) / 2
            if not recording.design.is_trials:
                delay = min(delay, DELAY_BANDWIDTH * sfreq / bandwidth(gain, grid[1]))
            wanted = gain / np.sqrt(level)
            taps.append(design_fir(wanted, psd, n_taps, delay, notches)[0])
        weight = torch.from_numpy(np.array([t / np.linalg.norm(t) for t in taps]))
    module.temporal.weight.data[:n] = weight


def descent_bases(
    module: CompactCNN, recording: Recording, searches: Searches
) -> dict[str, list]:
    """Return coordinates in which a unit step changes a branch by its own size."""
    (weights, kernels), spatial = front_end(module), []
    for kind, w, kernel in zip(branch_kinds(module), weights, kernels, strict=True):
        basis = searches[kind].whitener(kernel)
        spatial.append(basis * np.linalg.norm(np.linalg.lstsq(basis, w)[0]))
    if "rhythm" not in searches or isinstance(module.temporal, SincFilter):
        return {"spatial": spatial}
    grid, gains = fine_gains(kernels, recording.sfreq)
    psds, notches = _input_power(module, recording, grid), module.config["notches"]
    temporal = [
        design_fir(gain * (gain > SKIRT * gain.max()), psd, len(kernel), 0, notches)[1]
        * np.linalg.norm(kernel)
        for kernel, gain, psd in zip(kernels, gains, psds, strict=True)
    ]
    return {"spatial": spatial, "temporal": temporal}


def warn_of_empty_bands(
    branches: BranchSet, settings: Settings, module: CompactCNN, sfreq: float
) -> None:
    """Say if a rhythm is centred outside all of ``bands``, beyond its filter's blur."""
    if (given := settings.bands) is None or settings.temporal == "wavelet":
        return
    passed = branches.bands[~branches.is_potential]
    blur = sfreq / module.config["n_taps"]
    centres = passed.mean(1, keepdims=True)
    inside = (centres > given[:, 0] - blur) & (centres < given[:, 1] + blur)
    if len(astray := passed[~inside.any(1)]):
        warn(
            f"A band of bands={given.tolist()} is empty, or nearly so: its branch "
            f"passes what leaks in from {astray[0, 0]:.3g}-{astray[0, 1]:.3g} Hz. "
            "Check how the data were filtered, and choose bands that they hold."
        )
