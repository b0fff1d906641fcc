"""What a fit is given: its channels, and the part of it that is fit to train on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from warnings import warn

import numpy as np

from ..data._alignment import aligners, average_group, measure_groups
from ..data._channels import Layout
from ..data._conditioner import Conditioner
from ..data._folds import group_folds
from ..data._recording import Recording
from ..data._screening import screen, screen_each_group
from ..data._signal import Signal
from ..data._target_checks import warn_of_marks, warn_of_table
from ..data._targets import (
    as_numbers,
    conditions,
    output_names,
    read_target,
    target_channels,
)
from ..training._lengths import lowest_rate
from ..training._settings import Settings
from ._model import Coding, Model

# From a target's values and a mask of the usable rows to coded targets.
Encode = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, Coding]]
# From coded targets to the weight of each class, if there are classes.
Weigh = Callable[[np.ndarray, Coding], np.ndarray | None]


@dataclass
class Coder:
    """What an estimator makes of its targets."""

    classifies: bool
    encode: Encode
    weigh: Weigh


@dataclass
class TrainingData:
    """A standardised recording, and what the model keeps of how it was read.

    ``weight`` is that of each class. The other fields are as in ``Model``.
    """

    signal: Signal
    layout: Layout
    recording: Recording
    weight: np.ndarray | None
    coding: Coding
    conditioner: Conditioner
    reference: np.ndarray | None
    names: list[str]
    event_id: dict[str, int] | None

    @classmethod
    def read(
        cls,
        signal: Signal,
        layout: Layout,
        y: Any,
        coder: Coder,
        settings: Settings,
        aligned: bool,
        old: Model | None,
    ) -> "TrainingData":
        """Check and load the data for a new model, or for ``old`` to go on with."""
        event_id = old.event_id if old else None
        values = read_target(y, signal, coder.classifies, event_id)
        signal, targets, coding = _good_part(
            signal, layout, values, coder.encode, settings, aligned
        )
        del values
        weight = coder.weigh(targets, coding)
        average, reference, each = _standardisation(signal, layout.names, aligned, old)
        recording = Recording.load(
            signal,
            layout.names,
            each,
            targets,
            coding.n_classes,
            lowest_rate(settings),
            old.n_ahead if old else settings.n_ahead(signal.info["sfreq"]),
        )
        _warn_of_groups(recording)
        if coder.classifies and not event_id:
            event_id = conditions(y, signal)
        names = output_names(y, event_id, signal, coding.classes, recording.n_outputs)
        return cls(
            signal,
            layout,
            recording,
            weight,
            coding,
            average,
            reference,
            names,
            event_id,
        )


def open_for_refit(X: Any, y: Any, old: Model, owner: str) -> tuple[Signal, Layout]:
    """Wrap the data from which ``old`` is to go on learning."""
    signal = old.open(X, owner)
    if signal.is_trials:
        old.check_trials(signal)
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
    return signal, old.layout.recalibrated(signal)


def _good_part(
    signal: Signal,
    layout: Layout,
    values: np.ndarray,
    encode: Encode,
    settings: Settings,
    aligned: bool,
) -> tuple[Signal, np.ndarray, Coding]:
    """Return the part of the signal that is fit to train on, and its targets."""
    settings.check_against(signal.info["sfreq"], signal.longest, signal.is_trials)
    targets, coding = encode(values, signal.usable())
    warn_of_table(signal, targets, coding.n_classes)
    if not coding.n_classes:
        for j, column in enumerate(targets.T):
            numbers = as_numbers(values.reshape(targets.shape)[:, j])
            warn_of_marks(numbers[~np.isnan(column)], j)
    check = screen_each_group if aligned else screen
    good = check(signal, layout.names, targets, coding.n_classes)
    if good is not signal:
        settings.check_against(good.info["sfreq"], good.longest, good.is_trials)
        targets, coding = encode(values, good.usable())
    return good, targets, coding


def _standardisation(
    signal: Signal, names: list[str], aligned: bool, old: Model | None
) -> tuple[Conditioner, np.ndarray | None, Conditioner | dict[int, Conditioner]]:
    """Return the model's conditioner and reference, and what standardises the signal.

    A model that goes on learning keeps its baseline, and its reference.
    """
    n_baseline = 0 if old is None else old.conditioner.n_baseline
    if not aligned:
        conditioner = replace(Conditioner.fit(signal, names), n_baseline=n_baseline)
        return conditioner, None, conditioner
    groups = measure_groups(signal, names)
    if old is not None and old.reference is not None:
        average, reference = old.conditioner, old.reference
    else:
        average, reference = average_group(list(groups.values()))
    return average, reference, aligners(signal, names, groups, reference, n_baseline)


def _warn_of_groups(recording: Recording) -> None:
    """Say where the groups and the target do not go together."""
    groups = recording.groups
    if groups.between and recording.aligned:
        message = (
            "The target hardly varies within the groups, so it is a difference between "
            "them, and align=True takes most of those away. Use align=False."
        )
    elif groups.between and recording.is_trials and _lacks_repeats(recording):
        message = (
            f"The target hardly varies within the groups, and these {groups.count} are "
            "too few to tell it from whatever else sets them apart. The model may "
            "learn who is who. Add groups, with at least two in each class."
        )
    else:
        return
    warn(message, RuntimeWarning, stacklevel=3)


def _lacks_repeats(recording: Recording) -> bool:
    y = recording.numeric(recording.y)
    return group_folds(recording.groups, y, recording.n_classes) is None
