"""What all online decoders share: from arriving chunks to the network."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter

from .._checks import check_number
from .._warnings import warn
from ..io import Layout, streaks
from ..preprocessing import CausalPreprocessor, Scaler, StreamMonitor
from ._calibration import Calibration

# A channel that repeats one value for longer than these seconds is not recording.
_FLAT = 0.1


class _AdaptivePreprocessor(CausalPreprocessor):
    """Divides each channel by a running mean of its steps, which was 1 in training."""

    def __init__(self, scaler: Scaler, adapt: float, sfreq: float) -> None:
        super().__init__(scaler, sfreq)
        self.rate, self.n_flat = min(1 / (adapt * sfreq), 1.0), _FLAT * sfreq
        self.state = np.full((len(scaler.gain), 1), 1 - self.rate)
        self.n_repeats = np.zeros((len(scaler.gain), 1), int)

    def _adapt(self, steps: np.ndarray, replaced: np.ndarray | None) -> np.ndarray:
        sizes = np.minimum(np.abs(steps), self.scaler.limit[:, None])
        b, a = [self.rate], [1, self.rate - 1]
        mean, state = lfilter(b, a, sizes, zi=self.state)
        # Learning from a flat or replaced stretch would blow up what follows it.
        idle = self._flat(steps) | (False if replaced is None else replaced)
        for row in np.flatnonzero(idle.any(1)):
            live, before = ~idle[row], self.state[row]
            means, state[row] = before / (1 - self.rate + 1e-300), before
            if live.any():
                new, state[row] = lfilter(b, a, sizes[row, live], zi=before)
                means = np.r_[means, new]
            mean[row] = means[np.cumsum(live)]
        self.state = state
        return steps / np.maximum(mean, 1e-3)

    def _flat(self, steps: np.ndarray) -> np.ndarray:
        repeats = streaks(steps == 0, self.n_repeats)
        self.n_repeats = repeats[:, -1:].copy()
        return repeats > self.n_flat


class Stage(Protocol):
    """Gives one row for each standardised sample, as ``Lookahead`` does."""

    def reset(self) -> None:
        """Forget the past."""

    def push(self, x: np.ndarray) -> np.ndarray:
        """Return the rows for ``(n_channels, n)`` samples."""

    def interrupt(self) -> None:
        """End a stretch."""

    def skip(self, n: int) -> np.ndarray:
        """Return the rows for ``n`` missing samples."""


class Stream:
    """Checks, standardises and watches chunks, and runs a stage over them."""

    def __init__(
        self,
        runner: Stage,
        layout: Layout,
        scaler: Scaler,
        n_delay: int,
        adapt: float | None,
        calibration: Calibration | None = None,
    ) -> None:
        if adapt is not None:
            check_number("adapt", adapt, 0, above=True)
        self.info = layout.info.copy()
        self.n_delay, self.delay = n_delay, n_delay / self.info["sfreq"]
        self._runner, self._scaler = runner, scaler
        self._adapt, self._calibration = adapt, calibration
        self._n_columns = runner.skip(0).shape[1]
        self._picks: dict[int, slice | list[int]] = {len(layout.names): slice(None)}
        if layout.all_names != layout.names:
            picks = [layout.all_names.index(name) for name in layout.names]
            self._picks[len(layout.all_names)] = picks
        self.reset()

    def reset(self) -> None:
        """Forget all past samples, as at the start of a recording; alignment stays."""
        self.n_invalid = 0
        self._runner.reset()
        if self._adapt is None:
            self._preprocessor = CausalPreprocessor(self._scaler, self.info["sfreq"])
        else:
            self._preprocessor = _AdaptivePreprocessor(
                self._scaler, self._adapt, self.info["sfreq"]
            )

        self._watch = StreamMonitor(
            self._preprocessor.monitor, self.info, bool(self._adapt)
        )

    @property
    def bad_channels(self) -> list[str]:
        """The channels that have a lasting fault now, and are being replaced."""
        return self._watch.bad_channels()

    def _select(self, chunk: ArrayLike) -> np.ndarray:
        data = np.asarray(chunk)
        if data.dtype.kind not in "fiu":
            raise TypeError(
                "chunk must be an array of real numbers, such as raw.get_data(); got "
                f"{type(chunk).__name__} of dtype {data.dtype}."
            )
        if data.ndim != 2 or len(data) not in self._picks:
            counts = " or ".join(map(str, self._picks))
            raise ValueError(
                f"chunk must have shape (n_channels, n) with {counts} channels; got "
                f"{data.shape}. Transpose it if time comes first."
            )
        return data[self._picks[len(data)]].astype(float, copy=False)

    def _advance(self, data: np.ndarray) -> np.ndarray:
        if not data.shape[1]:
            return np.empty((0, self._n_columns))
        if self._calibration is not None:
            return self._calibrate(self._calibration, data)
        data, good = self._validate(data)
        if good is None:
            return self._run(data)
        output = np.empty((len(good), self._n_columns))
        for part in np.split(np.arange(len(good)), np.flatnonzero(np.diff(good)) + 1):
            if good[part[0]]:
                output[part] = self._run(data[:, part])
            else:
                self._interrupt()
                output[part] = self._runner.skip(len(part))
                self._watch.n_seen += len(part)
        return output

    def _validate(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Count and report invalid samples; the mask of the others is None if all."""
        finite = np.isfinite(data)
        valid = bool(finite.all())
        data, finite = self._watch.release(data, finite, valid)
        if valid or finite.all():
            return data, None
        good = np.asarray(finite.all(0))
        self.n_invalid += int(np.sum(~good))
        names = np.array(self.info.ch_names)[~finite.all(1)].tolist()
        warn(
            f"The chunk has NaN or infinity in {np.sum(~good)} samples of the channels "
            f"{names}. They are skipped, and the filters start afresh."
        )
        return data, good

    def _calibrate(self, calibration: Calibration, data: np.ndarray) -> np.ndarray:
        n_taken, adapted = 0, None
        while adapted is None and n_taken < data.shape[1]:
            part = data[:, n_taken : n_taken + calibration.n_wanted]
            adapted = calibration.take(self._validate(part)[0])
            n_taken += part.shape[1]
        waiting = self._runner.skip(n_taken)
        if adapted is not None:
            (self._runner, self._scaler), n_invalid = adapted, self.n_invalid
            self._calibration = None
            self.reset()
            self.n_invalid, self._watch.n_seen = n_invalid, calibration.n_seen
        return np.concatenate([waiting, self._advance(data[:, n_taken:])])

    def _run(self, data: np.ndarray) -> np.ndarray:
        self._watch.check_unit(data)
        outputs = []
        for afresh, piece in self._preprocessor.push(data):
            if afresh:
                self._runner.interrupt()
            outputs.append(self._runner.push(piece))
        self._watch.report(data.shape[1])
        return outputs[0] if len(outputs) == 1 else np.concatenate(outputs)

    def _interrupt(self) -> None:
        """Start afresh after a gap, but keep what the running normalisation learned."""
        self._runner.interrupt()
        self._preprocessor.restart()


class EventStream(Stream, ABC):
    """A stream that reports events, each ``n_delay`` samples after its time."""

    @abstractmethod
    def _events(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Take the next rows; return each event's row, name and probability."""
