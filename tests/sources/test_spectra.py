"""The spectra that the search runs on, and SPoC on their sums."""

import mne
import numpy as np
import pytest
from scenes import (
    SFREQ,
    TOPOGRAPHIES,
    box,
    cosine,
    pattern,
    trial_recording,
    trials,
)

from mne_compactcnn._linalg import whitener
from mne_compactcnn.io._folds import training_means
from mne_compactcnn.sources.rhythms import _spoc
from mne_compactcnn.sources.rhythms._covariances import (
    band_covariances,
    effect_maps,
    penalised_whitener,
    target_covariances,
)
from mne_compactcnn.sources.rhythms._envelopes import band_power, held_out_envelopes
from mne_compactcnn.sources.rhythms._transform import make_spectra

SOURCE = (TOPOGRAPHIES[0], (18, 26), (0.3, 0.6))


@pytest.fixture(scope="module")
def spectra():
    return make_spectra(trial_recording(*trials([SOURCE])))


def solve(spectra, gain):
    """Return SPoC's eigenvalues and filters, without each fold and on all."""
    y, covs = spectra.design.contrasts[:, 0], band_covariances(spectra, gain)
    white, means = whitener(covs.sum(0)), training_means(y, spectra.design.folds)
    values, vectors = _spoc.spoc(
        covs, target_covariances(spectra, gain, y), means, white
    )
    return values, vectors @ white.T


def test_sums_equal_their_formulas(spectra):
    gain, y = (
        box(spectra, 10, 30) * np.sqrt(spectra.freqs),
        spectra.design.contrasts[:, 0],
    )
    own = spectra.design.folds == 2
    x = spectra.coefs[own] * gain[:, None, None]
    for found, weights in [
        (band_covariances(spectra, gain), np.ones(len(y))),
        (target_covariances(spectra, gain, y), y),
    ]:
        expected = np.einsum("n,nfra,nfrb->ab", weights[own], x, x)
        np.testing.assert_allclose(found[2], expected, atol=1e-5 * expected.max())


def test_what_a_filter_has_removed_is_not_searched():
    x, y = trials([], seconds=4)
    x = mne.filter.filter_data(x.astype(float), SFREQ, 8, 30).astype(np.float32)
    spectra = make_spectra(trial_recording(x, y))
    low, high = spectra.freqs[spectra.usable][[0, -1]]
    assert 5 < low < 8
    assert 30 < high < 38


def test_an_artefact_weighs_less_than_in_a_plain_covariance():
    def covariances(x):
        spectra = make_spectra(trial_recording(x, y))
        return np.cov(np.hstack(x)), band_covariances(
            spectra, box(spectra, 18, 26)
        ).sum(0)

    x, y = trials([SOURCE])
    clean = covariances(x)
    x[0] += np.outer(TOPOGRAPHIES[1], 30 * np.random.default_rng(0).normal(size=256))
    pairs = zip(clean, covariances(x), strict=True)
    plain, robust = (cosine(a.ravel(), b.ravel()) for a, b in pairs)
    assert plain < 0.5 and robust > 2 * plain


def test_muscle_counts_as_noise_with_few_trials_only():
    ratios = []
    for n in (10, 400):
        x, y = trials([(np.eye(8)[0], (28, 48), (5, 5))], n)
        spectra = make_spectra(trial_recording(x, y))
        gain = box(spectra, 8, 13)
        cov = band_covariances(spectra, gain).sum(0)
        penalised, plain = penalised_whitener(spectra, gain, cov), whitener(cov / n)
        ratios.append(np.linalg.norm(penalised[0]) / np.linalg.norm(plain[0]))
    assert ratios[0] < 0.3
    assert ratios[1] > 2 * ratios[0]


def test_given_bands_leave_the_muscles_and_all_other_bins_in_view(spectra):
    given = make_spectra(trial_recording(*trials([SOURCE])), np.array([(8, 13)]))
    np.testing.assert_array_equal(given.freqs, spectra.freqs)
    assert np.trace(given.muscle) == np.trace(spectra.muscle) > 0


def test_effect_maps_equal_their_formula(spectra):
    w, y, own = (
        TOPOGRAPHIES[1],
        spectra.design.contrasts[:, 0],
        spectra.design.folds == 2,
    )
    x = spectra.coefs[own]
    expected = np.einsum("n,nfr,nfrc->fc", y[own], x @ w, x)
    found = effect_maps(spectra, w, y)[2]
    np.testing.assert_allclose(found, expected, atol=1e-5 * expected.max())


def test_flat_data_are_refused():
    x, y = trials([])
    with pytest.raises(ValueError, match="flat"):
        make_spectra(trial_recording(0 * x, y))


def test_whitener_leaves_out_what_the_data_lack():
    x = np.random.default_rng(0).standard_normal((5000, 6)) * [1, 1, 1, 1, 1e6, 0]
    x[:, :4] -= x[:, :4].mean(1, keepdims=True)  # an average reference
    white = whitener(np.cov(x.T))
    assert white.shape == (6, 4)
    np.testing.assert_allclose(np.cov((x @ white).T), np.eye(4), atol=0.15)


def test_spoc_finds_the_source_and_its_sign(spectra):
    gain = box(spectra, 18, 26)
    values, filters = solve(spectra, gain)
    assert (values[:, 0] > 2 * np.abs(values[:, 1])).all()
    for fold in filters:
        assert cosine(pattern(spectra, gain, fold[0]), TOPOGRAPHIES[0]) > 0.98


def test_a_fold_is_blind_to_its_own_labels():
    spectra = make_spectra(trial_recording(*trials([SOURCE])))
    before = solve(spectra, box(spectra, 18, 26))[0]
    spectra.design.contrasts[spectra.design.folds == 1] *= -1
    same = np.isclose(solve(spectra, box(spectra, 18, 26))[0], before, atol=1e-5)
    assert same.all(1).tolist() == [False, True, False, False, False, False]


def test_held_out_envelopes_do_not_flatter_noise(spectra):
    y, seen, unseen = spectra.design.contrasts[:, 0], [], []
    for low in range(30, 60, 2):
        gain = box(spectra, low, low + 1.5)
        values, filters = solve(spectra, gain)
        signs = np.sign(values[:, 0])
        power = band_power(spectra, gain, filters[-1, :1], slice(None))[:, 0]
        seen.append(np.corrcoef(power * signs[-1], y)[0, 1])
        envelope = held_out_envelopes(spectra, gain, filters[:, :1])[:, 0]
        unseen.append(np.corrcoef(envelope * signs[spectra.design.folds], y)[0, 1])
    assert np.mean(seen) > 0.35
    assert abs(np.mean(unseen)) < 0.1


def test_folds_agree_in_the_source_band_only(spectra):
    y, scores = spectra.design.contrasts[:, 0], []
    for low in (18, 4, 30, 40, 50):
        gain = box(spectra, low, low + 8)
        covs = band_covariances(spectra, gain)
        means = np.array(
            [y[spectra.design.folds == k].mean() for k in range(len(covs))]
        )
        effect = target_covariances(spectra, gain, y) - means[:, None, None] * covs
        scores.append(_spoc.agreement(effect, whitener(covs.sum(0))))
    assert scores[0] > 8
    assert np.abs(scores[1:]).max() < 3


def test_counterparts_undo_swaps_and_signs():
    whole = np.eye(3)
    index, sign = _spoc.counterparts(np.array([whole[[1, 2, 0]] * [-1, 1, 1], whole]))
    assert index.tolist() == [[2, 0, 1], [0, 1, 2]]
    assert sign.tolist() == [[-1, 1, 1], [1, 1, 1]]
