"""Activation patterns of a trained network, and its branches' order and signs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch

from ..io import Recording
from ..nn import (
    CompactCNN,
    FIRFilter,
    SincFilter,
    filter_bands,
    front_end,
    occupied_band,
)
from ..patterns import (
    Courses,
    across_lines,
    course_spectra,
    frequency_gains,
    input_spectra,
    spatial_patterns,
    spectral_patterns,
    training_patterns,
)
from ..preprocessing import Line, PreprocessedSignal, as_if_recorded
from ..sources import BranchSet
from ..training import Net, finished_net
from ._adaptation import in_each_group, levels_without_dropouts, where_recorded
from ._band_passes import N_SPECTRA


def add_patterns(
    module: CompactCNN,
    branches: BranchSet,
    recording: Recording,
    source: PreprocessedSignal,
    lines: list[Line],
) -> BranchSet:
    """Turn the weights into spatial and spectral patterns, and scale the band-passes.

    A rhythm has ``R_y w`` and ``P_v abs(H)`` (Petrosyan et al. 2021). A potential keeps
    the map of its regression on the target, and has the spectrum of its time course.
    """
    notches = np.multiply(module.config["notches"], recording.sfreq)
    mains = np.union1d([line.freq for line in lines], notches)
    if isinstance(module.temporal, FIRFilter):
        _scale_to_unit_gain(module, recording, mains)
    freqs, spectra, bands = _spectra_and_bands(module, recording, mains)
    covariances, robust = training_patterns(recording, *front_end(module))
    patterns = covariances.copy()
    if (own := branches.is_potential).any():
        patterns[own] = as_if_recorded(branches.patterns[own], source)
        courses = Courses.of(branches.take(own), recording.design.is_trials)
        spectra[own] = course_spectra(courses, freqs)
        bands[own] = [occupied_band(spectrum, freqs) for spectrum in spectra[own]]
    if (groups := recording.aligned_groups) is None:
        patterns = source.scaler.to_sensors(patterns)
        if any(source.signal.bads) and not own.all():
            compute = own_patterns(module, recording.sfreq, robust, covariances)
            patterns[~own] = where_recorded(compute, source, patterns)[~own]
    else:
        compute = own_patterns(module, recording.sfreq, robust, patterns)
        patterns = in_each_group(compute, recording.segments, groups, source)
        levels = levels_without_dropouts(module, source, branches.mean_features)
        branches = replace(branches, mean_features=levels)
    if not all(np.isfinite(x).all() for x in (patterns, spectra, branches.importances)):
        raise RuntimeError(
            "The fit gave NaN or infinity. Check the data for extreme values, and "
            "leave learning_rate at 'auto'."
        )
    return replace(
        branches,
        patterns=patterns,
        robust=robust,
        spectra=spectra,
        bands=bands,
        freqs=freqs,
        lines=mains,
        fingerprint=source.scaler.to_sensors(
            covariances[branches.importances.argmax()]
        ),
    )


def sort_branches(net: Net, branches: BranchSet) -> tuple[Net, BranchSet]:
    """Order the branches by importance, and make the peak of each map positive."""
    module, patterns = net.module_, branches.patterns
    order = np.argsort(-branches.importances, kind="stable")
    largest = patterns[np.arange(len(patterns)), np.abs(patterns).argmax(1)]
    signs = np.where(largest < 0, -1.0, 1.0)[:, None]
    signed = np.where(branches.is_potential[:, None], signs, 1)  # power has no sign
    _invert(module, np.flatnonzero(signs < 0))
    branches = replace(
        branches,
        patterns=patterns * signs,
        effects=branches.effects * signed,
        courses=branches.courses * signed[..., None],
        fingerprint=branches.fingerprint * signs[order[0]],
    )
    module = module.select(torch.from_numpy(order))
    return finished_net(module, net.history.to_list()), branches.take(order)


def own_patterns(
    module: CompactCNN, sfreq: float, robust: np.ndarray, maps: np.ndarray
) -> Callable[[Sequence[np.ndarray]], np.ndarray]:
    """Return what gives some segments' patterns; potentials keep their ``maps``."""

    def compute(segments: Sequence[np.ndarray]) -> np.ndarray:
        found = spatial_patterns(segments, *front_end(module), sfreq, robust)
        return np.where(module.features.is_potential.numpy(), maps, found)

    return compute


@torch.no_grad()
def _invert(module: CompactCNN, branches: np.ndarray) -> None:
    """Negate some spatial filters. The output stays: a potential's readout follows."""
    module.spatial.weight[branches] *= -1
    signed = [i for i in branches if i in module.config["potentials"]]
    for name, weight in module.head.named_parameters():
        if name in module.head.by_branch:
            weight[:, signed] *= -1


def _spectra_and_bands(
    module: CompactCNN, recording: Recording, lines: np.ndarray, most: int | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return frequencies, spectral patterns and bands, from up to ``most`` windows."""
    (weights, kernels), sfreq = front_end(module), recording.sfreq
    freqs, psd = input_spectra(recording.segments, weights, sfreq, most)
    if len(module.config["potentials"]) == len(weights):  # theirs come from the target
        return freqs, np.ones(psd.shape), np.zeros((len(psd), 2))
    if isinstance(module.temporal, SincFilter):
        bands = filter_bands(module, sfreq)
    else:  # by its output, since a free filter's gain is arbitrary where no signal is
        outputs = psd * frequency_gains(kernels, freqs, sfreq) ** 2
        outputs = across_lines(outputs, freqs, lines, kernels.shape[1] / sfreq)
        bands = np.array([occupied_band(output, freqs) for output in outputs])
    spectra = spectral_patterns(psd, kernels, freqs, sfreq, bands, lines)
    return freqs, spectra, bands


def _scale_to_unit_gain(
    module: CompactCNN, recording: Recording, lines: np.ndarray
) -> None:
    """Give each FIR a mean gain of 1 over its spectral pattern; the output stays.

    A spatial pattern then has the size of the source at the sensors.
    """
    freqs, spectra, _ = _spectra_and_bands(module, recording, lines, N_SPECTRA)
    gain = frequency_gains(front_end(module)[1], freqs, recording.sfreq)
    mean = np.average(gain, axis=1, weights=spectra + 1e-300)
    mean[module.config["potentials"]] = 1
    factor = torch.from_numpy(mean[:, None]).float().clamp(min=1e-20)
    module.temporal.weight.data /= factor
    module.spatial.weight.data *= factor
