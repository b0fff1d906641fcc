"""Test whether the sound itself has leaked into the neural channels."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d
from scipy.stats import norm

from .._checks import check_number
from .._warnings import warn
from ..datasets import RandomState
from ..viz import plot_contamination
from ._audio import (
    check_audio,
    check_not_constant,
    check_same_duration,
    quantile_bins,
    spectrogram,
)
from ._segments import likely_utterances
from ._timing import LEVEL, describe_delay, lagged_products, warn_if_unlike

_WINDOW = 0.1  # s; frames do not overlap, so that they can be shuffled
_FLANK = 2  # bins to the first frequency outside the taper's main lobe
_BROAD = 11  # bins, about the spacing of harmonics
_N_LEVELS = 10  # of loudness, within which frames are shuffled
_MIN_FRAMES = 100
# The loudest share of the frames has this many times the median power, unless the sound
# is steady noise.
_LOUDEST, _RISE = 0.01, 4
# A warning of delayed leakage accuses a channel, so chance must all but never give it.
_DELAYED_LEVEL = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class AcousticContamination:
    """The outcome of :func:`acoustic_contamination`.

    Attributes
    ----------
    ch_names : list of str
        The channels tested.
    freqs : ndarray, shape (n_freqs,)
        Frequencies in Hz.
    correlations : ndarray, shape (n_channels, n_freqs, n_freqs)
        Correlation over time between the channel's spectrogram (rows) and the
        sound's (columns). Leakage draws the diagonal; physiology draws broad patches.
    scores : ndarray, shape (n_channels,)
        The mean same-frequency correlation of the spectrograms' fine structure.
    null : ndarray, shape (n_permutations,)
        The largest score of any channel in each shuffle.
    p_values : ndarray, shape (n_channels,)
        One-sided, and corrected for the number of channels.
    """

    ch_names: list[str]
    freqs: np.ndarray
    correlations: np.ndarray
    scores: np.ndarray
    null: np.ndarray
    p_values: np.ndarray

    @property
    def p_value(self) -> float:
        """The corrected p-value of the worst channel; small means contaminated."""
        return float(self.p_values.min())

    def __repr__(self) -> str:
        worst = self.ch_names[self.scores.argmax()]
        return (
            f"<AcousticContamination | worst channel {worst}, p = {self.p_value:.3g}>"
        )

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot the worst channel's correlations, and all scores against the null.

        Parameters
        ----------
        axes : list of matplotlib.axes.Axes | None
            Two axes to draw in. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_contamination(
            self.ch_names,
            self.freqs,
            self.correlations,
            self.scores,
            self.null,
            self.p_value,
            axes=axes,
            show=show,
        )


def acoustic_contamination(
    raw: mne.io.BaseRaw,
    audio: ArrayLike,
    audio_sfreq: float,
    *,
    picks: Any = None,
    fmin: float = 60.0,
    fmax: float | None = None,
    n_permutations: int = 999,
    random_state: RandomState = None,
) -> AcousticContamination:
    """Test whether the channels' spectrograms copy that of the sound.

    Parameters
    ----------
    raw : mne.io.Raw
        The neural recording, of at least 10 s. Bad spans are left out.
    audio : array-like, shape (n_samples,)
        The sound over the same stretch of time, in step to well within 0.1 s.
    audio_sfreq : float
        The sampling rate of ``audio``, in Hz.
    picks : str | list | slice | None
        The channels, as for ``raw.pick``. None takes the good data channels.
    fmin : float
        The lowest frequency, in Hz.
    fmax : float | None
        The highest frequency, in Hz. None takes the least of 1000 Hz, the
        recording's low-pass and 90% of either Nyquist frequency. The range should
        hold the voice's pitch with 20 Hz to spare.
    n_permutations : int
        The number of shuffles. No p-value is below ``1 / (n_permutations + 1)``.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seeds the shuffles.

    Returns
    -------
    AcousticContamination
        Correlations, scores and corrected p-values.

    Notes
    -----
    High gamma rises with speech, so it correlates with the sound's spectrogram even
    in a clean recording. What only leakage shares is the fine structure: which
    frequencies the harmonics occupy in each frame. The score therefore correlates
    log-compressed spectrograms (0.1 s frames, 10 Hz bins) after subtracting from
    each bin the mean of those 20 Hz above and below, and regressing out the mean of
    those within 50 Hz. The null shuffles the sound's frames among those of like
    loudness, which keeps any coupling to the envelope, and takes the largest score
    over channels.

    The p-value is approximate and errs towards alarm: 8-9% of clean simulated
    recordings fall below 0.05. Look for the diagonal in the plot before concluding.

    Sound that is out of step, or only noise, would hide leakage, and gives a warning.
    To notice it, the sound is compared with any annotated utterances, and leakage is
    sought at every other lag. Annotations that all have one length are taken for cues,
    and are ignored.

    A large p-value does not rule out weak leakage, nor artefacts of movement.
    Auditory responses that lock to the pitch count as contamination.
    """
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(f"raw must be an mne.io.Raw; got {type(raw).__name__}.")
    check_number("audio_sfreq", audio_sfreq, 0, above=True)
    check_number("n_permutations", n_permutations, 1, integer=True)
    sound, sfreq = check_audio(audio), raw.info["sfreq"]
    check_same_duration(len(sound) / audio_sfreq, raw.n_times / sfreq)
    nyquist = min(sfreq, audio_sfreq) / 2
    if fmax is None:
        fmax = min(1000, raw.info["lowpass"], 0.9 * nyquist)
    check_number("fmin", fmin, 0, above=True)
    check_number("fmax", fmax, 0, nyquist, above=True)
    freqs = np.arange(fmin, fmax + 1e-6, 1 / _WINDOW)
    if len(freqs) <= 2 * _FLANK:
        raise ValueError(
            f"The test needs a range of 40 Hz or more; got {fmin:g} to {fmax:g} Hz. "
            "Widen fmin to fmax, on data that are not yet low-passed or resampled."
        )
    stub = mne.io.RawArray(np.zeros((len(raw.ch_names), 1)), raw.info, verbose="error")
    names = stub.pick("data" if picks is None else picks, exclude="bads").ch_names

    times = (np.arange(int(raw.n_times / sfreq / _WINDOW)) + 0.5) * _WINDOW
    power = np.empty((len(names), len(times), len(freqs)))
    for i, name in enumerate(names):
        index = [raw.ch_names.index(name)]
        signal = raw.get_data(index, reject_by_annotation="NaN", verbose="error")[0]
        power[i] = spectrogram(signal, sfreq, times, freqs, _WINDOW)
    good = np.isfinite(power).all(axis=(0, 2))
    if good.sum() < _MIN_FRAMES:
        raise ValueError(
            f"The test needs {_MIN_FRAMES * _WINDOW:g} s outside bad spans and NaN; "
            f"got {good.sum() * _WINDOW:.1f} s. Pass a longer recording."
        )
    check_not_constant(sound)
    heard = spectrogram(sound, audio_sfreq, times[good], freqs, _WINDOW)
    levels = quantile_bins(heard.sum(axis=1), _N_LEVELS)
    # The mean puts the knee at the level of speech; the median ignores artefacts.
    relative = _divide(heard, heard.mean(axis=0))
    heard = np.log1p(relative)
    power = power[:, good]
    neural = np.log1p(_divide(power, np.median(power, axis=1, keepdims=True)))
    correlations = _unit(neural).transpose(0, 2, 1) @ _unit(heard)

    heard = _fine_structure(heard, levels)
    fine = _fine_structure(neural, levels)
    neural = fine.reshape(len(names), -1) / heard.shape[1]
    scores = neural @ heard.ravel()
    rng = np.random.default_rng(random_state)
    slots = np.argsort(levels, kind="stable")
    null, shuffled = np.empty(n_permutations), np.empty_like(heard)
    for i in range(n_permutations):
        shuffled[slots] = heard[np.argsort(levels + rng.random(len(levels)))]
        null[i] = np.max(neural @ shuffled.ravel())
    p_values = (1 + (null >= scores[:, None]).sum(axis=1)) / (1 + n_permutations)
    if not warn_if_unlike(likely_utterances(raw), sound, audio_sfreq):
        _warn_of_delayed_leakage(fine, heard, np.asarray(good), names)
        if p_values.min() > LEVEL:  # noise that leaks has served the purpose
            _warn_if_steady(relative.mean(axis=1), freqs)
    return AcousticContamination(
        ch_names=names,
        freqs=freqs,
        correlations=correlations,
        scores=scores,
        null=null,
        p_values=p_values,
    )


def _warn_of_delayed_leakage(
    neural: np.ndarray, heard: np.ndarray, good: np.ndarray, names: list[str]
) -> None:
    """Warn if the fine structures, of the ``good`` frames, match at another lag."""

    def in_time(values: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(good), values.shape[1]))
        whole[good] = values
        return whole

    scores = np.array([lagged_products(in_time(x), in_time(heard)) for x in neural])
    scores = _divide(scores, scores.std(axis=1, keepdims=True))
    channel, delay = np.unravel_index(scores.argmax(), scores.shape)
    # A sound that repeats matches at other lags too, but no better than in step.
    least = max(norm.isf(_DELAYED_LEVEL / scores.size), 2 * scores[:, 0].max())
    if scores.max() > least:
        warn(
            f"The channel {names[channel]} copies the sound, but the audio is out of "
            f"step: it is {describe_delay(int(delay), len(good), 1 / _WINDOW)}. The "
            "result understates this leakage. Shift the audio, so that it starts with "
            "the first sample of raw, and test again."
        )


def _warn_if_steady(power: np.ndarray, freqs: np.ndarray) -> None:
    """Warn if the sound's power in each frame shows no speech."""
    if np.quantile(power, 1 - _LOUDEST) < _RISE * np.median(power):
        warn(
            f"From {freqs[0]:g} to {freqs[-1]:g} Hz the audio is only steady noise, so "
            "the test cannot find leaked speech. Pass the microphone's signal, and a "
            "range that holds the voice's pitch."
        )


def _divide(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Divide, with zero for a flat channel."""
    return np.asarray(values / np.where(scale > 0, scale, np.inf))


def _unit(values: np.ndarray) -> np.ndarray:
    """Centre and scale ``(..., n_frames, n_freqs)`` so that products correlate."""
    values = values - values.mean(axis=-2, keepdims=True)
    return _divide(values, np.linalg.norm(values, axis=-2, keepdims=True))


def _fine_structure(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Remove what is smooth over frequency, and what broadband power predicts."""
    flanks = (values[..., : -2 * _FLANK] + values[..., 2 * _FLANK :]) / 2
    fine = values[..., _FLANK:-_FLANK] - flanks
    # The edge of a physiological band is sharp too, and grows with the band's power.
    broad = uniform_filter1d(values, _BROAD, axis=-1)[..., _FLANK:-_FLANK]
    for level in np.unique(levels):
        alike = levels == level
        part, power = fine[..., alike, :], _unit(broad[..., alike, :])
        part -= part.mean(axis=-2, keepdims=True)
        fine[..., alike, :] = part - power * (power * part).sum(-2, keepdims=True)
    return _unit(fine)
