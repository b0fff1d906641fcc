"""An effect that is spread over many directions: ridge regression in a tangent space.

Each frame's whitened covariance ``C`` is mapped to ``log C`` (Barachant et al. 2012),
and the regression gives a matrix of weights, ``Σ λ u uᵀ``. Its eigenvectors are spatial
filters, and ``Σ λ log(uᵀ C u)`` stands in for its prediction (Xu, Grosse-Wentrup and
Jayaram 2020).
"""

import numpy as np

from ..._linalg import gram, leading_eigh, symmetric_eigh, whitener
from ...inference import evidence
from ...io import N_FOLDS
from ._bands import STEPS_AN_OCTAVE
from ._candidates import Candidate
from ._envelopes import POWER_FLOOR, held_out_envelopes
from ._source import Branch
from ._spectra import Spectra
from ._spoc import counterparts

# The filters that stand in for the weights; twice as many decode no better.
N_FILTERS = 16
# The ridge, as a share of a frame's mean squared distance from their mean.
RIDGE = 0.1
# Like ICA, it is fitted on this many principal components at most, to bound its time.
MAX_RANK = 64
# It makes up for filters that few trials cannot pin down, and fades out by this many
# frames a channel. Near as many frames as weights, a light ridge overfits most.
FADED = 2


def tangent_branches(
    spectra: Spectra, candidates: list[Candidate], n_effective: np.ndarray
) -> list[Branch]:
    """Fit it in the most probable band of over an octave, and return its filters."""
    y = spectra.design.contrasts
    share = 1 - len(y) / (FADED * min(spectra.coefs.shape[-1], MAX_RANK))
    if share <= 0:
        return []

    def merit(c: Candidate) -> tuple[bool, float]:
        factor = evidence(c.score[:, None], y[:, c.contrast], n_effective[c.contrast])[
            0
        ]
        return len(c.band.parts) > STEPS_AN_OCTAVE, np.log(c.prior) + factor

    gain = spectra.box(max(candidates, key=merit).band.bins)
    rows = spectra.rows(gain, 1)
    white = whitener(gram(rows) / len(rows))[:, -MAX_RANK:].astype(np.float32)
    rows = rows @ white
    values, vectors = symmetric_eigh(rows.mT @ rows)
    logs = vectors * np.log(np.maximum(values, 0) + POWER_FLOOR)[:, None] @ vectors.mT
    branches = []
    by_contrast = dual_ridge(logs, share * y, spectra.design.folds)
    for contrast, weights in zip(np.eye(y.shape[1]), by_contrast, strict=True):
        values, vectors = (part[:, :N_FILTERS] for part in leading_eigh(weights))
        same, signs = counterparts(vectors)
        vectors = np.take_along_axis(vectors, same[..., None], 1) * signs[..., None]
        filters = vectors @ white.T
        # A regression reads amplitudes, which change half as fast as log power.
        spread = held_out_envelopes(spectra, gain, filters).std(0) * (
            2 - spectra.design.classifies
        )
        for i, slope in enumerate(values[-1] * spread):
            branches.append(Branch(filters[:, i], gain, slope * contrast))
    return branches


def dual_ridge(logs: np.ndarray, y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Regress ``y`` on matrices ``(n, rank, rank)`` without each fold, and on all.

    Returns the weights, ``(n_contrasts, n_folds + 1, rank, rank)``.
    """
    x = (logs - logs.mean(0)).reshape(len(logs), -1)
    kernel, duals = x @ x.T, np.zeros((y.shape[1], N_FOLDS + 1, len(x)), np.float32)
    ridge = RIDGE * np.diag(kernel).mean() + 1e-12
    for fold in range(N_FOLDS + 1):
        train = (folds != fold) | (folds == fold).all()  # a lone fold must stay in
        own = kernel[train][:, train].astype(float)
        own -= own.mean(0)
        own -= own.mean(1, keepdims=True)
        own[np.diag_indices_from(own)] += ridge
        duals[:, fold, train] = np.linalg.solve(own, y[train] - y[train].mean(0)).T
    return np.tensordot(duals, x, 1).reshape(*duals.shape[:2], *logs.shape[1:])
