"""The design of the band-passes, and their length."""

import numpy as np
import pytest
from scenes import SFREQ, TOPOGRAPHIES, series, trials
from scipy import signal

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.estimators._band_passes import bandwidth
from mne_compactcnn.nn._fir_design import (
    design_fir,
    equivalent_band,
    fine_gains,
    half_gain_band,
    occupied_band,
)

GRID = np.linspace(0, SFREQ / 2, 513)
WANTED = 1.0 * ((GRID >= 20) & (GRID <= 40))


def design(psd, delay=32):
    taps = design_fir(WANTED, psd, 65, delay)[0]
    return taps, np.abs(signal.freqz(taps, worN=GRID, fs=SFREQ)[1])


@pytest.mark.parametrize("delay", [32, 12])
def test_filter_has_the_band_and_the_delay_and_ignores_drift(delay):
    taps, _ = design(np.ones(513), delay)
    grid, gains = fine_gains(taps[None], SFREQ)
    assert half_gain_band(gains[0], grid) == pytest.approx([20, 40], abs=0.5)
    assert np.abs(taps).argmax() == delay
    np.testing.assert_allclose(
        np.convolve(5 + np.arange(99), taps, "valid"), 0, atol=1e-9
    )


def test_filter_is_strictest_where_the_input_is_loudest():
    mains = np.abs(GRID - 50) < 0.6
    plain, strict = design(np.ones(513))[1], design(1 + 1e3 * mains)[1]
    assert strict[mains].max() < plain[mains].max() / 30
    assert strict[(GRID > 23) & (GRID < 37)].min() > 0.9


def test_bandwidth_of_a_box_is_its_width():
    assert bandwidth(3 * WANTED, GRID[1]) == pytest.approx(20, abs=0.2)


def test_a_narrow_band_takes_a_longer_filter_that_leaves_room_in_a_short_trial():
    source = TOPOGRAPHIES[0], (16.9, 17.1), (0, 1)
    train, test = (trials([source], seconds=0.75, seed=seed) for seed in (0, 1))
    options = dict(sfreq=SFREQ, max_epochs=0, random_state=0)
    narrow, wide = (
        CompactCNNClassifier(1, bands=[band], **options).fit(*train)
        for band in [(16.5, 17.5), (10, 40)]
    )
    n_taps = narrow.temporal_filters_.shape[1]
    assert wide.temporal_filters_.shape[1] < n_taps <= train[0].shape[2] / 2
    assert narrow.score(*test) > 0.8


def test_a_wide_band_is_followed_with_little_delay():
    x, y = series([(20, 60)])
    reg = CompactCNNRegressor(1, filter_length=0.5, sfreq=SFREQ, max_epochs=0)
    assert np.abs(reg.fit(x.T, y).temporal_filters_[0]).argmax() / SFREQ < 0.1


def test_a_narrow_peak_does_not_take_over_the_equivalent_band():
    power = 1.0 * ((GRID >= 20) & (GRID <= 50))
    assert equivalent_band(power, GRID) == pytest.approx([20, 50], abs=0.2)
    power[np.abs(GRID - 30) < 0.5] = 4
    assert equivalent_band(power, GRID) == pytest.approx([20, 50], abs=1.5)


def test_a_band_spans_its_peak_and_a_long_tail():
    freqs = np.arange(65.0)
    peak = np.interp(freqs, [7, 10, 13], [0, 1, 0]) ** 2
    assert occupied_band(peak, freqs) == pytest.approx([8.5, 11.5], abs=0.2)
    tail = 0.1 * ((freqs > 13) & (freqs < 40))
    assert occupied_band(peak + tail, freqs) == pytest.approx([8.5, 37], abs=0.3)
