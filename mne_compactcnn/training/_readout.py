"""The linear readout in closed form, fitted on envelopes from held-out filters.

A spatial filter separates the data it was fitted on better than new data. So each
fold is seen through the filters fitted without it, and the readout learns how much
to trust them.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..data._folds import N_FOLDS
from ..data._groups import NO_GROUPS, Groups
from ..search._evidence import effective_size
from ..search._spoc import gram, leave_out

# Weights in one ridge regression, whose time grows with the cube of this.
MAX_WEIGHTS = 480
# Shapes over lags with less than this share of the largest prior variance are dropped.
MIN_VARIANCE = 2e-3
# Ridge penalties, in rows' worth of one branch's variance.
PENALTIES = 10.0 ** np.arange(-2, 6.1, 0.5)
# A few dozen trials cannot choose among them, so they have a log-normal prior with this
# median and this spread. At 100, a branch is expected to add 1% of explained variance.
TYPICAL_PENALTY, PENALTY_DECADES = 100.0, 0.5
# On top of the weights that the search gave it, a branch is expected to add 0.1%.
PENALTY_AFTER_SEARCH = 1000.0
# Envelopes have unit variance. One whose mean varies less from row to row is constant.
MIN_SPREAD = 1e-3
# Each of up to this many outputs is fitted again, without the branches that move it by
# less than this share of what its leading branch does.
MAX_FOCUSED, MIN_SHARE = 12, 0.15
# Logits rise at least this much with a standard deviation of the scores, so that a
# chance result on held-out trials cannot turn the classes round. A class without any
# trial gets a finite bias.
MIN_SLOPE, MAX_LOGIT = 0.02, 30
# LDA on the classes' scores fits a weight for each pair of classes. It counts half with
# this many independent rows for each.
ROWS_A_PAIR = 2
# The share of a group that is given to a class which it lacks.
ABSENT = 0.01


@dataclass
class Readout:
    """The weights of a linear head, and the amount of data behind them."""

    weight: np.ndarray  # (n_outputs, n_branches, n_lags)
    bias: np.ndarray  # (n_outputs,)
    n_effective: float  # how many independent rows the data are worth


@dataclass
class Ridge:
    """A regression on the envelopes' projections onto ``basis`` ``(n_lags, k)``."""

    x: np.ndarray  # (n, n_branches, k)
    basis: np.ndarray
    weights: np.ndarray  # (n_outputs, n_branches, k)
    held_out: np.ndarray  # (n, n_outputs)


@dataclass
class Inputs:
    """The branches of one kind: ``options`` for their windows, and priors on weights.

    Each option is ``(n, n_branches, n_lags)``, and is centred in place to save memory.
    Each of ``lag_priors`` holds the ``size`` and ``reach`` of a ``lag_basis``. Weights
    are shrunk towards ``prior`` ``(n_outputs, n_branches)``, in standard deviations of
    the target for one of a branch's mean over lags. ``trust`` scales the output, since
    all folds chose the branches.
    """

    options: list[np.ndarray]
    lag_priors: list[tuple[np.ndarray, float]]
    prior: np.ndarray | None = None
    trust: float = 1.0
    levelled: bool = False  # whether each group will have its branches' means removed


@dataclass
class Part:
    """One kind's fit of the centred target, from the option of that ``index``."""

    index: int
    weight: np.ndarray  # (n_outputs, n_branches, n_lags)
    held_out: np.ndarray  # (n, n_outputs)


def lag_basis(size: np.ndarray, reach: float, most: int) -> np.ndarray:
    """Return a factor of a prior on the weights over lags, with ``most`` columns.

    Weights have the standard deviations ``size``, and are alike within ``reach`` lags.
    """
    lags = np.arange(len(size))
    kernel = np.exp(-np.abs(lags - lags[:, None]) / reach) * size * size[:, None]
    values, vectors = np.linalg.eigh(kernel)
    keep = np.flatnonzero(values > MIN_VARIANCE * values[-1])[-most:]
    return vectors[:, keep] * np.sqrt(values[keep])


