"""The online decoder."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from ..io import Layout
from ..nn import Lookahead
from ..preprocessing import Scaler
from ._base import Stream
from ._calibration import Calibration


class OnlineDecoder(Stream):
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
        scaler: Scaler,
        finish: Callable[[np.ndarray], np.ndarray],
        classes: np.ndarray | None,
        adapt: float | None,
        calibration: Calibration | None = None,
    ) -> None:
        self.classes = None if classes is None else classes.copy()
        self.n_outputs, self._finish = runner.runner.config["n_outputs"], finish
        super().__init__(runner, layout, scaler, runner.n_ahead, adapt, calibration)

    @property
    def calibrating(self) -> bool:
        """Whether the output is still that for average features."""
        return self._calibration is not None

    def push(self, chunk: ArrayLike) -> np.ndarray:
        """Decode the next samples.

        Samples with NaN or infinity are reported with a warning and treated like a
        bad span: they get the output for average envelopes, and the filters start
        afresh after them. A channel that stays invalid, flat or far too large is named
        in a warning, and replaced from the others until it recovers.

        A stream that starts over 200 times larger than the training data, or about 10³
        or 10⁶ times smaller, is refused as being in another unit. Later, its scale is
        judged every 10 s, and milder faults every 30 s.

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
