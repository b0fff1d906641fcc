"""The first stretch of a stream, on which an aligned model adapts itself."""

from collections.abc import Callable

import mne
import numpy as np

from ..io import Signal, from_array
from ..nn import Lookahead
from ..preprocessing import MIN_SECONDS, Scaler, find_dropouts, without, without_invalid

Adapt = Callable[[Signal], tuple[Lookahead, Scaler]]
# Dropouts may draw a calibration out to this many times its length.
LONGEST = 3


class Calibration:
    """Gathers ``n_samples`` for ``adapt``, or more if too few of them are good."""

    def __init__(self, info: mne.Info, n_samples: int, adapt: Adapt) -> None:
        self._info, self._n_samples, self._adapt = info, n_samples, adapt
        self._parts: list[np.ndarray] = []
        self.n_wanted, self.n_seen = n_samples, 0

    def take(self, data: np.ndarray) -> tuple[Lookahead, Scaler] | None:
        """Keep up to ``n_wanted`` samples, and adapt the model once there are enough.

        If that fails, the gathering starts again.
        """
        self._parts.append(data.copy())
        self.n_wanted -= data.shape[1]
        self.n_seen += data.shape[1]
        if self.n_wanted:
            return None
        held, names = np.hstack(self._parts), self._info.ch_names
        good = signal = without_invalid(from_array(held.T, self._info, True), names)
        if signal.spans:
            good = without(signal, find_dropouts(signal, names))
        lacking = int(np.ceil(MIN_SECONDS * self._info["sfreq"]) - good.usable().sum())
        if lacking > 0 and held.shape[1] < LONGEST * self._n_samples:
            self._parts, self.n_wanted = [held], lacking
            return None
        self._parts, self.n_wanted = [], self._n_samples
        return self._adapt(signal)
