"""From a fitted model to its online decoder."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._checks import check_number
from ..io import Signal, from_array
from ..nn import Lookahead
from ..preprocessing import MIN_SECONDS, Scaler
from ..realtime import Calibration, OnlineDecoder
from ._model import Model
from ._new_data import adapt_to_groups

# Seconds that a stream gathers at most; more is likely a number of samples.
MAX_SECONDS = 1800


def open_stream(
    model: Model, open_: Callable[[Any], Signal], adapt: float | None, calibration: Any
) -> OnlineDecoder:
    """Return a decoder, aligned on any ``calibration``; ``open_`` wraps such data."""
    if not model.is_aligned and calibration is not None:
        raise ValueError(
            "calibration is for a model that was fitted with align=True. Fit it so, or "
            "follow the channels' gains with adapt=."
        )
    if model.is_aligned and calibration is None:
        raise ValueError(
            "The model was fitted with align=True, so a stream must align itself. "
            "Pass calibration=raw with data of this person and day, or calibration=60 "
            "to use the stream's first 60 s."
        )
    layout, gathering = model.layout, None
    runner, scaler = Lookahead(model.runner(), model.n_ahead), model.scaler
    if isinstance(calibration, Real):
        check_number("calibration", calibration, MIN_SECONDS, MAX_SECONDS)
        n_samples = int(np.ceil(float(calibration) * layout.info["sfreq"]))
        gathering = Calibration(len(layout.names), n_samples, partial(_on_array, model))
    elif calibration is not None:
        runner, scaler = _aligned(model, open_(calibration))
    coding = model.coding
    return OnlineDecoder(
        runner, layout, scaler, coding.decode, coding.classes, adapt, gathering
    )


def _on_array(model: Model, data: np.ndarray) -> tuple[Lookahead, Scaler]:
    return _aligned(model, from_array(data.T, model.layout.info, True))


def _aligned(model: Model, signal: Signal) -> tuple[Lookahead, Scaler]:
    if signal.is_trials and len(signal.group_names) > 1:
        raise ValueError(
            f"calibration holds the groups {signal.group_names}, but a stream is one "
            "person on one day. Pass that group alone."
        )
    signal.groups = None  # the runs of a calibration are one group
    own, _ = adapt_to_groups(model, signal)[0]
    return Lookahead(own.runner(), own.n_ahead), own.scaler
