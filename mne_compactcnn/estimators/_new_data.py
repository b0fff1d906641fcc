"""New data for a fitted model: checked against it, standardised and aligned."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from .._threads import serial_blas
from .._warnings import warn
from ..io import Signal, other_codes
from ..preprocessing import (
    PreprocessedSignal,
    apply_preprocessing,
    measured_part,
    with_stand_ins,
)
from ..training import finished_net
from ._adaptation import with_mean_features
from ._model import Model


def open_new_data(model: Model, X: Any, owner: str, picks: Any = None) -> Signal:
    """Wrap new data, and say how they differ from the training data."""
    signal = model.layout.open(X, owner, picks)
    if not model.is_aligned:  # or else each group's alignment replaces them
        signal = with_stand_ins(signal, model.layout.names, model.scaler)
    if signal.tmin is not None and model.tmin is not None:
        if abs(signal.tmin - model.tmin) * signal.info["sfreq"] > 0.5:
            warn(
                f"The epochs start at tmin={signal.tmin:g} s, but the model was "
                f"fitted on tmin={model.tmin:g} s. Unless you mean to decode "
                "another time, use the same tmin and tmax."
            )
    if other_codes(signal, event_id := model.coding.event_id):
        warn(
            f"The event_id of X is {signal.runs[0].event_id}, but the model was "
            f"fitted with {event_id}. Predictions, and a y that you pass, are "
            "in the model's codes; with y=None the conditions are matched by name."
        )
    return signal


def check_trials(model: Model, signal: Signal) -> None:
    """Refuse trials that the readout does not line up with."""
    if model.n_times is None:
        raise ValueError(
            "The model was fitted on continuous data, so it predicts samples and "
            "not epochs. Pass a Raw, or fit on Epochs."
        )
    if signal.n_times != model.n_times:
        raise ValueError(
            f"The epochs have {signal.n_times} samples, but the model was fitted "
            f"on epochs of {model.n_times}. Use the same tmin and tmax."
        )


@contextmanager
def preprocessed(model: Model, signal: Signal) -> Iterator[PreprocessedSignal]:
    """Standardise new data, and then report their faults."""
    source = apply_preprocessing(signal, model.layout.names, model.scaler)
    yield source
    source.report()


def standardised_chunks(
    model: Model, signal: Signal, restart: Callable[[], None]
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Yield each standardised piece after its span's index and its first row.

    ``restart`` is called wherever the filters must start afresh.
    """
    with preprocessed(model, signal) as source:
        for number, span in enumerate(signal.spans):
            restart()
            row = span.row
            for afresh, chunk in source.chunks(span):
                if afresh:
                    restart()
                yield number, row, chunk
                row += chunk.shape[1]


@serial_blas()
def adapt_to_groups(model: Model, signal: Signal) -> dict[int, tuple[Model, Signal]]:
    """Return an ordinary model for each group of an aligned one, and its data."""
    names, wanted, found = model.layout.names, model.branches.mean_features, {}
    aligners = apply_preprocessing(signal, names, model.scaler).aligners
    assert aligners is not None
    for group, view in signal.by_group().items():
        segments = measured_part(view, names, aligners[group])
        net = finished_net(with_mean_features(model.module, segments, wanted), [])
        found[group] = replace(model, scaler=aligners[group], net=net), view
    return found
