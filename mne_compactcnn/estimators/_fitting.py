"""From the training data to a fitted model."""

from copy import deepcopy
from dataclasses import replace
from warnings import warn

import numpy as np

from ..data._conditioner import Conditioner
from ..nn import CompactCNN
from ..training._fit import fit_network, refit_network
from ..training._settings import Settings, is_auto
from ._curve import fit_curves
from ._model import Model
from ._summary import summarise
from ._training_data import TrainingData


def fit_model(
    data: TrainingData,
    settings: Settings,
    output_curve: bool | str,
    rng: np.random.Generator,
    old: Model | None,
) -> Model:
    """Fit afresh, or go on from ``old``."""
    signal, recording, conditioner = data.signal, data.recording, data.conditioner
    info, weight = signal.info, data.weight
    if old is None:
        trained = fit_network(recording, settings, info, weight, rng)
    else:
        starts = _carried_over(old, conditioner)
        trained = refit_network(starts, recording, settings, info, weight, rng)
    net, summary = summarise(trained, recording, conditioner, signal.tmin or 0.0)
    if old is None and settings.bands is not None and settings.temporal != "wavelet":
        _warn_of_empty_bands(
            net.module_, summary.bands, settings.bands, recording.sfreq
        )
    assert recording.reading is not None  # to which the fit may have given a baseline
    conditioner = replace(conditioner, n_baseline=recording.reading.n_baseline)
    curves = []
    if output_curve:
        always = not is_auto(output_curve)
        curves = fit_curves(net.module_, recording, summary.levels, always)
    return Model(
        data.layout,
        conditioner,
        net,
        replace(data.coding, curves=curves),
        summary,
        signal.n_times,
        data.names,
        signal.tmin,
        data.event_id,
        recording.n_ahead,
        data.reference,
    )


def _warn_of_empty_bands(
    module: CompactCNN, passed: np.ndarray, given: np.ndarray, sfreq: float
) -> None:
    """Say if a rhythm's ``passed`` band is centred outside all the ``given`` ones."""
    passed = np.delete(passed, module.config["potentials"], axis=0)
    centres, blur = passed.mean(1, keepdims=True), sfreq / module.config["n_taps"]
    inside = (centres > given[:, 0] - blur) & (centres < given[:, 1] + blur)
    if len(astray := passed[~inside.any(1)]):
        warn(
            f"A band of bands={given.tolist()} is empty, or nearly so: its branch "
            f"passes what leaks in from {astray[0, 0]:.3g}-{astray[0, 1]:.3g} Hz. "
            "Check how the data were filtered, and choose bands that they hold.",
            RuntimeWarning,
            stacklevel=2,
        )


def _carried_over(old: Model, conditioner: Conditioner) -> list[CompactCNN]:
    """Return the old module as if the channels' gains had changed, and as if not."""
    same_gains = deepcopy(old.module)
    ratio = old.conditioner.gain / np.where(
        conditioner.gain > 0, conditioner.gain, np.inf
    )
    weight = same_gains.spatial.weight.data
    weight.mul_(weight.new_tensor(ratio))
    return [same_gains, deepcopy(old.module)]
