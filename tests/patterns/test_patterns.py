"""The patterns against their formulas, and against planted sources."""

import mne
import numpy as np
import pytest
from planted import BANDS, SFREQ, TOPOGRAPHY, corr, make_epochs, make_raw
from rates import slow
from scipy import signal
from scipy.optimize import linear_sum_assignment

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.datasets._motor_imagery import simulate_motor_imagery
from mne_compactcnn.datasets._paper import simulate_rhythms


def direct_pattern(segments, w, h):
    filtered = np.hstack([signal.convolve(x, h[None], "valid") for x in segments])
    cov = np.cov(filtered, bias=True)
    return cov @ w / np.sqrt(w @ cov @ w)


@pytest.fixture(scope="module")
def fitted():
    raw, y = make_raw(duration=150)  # longer than one block of the fast path
    raw[:, :] = raw.get_data() * np.logspace(-1, 1, 8)[:, None]
    return CompactCNNRegressor(3, random_state=0).fit(raw, y), raw.get_data()


def test_spatial_patterns_equal_the_formula(fitted):
    reg, data = fitted
    for g, w, h in zip(reg.patterns_, reg.filters_, reg.temporal_filters_, strict=True):
        np.testing.assert_allclose(g, direct_pattern([data], w, h), rtol=1e-4)


def test_spatial_patterns_of_epochs_equal_the_formula():
    epochs, _ = make_epochs()
    clf = CompactCNNClassifier(1, bands=BANDS, random_state=0).fit(epochs)
    expected = direct_pattern(epochs, clf.filters_[0], clf.temporal_filters_[0])
    np.testing.assert_allclose(clf.patterns_[0], expected, rtol=1e-4)


def test_spectral_patterns_equal_the_formula(fitted):
    reg, data = fitted
    freqs, psd = signal.welch(reg.filters_ @ data, SFREQ, nperseg=128, detrend="linear")
    expected = psd * np.abs(np.fft.rfft(reg.temporal_filters_, 128))
    expected /= expected.sum(1, keepdims=True) * freqs[1]
    np.testing.assert_allclose(reg.spectral_patterns_.freqs, freqs)
    np.testing.assert_allclose(reg.spectral_patterns_.get_data(), expected, atol=1e-6)


def test_patterns_are_objects_of_mne(fitted):
    assert isinstance(fitted[0].spatial_patterns_, mne.EvokedArray)
    assert isinstance(fitted[0].spectral_patterns_, mne.time_frequency.Spectrum)


def test_pattern_has_the_size_of_the_source_in_volts():
    clf = CompactCNNClassifier(1, random_state=0).fit(make_epochs(levels=(2, 4))[0])
    np.testing.assert_allclose(clf.patterns_[0], 1e-5 * 10**0.5 * TOPOGRAPHY, atol=2e-6)


def test_pattern_of_continuous_data_has_the_size_of_the_source():
    raw, truth = simulate_rhythms(60, snr=10, bands=[(80, 120)], random_state=0)
    reg = CompactCNNRegressor(1, history=0.2, random_state=0).fit(raw, "target")
    assert 0.7 < reg.patterns_.max() / (1e-5 * np.abs(truth.topographies).max()) < 1.05


def simulate(snr, seed):
    raw, truth = simulate_rhythms(300, snr=snr, random_state=seed)
    train, test = raw.copy().crop(0, 240), raw.crop(240)
    reg = CompactCNNRegressor(4, random_state=seed).fit(train, "target")
    spatial = np.abs(np.corrcoef(truth.topographies, reg.patterns_)[:4, 4:])
    spectral = np.corrcoef(truth.spectra, reg.spectral_patterns_.get_data())[:4, 4:]
    pairs = linear_sum_assignment(-spectral)
    naive = reg.filters_ @ np.cov(train.get_data("ecog"))
    naive = np.abs(np.corrcoef(truth.topographies, naive)[:4, 4:])
    r = corr(reg.predict(test)[reg.n_warmup_ :], test["target"][0][0, reg.n_warmup_ :])
    return r, spatial[pairs], spectral[pairs], naive[pairs]


@pytest.mark.slow
def test_paper_simulation_without_noise():
    r, spatial, spectral, _ = simulate(np.inf, 0)
    assert r >= 0.99
    assert spatial.min() >= 0.99
    assert spectral.min() >= 0.95


@pytest.mark.slow
def test_paper_simulation_with_noise_where_naive_patterns_fail():
    r, spatial, spectral, naive = simulate(1.5, 1)
    assert r >= 0.9
    assert spatial.min() >= 0.99
    assert spectral.min() >= 0.95
    assert naive.mean() < spatial.mean() - 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("snr", "seed"), [(1.5, 18), (np.inf, 27)])
def test_neighbours_with_similar_topographies_are_told_apart(snr, seed):
    raw, truth = simulate_rhythms(snr=snr, random_state=seed)
    reg = CompactCNNRegressor(4, max_epochs=0).fit(raw.crop(0, 600), "target")
    spectral = np.corrcoef(truth.spectra, reg.spectral_patterns_.get_data())[:4, 4:]
    assert spectral.max(1).min() >= 0.95


@pytest.mark.parametrize("sign", [-1, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "band",
    [
        *map(slow, [(5, 8), (9, 13), (35, 50)]),
        (70, 110),
    ],
)
def test_one_source_in_any_band_gives_one_branch(band, sign):
    raw, y = make_raw(0, 90, 256, band, sign)
    reg = CompactCNNRegressor(random_state=0).fit(raw, y)
    spectrum = reg.spectral_patterns_
    assert reg.branch_importances_[0] > 0.9
    assert corr(reg.patterns_[0], TOPOGRAPHY) > 0.98
    assert band[0] <= spectrum.freqs[spectrum.get_data()[0].argmax()] <= band[1]


@pytest.mark.parametrize("band", [(4, 7), slow((35, 50)), slow((70, 110))])
def test_trials_are_not_bound_to_mu_and_beta(band):
    train, test = (
        make_epochs(s, sfreq=256, band=band, levels=(1, 2.5)) for s in (0, 1)
    )
    clf = CompactCNNClassifier(random_state=0).fit(*train)
    spectrum = clf.spectral_patterns_
    assert clf.score(*test) > 0.9
    assert band[0] <= spectrum.freqs[spectrum.get_data()[0].argmax()] <= band[1]


@pytest.mark.slow
def test_both_hemispheres_are_found_in_simulated_imagery():
    epochs, truth = simulate_motor_imagery(random_state=0)
    clf = CompactCNNClassifier(random_state=0).fit(epochs)
    likeness = np.abs(np.corrcoef(truth.topographies, clf.patterns_)[:4, 4:])
    assert likeness.max(1).min() > 0.85


def test_sinc_cutoffs_are_in_hertz():
    reg = CompactCNNRegressor(1, temporal="sinc", filter_length=0.5, random_state=0)
    low, high = reg.fit(*make_raw()).bands_[0]
    assert 10 < low < 19 and 25 < high < 34  # they enclose the 18-26 Hz source


def test_wavelets_above_the_low_pass_are_dropped():
    raw, y = make_raw()
    reg = CompactCNNRegressor(temporal="wavelet", history=0.2, max_epochs=0)
    reg.fit(raw.filter(None, 30), y)
    aims = np.abs(reg.filters_) / np.linalg.norm(reg.filters_, axis=1, keepdims=True)
    n_components = len(np.unique(aims.round(3), axis=0))
    assert reg.n_branches_ == 4 * n_components
