"""Ridge regression on lagged features, with a smoothness prior over the lags.

It is the estimator of a temporal response function, run backwards. The penalty is
chosen on the inner folds.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg import gram
from ..io import MAX_CONTRASTS, N_FOLDS, leave_out
from ._lag_priors import LagPrior

# Weights in one ridge regression, whose time grows with the cube of this.
MAX_WEIGHTS = 480
# Ridge penalties, in rows' worth of one branch's variance.
PENALTIES = 10.0 ** np.arange(-2, 6.1, 0.5)
# A few dozen trials cannot choose among them, so they have a log-normal prior with this
# median and this spread. At 100, a branch is expected to add 1% of explained variance.
TYPICAL_PENALTY, PENALTY_DECADES = 100.0, 0.5
# On top of the weights that the search gave it, a branch is expected to add 0.1%.
PENALTY_AFTER_SEARCH = 1000.0
# Envelopes have unit variance. One whose mean varies less from row to row is constant.
MIN_SPREAD = 1e-3
# Each output is fitted again, without the branches that move it by less than this share
# of what its leading branch does.
MIN_SHARE = 0.15


@dataclass(kw_only=True)
class FeatureBlock:
    """The branches of one kind: ``options`` for their windows, and priors on weights.

    Each option is ``(n, n_branches, n_lags)``, and is centred in place to save memory.
    The one of ``lag_priors`` that does best on the held-out folds is taken. Weights
    are shrunk towards ``prior`` ``(n_outputs, n_branches)``, in standard deviations of
    the target for one of a branch's mean over lags. All folds chose the branches, so
    only a ``surviving_share`` of their held-out covariance with the target is real.
    """

    options: list[np.ndarray]
    lag_priors: list[LagPrior]
    prior: np.ndarray | None = None
    surviving_share: float = 1.0
    aligned: bool = False  # whether each group will have its branches' means removed


@dataclass
class Ridge:
    """A regression on the envelopes' projections onto ``basis`` ``(n_lags, k)``."""

    x: np.ndarray  # (n, n_branches, k)
    basis: np.ndarray
    weights: np.ndarray  # (n_outputs, n_branches, k)
    held_out: np.ndarray  # (n, n_outputs)


@dataclass
class BlockFit:
    """One kind's fit of the centred target, from the option of that ``index``."""

    index: int
    weight: np.ndarray  # (n_outputs, n_branches, n_lags)
    held_out: np.ndarray  # (n, n_outputs)


