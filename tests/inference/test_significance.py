"""The t-test keeps its level under drifts, slow targets and repeating designs."""

import numpy as np
import pytest
from rates import slow_but
from scipy import ndimage, stats

from mne_compactcnn.inference._significance import (
    cv_inflation,
    n_stretches,
    p_values,
    t_values,
)
from mne_compactcnn.io._groups import Groups

N, N_COLUMNS = 200, 500
EQUAL = (30,) * 6


def white(rng, *shape):
    return rng.standard_normal((N, *shape))


def slow(rng, *shape):
    return ndimage.gaussian_filter1d(white(rng, *shape), 4, axis=0, mode="wrap")


def walk(rng, *shape):
    return white(rng, *shape).cumsum(0)


def bursts(rng, *shape):
    return white(rng, *shape) + 30 * (rng.random((N, *shape)) < 0.02)


TARGETS = {
    "shuffled": lambda rng: 1.0 * rng.permutation(np.arange(N) % 2),
    "alternating": lambda rng: np.arange(N) % 2.0,
    "blocks": lambda rng: np.arange(N) // 20 % 2.0,
    "rare": lambda rng: 1.0 * (rng.permutation(N) < 6),
    "slow": slow,
    "walk": walk,
}


def p_of(x, y):
    return p_values(*t_values(x, y))


@pytest.mark.slow
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("noise", [white, slow, walk, bursts])
def test_level_is_kept_far_into_the_tail(noise, target):
    rng = np.random.default_rng(0)
    p = [p_of(noise(rng, N_COLUMNS), TARGETS[target](rng)) for _ in range(20)]
    assert np.mean(np.less(p, 0.05)) < 0.065
    assert np.mean(np.less(p, 0.001)) < 0.002


def test_independent_trials_give_nearly_students_t():
    rng = np.random.default_rng(0)
    y = TARGETS["shuffled"](rng)
    x = white(rng, 50) + y[:, None]
    ratio = t_values(x, y)[0] / stats.ttest_ind(x[y == 1], x[y == 0]).statistic
    assert 0.92 < np.median(ratio) <= 1


def test_an_effect_is_found_under_a_drift_that_dwarfs_it():
    rng = np.random.default_rng(0)
    y = TARGETS["blocks"](rng)
    drift = 20 * np.cos(np.pi * np.arange(N) / N)
    assert np.median(p_of(0.5 * white(rng, 50) + (y + drift)[:, None], y)) < 0.001


def test_one_block_of_each_class_cannot_be_told_from_drift():
    y = np.repeat([0.0, 1.0], N // 2)
    x = 0.01 * white(np.random.default_rng(0), 5) + y[:, None]
    assert (p_of(x, y) >= 0.5).all()


def test_stretches_count_trials_or_blocks():
    assert n_stretches(np.arange(N) % 2.0) == N
    assert n_stretches(TARGETS["blocks"](None)) == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize("instability", [0, 0.5, 1])
def test_inflation_is_that_of_a_cross_validated_covariance_in_noise(instability):
    rng, folds = np.random.default_rng(0), np.arange(50) % 5
    x, y = rng.standard_normal((4000, 50, 10)), rng.choice([-1, 1], (4000, 50, 1))
    products = x * y
    others = (folds[:, None] != folds) @ products  # what each row's decoder learns
    decoders = others if instability else np.ones(10)  # or all folds agree on one
    terms = np.sum(products * decoders, axis=2)
    measured = terms.sum(1).var() / np.square(terms).sum(1).mean()
    assert cv_inflation(np.array(instability)) == pytest.approx(measured, rel=0.1)


@pytest.mark.parametrize("spread", slow_but([0, 0.3, 1], 0.3))
@pytest.mark.parametrize("sizes", slow_but([EQUAL, (10, 10, 20, 20, 40, 80)], EQUAL))
def test_six_groups_keep_the_level_far_into_the_tail(sizes, spread):
    rng, index = np.random.default_rng(0), np.repeat(range(6), sizes)
    y = rng.permutation(np.arange(len(index)) % 2 * 2.0 - 1)
    effects = spread * rng.standard_normal((6, 20_000))[index]
    x = effects * y[:, None] + rng.standard_normal(effects.shape)
    p = p_values(*t_values(x, y, Groups(index, True)))
    assert np.sum(p < 0.001) < (32 if sizes == EQUAL else 60)  # 20 are due
    assert np.sum(p < 0.0001) < 8  # and 2
