"""Mains stays out of branches and spectra, and takes nothing else with it."""

from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from planted import corr
from scipy import fft, ndimage, signal

from mne_compactcnn import (
    CompactCNN,
    CompactCNNClassifier,
    CompactCNNRegressor,
    interpret,
    read_compactcnn,
)
from mne_compactcnn.io._design import Design
from mne_compactcnn.io._recording import Recording
from mne_compactcnn.patterns._spectral import frequency_gains, spectral_patterns
from mne_compactcnn.preprocessing._mains import find_lines
from mne_compactcnn.sources.rhythms._transform import make_spectra

SFREQ = 500.0
SOURCE, HUM = np.random.default_rng(0).standard_normal((2, 4))


def gamma(hum, seconds=60, follows=False, line_freq=None):
    """Return a 70-170 Hz source under ``hum``, a dict of Hz and amplitude."""
    rng, n = np.random.default_rng(1), round(seconds * SFREQ)
    freqs, time = fft.rfftfreq(n, 1 / SFREQ), np.arange(n) / SFREQ
    y = np.tanh(20 * ndimage.gaussian_filter1d(rng.standard_normal(n), 100))
    source = fft.irfft(fft.rfft(rng.standard_normal(n)) * (abs(freqs - 120) <= 50))
    x = rng.standard_normal((4, n)) + np.outer(SOURCE, 2 * (1 + 0.8 * y) * source)
    for i, (freq, size) in enumerate(hum.items()):
        tone = size * np.sin(2 * np.pi * freq * time) * (1 + 0.3 * follows * y)
        x += np.outer(SOURCE + np.roll(HUM, i), tone)
    raw = mne.io.RawArray(1e-5 * x, mne.create_info(4, SFREQ, "ecog"))
    raw.info["line_freq"] = line_freq
    return raw, y


def recording(raw, y):
    x, folds = 1e5 * raw.get_data().astype(np.float32), np.arange(len(y)) * 5 // len(y)
    design = Design(y=y[:, None], folds=folds, is_trials=False)
    return Recording(segments=[x], rows=np.zeros(1, int), design=design, sfreq=SFREQ)


@pytest.fixture(scope="module")
def fitted():
    raw, y = gamma({60: 30, 120: 10, 180: 10})
    return CompactCNNRegressor(history=0.2, random_state=0).fit(raw, y), raw, y


@pytest.mark.parametrize(
    ("hum", "line_freq", "expected"),
    [
        ({}, None, []),
        ({}, 50, []),
        ({49.9: 1, 149.7: 1}, None, [49.9, 149.7]),
        ({60: 1, 140: 1}, None, [60, 140]),  # 360 Hz, folded
        ({13: 5, 40: 5, 75: 5}, None, []),
        ({50: 5, 60: 5}, 50, [50]),  # a 60 Hz flicker, where mains is at 50 Hz
        ({16.7: 5}, 16.7, [16.7]),
    ],
)
def test_only_harmonics_of_mains_are_lines(hum, line_freq, expected):
    lines = find_lines(replace(recording(*gamma(hum)), line_freq=line_freq))
    assert [line.freq for line in lines] == pytest.approx(expected, abs=0.06)


def test_the_search_sees_a_level_spectrum_with_a_gap():
    spectra = make_spectra(recording(*gamma({210: 100})), None, [210])
    near = abs(spectra.freqs - 210) < 25
    assert abs(spectra.freqs - 210).min() > spectra.freqs[0]
    assert spectra.level[near].max() < 1.3 * spectra.level[near].min()


def test_a_source_keeps_its_band_and_its_map_under_mains(fitted):
    reg, raw, y = fitted
    clean = gamma({})[0]
    best = CompactCNNRegressor(history=0.2, random_state=0).fit(clean, y)
    assert corr(reg.predict(raw), y) > corr(best.predict(clean), y) - 0.02
    assert abs(corr(reg.patterns_[0], SOURCE)) > 0.995
    np.testing.assert_allclose(reg.bands_[0], [70, 170], atol=10)
    spectrum, freqs = reg.spectral_patterns_.get_data()[0], reg.spectral_patterns_.freqs
    assert corr(spectrum, best.spectral_patterns_.get_data()[0]) > 0.95
    assert 0.5 < spectrum[freqs == 120] / spectrum[abs(freqs - 120) < 40].mean() < 1.5


