"""Find words in class probabilities over time, and score the findings."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.signal import find_peaks

from .._checks import check_number
from ..datasets import RandomState
from ..viz import plot_detection_curve

_FWHM = np.sqrt(8 * np.log(2))  # of a Gaussian, in standard deviations
_TRUNCATE = 4.0  # standard deviations at which the smoothing ends


@dataclass(frozen=True, eq=False, repr=False)
class DetectionCurve:
    """Precision and recall of word detection; see :func:`detection_curve`.

    Attributes
    ----------
    thresholds : ndarray, shape (n_thresholds,)
        Descending. Each gives its point when passed to :func:`detect_words`.
    precision : ndarray, shape (n_thresholds,)
        The share of detections that are correct.
    recall : ndarray, shape (n_thresholds,)
        The share of utterances that are detected.
    chance_precision, chance_recall : ndarray, shape (n_thresholds,)
        Their means when the true words are shuffled among the utterances.
    n_utterances : int
        The number of utterances scored.
    """

    thresholds: np.ndarray
    precision: np.ndarray
    recall: np.ndarray
    chance_precision: np.ndarray
    chance_recall: np.ndarray
    n_utterances: int

    @property
    def average_precision(self) -> float:
        """The sum of precision times the gain in recall, over thresholds."""
        return float(self.precision @ np.diff(self.recall, prepend=0))

    def __repr__(self) -> str:
        return (
            f"<DetectionCurve | {self.n_utterances} utterances, "
            f"average precision {self.average_precision:.2f}>"
        )

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot precision against recall, with the chance curve.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_detection_curve(
            (self.recall, self.precision),
            (self.chance_recall, self.chance_precision),
            self.average_precision,
            axes=axes,
            show=show,
        )


def detect_words(
    probabilities: ArrayLike,
    classes: ArrayLike,
    raw: mne.io.BaseRaw,
    *,
    sfreq: float | None = None,
    tmin: float = 0.0,
    threshold: float = 0.5,
    smoothing: float = 0.2,
    silence: str | None = "silence",
) -> mne.Annotations:
    """Report a word wherever its smoothed probability peaks.

    A peak counts if it is above ``threshold`` and above every other word.

    Parameters
    ----------
    probabilities : array-like, shape (n_times, n_classes)
        Class probabilities over time. Rows with NaN are gaps.
    classes : array-like of str, shape (n_classes,)
        The name of each column.
    raw : mne.io.Raw
        The recording that was decoded. Only its clock is used.
    sfreq : float | None
        Rows a second. None means one row for each sample of ``raw``.
    tmin : float
        The time that the first row describes, in seconds of ``raw.times``. Subtract
        the decoder's latency here.
    threshold : float
        The smoothed probability that a peak must exceed.
    smoothing : float
        Full width at half maximum of a centred Gaussian, in seconds; 0 for none.
        It looks ahead, so the detection is not causal.
    silence : str | None
        The class that is not a word: it is neither reported nor a rival. None if
        all classes are words.

    Returns
    -------
    mne.Annotations
        One annotation of no duration at each peak, ready for
        ``raw.set_annotations``. Its ``extras`` hold the ``"probability"``.
    """
    check_number("threshold", threshold, 0, 1)
    values, words, rate = _prepare(probabilities, classes, raw, sfreq, tmin, silence)
    rows, columns, heights = find_word_peaks(values, rate, smoothing)
    onsets = tmin + rows / rate
    keep = (heights > threshold) & (onsets >= 0) & (onsets <= raw.times[-1])
    # MNE counts dated onsets from the measurement's start, others from first_samp.
    date = raw.info["meas_date"]
    onsets += 0 if date is None else raw.first_time
    return word_annotations(onsets[keep], words[columns[keep]], heights[keep], date)


def word_annotations(
    onsets: np.ndarray, words: np.ndarray, heights: np.ndarray, date: Any = None
) -> mne.Annotations:
    """Return one annotation of no duration for each word, with its probability."""
    extras = [{"probability": float(height)} for height in heights]
    return mne.Annotations(
        onsets, np.zeros(len(onsets)), words, orig_time=date, extras=extras
    )


def detection_curve(
    probabilities: ArrayLike,
    classes: ArrayLike,
    raw: mne.io.BaseRaw,
    *,
    sfreq: float | None = None,
    tmin: float = 0.0,
    smoothing: float = 0.2,
    silence: str | None = "silence",
    tolerance: float = 0.2,
    n_permutations: int = 200,
    random_state: RandomState = None,
) -> DetectionCurve:
    """Score :func:`detect_words` at every threshold against the words spoken.

    A detection is correct if it names the word of the utterance that it falls in.
    Only one in each utterance is: a second is a false positive. Chance is the same
    detections with the true words shuffled among the utterances, which is the score
    of a decoder that knows when a word is spoken but not which.

    Parameters
    ----------
    probabilities : array-like, shape (n_times, n_classes)
        Class probabilities over held-out time. Rows with NaN are gaps.
    classes : array-like of str, shape (n_classes,)
        The name of each column.
    raw : mne.io.Raw
        The recording. Annotations that name a word in ``classes`` are the
        utterances; those whose middle has no probabilities are left out, along with
        the detections in them.
    sfreq : float | None
        Rows a second. None means one row for each sample of ``raw``.
    tmin : float
        The time that the first row describes, in seconds of ``raw.times``.
    smoothing : float
        As in :func:`detect_words`, in seconds.
    silence : str | None
        The class that is not a word, or None.
    tolerance : float
        Seconds by which a detection may lie outside its nearest utterance.
    n_permutations : int
        The number of shuffles behind the chance curve.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        Seeds the shuffles.

    Returns
    -------
    DetectionCurve
        The curve, which is empty if no probability has a peak.
    """
    check_number("tolerance", tolerance, 0)
    check_number("n_permutations", n_permutations, 1, integer=True)
    values, words, rate = _prepare(probabilities, classes, raw, sfreq, tmin, silence)
    spoken = raw.annotations[np.isin(raw.annotations.description.tolist(), words)]
    middles = spoken.onset - raw.first_time + spoken.duration / 2
    decoded = np.flatnonzero(~np.isnan(values).any(axis=1))
    scored = np.isin(np.rint((middles - tmin) * rate), decoded)
    if not scored.any():
        raise ValueError(
            "No annotation of raw names one of classes within the time that "
            "probabilities cover. Annotate the words, and check sfreq and tmin."
        )
    position = {word: i for i, word in enumerate(words)}
    truth = np.array([position[word] for word in spoken.description])

    rows, columns, heights = find_word_peaks(values, rate, smoothing)
    times = tmin + rows / rate
    nearest = np.empty(len(times), dtype=int)
    for i, time in enumerate(times):
        nearest[i] = np.argmin(np.abs(time - middles) - spoken.duration / 2)
    within = np.abs(times - middles[nearest]) <= (
        spoken.duration[nearest] / 2 + tolerance + 1e-9
    )
    keep = (scored[nearest] | ~within) & (times >= 0) & (times <= raw.times[-1])
    order = np.flatnonzero(keep)[np.argsort(-heights[keep], kind="stable")]
    columns, heights, nearest, within = (
        x[order] for x in (columns, heights, nearest, within)
    )
    last = np.flatnonzero(np.diff(heights, append=-1))  # ties pass a threshold together

    def count_hits(labels: np.ndarray) -> np.ndarray:
        correct = np.flatnonzero(within & (labels[nearest] == columns))
        _, first = np.unique(nearest[correct], return_index=True)
        return np.searchsorted(np.sort(correct[first]), last, side="right")

    rng = np.random.default_rng(random_state)
    hits, lucky = count_hits(truth), np.zeros(len(last))
    for _ in range(n_permutations):
        truth[scored] = rng.permutation(truth[scored])
        lucky += count_hits(truth) / n_permutations
    n_utterances = int(scored.sum())
    return DetectionCurve(
        thresholds=np.nextafter(heights[last], 0),
        precision=hits / (last + 1),
        recall=hits / n_utterances,
        chance_precision=lucky / (last + 1),
        chance_recall=lucky / n_utterances,
        n_utterances=n_utterances,
    )


def _prepare(
    probabilities: ArrayLike,
    classes: ArrayLike,
    raw: mne.io.BaseRaw,
    sfreq: float | None,
    tmin: float,
    silence: str | None,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the words' columns, their names and the rows' rate."""
    if not isinstance(raw, mne.io.BaseRaw):
        raise TypeError(
            f"raw must be an mne.io.Raw; got {type(raw).__name__}. Pass the recording "
            "itself: annotations alone do not say where it starts."
        )
    check_number("tmin", tmin, -np.inf)
    values = np.asarray(probabilities, dtype=float)
    names = np.array([str(name) for name in np.ravel(classes)])
    if values.ndim != 2 or not values.shape[1] == len(names) == len(set(names)):
        raise ValueError(
            "probabilities must have shape (n_times, n_classes), with one distinct "
            f"name in classes for each column; got {values.shape} and {names.tolist()}."
        )
    if (values < 0).any() or (values > 1 + 1e-6).any():
        raise ValueError(
            "probabilities must be from 0 to 1. Apply a softmax to logits."
        )
    if silence is not None and str(silence) not in names:
        raise ValueError(
            f"silence={silence!r} is not among the classes {names.tolist()}. Name the "
            "class that is not a word, or pass silence=None."
        )
    is_word = np.full(len(names), True) if silence is None else names != str(silence)
    if not is_word.any():
        raise ValueError("classes must hold at least one word besides silence.")
    if sfreq is None:
        if len(values) != raw.n_times:
            raise ValueError(
                f"probabilities has {len(values)} rows but raw has {raw.n_times} "
                "samples. Pass the rows' rate as sfreq."
            )
        sfreq = float(raw.info["sfreq"])
    check_number("sfreq", sfreq, 0, above=True)
    if tmin + (len(values) - 1) / sfreq > raw.times[-1] + 1:
        raise ValueError(
            f"probabilities run to {tmin + len(values) / sfreq:.1f} s but raw ends at "
            f"{raw.times[-1]:.1f} s. Check sfreq, and count tmin in raw.times."
        )
    return values[:, is_word], names[is_word], sfreq


