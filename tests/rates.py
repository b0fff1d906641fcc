"""Repetition over seeds and cases, and a count of false alarms that can fail."""

import numpy as np
import pytest

# One seed shows a behaviour. The others show that it was no luck.
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2))]

# By the binomial law, more than 22 of 300 data sets without an effect raise an alarm
# with the probability 93% if the true rate is 10%, 2.9% if it is 5%, and under 0.01%
# if it is 3%.
N_NULLS, MOST_ALARMS = 300, 22


def slow(*values):
    """Mark one further case of a behaviour."""
    return pytest.param(*values, marks=pytest.mark.slow)


def slow_but(cases, *quick):
    """Return the ``cases`` of one behaviour, of which only the ``quick`` always run."""
    assert set(quick) <= set(cases)
    return [case if case in quick else slow(case) for case in cases]


def assert_few_false_alarms(p_value):
    """Check the 5% level of ``p_value(seed)``, which draws data without an effect."""
    alarms = np.sum([p_value(seed) <= 0.05 for seed in range(N_NULLS)])
    assert alarms <= MOST_ALARMS, f"{alarms} false alarms in {N_NULLS} data sets"