def ridge(
    x: np.ndarray, y: np.ndarray, folds: np.ndarray, typical: float = TYPICAL_PENALTY
) -> tuple[np.ndarray, np.ndarray]:
    """Regress each column of ``y`` on ``x`` ``(n, n_branches, k)``; both are centred.

    Each takes the penalty that is most probable, given its held-out rows and the
    ``typical`` one. Returns the
    weights ``(n_outputs, n_branches, k)`` and the held-out predictions.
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


def focus(fit: Ridge, output: int, y: np.ndarray, folds: np.ndarray) -> None:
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


def fit_part(inputs: Inputs, y: np.ndarray, folds: np.ndarray) -> Part:
    """Regress ``y`` on the best option under the best prior; all are centred."""
    (n, n_branches, n_lags), prior = inputs.options[0].shape, inputs.prior
    expected = np.zeros((y.shape[1], n_branches)) if prior is None else prior
    typical, fits = TYPICAL_PENALTY if prior is None else PENALTY_AFTER_SEARCH, []
    for index, windows in enumerate(inputs.options):
        levels = windows.mean(2)
        base = expected * y.std(0)[:, None] / np.maximum(levels.std(0), MIN_SPREAD)
        rest = y - levels @ base.T
        for size, reach in inputs.lag_priors:
            basis = lag_basis(size, reach, max(MAX_WEIGHTS // n_branches, 1))
            x = windows.reshape(-1, n_lags) @ basis.astype(np.float32)
            x = x.reshape(n, n_branches, -1)
            fit = Ridge(x, basis, *ridge(x, rest, folds, typical))
            fits.append((np.square(rest - fit.held_out).sum(), index, base, rest, fit))
            fits = [min(fits, key=lambda item: item[0])]  # each holds a copy of x
    _, index, base, rest, fit = fits[0]
    if prior is None and y.shape[1] <= MAX_FOCUSED and n_branches > 1:
        for output in range(y.shape[1]):
            focus(fit, output, rest, folds)
    weight = base[..., None] / n_lags + fit.weights @ fit.basis.T
    return Part(index, weight, y - rest + fit.held_out)


def blend(parts: list[Part], y: np.ndarray, by_output: bool) -> np.ndarray:
    """Return the share ``(n_parts, n_outputs)`` of each part: none is negative.

    They are fitted to the held-out predictions (stacking; Breiman 1996).
    """
    x = np.stack([part.held_out for part in parts], axis=-1)
    if len(parts) == 1:
        return np.ones((1, y.shape[1]))
    if by_output:
        pairs = zip(x.swapaxes(0, 1), y.T, strict=True)
        shares = np.transpose([optimize.nnls(own, column)[0] for own, column in pairs])
    else:
        shares = optimize.nnls(x.reshape(-1, len(parts)), y.ravel())[0][:, None]
    # Where no part predicts anything, their own shrinkage is left to say so.
    return np.where(shares.any(0), shares, 1) * np.ones(y.shape[1])


def fit_readout(
    kinds: list[Inputs],
    y: np.ndarray,
    folds: np.ndarray,
    class_weight: np.ndarray | None,
    groups: Groups = NO_GROUPS,
) -> tuple[list[int], Readout]:
    """Fit ``y`` ``(n, n_outputs)`` from all ``kinds``, and say which options it took.

    With ``class_weight``, ``y`` is one-hot and the outputs are logits. Slopes are those
    within the ``groups``, if ``y`` varies there.
    """
    known = ~np.isnan(y)
    if class_weight is not None:
        # Coded like this, least squares gives the directions of LDA.
        labels, y = y.argmax(1), y / np.maximum(y.mean(0), 1 / len(y))
    mean = np.nansum(y, 0) / np.maximum(known.sum(0), 1)
    levels = groups.means(y - mean) if groups.within else None
    y = np.where(known, groups.centred(y - mean), 0)

    parts, centres = [], []
    for inputs in kinds:
        own = [windows.mean(0) for windows in inputs.options]
        for windows, centre in zip(inputs.options, own, strict=True):
            windows -= centre
            if inputs.levelled:
                level_groups(windows, groups)
            elif levels is not None:
                _discount_levels(windows, y, levels, groups)
        parts.append(fit_part(inputs, y, folds))
        centres.append(own[parts[-1].index])
    shares = blend(parts, y, class_weight is None)
    trusts = np.array([inputs.trust for inputs in kinds])
    trust = trusts[shares.any(1)].max()
    shares *= trusts[:, None] / trust
    predicted = np.sum([s * p.held_out for s, p in zip(shares, parts, strict=True)], 0)
    weight = np.hstack(
        [s[:, None, None] * p.weight for s, p in zip(shares, parts, strict=True)]
    )

    pairs = zip(predicted.T, y.T, strict=True)
    n_effective = np.mean([effective_size(a[:, None], b, groups) for a, b in pairs])
    if class_weight is not None:
        mixing = to_discriminants(predicted, labels, float(n_effective))
        predicted, weight = predicted @ mixing, np.tensordot(mixing.T, weight, 1)
        scale, mean = calibrate(predicted, labels, class_weight, trust, groups)
        weight = weight * scale
    else:
        weight = weight * trust
    bias = mean - np.tensordot(weight, np.vstack(centres), 2)
    return [part.index for part in parts], Readout(weight, bias, float(n_effective))


def level_groups(windows: np.ndarray, groups: Groups) -> None:
    """Give all groups the same mean of each branch in ``(n, n_branches, n_lags)``."""
    if groups.index is not None:
        means = windows.mean(2, keepdims=True)
        windows -= groups.means(means - means.mean(0))[groups.index]


def _discount_levels(
    windows: np.ndarray, y: np.ndarray, levels: np.ndarray, groups: Groups
) -> None:
    """Take off each group's windows, in place, what its mean target would explain.

    ``y`` has lost those ``levels``, and the slope is that within groups. What else sets
    a group apart stays, as noise that the readout learns to avoid.
    """
    slopes = np.tensordot(np.linalg.pinv(y, rtol=1e-6).astype(np.float32), windows, 1)
    for group, level in enumerate(levels):
        windows[groups.index == group] -= np.tensordot(level, slopes, 1)


def to_discriminants(
    scores: np.ndarray, labels: np.ndarray, n_effective: float
) -> np.ndarray:
    """Return the matrix that turns held-out least-squares ``scores`` into LDA's.

    Least squares lets the outer classes mask one that lies between them, as a middle
    contrast or force does. LDA on its scores undoes that (Hastie, Tibshirani and Buja
    1994): ``W⁺ Mᵀ``, for their covariance ``W`` within classes and the classes' means
    ``M``. With few rows the scores stay nearly as they are.
    """
    n_classes = scores.shape[1]
    if n_classes == 2:  # one variate, whose scale is calibrated anyway
        return np.eye(2)
    centring = np.eye(n_classes) - 1 / n_classes  # a common shift says nothing
    scores = scores @ centring
    means = np.linalg.pinv(np.eye(n_classes)[labels]) @ scores
    lda = np.linalg.pinv(gram(scores - means[labels]), rtol=1e-6) @ means.T @ centring
    share = 1 / (1 + (ROWS_A_PAIR * n_classes**2 / n_effective) ** 2)
    lda *= scores.std() / ((scores @ lda).std() + 1e-300)
    return share * lda + (1 - share) * centring


def calibrate(
    scores: np.ndarray,
    labels: np.ndarray,
    class_weight: np.ndarray,
    trust: float = 1.0,
    groups: Groups = NO_GROUPS,
) -> tuple[float, np.ndarray]:
    """Fit one positive scale, and a bias a class, that turn scores into logits.

    The scale is then multiplied by ``trust``, and the biases are fitted again. Each of
    the ``groups`` starts from its own shares of the classes, so those earn no scale.
    """
    n, n_classes = scores.shape
    odds = np.zeros(1)
    if groups.within:
        odds = np.log(groups.means(np.eye(n_classes)[labels]) + ABSENT)[groups.index]
        odds -= odds.mean(0)
    spread = scores.std() + 1e-12
    scores = scores / spread
    # Platt's soft targets keep the scale finite when the classes separate.
    soft = (
        np.eye(n_classes)[labels] + 2 * np.bincount(labels, minlength=n_classes) / n**2
    )
    soft = soft * class_weight / n

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        log_p = special.log_softmax(theta[0] * scores + theta[1:] + odds, axis=1)
        slope = np.exp(log_p) * soft.sum(1, keepdims=True) - soft
        return -np.sum(soft * log_p), np.r_[np.sum(slope * scores), slope.sum(0)]

    bounds = [(MIN_SLOPE, None)] + [(-MAX_LOGIT, MAX_LOGIT)] * n_classes
    start = np.r_[1, np.zeros(n_classes)]
    theta = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-10).x
    if trust < 1:
        bounds[0] = (trust * theta[0],) * 2
        theta = optimize.minimize(loss, theta, jac=True, bounds=bounds, tol=1e-10).x
    return theta[0] / spread, theta[1:]
