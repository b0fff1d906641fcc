"""Spatial filters whose power follows a target: SPoC, which for two classes is CSP.

Dähne et al. (2014), NeuroImage 86, 111-122.
"""

import numpy as np
from scipy import linalg

from ..data._folds import N_FOLDS

# Shrinkage, as a share of the median eigenvalue. Mains and common-mode artefacts
# inflate the mean eigenvalue, but not the median.
SHRINKAGE = 0.1
# The least shrinkage of a correlation matrix. It hides what leaks in from other bands
# where there is no noise to do so.
LEAKAGE = 2e-3
# Eigenvalues of a correlation matrix below this are the rounding of float32.
ROUNDING = 1e-5


def gram(rows: np.ndarray) -> np.ndarray:
    """Sum the outer products of the last axis."""
    rows = rows.reshape(-1, rows.shape[-1])
    return rows.T @ rows


def whitener(cov: np.ndarray, shrinkage: float = SHRINKAGE) -> np.ndarray:
    """Return ``W``, ``(n_channels, rank)``, such that ``Wᵀ cov W`` is about ``I``.

    Its columns ascend in variance. Directions that the data lack are left out. The
    ``shrinkage`` is a share of the median eigenvalue.
    """
    variance = np.diag(cov).astype(float)
    scale = np.where(variance > 0, np.maximum(variance, 1e-30) ** -0.5, 0)
    values, vectors = np.linalg.eigh(cov * scale * scale[:, None])
    keep = values >= min(ROUNDING, values[-1])
    shrinkage = max(shrinkage * np.median(values[keep]), LEAKAGE)
    return scale[:, None] * vectors[:, keep] / np.sqrt(values[keep] + shrinkage)


def symmetric_eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Decompose a stack in its own precision, where NumPy would go to float64."""
    parts = [linalg.eigh(m, driver="evd", check_finite=False) for m in matrices]
    values, vectors = map(np.array, zip(*parts, strict=True))
    return values, vectors


def leave_out(sums: np.ndarray) -> np.ndarray:
    """Turn sums by fold into the sum without each fold, followed by the whole.

    With one trial a class all lie in one fold, which then cannot be left out.
    """
    whole = sums.sum(0, keepdims=True)
    if np.count_nonzero(sums.reshape(len(sums), -1).any(1)) == 1:
        return np.repeat(whole, len(sums) + 1, axis=0)
    return np.concatenate([whole - sums, whole])


def training_means(y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Return the mean of ``y`` ``(n,)`` without each fold, and then of all."""
    counts = leave_out(np.bincount(folds, minlength=N_FOLDS))
    return leave_out(np.bincount(folds, y, N_FOLDS)) / np.maximum(counts, 1)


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


def leading_eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each matrix's eigenvalues by falling size, and its vectors as rows."""
    values, vectors = symmetric_eigh(matrices)
    order = np.argsort(-np.abs(values))
    rows = np.arange(len(values))[:, None]
    return values[rows, order], vectors.mT[rows, order]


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
