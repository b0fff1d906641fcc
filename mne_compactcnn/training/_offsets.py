"""An intercept for each group, which takes up what sets it apart during training.

The finished model has none, since it must serve new groups.
"""

import numpy as np
import torch
from scipy.special import softmax

from ..data._groups import Groups
from ..data._recording import Recording
from ..nn import CompactCNN
from ._calibration import measure_envelopes
from ._crops import Cropper
from ._readout import ABSENT

# Rounds of iterative scaling, after which the shares of the classes hardly change.
N_ROUNDS = 20


def group_offsets(
    outputs: np.ndarray, y: np.ndarray, groups: Groups, classifies: bool
) -> np.ndarray:
    """Return what brings each group's mean output to its mean target.

    Both are ``(n, n_outputs)``, logits and one-hot for classes. The result has one row
    a group, and a mean of 0, so that the common bias is still learned.
    """
    if not classifies:
        offsets = groups.means(y - outputs)
    else:
        wanted = groups.means(y) + ABSENT
        offsets = np.zeros(wanted.shape)
        for _ in range(N_ROUNDS):
            found = groups.means(softmax(outputs + offsets[groups.index], axis=1))
            offsets += np.log(wanted / (found + ABSENT))
    return offsets - np.average(offsets, 0, groups.sizes)


@torch.no_grad()
def row_offsets(
    module: CompactCNN, recording: Recording, windows: torch.Tensor, rows: np.ndarray
) -> torch.Tensor:
    """Return the offset of each of ``rows``, whose head's inputs are ``windows``."""
    if not recording.groups.within:
        return torch.zeros(len(rows), recording.n_outputs, dtype=torch.float32)
    groups = recording.groups.take(rows)
    found = _offsets(recording, module.read_out(windows), rows)
    return torch.from_numpy(found[groups.index])


@torch.no_grad()
def set_offsets(module: CompactCNN, cropper: Cropper) -> None:
    """Give the cropper the offsets that suit a module, if the groups call for any."""
    recording, outputs = cropper.recording, []
    if recording.groups.within:
        envelopes, _, rows = measure_envelopes(module, cropper)
        for envelope in envelopes:
            out = module.head(module.windows(module.features(envelope)[None]))[0]
            outputs.append(out.mean(0, keepdim=True) if recording.is_trials else out)
        known = recording.known[rows]
        cropper.offsets = _offsets(recording, torch.cat(outputs)[known], rows[known])


def _offsets(
    recording: Recording, outputs: torch.Tensor, rows: np.ndarray
) -> np.ndarray:
    """Return a row for every group, of zeros for one that ``rows`` lack."""
    y, groups = recording.numeric(recording.y[rows]), recording.groups.take(rows)
    found = group_offsets(outputs.numpy(), y, groups, bool(recording.n_classes))
    lacking = len(recording.groups.sizes) - len(found)
    return np.pad(found, [(0, lacking), (0, 0)]).astype(np.float32)
