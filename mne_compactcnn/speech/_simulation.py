"""Simulated sEEG and sound of a person who reads words aloud."""

from collections.abc import Iterator

import mne
import numpy as np
from scipy.signal import resample_poly
from scipy.spatial.distance import cdist
from sklearn.utils import Bunch

from .._checks import check_number
from ..datasets import RandomState, band_noise, pink_noise
from ._voice import GESTURES, WORDS, articulate, fade, synthesize

_N_CONTACTS = 6
_SPACING = 0.0035  # m between contacts
_PAUSE = (0.8, 1.2)  # s
_LEAD = 0.08  # s by which the cortex precedes the sound
_BAND = (70.0, 170.0)  # Hz
_RESTING = 0.3  # a source's amplitude in silence, relative to a full gesture
_SOURCE = 10e-6  # V, a full gesture at the source's strongest contact
_BACKGROUND = 25e-6  # V
_INTERFERERS = (  # band in Hz, and V at the strongest contact
    ((4, 8), 15e-6),
    ((8, 13), 15e-6),
    ((15, 30), 8e-6),
    ((40, 90), 4e-6),
    ((60, 200), 4e-6),
)
_ROOM = 3e-4  # the microphone's noise, in units of full scale


def simulate_speech(
    duration: float = 600.0,
    *,
    sfreq: int = 1000,
    audio_sfreq: int = 16000,
    n_words: int = 26,
    noise: float = 1.0,
    leakage: float = 0.0,
    random_state: RandomState = None,
) -> tuple[mne.io.RawArray, np.ndarray, Bunch]:
    """Simulate one sEEG shaft and a microphone while words are read aloud.

    A source-filter voice speaks made-up words in shuffled rounds, about one every
    1.6 s, each time with another duration, pitch and loudness. Five 70-170 Hz
    sources along the shaft follow the gestures that shape the sound (larynx, jaw,
    tongue, lips and frication) and lead it by 80 ms. Their gain varies between
    utterances. They lie in spatially correlated 1/f background, among five rhythms
    that wax and wane regardless of speech, two of them overlapping their band.

    Parameters
    ----------
    duration : float
        Length in seconds; at least 2.5 for each word, so that all are spoken.
    sfreq : int
        The neural sampling rate in Hz, at least 500.
    audio_sfreq : int
        The sound's sampling rate in Hz, at least 8000.
    n_words : int
        The size of the vocabulary, up to 26. The words do not depend on the seed.
    noise : float
        Scales the background and the interferers. At 1, logistic regression on each
        contact's band power gets 30-60% of 27 classes right, with the other defaults.
    leakage : float
        How much of the sound reaches the contacts: its standard deviation during
        speech at the worst contact, relative to a source at a full gesture.
        Nothing else in the data depends on it.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The same integer gives the same data.

    Returns
    -------
    raw : mne.io.RawArray
        ``seeg`` channels ``A1`` to ``A6`` in volts, 3.5 mm apart, with one annotation
        for each utterance, from the start to the end of its sound. Silence is not
        annotated.
    audio : ndarray, shape (n_samples,)
        The sound, which starts with ``raw``.
    truth : sklearn.utils.Bunch
        ``audio_sfreq`` : int
            The sampling rate of ``audio`` in Hz.
        ``words`` : list of str
            The vocabulary.
        ``names`` : list of str
            The gesture that each source follows.
        ``topographies`` : array, shape (5, 6)
            Volts at each contact for one standard deviation at a full gesture.
        ``bands`` : array, shape (5, 2)
            Band edges in Hz.
        ``envelopes`` : array, shape (5, n_times)
            The sources' amplitudes, relative to a full gesture.
        ``lead`` : float
            Seconds by which the sources precede the sound.
        ``leakage`` : array, shape (6,)
            The standard deviation of the leaked speech at each contact, in volts.

    Examples
    --------
    >>> raw, audio, truth = simulate_speech(10, n_words=2, random_state=0)
    >>> truth.words, audio.shape
    (['afi', 'alun'], (160000,))
    """
    check_number("n_words", n_words, 1, len(WORDS), integer=True)
    check_number("duration", duration, 2.5 * n_words)
    check_number("sfreq", sfreq, 500)
    check_number("audio_sfreq", audio_sfreq, max(8000, sfreq))
    check_number("noise", noise, 0)
    check_number("leakage", leakage, 0)
    if sfreq % 1 or audio_sfreq % 1:
        raise ValueError(
            "sfreq and audio_sfreq must be whole numbers of hertz; got "
            f"{sfreq!r} and {audio_sfreq!r}."
        )
    rng = np.random.default_rng(random_state)
    n_times = round(duration * sfreq)
    words = list(WORDS[:n_words])

    audio = _ROOM * rng.standard_normal(int(np.ceil(n_times * audio_sfreq / sfreq)))
    envelopes = np.full((len(GESTURES), n_times), _RESTING)
    speaking = np.zeros(n_times, dtype=bool)
    utterances = []
    for onset, word, times, tracks in _utterances(rng, words, duration):
        effort = rng.uniform(0.8, 1.2)
        sound = effort * synthesize(rng, times, tracks, audio_sfreq)
        start = round(onset * audio_sfreq)
        audio[start : start + len(sound)] += sound
        elapsed = np.arange(int(times[-1] * sfreq)) / sfreq
        drive = [np.interp(elapsed, times, x) for x in tracks[: len(GESTURES)]]
        gains = effort * rng.lognormal(0, 0.15, (len(GESTURES), 1))
        start = round((onset - _LEAD) * sfreq)
        envelopes[:, start : start + len(elapsed)] += (
            (1 - _RESTING) * gains * fade(elapsed, times[-1]) * drive
        )
        speaking[round(onset * sfreq) :][: len(elapsed)] = True
        utterances.append((onset, times[-1], word))

    depths = np.linspace(0.3, _N_CONTACTS - 1.3, len(GESTURES))
    depths = rng.permutation(depths) + rng.uniform(-0.2, 0.2, len(GESTURES))
    topographies = _SOURCE * _falloff(depths, rng.uniform(1, 1.5, len(GESTURES)))
    data = topographies.T @ (envelopes * band_noise(rng, envelopes.shape, sfreq, _BAND))
    data += noise * _background(rng, n_times, sfreq)

    pickup = rng.uniform(0.2, 1, _N_CONTACTS)
    pickup *= leakage * _SOURCE / pickup.max()
    if leakage:
        leak = resample_poly(audio, int(sfreq), int(audio_sfreq))[:n_times]
        data += np.outer(pickup, leak / leak[speaking].std())

    raw = mne.io.RawArray(data, _shaft_info(sfreq), verbose="error")
    raw.set_annotations(mne.Annotations(*zip(*utterances, strict=True)))
    truth = Bunch(
        audio_sfreq=audio_sfreq,
        words=words,
        names=list(GESTURES),
        topographies=topographies,
        bands=np.tile(_BAND, (len(GESTURES), 1)),
        envelopes=envelopes,
        lead=_LEAD,
        leakage=pickup,
    )
    return raw, audio, truth


