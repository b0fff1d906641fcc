"""The model of a trial's response, chosen by what it explains on held-out folds.

A transient response is expected, and each trial loses its offset and its slope, which
hold most of its drift. But a slow potential needs the slope, a window on a component
needs the level, and flicker needs cosines for windows, at a rate that passes it.
"""

import numpy as np

from ..._settings import Settings
from ...io import Recording
from .._lengths import MAX_STEADY_LAGS, PotentialLengths, steady_state_lengths
from ._basis import highest_locked
from ._waveforms import Waveforms, make_waveforms
from ._xdawn import Potentials, find_potentials

# A trial keeps its slope or its level, and so is open to drift, if that explains this
# many times as much of the target. Each other model has this share of the false alarms.
GAIN, OTHER_SHARE = 1.15, 0.05
# Cosines describe any waveform about as well as windows do. Flicker is the response for
# which they give this many times the log likelihood ratio, ``z²``.
PERIODIC_GAIN = 2
# Levels are the amplifier's offsets, and no response, if they are this many times their
# change from one trial to the next.
OFFSET = 10

# The lengths of the windows, and whether the response is periodic.
ResponseModel = tuple[PotentialLengths, bool]


def other_models(
    recording: Recording, settings: Settings, transient: Waveforms
) -> list[ResponseModel]:
    """Return the rivals of the transient model, whose windows are given."""
    usual = transient.lengths
    models = [(usual._replace(n_trends=1), False)]
    if (levels := recording.levels) is not None:
        changes = np.median(np.abs(np.diff(levels, axis=0)))
        if np.median(np.abs(levels)) <= OFFSET * changes:
            models.append((usual._replace(n_trends=0), False))
    freq = highest_locked(recording, transient, MAX_STEADY_LAGS)
    return [*models, (steady_state_lengths(settings, recording, usual, freq), True)]


def best_model(
    recording: Recording, transient: Potentials, others: list[ResponseModel], count: int
) -> Potentials:
    """Return the best model's components, and correct all p-values for the choice.

    ``count`` is as in ``find_potentials``.
    """
    best, data = transient, transient.waveforms
    best.pvalues = np.minimum(best.pvalues / (1 - OTHER_SHARE * len(others)), 1)
    for lengths, is_periodic in others:
        own = data if lengths == data.lengths else make_waveforms(recording, lengths)
        other = find_potentials(own, count, is_periodic)
        other.pvalues = np.minimum(other.pvalues / OTHER_SHARE, 1)
        if is_periodic:
            is_better = other.z[0] > np.sqrt(PERIODIC_GAIN) * transient.z[0]
        else:
            is_better = _explained(other) > GAIN * _explained(best)
        best = other if is_better and other.n_evident else best
    return best


def _explained(found: Potentials) -> float:
    return found.explained[: max(found.n_evident, 1)].sum()
