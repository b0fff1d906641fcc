"""The two-stage word decoder."""

from os import PathLike
from typing import Any, Self

import mne
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import make_rng
from ..estimators import CompactCNNRegressor, build_model, forget_fit, model_content
from ..io import Signal, write_file
from ._detection import DetectionCurve, detect_words, detection_curve
from ._fit import fit_stages
from ._segments import Segments, annotated, check_raw, given
from ._storage import build_words, word_content
from ._stream import OnlineWordDecoder
from ._track import Track, envelope_track
from ._words import WordModel


class SpeechDecoder(ClassifierMixin, BaseEstimator):
    """Decode spoken or heard words from neural data, by way of the sound's features.

    Stage one, a :class:`~mne_compactcnn.CompactCNNRegressor` with a biLSTM, learns
    the features. Stage two, a small convolutional network, then learns from its
    envelopes or hidden states which word is centred in a window, or ``"silence"`` if
    none is. Only ``fit`` uses the sound, and needs the ``speech`` extra.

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
        Seconds around a word's middle that stage two sees. "auto" is 1.15 times the
        95th percentile of the training words' durations.
    word_input : {"envelopes", "hidden_states"}
        What stage two reads of stage one: its branches' envelopes, or the hidden
        states of its biLSTM, as in the paper. The biLSTM is trained beside a linear
        readout, and there is a warning if it does not clearly improve on that.
    word_epochs : int
        Stage two's rounds of gradient descent, of 20 batches each.
    bands : list of (float, float) | None
        Bands in Hz for the branches to start in. None searches from 1 to 400 Hz.
    history : float
        Seconds of envelope before a sound that the biLSTM sees.
    lookahead : float
        Seconds after a sound that both stages also see. Set it if the brain follows
        the sound, as in hearing. It extends the window's end, and a stream's delay.
    filter_length : float
        Length of the band-passes in seconds.
    envelope_rate : float
        Rate of the envelopes in Hz.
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
        The window in seconds, without ``lookahead``.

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
        word_input: str = "envelopes",
        word_epochs: int = 40,
        bands: Any = None,
        history: float = 0.2,
        lookahead: float = 0.0,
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
        self.word_input = word_input
        self.word_epochs = word_epochs
        self.bands = bands
        self.history = history
        self.lookahead = lookahead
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

        Features of the sound that do not vary during speech are dropped, so
        ``regressor_`` may have fewer than ``n_features`` outputs.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording, with one annotation over the sound of every utterance.
            Other time is silence. Bad spans, and words that touch one, are skipped.
        audio : array-like, shape (n_samples,)
            The sound over the same stretch of time, at any scale. If it is out of step
            with the annotations, or only noise, there is a warning.
        audio_sfreq : float
            The sampling rate of ``audio``, in Hz.

        Returns
        -------
        self : SpeechDecoder
            The fitted estimator.
        """
        params = self.get_params(deep=False)
        try:
            return self._adopt(*fit_stages(raw, audio, audio_sfreq, params))
        except (KeyboardInterrupt, RuntimeError):
            forget_fit(self, "_word_model")
            raise

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_word_model")

    def _adopt(self, regressor: CompactCNNRegressor, model: WordModel) -> Self:
        # An empty figure would advise activity= and evaluate, which are not for words.
        vars(regressor)["_tried"]["advises"] = False
        vars(regressor)["spatial_patterns_"]._findings = regressor._findings()
        self.__dict__.update(
            classes_=model.classes,
            regressor_=regressor,
            spatial_patterns_=vars(regressor)["spatial_patterns_"],
            spectral_patterns_=vars(regressor)["spectral_patterns_"],
            word_net_=model.net,
            window_=model.window,
            _word_model=model,
        )
        return self

    def _fitted(self) -> tuple[CompactCNNRegressor, WordModel, np.ndarray]:
        check_is_fitted(self)
        state = vars(self)
        return state["regressor_"], state["_word_model"], state["classes_"]

    def _open(self, raw: mne.io.BaseRaw) -> Signal:
        layout = self._fitted()[0]._fitted().layout
        check_raw(raw)
        return layout.open(raw, type(self).__name__)

    def _track(self, signal: Signal) -> Track:
        return envelope_track(self._fitted()[0]._fitted(), signal)

    def _classify(self, signal: Signal, segments: Segments) -> np.ndarray:
        return self._fitted()[1].probabilities(self._track(signal), segments.middles)

    def predict_proba(
        self, raw: mne.io.BaseRaw, *, segments: ArrayLike | None = None
    ) -> np.ndarray:
        """Return the class probabilities of given segments (synchronous mode).

        Each is decoded from the window around its middle. The training mean stands
        in for what lies outside the good stretch that holds the middle. Segments that
        last as long as their words so reveal the words' lengths; see :doc:`/speech`.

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
        return self._fitted()[1].slide(track, np.arange(len(track.spans))), track.rate

    def detect(
        self, raw: mne.io.BaseRaw, *, threshold: float = 0.5, smoothing: float = 0.1
    ) -> mne.Annotations:
        """Find words without being told when they are spoken (asynchronous mode).

        The window slides over the recording and :func:`detect_words` picks the peaks.
        Both look ahead, by the ``delay`` of a ``stream``. Nothing is found in bad
        spans.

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
            Where to draw, with a further column for the time courses that a
            ``lookahead`` gives; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return self._fitted()[0].plot_patterns(branches=branches, axes=axes, show=show)

    def stream(
        self,
        *,
        threshold: float = 0.5,
        smoothing: float = 0.1,
        adapt: float | None = None,
    ) -> OnlineWordDecoder:
        """Return a decoder that finds the words of ``detect`` as samples arrive.

        Parameters
        ----------
        threshold : float
            As in ``detect``.
        smoothing : float
            As in ``detect``, in seconds. It adds 1.7 times itself to the delay.
        adapt : float | None
            As in :meth:`mne_compactcnn.CompactCNNRegressor.stream`, in seconds. With
            it the words can differ from those of ``detect``.

        Returns
        -------
        OnlineWordDecoder
            The decoder.
        """
        regressor, model, _ = self._fitted()
        return OnlineWordDecoder(
            regressor._fitted(), model, threshold, smoothing, adapt
        )

    def save(self, fname: str | PathLike[str], overwrite: bool = False) -> None:
        """Save both stages for :func:`~mne_compactcnn.read_compactcnn`.

        The file is replaced in one step, so a failure leaves an old one whole. It
        holds no sound. A random generator object is saved as None.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, by convention ending in ``.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        regressor, model, _ = self._fitted()
        content = model_content(regressor._fitted(), regressor.get_params(deep=False))
        content |= word_content(model, self.get_params(deep=False))
        write_file(fname, content, build_decoder, overwrite)


def build_decoder(content: dict[str, Any]) -> SpeechDecoder:
    """Return the decoder that a file's content describes."""
    first, own = build_model(content)
    second, params = build_words(content, first)
    regressor = CompactCNNRegressor(**own)._adopt(first)
    return SpeechDecoder(**params)._adopt(regressor, second)
