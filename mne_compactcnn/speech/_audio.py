"""Check a sound recording and cut it into frames on another clock."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import windows

_BLOCK = 2**20  # samples framed at once, to bound memory
_MISMATCH = 0.1  # s by which sound and neural data may differ in length
LOUDNESS_WINDOW = 0.025  # s


def check_audio(audio: ArrayLike) -> np.ndarray:
    """Return one finite channel of sound as floats."""
    sound = np.asarray(audio, dtype=float)
    if sound.ndim == 2 and 1 in sound.shape:
        sound = sound.ravel()
    if sound.ndim != 1 or not sound.size:
        raise ValueError(
            f"audio must have shape (n_samples,); got {sound.shape}. Of a stereo "
            "recording, pass one channel or the mean of both."
        )
    if not np.isfinite(sound).all():
        raise ValueError("audio holds NaN or infinity. Replace them with zeros.")
    return sound


def check_not_constant(sound: np.ndarray) -> None:
    """Refuse the signal of a microphone that was off."""
    if np.ptp(sound) == 0:
        raise ValueError("audio is constant. Pass the microphone's signal.")


def check_same_duration(audio: float, neural: float) -> None:
    """Refuse durations, in seconds, that cannot be of the same stretch of time."""
    if abs(audio - neural) > _MISMATCH:
        raise ValueError(
            f"The audio lasts {audio:.2f} s but the neural data {neural:.2f} s. Check "
            "the sampling rates, and crop both to the same stretch of time."
        )


def frame_length(window: float, sfreq: float) -> int:
    """Return the window in samples: odd, so that it has a central one."""
    return 2 * round(window * sfreq / 2) + 1


def iter_frames(
    signal: np.ndarray, sfreq: float, times: np.ndarray, length: int
) -> Iterator[np.ndarray]:
    """Yield blocks ``(n_frames, length)`` centred on ``times``, zero beyond the ends.

    Each centre is rounded on its own; a rounded hop would drift.
    """
    centres = np.rint(times * sfreq).astype(int)
    step = max(_BLOCK // length, 1)
    for start in range(0, len(centres), step):
        index = centres[start : start + step, None] + np.arange(length) - length // 2
        inside = (index >= 0) & (index < len(signal))
        yield signal.take(index, mode="clip") * inside


def loudness(signal: np.ndarray, sfreq: float, times: np.ndarray) -> np.ndarray:
    """Return the variance in short frames centred on ``times``."""
    blocks = iter_frames(signal, sfreq, times, frame_length(LOUDNESS_WINDOW, sfreq))
    return np.concatenate([frames.var(axis=1) for frames in blocks])


def spectrogram(
    signal: np.ndarray,
    sfreq: float,
    times: np.ndarray,
    freqs: np.ndarray,
    window: float,
) -> np.ndarray:
    """Return power ``(n_times, n_freqs)`` on a grid that is the same at any rate."""
    length = frame_length(window, sfreq)
    phases = 2 * np.pi * np.outer(np.arange(length) / sfreq, freqs)
    taper = windows.hann(length)[:, None]
    cosines, sines = taper * np.cos(phases), taper * np.sin(phases)
    power = []
    for frames in iter_frames(signal, sfreq, times, length):
        frames -= frames.mean(axis=1, keepdims=True)
        power.append((frames @ cosines) ** 2 + (frames @ sines) ** 2)
    return np.concatenate(power)


def quantile_bins(values: np.ndarray, n_bins: int) -> np.ndarray:
    """Return each value's bin among equally filled ones; ties share a bin."""
    edges = np.quantile(values, np.arange(1, n_bins) / n_bins)
    return np.searchsorted(edges, values)
