"""Statistics and the closed-form readout, measured through the network itself."""

import numpy as np
import torch

from ..data._recording import overlapping
from ..nn import CompactCNN
from ._crops import Cropper
from ._readout import Readout, fit_readout

_MAX_ROWS = 8000


@torch.no_grad()
def normalise_branches(module: CompactCNN, cropper: Cropper) -> np.ndarray:
    """Rescale the spatial filters so that each band-passed signal has unit variance.

    Returns the factors. Batch normalisation is then the identity, and its epsilon
    is negligible.
    """
    segments, n_taps = cropper.recording.segments, module.config["n_taps"]
    pieces = list(overlapping(segments, n_taps - 1, 4096))
    total, count = torch.zeros(module.config["n_branches"], dtype=torch.float64), 0
    for piece in pieces[:: -(-len(pieces) // 100)]:
        band = module.temporal(module.spatial(torch.from_numpy(piece)[None]))[0]
        total, count = total + band.square().sum(1), count + band.shape[1]
    factor = torch.where(total > 0, (count / total).sqrt(), 1).float()
    module.spatial.weight.mul_(factor[:, None])
    module.norm.reset_running_stats()
    return factor.numpy()


@torch.no_grad()
def calibrate_features(
    module: CompactCNN, cropper: Cropper, filters: np.ndarray | None = None
) -> tuple[list[torch.Tensor], np.ndarray, np.ndarray]:
    """Set the envelope statistics, and return the envelopes, targets and folds.

    With ``filters`` ``(n_branches, n_folds + 1, n_channels)`` each tile is seen
    through those fitted without its fold.
    """
    config, recording = module.config, cropper.recording
    most = min(_MAX_ROWS, 20_000_000 // (config["n_branches"] * config["n_lags"]))
    module.eval()
    envelopes, targets, folds = [], [], []
    for group in cropper.groups(cropper.tiles(most)):
        x, y = cropper.batch(group)
        if filters is None:
            sources = module.spatial(x)
        else:
            chosen = filters[:, [tile.fold for tile in group]].swapaxes(0, 1)
            sources = torch.bmm(torch.tensor(chosen, dtype=torch.float32), x)
        for tile, envelope, target in zip(
            group, module.envelopes(sources), y, strict=True
        ):
            if recording.is_trials:
                target = target[:, None]
            else:
                envelope = envelope[:, : tile.n_steps + config["n_lags"] - 1]
            envelopes.append(envelope)
            targets.append(target[:, : tile.n_steps].T.numpy())
            folds.append(np.full(tile.n_steps, tile.fold))
    module.features.calibrate(torch.cat(envelopes, 1))
    return envelopes, recording.numeric(np.vstack(targets)), np.concatenate(folds)


@torch.no_grad()
def solve_readout(
    module: CompactCNN,
    cropper: Cropper,
    filters: np.ndarray | None,
    prior: np.ndarray | None,
    class_weight: np.ndarray | None,
) -> Readout:
    """Calibrate the features and fit a readout, which a linear head takes over.

    ``prior`` ``(n_outputs, n_branches)`` weighs log envelopes.
    """
    envelopes, y, folds = calibrate_features(module, cropper, filters)
    features = module.features
    parts = [module.windows(features(envelope)[None])[0] for envelope in envelopes]
    if cropper.recording.is_trials:
        parts = [part.mean(0, keepdim=True) for part in parts]
    known = ~np.isnan(y).all(1)
    if prior is not None:
        scale = features.scale / (features.center if features.floor is None else 1)
        prior = prior * np.nan_to_num(scale.numpy()[:, 0], posinf=0)
    windows = torch.cat(parts).numpy()[known]
    readout = fit_readout(
        windows,
        y[known],
        folds[known],
        prior,
        class_weight,
        cropper.recording.is_trials,
    )
    if module.config["head"] == "linear":
        module.head.weight.copy_(torch.from_numpy(readout.weight))
        module.head.bias.copy_(torch.from_numpy(readout.bias))
    return readout
