"""The lags at which a continuous target is read."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import SFREQ, series, series_recording

from mne_compactcnn.sources.rhythms._frames import place_frames
from mne_compactcnn.sources.rhythms._lags import find_lags


def found_lags(lags, n_ahead=0):
    """Give 20 noisy powers one source for each of ``lags``, and search them."""
    y = series([(18, 26)], smooth=0.1)[1][:, 0]
    recording = series_recording(np.zeros((1, len(y)), np.float32), y)
    recording = replace(recording, n_ahead=n_ahead)
    segment, start = place_frames(recording, 32, 1000)
    powers = np.random.default_rng(0).standard_normal((len(start), 20))
    for i, lag in enumerate(lags):
        powers[:, i] += 3 / (1 + i) * np.roll(y, -round(lag * SFREQ))[start + 16]
    return np.divide(find_lags(recording, segment, start, 32, powers), SFREQ)


@pytest.mark.parametrize("lags", [[0.0], [0.4], [0.6, 0.1]])
def test_each_source_gets_its_lag(lags):
    assert found_lags(lags) == pytest.approx(lags, abs=0.04)


def test_sources_at_nearly_one_lag_and_noise_ask_for_no_second():
    assert len(found_lags([0.4, 0.45])) == len(found_lags([])) == 1


def test_a_lookahead_widens_the_range():
    assert found_lags([1.2], round(0.6 * SFREQ)) == pytest.approx([1.2], abs=0.04)
