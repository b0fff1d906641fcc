"""The measure of "the same source": how much of one map another explains.

Maps ``a`` and ``b`` in a band of covariance ``C`` are compared by their cosine under
``(C + mean(diag C) I)⁻¹``. At the sensors all maps resemble each other through what the
background shares, and full whitening would magnify their errors.
"""

import numpy as np
from scipy import linalg, stats

from ...io import N_FOLDS
from ._source import Source
from ._spectra import Spectra, extent

# Two maps are one source's if one explains this share of the other.
SAME_MAP = 0.97
# A difference of maps counts beyond the size that chance exceeds this seldom.
LEVEL = 0.01
# A band lies beside another within this ratio, a quarter octave, as its skirt does.
BESIDE = 2**0.25


def metric(source: Source) -> np.ndarray:
    """Return ``M``, such that maps in a source's band are compared as ``a M``."""
    cov, identity = source.cov.astype(float), np.eye(len(source.cov))
    root = linalg.cholesky(cov + (np.diag(cov).mean() + 1e-30) * identity)
    return linalg.solve_triangular(root, identity)


def unexplained(maps: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return what no blend of the ``known`` maps explains of ``(..., n_channels)``."""
    return maps - maps @ np.linalg.pinv(known) @ known


def neighbours(spectra: Spectra, source: Source, others: list[Source]) -> np.ndarray:
    """Return the maps of the sources in or beside a source's band, as rows."""
    low, high = spectra.freqs[extent(source.gain)][[0, -1]]
    near = (spectra.freqs >= low / BESIDE) & (spectra.freqs <= high * BESIDE)
    return np.array([other.pattern for other in others if other.gain[near].any()])


def repeats(spectra: Spectra, source: Source, others: list[Source]) -> bool:
    """Tell whether a source has the map of one of its neighbours."""
    if not len(rivals := neighbours(spectra, source, others)):
        return False
    to_metric = metric(source)
    own = source.pattern @ to_metric
    left = [unexplained(own, rival[None]) for rival in rivals @ to_metric]
    return bool(np.square(left).sum(1).min() <= (1 - SAME_MAP) * (own @ own))


def differs(maps: np.ndarray, known: np.ndarray, source: Source) -> np.ndarray:
    """Tell which of ``maps`` are clearly not the ``known`` one, in a source's band.

    ``maps`` is ``(n_folds, n, n_channels)``, and each is the sum of its folds. Their
    scatter gives its error, and the F-test counts the dimensions that the noise fills
    (Satterthwaite 1946).
    """
    to_metric = metric(source)
    maps = maps @ to_metric
    sums = maps.sum(0)
    whole = np.square(sums).sum(1)
    foreign = np.square(unexplained(sums, known[None] @ to_metric)).sum(1)
    # Folds that differ only in the size of their effect agree on the map.
    aside = maps - (np.vecdot(maps, sums) / (whole + 1e-300))[..., None] * sums
    error = N_FOLDS * aside.var(0, ddof=1).sum(1)
    noise = to_metric.T @ source.cov @ to_metric
    n_free = max(np.trace(noise) ** 2 / (np.vdot(noise, noise) + 1e-300) - 1, 1)
    chance = stats.f.isf(LEVEL, n_free, (N_FOLDS - 1) * n_free)
    return foreign - chance * error > (1 - SAME_MAP) * whole


def blind_filters(spectra: Spectra, source: Source, others: list[Source]) -> np.ndarray:
    """Return a source's filters, made blind to its neighbours.

    A filter that only mixes those then has nothing left that follows the target.
    """
    if not len(rivals := neighbours(spectra, source, others)):
        return source.filters
    to_metric = metric(source)
    filters = linalg.solve_triangular(to_metric, source.filters.T).T
    return unexplained(filters, rivals @ to_metric) @ to_metric.T
