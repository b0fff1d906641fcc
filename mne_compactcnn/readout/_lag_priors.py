"""What the readout expects of its weights over lags, for each kind of branch."""

import numpy as np

# The standard deviation of each lag's weight, and the lags within which they are alike.
LagPrior = tuple[np.ndarray, float]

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


def _fading_sd(n_lags: int, n_ahead: int, fading: float) -> np.ndarray:
    """Fade towards the oldest lag, but not over the ``n_ahead`` after the target."""
    return np.exp(np.r_[np.linspace(-fading, 0, n_lags - n_ahead), np.zeros(n_ahead)])


def envelope_priors(
    n_lags: int, n_idle: int, n_ahead: int, zoom: float, is_trials: bool
) -> list[LagPrior]:
    """Return the priors for envelopes that have ``zoom`` times the lags they need."""
    return [
        (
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
        return [(_fading_sd(n_lags, n_ahead, fade), reach) for reach, fade in RECENT]
    sds = [np.ones(n_lags)]
    if relevance is not None:
        relevance = relevance[-n_lags:]
        sds.append(np.sqrt(AWAY + np.pad(relevance, (n_lags - len(relevance), 0))))
    return [(sd, reach) for sd in sds for reach in EVOKED_REACH]
