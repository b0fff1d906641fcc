"""The measure of "the same source": how much of one map another explains.

Maps ``a`` and ``b`` in a band of covariance ``C`` are compared by their cosine under
``(C + mean(diag C) I)⁻¹``. At the sensors all maps resemble each other through what the
background shares, and full whitening would magnify their errors.
"""

import numpy as np
from scipy import linalg

from ..data._folds import N_FOLDS
from ._branches import Source
from ._spectra import extent

# Two maps are one source's if one explains this share of the other: a cosine of 0.95.
SAME_MAP = 0.9
# A difference of maps is real as far as its power exceeds this many times its error's.
BEYOND_CHANCE = 2.0
# Two sources share a band from this cosine between their gains.
OVERLAP = 0.2


def metric(source: Source) -> np.ndarray:
    """Return ``M``, such that maps in a source's band are compared as ``a M``."""
    cov, identity = source.cov.astype(float), np.eye(len(source.cov))
    root = linalg.cholesky(cov + (np.diag(cov).mean() + 1e-30) * identity)
    return linalg.solve_triangular(root, identity)


def unexplained(maps: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return what no blend of the ``known`` maps explains of ``(..., n_channels)``."""
    return maps - maps @ np.linalg.pinv(known) @ known


def repeats(source: Source, others: list[Source]) -> bool:
    """Tell whether another source has this one's map, in or right beside its band."""
    bins, to_metric = extent(source.gain), metric(source)
    near, own = slice(max(bins.start - 1, 0), bins.stop + 1), source.pattern @ to_metric
    maps = (s.pattern[None] @ to_metric for s in others if s.gain[near].any())
    left = (unexplained(own, other) for other in maps)
    return any(part @ part < (1 - SAME_MAP) * (own @ own) for part in left)


def differs(source: Source, maps: np.ndarray) -> np.ndarray:
    """Tell which of ``maps`` ``(n_folds, n, n_channels)`` are clearly not the source's.

    Each is the sum of its folds, whose scatter gives its error.
    """
    to_metric = metric(source)
    maps = maps @ to_metric
    left = unexplained(maps, source.pattern[None] @ to_metric)
    whole, foreign = (np.square(part.sum(0)).sum(1) for part in (maps, left))
    error = N_FOLDS * left.var(0, ddof=1).sum(1)
    return foreign - BEYOND_CHANCE * error > (1 - SAME_MAP) * whole


def blind_filters(source: Source, others: list[Source]) -> np.ndarray:
    """Return a source's filters, made blind to the other sources in its band.

    A filter that only mixes those then has nothing left that follows the target.
    """
    least = OVERLAP * np.linalg.norm(source.gain)
    rivals = [
        s for s in others if s.gain @ source.gain > least * np.linalg.norm(s.gain)
    ]
    if not rivals:
        return source.filters
    to_metric = metric(source)
    filters = linalg.solve_triangular(to_metric, source.filters.T).T
    return unexplained(filters, [s.pattern for s in rivals] @ to_metric) @ to_metric.T
