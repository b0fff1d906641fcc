"""The two-stage word decoder."""

from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number, make_rng
from ..data._annotations import align_target
from ..data._signal import Signal, from_mne
from ..estimators._regressor import CompactCNNRegressor
from ._audio import check_audio, check_same_duration
from ._detection import DetectionCurve, detect_words, detection_curve
from ._features import speech_features
from ._hidden import Track, hidden_track
from ._segments import SILENCE, Segments, annotated, check_raw, given, trainable
from ._words import Examples, WordModel, blank_times, fit_words

_FRAME_RATE = 100.0  # Hz, of the sound's features
_STAGE_ONE = (
    "n_branches bands history filter_length envelope_rate hidden_size max_epochs "
    "picks device verbose"
).split()


class SpeechDecoder(ClassifierMixin, BaseEstimator):
    """Decode spoken words from neural data, by way of the sound's features.

    Stage one, a :class:`~mne_compactcnn.CompactCNNRegressor` with a biLSTM, learns
    the features. Stage two, a small convolutional network, then learns from its last
    hidden layer, its linear readout and its envelopes which word is centred in a
    window, or ``"silence"`` if none is. Only ``fit`` uses the sound. Needs the
    ``speech`` extra.

    Parameters
    ----------
    n_branches : int | "auto"
        Stage one's branches. "auto" keeps those that the evidence supports.
    kind : {"lsf", "lar", "rc", "lpc", "mfcc", "logmel"}
        The sound's features; see :func:`speech_features`.
    n_features : int | None
        Their number. None takes the default of ``kind``.
    words : list of str | None
        The annotations that are words. None takes all that have a duration, but for
        bad spans, run boundaries and ``"silence"``.
    window : float | "auto"
        Seconds that stage two sees. "auto" is 1.15 times the 95th percentile of the
        training words' durations.
    word_epochs : int
        Stage two's rounds of gradient descent, of 20 batches each.
    bands : list of (float, float) | None
        Bands in Hz for the branches to start in. None searches from 1 to 400 Hz.
    history : float
        Seconds of envelope that the biLSTM sees.
    filter_length : float
        Length of the band-passes in seconds.
    envelope_rate : float
        Rate of the envelopes, and of the hidden layer, in Hz.
    hidden_size : int
        The biLSTM's hidden units, both directions together.
    max_epochs : int | "auto"
        Stage one's rounds of gradient descent.
    picks : str | list | slice | None
        The input channels, as in MNE. None takes the good EEG, MEG, ECoG, sEEG and
        DBS channels.
    device : str
        The torch device to train on. The fitted model lives on the CPU.
    random_state : int | numpy.random.RandomState | None
        The seed. The global generators are never drawn from.
    verbose : bool | str | int | None
        The MNE log level; INFO shows stage one's progress. None keeps MNE's own.

    Attributes
    ----------
    classes_ : ndarray of str, shape (n_classes,)
        The words and ``"silence"``, sorted.
    regressor_ : mne_compactcnn.CompactCNNRegressor
        Stage one, with its filters, importances and envelopes.
    spatial_patterns_ : mne_compactcnn.patterns.SpatialPatterns
        Stage one's spatial patterns, ``(n_channels, n_branches)``.
    spectral_patterns_ : mne_compactcnn.patterns.SpectralPatterns
        Stage one's spectral patterns, ``(n_branches, n_freqs)``.
    word_net_ : skorch.NeuralNet
        Stage two, with its ``history``.
    window_ : float
        The window in seconds.

    References
    ----------
    Petrosyan et al. (2022), on decoding speech from one sEEG shaft or ECoG strip.
    """

    def __init__(
        self,
        n_branches: int | str = "auto",
        *,
        kind: str = "lsf",
        n_features: int | None = None,
        words: list[str] | None = None,
        window: float | str = "auto",
        word_epochs: int = 40,
        bands: Any = None,
        history: float = 0.2,
        filter_length: float = 0.065,
        envelope_rate: float = 25.0,
        hidden_size: int = 30,
        max_epochs: int | str = "auto",
        picks: Any = None,
        device: str = "cpu",
        random_state: Any = None,
        verbose: bool | str | int | None = None,
    ) -> None:
        self.n_branches = n_branches
        self.kind = kind
        self.n_features = n_features
        self.words = words
        self.window = window
        self.word_epochs = word_epochs
        self.bands = bands
        self.history = history
        self.filter_length = filter_length
        self.envelope_rate = envelope_rate
        self.hidden_size = hidden_size
        self.max_epochs = max_epochs
        self.picks = picks
        self.device = device
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, raw: mne.io.BaseRaw, audio: ArrayLike, audio_sfreq: float) -> Self:
        """Train stage one, and then stage two.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording, with one annotation over the sound of every utterance.
            Other time is silence. Bad spans, and words that touch one, are skipped.
        audio : array-like, shape (n_samples,)
            The sound over the same stretch of time.
        audio_sfreq : float
            The sampling rate of ``audio``, in Hz.

        Returns
        -------
        self : SpeechDecoder
            The fitted estimator.
        """
        try:
            self.__dict__.update(self._train(raw, audio, audio_sfreq))
        except (KeyboardInterrupt, RuntimeError):
            # An earlier fit must not pass for this one.
            self.__dict__.pop("_word_model", None)
            for name in [name for name in vars(self) if name.endswith("_")]:
                delattr(self, name)
            raise
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_word_model")

    def _train(
        self, raw: mne.io.BaseRaw, audio: ArrayLike, audio_sfreq: float
    ) -> dict[str, Any]:
        check_raw(raw)
        check_number("audio_sfreq", audio_sfreq, _FRAME_RATE)
        check_number("window", self.window, 0, above=True, auto=True)
        check_number("word_epochs", self.word_epochs, 1, integer=True)
        rng, sound = make_rng(self.random_state), check_audio(audio)
        check_same_duration(len(sound) / audio_sfreq, raw.n_times / raw.info["sfreq"])
        segments, labels = annotated(raw, self.words)
        usable = trainable(raw, segments, labels, self.words)
        classes = np.unique([*labels[usable], SILENCE])
        window = self.window
        if isinstance(window, str):
            window = 1.15 * float(np.quantile(segments.durations[usable], 0.95))

        features = speech_features(
            sound,
            audio_sfreq,
            kind=self.kind,
            n_features=self.n_features,
            frame_rate=_FRAME_RATE,
        )
        targets = pd.DataFrame(
            align_target(features, raw, sfreq=_FRAME_RATE), copy=False
        ).add_prefix(f"{self.kind} ")
        regressor = CompactCNNRegressor(
            head="bilstm",
            envelope="log",
            random_state=int(rng.integers(2**31)),
            **{name: getattr(self, name) for name in _STAGE_ONE},
        ).fit(raw, targets)

        track = hidden_track(regressor._fitted(), from_mne(raw))
        examples = Examples(
            segments.middles[usable],
            np.searchsorted(classes, labels[usable]),
            blank_times(track, segments.middles[labels != SILENCE], window),
            classes.tolist().index(SILENCE),
        )
        model = fit_words(track, examples, window, self.word_epochs, self.device, rng)
        return dict(
            classes_=classes,
            regressor_=regressor,
            spatial_patterns_=vars(regressor)["spatial_patterns_"],
            spectral_patterns_=vars(regressor)["spectral_patterns_"],
            word_net_=model.net,
            window_=window,
            _word_model=model,
        )

    def _fitted(self) -> tuple[CompactCNNRegressor, WordModel, np.ndarray]:
        check_is_fitted(self)
        state = vars(self)
        return state["regressor_"], state["_word_model"], state["classes_"]

    def _open(self, raw: mne.io.BaseRaw) -> Signal:
        layout = self._fitted()[0]._fitted().layout
        check_raw(raw)
        return layout.open(raw, type(self).__name__)

    def _track(self, signal: Signal) -> Track:
        return hidden_track(self._fitted()[0]._fitted(), signal)

    def _classify(self, signal: Signal, segments: Segments) -> np.ndarray:
        return self._fitted()[1].probabilities(self._track(signal), segments.middles)

    def predict_proba(
        self, raw: mne.io.BaseRaw, *, segments: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the class probabilities of given segments (synchronous mode).

        Each is decoded from the window around its middle. The training mean stands
        in for what lies outside the good stretch that holds the middle.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording. Channels are matched by name.
        segments : array-like, shape (n_segments, 2) | None
            Onsets in seconds of ``raw.times``, and durations. None takes the times
            of the annotations that ``words`` admits and of those named "silence".

        Returns
        -------
        ndarray, shape (n_segments, n_classes)
            Probabilities in the order of ``classes_``.
        """
        signal = self._open(raw)
        if segments is None:
            return self._classify(signal, annotated(raw, self.words)[0])
        return self._classify(signal, given(raw, segments))

    def predict(
        self, raw: mne.io.BaseRaw, *, segments: ArrayLike | None = None
    ) -> np.ndarray:
        """Name the word in each given segment (synchronous mode).

        Parameters
        ----------
        raw : mne.io.Raw
            The recording.
        segments : array-like, shape (n_segments, 2) | None
            As in ``predict_proba``.

        Returns
        -------
        ndarray of str, shape (n_segments,)
            A word or ``"silence"``.
        """
        return self._fitted()[2][self.predict_proba(raw, segments=segments).argmax(1)]

    def score(
        self,
        raw: mne.io.BaseRaw,
        y: ArrayLike | None = None,
        *,
        segments: ArrayLike | None = None,
    ) -> float:
        """Return the accuracy of ``predict``, without segments that touch bad spans.

        Parameters
        ----------
        raw : mne.io.Raw
            A recording that ``fit`` has not seen.
        y : array-like of str, shape (n_segments,) | None
            The true words. None takes the annotations' descriptions.
        segments : array-like, shape (n_segments, 2) | None
            As in ``predict_proba``. They need ``y``.

        Returns
        -------
        float
            The share that is named correctly. A word not in ``classes_`` is a miss.
        """
        signal = self._open(raw)
        if segments is None:
            found, labels = annotated(raw, self.words)
            y = labels if y is None else y
        else:
            found = given(raw, segments)
        true = np.asarray(y)
        if true.shape != found.onsets.shape or not isinstance(true[0], str):
            raise ValueError(
                f"y must name the word in each of the {len(found.onsets)} segments; "
                f"got shape {true.shape} and type {true.dtype}."
            )
        good = found.are_good(signal)
        if not good.any():
            raise ValueError("Every segment touches a bad span: nothing to score.")
        predicted = self._fitted()[2][self._classify(signal, found).argmax(1)]
        return float(np.mean((predicted == true)[good]))

    def _slide(self, raw: mne.io.BaseRaw) -> tuple[np.ndarray, float]:
        """Return each frame's probabilities, NaN in bad spans, and the rate."""
        track = self._track(self._open(raw))
        probabilities = self._fitted()[1].probabilities(track, track.times)
        probabilities[track.spans < 0] = np.nan
        return probabilities, track.rate

    def detect(
        self, raw: mne.io.BaseRaw, *, threshold: float = 0.5, smoothing: float = 0.1
    ) -> mne.Annotations:
        """Find words without being told when they are spoken (asynchronous mode).

        The window slides over the recording and :func:`detect_words` picks the peaks.
        Both look ahead, so this is not causal. Nothing is found in bad spans.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording. Its word annotations are not used.
        threshold : float
            The smoothed probability that a peak must exceed.
        smoothing : float
            Full width at half maximum of the smoothing, in seconds.

        Returns
        -------
        mne.Annotations
            One of no duration at each word's middle, for ``raw.set_annotations``.
        """
        values, rate = self._slide(raw)
        classes = self._fitted()[2]
        return detect_words(
            values, classes, raw, sfreq=rate, threshold=threshold, smoothing=smoothing
        )

    def detection_curve(
        self, raw: mne.io.BaseRaw, *, smoothing: float = 0.1, tolerance: float = 0.2
    ) -> DetectionCurve:
        """Score ``detect`` at every threshold; see :func:`detection_curve`.

        Parameters
        ----------
        raw : mne.io.Raw
            A recording that ``fit`` has not seen, with its words annotated.
        smoothing : float
            As in ``detect``, in seconds.
        tolerance : float
            Seconds by which a detection may lie outside its utterance.

        Returns
        -------
        DetectionCurve
            Precision and recall. ``random_state`` seeds the chance curve.
        """
        values, rate = self._slide(raw)
        return detection_curve(
            values,
            self._fitted()[2],
            raw,
            sfreq=rate,
            smoothing=smoothing,
            tolerance=tolerance,
            random_state=make_rng(self.random_state),
        )

    def plot_patterns(
        self, *, branches: Any = None, axes: Any = None, show: bool = True
    ) -> Figure:
        """Draw each supported source: its spatial pattern beside its spectral pattern.

        Parameters
        ----------
        branches : "supported" | "all" | int | list of int | None
            As in :meth:`mne_compactcnn.CompactCNNRegressor.plot_patterns`.
        axes : array of Axes, shape (n_rows, n_channel_types + 1) | None
            Where to draw; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self._fitted()[0].plot_patterns(branches=branches, axes=axes, show=show)
