"""Whether a sound holds speech, and is in step with the recording."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import fft, stats

from .._warnings import warn
from ._audio import loudness
from ._encoding import FRAME_RATE
from ._segments import Segments

# Seconds of an utterance's sound that its annotation may miss.
TOLERANCE = 0.05
# Fewer utterances than this cannot show whether a sound follows them.
MIN_UTTERANCES = 5
# A sound can slip or fail on the way, so these many parts are also tested alone.
N_PARTS = 4
# The level of the tests. Those that try every lag are corrected for it.
LEVEL = 0.01


def lagged_products(neural: np.ndarray, heard: np.ndarray) -> np.ndarray:
    """Sum the products of two ``(n_frames, n)``, for each circular delay of a sound."""
    spectrum = fft.rfft(neural, axis=0).conj() * fft.rfft(heard, axis=0)
    return np.asarray(fft.irfft(spectrum.sum(1), len(heard)))


def describe_delay(index: int, n_frames: int, rate: float) -> str:
    """Put an index of ``lagged_products`` into words."""
    if index <= n_frames / 2:
        return f"about {index / rate:g} s late"
    return f"about {(n_frames - index) / rate:g} s early"


def warn_if_unlike(utterances: Segments, sound: np.ndarray, sfreq: float) -> bool:
    """Warn if the sound is not loud where the utterances are; return whether it did."""
    times = np.arange(int(len(sound) / sfreq * FRAME_RATE)) / FRAME_RATE
    frames = utterances.frames(len(times), FRAME_RATE)
    if len(frames) < MIN_UTTERANCES:
        return False
    # Ranks, so that neither a bang nor a loud vowel outweighs the rest.
    level = stats.rankdata(loudness(sound, sfreq, times))
    for start, stop, own in _stretches(frames, len(times)):
        if problem := _problem([each - start for each in own], level[start:stop]):
            warn(
                f"From {start / FRAME_RATE:.0f} to {stop / FRAME_RATE:.0f} s the audio "
                f"{problem}. Such sound spoils a decoder, and hides any leakage. Pass "
                "the microphone's signal in step with raw, or correct the annotations."
            )
            return True
    return False


def _stretches(
    frames: list[np.ndarray], n_frames: int
) -> Iterator[tuple[int, int, list[np.ndarray]]]:
    """Yield the first and last frame and the utterances, of the whole and its parts."""
    yield 0, n_frames, frames
    for start, stop in pairwise(np.linspace(0, n_frames, N_PARTS + 1).astype(int)):
        own = [each for each in frames if start <= each[0] and each[-1] < stop]
        if len(own) >= MIN_UTTERANCES:
            yield start, stop, own


def _problem(frames: list[np.ndarray], level: np.ndarray) -> str | None:
    """Say how a sound's ``level`` fails to follow the utterances' ``frames``."""
    spoken = np.isin(np.arange(len(level)), np.concatenate(frames))
    if np.sum(~spoken) < len(frames) * TOLERANCE * FRAME_RATE:
        return None  # there are no pauses to compare with
    delay = int(lagged_products(spoken[:, None], level[:, None]).argmax())

    def excess(shift: int) -> np.ndarray:
        moved = np.roll(level, -shift)
        return np.array([moved[own].mean() for own in frames]) - moved[~spoken].mean()

    now, best = excess(0), excess(delay)
    seconds = np.mean(list(map(len, frames))) / FRAME_RATE
    # An utterance that slips gains silence, and the silence gains its sound.
    missed = (best - now).mean() * seconds * np.mean(~spoken)
    n_lags = len(level) / FRAME_RATE / TOLERANCE
    if missed > TOLERANCE * best.mean() and _is_positive(best - now, LEVEL / n_lags):
        delayed = describe_delay(delay, len(level), FRAME_RATE)
        return f"is out of step with the annotated utterances, {delayed}"
    if not _is_positive(now, LEVEL):
        return (
            "is no louder in the annotated utterances than between them, so it is only "
            "noise, out of step, or of another recording"
        )
    return None


def _is_positive(values: np.ndarray, level: float) -> bool:
    """Test the mean against zero."""
    return bool(values.mean() > stats.t.isf(level, len(values) - 1) * stats.sem(values))