def peak_reach(sfreq: float, smoothing: float) -> int:
    """Return how many rows to either side decide whether a row is a peak."""
    check_number("smoothing", smoothing, 0)
    return int(_TRUNCATE * smoothing * sfreq / _FWHM + 0.5) + 1


def find_word_peaks(
    values: np.ndarray, sfreq: float, smoothing: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return row, column and height of each local maximum that tops its rivals."""
    radius, found = peak_reach(sfreq, smoothing) - 1, []
    for (span,) in ndimage.find_objects(ndimage.label(~np.isnan(values).any(1))[0]):
        smooth = values[span]
        if radius:
            sigma = smoothing * sfreq / _FWHM
            smooth = ndimage.gaussian_filter1d(
                smooth, sigma, axis=0, mode="nearest", radius=radius
            )
        for column in np.unique(smooth.argmax(1)):  # no other ever tops its rivals
            trace = smooth[:, column]
            peaks = find_peaks(trace)[0]
            alone = (smooth[peaks] >= trace[peaks, None]).sum(axis=1) == 1
            found += [(span.start + i, column, trace[i]) for i in peaks[alone]]
    rows, columns, heights = np.reshape(sorted(found), (-1, 3)).T
    return rows.astype(int), columns.astype(int), np.minimum(heights, 1)
