"""The quantities that Petrosyan et al. (2021) compute for each branch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import mne
import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve

from .._threads import serial_blas
from ..estimators import Model, in_each_group, own_patterns, preprocessed, type_scales
from ..io import overlapping
from ..nn import filter_delays, front_end
from ..patterns import (
    frequency_gains,
    input_spectra,
    naive_patterns,
    pick_branches,
    spatial_patterns,
    spectral_patterns,
)
from ..viz import Readout, plot_branches
from ._fitted import fitted_model, head_windows, require_length
from .layers._perturbation import Perturbation

_PANELS = ("weights", "naive", "pattern", "spectra", "temporal", "readout")
_SPREAD = "(spread, no source)"
_MAX_WINDOWS = 512  # for the mean slope of a recurrent readout


@dataclass(frozen=True, eq=False)
class BranchPatterns:
    """Each branch's filters, and the patterns that they imply for some data.

    A branch computes ``v = wᵀx`` and ``b = h * v``. The scale of ``v`` is arbitrary,
    so its spectra and its temporal pattern are given as the source appears on the
    branch's peak channel, in that channel's SI unit.

    Attributes
    ----------
    info : mne.Info
        The channels.
    weights : ndarray, shape (n_branches, n_channels)
        ``w``, in the inverse of the sensors' unit.
    naive_patterns : ndarray, shape (n_branches, n_channels)
        ``R_x w / std(v)``, from the unfiltered covariance, in the sensors' unit.
    patterns : ndarray, shape (n_branches, n_channels)
        ``R_y w / std(b)``, from the covariance after ``h``, in the sensors' unit.
    peak_channels : ndarray of int, shape (n_branches,)
        Where each pattern is largest, among the channels of its dominant type.
    freqs : ndarray, shape (n_freqs,)
        Frequencies in Hz.
    gains : ndarray, shape (n_branches, n_freqs)
        ``abs(H)``.
    input_psd, output_psd : ndarray, shape (n_branches, n_freqs)
        ``P_v`` and ``P_v abs(H)²``, in the unit squared per Hz.
    spectral_patterns : ndarray, shape (n_branches, n_freqs)
        ``P_v abs(H)`` with unit area, in 1/Hz, without mains and stop-band leakage.
    filter_lags : ndarray, shape (n_taps,)
        Seconds before the band-pass's output.
    temporal_patterns : ndarray, shape (n_branches, n_taps)
        ``R_v h / std(b)``.
    readout_lags : ndarray, shape (n_lags,)
        Seconds by which a value of the readout's input precedes the target, rising.
        They start below 0 with a look-ahead. The filters' own delay comes on top.
    readout_times : ndarray, shape (n_branches, n_lags)
        The time of the brain activity behind each value, with that delay. It is in
        seconds from the target, so negative where the brain leads; or the epochs' own
        time, for a readout that spans the epoch.
    readout : ndarray, shape (n_branches, n_outputs, n_lags)
        The change of a target, in its unit, or of a class's logit relative to the
        mean logit, for one standard deviation of the (log) envelope, or for a
        potential's usual size. For a recurrent head it is the mean slope on the data.
        It is taken before any output curve. These are weights, not patterns.
    output_names : list of str
        The targets or classes.
    """

    info: mne.Info = field(repr=False)
    weights: np.ndarray = field(repr=False)
    naive_patterns: np.ndarray = field(repr=False)
    patterns: np.ndarray = field(repr=False)
    peak_channels: np.ndarray
    freqs: np.ndarray = field(repr=False)
    gains: np.ndarray = field(repr=False)
    input_psd: np.ndarray = field(repr=False)
    output_psd: np.ndarray = field(repr=False)
    spectral_patterns: np.ndarray = field(repr=False)
    filter_lags: np.ndarray = field(repr=False)
    temporal_patterns: np.ndarray = field(repr=False)
    readout_lags: np.ndarray = field(repr=False)
    readout_times: np.ndarray = field(repr=False)
    readout: np.ndarray = field(repr=False)
    output_names: list[str]
    _readout_unit: str = field(repr=False)
    _time_label: str | None = field(repr=False)
    _compensated: mne.Info | None = field(default=None, repr=False)
    _remarks: Sequence[str] = field(default=(), repr=False)

    def plot(
        self,
        *,
        branches: int | Sequence[int] | None = None,
        panels: str | Sequence[str] = _PANELS,
        perturbation: Perturbation | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Compare weights with patterns, one row a branch.

        Parameters
        ----------
        branches : int | list of int | None
            The branches to draw; None means all. Those of the spread remainder are
            marked, since the fit did not isolate them as sources.
        panels : str | list of str
            The columns. ``"weights"``, ``"naive"`` and ``"pattern"`` are maps, one for
            each channel type. ``"spectra"`` overlays the gain, both PSDs and the
            spectral pattern, each relative to its peak; ``"psd"`` shows the PSDs in
            their unit. The others are ``"temporal"``, and ``"readout"``, which
            shows whether a branch leads or follows the target.
        perturbation : Perturbation | None
            The amplitude perturbation of the layer ``"envelope"`` or ``"features"``,
            to add to the spectra. Its channels are weighted by their share in the
            branch's output, and it is smoothed to the band-pass's resolution.
        axes : array of Axes, shape (n_branches, n_columns) | None
            Where to draw; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        picks = pick_branches(branches, len(self.weights))
        maps, spectra = maps_and_spectra(self)
        if perturbation is not None:
            spectra["Perturbation"] = self._by_branch(perturbation)
        return plot_branches(
            self.info,
            maps,
            spectra,
            (self.filter_lags, self.temporal_patterns),
            Readout(
                self.readout_times,
                self.readout,
                self.output_names,
                self._readout_unit,
                self._time_label,
            ),
            peak_channels=self.peak_channels,
            branches=picks,
            panels=[panels] if isinstance(panels, str) else list(panels),
            axes=axes,
            show=show,
            remarks=self._remarks,
        )

    def _by_branch(self, result: Perturbation) -> tuple[np.ndarray, np.ndarray]:
        if not (
            isinstance(result, Perturbation)
            and result.layer in ("envelope", "features")
            and result.data.shape[:-1] == self.weights.shape
        ):
            raise ValueError(
                "perturbation must be amplitude_perturbation(estimator, X, "
                "layers='envelope')['envelope'], for the same estimator."
            )
        curves = np.einsum("bc,bcf->bf", self.weights * self.patterns, result.data)
        resolution = 0.5 / self.filter_lags[-1]  # no band-pass has finer detail
        width = round(resolution / result.freqs[1]) | 1
        return result.freqs, uniform_filter1d(curves, width)


def maps_and_spectra(result: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Name the arrays of branches, or of a network's units, as the figure does."""
    maps = dict(
        weights=result.weights, naive=result.naive_patterns, pattern=result.patterns
    )
    return maps, {
        "abs(H)": (result.freqs, result.gains),
        "Input PSD": (result.freqs, result.input_psd),
        "Output PSD": (result.freqs, result.output_psd),
        "Pattern": (result.freqs, result.spectral_patterns),
    }


