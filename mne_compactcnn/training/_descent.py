"""Gradient descent on the whole network, in whitened coordinates."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from skorch.helper import predefined_split
from torch import Tensor, nn
from torch.nn.utils import parametrize

from ..nn import CompactCNN
from ._crops import Batches, Cropper, RandomBatches
from ._net import (
    Interrupted,
    KeepBest,
    MaskedLoss,
    Net,
    Progress,
    Schedule,
    finished_net,
)
from ._settings import Settings, is_auto

# Adam's peak rate, in units of each layer's own size; and how much faster a start that
# knows nothing of the target learns.
RATE, BLIND_SPEED_UP = 0.01, 3
# Rounds that polish a solution. All are run, since the gain comes as the rate falls.
POLISH_EPOCHS = 5
# Rounds from any other start, and after how many without gain it gives up.
FULL_EPOCHS, PATIENCE = 24, 8
# A round passes over the data this many times, within these numbers of batches.
PASSES, MAX_BATCHES, MIN_BATCHES = 8, 20, 2
# Free spatial filters overfit unless there are ten independent rows for each weight.
# With fewer, polishing is slower and shorter in proportion.
ROWS_A_WEIGHT = 10
# Crops of continuous data on which a round is validated, at most.
N_VALID = 48
# The low-pass learns the logarithms of its taps, which must move further than weights.
ENVELOPE_SPEED_UP = 3
# A band-pass passes only a small part of the directions that its taps can move in.
TEMPORAL_SPEED_UP = 4


class _Displacement(nn.Module):
    """Weights as their start plus a step in each branch's own basis."""

    start: Tensor
    basis: Tensor

    def __init__(self, start: Tensor, bases: Sequence[np.ndarray]) -> None:
        super().__init__()
        basis = torch.zeros(*start.shape, start.shape[1])
        for i, columns in enumerate(bases):
            basis[i, :, : columns.shape[1]] = torch.from_numpy(columns)
        self.register_buffer("start", start.detach().clone(), persistent=False)
        self.register_buffer("basis", basis, persistent=False)

    def forward(self, step: Tensor) -> Tensor:
        return self.start + (self.basis @ step[..., None])[..., 0]

    def right_inverse(self, weight: Tensor) -> Tensor:
        return torch.zeros_like(weight)


def mean_loss(module: CompactCNN, criterion: MaskedLoss, batches: Batches) -> float:
    """Average the loss over batches as skorch does, by their sizes."""
    module.eval()
    with torch.no_grad():
        total = sum(len(x) * criterion(module(x), y).item() for x, y in batches)
    return total / len(batches)


def descend(
    module: CompactCNN,
    cropper: Cropper,
    bases: Mapping[str, Sequence[np.ndarray]],
    criterion: MaskedLoss,
    settings: Settings,
    n_effective: float | None,
    rng: np.random.Generator,
) -> Net:
    """Train ``module`` in place, and keep the round that does best on one inner fold.

    ``bases`` gives the coordinates of the layers ``spatial`` and ``temporal``.
    ``n_effective`` is given if the module was solved in closed form, on that many
    independent rows. Such a start has seen every fold, so none can tell when to stop.
    It is polished on all of them instead, by an amount that is fixed beforehand.
    """
    recording = cropper.recording
    tiles = cropper.tiles(10**9, cropper.n_steps)
    folds = sorted({tile.fold for tile in tiles})
    held = folds[len(folds) // 2]
    polishes = n_effective is not None and is_auto(settings.max_epochs)
    # A recording too small to split validates on what it trains on.
    train = [tile for tile in tiles if polishes or tile.fold != held] or tiles
    valid = [tile for tile in tiles if tile.fold == held]
    valid = valid[:: 1 if recording.is_trials else -(-len(valid) // N_VALID)]

    n_epochs, n_batches, rate = _budget(
        module, cropper, len(train), settings, n_effective
    )
    if not n_epochs:
        return finished_net(module, [])
    module.freeze_norm = True
    start_loss = mean_loss(module, criterion, Batches(cropper, valid))
    for name, basis in bases.items():
        layer = getattr(module, name)
        displacement = _Displacement(layer.weight, basis)
        parametrize.register_parametrization(layer, "weight", displacement)
    patience = PATIENCE if is_auto(settings.max_epochs) else np.inf
    net = Net(
        module,
        criterion,
        optimizer=torch.optim.Adam,
        optimizer__param_groups=_rates(module, rate),
        lr=rate,
        max_epochs=n_epochs,
        train_split=predefined_split(Batches(cropper, valid)),
        callbacks=[
            ("compactcnn_schedule", Schedule(n_epochs * n_batches)),
            ("compactcnn_progress", Progress()),
            *(settings.callbacks or []),
            ("compactcnn_best", KeepBest(start_loss, patience)),
        ],
        device=settings.device,
        verbose=0,
    )
    try:
        with torch.enable_grad():
            net.fit(RandomBatches(cropper, train, n_batches, rng))
    except Interrupted:
        raise KeyboardInterrupt from None
    for name in bases:
        parametrize.remove_parametrizations(getattr(module, name), "weight")
    module.zero_grad()
    return finished_net(module, net.history.to_list())


def _budget(
    module: CompactCNN,
    cropper: Cropper,
    n_tiles: int,
    settings: Settings,
    n_effective: float | None,
) -> tuple[int, int, float]:
    """Return the epochs, the batches in each, and the learning rate."""
    if n_effective is not None:
        n_weights = module.spatial.weight.numel()
        plenty = min(n_effective / (ROWS_A_WEIGHT * n_weights), 1)
        n_epochs, n_batches, rate = POLISH_EPOCHS, MAX_BATCHES * plenty, RATE * plenty
    else:
        blind = settings.init in ("random", "constant")
        n_epochs, rate = FULL_EPOCHS, RATE * (BLIND_SPEED_UP if blind else 1)
        n_batches = PASSES * -(-n_tiles // cropper.batch_size)
    return (
        n_epochs if is_auto(settings.max_epochs) else int(settings.max_epochs),
        int(np.clip(n_batches, MIN_BATCHES, MAX_BATCHES)),
        rate if is_auto(settings.learning_rate) else float(settings.learning_rate),
    )


def _rates(module: CompactCNN, rate: float) -> list[tuple[str, dict[str, float]]]:
    """Slow the layers with many weights, so that all change the output alike."""
    config = module.config
    n_inputs = config["n_branches"] * config["n_lags"]
    head = rate if config["head"] != "linear" else rate / n_inputs**0.5
    temporal = TEMPORAL_SPEED_UP * rate / config["n_taps"] ** 0.5
    return [
        ("head.*", {"lr": head}),
        ("temporal.*", {"lr": rate if config["temporal"] == "sinc" else temporal}),
        ("envelope.*", {"lr": ENVELOPE_SPEED_UP * rate}),
    ]
