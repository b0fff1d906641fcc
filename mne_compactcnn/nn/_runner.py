"""The network evaluated at every sample, with its filters' state carried along.

Offline prediction and streaming both run through here, so they agree. It is NumPy in
float64 with direct convolutions: a small chunk costs microseconds, and not even
rounding errors travel back in time.
"""

import numpy as np
import torch

from ._network import CompactCNN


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
        self.weight, self.bias = _array(module.head.weight), _array(module.head.bias)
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
        shape = (1, self.config["n_branches"], self.config["n_lags"])
        return self._read_out(np.zeros(shape))[0]

    def band(self, x: np.ndarray) -> np.ndarray:
        """Advance the linear stages alone, giving ``(n_branches, n)``."""
        return np.vecdot(self.sources.windows(self.spatial @ x), self.band_pass)

    def envelopes(self, x: np.ndarray) -> np.ndarray:
        """Advance as far as the envelopes, ``(n_branches, n)``."""
        band, power = self.band(x) - self.mean, self.module.envelope.power
        rectified = np.square(band) if power else np.abs(band)
        envelopes = np.vecdot(self.rectified.windows(rectified), self.low_pass)
        return np.sqrt(envelopes) if power else envelopes

    def features(self, x: np.ndarray) -> np.ndarray:
        """Advance as far as the readout's input; zero until the filters have filled."""
        values = np.minimum(self.envelopes(x), self.ceiling)
        if self.floor is not None:
            values = np.log(values + self.floor)
        values = (values - self.center) / self.scale
        unfilled = self.config["n_taps"] + self.config["n_smooth"] - 2 - self.count
        if unfilled > 0:
            values[:, :unfilled] = 0
        self.count += x.shape[1]
        return values

    def push(self, x: np.ndarray) -> np.ndarray:
        """Turn ``(n_channels, n)`` samples into ``(n, n_outputs)``."""
        return self.decode(self.features(x))

    def decode(self, features: np.ndarray) -> np.ndarray:
        """Read out the features that were just returned, or altered ones."""
        windows = self.lagged.windows(features).swapaxes(0, 1)
        if self.config["head"] == "linear":
            output = self._read_out(windows)
        else:  # too slow for every sample, so it runs once a stride and is held
            stride = self.config["stride"]
            first = (len(windows) - self.count) % stride
            table = np.vstack([self.held, self._read_out(windows[first::stride])])
            self.held = table[-1:]
            output = table[(np.arange(len(windows)) - first) // stride + 1]
        if self.n_pool > 1:
            output = self.outputs.windows(output.T).mean(-1).T
        return output

    def _read_out(self, windows: np.ndarray) -> np.ndarray:
        if not len(windows):
            return np.empty((0, len(self.bias)))
        if self.config["head"] == "linear":
            weight = self.weight.reshape(len(self.bias), -1)
            size = max(1, 2**20 // weight.shape[1])  # bounds the copy of the windows
            parts = [
                windows[i : i + size].reshape(-1, weight.shape[1]) @ weight.T
                for i in range(0, len(windows), size)
            ]
            return np.concatenate(parts) + self.bias
        with torch.no_grad():
            return _array(self.module.head(torch.tensor(windows, dtype=torch.float32)))
