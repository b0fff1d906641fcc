"""A recurrent head, trained on what a finished linear network leaves of the target."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import stats

from .._settings import Settings
from ..io import Design, Recording
from ..nn import CompactCNN, ResidualHead
from ._crops import BATCH_TRIALS, Batches, Rows
from ._descent import FULL_EPOCHS, PASSES, RATE, final_budget, run_descent
from ._features import measure_envelopes, tile_windows
from ._net import MaskedLoss, Net, finished_net
from ._offsets import group_offsets

# The LSTM reads a window as this many means. On continuous data their edges go with
# this power of the distance from the target, so that the nearest are the finest.
N_BLOCKS, BLOCK_POWER = 8, 1.5
# Steps in a batch of continuous data. They are drawn from all of it, so few will do.
BATCH_STEPS = 256
# Steps that are kept for training, and on which a round is validated, at most.
MAX_STEPS, N_VALID = 100_000, 4000
# The LSTM is used if its test on the validation fold, in this many blocks, has a
# p-value below this. That is strict, since the same fold chose the best of many rounds.
N_TESTED, LEVEL = 20, 0.005
# Factors on the linear logits, of which it must beat the best.
SCALES = 2.0 ** np.arange(0, 5.1, 0.5)


def choose_blocks(n_lags: int, n_ahead: int, is_trials: bool) -> list[int]:
    """Return the blocks' lengths, oldest first; ``n_ahead`` lags follow the target."""
    shares = np.linspace(0, 1, N_BLOCKS + 1) ** (1 if is_trials else BLOCK_POWER)
    if n_lags <= N_BLOCKS:
        return [1] * n_lags
    before = max(n_lags - n_ahead, 1)
    edges = before + max(before, n_ahead) * np.r_[-shares, shares]
    return np.diff(np.unique(np.clip(edges.round(), 0, n_lags))).astype(int).tolist()


