"""Bayes factors and model averaging for a regression on held-out envelopes.

The model is ``y = β x + noise``, with ``x`` and ``y`` standardised. Each ``x`` was
fitted to rise with ``y`` in other folds, so ``β`` has a half-normal prior.
"""

import numpy as np
from scipy import fft, special

from .._linalg import standardise
from ..io import NO_GROUPS, Groups

# The prior variance of β: a typical effect explains a tenth of the target's variance.
EFFECT_VARIANCE = 0.1
# Effects that are summed for each contrast. Each may span many bands and branches.
N_EFFECTS = 4
# Sweeps over the effects, after which their sum changes by far less than its error.
N_SWEEPS = 20
# No regression is believed to leave less than this share of the variance.
MIN_NOISE = 0.02
# Autocorrelations at lags beyond this share of the data are mostly their own error.
LAG_SHARE = 0.1


def effective_size(x: np.ndarray, y: np.ndarray, groups: Groups = NO_GROUPS) -> float:
    """Return how many independent frames the columns of ``x`` and ``y`` are worth.

    It is ``n / Σ ρ_x(k) ρ_y(k)`` (Bartlett 1935), over lags of either sign.
    ``ρ_x`` is the mean autocorrelation of what ``y`` leaves of the columns, so that a
    true effect in a block design does not count against itself. A target of whole
    ``groups`` is worth their number, and an effect that varies between them is worth
    ``n² / Σ_g (Σ x y)²`` at most.
    """
    if groups.index is not None and not groups.varies_within(y):
        return groups.count
    x, y, groups = x[groups.order], y[groups.order], groups.take(groups.order)
    n, y = len(y), standardise(y[:, None])
    x = groups.adjusted(x)
    x = standardise(x - y @ (y.T @ x) / n)
    n_fft, most = fft.next_fast_len(2 * n), int(LAG_SHARE * n)
    rho_x, rho_y = (
        fft.irfft(np.mean(np.abs(fft.rfft(a, n_fft, 0)) ** 2, 1), n_fft)[1:most] / n
        for a in (x, y)
    )
    inflation = max(1 + 2 * rho_x @ rho_y, 1)
    if groups.are_sample:
        by_group = np.square(groups.sums(x * y)).sum(0).mean() / n
        inflation = max(inflation, by_group * groups.count / (groups.count - 1))
    return n / inflation


def log_bayes_factor(z: np.ndarray, precision: np.ndarray | float) -> np.ndarray:
    """Weigh ``β > 0`` against ``β = 0``, from an estimate's z-score and precision.

    With ``s = v p / (1 + v p)`` for the prior variance ``v`` and the precision ``p``,
    ``BF = 2 Φ(z √s) √(1 - s) exp(s z² / 2)``.
    """
    share = EFFECT_VARIANCE * precision / (1 + EFFECT_VARIANCE * precision)
    z = z * np.sqrt(share)
    return np.log(2) + special.log_ndtr(z) + np.log1p(-share) / 2 + z**2 / 2


def evidence(x: np.ndarray, y: np.ndarray, n_effective: float) -> np.ndarray:
    """Return the log Bayes factor of each centred column of ``x`` for ``y``.

    The z-score is the signed root of the likelihood ratio, ``-n log(1 - r²)``.
    """
    r = y @ x / (np.linalg.norm(x, axis=0) * np.linalg.norm(y) + 1e-30)
    noise = np.maximum(1 - r**2, MIN_NOISE)
    z = np.sign(r) * np.sqrt(-n_effective * np.log(noise))
    return log_bayes_factor(z, n_effective / noise)


def posterior_weights(
    x: np.ndarray, y: np.ndarray, priors: np.ndarray, n_effective: float
) -> np.ndarray:
    """Return the posterior mean of ``β`` in ``y = x β + noise``, one for each column.

    ``β`` is a sum of single effects (SuSiE; Wang et al. 2020, J. R. Stat. Soc. B 82,
    1273-1300). Each falls on one column, with probability ``prior × BF`` given the
    other effects. Where the data cannot tell which, it is spread over several.
    ``x`` and ``y`` are standardised.
    """
    among, with_y = x.T @ x / len(y), x.T @ y / len(y)
    effects, variances = np.zeros((N_EFFECTS, len(priors))), np.zeros(N_EFFECTS)
    noise = 1.0
    for _ in range(N_SWEEPS):
        precision = n_effective / noise
        spread = (precision + 1 / EFFECT_VARIANCE) ** -0.5
        for i in range(N_EFFECTS):
            estimate = with_y - among @ (effects.sum(0) - effects[i])
            factors = log_bayes_factor(estimate * precision**0.5, precision)
            chance = special.softmax(np.log(priors) + factors)
            # The moments of a normal distribution that is cut off at zero.
            mode = estimate * precision * spread**2
            mills = np.sqrt(2 / np.pi) / special.erfcx(-mode / spread / np.sqrt(2))
            mean = mode + spread * mills
            effects[i] = chance * mean
            square = chance @ (spread**2 + mode * mean)
            variances[i] = square - effects[i] @ among @ effects[i]
        beta = effects.sum(0)
        error = 1 - 2 * beta @ with_y + beta @ among @ beta
        noise = max(error + variances.sum(), MIN_NOISE)
    return beta
