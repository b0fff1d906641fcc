"""The targets, folds and groups of a fit, and a target with columns of both kinds."""

import numpy as np
import pytest
from planted import SFREQ, SLOW_TOPOGRAPHY, corr, make_epochs, make_info

from mne_compactcnn import CompactCNNRegressor
from mne_compactcnn._linalg import standardise
from mne_compactcnn.io import Design, from_array, make_design, read_groups
from mne_compactcnn.training._offsets import group_offsets

N_SUBJECTS, N_TRIALS = 8, 12
SUBJECTS = np.repeat(np.arange(N_SUBJECTS), N_TRIALS)
AGES = np.array([20.0, 65, 30, 55, 25, 60, 40, 45])[SUBJECTS]


def design_of(y, n_classes=0):
    signal = from_array(np.zeros((len(y), 8, 10)), make_info(), True)
    signal = read_groups(signal, SUBJECTS, None)
    return make_design(signal, np.array(y, np.float32), n_classes, 10, 0)


def by_subject(x):
    return x.reshape(N_SUBJECTS, N_TRIALS)


@pytest.fixture
def mixed():
    times = np.random.default_rng(0).standard_normal(len(SUBJECTS)) + SUBJECTS
    return np.c_[times, AGES]


def test_some_rows_keep_their_folds_and_groups_and_classes_become_one_hot():
    design = design_of(np.arange(len(SUBJECTS))[:, None] % 3, 3)
    some = design.take(rows := np.array([50, 1, 12]))
    np.testing.assert_array_equal(some.y, np.eye(3)[[2, 1, 0]])
    np.testing.assert_array_equal(some.outputs(slice(None)), some.y)
    np.testing.assert_array_equal(some.folds, design.folds[rows])
    assert some.groups.index.tolist() == [4, 0, 1]


def contrasts_of(y, n_classes):
    return Design(y=y, folds=None, is_trials=True, n_classes=n_classes).contrasts


def test_contrasts_single_out_what_correlated_targets_do_not_share():
    a, b = np.random.default_rng(0).standard_normal((2, 2000))
    targets = standardise(np.c_[a, a + b])
    r = targets.T @ contrasts_of(targets, 0) / 2000
    assert np.diag(r).min() > 0.8
    assert abs(r[0, 1]) < 0.3 < np.corrcoef(targets.T)[0, 1]


def test_two_classes_make_one_contrast():
    y = standardise(np.eye(2)[np.arange(100) % 2])
    (contrast,) = contrasts_of(y, 2).T
    assert abs(np.corrcoef(contrast, y[:, 0])[0, 1]) == pytest.approx(1)


def test_many_targets_make_a_few_contrasts_that_span_what_they_share():
    rng = np.random.default_rng(0)
    shared = standardise(rng.standard_normal((500, 3)))
    y = shared @ rng.standard_normal((3, 40)) + rng.standard_normal((500, 40))
    contrasts = contrasts_of(standardise(y), 0)
    assert contrasts.shape[1] < 40 / 2
    left = shared - contrasts @ np.linalg.lstsq(contrasts, shared)[0]
    assert left.var(0).max() < 0.1


def test_each_column_has_intercepts_or_not_by_itself(mixed):
    design = design_of(mixed)
    np.testing.assert_array_equal(design.y[:, 0], design_of(mixed[:, :1]).y[:, 0])
    np.testing.assert_allclose(by_subject(design.y[:, 0]).mean(1), 0, atol=1e-6)
    np.testing.assert_array_equal(design.y[:, 1], AGES)
    np.testing.assert_array_equal(design.folds, design_of(AGES[:, None]).folds)
    assert corr(design.contrasts[:, 1], AGES) > 0.999


def test_descent_gives_no_intercept_to_a_column_of_whole_groups(mixed):
    offsets = group_offsets(np.c_[SUBJECTS, SUBJECTS], design_of(mixed))
    np.testing.assert_allclose(offsets[:, 0], 3.5 - np.arange(8), atol=1e-5)
    assert not offsets[:, 1].any()


def test_a_class_that_whole_groups_have_leaves_no_class_an_intercept():
    labels = np.where(SUBJECTS < 3, 2, np.arange(len(SUBJECTS)) % 2)
    groups = design_of(labels[:, None], 3).groups
    assert groups.between and not groups.has_intercepts


def study(seed):
    """Return trials, and a target whose mean in a subject goes with a 10 Hz rhythm."""
    rng = np.random.default_rng(seed)
    epochs, y = make_epochs(seed, len(SUBJECTS), np.linspace(0.5, 1.5, 4))
    means = rng.permutation(np.linspace(-4, 4, N_SUBJECTS))[SUBJECTS]
    phases = rng.uniform(0, 2 * np.pi, (len(y), 1, 1))
    alpha = np.sin(20 * np.pi * epochs.times + phases) * SLOW_TOPOGRAPHY[:, None]
    return epochs.get_data() + 1e-5 * np.exp(means / 4)[:, None, None] * alpha, y, means


def test_age_beside_reaction_time_leaves_the_subjects_their_intercepts():
    (X, y, means), (new, y_new, _) = study(0), study(1)
    reg = CompactCNNRegressor(bands=[(8, 12), (15, 30)], sfreq=SFREQ, random_state=0)
    reg.fit(X, np.c_[y + means, AGES], groups=SUBJECTS)
    assert corr(reg.predict(new)[:, 0], y_new) > 0.95
