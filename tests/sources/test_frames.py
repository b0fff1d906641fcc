"""Frames, and the targets that go with them."""

import numpy as np
import pytest
from scenes import SFREQ, series, series_recording, trial_recording, trials

from mne_compactcnn.sources.rhythms import _frames


def test_frames_are_as_long_as_the_target_allows():
    sizes = []
    for smooth in 0.1, 0.5, 3.0:
        x, y = series([(18, 26)], smooth=smooth)
        size = _frames.frame_size(series_recording(x, y))
        frames = y[: len(y) // size * size].reshape(-1, size)
        assert frames.mean(1).var() > 0.7 * y.var()  # the frames still follow it
        sizes.append(size)
    assert sizes[0] < sizes[1] < sizes[2]


def test_frames_resolve_a_rhythm_however_fast_the_target_is():
    size = _frames.frame_size(series_recording(*series([(18, 26)], smooth=0.02)))
    assert 26 - 18 >= 2 * SFREQ / size  # the band holds two bins


@pytest.mark.parametrize(("seconds", "n_frames"), [(2, 1), (10, 3)])
def test_only_long_trials_are_cut_up(seconds, n_frames):
    recording = trial_recording(*trials([], 10, seconds))
    segment, _ = _frames.place_frames(recording, _frames.frame_size(recording), 5)
    assert np.bincount(segment).tolist() == [n_frames] * 10


def test_frames_avoid_missing_targets_and_thin_evenly():
    x, y = series([(18, 26)], 60)
    y[: len(y) // 2] = np.nan
    _, start = _frames.place_frames(series_recording(x, y), 64, 20)
    assert len(start) == 20
    assert len(y) // 2 - 64 <= start[0] < len(y) // 2
    assert start[-1] == len(y) - 65
    assert np.ptp(np.diff(start)) <= 33


def test_a_sine_falls_in_its_bin_and_drift_in_none():
    t = np.arange(1280) / SFREQ
    x = np.array([np.sin(2 * np.pi * 20 * t), 50 + 5 * t], np.float32)
    recording, freqs = series_recording(x, t), _frames.frame_freqs(128, SFREQ, 40)
    segment, start = _frames.place_frames(recording, 128, 100)
    coefs = _frames.fourier_coefficients(
        recording, segment, start, 128, np.arange(len(freqs))
    )
    sine, drift = np.square(coefs).sum((0, 2)).T
    assert freqs[sine.argmax()] == 20
    assert drift[1:].max() < 1e-9 * sine.max()


def test_frame_targets_are_centred_lagged_and_missing_past_the_end():
    recording = series_recording(np.zeros((1, 1000), np.float32), np.arange(1000.0))
    start = np.array([0, 400, 899])
    found = _frames.frame_targets(recording, 0 * start, start, 100, 100)[:, 0]
    np.testing.assert_allclose(found, [150, 550, np.nan], atol=1)
