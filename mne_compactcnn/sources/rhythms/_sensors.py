"""Candidates without a spatial filter: ridge regressions on the channels' band power.

They carry over where the mixing of sources does not, as from one person to the next.
"""

import numpy as np

from ..._linalg import gram
from ...io import N_FOLDS, leave_out
from ._bands import Band
from ._candidates import Candidate
from ._envelopes import channel_power, to_envelopes
from ._spectra import Spectra

# In a sample of groups no one filter suits every head. These candidates are then so
# many times as probable as SPoC's in the same band, and otherwise as probable.
ACROSS_GROUPS = 30.0
# The ridge is worth this many frames for each channel.
SENSOR_RIDGE = 10.0


def sensor_candidates(spectra: Spectra, bank: list[Band]) -> list[Candidate]:
    """Return a candidate for each contrast, in each band that is not narrow."""
    bank = [b for b in bank if not b.narrow]
    folds = spectra.design.folds
    candidates = []
    parts = {part for band in bank for part in band.parts}
    powers = {part: channel_power(spectra, part) for part in parts}
    n = spectra.coefs.shape[-1]
    odds = ACROSS_GROUPS if spectra.design.groups.are_sample else 1
    filters = np.broadcast_to(np.eye(n), (N_FOLDS + 1, n, n))
    for band in bank:
        x = to_envelopes(spectra, np.sum([powers[part] for part in band.parts], axis=0))
        by_contrast = _ridge(x, spectra.design.contrasts, folds).transpose(2, 0, 1)
        for j, weights in enumerate(by_contrast):
            candidates.append(
                Candidate(
                    band=band,
                    contrast=j,
                    prior=odds * band.prior,
                    filters=filters,
                    weights=weights[-1],
                    envelopes=x,
                    score=np.vecdot(x, weights[folds]),
                )
            )
    return candidates


def _ridge(x: np.ndarray, y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Return weights of norm 1, ``(n_folds + 1, n_channels, n_contrasts)``."""
    n, table = x.shape[1], np.c_[np.ones(len(x)), x, y]
    sums = leave_out(np.array([gram(table[folds == k]) for k in range(N_FOLDS)]))
    # The column of ones gives each training set's own means.
    sums -= sums[:, :, :1] * sums[:, :1] / np.maximum(sums[:, :1, :1], 1)
    among, with_y = np.split(sums[:, 1 : n + 1, 1:], [n], axis=2)
    ridge = SENSOR_RIDGE * x.var(0).sum() + 1e-12
    weights = np.linalg.solve(among + ridge * np.eye(n), with_y)
    return weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-300)
