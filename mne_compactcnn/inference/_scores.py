"""The p-value and the interval of a cross-validated score.

A score is above chance if the held-out predictions rise with the target. That is the
question which ``t_values`` answers for a branch, so it allows for the same drift,
autocorrelation and groups, and needs no refits.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from .._linalg import standardise
from ..io import MIN_SAMPLE, Groups
from ._significance import ALPHA, n_stretches, p_values, t_values

# Each pair of folds meets twice, once in either role. Without an effect that doubles
# the variance of the score, which is also the most that ``cv_inflation`` gives.
FOLD_INFLATION = 2.0


def score_test(
    x: np.ndarray, y: np.ndarray, groups: Groups, inflation: float, classes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Test predictions ``(n, m, n_outputs)`` against targets ``(n, n_outputs)``.

    Returns the z-score of each output, ``(m, n_outputs)``, and that of all together,
    ``(m,)``. The latter is ``Σ z / √var(Σ z)`` (Stouffer's, for dependent tests; Strube
    1985). No z exceeds what a perfect prediction would have among the permutations of
    the target's independent values.
    """
    z = np.zeros(x.shape[1:])
    for k, column in enumerate(y.T):
        known = ~np.isnan(column)
        own, target = groups.of_column(k).take(known), column[known]
        if not known.any() or not np.ptp(target):
            continue
        t, freedom = t_values(x[known, :, k], target, own)
        count = own.count if own.between else n_stretches(own.adjusted(target))
        if classes:  # a rare class has few values to permute
            count *= 4 * target.var()
        most = np.sqrt(count / inflation)
        z[:, k] = np.clip(z_of_t(t / np.sqrt(inflation), freedom), -most, most)
    if y.shape[1] == 1:
        return z, z[:, 0]
    return z, z.sum(1) / np.sqrt(_variance_of_sum(x, groups.centred(y)))


def _variance_of_sum(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return that of the outputs' z-scores, over all circular shifts of the targets.

    It is ``Σ_f |Σ_k C_k(f)|²``, for cross-spectra ``C`` of unit norm between each
    target and what it leaves of its prediction. Fingers that are cued in turn are
    uncorrelated, but share the rhythm of the cues, and so are not independent tests.
    """
    x, y = standardise(x), standardise(y)[:, None]
    errors = x - y * np.mean(x * y, axis=0)
    cross = fft.rfft(errors, axis=0) * fft.rfft(y, axis=0).conj()
    cross /= np.linalg.norm(cross, axis=0) + 1e-9
    return np.maximum(np.sum(np.abs(cross.sum(-1)) ** 2, axis=0), y.shape[-1])


def z_of_t(t: np.ndarray, freedom: np.ndarray | float) -> np.ndarray:
    """Return the z-scores that have the same p-values as Student's t."""
    return -np.sign(t) * special.ndtri(np.maximum(p_values(np.abs(t), freedom), 1e-300))


@dataclass(frozen=True)
class Estimate:
    """A score with its variance, and the z-score of the test against ``chance``.

    It rests on ``count`` independent observations at most.
    """

    score: float
    variance: float
    freedom: float
    count: float
    chance: float = 0.0
    z: float = 0.0

    @property
    def pvalue(self) -> float:
        """The one-sided p-value against chance."""
        return float(special.ndtr(-self.z))

    @property
    def t(self) -> float:
        """The distance from chance in standard errors."""
        return (self.score - self.chance) / np.sqrt(self.variance + 1e-300)

    def interval(self, limits: tuple[float, float]) -> tuple[float, float]:
        """Return the 95% interval of a score that lies within these ``limits``.

        From 0 to 1 it is Wilson's (1927) with the effective size ``s (1 - s) / var``
        (Kish 1965), so that a perfect score still has an interval. From -1 to 1 it is
        symmetric after Fisher's transform.
        """
        s, t = self.score, special.stdtrit(self.freedom, 1 - ALPHA / 2)
        half = t * np.sqrt(self.variance)
        if limits == (0, 1):
            size = s * (1 - s) / self.variance if self.variance > 1e-12 else np.inf
            k = t**2 / max(min(size or np.inf, self.count), 1e-9)
            half = np.sqrt(k * s * (1 - s) + k**2 / 4)
            ends = (s + k / 2 + np.array([-half, half])) / (1 + k)
        elif limits == (-1, 1) and abs(s) < 1:
            ends = np.tanh(np.arctanh(s) + np.array([-half, half]) / (1 - s**2))
        else:
            ends = s + np.array([-half, half])
        low, high = np.clip(ends, *limits)
        return float(min(low, s)), float(max(high, s))

    @classmethod
    def of_group(cls, subjects: Sequence["Estimate"]) -> "Estimate":
        """Average independent subjects.

        A few stand for themselves alone (fixed effects). From ``MIN_SAMPLE`` on they
        are a sample, and the mean must also pass a t-test over them (random effects).
        """
        n = len(subjects)
        scores, variances, freedoms, counts, chances, z = np.array(
            [list(vars(subject).values()) for subject in subjects]
        ).T
        variance, freedom, z = variances.mean() / n, freedoms.sum(), z.sum() / n**0.5
        if n >= MIN_SAMPLE:
            between, freedom = np.var(scores - chances, ddof=1) / n, n - 1
            t = np.mean(scores - chances) / np.sqrt(between + 1e-300)
            variance, z = max(variance, between), min(z, z_of_t(t, freedom))
        count = n / np.mean(1 / counts)
        return cls(scores.mean(), variance, freedom, count, chances.mean(), float(z))


def holm(pvalues: np.ndarray) -> np.ndarray:
    """Correct p-values for their number (Holm 1979)."""
    order, corrected = np.argsort(pvalues), np.empty(len(pvalues))
    corrected[order] = np.maximum.accumulate(
        pvalues[order] * np.arange(len(pvalues), 0, -1)
    )
    return np.minimum(corrected, 1)


def max_corrected(z: np.ndarray, maxima: np.ndarray) -> np.ndarray:
    """Return p-values from draws of the largest z under the null.

    They hold for each z by itself, with a family-wise error of their level (Nichols and
    Holmes 2002).
    """
    n_below = np.searchsorted(np.sort(maxima), z - 1e-6)  # a tie counts as larger
    return (len(maxima) - n_below + 1) / (len(maxima) + 1)
