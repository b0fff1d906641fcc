"""From a fitted model to its online decoder."""

from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from .._checks import check_number
from .._warnings import warn
from ..io import Signal
from ..nn import Lookahead
from ..preprocessing import (
    MIN_SECONDS,
    Scaler,
    warn_of_dropouts,
    without_invalid,
)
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
        gathering = Calibration(layout.info, n_samples, partial(_aligned, model))
    elif calibration is not None:
        runner, scaler = _aligned(model, _valid(open_(calibration), layout.names))
    coding = model.coding
    return OnlineDecoder(
        runner, layout, scaler, coding.decode, coding.classes, adapt, gathering
    )


def _valid(signal: Signal, names: list[str]) -> Signal:
    """Skip NaN and infinity, as the stream itself will."""
    valid = without_invalid(signal, names)
    if count := signal.usable().sum() - valid.usable().sum():
        rows = "epochs" if signal.is_trials else "samples"
        warn(
            f"The calibration has NaN or infinity in {count} {rows}. They are skipped."
        )
    return valid


def _aligned(model: Model, signal: Signal) -> tuple[Lookahead, Scaler]:
    if signal.is_trials and len(signal.group_names) > 1:
        raise ValueError(
            f"calibration holds the groups {signal.group_names}, but a stream is one "
            "person on one day. Pass that group alone."
        )
    signal.groups = None  # the runs of a calibration are one group
    own, _ = adapt_to_groups(model, signal)[0]
    warn_of_dropouts(signal, model.layout.names)
    return Lookahead(own.runner(), own.n_ahead), own.scaler
