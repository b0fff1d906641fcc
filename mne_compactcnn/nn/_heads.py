"""Readouts. Each maps windows ``(..., n_branches, n_lags)``, oldest lag first."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

# Noise on an LSTM's input in training, in standard deviations of a feature. It acts as
# a ridge does (Bishop 1995); without it the LSTM learns single movements by heart.
INPUT_NOISE = 0.5


def _uniform(shape: tuple[int, ...], fan_in: int, rng: torch.Generator) -> Tensor:
    return (2 * torch.rand(shape, generator=rng) - 1) / fan_in**0.5


class LinearHead(nn.Module):
    """A weighted sum over branches and lags."""

    by_branch = ("weight",)  # the parameters whose second axis runs over branches

    def __init__(
        self, n_branches: int, n_lags: int, n_outputs: int, rng: torch.Generator
    ) -> None:
        super().__init__()
        shape = (n_outputs, n_branches, n_lags)
        self.weight = nn.Parameter(_uniform(shape, n_branches * n_lags, rng))
        self.bias = nn.Parameter(torch.zeros(n_outputs))

    def forward(self, windows: Tensor) -> Tensor:
        """Return ``(..., n_outputs)``."""
        return windows.flatten(-2) @ self.weight.flatten(1).T + self.bias


class RecurrentHead(nn.Module):
    """An LSTM that starts afresh in each window, so both directions stay causal."""

    by_branch: tuple[str, ...] = ("lstm.weight_ih_l0", "lstm.weight_ih_l0_reverse")

    def __init__(
        self,
        n_branches: int,
        hidden_size: int,
        n_outputs: int,
        bidirectional: bool,
        rng: torch.Generator,
    ) -> None:
        super().__init__()
        size = hidden_size // 2 if bidirectional else hidden_size
        # Built on the meta device so that torch's global generator is not drawn from.
        self.lstm = nn.LSTM(
            n_branches,
            size,
            batch_first=True,
            bidirectional=bidirectional,
            device="meta",
        ).to_empty(device="cpu")
        for parameter in self.lstm.parameters():
            parameter.data.copy_(_uniform(tuple(parameter.shape), size, rng))
        self.weight = nn.Parameter(_uniform((n_outputs, hidden_size), hidden_size, rng))
        self.bias = nn.Parameter(torch.zeros(n_outputs))

    def hidden(self, windows: Tensor) -> Tensor:
        """Return the last hidden layer, ``(..., hidden_size)``."""
        _, (state, _) = self.lstm(windows.flatten(0, -3).transpose(1, 2))
        return state.transpose(0, 1).reshape(*windows.shape[:-2], -1)

    def forward(self, windows: Tensor) -> Tensor:
        """Return ``(..., n_outputs)``."""
        return self.recurrent(windows)

    def recurrent(self, windows: Tensor) -> Tensor:
        """Return the LSTM's part of the output."""
        return self.hidden(windows) @ self.weight.T + self.bias


class ResidualHead(RecurrentHead):
    """A linear readout, plus an LSTM whose part of the output starts at zero.

    The LSTM reads the means of ``blocks`` of lags, and so takes a few steps a window.
    """

    by_branch = (*RecurrentHead.by_branch, "linear.weight")
    means: Tensor

    def __init__(
        self,
        n_branches: int,
        blocks: Sequence[int],
        hidden_size: int,
        n_outputs: int,
        bidirectional: bool,
        rng: torch.Generator,
    ) -> None:
        super().__init__(n_branches, hidden_size, n_outputs, bidirectional, rng)
        self.linear, self._rng = (
            LinearHead(n_branches, sum(blocks), n_outputs, rng),
            rng,
        )
        self.weight.data.zero_()
        means = torch.block_diag(*(torch.full((n, 1), 1 / n) for n in blocks))
        self.register_buffer("means", means, False)

    def hidden(self, windows: Tensor) -> Tensor:
        """Return the last hidden layer, ``(..., hidden_size)``."""
        means = windows @ self.means
        if self.training:
            noise = torch.randn(means.shape, generator=self._rng, device="cpu")
            means = means + INPUT_NOISE * noise.to(means)
        return super().hidden(means)

    def forward(self, windows: Tensor) -> Tensor:
        """Return ``(..., n_outputs)``."""
        return self.linear(windows) + self.recurrent(windows)
