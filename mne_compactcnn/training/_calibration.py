"""Statistics and the closed-form readout, measured through the network itself."""

import numpy as np
import torch

from .._progress import progress
from ..data._recording import count_pieces, overlapping
from ..nn import CompactCNN
from ._crops import Cropper
from ._lag_priors import LagPrior
from ._readout import Inputs, Readout, fit_readout

# The readout is fitted on this many steps and envelope values at most.
MAX_ROWS, MAX_VALUES = 20_000, 20_000_000
# A branch's variance is measured in this many pieces of this many samples at most.
N_PIECES, PIECE = 100, 4096
# A potential's window is damped from its usual RMS on, which suits single trials. For a
# continuous target it may be only from four times that, which keeps the readout linear.
KNEES = (1.0, 4.0)
# Windows from which that RMS is measured, about.
N_WINDOWS = 2000


@torch.no_grad()
def normalise_branches(module: CompactCNN, cropper: Cropper) -> np.ndarray:
    """Rescale the spatial filters so that each band-passed signal has unit variance.

    Returns the factors. Batch normalisation is then the identity, and its epsilon
    is negligible.
    """
    segments, n_taps = cropper.recording.segments, module.config["n_taps"]
    n_pieces = count_pieces(cropper.recording.lengths, n_taps - 1, PIECE)
    pieces = overlapping(segments, n_taps - 1, PIECE, -(-n_pieces // N_PIECES))
    total, count = torch.zeros(module.config["n_branches"], dtype=torch.float64), 0
    for piece in pieces:
        band = module.temporal(module.spatial(torch.from_numpy(piece)[None]))[0]
        total, count = total + band.square().sum(1), count + band.shape[1]
    factor = torch.where(total > 0, (count / total).sqrt(), 1).float()
    module.spatial.weight.mul_(factor[:, None])
    module.norm.reset_running_stats()
    return factor.numpy()


@torch.no_grad()
def measure_envelopes(
    module: CompactCNN,
    cropper: Cropper,
    filters: np.ndarray | None = None,
    most: int = MAX_ROWS,
) -> tuple[list[torch.Tensor], np.ndarray, np.ndarray]:
    """Return each tile's envelopes, and each step's targets and row.

    With ``filters`` ``(n_branches, n_folds + 1, n_channels)`` each tile is seen
    through those fitted without its fold.
    """
    config, recording = module.config, cropper.recording
    most = min(most, MAX_VALUES // (config["n_branches"] * config["n_lags"]))
    module.eval()
    envelopes, targets, rows = [], [], []
    for tiles in progress(list(cropper.chunks(cropper.tiles(most))), "Filtering"):
        x, y = cropper.batch(tiles)
        if filters is None:
            sources = module.spatial(x)
        else:
            chosen = filters[:, [tile.fold for tile in tiles]].swapaxes(0, 1)
            sources = torch.bmm(torch.tensor(chosen, dtype=torch.float32), x)
        for tile, envelope, target in zip(
            tiles, module.envelopes(sources), y, strict=True
        ):
            if recording.is_trials:
                target = target[:, None]
            else:
                envelope = envelope[:, : tile.n_steps + config["n_lags"] - 1]
            envelopes.append(envelope)
            targets.append(target[:, : tile.n_steps].T.numpy())
            rows.append(cropper.rows(tile))
    return envelopes, recording.numeric(np.vstack(targets)), np.concatenate(rows)


def calibrate_features(module: CompactCNN, envelopes: list[torch.Tensor]) -> None:
    """Take the features' statistics from training envelopes, as just measured."""
    n_idle, n_lags = module.config["n_idle"], module.config["n_lags"]
    module.features.calibrate(torch.cat([own[:, n_idle:] for own in envelopes], 1))
    if module.waveforms is not None:
        tiles = [own.unfold(1, n_lags, 1).swapaxes(0, 1) for own in envelopes]
        step = -(-sum(map(len, tiles)) // N_WINDOWS)
        module.waveforms.calibrate(torch.cat([tile[::step] for tile in tiles]))


@torch.no_grad()
def solve_readout(
    module: CompactCNN,
    cropper: Cropper,
    kinds: list[str],
    filters: np.ndarray,
    lag_priors: tuple[list[LagPrior], list[LagPrior]],
    prior: np.ndarray | None,
    trust: float,
    class_weight: np.ndarray | None,
) -> Readout:
    """Give the module the best of these ``kinds`` of envelope, and its linear readout.

    The rhythms come first, among the branches and in ``lag_priors``. ``prior`` and
    ``trust`` are theirs, as in ``Inputs``.
    """
    envelopes, y, rows = measure_envelopes(module, cropper, filters)
    known, config = ~np.isnan(y).all(1), module.config
    n_rhythms = config["n_branches"] - len(config["potentials"])
    knees = KNEES if class_weight is None else KNEES[:1]

    def choose(kind: str, knee: float) -> None:
        module.features.kind = config["envelope"] = kind
        calibrate_features(module, envelopes)
        if module.waveforms is not None:
            module.waveforms.knee.fill_(knee)

    def option(kind: str, knee: float, branches: slice) -> np.ndarray:
        choose(kind, knee)
        parts = [module.windows(module.features(own)[None])[0] for own in envelopes]
        if cropper.recording.is_trials:
            parts = [part.mean(0, keepdim=True) for part in parts]
        windows = torch.cat([part[:, branches] for part in parts]).numpy()
        return windows if known.all() else windows[known]

    inputs = []
    if n_rhythms:
        options = [option(kind, knees[0], slice(n_rhythms)) for kind in kinds]
        inputs.append(
            Inputs(options, lag_priors[0], prior, trust, cropper.recording.aligned)
        )
    if config["potentials"]:
        options = [option(kinds[0], knee, slice(n_rhythms, None)) for knee in knees]
        inputs.append(Inputs(options, lag_priors[1]))
    folds, groups = cropper.recording.folds, cropper.recording.groups.take(rows[known])
    best, readout = fit_readout(
        inputs, y[known], folds[rows[known]], class_weight, groups
    )
    choose(
        kinds[best[0] if n_rhythms else 0], knees[best[-1] * bool(config["potentials"])]
    )
    readout.weight[:, :n_rhythms, : config["n_idle"]] = 0
    module.head.weight.copy_(torch.from_numpy(readout.weight))
    module.head.bias.copy_(torch.from_numpy(readout.bias))
    return readout
