"""The linear algebra that the stages share."""

import numpy as np
from scipy import linalg

# Shrinkage, as a share of the median eigenvalue. Mains and common-mode artefacts
# inflate the mean eigenvalue, but not the median.
SHRINKAGE = 0.1
# The least shrinkage of a correlation matrix. It hides what leaks in from other bands
# where there is no noise to do so.
LEAKAGE = 2e-3
# Eigenvalues of a correlation matrix below this are the rounding of float32.
ROUNDING = 1e-5


def centre(y: np.ndarray) -> np.ndarray:
    """Give each column zero mean; NaN becomes the mean."""
    known = ~np.isnan(y)
    y = np.where(known, y, 0).astype(float)
    return known * (y - y.sum(0) / np.maximum(known.sum(0), 1))


def standardise(y: np.ndarray) -> np.ndarray:
    """Give each column zero mean and unit variance; NaN becomes the mean."""
    y = centre(y)
    return y / np.maximum(y.std(0), 1e-9)


def typical(power: np.ndarray) -> np.ndarray:
    """Return the median over rows, kept above zero."""
    return np.median(power, axis=0) + 1e-6 * power.mean(0) + 1e-30


def trend_basis(n: int) -> np.ndarray:
    """Return an offset and a ramp over ``n`` values as orthonormal columns."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, n), 2, increasing=True))[0]


def residuals(x: np.ndarray, covariates: np.ndarray) -> np.ndarray:
    """Return what a regression on the columns of ``covariates`` leaves of ``x``."""
    return x - covariates @ (np.linalg.pinv(covariates) @ x)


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


def leading_eigh(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each matrix's eigenvalues by falling size, and its vectors as rows."""
    values, vectors = symmetric_eigh(matrices)
    order = np.argsort(-np.abs(values))
    rows = np.arange(len(values))[:, None]
    return values[rows, order], vectors.mT[rows, order]
