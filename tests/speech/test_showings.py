"""What stage two trains on, from planted envelopes."""

import numpy as np
import pytest
from planted import corr
from scipy import ndimage

from mne_compactcnn.speech._encoding import expected_track
from mne_compactcnn.speech._showings import Examples, Showings, reliability
from mne_compactcnn.speech._track import Track


@pytest.mark.parametrize("lag", [-0.2, 0.12])
def test_sound_gives_envelopes_without_their_noise(lag):
    rng = np.random.default_rng(0)
    sound = ndimage.gaussian_filter1d(rng.standard_normal((8000, 2)), 6, axis=0)
    sound /= sound.std()
    clean = np.roll(np.abs(sound[:, :1]), round(100 * lag), axis=0)[::4]
    noisy = clean + rng.standard_normal(clean.shape)
    spans = np.zeros(len(clean), int)
    noisy[:100], spans[:100] = np.nan, -1
    found = expected_track(Track(noisy, spans, 25.0), sound, 0).values
    assert corr(found[100:], clean[100:]) > 0.9 > 0.6 > corr(noisy[100:], clean[100:])


@pytest.mark.parametrize(("spread", "expected"), [(0, 0), (0.1**0.5, 0.5), (3, 0.99)])
def test_reliability_is_that_of_the_mean_of_ten(spread, expected):
    rng, labels = np.random.default_rng(0), np.arange(200) % 20
    windows = rng.normal(0, spread, (20, 5, 24))[labels]
    windows += rng.standard_normal(windows.shape)
    assert reliability(windows, labels) == pytest.approx(expected, abs=0.05)
    assert reliability(windows[:20], labels[:20]) == 0


def test_what_the_sound_does_not_explain_of_a_word_is_still_shown():
    rng, middles = np.random.default_rng(0), 1.0 + 2 * np.arange(40)
    values, spans = rng.normal(0, 0.3, (2000, 1)), np.zeros(2000, int)
    values[np.arange(2000) // 50 % 2 == 0] += 1  # during the first word
    examples = Examples(middles, np.array(["a", "b"] * 20), middles + 1, 0.8)
    track, expected = Track(values, spans, 25.0), Track(0 * values, spans, 25.0)
    x, labels = next(iter(Showings(track, expected, examples, rng)))
    assert x[labels == 0].mean() - x[labels == 1].mean() == pytest.approx(1, abs=0.1)
