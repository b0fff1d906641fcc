"""Fitting the preprocessing to training data, and applying it to any."""

from collections.abc import Sequence
from dataclasses import replace

from ..io import Signal
from ._alignment import average_group, make_aligners, measure_groups
from ._bads import with_first_stand_ins, with_stand_ins
from ._scaler import Scaler
from ._signal import PreprocessedSignal


def fit_preprocessing(
    signal: Signal, names: Sequence[str], align: bool, old: Scaler | None
) -> PreprocessedSignal:
    """Measure the training data; an ``old`` model keeps its baseline and reference."""
    if old is not None and old.reference is not None:
        return apply_preprocessing(signal, names, old)
    if old is None and align:
        groups = measure_groups(signal, names)
        average = average_group(list(groups.values()))
        aligners = make_aligners(signal, names, groups, average)
        return PreprocessedSignal(signal, names, average, aligners)
    signal = with_first_stand_ins(signal, names)
    scaler = Scaler.fit(signal, names)
    if old is not None:
        scaler = replace(scaler, n_baseline=old.n_baseline, level=old.level)
    # As in new data, so that a prediction reads the training data as the fit does.
    return PreprocessedSignal(with_stand_ins(signal, names, scaler), names, scaler)


def apply_preprocessing(
    signal: Signal, names: Sequence[str], scaler: Scaler
) -> PreprocessedSignal:
    """Read a signal through a fitted scaler; an aligned one measures each group."""
    if scaler.reference is None:
        return PreprocessedSignal(signal, names, scaler)
    aligners = make_aligners(signal, names, measure_groups(signal, names), scaler)
    return PreprocessedSignal(signal, names, scaler, aligners)
