"""All that a fit produces, and what it computes from new data."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from warnings import warn

import numpy as np
import torch

from .._progress import progress
from .._threads import serial_blas
from ..data._alignment import aligners, measure_groups
from ..data._channels import Layout
from ..data._conditioner import Conditioner
from ..data._conditioning import Reading
from ..data._signal import Signal
from ..data._targets import other_codes
from ..nn import CompactCNN
from ..nn._lookahead import Lookahead
from ..nn._runner import Runner
from ..patterns._courses import Courses
from ..patterns._findings import NOISY_MAP, Findings
from ..training._net import Net, finished_net
from ._adaptation import levelled
from ._curve import Curve
from ._summary import Summary


@dataclass
class Coding:
    """Between the network's outputs and the user's targets.

    A classifier has ``classes``. A regressor has ``center`` and ``scale``, which are
    scalars if ``y`` had one dimension. It may have ``curves``, one or None a target.
    """

    classes: np.ndarray | None = None
    center: np.ndarray | None = None
    scale: np.ndarray | None = None
    curves: Sequence[Curve | None] = ()

    @property
    def n_classes(self) -> int:
        """The number of classes; 0 for a regressor."""
        return 0 if self.classes is None else len(self.classes)

    def bend(self, output: np.ndarray) -> np.ndarray:
        """Pass ``(n, n_outputs)`` through any curves; it stays standardised."""
        if not any(self.curves):
            return output
        pairs = zip(self.curves, output.T, strict=True)
        return np.column_stack([curve(z) if curve else z for curve, z in pairs])

    def decode(self, output: np.ndarray) -> np.ndarray:
        """Turn ``(n, n_outputs)`` into labels or targets."""
        if self.classes is not None:
            return self.classes[output.argmax(1)]
        assert self.center is not None and self.scale is not None
        output = self.bend(output)
        return (output if self.center.ndim else output[:, 0]) * self.scale + self.center


@dataclass
class Model:
    """A fitted decoder.

    ``n_times`` and ``tmin`` are those of its trials, if it had any.
    ``event_id`` is that of the Epochs, if their events were the labels. An output
    describes the sample ``n_ahead`` before the last one that it uses. An aligned
    model has the ``reference`` correlations, and the average group's ``conditioner``.
    """

    layout: Layout
    conditioner: Conditioner
    net: Net
    coding: Coding
    summary: Summary
    n_times: int | None
    names: list[str]  # of the classes or targets, for captions
    tmin: float | None = None
    event_id: dict[str, int] | None = None
    n_ahead: int = 0
    reference: np.ndarray | None = None

    def findings(self) -> Findings:
        """Return what figures and the report may say of the branches."""
        summary = self.summary
        return Findings(
            summary.patterns * type_scales(self),
            summary.spectra,
            summary.freqs,
            summary.bands,
            summary.importances,
            summary.pvalues,
            summary.effects,
            self.names,
            bool(summary.testable.any()),
            self.module.config["potentials"],
            self.courses() if self.is_timed else None,
            self.coding.classes is not None,
            np.flatnonzero(summary.reliability < NOISY_MAP).tolist(),
            np.flatnonzero(~summary.is_source).tolist(),
        )

    def courses(self) -> Courses:
        """Return the branches' time courses."""
        summary, is_trials = self.summary, self.n_times is not None
        return Courses(summary.times, summary.courses, summary.seen, is_trials)

    @property
    def is_timed(self) -> bool:
        """Whether it matters when the branches are active, so that figures say it."""
        return bool(self.module.config["potentials"] or self.n_ahead)

    @property
    def module(self) -> CompactCNN:
        """The torch module."""
        return self.net.module_

    @property
    def n_pool(self) -> int:
        """How many outputs one prediction averages."""
        if self.n_times is None:
            return 1
        spare = self.n_times - self.module.receptive_field
        return spare // self.module.config["stride"] + 1

    def runner(self) -> Runner:
        """Start a pass over continuous data."""
        return Runner(self.module, self.n_pool)

    def conditioners(self, signal: Signal) -> Conditioner | dict[int, Conditioner]:
        """Return what standardises new data, or each of their groups by itself."""
        if self.reference is None:
            return self.conditioner
        names, n_baseline = self.layout.names, self.conditioner.n_baseline
        groups = measure_groups(signal, names)
        return aligners(signal, names, groups, self.reference, n_baseline)

    @serial_blas()
    def adapted(self, signal: Signal) -> dict[int, tuple["Model", Signal]]:
        """Return an ordinary model for each group of an aligned one, and its data."""
        conditioners, found = self.conditioners(signal), {}
        assert isinstance(conditioners, dict)
        for group, view in signal.by_group().items():
            own = conditioners[group]
            reading = Reading(view, self.layout.names, own)
            segments = reading.trials() if view.is_trials else reading.segments()
            net = finished_net(levelled(self.module, segments, self.summary.levels), [])
            found[group] = replace(self, conditioner=own, net=net, reference=None), view
        return found

    def apply(
        self, method: Callable[["Model", Signal], np.ndarray], signal: Signal
    ) -> np.ndarray:
        """Run a method that returns rows, with each group's own model if aligned."""
        if self.reference is None:
            return method(self, signal)
        output, groups = None, signal.groups_at(np.arange(signal.n_rows))
        for group, (model, view) in self.adapted(signal).items():
            found, own = method(model, view), groups == group
            if output is None:
                shape = signal.n_rows, *found.shape[1:]
                output = np.empty(shape) if signal.is_trials else found
            output[own] = found if signal.is_trials else found[own]
        assert output is not None
        return output

    @contextmanager
    def reading(self, signal: Signal) -> Iterator[Reading]:
        """Standardise new data, and then report their faults."""
        reading = Reading(signal, self.layout.names, self.conditioners(signal))
        yield reading
        reading.report()

    def chunks(
        self, signal: Signal, restart: Callable[[], None]
    ) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield each standardised piece after its span's index and its first row.

        ``restart`` is called wherever the filters must start afresh.
        """
        with self.reading(signal) as reading:
            for number, span in enumerate(signal.spans):
                restart()
                row = span.row
                for afresh, chunk in reading.chunks(span):
                    if afresh:
                        restart()
                    yield number, row, chunk
                    row += chunk.shape[1]

    def _decode(self, signal: Signal) -> np.ndarray:
        """Run over continuous data as a stream does, and take its delay out."""
        late, done = Lookahead(self.runner(), self.n_ahead), 0
        output = np.empty(
            (signal.n_rows + self.n_ahead, self.module.config["n_outputs"])
        )
        for _, row, chunk in self.chunks(signal, late.interrupt):
            output[done:row] = late.skip(row - done)
            done = row + chunk.shape[1]
            output[row:done] = late.push(chunk)
        late.interrupt()
        output[done:] = late.skip(len(output) - done)
        return output[self.n_ahead :]

    def open(self, X: Any, owner: str) -> Signal:
        """Wrap new data, and say how they differ from the training data."""
        signal = self.layout.open(X, owner)
        if signal.tmin is not None and self.tmin is not None:
            if abs(signal.tmin - self.tmin) * signal.info["sfreq"] > 0.5:
                warn(
                    f"The epochs start at tmin={signal.tmin:g} s, but the model was "
                    f"fitted on tmin={self.tmin:g} s. Unless you mean to decode "
                    "another time, use the same tmin and tmax.",
                    RuntimeWarning,
                    stacklevel=5,
                )
        if other_codes(signal, self.event_id):
            warn(
                f"The event_id of X is {signal.runs[0].event_id}, but the model was "
                f"fitted with {self.event_id}. Predictions, and a y that you pass, are "
                "in the model's codes; with y=None the conditions are matched by name.",
                RuntimeWarning,
                stacklevel=5,
            )
        return signal

    def check_trials(self, signal: Signal) -> None:
        """Refuse trials that the readout does not line up with."""
        if self.n_times is None:
            raise ValueError(
                "The model was fitted on continuous data, so it predicts samples and "
                "not epochs. Pass a Raw, or fit on Epochs."
            )
        if signal.n_times != self.n_times:
            raise ValueError(
                f"The epochs have {signal.n_times} samples, but the model was fitted "
                f"on epochs of {self.n_times}. Use the same tmin and tmax."
            )

    @serial_blas()
    @torch.no_grad()
    def outputs(self, signal: Signal) -> np.ndarray:
        """Return the network's output for each row, ``(n_rows, n_outputs)``."""
        if not signal.is_trials:
            return self._decode(signal)
        self.check_trials(signal)
        # One at a time, so that not even rounding depends on the other trials.
        with self.reading(signal) as reading:
            trials = progress(reading.trials(), "Decoding", len(signal.origins()))
            trials = (torch.from_numpy(x).float()[None] for x in trials)
            return np.array([self.module(x)[0].tolist() for x in trials])

    @serial_blas()
    def envelopes(self, signal: Signal) -> np.ndarray:
        """Return ``(n_rows, n_branches[, n_times])``, with NaN in bad spans."""
        runner, parts = self.runner(), []
        if not signal.is_trials:
            return self._by_sample(signal, runner, runner.envelopes, np.nan)
        with self.reading(signal) as reading:
            for trial in reading.trials():
                runner.reset()
                parts.append(runner.envelopes(trial))
        return np.array(parts)

    def _by_sample(
        self,
        signal: Signal,
        runner: Runner,
        stage: Callable[[np.ndarray], np.ndarray],
        fill: float,
    ) -> np.ndarray:
        output = np.full((self.module.config["n_branches"], signal.n_rows), fill)
        for _, row, chunk in self.chunks(signal, runner.reset):
            output[:, row : row + chunk.shape[1]] = stage(chunk)
        return output.T

    @serial_blas()
    @torch.no_grad()
    def features(self, signal: Signal) -> np.ndarray:
        """Return the readout's input, one value a row and branch."""
        module = self.module
        if not signal.is_trials:
            runner = self.runner()
            return self._by_sample(signal, runner, runner.features, 0.0)
        self.check_trials(signal)
        weights, rows = lag_weights(module), []
        with self.reading(signal) as reading:
            for x in reading.trials():
                sources = module.spatial(torch.from_numpy(x).float()[None])
                windows = module.windows(module.features(module.envelopes(sources)))
                rows.append(np.vecdot(windows[0].double().mean(0).numpy(), weights))
        return np.array(rows)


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


def type_scales(model: Model) -> np.ndarray:
    """Return factors that make channel types comparable and keep each type's map."""
    gain, types = model.conditioner.gain, model.layout.info.get_channel_types()
    scales = np.zeros(len(gain))
    for kind in set(types):
        members = (np.array(types) == kind) & (gain > 0)
        scales[members] = np.median(gain[members]) if members.any() else 0
    return scales
