"""The whole network."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from .._checks import check_number, check_option
from ._envelope import Envelope, Features
from ._filters import FIRFilter, SincFilter, SpatialFilter, windowed_sinc
from ._heads import LinearHead, RecurrentHead, ResidualHead
from ._potentials import WindowDamper, as_mask, hann_low_pass, n_low_pass

ENVELOPES = ("abs", "log", "log_power")
HEADS = ("linear", "lstm", "bilstm")


class CompactCNN(nn.Module):
    """Spatial filter, band-pass, envelope and readout, as a torch module.

    No convolution is padded: an output sees ``receptive_field`` samples, and none
    after its own. Lengths are in samples here; the estimators take seconds.

    Parameters
    ----------
    n_channels : int
        Number of input channels, each of about unit variance.
    n_outputs : int
        Number of targets, or of class logits.
    n_branches : int
        Number of branches. Their band-passes start as an even filter bank.
    n_taps : int
        Length of the band-passes.
    n_smooth : int
        Length of the envelope's low-pass.
    stride : int
        Samples between envelope values, and between outputs.
    n_lags : int
        Number of envelope values that the readout sees.
    temporal : {"fir", "sinc"}
        Whether every tap of a band-pass is learned, or two cut-offs.
    notches : sequence of float
        Frequencies, in cycles a sample, at which no band-pass has any gain.
    envelope : {"abs", "log", "log_power"}
        The smoothed magnitude, its logarithm, or ``log(1 + sqrt(sum of squares))``.
    potentials : sequence of int
        The branches that keep the sign. Each has a fixed low-pass for its band-pass,
        and no envelope.
    low_pass : float
        Length of that low-pass, a Hann window, from one zero to the other.
    n_trends : int
        Whether a potential's windows lose nothing (0), their offset (1) or their slope
        too (2). With 0 the input must have lost its baseline.
    n_idle : int
        How many of the oldest lags only potentials have, since their filter is shorter.
    head : {"linear", "lstm", "bilstm"}
        The readout.
    blocks : sequence of int
        If given, a recurrent head is added to a linear one, and reads the means over
        blocks of so many lags, oldest first. They sum to ``n_lags``.
    hidden_size : int
        Hidden units of a recurrent head, both directions together.
    dropout : float
        Probability of dropping an envelope value before the readout in training.
    pool : bool
        Whether to average the outputs over time, as for one label a trial.
    random_state : int | None
        Seed of the weights and of dropout. None draws one from torch's generator.

    Attributes
    ----------
    spatial, temporal, norm, envelope, features, head : torch.nn.Module
        The layers, in order. Up to ``features`` they put out
        ``(batch, n_branches, time)``.
    receptive_field : int
        Samples that one output depends on.
    config : dict
        The arguments that rebuild this architecture.
    freeze_norm : bool
        If true, batch normalisation uses its stored statistics in training too.

    References
    ----------
    Petrosyan, Sinkin, Lebedev and Ossadtchi (2021). J. Neural Eng. 18, 026019.
    """

    def __init__(
        self,
        n_channels: int,
        n_outputs: int,
        *,
        n_branches: int = 4,
        n_taps: int = 65,
        n_smooth: int = 33,
        stride: int = 16,
        n_lags: int = 8,
        temporal: str = "fir",
        notches: Sequence[float] = (),
        envelope: str = "abs",
        potentials: Sequence[int] = (),
        low_pass: float = 4.0,
        n_trends: int = 2,
        n_idle: int = 0,
        head: str = "linear",
        blocks: Sequence[int] = (),
        hidden_size: int = 32,
        dropout: float = 0.0,
        pool: bool = False,
        random_state: int | None = None,
    ) -> None:
        super().__init__()
        sizes = dict(
            n_channels=n_channels,
            n_outputs=n_outputs,
            n_branches=n_branches,
            n_taps=n_taps,
            n_smooth=n_smooth,
            stride=stride,
            n_lags=n_lags,
            hidden_size=hidden_size,
        )
        for name, size in sizes.items():
            check_number(name, size, 3 if name == "n_taps" else 1, integer=True)
        check_option("temporal", temporal, ("fir", "sinc"))
        for notch in notches:
            check_number("notches", notch, 0, 0.5, above=True)
        if n_taps < 2 * len(notches) + 3:
            raise ValueError(
                f"{len(notches)} notches need n_taps of {2 * len(notches) + 3} or "
                f"more; got {n_taps}."
            )
        check_option("envelope", envelope, ENVELOPES)
        check_head(head, hidden_size, dropout)
        check_number("n_trends", n_trends, 0, 2, integer=True)
        _check_potentials(potentials, low_pass, n_idle, sizes)
        if len(blocks) and (sum(blocks) != n_lags or min(blocks) < 1):
            raise ValueError(
                f"blocks must be positive and sum to n_lags={n_lags}; got {blocks!r}."
            )
        self.config: dict[str, Any] = {name: int(n) for name, n in sizes.items()}
        self.config.update(
            temporal=temporal,
            notches=[float(notch) for notch in notches],
            envelope=envelope,
            potentials=sorted({int(branch) for branch in potentials}),
            low_pass=float(low_pass),
            n_trends=int(n_trends),
            n_idle=int(n_idle),
            head=head,
            blocks=[int(n) for n in blocks],
            dropout=float(dropout),
            pool=bool(pool),
        )
        self.receptive_field = n_taps + n_smooth - 1 + (n_lags - n_idle - 1) * stride
        self.freeze_norm = False
        if random_state is None:
            random_state = int(torch.randint(2**31, (), device="cpu"))
        self._rng = rng = torch.Generator().manual_seed(int(random_state))

        with torch.device("cpu"):  # so that a seed means the same on every device
            weight = torch.randn(n_branches, n_channels, generator=rng)
            self.spatial = SpatialFilter(weight / n_channels**0.5)
            edges = torch.linspace(0.02, 0.25, n_branches + 1)
            bands = torch.stack([edges[:-1], edges[1:]], dim=1)
            self.temporal: FIRFilter | SincFilter
            if temporal == "sinc":
                self.temporal = SincFilter(bands, n_taps, notches)
            else:
                self.temporal = FIRFilter(windowed_sinc(bands, n_taps), notches)
            self.norm = nn.BatchNorm1d(n_branches, affine=False)
            mask = as_mask(potentials, n_branches)
            self.envelope = Envelope(mask, n_smooth, stride, envelope == "log_power")
            self.features = Features(mask, envelope)
            self.waveforms: WindowDamper | None = None
            if len(potentials):
                self.temporal.fix(mask, hann_low_pass(low_pass))
            if len(potentials) or n_idle:
                self.waveforms = WindowDamper(mask, n_lags, n_idle, int(n_trends))
            self.head: LinearHead | RecurrentHead
            recurrent = int(hidden_size), n_outputs, head == "bilstm", rng
            if head == "linear":
                self.head = LinearHead(n_branches, n_lags, n_outputs, rng)
            elif len(blocks):
                self.head = ResidualHead(n_branches, self.config["blocks"], *recurrent)
            else:
                self.head = RecurrentHead(n_branches, *recurrent)
        # In torch 2.7, get_default_device fails after set_default_device(None).
        self.to(torch.empty(0).device)

    def train(self, mode: bool = True) -> Self:
        """Set the training mode, honouring ``freeze_norm``."""
        super().train(mode)
        self.norm.train(mode and not self.freeze_norm)
        return self

    def forward(self, x: Tensor) -> Tensor:
        """Decode a batch.

        Parameters
        ----------
        x : Tensor, shape (batch, n_channels, n_times)
            At least ``receptive_field`` samples.

        Returns
        -------
        Tensor, shape (batch, n_outputs, n_steps)
            One step every ``stride`` samples, the last at the last sample. With
            ``pool=True`` their mean, of shape ``(batch, n_outputs)``.
        """
        n_channels = self.config["n_channels"]
        if x.ndim != 3 or x.shape[1] != n_channels or x.shape[2] < self.receptive_field:
            raise ValueError(
                f"The input must have shape (batch, {n_channels}, n_times) with at "
                f"least {self.receptive_field} samples; got {tuple(x.shape)}."
            )
        features = self.features(self.envelopes(self.spatial(x)))
        if self.waveforms is None:
            windows = self.windows(self._dropped(features))
        else:  # a potential's zero means nothing until its window has been prepared
            windows = self._dropped(self.windows(features))
        output = self.head(windows).transpose(1, 2)
        return output.mean(-1) if self.config["pool"] else output

    def read_out(self, windows: Tensor) -> Tensor:
        """Apply dropout and the head, and average over steps.

        Parameters
        ----------
        windows : Tensor, shape (batch, n_steps, n_branches, n_lags)
            As from :meth:`windows`.

        Returns
        -------
        Tensor, shape (batch, n_outputs)
            The mean output.
        """
        return self.head(self._dropped(windows)).mean(1)

    def _dropped(self, x: Tensor) -> Tensor:
        dropout = self.config["dropout"]
        if not (self.training and dropout):
            return x
        keep = torch.rand(x.shape, generator=self._rng, device="cpu") >= dropout
        return x * keep.to(x) / (1 - dropout)

    def envelopes(self, sources: Tensor) -> Tensor:
        """Band-pass, normalise, rectify and smooth the spatial filters' outputs.

        Parameters
        ----------
        sources : Tensor, shape (batch, n_branches, n_times)
            The output of the layer ``spatial``.

        Returns
        -------
        Tensor, shape (batch, n_branches, n_values)
            One value every ``stride`` samples, the last at the last sample. A
            potential is low-passed alone. A rhythm's first ``n_idle`` are not valid.
        """
        if n_idle := self.config["n_idle"]:
            sources = nn.functional.pad(sources, (n_idle * self.config["stride"], 0))
        return self.envelope(self.norm(self.temporal(sources)))

    def windows(self, features: Tensor) -> Tensor:
        """Cut features into what the head sees at each step.

        Parameters
        ----------
        features : Tensor, shape (batch, n_branches, n_values)
            The output of the layer ``features``.

        Returns
        -------
        Tensor, shape (batch, n_steps, n_branches, n_lags)
            The oldest lag is first. Without potentials it is a view.
        """
        windows = features.unfold(-1, self.config["n_lags"], 1).transpose(1, 2)
        return windows if self.waveforms is None else self.waveforms(windows)

    def select(self, branches: Tensor) -> "CompactCNN":
        """Copy the network with some of its branches.

        Parameters
        ----------
        branches : Tensor of int, shape (n_kept,)
            The branches to keep, in their new order.

        Returns
        -------
        CompactCNN
            The copy. The readout's other weights are unchanged.
        """
        potentials = self.features.is_potential[branches, 0].nonzero()[:, 0].tolist()
        config = {**self.config, "n_branches": len(branches), "potentials": potentials}
        with self.spatial.weight.device:
            module = CompactCNN(**config, random_state=self._rng.initial_seed())
        whole = self.state_dict()
        state = {name: whole[name] for name in module.state_dict()}
        for name, tensor in state.items():
            if name.removeprefix("head.") in self.head.by_branch:
                state[name] = tensor[:, branches]
            elif tensor.ndim and not name.startswith("head."):
                state[name] = tensor[branches]
        module.to(self.spatial.weight.dtype).load_state_dict(state)
        return module.train(self.training)


def _check_potentials(
    potentials: Sequence[int], low_pass: float, n_idle: int, sizes: dict[str, int]
) -> None:
    for branch in potentials:
        check_number("potentials", branch, 0, sizes["n_branches"] - 1, integer=True)
    check_number("n_idle", n_idle, 0, sizes["n_lags"] - 1, integer=True)
    check_number("low_pass", low_pass, 2)
    front = sizes["n_taps"] + sizes["n_smooth"] - 1
    room = min(sizes["n_taps"], front - n_idle * sizes["stride"])
    if len(potentials) and n_low_pass(low_pass) > room:
        raise ValueError(
            f"low_pass={low_pass:g} takes {n_low_pass(low_pass)} taps, and there is "
            f"room for {room}. Shorten it, lower n_idle, or raise n_taps."
        )


def check_head(head: str, hidden_size: int, dropout: float) -> None:
    """Refuse readout settings that cannot be built."""
    check_option("head", head, HEADS)
    check_number("hidden_size", hidden_size, 1, 1024, integer=True)
    check_number("dropout", dropout, 0, 0.95)
    if head == "bilstm" and hidden_size % 2:
        raise ValueError(
            "hidden_size counts both directions of head='bilstm', so it must be even; "
            f"got {hidden_size}."
        )
