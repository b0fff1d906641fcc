"""A t-test of held-out envelopes against a target, with robust standard errors.

Both may be autocorrelated, drift, or come in groups.
"""

import numpy as np
from scipy import fft, special

from ..io import N_FOLDS, NO_GROUPS, Design, Groups
from ._evidence import LAG_SHARE

# A source is supported if its p-value, corrected for the search, is below this.
ALPHA = 0.05
# The mean and this many of the slowest cosines count as drift, and are taken out.
N_DRIFTS = 2
# A slow target with many stretches can spare more: this many for each stretch.
DRIFTS_A_STRETCH = 0.2
# Eight trials leave this much freedom. With fewer, even the most extreme of their
# permutations has a two-sided p-value above 0.05.
MIN_FREEDOM = 4
# The jackknife leaves out one of at most this many blocks of neighbouring frames. Each
# spans this many of the target's independent stretches, unless these are single frames.
MAX_BLOCKS, STRETCHES_A_BLOCK = 200, 2


def without_drift(x: np.ndarray, n_drifts: int = N_DRIFTS) -> np.ndarray:
    """Take the mean and the slowest cosines out of each column."""
    cosines = fft.dct(x, axis=0)
    cosines[: n_drifts + 1] = 0
    return fft.idct(cosines, axis=0)


def n_stretches(y: np.ndarray) -> float:
    """Return how often ``y`` takes an independent value: ``n / Σ ρ(k)``.

    The sum runs to the first lag at which ``ρ`` is negative (Geyer 1992), so that
    classes that alternate count once a trial, and blocks about twice a block.
    """
    n, y = len(y), y - y.mean()
    n_fft = fft.next_fast_len(2 * n, real=True)
    rho = fft.irfft(np.abs(fft.rfft(y, n_fft)) ** 2, n_fft)[1:n] / (y @ y + 1e-300)
    return n / (1 + 2 * rho[np.logical_and.accumulate(rho > 0)].sum())


def _detrended(y: np.ndarray) -> tuple[np.ndarray, float, int, float] | None:
    """Return ``y`` without drift, its stretches, its drifts' number and its freedom.

    None means that too little is left to test.
    """
    n, stretches = len(y), n_stretches(y)
    n_drifts = max(N_DRIFTS, int(DRIFTS_A_STRETCH * stretches * (1 - stretches / n)))
    freedom, y = stretches - n_drifts - 2, without_drift(y, n_drifts)
    if freedom < MIN_FREEDOM or not y @ y > 1e-9 * n:
        return None
    return y, stretches, n_drifts, freedom


def is_testable(y: np.ndarray, groups: Groups = NO_GROUPS) -> bool:
    """Say whether ``y`` changes often enough to tell an effect from a drift."""
    if groups.index is not None and not groups.varies_within(y):
        return groups.count - 2 >= MIN_FREEDOM
    return _detrended(_within(y, groups)) is not None


def _within(x: np.ndarray, groups: Groups) -> np.ndarray:
    """Centre each group's rows, and put them together."""
    return x if groups.index is None else groups.deviations(x)[groups.order]


