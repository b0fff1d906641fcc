"""The table of branches."""

import numpy as np
import pytest

from mne_compactcnn.sources import BranchSet, concatenate

RHYTHMS = BranchSet(
    kinds=np.array(["rhythm", "rhythm"]),
    pvalues=np.array([0.1, 0.2]),
    gains=np.array([[1.0, 0], [0, 1]]),
    freqs=np.array([10.0, 20]),
)
POTENTIAL = BranchSet(kinds=np.array(["potential"]), pvalues=np.array([0.3]))


def test_taking_rows_leaves_the_axes_and_the_empty_columns():
    taken = RHYTHMS.take(np.array([1, 0]))
    assert taken.pvalues.tolist() == [0.2, 0.1]
    assert taken.gains.tolist() == [[0, 1], [1, 0]]
    assert taken.freqs.tolist() == [10, 20] and not len(taken.patterns)


@pytest.mark.parametrize("step", [1, -1])
def test_joined_kinds_get_zeros_in_each_others_columns(step):
    joined = concatenate([RHYTHMS, BranchSet(), POTENTIAL][::step])
    assert joined.is_potential.tolist() == [False, False, True][::step]
    assert joined.pvalues[joined.is_potential].tolist() == [0.3]
    assert joined.gains[joined.is_potential].tolist() == [[0, 0]]
    np.testing.assert_array_equal(joined.gains[~joined.is_potential], RHYTHMS.gains)
    assert joined.freqs.tolist() == [10, 20]
