"""What stage one holds over time, and windows cut from it."""

from dataclasses import dataclass

import numpy as np
import torch

from .._threads import serial_blas
from ..data._signal import Signal
from ..estimators._model import Model
from ..nn._heads import ResidualHead

_SHRINKAGE = 3.0  # full whitening raises weak directions, which are mostly noise
_SCALE = 0.5  # gives the envelopes about the spread of the readout's units


@dataclass
class Track:
    """Frames ``(n_frames, n_units)``; frame ``k`` ends at ``k / rate`` seconds.

    ``spans`` numbers each frame's good span, and is -1 in bad ones.
    """

    values: np.ndarray
    spans: np.ndarray
    rate: float

    @property
    def times(self) -> np.ndarray:
        """The frames' times in seconds."""
        return np.arange(len(self.values)) / self.rate

    def windows(self, middles: np.ndarray, offsets: np.ndarray) -> torch.Tensor:
        """Interpolate ``(n_windows, n_units, n_offsets)`` around times in seconds.

        Whatever lies outside the good span of a window's middle is zero.
        """
        last = len(self.values) - 1
        own = self.spans[np.clip(np.rint(middles * self.rate).astype(int), 0, last)]
        position = (middles[:, None] + offsets) * self.rate
        before = np.floor(position).astype(int)
        result = np.zeros((*position.shape, self.values.shape[1]), np.float32)
        for frame in (before, before + 1):
            index = np.clip(frame, 0, last)
            inside = (index == frame) & (self.spans[index] == own[:, None])
            weight = (1 - np.abs(position - frame)) * inside
            result += weight[..., None].astype(np.float32) * self.values[index]
        return torch.from_numpy(result).transpose(1, 2)


@dataclass
class Whitener:
    """Centres the hidden units, and damps the few directions that dominate them."""

    mean: np.ndarray
    matrix: np.ndarray

    @classmethod
    def fit(cls, track: Track) -> "Whitener":
        """Measure the good frames."""
        good = track.values[track.spans >= 0]
        variances, axes = np.linalg.eigh(np.cov(good.T))
        gains = (variances + _SHRINKAGE * variances.mean() + 1e-12) ** -0.5
        return cls(good.mean(0), axes * gains @ axes.T)

    def apply(self, track: Track) -> Track:
        """Return the whitened track, at the training mean in bad spans."""
        values = (track.values - self.mean) @ self.matrix * (track.spans >= 0)[:, None]
        return Track(values.astype(np.float32), track.spans, track.rate)


@serial_blas()
@torch.no_grad()
def hidden_track(model: Model, signal: Signal) -> Track:
    """Run stage one over one recording, keeping a frame for each envelope step.

    The LSTM's last hidden layer holds only what the linear readout leaves, so a frame
    also has that readout's output and the newest envelopes.
    """
    head, config, runner = model.module.head, model.module.config, model.runner()
    assert isinstance(head, ResidualHead)
    stride = config["stride"]
    n_frames = -(-signal.n_rows // stride)
    n_units = sum(config[n] for n in ("hidden_size", "n_outputs", "n_branches"))
    values, spans = np.zeros((n_frames, n_units)), np.full(n_frames, -1)
    for number, row, chunk in model.chunks(signal, runner.reset):
        windows = runner.lagged.windows(runner.features(chunk)).swapaxes(0, 1)
        windows = windows[-row % stride :: stride]
        if len(windows):
            frames = -(-row // stride) + np.arange(len(windows))
            x = torch.tensor(windows, dtype=torch.float32)
            hidden = torch.hstack([head.hidden(x), head.linear(x), _SCALE * x[..., -1]])
            values[frames], spans[frames] = hidden.numpy(), number
    return Track(values, spans, signal.info["sfreq"] / stride)
