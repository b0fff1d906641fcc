"""The first stretch of a stream, on which an aligned model adapts itself."""

from collections.abc import Callable

import numpy as np

from ..nn import Lookahead
from ..preprocessing import Scaler

Adapt = Callable[[np.ndarray], tuple[Lookahead, Scaler]]


class Calibration:
    """Gathers ``n_samples``, and hands them to ``adapt`` as ``(n_channels, n)``.

    An invalid value repeats the last valid one, so a dead channel is a flat one.
    """

    def __init__(self, n_channels: int, n_samples: int, adapt: Adapt) -> None:
        self._held, self._adapt = np.empty((n_channels, n_samples)), adapt
        self._count = self.n_seen = 0

    @property
    def is_full(self) -> bool:
        """Whether all samples are there."""
        return self._count == self._held.shape[1]

    def take(self, data: np.ndarray) -> int:
        """Keep as many of the next samples as are still needed; return their number."""
        data = data[:, : self._held.shape[1] - self._count]
        self._held[:, self._count : self._count + data.shape[1]] = data
        self._count += data.shape[1]
        self.n_seen += data.shape[1]
        return data.shape[1]

    def finish(self) -> tuple[Lookahead, Scaler]:
        """Adapt the model. If that fails, the gathering starts again."""
        self._count, valid = 0, np.isfinite(self._held)
        last = np.where(valid, np.arange(valid.shape[1]), valid.argmax(1)[:, None])
        held = np.take_along_axis(self._held, np.maximum.accumulate(last, axis=1), 1)
        return self._adapt(np.where(np.isfinite(held), held, 0))
