"""What the readout expects of its weights over lags, for each kind of branch."""

import numpy as np

# A factor ``(n_lags, k)`` of the weights' covariance, whose last columns matter most.
# If each branch has its own, ``(n_branches, n_lags, k)``, that also whitens its noise.
LagPrior = np.ndarray

# Shapes over lags with less than this share of the largest prior variance are dropped.
MIN_VARIANCE = 2e-3
# As (reach, fading); the oldest lag is exp(fading) times smaller than the target's.
# For continuous data: smooth, or sharp and fading.
RECENT = ((30.0, 0.0), (3.0, 1.5))
# For a trial's envelopes: constant, slow, or free at every step.
TIME_LOCKED = ((1e4, 0.0), (8.0, 0.0), (1.0, 0.0))
# For its potentials, whose weights change sign: free, or smooth over a broad component.
EVOKED_REACH = (0.5, 5.0)
# Away from a potential, weights cancel the noise that lasts into it, and have this
# share of the variance.
AWAY = 0.05


def lag_basis(sd: np.ndarray, reach: float) -> LagPrior:
    """Return the prior of weights of sizes ``sd`` that are alike within ``reach``."""
    lags = np.arange(len(sd))
    kernel = np.exp(-np.abs(lags - lags[:, None]) / reach) * sd * sd[:, None]
    values, vectors = np.linalg.eigh(kernel)
    keep = values > MIN_VARIANCE * values[-1]
    return vectors[:, keep] * np.sqrt(values[keep])


def _fading_sd(n_lags: int, n_ahead: int, fading: float) -> np.ndarray:
    """Fade towards the oldest lag, but not over the ``n_ahead`` after the target."""
    return np.exp(np.r_[np.linspace(-fading, 0, n_lags - n_ahead), np.zeros(n_ahead)])


def envelope_priors(
    n_lags: int, n_idle: int, n_ahead: int, zoom: float, is_trials: bool
) -> list[LagPrior]:
    """Return the priors for envelopes that have ``zoom`` times the lags they need."""
    return [
        lag_basis(
            np.pad(_fading_sd(n_lags - n_idle, n_ahead, fading), (n_idle, 0)),
            reach * zoom,
        )
        for reach, fading in (TIME_LOCKED if is_trials else RECENT)
    ]


def potential_priors(
    n_lags: int, n_ahead: int, is_trials: bool, relevance: np.ndarray | None
) -> list[LagPrior]:
    """Return the priors for potentials; those of a trial may favour some lags."""
    if not is_trials:
        return [
            lag_basis(_fading_sd(n_lags, n_ahead, fade), reach)
            for reach, fade in RECENT
        ]
    sds = [np.ones(n_lags)]
    if relevance is not None:
        sds.append(np.sqrt(AWAY + relevance))
    return [lag_basis(sd, reach) for sd in sds for reach in EVOKED_REACH]
