"""Spatial filters whose power follows a target: SPoC, which for two classes is CSP.

Dähne et al. (2014), NeuroImage 86, 111-122.
"""

import numpy as np

from ..._linalg import gram, leading_eigh
from ...io import N_FOLDS, leave_out


def spoc(
    cov: np.ndarray, effect: np.ndarray, means: np.ndarray, white: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve ``Wᵀ Σ (y - mean y) x xᵀ W u = λ u`` without each fold, and on all.

    ``cov`` and ``effect`` hold each fold's ``Σ x xᵀ`` and ``Σ y x xᵀ``, ``means`` are
    the training means of ``y``, and ``white`` is ``W``. The filters are ``W u``.

    Returns
    -------
    values : ndarray, shape (n_folds + 1, rank)
        Each ``λ``, how the filter's power changes with ``y``, by falling size.
    vectors : ndarray, shape (n_folds + 1, rank, rank)
        Each ``u``, as a row.
    """
    white, means = white.astype(np.float32), means.astype(np.float32)
    centred = leave_out(effect) - means[:, None, None] * leave_out(cov)
    return leading_eigh(white.T @ centred @ white)


def agreement(effect: np.ndarray, white: np.ndarray) -> float:
    """Score how far the folds show the same ``effect``, with no eigendecomposition.

    It is the mean product of two folds' whitened matrices over its standard error, were
    their entries independent, and so about standard normal where there is no effect.
    """
    white = white.astype(np.float32)
    products = gram((white.T @ effect @ white).reshape(N_FOLDS, -1).T).astype(float)
    own = np.trace(products)
    shared = (products.sum() - own) / (N_FOLDS - 1)
    error = max(own - shared, 1e-30) / np.sqrt(N_FOLDS - 1) / (white.shape[1] / 2)
    return float(shared / error)


def counterparts(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Match each fold's ``vectors`` ``(n_folds + 1, n, rank)`` to those of all data.

    Eigenvalues that lie close together swap places from fold to fold, and signs are
    arbitrary. Returns the index and the sign of each match, ``(n_folds + 1, n)``.
    """
    cosines = vectors[-1] @ vectors.mT
    index = np.abs(cosines).argmax(2)
    best = np.take_along_axis(cosines, index[..., None], 2)[..., 0]
    return index, np.where(best < 0, -1, 1)
