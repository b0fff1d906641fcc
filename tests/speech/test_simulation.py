from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import periodogram

from mne_compactcnn.speech import simulate_speech


@pytest.fixture(scope="module")
def simulated():
    return simulate_speech(90, audio_sfreq=8000, noise=0, random_state=0)


def test_words_are_balanced_on_a_shaft(simulated):
    raw, _, truth = simulated
    counts = Counter(raw.annotations.description)
    assert sorted(counts) == truth.words
    assert len(counts) == 26
    assert np.ptp(list(counts.values())) <= 1
    assert raw.get_channel_types() == ["seeg"] * 6
    positions = list(raw.get_montage().get_positions()["ch_pos"].values())
    assert_allclose(np.linalg.norm(np.diff(positions, axis=0), axis=1), 0.0035)


def test_annotations_cover_the_sound(simulated):
    raw, audio, _ = simulated
    rest = audio.copy()
    for word in raw.annotations:
        start = int(word["onset"] * 8000)
        span = slice(start, start + int(word["duration"] * 8000))
        assert audio[span].std() > 0.01
        rest[span] = 0
    assert np.abs(rest).max() < 0.002


def test_pitch_and_duration_vary_between_utterances():
    raw, audio, _ = simulate_speech(20, n_words=1, audio_sfreq=8000, random_state=0)
    pitches = []
    for onset in raw.annotations.onset:
        freqs, power = periodogram(audio[int(onset * 8000) :][:960], 8000, nfft=8000)
        pitches.append(power[freqs < 180].argmax())
    assert 80 < min(pitches) < max(pitches) - 20
    assert np.ptp(raw.annotations.duration) > 0.1


def test_truth_explains_the_noiseless_data(simulated):
    raw, _, truth = simulated
    sources = np.linalg.pinv(truth.topographies.T) @ raw.get_data()
    assert_allclose((sources / truth.envelopes).std(axis=1), 1, atol=0.03)
    freqs, power = periodogram(sources, 1000)
    assert power[:, (freqs > 65) & (freqs < 175)].sum() > 0.99 * power.sum()


def test_leakage_changes_nothing_else():
    clean, audio, _ = simulate_speech(5, n_words=2, random_state=1)
    leaky, same, truth = simulate_speech(5, n_words=2, leakage=1, random_state=1)
    assert_array_equal(audio, same)
    added = (leaky.get_data() - clean.get_data()) / truth.leakage[:, None]
    assert added.std() > 0.3
    assert_allclose(added - added[0], 0, atol=1e-9)


@pytest.mark.parametrize(
    "change", [{"duration": 10}, {"n_words": 27}, {"sfreq": 999.5}, {"noise": -1}]
)
def test_bad_input(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        simulate_speech(**change)
