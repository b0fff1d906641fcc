"""The network evaluated at every sample, with its filters' state carried along.

Offline prediction and streaming both run through here, so they agree. It is NumPy in
float64 with direct convolutions: a small chunk costs microseconds, and not even
rounding errors travel back in time.
"""

import numpy as np
import torch

from ._heads import LinearHead, RecurrentHead, ResidualHead
from ._network import CompactCNN
from ._potentials import damp, n_low_pass

# Values in one copy of the windows, at most.
_MAX_VALUES = 2**20


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().cpu().double().numpy()


class _Delay:
    """Gives each new sample the window of ``n`` values, ``stride`` apart, it ends."""

    def __init__(self, n_rows: int, n: int, stride: int = 1) -> None:
        self.n, self.stride = n, stride
        self.past = np.zeros((n_rows, (n - 1) * stride))

    def windows(self, new: np.ndarray) -> np.ndarray:
        """Return a view ``(n_rows, n_new, n)``, oldest value first."""
        joined = np.ascontiguousarray(np.concatenate([self.past, new], axis=1))
        self.past = joined[:, new.shape[1] :]
        row, step = joined.strides
        strides = (row, step, step * self.stride)
        return np.ndarray((*new.shape, self.n), float, joined, strides=strides)


class Runner:
    """One pass of a module over standardised samples.

    ``n_pool`` outputs, a stride apart, are averaged, as they are within a trial.
    """

    def __init__(self, module: CompactCNN, n_pool: int = 1) -> None:
        self.module, self.config, self.n_pool = module, module.config, n_pool
        norm, features = module.norm, module.features
        scale = np.sqrt(_array(norm.get_buffer("running_var")) + norm.eps)[:, None]
        self.spatial = _array(module.spatial.weight) / scale
        self.mean = _array(norm.get_buffer("running_mean"))[:, None] / scale
        self.band_pass = _array(module.temporal.kernel().flip(-1))[:, None]
        self.low_pass = _array(module.envelope.kernel().flip(-1))[:, None]
        self.ceiling, self.floor = _array(features.ceiling), features.floor
        self.center, self.scale = _array(features.center), _array(features.scale)
        self.potentials = self.config["potentials"]
        self.waveforms = module.waveforms and {
            name: _array(buffer) for name, buffer in module.waveforms.named_buffers()
        }
        head = module.head
        linear = head.linear if isinstance(head, ResidualHead) else head
        self.recurrent = head if isinstance(head, RecurrentHead) else None
        self.linear = None
        if isinstance(linear, LinearHead):
            self.linear = _array(linear.weight.flatten(1)).T, _array(linear.bias)
        self.reset()

    def reset(self) -> None:
        """Forget the past."""
        config = self.config
        n_branches, stride = config["n_branches"], config["stride"]
        self.count = 0
        self.sources = _Delay(n_branches, config["n_taps"])
        self.rectified = _Delay(n_branches, config["n_smooth"])
        self.lagged = _Delay(n_branches, config["n_lags"], stride)
        self.outputs = _Delay(config["n_outputs"], self.n_pool, stride)
        self.outputs.past += self.baseline()[:, None]
        self.held = np.zeros((1, config["n_outputs"]))

    def baseline(self) -> np.ndarray:
        """Return the output for envelopes at their training mean."""
        windows = np.zeros((1, self.config["n_branches"], self.config["n_lags"]))
        return (self._linear_part(windows) + self._recurrent_part(windows))[0]

    def band(self, x: np.ndarray) -> np.ndarray:
        """Advance the linear stages alone, giving ``(n_branches, n)``."""
        return np.vecdot(self.sources.windows(self.spatial @ x), self.band_pass)

    def envelopes(self, x: np.ndarray) -> np.ndarray:
        """Advance as far as the envelopes and potentials, ``(n_branches, n)``."""
        band, power = self.band(x) - self.mean, self.module.envelope.power
        rectified = np.square(band) if power else np.abs(band)
        envelopes = np.vecdot(self.rectified.windows(rectified), self.low_pass)
        if power:
            envelopes = np.sqrt(envelopes)
        if self.potentials:
            envelopes[self.potentials] = band[self.potentials]
        return envelopes

    def features(self, x: np.ndarray) -> np.ndarray:
        """Advance as far as the readout's input; zero until the filters have filled."""
        envelopes, config = self.envelopes(x), self.config
        values = np.minimum(envelopes, self.ceiling)
        if self.floor is not None:
            values = np.log(np.abs(values) + self.floor)
        values = (values - self.center) / self.scale
        values[:, : max(config["n_taps"] + config["n_smooth"] - 2 - self.count, 0)] = 0
        if self.potentials:
            envelopes[:, : max(n_low_pass(config["low_pass"]) - 1 - self.count, 0)] = 0
            values[self.potentials] = envelopes[self.potentials]
        self.count += x.shape[1]
        return values

    def push(self, x: np.ndarray) -> np.ndarray:
        """Turn ``(n_channels, n)`` samples into ``(n, n_outputs)``."""
        return self.decode(self.features(x))

    def coast(self, n: int) -> np.ndarray:
        """Go on for ``n`` samples with the features at their training mean."""
        self.count += n
        return self.decode(np.zeros((self.config["n_branches"], n)))

    def decode(self, features: np.ndarray) -> np.ndarray:
        """Read out the features that were just returned, or altered ones."""
        windows = self.lagged.windows(features).swapaxes(0, 1)
        output = self._linear_part(windows)
        if self.recurrent is not None:
            # It is too slow for every sample, so it runs once a stride and is held.
            stride = self.config["stride"]
            first = (len(windows) - self.count) % stride
            table = np.vstack([self.held, self._recurrent_part(windows[first::stride])])
            self.held = table[-1:]
            output += table[(np.arange(len(windows)) - first) // stride + 1]
        if self.n_pool > 1:
            output = self.outputs.windows(output.T).mean(-1).T
        return output

    def _prepared(self, windows: np.ndarray) -> np.ndarray:
        if not (stage := self.waveforms):
            return windows
        own, prepared = self.potentials, windows * stage["live"]
        scaled = windows[:, own] / stage["scale"][own]
        prepared[:, own] = damp(scaled, stage["trend"], stage["knee"][own, 0])
        return prepared

    def _linear_part(self, windows: np.ndarray) -> np.ndarray:
        output = np.zeros((len(windows), self.config["n_outputs"]))
        if self.linear is not None:
            weight, bias = self.linear
            size = max(1, _MAX_VALUES // len(weight))
            for i in range(0, len(windows), size):
                rows = self._prepared(windows[i : i + size]).reshape(-1, len(weight))
                output[i : i + size] = rows @ weight + bias
        return output

    def _recurrent_part(self, windows: np.ndarray) -> np.ndarray:
        if self.recurrent is None or not len(windows):
            return np.zeros((len(windows), self.config["n_outputs"]))
        with torch.no_grad():
            prepared = torch.from_numpy(self._prepared(windows).astype(np.float32))
            return _array(self.recurrent.recurrent(prepared))
