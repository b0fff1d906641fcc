"""The criterion, against numerical integration and planted regressions."""

import numpy as np
import pytest
from scipy import integrate, signal, stats

from mne_compactcnn._linalg import standardise
from mne_compactcnn.inference import _evidence


@pytest.mark.parametrize(("z", "precision"), [(-2, 30), (0, 30), (3, 30), (5, 1000)])
def test_bayes_factor_is_the_likelihood_averaged_over_the_prior(z, precision):
    prior, root = stats.halfnorm(scale=_evidence.EFFECT_VARIANCE**0.5), precision**0.5
    beta = np.linspace(0, 3, 30001)
    mean = integrate.simpson(stats.norm.pdf(z - beta * root) * prior.pdf(beta), x=beta)
    expected = np.log(mean / stats.norm.pdf(z))
    assert _evidence.log_bayes_factor(z, precision) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("a", "b"), [(0, 0), (0.9, 0), (0.9, 0.8)])
def test_effective_size_of_autoregressive_series(a, b):
    noise = np.random.default_rng(0).standard_normal((20000, 11))
    x = signal.lfilter([1], [1, -a], noise[:, 1:], axis=0)
    y = signal.lfilter([1], [1, -b], noise[:, 0])
    expected = 20000 * (1 - a * b) / (1 + a * b)
    assert _evidence.effective_size(x, y) == pytest.approx(expected, rel=0.1)


def test_a_true_effect_in_blocks_does_not_count_against_itself():
    y = np.repeat([0.0, 1, 0, 1], 100)
    x = 5 * y[:, None] + np.random.default_rng(0).standard_normal((400, 10))
    assert _evidence.effective_size(x, y) > 300


def test_evidence_is_for_an_effect_of_the_fitted_sign_only():
    y, noise, other = standardise(np.random.default_rng(0).standard_normal((200, 3))).T
    true, reverse, none = _evidence.evidence(np.c_[y + noise, noise - y, other], y, 200)
    assert true > 30
    assert reverse < none < 0


def regression(weights, n=400):
    rng = np.random.default_rng(0)
    x = standardise(rng.standard_normal((n, 50)))
    return x, standardise(
        (x[:, : len(weights)] @ weights + rng.normal(size=n))[:, None]
    )


def test_posterior_recovers_a_few_effects_among_many_columns():
    x, y = regression([1.0, 0.5])
    beta = _evidence.posterior_weights(x, y[:, 0], np.full(50, 0.02), 400)
    np.testing.assert_allclose(beta[:2], np.array([1, 0.5]) / 1.5, atol=0.07)
    assert beta[2:].max() < 400**-0.5  # least squares would give many above this


def test_columns_that_the_data_cannot_tell_apart_share_by_their_prior():
    x, y = regression([1.0])
    x[:, 1], priors = x[:, 0], np.r_[3, np.ones(49)] / 52
    beta = _evidence.posterior_weights(x, y[:, 0], priors, 400)
    assert beta[0] / beta[1] == pytest.approx(3)
    assert beta[:2].sum() == pytest.approx(0.5**0.5, abs=0.07)