@dataclass(kw_only=True, eq=False)
class WindowBatches(Batches):
    """Some ``rows`` of the head's input ``(n, n_steps, n_branches, n_lags)``.

    ``offsets`` are added to the outputs, and ``targets`` are theirs.
    With ``rng`` each pass draws ``n_batches`` anew, for training beside ``valid`` ones.
    """

    windows: torch.Tensor
    offsets: torch.Tensor
    targets: torch.Tensor
    rows: np.ndarray
    size: int
    n_batches: int = 0
    rng: np.random.Generator | None = None
    valid: Batches | None = None

    @property
    def X(self) -> "WindowBatches":
        """What skorch's scoring passes to ``predict`` if it does not cache."""
        return replace(self, rng=None)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, torch.Tensor]:
        return self.windows[self.rows[index]], self.targets[self.rows[index]]

    def __iter__(self) -> Iterator[Rows]:
        rows, size = self.rows, min(self.size, len(self.rows))
        if self.rng is None:
            batches = np.array_split(rows, -(-len(rows) // size))
        else:
            batches = [
                self.rng.choice(rows, size, False) for _ in range(self.n_batches)
            ]
        for i in batches:
            yield dict(windows=self.windows[i], offset=self.offsets[i]), self.targets[i]


def linear_settings(settings: Settings) -> Settings:
    """Return the descent of the network before its LSTM, which gets the user's own."""
    max_epochs = "auto" if settings.max_epochs else 0
    return replace(
        settings, max_epochs=max_epochs, learning_rate="auto", callbacks=None
    )


def add_recurrent_head(
    linear: CompactCNN,
    recording: Recording,
    filters: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> Net:
    """Copy a network, and train an LSTM beside its readout; nothing else changes.

    The LSTM's input is so computed once. It passes the starting ``filters`` of each
    fold, moved as descent has moved the whole, and so is as noisy as on new data.
    """
    config, criterion = linear.config, MaskedLoss(recording.design.class_weight)
    n_ahead = round(recording.n_ahead / config["stride"])
    options: dict[str, Any] = dict(
        head=settings.head,
        blocks=choose_blocks(config["n_lags"], n_ahead, recording.design.is_trials),
    )
    module = CompactCNN(**config | options, random_state=int(rng.integers(2**31)))
    assert isinstance(module.head, ResidualHead)
    front = {k: v for k, v in linear.state_dict().items() if not k.startswith("head.")}
    module.float().load_state_dict(front, strict=False)
    module.head.linear.load_state_dict(linear.head.state_dict())
    if not settings.max_epochs:
        return finished_net(module, [])

    moved = linear.spatial.weight.detach().numpy()[:, None] - filters[:, -1:]
    windows, design = _head_inputs(linear, recording, filters + moved)
    targets, folds = torch.from_numpy(design.y).float(), design.folds
    offsets = torch.zeros_like(targets)
    if design.groups.has_intercepts:
        found = group_offsets(linear.read_out(windows).numpy(force=True), design)
        offsets = torch.from_numpy(found[design.groups.index])
    if design.classifies:
        targets = targets.argmax(1)
    present = np.unique(folds)
    valid = np.flatnonzero(folds == present[len(present) // 2])
    train = np.setdiff1d(np.arange(len(folds)), valid) if len(present) > 1 else valid
    size = BATCH_TRIALS if recording.design.is_trials else BATCH_STEPS
    budget = final_budget(settings, FULL_EPOCHS, PASSES * -(-len(train) // size), RATE)
    valid = valid[:: -(-len(valid) // N_VALID)]
    n_valid = N_VALID // windows.shape[1] + 1
    held = WindowBatches(
        windows=windows, offsets=offsets, targets=targets, rows=valid, size=n_valid
    )
    batches = replace(
        held, rows=train, size=size, n_batches=budget[1], rng=rng, valid=held
    )
    groups = [("head.linear.*", dict(speed=0.0))]
    net = run_descent(module, batches, criterion, groups, budget, settings)
    held_out = windows[valid], targets[valid]
    if not clearly_helps(module.head, *held_out, criterion, offsets[valid]):
        module.head.weight.data.zero_()
        module.head.bias.data.zero_()
    return net


def clearly_helps(
    head: ResidualHead,
    windows: torch.Tensor,
    targets: torch.Tensor,
    criterion: MaskedLoss,
    offsets: torch.Tensor | float = 0.0,
) -> bool:
    """Test whether the LSTM's output points where the linear readout's loss falls.

    It is a score test over blocks of neighbouring rows. Linear logits are cautious on
    purpose; they get their best scale here, so that mere confidence is no gain.
    """
    with torch.no_grad():
        added, linear = head.recurrent(windows).mean(1), head.linear(windows).mean(1)
    linear = linear + offsets
    criterion = criterion.cpu()
    if criterion.class_weight is not None:
        scaled = (scale * linear for scale in SCALES)
        linear = min(scaled, key=lambda logits: criterion(logits, targets).item())
    slopes = torch.func.grad(criterion)(linear, targets)
    by_row = -(slopes * added).sum(1).double().numpy()
    gains = [part.sum() for part in np.array_split(by_row, min(N_TESTED, len(by_row)))]
    if len(gains) < 2:
        return False
    error = np.std(gains, ddof=1) / np.sqrt(len(gains))
    return bool(np.mean(gains) > stats.t.isf(LEVEL, len(gains) - 1) * error)


@torch.no_grad()
def _head_inputs(
    module: CompactCNN, recording: Recording, filters: np.ndarray
) -> tuple[torch.Tensor, Design]:
    """Return the windows and the design of the rows that have a target."""
    envelopes, rows = measure_envelopes(module, recording, filters, MAX_STEPS)
    known = recording.design.known[rows]
    windows = torch.cat([tile_windows(module, own) for own in envelopes])[known]
    design = recording.design.take(rows[known])
    if recording.aligned and design.groups.index is not None:  # as it will be in use
        means = windows.mean((1, 3)).numpy() * ~module.features.is_potential.numpy().T
        shifts = means - design.groups.deviations(means)
        windows -= torch.from_numpy(shifts - means.mean(0))[:, None, :, None]
    return windows, design
