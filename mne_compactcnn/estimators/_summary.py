"""The patterns of a trained network, and the order and signs of its branches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from ..data._conditioner import Conditioner
from ..data._recording import Recording
from ..nn import CompactCNN
from ..nn._filters import FIRFilter, SincFilter
from ..patterns import _spectral
from ..patterns._courses import Courses, course_spectra
from ..patterns._spatial import spatial_patterns, training_patterns
from ..training._assessment import Trained
from ..training._band_passes import N_WINDOWS
from ..training._design import fine_gains, half_gain_band, occupied_band
from ..training._net import Net, finished_net
from ._adaptation import in_each_group


@dataclass
class Summary:
    """The patterns, in the sensors' unit, the bands in Hz, and the importances."""

    patterns: np.ndarray
    spectra: np.ndarray
    freqs: np.ndarray
    bands: np.ndarray
    importances: np.ndarray
    lines: np.ndarray  # of mains, in Hz
    is_source: np.ndarray  # the other branches are the spread remainder
    pvalues: np.ndarray
    effects: np.ndarray  # in which direction each branch follows each output
    robust: np.ndarray  # whether artefacts weigh less in each spatial pattern
    testable: np.ndarray  # whether each contrast changes often enough for a p-value
    fingerprint: np.ndarray  # the first branch's R_y w, which tells the training data
    times: np.ndarray  # these three as in ``Courses``
    courses: np.ndarray
    seen: np.ndarray
    reliability: np.ndarray  # of each potential's map; NaN for a rhythm
    levels: np.ndarray  # the mean features, which alignment restores in each group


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


def to_sensors(patterns: np.ndarray, conditioner: Conditioner) -> np.ndarray:
    """Undo the input's scaling in patterns ``(..., n_channels)``."""
    return patterns / np.where(conditioner.gain > 0, conditioner.gain, np.inf)


def summarise(
    trained: Trained, recording: Recording, conditioner: Conditioner, tmin: float
) -> tuple[Net, Summary]:
    """Compute the patterns; return a net whose branches are scaled, sorted and signed.

    ``tmin`` is the time of a trial's first sample, in seconds.
    """
    module, sfreq = trained.net.module_, recording.sfreq
    notches = np.multiply(module.config["notches"], sfreq)
    lines, own = np.union1d(trained.lines, notches), module.config["potentials"]
    if isinstance(module.temporal, FIRFilter):
        _scale_to_unit_gain(module, recording, lines)
    freqs, spectra, bands = _spectra_and_bands(module, recording, lines)
    covariances, robust = training_patterns(recording, *front_end(module))
    last = recording.n_ahead / sfreq
    if recording.is_trials:
        last = tmin + trained.ages[0] / sfreq
    times, seen = last - trained.ages / sfreq, last - trained.seen / sfreq

    patterns, courses = covariances.copy(), trained.courses.copy()
    if own:
        patterns[own] = trained.maps
        slow = Courses(times, courses[own], seen[own], recording.is_trials)
        spectra[own] = course_spectra(slow, freqs)
        bands[own] = [occupied_band(spectrum, freqs) for spectrum in spectra[own]]
    importances = trained.importances
    if recording.aligned:
        patterns = _at_own_sensors(module, recording, patterns, robust)
    else:
        patterns = to_sensors(patterns, conditioner)
    if not all(np.isfinite(part).all() for part in (patterns, spectra, importances)):
        raise RuntimeError(
            "The fit gave NaN or infinity. Check the data for extreme values, and "
            "leave learning_rate at 'auto'."
        )

    order = np.argsort(-importances, kind="stable")
    largest = patterns[np.arange(len(patterns)), np.abs(patterns).argmax(1)]
    signs, effects = np.where(largest < 0, -1.0, 1.0)[:, None], trained.effects.copy()
    _invert(module, np.flatnonzero(signs < 0))
    effects[own] *= signs[own]
    courses[own] *= signs[own, None]
    module = module.select(torch.from_numpy(order))
    return finished_net(module, trained.net.history.to_list()), Summary(
        (patterns * signs)[order],
        spectra[order],
        freqs,
        bands[order],
        importances[order],
        lines,
        trained.is_source[order],
        trained.pvalues[order],
        effects[order],
        robust[order],
        trained.testable,
        to_sensors(covariances * signs, conditioner)[order[0]],
        times,
        courses[order],
        seen[order],
        trained.reliability[order],
        trained.levels[order],
    )


def _at_own_sensors(
    module: CompactCNN, recording: Recording, pooled: np.ndarray, robust: np.ndarray
) -> np.ndarray:
    """Return the mean of the patterns that aligned groups have at their own sensors."""
    reading = recording.reading
    assert reading is not None and isinstance(reading.conditioners, Mapping)
    compute = own_patterns(module, recording.sfreq, robust, pooled)
    groups = reading.signal.groups_at(recording.origins)
    return in_each_group(compute, recording.segments, groups, reading.conditioners)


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
    freqs, psd = _spectral.input_spectra(recording.segments, weights, sfreq, most)
    if len(module.config["potentials"]) == len(weights):  # theirs come from the target
        return freqs, np.ones(psd.shape), np.zeros((len(psd), 2))
    if isinstance(module.temporal, SincFilter):
        bands = filter_bands(module, sfreq)
    else:  # by its output, since a free filter's gain is arbitrary where no signal is
        outputs = psd * _spectral.gains(kernels, freqs, sfreq) ** 2
        outputs = _spectral.across_lines(
            outputs, freqs, lines, kernels.shape[1] / sfreq
        )
        bands = np.array([occupied_band(output, freqs) for output in outputs])
    spectra = _spectral.spectral_patterns(psd, kernels, freqs, sfreq, bands, lines)
    return freqs, spectra, bands


def _scale_to_unit_gain(
    module: CompactCNN, recording: Recording, lines: np.ndarray
) -> None:
    """Give each FIR a mean gain of 1 over its spectral pattern; the output stays.

    A spatial pattern then has the size of the source at the sensors.
    """
    freqs, spectra, _ = _spectra_and_bands(module, recording, lines, N_WINDOWS)
    gain = _spectral.gains(front_end(module)[1], freqs, recording.sfreq)
    mean = np.average(gain, axis=1, weights=spectra + 1e-300)
    mean[module.config["potentials"]] = 1
    factor = torch.from_numpy(mean[:, None]).float().clamp(min=1e-20)
    module.temporal.weight.data /= factor
    module.spatial.weight.data *= factor
