import sys
from importlib import import_module

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft
from scipy.signal import lfilter

from mne_compactcnn.io._annotations import align_target
from mne_compactcnn.speech import speech_features

librosa = pytest.importorskip("librosa")

SIZES = {"logmel": 40, "mfcc": 13, "lpc": 10, "rc": 10, "lar": 10, "lsf": 10}
# x[n] = 0.9 x[n-1] - 0.5 x[n-2] + e[n]; its autocorrelation at lag 1 is 0.9 / 1.5.
AR2 = {
    "lpc": [-0.9, 0.5],
    "rc": [-0.6, 0.5],
    "lar": np.log([0.4 / 1.6, 1.5 / 0.5]),
    "lsf": np.arccos([(1 + 0.9 - 0.5) / 2, (0.9 + 0.5 - 1) / 2]),
}


def ar_features(polynomial, kind, order):
    noise = np.random.default_rng(0).standard_normal(80000)
    sound = lfilter([1], polynomial, noise)
    frames = speech_features(
        sound, 8000, kind=kind, n_features=order, frame_rate=2, window=0.5
    )
    return frames[1:].mean(axis=0)


@pytest.mark.parametrize("kind", AR2)
def test_known_values_of_an_ar2_process(kind):
    assert_allclose(ar_features([1, -0.9, 0.5], kind, 2), AR2[kind], atol=0.02)


def test_reflections_beyond_the_true_order_vanish():
    assert_allclose(
        ar_features([1, -0.9, 0.5], "rc", 5), [-0.6, 0.5, 0, 0, 0], atol=0.02
    )


def test_lsf_of_odd_order():
    assert_allclose(ar_features([1, -0.7], "lsf", 1), [np.arccos(0.7)], atol=0.02)
    assert_allclose(ar_features([1], "lsf", 3), np.pi * np.r_[1:4] / 4, atol=0.02)


def test_logmel_follows_the_spectrum_of_an_ar_process():
    tilt = ar_features([1, -0.9, 0.5], "logmel", 40) - ar_features([1], "logmel", 40)
    z = np.exp(-2j * np.pi * librosa.mel_frequencies(42, fmax=4000)[1:-1] / 8000)
    assert_allclose(tilt, -20 * np.log10(np.abs(1 - 0.9 * z + 0.5 * z**2)), atol=0.3)


def test_mfcc_is_the_cosine_transform_of_logmel():
    cepstrum = fft.dct(ar_features([1, -0.9], "logmel", 40), norm="ortho")
    assert_allclose(ar_features([1, -0.9], "mfcc", 13), cepstrum[:13], atol=1e-8)


@pytest.mark.parametrize("kind", SIZES)
def test_silence_tones_and_offsets_are_finite(kind):
    tone = np.sin(2 * np.pi * 200 * np.arange(1600) / 16000)
    sound = np.r_[np.zeros(1600), tone, np.ones(1600), np.zeros(1600)]
    frames = speech_features(sound, 16000, kind=kind)
    assert frames.shape == (40, SIZES[kind])
    assert np.isfinite(frames).all()
    assert_allclose(
        frames[:5], speech_features(np.zeros(800), 16000, kind=kind), atol=1e-9
    )
    if kind == "lsf":
        assert (np.diff(frames, prepend=0, append=np.pi) > 0).all()


@pytest.mark.parametrize("rate", [100, 1000 / 7])
def test_frames_do_not_drift_from_the_neural_clock(rate):
    sound = np.zeros(60 * 11025)
    sound[round(59.5 * 11025)] = 1
    raw = mne.io.RawArray(np.zeros((1, 60000)), mne.create_info(1, 1000), first_samp=77)
    frames = speech_features(sound, 11025, n_features=4, frame_rate=rate)
    target = align_target(frames, raw, sfreq=rate)
    assert np.isfinite(target).all()
    assert target[:, 0].argmax() == 59500


def test_integer_audio_does_not_overflow():
    sound = np.random.default_rng(0).integers(-32768, 32767, 800, dtype=np.int16)
    assert_array_equal(speech_features(sound, 8000), speech_features(sound * 1.0, 8000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "mel"}, "kind must be one of"),
        ({"audio": np.zeros((800, 2))}, "stereo"),
        ({"audio": [0, np.nan]}, "NaN"),
        ({"sfreq": 1000}, "audio's sampling rate"),
        ({"n_features": 0}, "n_features"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(ValueError, match=message):
        speech_features(**{"audio": np.zeros(800), "sfreq": 8000, **change})


def test_only_the_features_need_librosa(monkeypatch):
    for name in list(sys.modules):
        if name.split(".")[0] == "librosa":
            monkeypatch.setitem(sys.modules, name, None)
        elif name.split(".")[0] == "mne_compactcnn":
            monkeypatch.delitem(sys.modules, name)
    speech = import_module("mne_compactcnn.speech")
    assert speech.speech_features is not speech_features  # it was imported anew
    audio = speech.simulate_speech(3, n_words=1)[1]
    with pytest.raises(ImportError, match=r"mne-compactcnn\[speech\]"):
        speech.speech_features(audio, 16000)
