"""The test and the interval of a score."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from rates import assert_few_false_alarms, slow
from scipy import stats

from mne_compactcnn.inference import Estimate, holm, max_corrected, score_test
from mne_compactcnn.io import NO_GROUPS


def p_value(x, y, inflation=1.0, classes=True):
    return stats.norm.sf(score_test(x[:, None], y, NO_GROUPS, inflation, classes)[1][0])


@pytest.mark.parametrize("n_classes", [3, slow(12)])
def test_classes_are_tested_together_at_the_level(n_classes):
    def draw(seed, effect=0.0):
        rng = np.random.default_rng(seed)
        y = np.eye(n_classes)[rng.permutation(72) % n_classes]
        logits = rng.standard_normal(y.shape) + effect * y
        return p_value(np.eye(n_classes)[logits.argmax(1)], y)

    assert draw(0, 2) < 0.001
    assert_few_false_alarms(draw)


def test_copies_of_a_target_are_no_more_evidence():
    rng = np.random.default_rng(0)
    y = rng.standard_normal((80, 1))
    x = 0.3 * y + rng.standard_normal((80, 1))
    once = p_value(x, y, classes=False)
    assert once == pytest.approx(p_value(np.tile(x, 4), np.tile(y, 4), classes=False))
    assert once < 0.05 and once < p_value(x, y, 2.0, classes=False)


def test_targets_that_share_the_rhythm_of_their_cues_are_one_test():
    rng = np.random.default_rng(0)
    cues = np.sin(np.arange(2000) / 5)[:, None]
    x, y = 0.5 * cues + rng.standard_normal((2, 2000, 5))
    each, together = score_test(x[:, None], y, NO_GROUPS, 1.0, False)
    assert together[0] < 0.7 * np.sqrt(5) * each.mean()


def test_a_perfect_prediction_of_few_trials_may_be_luck():
    y = np.array([0, 1, 1, 0, 1, 0, 0, 1, 0, 1.0])[:, None]
    assert 1 / 2**10 < p_value(y, y, 2.0) < 0.05


def test_intervals_are_wilsons_and_fishers():
    share = Estimate(0.8, 0.8 * 0.2 / 50, 1e9, 100).interval((0, 1))
    assert_allclose(share, stats.binomtest(40, 50).proportion_ci(method="wilson"))
    perfect = Estimate(1.0, 0.0, 1e9, 20).interval((0, 1))
    assert_allclose(perfect, stats.binomtest(20, 20).proportion_ci(method="wilson"))
    r = Estimate(0.6, 0.64**2 / 25, 1e9, 100).interval((-1, 1))
    assert_allclose(np.arctanh(r) - np.arctanh(0.6), [-0.392, 0.392], atol=1e-3)


def test_one_subject_carries_a_few_but_not_a_sample():
    strong, null = Estimate(1, 0.001, 40, 50, 0.5, 7), Estimate(0.5, 0.005, 40, 50, 0.5)
    assert Estimate.of_group([strong, null, null]).pvalue < 0.001
    assert Estimate.of_group([strong, *[null] * 6]).pvalue > 0.1
    scores = np.array([0.55, 0.9, 0.6, 0.8, 0.7, 0.65])
    group = Estimate.of_group([Estimate(s, 1e-4, 40, 1e3, 0.5, 9) for s in scores])
    expected = stats.ttest_1samp(scores, 0.5, alternative="greater").pvalue
    assert group.pvalue == pytest.approx(expected)


def test_corrections():
    assert_allclose(holm(np.array([0.04, 0.01, 0.03, 0.6])), [0.09, 0.04, 0.09, 0.6])
    found = max_corrected(np.array([0.0, 95, 200]), np.arange(1.0, 100))
    assert_allclose(found, [1, 0.06, 0.01])
