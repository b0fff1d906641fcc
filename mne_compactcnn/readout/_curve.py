"""A smooth, rising curve from each of the network's outputs to its target.

It is fitted last, to the finished network, so nothing else depends on it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.interpolate import PPoly

from ..io import Design, Groups

# Knots, evenly spaced: enough for a floor, a rise and a ceiling.
N_KNOTS = 5
# The share of the rows beyond each outer knot. They set the slope of a straight end,
# which a few outliers would otherwise do.
TAIL = 0.05
# The share of the output that passes unbent, and so the least slope. It costs its
# square, 1%, of what the curve could gain.
MIN_SLOPE = 0.1


@dataclass
class Curve:
    """``f(z) = level + ∫ s``, where ``s`` joins the ``slopes`` at the ``knots``.

    Beyond the outer knots ``s`` is constant, so ``f`` goes on as a straight line.
    """

    knots: np.ndarray
    slopes: np.ndarray
    level: float

    def __post_init__(self) -> None:
        self._spline = _integral(self.knots, self.slopes)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.level + self._spline(z)


def _integral(knots: np.ndarray, slopes: np.ndarray) -> PPoly:
    """Integrate ``slopes`` ``(n_knots, ...)``, with a straight piece at each end."""
    edges = np.r_[knots[0] - 1, knots, knots[-1] + 1]
    slopes = np.concatenate([slopes[:1], slopes, slopes[-1:]])
    bends = (np.diff(slopes, axis=0).T / np.diff(edges)).T
    return PPoly(np.array([bends, slopes[:-1]]), edges).antiderivative()


def fit_curve(z: np.ndarray, y: np.ndarray, groups: Groups) -> Curve | None:
    """Fit a target ``y`` to the outputs ``z``; return None if it does not rise.

    ``g(z) = Σ c_k I_k(z)`` with ``c_k ≥ 0`` is fitted by least squares, where ``I_k``
    integrates the triangle on knot ``k`` (I-splines; Ramsay 1988, Stat. Sci. 3, 425).
    Where ``y`` has lost each group's mean, so does each ``I_k(z)``, and not ``z``: a
    prediction will know no group.

    The curve is ``f = a + m z + (1 - m) g / b``, for ``m = MIN_SLOPE`` and the slope
    ``b`` of ``g`` on ``z``; ``a`` keeps the mean of ``z``. So only the shape is new.
    The network has seen these rows, and a free gain would undo its shrinkage.
    """
    low, high = np.quantile(z, [TAIL, 1 - TAIL])
    knots = np.unique(np.linspace(low, high, N_KNOTS))
    basis = _integral(knots, np.eye(len(knots)))(z)
    x = _centred(basis, groups)
    slopes = optimize.nnls(x, _centred(y, groups))[0]
    line = x.sum(1)  # the triangles sum to 1, so this is z, centred
    if (covariance := line @ x @ slopes) <= 0:
        return None
    slopes = MIN_SLOPE + (1 - MIN_SLOPE) * slopes * (line @ line) / covariance
    return Curve(knots, slopes, float(np.mean(z - basis @ slopes)))


def _centred(x: np.ndarray, groups: Groups) -> np.ndarray:
    return groups.adjusted(x - x.mean(0))


def is_favoured(
    z: np.ndarray, y: np.ndarray, folds: np.ndarray, groups: Groups
) -> bool:
    """Tell whether curves from the other folds lower the folds' squared error."""
    if len(present := np.unique(folds)) < 2:
        return False
    gains = np.zeros(len(present))
    for i, fold in enumerate(present):
        own = folds == fold
        if curve := fit_curve(z[~own], y[~own], groups.take(~own)):
            errors = np.c_[z[own], curve(z[own])] - y[own, None]
            without, bent = np.mean(groups.take(own).adjusted(errors) ** 2, 0)
            gains[i] = without - bent
    return bool(gains.mean() > 0)


def fit_curves(outputs: np.ndarray, design: Design, always: bool) -> list[Curve | None]:
    """Return each target's curve: ``always``, or where the inner folds favour one."""
    curves = []
    for j, (z, y) in enumerate(zip(outputs.T, design.y.T.astype(float), strict=True)):
        known = ~np.isnan(y)
        z, y, groups = z[known], y[known], design.groups.of_column(j).take(known)
        wanted = known.any() and (
            always or is_favoured(z, y, design.folds[known], groups)
        )
        curves.append(fit_curve(z, y, groups) if wanted else None)
    return curves
