"""From a recording to a trained network: start from the data, then descend."""

from copy import deepcopy

import numpy as np
import torch
from scipy import fft

from ..data._recording import Recording
from ..nn import CompactCNN
from ..nn._filters import SincFilter
from ..patterns._compute import input_spectra
from ._calibration import calibrate_features, normalise_branches, solve_readout
from ._crops import Batches, Cropper
from ._descent import descend, mean_loss
from ._design import design_fir, fine_gains, half_power_band, wavelet_packet
from ._frames import Frames, make_frames
from ._net import MaskedLoss, Net
from ._settings import Settings, choose_lengths, is_auto, too_short
from ._sources import Source
from ._starts import band_whitener, choose_sources, pair_with_wavelets


def fit_network(
    recording: Recording,
    settings: Settings,
    lowpass: float,
    class_weight: np.ndarray | None,
    rng: np.random.Generator,
) -> Net:
    """Build and train a network; ``lowpass`` is the recording's, in Hz."""
    lengths = choose_lengths(settings, recording)
    wavelets = wavelet_packet() if settings.temporal == "wavelet" else None
    frames = make_frames(recording, settings.bands)
    sources = choose_sources(frames, settings, recording.is_trials, rng)
    kernels = None
    if wavelets is not None:
        wavelets = wavelets[np.arange(8) * recording.sfreq / 16 < lowpass]
        grid, gains = fine_gains(wavelets, recording.sfreq)
        gains = np.array([np.interp(frames.freqs, grid, gain) for gain in gains])
        sources, indices = pair_with_wavelets(frames, sources, gains, settings)
        kernels = wavelets[indices]
    filters = np.array([source.filters for source in sources])
    priors = [source.prior for source in sources]
    known = [prior for prior in priors if prior is not None]
    prior = None
    if known:
        prior = np.array([0 * known[0] if p is None else p for p in priors]).T

    kinds = [settings.envelope]
    if is_auto(settings.envelope):
        kinds = ["log"] if recording.n_classes else ["log", "abs"]
    module = CompactCNN(
        recording.n_channels,
        recording.n_outputs,
        n_branches=len(sources),
        temporal="sinc" if settings.temporal == "sinc" else "fir",
        envelope=kinds[0],
        head=settings.head,
        hidden_size=settings.hidden_size,
        dropout=settings.dropout,
        pool=recording.is_trials,
        random_state=int(rng.integers(2**31)),
        **lengths,
    )
    cropper = _cropper(recording, module)
    module.spatial.weight.data.copy_(torch.from_numpy(filters[:, -1]))
    _start_band_passes(module, recording, frames, sources, kernels)
    filters = filters * normalise_branches(module, cropper)[:, None, None]

    options = []
    for kind in kinds:
        option = deepcopy(module)
        option.features.kind = option.config["envelope"] = kind
        readout = solve_readout(option, cropper, filters, prior, class_weight)
        options.append((readout, option))
    readout, module = min(options, key=lambda item: item[0].error)
    used = np.flatnonzero(readout.weight.any((0, 2)))
    if is_auto(settings.n_branches) and wavelets is None and len(used):
        module = module.select(torch.from_numpy(used))
    bases = _bases(module, recording, frames)
    del frames
    solved = settings.init == "auto" and settings.head == "linear" and wavelets is None
    criterion = _criterion(class_weight)
    return descend(module, cropper, bases, criterion, settings, solved=solved, rng=rng)


def refit_network(
    starts: list[CompactCNN],
    recording: Recording,
    settings: Settings,
    class_weight: np.ndarray | None,
    rng: np.random.Generator,
) -> Net:
    """Go on training, on new data, from whichever of ``starts`` does best there."""
    cropper, criterion = _cropper(recording, starts[0]), _criterion(class_weight)
    rescaled = deepcopy(starts)
    for module in rescaled:
        normalise_branches(module, cropper)
        calibrate_features(module, cropper)
    batches = Batches(cropper, cropper.tiles(4000))
    module = min(starts + rescaled, key=lambda m: mean_loss(m, criterion, batches))
    bases = _bases(module, recording, make_frames(recording, None))
    return descend(module, cropper, bases, criterion, settings, solved=False, rng=rng)