@serial_blas()
def compute_patterns(
    estimator: Any,
    X: Any,
    *,
    output_names: Sequence[str] | None = None,
    groups: Any = None,
) -> BranchPatterns:
    """Compute every branch's weights and patterns, on the training data or any other.

    On the training data the patterns equal ``patterns_`` and ``spectral_patterns_``,
    provided that ``fit`` skipped no epoch for lack of a target. On other data, such as
    a test run, they show what the same filters pick up there. A potential's spatial and
    spectral pattern are defined by the target, so they are always those of the fit.

    One subject's data give that subject's patterns. An aligned model's are mapped back
    to each group's own sensors, and averaged if there are several groups.

    Parameters
    ----------
    estimator : CompactCNNRegressor | CompactCNNClassifier
        The fitted estimator.
    X : Epochs | Raw | RawSamples | list of those | array-like
        Trials of any length, or continuous data. Bad spans are left out.
    output_names : list of str | None
        Names of the targets, or of the classes in the order of ``classes_``.
    groups : array-like, shape (n_rows,) | None
        The groups of ``X``, as in ``fit``.

    Returns
    -------
    BranchPatterns
        The result.

    References
    ----------
    Petrosyan, Sinkin, Lebedev and Ossadtchi (2021). J. Neural Eng. 18, 026019.
    """
    model = fitted_model(estimator)
    names = _output_names(model, output_names)
    signal = estimator._open(X, groups)
    with preprocessed(model, signal) as source:
        segments = source.segments()
    config, sfreq = model.module.config, model.layout.info["sfreq"]
    linear = config["head"] == "linear"
    needed = config["n_taps"] + 1 if linear else model.module.receptive_field
    require_length(segments, needed, sfreq)

    weights, kernels = front_end(model.module)
    standardised = spatial_patterns(
        segments, weights, kernels, sfreq, model.branches.robust
    )
    deviation = np.sum(standardised * weights, 1, keepdims=True)  # of b
    deviation[deviation <= 0] = np.inf
    sizes, own = deviation.copy(), config["potentials"]
    maps = model.branches.patterns * model.scaler.gain
    sizes[own, 0] = np.vecdot(maps, weights)[own] + 1e-300
    naive = partial(naive_patterns, weights=weights)
    if model.is_aligned:
        robust, members = model.branches.robust, signal.groups_at(signal.origins())
        patterns, naives = (
            in_each_group(compute, segments, members, source)
            for compute in (own_patterns(model.module, sfreq, robust, maps), naive)
        )
    else:
        patterns = model.scaler.to_sensors(standardised)
        naives = model.scaler.to_sensors(naive(segments))
        patterns[own] = model.branches.patterns[own]
    peaks = np.abs(patterns * type_scales(model)).argmax(1)
    to_peak = patterns[np.arange(len(peaks)), peaks, None] / sizes
    freqs, psd = input_spectra(segments, weights, sfreq)
    gains = frequency_gains(kernels, freqs, sfreq)
    bands, lines = model.branches.bands, model.branches.lines
    spectra = spectral_patterns(psd, kernels, freqs, sfreq, bands, lines)
    spectra[own] = model.branches.spectra[own]
    lags = (np.arange(config["n_lags"]) * config["stride"] - model.n_ahead) / sfreq
    end, time_label = _time_axis(model)
    lagged = _lag_covariance(segments, weights, kernels)
    classifies = model.coding.classes is not None
    return BranchPatterns(
        info=estimator.info_.copy(),
        weights=weights * model.scaler.gain,
        naive_patterns=naives,
        patterns=patterns,
        peak_channels=peaks,
        freqs=freqs,
        gains=gains,
        input_psd=psd * to_peak**2,
        output_psd=psd * (to_peak * gains) ** 2,
        spectral_patterns=spectra,
        filter_lags=np.arange(config["n_taps"]) / sfreq,
        temporal_patterns=lagged / deviation * to_peak,
        readout_lags=lags,
        readout_times=end - lags - filter_delays(model.module)[:, None] / sfreq,
        readout=_readout(model, segments),
        output_names=names,
        _compensated=model.layout.compensated,
        _readout_unit="logit" if classifies else "target unit",
        _time_label=time_label,
        _remarks=["" if own else _SPREAD for own in model.branches.is_source],
    )


