"""From what ``fit`` is given to a ``Recording``: channels, targets and good data."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._settings import Settings
from .._warnings import warn
from ..io import (
    Layout,
    Recording,
    Signal,
    as_numbers,
    check_are_classes,
    check_n_channels,
    check_n_classes,
    check_one_a_trial,
    check_size_of_y,
    conditions,
    group_folds,
    make_design,
    open_signal,
    output_names,
    read_groups,
    read_target,
    refuse_time_first,
    skip_copies,
    target_channels,
    warn_of_codes,
    warn_of_copies,
    warn_of_marks,
    warn_of_table,
)
from ..preprocessing import PreprocessedSignal, screen, screen_each_group
from ..sources import lowest_rate
from ._coding import Coding, class_weights, encode
from ._model import Model
from ._new_data import check_trials, open_new_data


def open_inputs(
    X: Any, y: Any, groups: Any, settings: Settings, old: Model | None
) -> tuple[Signal, Layout]:
    """Wrap the data, and choose their channels or find those of an ``old`` model."""
    if old is None:
        refuse_time_first(X, y, settings.info)
        bare = isinstance(X, np.ndarray | pd.DataFrame) and settings.info is None
        if bare and X.ndim > 1 and settings.picks is None:
            check_n_channels(X.shape[1])  # it would take seconds just to name them all
        signal = open_signal(X, settings.info, settings.sfreq)
        layout = Layout.choose(signal, settings.picks, target_channels(y, signal))
        check_n_channels(len(layout.names))
    else:
        signal = open_new_data(old, X, settings.owner)
        if signal.is_trials:
            check_trials(old, signal)
        elif old.n_times is not None:
            raise ValueError(
                "The model was fitted on epochs, so partial_fit needs epochs too. Use "
                "fit to start afresh on continuous data."
            )
        if inputs := set(target_channels(y, signal)) & set(old.layout.names):
            raise ValueError(
                f"y names {sorted(inputs)}, which the model uses as input. Use fit to "
                "start afresh without them."
            )
        layout = old.layout.recalibrated(signal)
    signal = read_groups(signal, groups, settings.group_by, required=True)
    # Runs that are aligned one by one are groups, however few.
    return replace(signal, implied=signal.implied and not settings.align), layout


def read_targets(
    signal: Signal, layout: Layout, y: Any, settings: Settings, known: Coding | None
) -> tuple[Signal, np.ndarray, Coding]:
    """Return the part of the signal that is fit to train on, and its coded targets."""
    classifies, event_id = settings.classifies, known.event_id if known else None
    values = read_target(y, signal, classifies, event_id)
    sfreq = signal.info["sfreq"]
    check_one_a_trial(signal, y, values, classifies)
    check_size_of_y(values, classifies, signal.is_trials)
    settings.check_against(sfreq, signal.longest, signal.is_trials)
    targets, coding = encode(values, signal.usable(), classifies, known)
    check_n_classes(coding.n_classes, signal.is_trials)
    if coding.classes is not None and known is None:
        check_are_classes(targets, coding.classes, signal.is_trials, sfreq)
    warn_of_table(signal, targets, coding.n_classes)
    warn_of_codes(signal, targets)
    for j, column in enumerate([] if classifies else targets.T):
        numbers = as_numbers(values.reshape(targets.shape)[:, j])
        warn_of_marks(numbers[~np.isnan(column)], j)
    check = screen_each_group if settings.align else screen
    good = skip_copies(signal, layout.names, targets, coding.n_classes)
    targets[list(good.skipped)] = np.nan
    good = check(good, layout.names, targets, coding.n_classes)
    if good is not signal:
        settings.check_against(sfreq, good.longest, good.is_trials)
        targets, coding = encode(values, good.usable(), classifies, known)
    if classifies and not event_id:
        event_id = conditions(y, good)
    names = output_names(y, event_id, good, coding.classes, targets.shape[1])
    return good, targets, replace(coding, names=names, event_id=event_id)


def load_recording(
    source: PreprocessedSignal,
    targets: np.ndarray,
    coding: Coding,
    settings: Settings,
    old: Model | None,
) -> Recording:
    """Read the standardised data that have ``targets``, and lay out their design."""
    signal, info, weight = source.signal, source.signal.info, None
    if settings.classifies:
        weight = class_weights(targets, coding, settings.class_weight)
    if signal.is_trials:
        origins = np.flatnonzero(~np.isnan(targets).all(1))
        segments, rows = source.hold_trials(origins), np.arange(len(origins))
    else:
        segments, rows = source.segments(), (origins := signal.origins())
    source.report(training=True)
    if not (signal.is_trials or settings.classifies):
        warn_of_copies(signal, source.names, targets)
    n_ahead = old.n_ahead if old else settings.n_ahead(info["sfreq"])
    rate = lowest_rate(settings)
    design = make_design(signal, targets, coding.n_classes, rate, n_ahead)
    recording = Recording(
        segments=segments,
        rows=rows,
        design=replace(design, class_weight=weight),
        sfreq=info["sfreq"],
        n_ahead=n_ahead,
        tmin=signal.tmin or 0.0,
        line_freq=info["line_freq"],
        lowpass=info["lowpass"],
        replaced=np.isin(source.names, list(signal.partly_bad)),
        aligned_groups=signal.groups_at(origins) if settings.align else None,
    )
    if signal.is_trials and not source.scaler.level:
        recording.levels = np.array([*source.first_samples.values()], np.float32)
    _warn_of_groups(recording)
    return recording


def _warn_of_groups(recording: Recording) -> None:
    """Say where the groups and the target do not go together."""
    groups = recording.design.groups
    if groups.between and recording.aligned:
        message = (
            "The target hardly varies within the groups, so it is a difference between "
            "them, and align=True takes most of those away. Use align=False."
        )
    elif groups.between and recording.design.is_trials and _lacks_repeats(recording):
        message = (
            f"The target hardly varies within the groups, and these {groups.count} are "
            "too few to tell it from whatever else sets them apart. The model may "
            "learn who is who. Add groups, with at least two in each class."
        )
    else:
        return
    warn(message)


def _lacks_repeats(recording: Recording) -> bool:
    design = recording.design
    return (
        group_folds(design.groups, design.outputs(slice(None)), design.n_classes)
        is None
    )
