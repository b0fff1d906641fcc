"""What the regressor and the classifier share."""

from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import fields
from functools import partial
from os import PathLike
from typing import Any, ClassVar, Self

import mne
import numpy as np
from matplotlib.figure import Figure
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._ambient import kept_log_level, trainable, trusted_products
from .._checks import check_number, make_rng
from .._threads import serial_blas
from ..data._channels import Layout, open_signal
from ..data._grouping import with_groups
from ..data._signal import Signal, warn_if_dropped
from ..data._targets import read_target, read_weights, target_channels
from ..io import write_file
from ..patterns._containers import make_spatial_patterns, make_spectral_patterns
from ..realtime import OnlineDecoder
from ..training._settings import Settings
from ..viz._findings import plot_findings
from ..viz._patterns import plot_patterns
from ._docs import fill_doc
from ._fitting import fit_model
from ._model import Coding, Model
from ._storage import build_model, model_content
from ._streaming import open_stream
from ._summary import front_end
from ._training_data import Coder, TrainingData, open_for_refit


def forget_fit(estimator: BaseEstimator, private: str) -> None:
    """Remove an earlier fit, which must not pass for one that has just failed."""
    for name in [n for n in vars(estimator) if n.endswith("_") or n == private]:
        delattr(estimator, name)


class BaseCompactCNN(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator, metaclass=ABCMeta
):
    """The fitting, patterns, saving and streaming of both estimators."""

    _classifies: ClassVar[bool]
    # Groups that are routed to a splitter belong to the inner folds too.
    __metadata_request__fit = __metadata_request__partial_fit = {"groups": True}
    __metadata_request__predict = __metadata_request__score = {"groups": True}
    __metadata_request__transform = {"groups": True}

    def __init__(
        self,
        n_branches: int | str = "auto",
        *,
        activity: str = "rhythms",
        bands: Any = None,
        history: float | str = "auto",
        lookahead: float = 0.0,
        filter_length: float | str = "auto",
        envelope_rate: float | str = "auto",
        temporal: str = "fir",
        envelope: str = "auto",
        head: str = "linear",
        hidden_size: int = 32,
        dropout: float | str = "auto",
        init: str = "auto",
        max_epochs: int | str = "auto",
        learning_rate: float | str = "auto",
        group_by: str | None = None,
        align: bool = False,
        picks: Any = None,
        info: mne.Info | None = None,
        sfreq: float | None = None,
        callbacks: list[Any] | None = None,
        device: str = "cpu",
        random_state: Any = None,
        verbose: bool | str | int | None = None,
    ) -> None:
        self.n_branches = n_branches
        self.activity = activity
        self.bands = bands
        self.history = history
        self.lookahead = lookahead
        self.filter_length = filter_length
        self.envelope_rate = envelope_rate
        self.temporal = temporal
        self.envelope = envelope
        self.head = head
        self.hidden_size = hidden_size
        self.dropout = dropout
        self.init = init
        self.max_epochs = max_epochs
        self.learning_rate = learning_rate
        self.group_by = group_by
        self.align = align
        self.picks = picks
        self.info = info
        self.sfreq = sfreq
        self.callbacks = callbacks
        self.device = device
        self.random_state = random_state
        self.verbose = verbose

    @abstractmethod
    def _encode(
        self, values: np.ndarray, usable: np.ndarray, coding: Coding | None
    ) -> tuple[np.ndarray, Coding]:
        """Return float32 targets ``(n_rows, n_columns)``, NaN where not usable.

        A new coding is fitted unless one is given.
        """

    def _class_weight(self, y: np.ndarray, coding: Coding) -> np.ndarray | None:
        return None

    def _checked_curve(self) -> bool | str:
        """Return whether the outputs get curves: True, False or "auto"."""
        return False

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    @serial_blas()
    @kept_log_level()
    @trainable()
    @trusted_products()
    def _fit(
        self, X: Any, y: Any, groups: Any, old: Model | None, coding: Coding | None
    ) -> Self:
        """Fit afresh, or go on from ``old``. Bad input leaves the last fit in place."""
        settings = Settings(**{f.name: getattr(self, f.name) for f in fields(Settings)})
        curve, rng = self._checked_curve(), make_rng(self.random_state)
        with nullcontext() if self.verbose is None else mne.use_log_level(self.verbose):
            signal, layout = self._open_for_fit(X, y, old)
            signal = with_groups(signal, groups, self.group_by, required=True)
            aligned = bool(self.align) if old is None else old.reference is not None
            encode = partial(self._encode, coding=coding)
            coder = Coder(self._classifies, encode, self._class_weight)
            data = TrainingData.read(signal, layout, y, coder, settings, aligned, old)
            try:
                model = fit_model(data, settings, curve, rng, old)
            except (KeyboardInterrupt, RuntimeError):
                if old is None:
                    forget_fit(self, "_model")
                raise
            self._adopt(model)
            mne.utils.logger.info(self._fitted().findings().verdict())
        return self

    def _open_for_fit(self, X: Any, y: Any, old: Model | None) -> tuple[Signal, Layout]:
        if self.info is not None and not isinstance(self.info, mne.Info):
            raise TypeError(
                f"info must be an mne.Info or None; got {type(self.info).__name__}."
            )
        if not isinstance(self.align, bool | np.bool_):
            raise TypeError(f"align must be True or False; got {self.align!r}.")
        if self.group_by is not None and not isinstance(self.group_by, str):
            raise TypeError(
                "group_by must name a column of epochs.metadata; got "
                f"{type(self.group_by).__name__}. Pass the labels to fit, as groups=."
            )
        if self.sfreq is not None:
            check_number("sfreq", self.sfreq, 0, above=True)
        if old is None:
            signal = open_signal(X, self.info, self.sfreq)
            return signal, Layout.choose(signal, self.picks, target_channels(y, signal))
        return open_for_refit(X, y, old, type(self).__name__)

    def _adopt(self, model: Model) -> Self:
        """Publish a model's attributes, in one step that Ctrl-C cannot split."""
        module, summary, info = model.module, model.summary, model.layout.info
        weights, kernels = front_end(module)
        sfreq, stride = info["sfreq"], module.config["stride"]
        n_filling = module.receptive_field - 1 + (model.n_pool - 1) * stride
        attributes = dict(
            spatial_patterns_=make_spatial_patterns(
                summary.patterns, info, model.findings()
            ),
            spectral_patterns_=make_spectral_patterns(
                summary.spectra, summary.freqs, sfreq
            ),
            patterns_=summary.patterns.copy(),
            filters_=weights * model.conditioner.gain,
            temporal_filters_=kernels,
            bands_=summary.bands.copy(),
            branch_importances_=summary.importances.copy(),
            branch_pvalues_=summary.pvalues.copy(),
            branch_kinds_=np.where(
                module.features.is_potential[:, 0], "potential", "rhythm"
            ),
            branch_roles_=np.where(summary.is_source, "source", "spread"),
            time_courses_=summary.courses.copy(),
            times_=summary.times.copy(),
            n_branches_=len(weights),
            n_warmup_=max(n_filling - model.n_ahead, 0),
            n_lookahead_=model.n_ahead,
            info_=info.copy(),
            n_features_in_=len(model.layout.all_names),
            net_=model.net,
            _model=model,
        )
        if model.coding.classes is not None:
            attributes["classes_"] = model.coding.classes
        else:
            curves = model.coding.curves or [None] * module.config["n_outputs"]
            attributes["has_curve_"] = np.array([c is not None for c in curves])
        self.__dict__ = {**vars(self), **attributes}
        return self

    def _fitted(self) -> Model:
        check_is_fitted(self)
        return vars(self)["_model"]

    def _open(self, X: Any, groups: Any = None) -> Signal:
        """Wrap new data; their groups matter only to an aligned model."""
        model = self._fitted()
        signal = model.open(X, type(self).__name__)
        if model.reference is None:
            return signal
        return with_groups(signal, groups, self.group_by)

    @kept_log_level()
    def _rows(
        self, method: Callable[[Model, Signal], np.ndarray], X: Any, groups: Any
    ) -> np.ndarray:
        signal = self._open(X, groups)
        warn_if_dropped(signal)
        return self._fitted().apply(method, signal)

    def _outputs(self, X: Any, groups: Any) -> np.ndarray:
        return self._rows(Model.outputs, X, groups)

    @kept_log_level()
    def _pairs(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[np.ndarray, ...]:
        """Return the targets, predictions and weights of the rows outside bad spans."""
        model, signal = self._fitted(), self._open(X, groups)
        values = read_target(y, signal, self._classifies, model.event_id)
        usable, weight = signal.usable(), read_weights(sample_weight, signal)
        predicted = model.coding.decode(model.apply(Model.outputs, signal))
        return values[usable], predicted[usable], weight[usable]

    @fill_doc
    def predict(self, X: Any, *, groups: Any = None) -> np.ndarray:
        """Decode each trial, or each sample from those up to ``lookahead`` after it.

        In continuous data the first ``n_warmup_`` samples, and as many after each bad
        span or run boundary, lack a full history. The last ``n_lookahead_`` samples,
        and as many before each, lack some of their future. The features' training mean
        stands in for both, and for the bad spans themselves. A model fitted on Epochs
        slides over continuous data, each output decoding the epoch that ends there.

        Parameters
        ----------
        {X}
        {new_groups}

        Returns
        -------
        ndarray, shape (n_rows,) or (n_rows, n_targets)
            Labels, or targets in the unit and shape given to ``fit``.
        """
        return self._fitted().coding.decode(self._outputs(X, groups))

    @fill_doc
    def transform(self, X: Any, *, groups: Any = None) -> np.ndarray:
        """Return what the readout sees, one column a branch, for another estimator.

        A rhythm gives its (log) envelope in standard deviations of the training data,
        averaged over a trial as :class:`mne.decoding.CSP` averages its power. A
        potential gives how much a trial holds of the waveform that the readout looks
        for. Continuous data give each sample's causal value, and 0 in bad spans and
        while the filters fill.

        Parameters
        ----------
        {X}
        {new_groups}

        Returns
        -------
        ndarray, shape (n_rows, n_branches)
            The features, in the order of ``patterns_``.
        """
        return self._rows(Model.features, X, groups)

    @fill_doc
    def fit_transform(self, X: Any, y: Any = None, *, groups: Any = None) -> np.ndarray:
        """Fit, and return the features of the same data.

        Parameters
        ----------
        {X}
        y : array-like | str | list | None
            As in ``fit``.
        {groups}

        Returns
        -------
        ndarray, shape (n_rows, n_branches)
            As from ``transform``. The filters have seen these rows, so only a score on
            other data means anything.
        """
        return self._fit(X, y, groups, None, None).transform(X, groups=groups)

    @property
    def _n_features_out(self) -> int:
        return self._fitted().module.config["n_branches"]

    @fill_doc
    def get_envelopes(self, X: Any, *, groups: Any = None) -> np.ndarray:
        """Return each branch's envelope or potential at the sampling rate of ``X``.

        Parameters
        ----------
        {X}
        {new_groups}

        Returns
        -------
        ndarray, shape (n_epochs, n_branches, n_times) or (n_branches, n_times)
            Causal envelopes before any logarithm, in standard deviations of the
            branch's signal in training. They lag the sources by the filters' delay,
            rise from zero while the filters fill, and are NaN in bad spans. A
            potential keeps its sign; in an epoch it starts from zero. ``lookahead``
            shifts none of them.
        """
        envelopes = self._rows(Model.envelopes, X, groups)
        return envelopes if envelopes.ndim == 3 else envelopes.T

    def plot_patterns(
        self, *, branches: Any = None, axes: Any = None, show: bool = True
    ) -> Figure:
        """Draw each supported source: its spatial pattern beside its spectral pattern.

        Rows are sorted by importance. Each gives the p-value, the band, and the classes
        or targets with which the power rises or falls, and warns if it looks like an
        artefact. If no branch is supported, the figure says so instead. Channels
        without usable positions are drawn as labelled bars. A model with potential
        branches or a look-ahead also gets each row's time course.

        Parameters
        ----------
        branches : "supported" | "all" | int | list of int | None
            ``"supported"`` draws up to 12 sources with p < 0.05; branches that are one
            source in neighbouring bands share a row. ``"all"`` or indices give each
            branch a row, in grey if it is not supported. None means ``"supported"``,
            but ``axes`` alone get every branch.
        axes : array of Axes, shape (n_rows, n_channel_types + 1) | None
            Where to draw, with a further column for any time courses; None makes a new
            figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        summary, findings = self._fitted().summary, self._fitted().findings()
        info = vars(self)["info_"]  # the user may have given it a montage since
        data = summary.patterns, info, summary.spectra, summary.freqs
        if branches is None and axes is not None and findings.courses is None:
            return plot_patterns(*data, summary.importances, axes=axes, show=show)
        if branches is None:
            branches = "supported" if axes is None else range(len(summary.patterns))
        captions = findings.captions(branches, info)
        note = findings.note(captions)
        return plot_findings(*data, captions, note, axes=axes, show=show)

    def stream(
        self, *, adapt: float | None = None, calibration: Any = None
    ) -> OnlineDecoder:
        """Return a decoder for samples that arrive chunk by chunk.

        Parameters
        ----------
        adapt : float | None
            Time constant in seconds, such as 30, of a running normalisation that
            follows each channel's gain. None keeps the training statistics, and the
            output then equals ``predict``, late by ``lookahead``. Offsets never matter.
        calibration : float | Epochs | Raw | array-like | None
            What a model fitted with ``align=True`` aligns itself on, without labels:
            data of the new person or day, or so many seconds at the start of the
            stream, during which the output is that for average features.

        Returns
        -------
        mne_compactcnn.realtime.OnlineDecoder
            The decoder.
        """
        return open_stream(self._fitted(), self._open, adapt, calibration)

    def save(self, fname: str | PathLike[str], overwrite: bool = False) -> None:
        """Save the fitted estimator for :func:`~mne_compactcnn.read_compactcnn`.

        The file is replaced in one step, so a failure leaves an old one whole.
        Callbacks and random generator objects are code, and are saved as None.

        Parameters
        ----------
        fname : path-like
            The HDF5 file, by convention ending in ``.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        content = model_content(self._fitted(), self.get_params(deep=False))
        write_file(fname, content, build_model, overwrite)