def test_louder_mains_later_changes_no_prediction(fitted):
    reg, raw, _ = fitted
    louder = gamma({60: 90, 120: 30, 180: 30})[0]
    assert corr(reg.predict(louder)[1000:], reg.predict(raw)[1000:]) > 0.999


def test_mains_that_follows_the_target_gets_no_branch():
    raw, y = gamma({50: 10}, follows=True)
    reg = CompactCNNRegressor(history=0.2, random_state=0).fit(raw, y)
    assert (abs(reg.spectral_patterns_.get_data().argmax(1) - 50) > 10).all()


def test_notches_are_saved_and_patterns_can_be_computed_again(fitted, tmp_path):
    reg, raw, _ = fitted
    reg.save(tmp_path / "model.h5")
    read = read_compactcnn(tmp_path / "model.h5")
    np.testing.assert_array_equal(read.predict(raw), reg.predict(raw))
    spectra = interpret.compute_patterns(read, raw).spectral_patterns
    np.testing.assert_allclose(spectra, reg.spectral_patterns_.get_data(), 1e-9)


def test_partial_fit_notches_mains_that_is_new():
    reg = CompactCNNRegressor(1, max_epochs=1, random_state=0).fit(*gamma({}, 30))
    assert not reg.net_.module_.config["notches"]
    reg.partial_fit(*gamma({100: 20}, 30))
    assert reg.net_.module_.config["notches"] == pytest.approx([0.2], abs=1e-4)


def test_a_flicker_is_decoded_beside_mains():
    rng, time = np.random.default_rng(0), np.arange(512) / 256
    y, phases = rng.permutation(np.arange(40) % 2), rng.uniform(0, 7, (40, 1, 1))
    X = rng.standard_normal((40, 4, 512))
    X += y[:, None, None] * SOURCE[:, None] * np.sin(2 * np.pi * 13 * time + phases)
    X += 5 * HUM[:, None] * np.sin(2 * np.pi * 50 * time + phases)
    clf = CompactCNNClassifier(sfreq=256, random_state=0).fit(X, y)
    assert clf.spectral_patterns_.get_data()[0].argmax() == 13
    assert clf.net_.module_.config["notches"] == pytest.approx([50 / 256], abs=1e-3)


@pytest.mark.parametrize("temporal", ["fir", "sinc"])
def test_a_notch_has_no_gain_and_spares_the_rest(temporal):
    options = dict(n_branches=1, n_taps=201, temporal=temporal)
    with torch.no_grad():
        kernel = CompactCNN(1, 1, notches=[0.1], **options).temporal.kernel()[0]
    gain = abs(signal.freqz(kernel, worN=[0, 0.1, 0.08, 0.12], fs=1)[1])
    np.testing.assert_allclose(gain, [0, 0, 1, 1], atol=0.01)
    assert gain[1] < 1e-5


@pytest.mark.parametrize(("notches", "n_taps"), [([60], 65), ([0.1, 0.2], 5)])
def test_impossible_notches_are_refused(notches, n_taps):
    with pytest.raises(ValueError, match="notches"):
        CompactCNN(1, 1, notches=notches, n_taps=n_taps)


def test_leakage_of_a_far_louder_rhythm_is_no_peak():
    freqs = np.arange(251.0)
    psd = 1 + 1e5 * (abs(freqs - 10) < 2)[None]
    kernel = signal.firwin(63, [100, 150], pass_zero=False, fs=SFREQ)[None]
    assert (psd * frequency_gains(kernel, freqs, SFREQ)).argmax() < 13
    bands, lines = np.array([[100, 150]]), np.empty(0)
    pattern = spectral_patterns(psd, kernel, freqs, SFREQ, bands, lines)[0]
    assert pattern[90:160].sum() > 0.98
