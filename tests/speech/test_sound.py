"""Sound that is out of step, only noise, quiet or low-passed."""

import numpy as np
import pytest
from rates import slow_but
from scipy.signal import butter, lfilter, sosfiltfilt

from mne_compactcnn.speech import (
    SpeechDecoder,
    acoustic_contamination,
    simulate_speech,
    speech_features,
)
from mne_compactcnn.speech._segments import Segments, annotated, likely_utterances
from mne_compactcnn.speech._timing import warn_if_unlike

RATE = 8000
QUICK = dict(n_branches=2, bands=[(70, 170)], max_epochs=0, word_epochs=1)


def simulate(seconds, seed=0, **options):
    options = dict(sfreq=500, audio_sfreq=RATE, n_words=4, noise=0.5) | options
    return simulate_speech(seconds, random_state=seed, **options)[:2]


@pytest.fixture(scope="module")
def leaky():
    return simulate(50, leakage=0.6)


@pytest.fixture(scope="module")
def short():
    pytest.importorskip("librosa")
    return simulate(12)


def late(audio, seconds):
    return np.roll(audio, round(seconds * RATE))


def noise(audio):
    return np.random.default_rng(0).standard_normal(len(audio))


def contamination(raw, audio):
    return acoustic_contamination(raw, audio, RATE, n_permutations=199, random_state=0)


@pytest.mark.parametrize("delay", slow_but([-7.3, -0.5, -0.1, 0.2, 1.6], -0.1))
def test_a_delay_is_measured_against_the_annotations(leaky, delay):
    raw, audio = leaky
    told = f"about {abs(delay)} s {'late' if delay > 0 else 'early'}"
    with pytest.warns(RuntimeWarning, match=f"out of step.*{told}"):
        contamination(raw, late(audio, delay))


@pytest.mark.parametrize("delay", slow_but([-7.3, -0.5, 0.2, 1.6], -0.5))
def test_hidden_leakage_is_found_without_annotations(leaky, delay):
    raw = leaky[0].copy().set_annotations(None)
    raw.annotations.append(10, 3, "BAD_cable")
    told = f"about {abs(delay)} s {'late' if delay > 0 else 'early'}"
    with pytest.warns(RuntimeWarning, match=f"copies the sound.*{told}"):
        contamination(raw, late(leaky[1], delay))


@pytest.mark.parametrize("pole", slow_but([0, 0.99], 0.99))
def test_noise_is_noticed_with_and_without_annotations(leaky, pole):
    raw, audio = leaky[0], lfilter([1], [1, -pole], noise(leaky[1]))
    with pytest.warns(RuntimeWarning, match="no louder.*only noise"):
        contamination(raw, audio)
    with pytest.warns(RuntimeWarning, match="only steady noise"):
        contamination(raw.copy().set_annotations(None), audio)


def test_a_sound_that_slips_or_fails_on_the_way_is_noticed(leaky):
    raw, audio = leaky
    for rest in late(audio, 0.5), 3e-4 * noise(audio):
        spoilt = np.r_[audio[: 25 * RATE], rest[25 * RATE :]]
        with pytest.warns(RuntimeWarning, match="From 25 to 3[78] s the audio"):
            warn_if_unlike(annotated(raw, None)[0], spoilt, RATE)


@pytest.mark.parametrize("seed", slow_but(range(8), 0))
def test_rough_annotations_and_a_noisy_room_pass(seed):
    raw, audio = simulate(30, seed)
    exact, labels = annotated(raw, None)
    errors = np.random.default_rng(seed).normal(0, 0.04, (2, len(labels)))
    rough = Segments(exact.onsets + errors[0], exact.durations + errors[1])
    padded = Segments(exact.onsets - 0.3, exact.durations + 0.4)
    for utterances in rough, padded, exact[labels < "b"]:
        assert not warn_if_unlike(utterances, audio, RATE)
    assert not warn_if_unlike(exact, audio + 3 * audio.std() * noise(audio), RATE)


def test_cues_are_not_taken_for_utterances(leaky):
    raw, words = leaky[0].copy(), leaky[0].annotations
    raw.annotations.append(words.onset - 0.6, [0.3] * len(words), ["cue"] * len(words))
    np.testing.assert_array_equal(likely_utterances(raw).onsets, words.onset)
    assert contamination(raw, leaky[1]).p_value == 0.005


def test_the_decoder_says_so_before_it_trains(short):
    raw, audio = short
    for spoilt, told in (late(audio, -0.5), "0.5 s early"), (noise(audio), "noise"):
        with pytest.raises(RuntimeWarning, match=told):
            SpeechDecoder(**QUICK).fit(raw, spoilt, RATE)
    with pytest.raises(ValueError, match="audio is constant"):
        SpeechDecoder(**QUICK).fit(raw, 0 * audio, RATE)


def low_passed(audio):
    return sosfiltfilt(butter(16, 1000, fs=RATE, output="sos"), audio)


@pytest.mark.parametrize("is_quiet", [True, False])
def test_the_mel_bands_that_a_sound_has_are_learned(short, is_quiet):
    raw, audio = short
    decoder = SpeechDecoder(**QUICK, kind="logmel", n_features=6, random_state=0)
    decoder.fit(raw, 2.5 + 1e-6 * audio if is_quiet else low_passed(audio), RATE)
    assert len(decoder.regressor_.has_curve_) in ([6] if is_quiet else [3, 4, 5])


def test_the_features_warn_of_a_sound_below_their_floor(short):
    with pytest.warns(RuntimeWarning, match="so quiet.*Scale it"):
        speech_features(1e-4 * short[1][:RATE], RATE)


@pytest.mark.slow
# With no noise at all above the low-pass, a few frames have outlying line spectra.
@pytest.mark.filterwarnings("ignore:Target 9 has . extreme values")
@pytest.mark.parametrize("kind", ["logmel", "mfcc", "lsf"])
def test_quiet_or_low_passed_sound_decodes_as_well(kind):
    pytest.importorskip("librosa")
    raw, audio = simulate(220)  # a hundred words to test on
    train, test = raw.copy().crop(0, 70, include_tmax=False), raw.copy().crop(70)
    options = dict(n_branches=4, kind=kind, word_epochs=6, random_state=0)
    for sound in 1e-4 * audio, low_passed(audio):
        decoder = SpeechDecoder(**QUICK | options).fit(train, sound[: 70 * RATE], RATE)
        assert decoder.score(test) > 0.8
