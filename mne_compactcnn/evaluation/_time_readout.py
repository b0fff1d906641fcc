"""A readout for each time of the epoch, on the branches of one fold."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg import centre
from ..estimators import Model, apply_by_group, compute_courses
from ..io import as_numbers
from ..nn import LOG_FLOOR, filter_delays, n_low_pass
from ._jobs import Part

# A feature is capped at this many mean deviations, which only an artefact exceeds.
CAP = 8.0
# A potential is also read up to this many seconds earlier and later, which is a step of
# its branch. Its filter suits the whole epoch, and so leaves slow noise at any one time
# that these neighbours cancel.
NEIGHBOURS = 0.02


@dataclass(frozen=True)
class TimeReadout:
    """Linear readouts, and the ``features`` ``(n_times, n, n_features)`` to test them.

    ``weights`` are ``(n_times, n_features, n_outputs)``, and ``biases`` lack the middle
    axis. A feature depends on the data from ``reach`` seconds before and after it.
    """

    weights: np.ndarray
    biases: np.ndarray
    features: np.ndarray
    reach: tuple[float, float]

    def outputs(self, time: int | None) -> np.ndarray:
        """Return ``(n, n_times, n_outputs)`` from one time's readout, or each one's."""
        own = slice(None) if time is None else [time]
        outputs = self.features @ self.weights[own] + self.biases[own, None]
        return outputs.swapaxes(0, 1)


def fit_time_readout(
    estimator: Any,
    train: Part,
    test: Part,
    *,
    step: int,
    equal_priors: bool,
) -> TimeReadout:
    """Fit a readout at every ``step``-th sample, on a fitted estimator's branches."""
    model: Model = estimator._fitted()
    signals = [estimator._open(X, kw.get("groups")) for X, _, kw in (train, test)]
    sfreq, slow = model.layout.info["sfreq"], model.branches.is_potential
    n_before = max(round(-(signals[0].tmin or 0) * sfreq), 0)
    samples, last = np.arange(0, signals[0].longest, step), signals[0].longest - 1
    lag = max(int(NEIGHBOURS * sfreq), 1)
    features: list[np.ndarray] = []
    baselines = []
    for signal in signals:
        courses = apply_by_group(compute_courses, model, signal)
        envelopes, potentials = courses[:, ~slow], courses[:, slow]
        parts = [potentials[..., np.clip(samples + n, 0, last)] for n in (-lag, 0, lag)]
        parts.append(np.log(envelopes[..., samples] + LOG_FLOOR))
        features.append(np.hstack(parts).transpose(2, 0, 1))
        baselines.append(np.tile(potentials[..., : max(n_before, 1)].mean(-1), 3))
    if n_before or not model.scaler.level:  # or else the first sample is the baseline
        own = [x[..., : 3 * slow.sum()] for x in features]
        _regress_out(own, [b - baselines[0].mean(0) for b in baselines])
    x, tested = _standardised(features)
    if (classes := model.coding.classes) is None:
        weights, biases = _ridge(x, as_numbers(train[1]).reshape(x.shape[1], -1))
    else:
        weights, biases = _lda(x, 1.0 * (train[1][:, None] == classes), equal_priors)
    return TimeReadout(
        weights, biases, np.ascontiguousarray(tested), _reach(model, lag)
    )


def _regress_out(features: list[np.ndarray], baselines: list[np.ndarray]) -> None:
    """Take off as much of each trial's baseline as carries over (Alday 2019).

    That is all of an offset, and little of data that were high-passed.
    """
    own = baselines[0]
    slopes = np.sum(features[0] * own, 1) / (np.sum(own**2, 0) + 1e-9 * len(own))
    for x, baseline in zip(features, baselines, strict=True):
        x -= slopes[:, None] * baseline


def _standardised(features: list[np.ndarray]) -> list[np.ndarray]:
    """Scale by the training trials over all times, and cap what artefacts leave."""
    middle = np.median(features[0], axis=(0, 1))
    spread = np.abs(features[0] - middle).mean((0, 1)) + 1e-12
    return [np.clip((x - middle) / spread, -CAP, CAP) for x in features]


def _shrunk(residuals: np.ndarray) -> np.ndarray:
    """Return each time's covariance under OAS (Chen et al. 2010), as scikit-learn's."""
    _, n, size = residuals.shape
    covariance = residuals.mT @ residuals / n
    mean = np.trace(covariance, axis1=1, axis2=2)[:, None, None] / size + 1e-12
    square = np.mean(covariance**2, axis=(1, 2), keepdims=True)
    excess = np.maximum((n + 1) * (square - mean**2 / size), 1e-300)
    share = np.minimum(square + mean**2, excess) / excess
    return (1 - share) * covariance + share * mean * np.eye(size)


def _lda(
    x: np.ndarray, y: np.ndarray, equal_priors: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``w_k = Σ⁻¹ μ_k`` and ``b_k = log π_k - μ_k·w_k / 2``."""
    means = (y / y.sum(0)).T @ x
    weights = np.linalg.solve(_shrunk(x - y @ means), means.mT)
    priors = 0 if equal_priors else np.log(y.mean(0))
    return weights, priors - np.vecdot(means, weights.mT) / 2


def _ridge(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``w = Σ⁻¹ cov(x, y)`` and its intercept; NaN in ``y`` is its mean."""
    means = x.mean(1, keepdims=True)
    weights = np.linalg.solve(_shrunk(x - means), (x - means).mT @ centre(y) / len(y))
    return weights, np.nanmean(y, 0) - (means @ weights)[:, 0]


def _reach(model: Model, lag: int) -> tuple[float, float]:
    config, delays = model.module.config, np.rint(filter_delays(model.module))
    lengths = np.where(
        model.branches.is_potential,
        n_low_pass(config["low_pass"]),
        config["n_taps"] + config["n_smooth"] - 1,
    )
    sfreq = model.layout.info["sfreq"]
    ends = np.array([lengths - 1 - delays, delays]) + lag * model.branches.is_potential
    return tuple((ends.max(1) / sfreq).tolist())
