"""The closed-form readout, on planted weights."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from mne_compactcnn.io._design import Design
from mne_compactcnn.io._groups import Groups
from mne_compactcnn.readout._lag_priors import envelope_priors, lag_basis
from mne_compactcnn.readout._linear import fit_readout, stack
from mne_compactcnn.readout._probabilities import platt_scaling, to_discriminants
from mne_compactcnn.readout._ridge import FeatureBlock, ridge, templates


def inputs(options, is_trials, prior=None):
    lag_priors = envelope_priors(options[0].shape[2], 0, 0, 1, is_trials)
    return FeatureBlock(options=options, lag_priors=lag_priors, prior=prior)


def design(y, folds=None):
    return Design(y=y, folds=folds, is_trials=True)


def classes(labels, folds=None):
    n = labels.max() + 1
    return replace(
        design(np.eye(n)[labels], folds), n_classes=n, class_weight=np.ones(n)
    )


def envelopes(n, n_branches=4, n_lags=10):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, n_branches, n_lags)).astype(np.float32)
    return x, rng.standard_normal((n, 1)), np.arange(n) % 5


def test_weights_bias_and_the_better_option_are_recovered():
    x, noise, folds = envelopes(3000)
    truth = np.zeros((1, 4, 10))
    truth[0, 1, 7], truth[0, 2, 9] = 1, -1
    y = np.tensordot(x, truth[0], 2)[:, None] + 3 + 0.3 * noise
    y[::100] = np.nan
    readout = fit_readout([inputs([np.abs(x), x], False)], design(y, folds))
    assert readout.options == [1]
    np.testing.assert_allclose(readout.weight, truth, atol=0.05)
    assert readout.bias == pytest.approx([3], abs=0.05)
    assert not readout.weight[0, [0, 3]].any()


def test_prior_decides_with_few_trials_and_the_data_with_many():
    shares = []
    for n in (15, 3000):
        x, noise, folds = envelopes(n, 2, 1)
        y = x[:, 1] + 2 * noise
        kinds = [inputs([x], True, np.array([[0.4, 0]]))]
        weight = fit_readout(kinds, design(y, folds)).weight
        shares.append(abs(weight[0, 0, 0]) / np.abs(weight).sum())
    assert shares[0] > 0.7
    assert shares[1] < 0.1


def test_an_effect_at_one_time_in_the_trial_is_read_there():
    x, _, folds = envelopes(400)
    labels = np.arange(400) % 2
    x[:, 0, 3] += 2 * labels
    kinds = [inputs([x], True)]
    weight = fit_readout(kinds, classes(labels, folds)).weight
    assert (weight[1, 0] - weight[0, 0])[3] == pytest.approx(2, abs=0.5)
    assert np.abs(np.delete(weight[1, 0], 3)).max() < 0.25 * weight[1, 0, 3]


def test_two_kinds_add_up_and_one_of_noise_gets_little_weight():
    x, noise, folds = envelopes(3000, 3, 2)
    y = x[:, 0, 1:] - 2 * x[:, 1, 1:] + 0.3 * noise
    kinds = [inputs([x[:, [i]]], False) for i in range(3)]
    weight = fit_readout(kinds, design(y, folds)).weight
    np.testing.assert_allclose(weight[0], [[0, 1], [0, -2], [0, 0]], atol=0.1)


def test_a_fit_that_the_search_has_flattered_does_not_win_the_stack():
    y, *noise = np.random.default_rng(0).standard_normal((3, 5000, 1))
    held_out = np.array([0.5 * y + 0.5 * noise[0], 0.2 * y + 0.4 * noise[1]])
    naive, _ = stack(held_out, y, np.ones(2), True)
    shares, predicted = stack(held_out, y, np.array([0.0, 1.0]), True)
    assert naive[0] > 0.8 > naive[1]
    np.testing.assert_allclose(shares[:, 0], [0, 1], atol=0.06)
    np.testing.assert_allclose(predicted, held_out[1], atol=0.15)


def test_templates_are_the_classes_means_and_predict_held_out_rows():
    x, _, folds = envelopes(600)
    y = np.eye(3)[np.arange(600) % 3] - 1 / 3
    means = np.random.default_rng(1).standard_normal((3, 4, 10))
    means -= means.mean(0)
    weights, held_out = templates(x + np.tensordot(y, means, 1), y, folds)
    assert np.corrcoef(weights.ravel(), means.ravel())[0, 1] > 0.99
    assert np.mean(held_out.argmax(1) == y.argmax(1)) > 0.98
    assert np.mean(templates(x, y, folds)[1].argmax(1) == y.argmax(1)) < 0.4


def test_priors_skip_idle_lags_and_do_not_fade_after_the_target():
    size = np.linalg.norm(envelope_priors(10, 2, 3, 1, False)[1], axis=1)
    assert not size[:2].any() and (np.diff(size[1:7]) > 0).all()
    np.testing.assert_allclose(size[6:], 1)


def test_lag_basis_factors_its_prior():
    basis = lag_basis(np.ones(6), 2.0)
    expected = np.exp(-np.abs(np.subtract.outer(range(6), range(6))) / 2)
    np.testing.assert_allclose(basis @ basis.T, expected)
    assert lag_basis(np.ones(6), 1e4).shape == (6, 1)


def test_calibration_recovers_the_true_logits():
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((5000, 3))
    labels = np.argmax(2 * scores + [1, 0, -1] + rng.gumbel(size=(5000, 3)), axis=1)
    scale, bias = platt_scaling(scores, classes(labels))
    assert scale == pytest.approx(2, abs=0.1)
    np.testing.assert_allclose(bias - bias.mean(), [1, 0, -1], atol=0.1)


def test_ten_separable_trials_give_no_certainty():
    labels = np.arange(10) % 2
    scale, bias = platt_scaling(np.eye(2)[labels], classes(labels))
    assert 0.8 < special.softmax(scale * np.eye(2)[0] + bias)[0] < 0.95


def test_discriminants_are_those_of_lda():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 6000, p=[0.5, 0.25, 0.25])
    x = np.array([[0, 0], [4, 0.4], [4, -0.4]])[labels] + rng.standard_normal((6000, 2))
    x -= x.mean(0)
    shares = np.bincount(labels) / len(labels)
    y = np.eye(3)[labels] / shares - 1
    weight = np.linalg.lstsq(x, y)[0]
    expected = LinearDiscriminantAnalysis(solver="lsqr").fit(x, labels).coef_.T
    assert np.abs(weight - expected).max() > 1
    found = weight @ to_discriminants(x @ weight, labels, 1e12)
    expected -= expected.mean(1, keepdims=True)  # neither shift nor scale matters
    found *= expected.std() / found.std()
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_few_rows_leave_the_scores_as_they_are():
    rng, labels = np.random.default_rng(0), np.arange(30) % 3
    scores = np.eye(3)[labels] * [5, 1, 1] + rng.standard_normal((30, 3))
    few, many = (to_discriminants(scores, labels, n) for n in (1, 1000))
    assert np.abs(few - np.eye(3) + 1 / 3).max() < 0.05 < np.abs(few - many).max()


def test_classes_along_one_line_are_read_as_well_as_by_lda():
    x, _, folds = envelopes(1000, 10, 1)
    labels = np.random.default_rng(1).permutation(1000) % 5
    x[:, 0, 0] += 6 * labels
    x[:, 1, 0] += 2 * (labels == 2)
    own = [inputs([x[:500].copy()], True)]
    fit = fit_readout(own, classes(labels[:500], folds[:500]))
    found = np.argmax(x[500:, :, 0] @ fit.weight[..., 0].T + fit.bias, axis=1)
    lda = LinearDiscriminantAnalysis().fit(x[:500, :, 0], labels[:500])
    assert (
        np.mean(found == labels[500:]) > lda.score(x[500:, :, 0], labels[500:]) - 0.01
    )


def test_ridge_on_fewer_rows_than_weights_is_the_usual_one():
    x, y, folds = envelopes(20)
    x, y = x - x.mean(0), y - y.mean()
    weights, _ = ridge(x, y, folds)
    flat, found = x.reshape(20, -1), weights.ravel()
    gradient = flat.T @ (y[:, 0] - flat @ found)  # is the penalty times the weights
    np.testing.assert_allclose(gradient, gradient[0] / found[0] * found, atol=1e-3)


def test_only_a_target_of_whole_groups_is_shrunk():
    x, noise, folds = envelopes(300, 2, 1)
    groups = Groups(np.arange(300) // 30, np.array([True, False]))
    both = replace(design(x[..., 0] + 0.1 * noise, folds), groups=groups)
    whole, halved = (
        fit_readout([replace(inputs([x.copy()], True), surviving_share=s)], both).weight
        for s in (1, 0.5)
    )
    assert np.diag(whole[..., 0]).min() > 0.8
    np.testing.assert_allclose(halved, whole * [[[1]], [[0.5]]])
