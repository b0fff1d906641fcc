"""The searches that a fit runs, and the network that is built from what they find."""

from dataclasses import dataclass, replace

import mne
import numpy as np
import torch

from ..data._folds import N_FOLDS
from ..data._recording import Recording
from ..nn import CompactCNN
from ..search._evoked import without_evoked
from ..search._mains import Line
from ._assessment import Searched
from ._band_passes import needed_length, start_band_passes
from ._calibration import normalise_branches, solve_readout
from ._crops import checked_cropper
from ._lag_priors import LagPrior, envelope_priors, potential_priors
from ._lengths import (
    PotentialLengths,
    choose_lengths,
    joint_lengths,
    potential_lengths,
    usual_taps,
)
from ._notches import choose_notches, lines_to_avoid
from ._potential_start import search_either_way, start_potentials
from ._settings import Settings, is_auto
from ._starts import RhythmStart, start_rhythms


@dataclass
class Start:
    """The branches of each kind. ``slow`` is None if there is no potential."""

    rhythms: RhythmStart | None
    potentials: np.ndarray  # (n, n_folds + 1, n_channels), their spatial filters
    slow: PotentialLengths | None
    lines: list[Line]
    searched: Searched


def search(
    recording: Recording, settings: Settings, info: mne.Info, rng: np.random.Generator
) -> Start:
    """Find the branches of the kinds that ``activity`` asks for."""
    if settings.activity != "potentials":  # refuses what cannot fit, before the search
        choose_lengths(settings, recording)
    lines = lines_to_avoid(
        recording, info["line_freq"], usual_taps(settings, recording)
    )
    searched = Searched(None, [], None, [line.freq for line in lines])
    none = np.empty((0, N_FOLDS + 1, recording.n_channels))
    start = Start(None, none, None, lines, searched)
    n_wanted = 0 if is_auto(settings.n_branches) else settings.n_branches
    if settings.activity != "rhythms":
        slow = potential_lengths(settings, recording, searched.lines)
        searched.potentials, slow = search_either_way(recording, slow, n_wanted)
        start.potentials = start_potentials(searched.potentials, settings, rng)
        start.slow = slow if len(start.potentials) else None
    n_left = n_wanted - len(start.potentials) if n_wanted else "auto"
    if settings.activity != "potentials" and n_left:
        own = replace(settings, n_branches=n_left)
        induced = without_evoked(recording, searched.potentials)
        start.rhythms = start_rhythms(
            induced, own, info["lowpass"], searched.lines, rng
        )
        searched.spectra, searched.sources = (
            start.rhythms.spectra,
            start.rhythms.sources,
        )
    return start


def assemble(
    recording: Recording,
    settings: Settings,
    start: Start,
    class_weight: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[CompactCNN, np.ndarray, float | None]:
    """Build the network with a linear readout, and drop the branches that it ignores.

    Also returns their filters, ``(n_branches, n_folds + 1, n_channels)``, and the
    independent rows on which the whole was solved, or None if a part is only a guess.
    """
    rhythms, kinds = start.rhythms, [settings.envelope]
    if is_auto(settings.envelope):
        kinds = ["log"] if recording.n_classes else ["log", "abs"]
    module, filters = _front_end(recording, settings, start, kinds[0], rng)
    cropper = checked_cropper(recording, module)
    prior, trust = None, 1.0
    if rhythms is not None:
        start_band_passes(
            module, recording, rhythms.spectra, rhythms.branches, rhythms.kernels
        )
        prior, trust = rhythms.prior() if recording.is_trials else None, rhythms.trust
    filters = filters * normalise_branches(module, cropper)[:, None, None]

    lag_priors = _lag_priors(module, recording, settings, start)
    readout = solve_readout(
        module, cropper, kinds, filters, lag_priors, prior, trust, class_weight
    )
    wavelets = rhythms is not None and rhythms.kernels is not None
    used = np.flatnonzero(readout.weight.any((0, 2)))
    if not (is_auto(settings.n_branches) and not wavelets and len(used)):
        used = np.arange(len(filters))
    solved = settings.init == "auto" and not wavelets
    module = module.select(torch.from_numpy(used))
    return module, filters[used], readout.n_effective if solved else None


def _front_end(
    recording: Recording,
    settings: Settings,
    start: Start,
    envelope: str,
    rng: np.random.Generator,
) -> tuple[CompactCNN, np.ndarray]:
    """Return a network that has its spatial filters, rhythms first, and those."""
    branches = [] if start.rhythms is None else start.rhythms.branches
    needed = None
    if start.rhythms is not None:
        needed = needed_length(start.rhythms.spectra, branches)
    lengths = joint_lengths(settings, recording, needed, start.slow)
    filters = np.array([*(branch.filters for branch in branches), *start.potentials])
    lines, of_rhythms = start.lines if branches else [], filters[: len(branches), -1]
    module = CompactCNN(
        recording.n_channels,
        recording.n_outputs,
        n_branches=len(filters),
        temporal="sinc" if branches and settings.temporal == "sinc" else "fir",
        notches=choose_notches(lines, of_rhythms, lengths["n_taps"], recording.sfreq),
        envelope=envelope,
        potentials=range(len(branches), len(filters)),
        hidden_size=settings.hidden_size,
        dropout=settings.dropout,
        pool=recording.is_trials,
        random_state=int(rng.integers(2**31)),
        **lengths,
    ).float()
    module.spatial.weight.data.copy_(torch.from_numpy(filters[:, -1]))
    return module, filters


def _lag_priors(
    module: CompactCNN, recording: Recording, settings: Settings, start: Start
) -> tuple[list[LagPrior], list[LagPrior]]:
    """Return the readout's priors for the rhythms, and for the potentials."""
    config, found = module.config, start.searched.potentials
    n_lags, n_ahead = config["n_lags"], -(-recording.n_ahead // config["stride"])
    of_rhythms = []
    if start.rhythms is not None:
        zoom = choose_lengths(settings, recording)["stride"] / config["stride"]
        of_rhythms = envelope_priors(
            n_lags, config["n_idle"], n_ahead, zoom, recording.is_trials
        )
    return of_rhythms, [] if found is None else potential_priors(n_lags, n_ahead, found)