def _time_axis(model: Model) -> tuple[float, str | None]:
    """Return the time of a readout's lag 0, and a label unless that is the target."""
    if model.n_times is None:
        return 0.0, None
    if model.n_pool > 1:
        return 0.0, "Time from the output (s)"
    last = (model.n_times - 1) / model.layout.info["sfreq"]
    return (model.tmin or 0.0) + last, "Time (s)"


def _output_names(model: Model, names: Sequence[str] | None) -> list[str]:
    n_outputs, classes = model.module.config["n_outputs"], model.coding.classes
    if names is None:
        if classes is None:
            return [f"Target {index}" for index in range(n_outputs)]
        return [str(label) for label in classes]
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    if len(names) != n_outputs:
        raise ValueError(
            f"output_names needs one name for each of the {n_outputs} targets or "
            f"classes; got {len(names)}."
        )
    return names


def _lag_covariance(
    segments: list[np.ndarray], weights: np.ndarray, kernels: np.ndarray
) -> np.ndarray:
    """Return ``R_v h``: the covariance of ``b[n]`` with ``v[n - k]`` for each tap."""
    products, count = np.zeros(kernels.shape), 0
    for segment in segments:
        mean = segment.mean(1, keepdims=True, dtype=float)
        for piece in overlapping([segment], kernels.shape[1] - 1):
            v = weights @ (piece - mean)
            band = fftconvolve(v, kernels, "valid", axes=1)
            products += fftconvolve(v, band[:, ::-1], "valid", axes=1)[:, ::-1]
            count += band.shape[1]
    return products / count


def _readout(model: Model, segments: list[np.ndarray]) -> np.ndarray:
    """Return the head's slopes, ``(n_branches, n_outputs, n_lags)``, newest first."""
    module = model.module
    if module.config["head"] == "linear":
        slopes = module.head.weight.detach()
    else:
        long = [x for x in segments if x.shape[1] >= module.receptive_field]
        parts = [head_windows(model, x) for x in long]
        step = -(-sum(map(len, parts)) // _MAX_WINDOWS)
        windows = torch.cat([part[::step] for part in parts])
        slopes = torch.autograd.functional.jacobian(
            lambda x: module.head(x).mean(0), windows
        ).sum(1)
    readout = slopes.double().numpy()[..., ::-1].swapaxes(0, 1)
    if model.coding.classes is not None:  # a shift of all logits changes nothing
        return readout - readout.mean(1, keepdims=True)
    return readout * np.reshape(np.asarray(model.coding.scale), (-1, 1))
