"""From the branches' gains to the network's band-passes."""

import numpy as np
import torch
from scipy import fft, ndimage

from ..data._recording import Recording
from ..nn import CompactCNN
from ..nn._filters import SincFilter
from ..patterns._spectral import across_lines, input_spectra
from ..search._branches import Branch
from ..search._potentials import Potentials
from ..search._spectra import LEVEL_BINS, Spectra
from ..search._spoc import whitener
from ._design import OVERSAMPLING, design_fir, equivalent_band, fine_gains, pass_band
from ._starts import band_whitener

# A band-pass needs this many times the inverse of its bandwidth, in seconds.
TIME_BANDWIDTH = 1.0
# On continuous data its delay is at most this many times that inverse.
DELAY_BANDWIDTH = 2.5
# Windows of 1 s from which a branch's input spectrum is estimated, for the design.
N_WINDOWS = 200
# Descent may shape a filter wherever its gain starts above this share of its peak.
SKIRT = 0.05


def bandwidth(gain: np.ndarray, step: float) -> float:
    """Return the equivalent width ``(Σ g²)² / Σ g⁴`` in Hz, for bins ``step`` apart."""
    return float(step * np.sum(gain**2) ** 2 / np.sum(gain**4))


def needed_length(spectra: Spectra, branches: list[Branch]) -> float:
    """Return the seconds of filter that the branches need, averaged by strength.

    All share one length, and each second of it is lost to the wide ones' envelopes.
    """
    widths = np.array([bandwidth(b.gain, spectra.freqs[0]) for b in branches])
    weights = np.array([branch.strength for branch in branches]) ** 2 + 1e-30
    return float(np.average(TIME_BANDWIDTH / widths, weights=weights))


def _input_power(
    module: CompactCNN, recording: Recording, grid: np.ndarray
) -> np.ndarray:
    weights = module.spatial.weight.detach().numpy()
    freqs, psds = input_spectra(recording.segments, weights, recording.sfreq, N_WINDOWS)
    notches = np.multiply(module.config["notches"], recording.sfreq)
    psds = across_lines(psds, freqs, notches, module.config["n_taps"] / recording.sfreq)
    return np.array([np.interp(grid, freqs, psd) for psd in psds])


def _level(spectra: Spectra, branch: Branch) -> np.ndarray:
    """Return the spectrum that a branch's band-pass flattens.

    A band that was not shaped to its source spares narrow peaks, which may be that
    source.
    """
    if not np.allclose(branch.gain, branch.gain > 0):
        return spectra.level
    return ndimage.median_filter(spectra.level, LEVEL_BINS, mode="mirror")


def start_band_passes(
    module: CompactCNN,
    recording: Recording,
    spectra: Spectra,
    branches: list[Branch],
    kernels: np.ndarray | None,
) -> None:
    """Give the first branches their bands, or the kernels of their pairs."""
    sfreq, n_taps = recording.sfreq, module.config["n_taps"]
    grid, step = fft.rfftfreq(OVERSAMPLING * n_taps, 1 / sfreq), spectra.freqs[0]
    knots = np.r_[0, spectra.freqs, spectra.freqs[-1] + step]
    gains = [np.interp(grid, knots, np.r_[0, b.gain, 0]) for b in branches]
    levels = [np.interp(grid, spectra.freqs, _level(spectra, b)) for b in branches]
    if kernels is not None:
        module.temporal.weight.data[: len(branches)] = torch.from_numpy(kernels)
        return
    psds = _input_power(module, recording, grid)[: len(branches)]
    if isinstance(module.temporal, SincFilter):
        # Each starts in the band that a free filter's output would fill.
        outputs = np.square(gains) / levels * psds
        bands = np.array([equivalent_band(output, grid) for output in outputs])
        weight = SincFilter.encode(torch.from_numpy(bands / sfreq))
    else:
        taps, notches = [], module.config["notches"]
        for gain, level, psd in zip(gains, levels, psds, strict=True):
            delay = (n_taps - 1) / 2
            if not recording.is_trials:
                delay = min(delay, DELAY_BANDWIDTH * sfreq / bandwidth(gain, grid[1]))
            wanted = gain / np.sqrt(level)
            taps.append(design_fir(wanted, psd, n_taps, delay, notches)[0])
        weight = torch.from_numpy(np.array([t / np.linalg.norm(t) for t in taps]))
    module.temporal.weight.data[: len(branches)] = weight


def descent_bases(
    module: CompactCNN,
    recording: Recording,
    spectra: Spectra | None,
    potentials: Potentials | None,
) -> dict[str, list]:
    """Return coordinates in which a unit step changes a branch by its own size."""
    kernels = module.temporal.kernel().detach().numpy().astype(float)
    grid, gains = fine_gains(kernels, recording.sfreq)
    spatial = []
    for i, weight in enumerate(module.spatial.weight.detach().numpy()):
        if potentials is not None and i in module.config["potentials"]:
            basis = whitener(potentials.bumps.noise)
        else:
            assert spectra is not None
            gain = pass_band(np.interp(spectra.freqs, grid, gains[i]))
            basis = band_whitener(spectra, gain)
        spatial.append(basis * np.linalg.norm(np.linalg.lstsq(basis, weight)[0]))
    if spectra is None or isinstance(module.temporal, SincFilter):
        return {"spatial": spatial}
    psds, notches = _input_power(module, recording, grid), module.config["notches"]
    temporal = [
        design_fir(gain * (gain > SKIRT * gain.max()), psd, len(kernel), 0, notches)[1]
        * np.linalg.norm(kernel)
        for kernel, gain, psd in zip(kernels, gains, psds, strict=True)
    ]
    return {"spatial": spatial, "temporal": temporal}