def ridge(
    x: np.ndarray, y: np.ndarray, folds: np.ndarray, typical: float = TYPICAL_PENALTY
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each column of ``y`` on ``x`` ``(n, n_branches, k)``; both are centred.

    Each takes the penalty that is most probable, given its held-out rows and the
    ``typical`` one. Returns the weights ``(n_outputs, n_branches, k)`` and the held-out
    predictions.
    """
    (n, n_outputs), size = y.shape, x[0].size
    flat = x.reshape(n, size)
    penalties = PENALTIES * np.vdot(flat, flat) / n / x.shape[1] + 1e-12
    members = [folds == fold for fold in range(N_FOLDS)]
    span = None
    if n < size:  # the weights lie in the span of the rows, which is quicker to solve
        span, coordinates = np.linalg.qr(flat.T)
        flat = coordinates.T
    grams = leave_out(np.array([gram(flat[own]) for own in members], float))
    crosses = leave_out(np.array([flat[own].T @ y[own] for own in members]))
    values, vectors = np.linalg.eigh(grams)
    shrink = 1 / (np.maximum(values, 0)[..., None] + penalties)
    shrunk = shrink[..., None] * (vectors.mT @ crosses)[:, :, None]
    weights = vectors @ shrunk.reshape(*values.shape, -1)

    predicted = np.empty((n, weights.shape[-1]), np.float32)
    for own, weight in zip(members, weights, strict=False):
        predicted[own] = flat[own] @ weight.astype(np.float32)
    predicted = predicted.reshape(n, -1, n_outputs)
    errors = np.square(predicted - y[:, None].astype(np.float32)).sum(0)
    surprise = (np.log10(PENALTIES / typical) / PENALTY_DECADES) ** 2
    best = (n * np.log(errors + 1e-30) + surprise[:, None]).argmin(0)
    chosen = np.s_[:, best, np.arange(n_outputs)]
    whole = weights[-1].reshape(flat.shape[1], -1, n_outputs)[chosen]
    whole = whole if span is None else span @ whole
    return whole.T.reshape(n_outputs, *x.shape[1:]), predicted[chosen]


def refit_relevant(fit: Ridge, output: int, y: np.ndarray, folds: np.ndarray) -> None:
    """Fit one output again, in place, penalising the branches that served it little.

    It is one step of automatic relevance determination (MacKay 1992).
    """
    share = np.einsum("nbk,bk->nb", fit.x, fit.weights[output]).std(0)
    share = share / (share.max() + 1e-300)
    kept = np.flatnonzero(share >= min(MIN_SHARE, share.max()))
    scale = np.sqrt(share[kept, None], dtype=np.float32)
    x = fit.x[:, kept]
    x *= scale
    weights, held_out = ridge(x, y[:, [output]], folds)
    fit.weights[output] = 0
    fit.weights[output, kept] = weights[0] * scale
    fit.held_out[:, output] = held_out[:, 0]


def templates(
    x: np.ndarray, y: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Do as ``ridge`` for an ``x`` whose noise is white, by matched filtering.

    The weights are ``xᵀ y``, which is each class's average, as in TRCA (Nakanishi et
    al. 2018, IEEE TBME 65, 104-112). One scale for all is fitted on the held-out rows.
    """
    flat, held_out = x.reshape(len(x), -1), np.empty(y.shape)
    members = [folds == fold for fold in range(N_FOLDS)]
    sums = leave_out(np.array([y[own].T @ flat[own] for own in members]))
    means = sums / leave_out(np.sum(members, 1)).clip(1)[:, None, None]
    for own, mean in zip(members, means, strict=False):
        held_out[own] = flat[own] @ mean.T
    scale = abs(np.vdot(held_out, y)) / (np.vdot(held_out, held_out) + 1e-300)
    return scale * means[-1].reshape(-1, *x.shape[1:]), scale * held_out


def _regress(
    windows: np.ndarray,
    prior: LagPrior,
    y: np.ndarray,
    folds: np.ndarray,
    typical: float,
) -> Ridge:
    """Fit ``y`` under one prior, with as many of its columns as the time allows."""
    n, n_branches, n_lags = windows.shape
    if prior.ndim == 3:
        x = (windows.swapaxes(0, 1) @ prior.astype(np.float32)).swapaxes(0, 1)
        return Ridge(x, prior, *templates(x, y, folds))
    basis = prior[:, -max(MAX_WEIGHTS // n_branches, 1) :]
    x = windows.reshape(-1, n_lags) @ basis.astype(np.float32)
    x = x.reshape(n, n_branches, -1)
    return Ridge(x, basis, *ridge(x, y, folds, typical))


def fit_block(block: FeatureBlock, y: np.ndarray, folds: np.ndarray) -> BlockFit:
    """Regress ``y`` on the best option under the best prior; all are centred."""
    (_, n_branches, n_lags), prior = block.options[0].shape, block.prior
    expected = np.zeros((y.shape[1], n_branches)) if prior is None else prior
    typical, fits = TYPICAL_PENALTY if prior is None else PENALTY_AFTER_SEARCH, []
    for index, windows in enumerate(block.options):
        levels = windows.mean(2)
        base = expected * y.std(0)[:, None] / np.maximum(levels.std(0), MIN_SPREAD)
        rest = y - levels @ base.T
        for lag_prior in block.lag_priors:
            fit = _regress(windows, lag_prior, rest, folds, typical)
            fits.append((np.square(rest - fit.held_out).sum(), index, base, rest, fit))
            fits = [min(fits, key=lambda item: item[0])]  # each holds a copy of x
    _, index, base, rest, fit = fits[0]
    is_weighed = prior is not None or fit.basis.ndim == 3
    if not is_weighed and y.shape[1] <= MAX_CONTRASTS and n_branches > 1:
        for output in range(y.shape[1]):
            refit_relevant(fit, output, rest, folds)
    over_lags = (fit.weights.swapaxes(0, 1) @ fit.basis.mT).swapaxes(0, 1)
    weight = base[..., None] / n_lags + over_lags
    return BlockFit(index, weight, y - rest + fit.held_out)
