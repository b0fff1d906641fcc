"""The branches as descent left them, held against what the search saw."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.interpolate import make_interp_spline

from ..data._recording import Recording
from ..nn import CompactCNN
from ..search._branches import Source
from ..search._evoked import map_reliability, potential_courses, potential_maps
from ..search._potentials import Potentials
from ..search._significance import is_testable
from ..search._spectra import Spectra
from ..search._support import branch_effects, match_sources
from ._calibration import measure_envelopes
from ._contributions import envelope_courses, filter_delays, importances
from ._crops import Cropper
from ._design import gains_at
from ._net import Net

# Steps of continuous data on which the envelopes' time courses are measured, at most.
N_STEPS = 10_000


@dataclass
class Searched:
    """What was searched: rhythms, with the sources among them, and potentials."""

    spectra: Spectra | None
    sources: list[Source]
    potentials: Potentials | None
    lines: list[float]  # of mains, in Hz


@dataclass
class Trained:
    """A trained network, and what the search learned of its data.

    ``courses`` is each branch's slope on each output, ``ages`` samples before the end
    of a trial or a window. Outside its row of ``seen`` it is only continued.
    """

    net: Net
    lines: np.ndarray  # of mains, in Hz
    importances: np.ndarray  # (n_branches,)
    is_source: np.ndarray  # (n_branches,); the others are the spread remainder
    pvalues: np.ndarray  # (n_branches,)
    effects: np.ndarray  # (n_branches, n_outputs), the direction of each effect
    testable: np.ndarray  # (n_contrasts,)
    ages: np.ndarray  # (n_times,), falling
    courses: np.ndarray  # (n_branches, n_outputs, n_times); a potential's peak is 1
    seen: np.ndarray  # (n_branches, 2), the oldest and the newest age
    maps: np.ndarray  # (n_potentials, n_channels), each field at its peak
    reliability: np.ndarray  # (n_branches,), as from ``map_reliability``; else NaN
    levels: np.ndarray  # (n_branches,), the mean features


def assess(net: Net, searched: Searched, recording: Recording) -> Trained:
    """Measure and test each branch."""
    module, is_trials = net.module_, recording.is_trials
    config, stride = module.config, module.config["stride"]
    envelopes, y, rows = measure_envelopes(
        module, Cropper(recording, module), None, N_STEPS
    )
    features = [module.features(envelope) for envelope in envelopes]
    shares = importances(module, features, y, bool(recording.n_classes))
    n_times = recording.lengths[0] if is_trials else config["n_lags"]
    ages = np.arange(n_times)[::-1] * (1 if is_trials else stride)

    own = module.features.is_potential[:, 0].numpy()
    filters = module.spatial.weight.detach().numpy()
    pvalues, effects = np.ones(len(own)), np.zeros((len(own), recording.n_outputs))
    curves = list(
        envelope_courses(module, features, recording.groups.take(rows).centred(y))
    )
    knots = [
        d + stride * np.arange(curves[0].shape[1])[::-1] for d in filter_delays(module)
    ]
    spectra, found, is_source = searched.spectra, searched.potentials, own.copy()
    if spectra is not None and not own.all():
        is_source[~own], pvalues[~own], effects[~own] = _test_rhythms(
            module, ~own, spectra, searched.sources, recording.sfreq
        )
    maps, reliability = filters[own], np.full(len(own), np.nan)
    if found is not None and own.any():
        by_fold = potential_maps(found, filters[own])
        maps, reliability[own] = by_fold[-1], map_reliability(by_fold)
        pvalues[own] = found.test(filters[own])
        waves = potential_courses(found.waveforms, filters[own])
        for i, wave in zip(np.flatnonzero(own), waves, strict=True):
            curves[i], knots[i] = wave, found.waveforms.ages
    courses = np.array([_at(ages, *pair) for pair in zip(knots, curves, strict=True)])
    for row, i in enumerate(np.flatnonzero(own)):
        sizes = np.abs(courses[i]).max(0)
        maps[row] *= sizes.max()
        courses[i] /= sizes.max() + 1e-300
        effects[i] = courses[i, :, sizes.argmax()]

    valid = np.hstack([np.arange(f.shape[1]) >= config["n_idle"] for f in features])
    # Each kind that was searched has its share of the false alarms.
    waveforms = None if found is None else found.waveforms
    kinds = [data for data in (spectra, waveforms) if data is not None]
    return Trained(
        net,
        np.array(searched.lines),
        shares,
        is_source,
        np.minimum(pvalues * len(kinds), 1),
        effects,
        np.array([is_testable(y, kinds[0].groups) for y in kinds[0].contrasts.T]),
        ages,
        courses,
        np.array([row[[0, -1]] for row in knots]),
        maps,
        reliability,
        torch.cat(features, 1)[:, valid].double().mean(1).numpy(),
    )


def _at(ages: np.ndarray, knots: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Interpolate ``(n_outputs, n_knots)`` by a cubic spline, and hold its ends."""
    spline = make_interp_spline(-knots, curves, min(3, len(knots) - 1), axis=1)
    return spline(np.clip(-ages, -knots[0], -knots[-1]))


@torch.no_grad()
def _test_rhythms(
    module: CompactCNN,
    rhythms: np.ndarray,
    spectra: Spectra,
    sources: list[Source],
    sfreq: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which rhythms are sources, their p-values, and effects at the best lag."""
    filters = module.spatial.weight.numpy(force=True)[rhythms]
    gains = gains_at(module.temporal.kernel().numpy()[rhythms], spectra.freqs, sfreq)
    gains = gains * np.sqrt(spectra.level) + 1e-30
    gains /= gains.max(1, keepdims=True)
    is_source, pvalues = np.zeros(len(filters), bool), np.ones(len(filters))
    for i, source in match_sources(spectra, sources, filters, gains).items():
        is_source[i], pvalues[i] = True, source.pvalue
    effects = np.array(
        [branch_effects(v, filters, gains) for v in spectra.at_each_lag()]
    )
    best = np.abs(effects).max(2).argmax(0)
    return is_source, pvalues, effects[best, np.arange(len(best))]
