"""What the regressor and the classifier share."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import fields, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._ambient import kept_log_level, trainable, trusted_products
from .._checks import make_rng
from .._settings import Settings
from .._threads import serial_blas
from ..anatomy import Anatomy
from ..io import (
    Signal,
    read_groups,
    read_target,
    read_weights,
    warn_if_dropped,
    write_file,
)
from ..nn import front_end
from ..patterns import Findings, make_spatial_patterns, make_spectral_patterns
from ..viz import plot_findings, plot_patterns
from ._coding import Coding
from ._description import describe
from ._docs import fill_doc
from ._fit import fit_model
from ._model import Model
from ._new_data import open_new_data
from ._pooling import group_sizes, item_groups, warn_of_pooling
from ._prediction import (
    apply_by_group,
    compute_envelopes,
    compute_features,
    compute_outputs,
)
from ._procedure import Procedure
from ._storage import build_model, model_content

if TYPE_CHECKING:
    from ..realtime import OnlineDecoder


def forget_fit(estimator: BaseEstimator, private: str) -> None:
    """Remove an earlier fit, which must not pass for one that has just failed."""
    for name in [n for n in vars(estimator) if n.endswith("_") or n == private]:
        delattr(estimator, name)


class BaseCompactCNN(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """The fitting, patterns, saving and streaming of both estimators."""

    # scikit-learn reads the parameters from each subclass's own signature.
    _classifies: ClassVar[bool]
    activity: str
    init: str
    group_by: str | None
    random_state: Any
    verbose: bool | str | int | None
    picks: Any
    # Groups that are routed to a splitter belong to the inner folds too.
    __metadata_request__fit = __metadata_request__partial_fit = {"groups": True}
    __metadata_request__predict = __metadata_request__score = {"groups": True}
    __metadata_request__transform = {"groups": True}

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
        self,
        X: Any,
        y: Any,
        groups: Any,
        old: Model | None = None,
        coding: Coding | None = None,
    ) -> Self:
        """Fit afresh, or go on from ``old``. Bad input leaves the last fit in place."""
        settings, rng = self._settings(), make_rng(self.random_state)
        if old is not None:
            settings.align, coding = old.is_aligned, old.coding
        if settings.align and groups is None and self.group_by is None:
            groups = item_groups(X)
        with nullcontext() if self.verbose is None else mne.use_log_level(self.verbose):
            try:
                model = fit_model(X, y, groups, settings, rng, old, coding)
            except (KeyboardInterrupt, RuntimeError):
                if old is None:
                    forget_fit(self, "_model")
                raise
            earlier = old.procedures if old else ()
            model.procedures = *earlier, Procedure.of(settings, model, old is not None)
            self._adopt(model, groups if settings.align else None)
            mne.utils.logger.info(model.findings().verdict())
        return self

    def _settings(self) -> Settings:
        own: dict[str, Any]
        own = {f.name: getattr(self, f.name, f.default) for f in fields(Settings)}
        own |= dict(owner=type(self).__name__, classifies=self._classifies)
        return Settings(**own)

    def _adopt(self, model: Model, groups: Any = None) -> Self:
        """Publish a model's attributes, in one step that Ctrl-C cannot split."""
        module, branches, info = model.module, model.branches, model.layout.info
        weights, kernels = front_end(module)
        sfreq, stride = info["sfreq"], module.config["stride"]
        n_filling = module.receptive_field - 1 + (model.n_pool - 1) * stride
        sought, init = self.activity != "rhythms", self.init
        if (procedures := model.procedures) and not procedures[0].continues:
            sought, init = "potential" in procedures[0].searched, procedures[0].init
        tried: dict[str, Any] = dict(
            sought_potentials=sought, from_scratch=init == "scratch"
        )
        findings = replace(model.findings(), **tried)
        attributes = dict(
            spatial_patterns_=make_spatial_patterns(branches.patterns, info, findings),
            spectral_patterns_=make_spectral_patterns(
                branches.spectra, branches.freqs, sfreq
            ),
            patterns_=branches.patterns.copy(),
            filters_=weights * model.scaler.gain,
            temporal_filters_=kernels,
            bands_=branches.bands.copy(),
            branch_importances_=branches.importances.copy(),
            branch_pvalues_=branches.pvalues.copy(),
            branch_kinds_=branches.kinds.copy(),
            branch_roles_=np.where(branches.is_source, "source", "spread"),
            time_courses_=branches.courses.copy(),
            times_=branches.times.copy(),
            n_branches_=len(weights),
            n_warmup_=max(n_filling - model.n_ahead, 0),
            n_lookahead_=model.n_ahead,
            info_=info.copy(),
            n_features_in_=len(model.layout.all_names),
            net_=model.net,
            _model=model,
            _group_sizes=group_sizes(groups),
            _tried=tried,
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

    def _findings(self) -> Findings:
        return replace(self._fitted().findings(), **vars(self).get("_tried", {}))

    def _open_any(self, X: Any, groups: Any) -> Signal:
        """Wrap data whose times and classes need not be the model's, with groups."""
        model = self._fitted()
        free = replace(model, tmin=None, coding=replace(model.coding, event_id=None))
        signal = open_new_data(free, X, type(self).__name__, self.picks)
        signal = read_groups(signal, groups, self.group_by)
        if signal.groups is None and model.is_aligned:
            signal = read_groups(signal, item_groups(X), None)
        return signal

    def _open(self, X: Any, groups: Any = None, *, as_runs: bool = False) -> Signal:
        """Wrap new data; their groups matter only to an aligned model.

        The items of a list are groups, unless they are taken ``as_runs`` of one.
        """
        model = self._fitted()
        signal = open_new_data(model, X, type(self).__name__, self.picks)
        if not model.is_aligned:
            return signal
        signal = read_groups(signal, groups, self.group_by)
        if signal.groups is None and not as_runs:
            signal = read_groups(signal, item_groups(X), None)
            warn_of_pooling(signal, vars(self).get("_group_sizes", []))
        return signal

    @kept_log_level()
    def _rows(
        self, method: Callable[[Model, Signal], np.ndarray], X: Any, groups: Any
    ) -> np.ndarray:
        signal = self._open(X, groups)
        warn_if_dropped(signal)
        return apply_by_group(method, self._fitted(), signal)

    @kept_log_level()
    def _pairs(
        self, X: Any, y: Any, sample_weight: Any, groups: Any
    ) -> tuple[np.ndarray, ...]:
        """Return the targets, predictions and weights of the rows outside bad spans."""
        model, signal = self._fitted(), self._open(X, groups)
        values = read_target(y, signal, self._classifies, model.coding.event_id)
        usable, weight = signal.usable(), read_weights(sample_weight, signal)
        predicted = model.coding.decode(apply_by_group(compute_outputs, model, signal))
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
        return self._fitted().coding.decode(self._rows(compute_outputs, X, groups))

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
        return self._rows(compute_features, X, groups)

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
        return self._fit(X, y, groups).transform(X, groups=groups)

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
            potential keeps its sign; in an epoch it starts from zero, unless the model
            reads the level. ``lookahead`` shifts none of them.
        """
        envelopes = self._rows(compute_envelopes, X, groups)
        return envelopes if envelopes.ndim == 3 else envelopes.T

    def plot_patterns(
        self, *, branches: Any = None, axes: Any = None, show: bool = True
    ) -> Figure:
        """Draw each supported source: its spatial pattern beside its spectral pattern.

        Rows are sorted by importance. Each gives the p-value, the band, and the classes
        or targets with which the power rises or falls, and warns if it looks like an
        artefact. If no branch is supported, the figure says so and what to try. A few
        channels without a position are named beside the map; if most lack one, all are
        drawn as labelled bars. A model with potential branches or a look-ahead also
        gets each row's time course.

        A time course is that of the spatial filter, so its peak need not be any one
        electrode's. Its caption names the largest peak, and the next if that reaches
        half of it. A potential that oscillates for three cycles or more is named by its
        frequency, and at most 12 cycles are drawn.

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
        findings = self._findings()
        info = vars(self)["info_"]  # the user may have given it a montage since
        table = findings.table
        data = table.patterns, info, table.spectra, table.freqs
        if branches is None and axes is not None and findings.courses is None:
            return plot_patterns(*data, table.importances, axes=axes, show=show)
        if branches is None:
            branches = "supported" if axes is None else range(len(table.patterns))
        captions = findings.captions(branches, info)
        note = findings.note(captions)
        return plot_findings(*data, captions, note, axes=axes, show=show)

    @fill_doc
    def summary(
        self,
        *,
        trans: Any = None,
        subject: str | None = None,
        subjects_dir: Any = None,
        bem: Any = None,
    ) -> pd.DataFrame:
        """Return a table of the branches, with what ``plot_patterns`` says of each.

        Parameters
        ----------
        {anatomy}

        Returns
        -------
        pandas.DataFrame, shape (n_branches, 19)
            One row a branch, in the order of ``patterns_``. Text that does not apply
            is ``""``. Interpret only the supported rows.

            ``role``, ``kind``, ``pvalue``, ``importance``
                As in ``branch_roles_``, ``branch_kinds_``, ``branch_pvalues_`` and
                ``branch_importances_``.
            ``supported``
                Whether ``pvalue`` is below 0.05; false where it is NaN.
            ``source``
                The most important branch of the same source, whose row in the figure
                this one shares. It is missing unless the branch is supported.
            ``fmin``, ``fmax``, ``peak_frequency``
                The band, and the peak of the spectral pattern, in Hz.
            ``peak_channel``
                Where the spatial pattern is largest, by its name in ``info_``.
            ``effect``
                With what a supported branch rises and falls, in words.
            ``latency``, ``timing``
                When the time course is largest, in seconds of ``times_``, and its
                peaks or frequencies in words. Only models with potentials or a
                look-ahead have them, and an oscillation's latency is NaN.
            ``artefact``, ``noisy_map``
                What the branch looks like if not the brain, and whether a supported
                potential's map is uncertain.
            ``mni_x``, ``mni_y``, ``mni_z``, ``gof``
                The MNI position in millimetres of the strongest contact, or of a
                supported branch's dipole, and that dipole's goodness of fit in per
                cent. If a position is NaN,
                :func:`~mne_compactcnn.interpret.plot_brain` says what is missing.
        """
        anatomy = Anatomy(trans, subject, subjects_dir, bem)
        table, problem = self._fitted().summary(vars(self)["info_"], anatomy)
        if problem and anatomy.is_given:
            raise ValueError(problem)
        return table

    def describe(self) -> str:
        """Write the methods paragraph for this fit, with the papers to cite.

        It gives the values that the fit used, whatever ``"auto"`` stood for and
        whatever parameters were set since. Add the package's version, your own
        preprocessing, your trials and groups, and how you validated the model.

        Files of format versions 1 and 2 do not record how their model was started,
        trained or recalibrated, so their paragraph says less of that.

        Returns
        -------
        str
            The paragraph, a blank line, and the references, one a line.
        """
        return describe(self._fitted(), vars(self)["info_"])

    def stream(
        self, *, adapt: float | None = None, calibration: Any = None
    ) -> "OnlineDecoder":
        """Return a decoder for samples that arrive chunk by chunk.

        Parameters
        ----------
        adapt : float | None
            Time constant in seconds, such as 30, of a running normalisation that
            follows each channel's gain. None keeps the training statistics, and the
            output then equals ``predict``, late by ``lookahead``. Offsets never matter,
            and nor does the size of the chunks. An adapting stream warns only of
            replaced channels and of another unit.
        calibration : float | Epochs | Raw | array-like | None
            What a model fitted with ``align=True`` aligns itself on, without labels:
            data of the new person or day, or so many seconds at the start of the
            stream, during which the output is that for average features. It skips NaN
            and stretches that are mostly flat or far too large, with a warning, and
            gathers for up to three times as long to make up for them.

        Returns
        -------
        mne_compactcnn.realtime.OnlineDecoder
            The decoder.
        """
        from ._streaming import open_stream  # realtime is loaded when it is needed

        open_ = partial(self._open, as_runs=True)
        return open_stream(self._fitted(), open_, adapt, calibration)

    def save(self, fname: str | PathLike[str], overwrite: bool = False) -> None:
        """Save the fitted estimator for :func:`~mne_compactcnn.read_compactcnn`.

        The file is replaced in one step, so a failure leaves an old one whole. It
        keeps the old one's mode and owner, but takes the folder's access lists.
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
