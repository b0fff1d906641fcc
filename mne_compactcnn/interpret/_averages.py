"""Averages of single-trial courses against a baseline, and their intervals.

Each average keeps what every independent unit, a trial or a group, adds to its error
(the delta method). So an interval allows for the baseline's own noise, and that of a
difference for groups that are on both sides.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..inference import ALPHA


@dataclass(frozen=True, eq=False)
class Average:
    """A ``mean`` ``(n_times,)`` of ``count`` units, with ``errors`` of all units.

    They are ``(n_units, n_times)``, and their squares sum to the mean's variance.
    """

    mean: np.ndarray
    errors: np.ndarray
    count: int

    @classmethod
    def of(cls, values: np.ndarray, members: np.ndarray) -> "Average":
        """Average ``values`` ``(n, n_times)``, of the units in the mask ``members``."""
        count, mean = len(values), values.mean(0)
        errors = np.zeros((len(members), len(mean)))
        errors[members] = (values - mean) / np.sqrt(count * max(count - 1, 1))
        return cls(mean, errors, count)

    def __sub__(self, other: "Average") -> "Average":
        # The lesser count is exact for pairs, and on the safe side of Welch's test.
        count = min(self.count, other.count)
        return Average(self.mean - other.mean, self.errors - other.errors, count)

    def interval(self, *, log: bool = False) -> np.ndarray:
        """Return Student's interval ``(2, n_times)``, which is NaN for one unit.

        ``log`` takes it on the logarithm, which suits the skew of a power.
        """
        t = stats.t.isf(ALPHA / 2, self.count - 1)
        reach = np.outer([-t, t], np.linalg.norm(self.errors, axis=0))
        return self.mean * np.exp(reach / self.mean) if log else self.mean + reach


def class_averages(
    values: np.ndarray,
    classes: list[np.ndarray],
    groups: np.ndarray | None,
    baseline: np.ndarray | None,
    is_power: bool,
) -> list[Average]:
    """Average ``(n_trials, n_times)`` in each of the masks ``classes``.

    A power is divided by its mean in the mask ``baseline``, or without one by the mean
    of all classes and times. A potential loses its baseline. With ``groups`` this is
    done in each, and they are the units.
    """
    units = np.zeros(len(values), int) if groups is None else groups
    if is_power and baseline is None:
        used = np.any(classes, 0)
        present = np.unique(units[used])
        # A scale of its own would take the effect from a group that has one class.
        is_crossed = all(np.isin(present, units[own]).all() for own in classes)
        scales = np.ones(len(values))
        for rows in [units == g for g in present] if is_crossed else [used]:
            scales[rows] = values[rows & used].mean()
        values = values / scales[:, None]

    def referred(trials: np.ndarray) -> np.ndarray:
        if baseline is None:
            return trials
        levels = trials[:, baseline].mean(1, keepdims=True)
        if not is_power:
            return trials - levels
        # A mean of single trials' ratios is far too high. These rows have the ratio of
        # means as their mean, and its linearised error as their spread.
        ratio = trials.mean(0) / levels.mean()
        return ratio + (trials - ratio * levels) / levels.mean()

    averages = []
    for own in classes:
        if groups is None:
            averages.append(Average.of(referred(values[own]), own))
        else:
            members = np.bincount(groups, own) > 0
            each = [values[own & (groups == g)] for g in np.flatnonzero(members)]
            means = np.array([referred(trials).mean(0) for trials in each])
            averages.append(Average.of(means, members))
    return averages
