"""From a recording to a trained network: start from the data, then descend."""

from copy import deepcopy
from dataclasses import replace

import mne
import numpy as np
import torch

from ..data._recording import Recording
from ..nn import CompactCNN
from ..search._evoked import without_evoked
from ..search._search import find_branches
from ..search._spectra import make_spectra
from ._assembly import assemble, search
from ._assessment import Searched, Trained, assess
from ._band_passes import descent_bases
from ._calibration import calibrate_features, measure_envelopes, normalise_branches
from ._crops import Batches, checked_cropper
from ._descent import descend, mean_loss
from ._lengths import PotentialLengths
from ._net import MaskedLoss
from ._notches import lines_to_avoid, with_notches
from ._potential_start import choose_memory, search_potentials
from ._recurrent import add_recurrent_head
from ._settings import Settings

# Steps of new data on which the starts of a refit are compared.
N_COMPARED = 4000


def fit_network(
    recording: Recording,
    settings: Settings,
    info: mne.Info,
    class_weight: np.ndarray | None,
    rng: np.random.Generator,
) -> Trained:
    """Build and train a network; ``info`` is the recording's.

    For potential branches, a continuous recording and its conditioner get a baseline.
    """
    start = search(recording, settings, info, rng)
    if start.slow is not None and not recording.is_trials:
        n_baseline = choose_memory(recording, start.potentials[:, -1], start.slow)
        recording.remove_baseline(n_baseline)
    module, filters, n_effective = assemble(
        recording, settings, start, class_weight, rng
    )

    cropper, criterion = checked_cropper(recording, module), _criterion(class_weight)
    searched, linear = start.searched, settings
    bases = descent_bases(module, recording, searched.spectra, searched.potentials)
    if settings.head != "linear":  # the user's settings of descent are for the LSTM
        max_epochs = "auto" if settings.max_epochs else 0
        linear = replace(
            settings, max_epochs=max_epochs, learning_rate="auto", callbacks=None
        )
    net = descend(module, cropper, bases, criterion, linear, n_effective, rng)
    if settings.head != "linear":
        filters += module.spatial.weight.detach().numpy()[:, None] - filters[:, -1:]
        net = add_recurrent_head(module, cropper, filters, criterion, settings, rng)
    return assess(net, searched, recording)


def refit_network(
    starts: list[CompactCNN],
    recording: Recording,
    settings: Settings,
    info: mne.Info,
    class_weight: np.ndarray | None,
    rng: np.random.Generator,
) -> Trained:
    """Go on training, on new data, from whichever of ``starts`` does best there."""
    config = starts[0].config
    lines = lines_to_avoid(recording, info["line_freq"], config["n_taps"])
    starts = [with_notches(module, lines, recording.sfreq) for module in starts]
    cropper, criterion = checked_cropper(recording, starts[0]), _criterion(class_weight)
    rescaled = deepcopy(starts)
    for module in rescaled:
        normalise_branches(module, cropper)
        calibrate_features(module, measure_envelopes(module, cropper)[0])
    batches = Batches(cropper, cropper.tiles(N_COMPARED))
    module = min(starts + rescaled, key=lambda m: mean_loss(m, criterion, batches))

    searched = Searched(None, [], None, [line.freq for line in lines])
    if n_potentials := len(config["potentials"]):
        slow = PotentialLengths(*(config[name] for name in PotentialLengths._fields))
        searched.potentials = search_potentials(recording, slow)
    if n_potentials < config["n_branches"]:
        induced = without_evoked(recording, searched.potentials)
        searched.spectra = make_spectra(induced, settings.bands, searched.lines)
        searched.sources = find_branches(searched.spectra, None, settings.bands).sources
    bases = descent_bases(module, recording, searched.spectra, searched.potentials)
    net = descend(module, cropper, bases, criterion, settings, None, rng)
    return assess(net, searched, recording)


def _criterion(class_weight: np.ndarray | None) -> MaskedLoss:
    if class_weight is None:
        return MaskedLoss()
    return MaskedLoss(torch.tensor(class_weight, dtype=torch.float32))
