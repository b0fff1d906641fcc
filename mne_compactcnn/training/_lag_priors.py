"""What the readout expects of its weights over lags, for each kind of branch."""

import numpy as np

from ..search._potentials import Potentials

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


def _sizes(n_lags: int, n_ahead: int, fading: float) -> np.ndarray:
    """Fade towards the oldest lag, but not over the ``n_ahead`` after the target."""
    return np.exp(np.r_[np.linspace(-fading, 0, n_lags - n_ahead), np.zeros(n_ahead)])


def envelope_priors(
    n_lags: int, n_idle: int, n_ahead: int, zoom: float, is_trials: bool
) -> list[LagPrior]:
    """Return the priors for envelopes that have ``zoom`` times the lags they need."""
    return [
        (np.pad(_sizes(n_lags - n_idle, n_ahead, fading), (n_idle, 0)), reach * zoom)
        for reach, fading in (TIME_LOCKED if is_trials else RECENT)
    ]


def potential_priors(n_lags: int, n_ahead: int, found: Potentials) -> list[LagPrior]:
    """Return the priors for potentials; those of a trial may favour a source's time."""
    if not found.waveforms.is_trials:
        return [(_sizes(n_lags, n_ahead, fading), reach) for reach, fading in RECENT]
    sizes = [np.ones(n_lags)]
    if found.n_sources:  # all folds chose that time, so chance would pass for it
        relevance = found.relevance()[-n_lags:]
        relevance = np.pad(relevance, (n_lags - len(relevance), 0))
        sizes.append(np.sqrt(AWAY + relevance))
    return [(size, reach) for size in sizes for reach in EVOKED_REACH]