def t_values(
    x: np.ndarray, y: np.ndarray, groups: Groups = NO_GROUPS
) -> tuple[np.ndarray, np.ndarray | float]:
    """Return the t of each column of ``x`` regressed on ``y``, and their freedom.

    The variance of ``Σ x y`` is the largest of three, from the residuals ``e``:

    - Bartlett's (1935), ``n Σ γ_e(k) γ_y(k)``, for slow changes in both;
    - that over all circular shifts of ``y``, for designs that repeat;
    - the jackknife over blocks (MacKinnon et al. 2023, J. Econom. 232, 272-299), for
      an effect that rests on a few events.

    The jackknife over whole ``groups`` adds how far the effect varies between them. The
    freedom is then Satterthwaite's (1946), but at most their number less one, since
    that part may be small by chance.
    """
    if groups.index is not None and not groups.varies_within(y):
        return _t_between(x, y, groups)
    if (target := _detrended(_within(y, groups))) is None:
        return np.zeros(x.shape[1]), 1.0
    y, stretches, n_drifts, freedom = target
    n, x = len(y), without_drift(_within(x.astype(float), groups), n_drifts)
    y = y / np.linalg.norm(y)
    slopes = y @ x
    errors = x - np.outer(y, slopes)

    n_fft = fft.next_fast_len(2 * n, real=True)
    own, lags = fft.irfft(np.abs(fft.rfft(y, n_fft)) ** 2, n_fft), np.arange(n_fft)
    near = np.minimum(lags, n_fft - lags) <= LAG_SHARE * n
    kernels = fft.rfft([own * near, own]).real
    kernels[:, 1 : (n_fft + 1) // 2] *= 2
    power = np.abs(fft.rfft(errors, n_fft, axis=0)) ** 2
    by_lag = kernels @ power / n_fft / (n - n_drifts - 2)

    size = max(round(STRETCHES_A_BLOCK * (n / stretches - 1)), -(-n // MAX_BLOCKS))
    variance = np.maximum(by_lag.max(0), _jackknife(errors, y, np.arange(0, n, size)))
    if not groups.are_sample:
        return slopes / np.sqrt(variance + 1e-300), freedom
    sizes = groups.sizes[groups.sizes > 0]
    firsts = np.cumsum(sizes) - sizes
    total = np.maximum(variance, _jackknife(errors, y, firsts)) + 1e-300
    # Groups count as far as they hold the target's variance (Kish 1965).
    n_groups = max(1 / np.sum(np.add.reduceat(y**2, firsts) ** 2), 2)
    share = variance / total
    freedom = 1 / (share**2 / freedom + (1 - share) ** 2 / (n_groups - 1))
    return slopes / np.sqrt(total), np.minimum(freedom, groups.count - 1)


def _jackknife(errors: np.ndarray, y: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Return the slopes' variance over blocks from ``firsts`` on; ``y·y`` is 1."""
    leverage = np.add.reduceat(y**2, firsts)[:, None]
    sums = np.add.reduceat(errors * y[:, None], firsts)
    return np.square(sums / np.maximum(1 - leverage, 1e-9)).sum(0)


def _t_between(
    x: np.ndarray, y: np.ndarray, groups: Groups
) -> tuple[np.ndarray, float]:
    """Regress the groups' means, with the usual or the jackknife's error if larger.

    Groups have no order, so nothing counts as drift.
    """
    freedom = groups.count - 2
    if freedom < MIN_FREEDOM:
        return np.zeros(x.shape[1]), 1.0
    x, y = (groups.means(z.astype(float))[groups.sizes > 0] for z in (x, y))
    x, y = x - x.mean(0), (y - y.mean()) / (y.std() * np.sqrt(len(y)) + 1e-300)
    slopes = y @ x
    errors = x - np.outer(y, slopes)
    usual = np.square(errors).sum(0) / freedom
    variance = np.maximum(usual, _jackknife(errors, y, np.arange(len(y))))
    return slopes / np.sqrt(variance + 1e-300), freedom


def p_values(t: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    """Return the one-sided p-values of Student's t."""
    return special.stdtr(freedom, -t)


def cv_inflation(instability: np.ndarray) -> np.ndarray:
    """Return the factor by which cross-validation raises a covariance's variance.

    Each pair of folds meets twice, once in either role, which doubles it. That fades as
    the folds come to agree on one decoder, and their ``instability`` falls to 0.
    """
    return 1 + np.sqrt(np.clip((N_FOLDS - 1) * instability, 0, 1))


def corrected_pvalues(
    design: Design, x: np.ndarray, contrast: int, variance: np.ndarray | float = 1.0
) -> np.ndarray:
    """Test whether the columns of ``x`` rise with a contrast, or with its own target.

    The p-values are corrected for the contrasts and the lags, but not for the bands.
    """
    contrasts, targets = design.contrasts, design.targets
    references = [contrasts[:, contrast]]
    if not design.classifies and 1 < targets.shape[1] == contrasts.shape[1]:
        references.append(targets[:, contrast])
    found = []
    for y in references:
        t, freedom = t_values(x, y, design.groups)
        # Lags within half of a stretch are one lag.
        n_lags = 1 + design.lag_range * min(2 * n_stretches(y) / len(y), 1)
        found.append(n_lags * p_values(t / np.sqrt(variance), freedom))
    return np.min(found, axis=0) * len(references) * contrasts.shape[1]
