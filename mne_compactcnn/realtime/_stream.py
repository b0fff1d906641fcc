"""The online decoder."""

from collections.abc import Callable
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import lfilter
from scipy.special import softmax

from .._checks import check_number
from ..data._channels import Layout
from ..data._conditioner import Conditioner
from ..data._conditioning import Conditioning
from ..data._masks import streaks
from ..nn._lookahead import Lookahead
from ._calibration import Calibration
from ._watch import Watch

# A channel that repeats one value for longer than these seconds is not recording.
_FLAT = 0.1


class _AdaptiveConditioning(Conditioning):
    """Divides each channel by a running mean of its steps, which was 1 in training."""

    def __init__(self, conditioner: Conditioner, adapt: float, sfreq: float) -> None:
        super().__init__(conditioner, sfreq)
        self.rate, self.n_flat = min(1 / (adapt * sfreq), 1.0), _FLAT * sfreq
        self.state = np.full((len(conditioner.gain), 1), 1 - self.rate)
        self.n_repeats = np.zeros((len(conditioner.gain), 1), int)

    def _adapt(self, steps: np.ndarray, replaced: np.ndarray | None) -> np.ndarray:
        sizes = np.minimum(np.abs(steps), self.conditioner.limit[:, None])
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


class OnlineDecoder:
    """A fitted model that decodes samples as they arrive.

    Get one from an estimator's ``stream`` method. It keeps only its filters' state,
    so a chunk always costs the same time and memory, and a later ``fit`` of the
    estimator does not affect it.

    Attributes
    ----------
    info : mne.Info
        The channels that it uses, and the sampling rate. Its ``"bads"`` follow
        ``bad_channels``.
    classes : ndarray, shape (n_classes,) | None
        The columns of ``push_proba``; None for a regressor.
    n_outputs : int
        The number of targets or classes.
    n_delay : int
        How many samples late the output is: the model's ``n_lookahead_``. The first
        ``n_delay`` rows after a ``reset`` are the output for average features.
    delay : float
        The same in seconds.
    n_invalid : int
        Samples with NaN or infinity since the last ``reset``.
    calibrating : bool
        Whether it is still gathering the samples on which it will align itself.
    """

    def __init__(
        self,
        runner: Lookahead,
        layout: Layout,
        conditioner: Conditioner,
        finish: Callable[[np.ndarray], np.ndarray],
        classes: np.ndarray | None,
        adapt: float | None,
        calibration: Calibration | None = None,
    ) -> None:
        if adapt is not None:
            check_number("adapt", adapt, 0, above=True)
        self.info = layout.info.copy()
        self.classes = None if classes is None else classes.copy()
        self.n_outputs = runner.runner.config["n_outputs"]
        self.n_delay, self.delay = runner.n_ahead, runner.n_ahead / self.info["sfreq"]
        self._runner, self._conditioner = runner, conditioner
        self._finish, self._adapt, self._calibration = finish, adapt, calibration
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
            self._conditioning = Conditioning(self._conditioner, self.info["sfreq"])
        else:
            self._conditioning = _AdaptiveConditioning(
                self._conditioner, self._adapt, self.info["sfreq"]
            )

        self._watch = Watch(self._conditioning.monitor, self.info, bool(self._adapt))

    @property
    def calibrating(self) -> bool:
        """Whether the output is still that for average features."""
        return self._calibration is not None

    @property
    def bad_channels(self) -> list[str]:
        """The channels that have a lasting fault now, and are being replaced."""
        return self._watch.bad_channels()

    def push(self, chunk: ArrayLike) -> np.ndarray:
        """Decode the next samples.

        Samples with NaN or infinity are reported with a warning and treated like a
        bad span: they get the output for average envelopes, and the filters start
        afresh after them. A channel that stays invalid, flat or far too large is named
        in a warning, and replaced from the others until it recovers.

        Parameters
        ----------
        chunk : array-like, shape (n_channels, n)
            Any number of samples, in the unit of the training data. The rows are all
            channels of the training data in their order, or else those of ``info``.

        Returns
        -------
        ndarray, shape (n,) or (n, n_targets)
            What the estimator's ``predict`` gives for the samples ``n_delay`` before
            these.
        """
        return self._finish(self._advance(self._select(chunk)))

    def push_proba(self, chunk: ArrayLike) -> np.ndarray:
        """Decode the next samples into class probabilities, in place of ``push``.

        Parameters
        ----------
        chunk : array-like, shape (n_channels, n)
            As in ``push``.

        Returns
        -------
        ndarray, shape (n, n_classes)
            Probabilities in the order of ``classes``.
        """
        if self.classes is None:
            raise TypeError("A regressor gives no probabilities. Use push.")
        return softmax(self._advance(self._select(chunk)), axis=1)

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
            return np.empty((0, self.n_outputs))
        if self._calibration is not None:
            return self._calibrate(self._calibration, data)
        finite = np.isfinite(data)
        valid = bool(finite.all())
        data, finite = self._watch.release(data, finite, valid)
        if valid or finite.all():
            return self._run(data)
        good = np.asarray(finite.all(0))
        self.n_invalid += int(np.sum(~good))
        output = np.empty((len(good), self.n_outputs))
        for part in np.split(np.arange(len(good)), np.flatnonzero(np.diff(good)) + 1):
            if good[part[0]]:
                output[part] = self._run(data[:, part])
            else:
                self._interrupt()
                output[part] = self._runner.skip(len(part))
                self._watch.n_seen += len(part)
        names = np.array(self.info.ch_names)[~finite.all(1)].tolist()
        warn(
            f"The chunk has NaN or infinity in {np.sum(~good)} samples of the channels "
            f"{names}. They are skipped, and the filters start afresh.",
            RuntimeWarning,
            stacklevel=3,
        )
        return output

    def _calibrate(self, calibration: Calibration, data: np.ndarray) -> np.ndarray:
        n_taken = calibration.take(data)
        waiting = self._runner.skip(n_taken)
        if not calibration.is_full:
            return waiting
        self._runner, self._conditioner = calibration.finish()
        self._calibration = None
        self.reset()
        self._watch.n_seen = calibration.n_seen
        return np.concatenate([waiting, self._advance(data[:, n_taken:])])

    def _run(self, data: np.ndarray) -> np.ndarray:
        self._watch.check_unit(data)
        outputs = []
        for afresh, piece in self._conditioning.push(data):
            if afresh:
                self._runner.interrupt()
            outputs.append(self._runner.push(piece))
        self._watch.report(data.shape[1])
        return outputs[0] if len(outputs) == 1 else np.concatenate(outputs)

    def _interrupt(self) -> None:
        """Start afresh after a gap, but keep what the running normalisation learned."""
        self._runner.interrupt()
        self._conditioning.restart()