def _utterances(
    rng: np.random.Generator, words: list[str], duration: float
) -> Iterator[tuple[float, str, np.ndarray, np.ndarray]]:
    """Yield onset, word and articulation until the time is up."""
    end = 0.0
    while True:
        for word in rng.permutation(words).tolist():
            onset = end + rng.uniform(*_PAUSE)
            times, tracks = articulate(rng, word)
            end = onset + times[-1]
            if end > duration - 0.2:
                return
            yield onset, word, times, tracks


def _falloff(depths: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return inverse-square gains ``(n_sources, n_contacts)`` with a peak of 1.

    Depths along the shaft and distances from it are in contact spacings.
    """
    along = np.arange(_N_CONTACTS) - depths[:, None]
    gains = 1 / (along**2 + distances[:, None] ** 2)
    return np.asarray(gains / gains.max(axis=1, keepdims=True))


def _background(rng: np.random.Generator, n_times: int, sfreq: float) -> np.ndarray:
    """Return all activity that is unrelated to speech, in volts."""
    contacts = np.arange(_N_CONTACTS)[:, None]
    covariance = 0.9 * np.exp(-cdist(contacts, contacts) / 3)
    covariance += 0.1 * np.eye(_N_CONTACTS)
    data = pink_noise(rng, (_N_CONTACTS, n_times), sfreq)
    data = _BACKGROUND * np.linalg.cholesky(covariance) @ data
    for band, size in _INTERFERERS:
        gains = _falloff(rng.uniform(-1, _N_CONTACTS, 1), rng.uniform(2, 4, 1))
        waxing = np.exp(0.4 * band_noise(rng, (n_times,), sfreq, (0, 2)))
        data += np.outer(
            size * gains, waxing * band_noise(rng, (n_times,), sfreq, band)
        )
    return np.asarray(data)


def _shaft_info(sfreq: float) -> mne.Info:
    """Describe a shaft in the left frontal operculum, deepest contact first."""
    names = [f"A{i + 1}" for i in range(_N_CONTACTS)]
    offsets = np.outer(_SPACING * np.arange(_N_CONTACTS), [-0.96, 0, 0.28])
    montage = mne.channels.make_dig_montage(
        dict(zip(names, [-0.04, 0.03, 0.055] + offsets, strict=True)),
        coord_frame="head",
    )
    return mne.create_info(names, sfreq, "seeg").set_montage(montage, verbose="error")
