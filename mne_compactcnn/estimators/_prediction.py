"""What a fitted model computes from new data: outputs, features and envelopes."""

from collections.abc import Callable

import numpy as np
import torch

from .._progress import progress
from .._threads import serial_blas
from ..io import Signal
from ..nn import CompactCNN, Lookahead, Runner, filter_delays
from ._model import Model
from ._new_data import adapt_to_groups, check_trials, preprocessed, standardised_chunks


def apply_by_group(
    compute: Callable[[Model, Signal], np.ndarray], model: Model, signal: Signal
) -> np.ndarray:
    """Compute rows, with each group's own model if it is aligned."""
    if not model.is_aligned:
        return compute(model, signal)
    output, groups = None, signal.groups_at(np.arange(signal.n_rows))
    for group, (adapted, view) in adapt_to_groups(model, signal).items():
        found, own = compute(adapted, view), groups == group
        if output is None:
            shape = signal.n_rows, *found.shape[1:]
            output = np.empty(shape) if signal.is_trials else found
        output[own] = found if signal.is_trials else found[own]
    assert output is not None
    return output


@serial_blas()
@torch.no_grad()
def compute_outputs(model: Model, signal: Signal) -> np.ndarray:
    """Return the network's output for each row, ``(n_rows, n_outputs)``."""
    if not signal.is_trials:
        return _decode(model, signal)
    check_trials(model, signal)
    # One at a time, so that not even rounding depends on the other trials.
    with preprocessed(model, signal) as source:
        trials = progress(source.trials(), "Decoding", len(signal.origins()))
        trials = (torch.from_numpy(x).float()[None] for x in trials)
        return np.array([model.module(x)[0].tolist() for x in trials])


def _decode(model: Model, signal: Signal) -> np.ndarray:
    """Run over continuous data as a stream does, and take its delay out."""
    late, done = Lookahead(model.runner(), model.n_ahead), 0
    output = np.empty((signal.n_rows + model.n_ahead, model.module.config["n_outputs"]))
    for _, row, chunk in standardised_chunks(model, signal, late.interrupt):
        output[done:row] = late.skip(row - done)
        done = row + chunk.shape[1]
        output[row:done] = late.push(chunk)
    late.interrupt()
    output[done:] = late.skip(len(output) - done)
    return output[model.n_ahead :]


@serial_blas()
def compute_envelopes(model: Model, signal: Signal) -> np.ndarray:
    """Return ``(n_rows, n_branches[, n_times])``, with NaN in bad spans."""
    runner, parts = model.runner(), []
    if not signal.is_trials:
        return _by_sample(model, signal, runner, runner.envelopes, np.nan)
    with preprocessed(model, signal) as source:
        for trial in source.trials():
            runner.reset()
            parts.append(runner.envelopes(trial))
    return np.array(parts)


@serial_blas()
def compute_courses(model: Model, signal: Signal) -> np.ndarray:
    """Return envelopes and potentials without their delay, for trials of any length.

    They are ``(n_trials, n_branches, n_times)``. Each trial is mirrored at its ends, so
    that the filters are full at every time. A potential keeps the data's own zero.
    """
    runner, config, courses = model.runner(), model.module.config, []
    margin = config["n_taps"] + config["n_smooth"]
    delays = np.rint(filter_delays(model.module)).astype(int)
    samples = margin + delays[:, None] + np.arange(signal.longest)
    with preprocessed(model, signal) as source:
        for row, trial in zip(signal.origins(), source.trials(), strict=True):
            if not model.scaler.level:
                trial = trial + source.first_samples[row][:, None]
            runner.reset()
            late = runner.envelopes(np.pad(trial, [(0, 0), (margin,) * 2], "reflect"))
            courses.append(np.take_along_axis(late, samples, 1))
    return np.array(courses)


@serial_blas()
@torch.no_grad()
def compute_features(model: Model, signal: Signal) -> np.ndarray:
    """Return the readout's input, one value a row and branch."""
    module = model.module
    if not signal.is_trials:
        runner = model.runner()
        return _by_sample(model, signal, runner, runner.features, 0.0)
    check_trials(model, signal)
    weights, rows = lag_weights(module), []
    with preprocessed(model, signal) as source:
        for x in source.trials():
            sources = module.spatial(torch.from_numpy(x).float()[None])
            windows = module.windows(module.features(module.envelopes(sources)))
            rows.append(np.vecdot(windows[0].double().mean(0).numpy(), weights))
    return np.array(rows)


def _by_sample(
    model: Model,
    signal: Signal,
    runner: Runner,
    stage: Callable[[np.ndarray], np.ndarray],
    fill: float,
) -> np.ndarray:
    output = np.full((model.module.config["n_branches"], signal.n_rows), fill)
    for _, row, chunk in standardised_chunks(model, signal, runner.reset):
        output[:, row : row + chunk.shape[1]] = stage(chunk)
    return output.T


def lag_weights(module: CompactCNN) -> np.ndarray:
    """Return what turns each branch's window into one value, ``(n_branches, n_lags)``.

    A rhythm is averaged. A potential's mean is 0, so it is projected on the waveform
    that the linear readout looks for, with the largest weight positive.
    """
    config = module.config
    weights = np.zeros((config["n_branches"], config["n_lags"]))
    weights[:, config["n_idle"] :] = 1 / (config["n_lags"] - config["n_idle"])
    for i in config["potentials"]:
        readout = getattr(module.head, "linear", module.head).weight[:, i]
        shape = np.linalg.svd(readout.double().numpy(force=True))[2][0]
        weights[i] = shape * np.sign(shape[np.abs(shape).argmax()])
    return weights