def _cropper(recording: Recording, module: CompactCNN) -> Cropper:
    cropper = Cropper(recording, module)
    if not cropper.tiles(1):
        longest, field = int(recording.lengths.max()), module.receptive_field
        if longest < field:
            raise ValueError(too_short(longest, field, recording.sfreq, False))
        raise ValueError(
            f"No target lies {field / recording.sfreq:.3g} s or more into a good "
            "stretch, so none has a full history. Shorten history, or check y."
        )
    return cropper


def _criterion(class_weight: np.ndarray | None) -> MaskedLoss:
    if class_weight is None:
        return MaskedLoss()
    return MaskedLoss(torch.tensor(class_weight, dtype=torch.float32))


def _input_power(
    module: CompactCNN, recording: Recording, grid: np.ndarray
) -> np.ndarray:
    weights = module.spatial.weight.detach().numpy()
    freqs, psds = input_spectra(recording.segments, weights, recording.sfreq, most=200)
    return np.array([np.interp(grid, freqs, psd) for psd in psds])


def _start_band_passes(
    module: CompactCNN,
    recording: Recording,
    frames: Frames,
    sources: list[Source],
    kernels: np.ndarray | None,
) -> None:
    """Give each branch its source's band, or the kernel that it was paired with."""
    sfreq, n_taps = recording.sfreq, module.config["n_taps"]
    grid = fft.rfftfreq(16 * n_taps, 1 / sfreq)
    step = frames.freqs[0]
    knots = np.r_[0, frames.freqs, frames.freqs[-1] + step]
    gains = [np.interp(grid, knots, np.r_[0, s.emphasis, 0]) for s in sources]
    bands = np.array([half_power_band(gain, grid) for gain in gains])
    if isinstance(module.temporal, SincFilter):
        weight = SincFilter.encode(torch.from_numpy(bands / sfreq))
    elif kernels is not None:
        weight = torch.from_numpy(kernels)
    else:
        taps = []
        psds = _input_power(module, recording, grid)
        for gain, psd, (low, high) in zip(gains, psds, bands, strict=True):
            delay = (n_taps - 1) / 2
            if not recording.is_trials:  # a wide band needs little delay
                delay = min(delay, 2.5 * sfreq / max(high - low, step))
                # A flat output gives the most independent samples to each envelope.
                floor = 0.3 * np.median(psd[gain > 0.3 * gain.max()]) + 1e-30
                gain = gain / np.sqrt(np.maximum(psd, floor))
            taps.append(design_fir(gain, psd, n_taps, delay)[0])
        weight = torch.from_numpy(np.array(taps))
    module.temporal.weight.data.copy_(weight)


def _bases(module: CompactCNN, recording: Recording, frames: Frames) -> dict[str, list]:
    """Return coordinates in which a unit step changes a branch by its own size."""
    kernels = module.temporal.kernel().detach().numpy().astype(float)
    grid, gains = fine_gains(kernels, recording.sfreq)
    spatial = []
    for weight, gain in zip(module.spatial.weight.detach().numpy(), gains, strict=True):
        gain = np.interp(frames.freqs, grid, gain)
        emphasis = np.where(gain > 0.3 * gain.max(), gain / gain.max(), 0) ** 2
        basis = band_whitener(frames, emphasis)
        spatial.append(basis * np.linalg.norm(np.linalg.lstsq(basis, weight)[0]))
    if isinstance(module.temporal, SincFilter):
        return {"spatial": spatial}
    psds = _input_power(module, recording, grid)
    temporal = [
        design_fir(gain * (gain > 0.05 * gain.max()), psd, len(kernel), 0)[1]
        * np.linalg.norm(kernel)
        for kernel, gain, psd in zip(kernels, gains, psds, strict=True)
    ]
    return {"spatial": spatial, "temporal": temporal}
