"""The stretches of input that excite each filter most."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.fft import next_fast_len, rfft

from ..._checks import check_number
from ...viz import plot_window_fits, plot_windows
from ._probe import Probe, ReceptiveField, find_receptive_field, make_probe

_MIN_FIT_SAMPLES = 5  # a sinusoid with an offset has four parameters


@dataclass(frozen=True, eq=False)
class WindowFits:
    """Sinusoids and straight lines fitted to a layer's median windows.

    The sinusoid is ``offset + amplitude * cos(2π * frequency * t + phase)``, with
    ``t`` in seconds from the window's centre. Fits of a flat median, or of a filter
    without windows, are NaN.

    Attributes
    ----------
    layer : str
        The layer's name.
    sfreq : float
        The sampling rate in Hz.
    channels : ndarray of int, shape (n_filters,)
        Each filter's main channel, which the histograms count.
    frequency : ndarray, shape (n_filters, n_channels)
        In Hz, from half a cycle a window to just under the Nyquist frequency.
    phase : ndarray, shape (n_filters, n_channels)
        In radians, from -π to π.
    amplitude, offset : ndarray, shape (n_filters, n_channels)
        In the unit of the input.
    slope : ndarray, shape (n_filters, n_channels)
        The straight line's slope, in the unit of the input per second.
    sine_error, line_error : ndarray, shape (n_filters, n_channels)
        Mean squared error as a fraction of the median's variance.
    """

    layer: str
    sfreq: float
    channels: np.ndarray = field(repr=False)
    frequency: np.ndarray = field(repr=False)
    phase: np.ndarray = field(repr=False)
    amplitude: np.ndarray = field(repr=False)
    offset: np.ndarray = field(repr=False)
    slope: np.ndarray = field(repr=False)
    sine_error: np.ndarray = field(repr=False)
    line_error: np.ndarray = field(repr=False)

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot histograms over filters of the errors, frequencies and phases.

        Parameters
        ----------
        axes : array-like of matplotlib.axes.Axes | None
            Three axes. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        main = np.arange(len(self.channels)), self.channels
        return plot_window_fits(
            self.sine_error[main],
            self.line_error[main],
            self.frequency[main],
            self.phase[main],
            self.sfreq,
            self.layer,
            axes=axes,
            show=show,
        )


@dataclass(frozen=True, eq=False)
class ActivatingWindows:
    """The input windows that excite each filter of one layer most.

    Attributes
    ----------
    layer : str
        The layer's name.
    sfreq : float
        The sampling rate in Hz.
    trials, onsets : list of ndarray of int
        For each filter, the trial and the first sample of its windows, strongest
        first. They are empty for a filter whose output never changes.
    median : ndarray, shape (n_filters, n_channels, n_samples)
        The median window in the unit of the input; NaN without windows.
        ``n_samples`` is the length of the receptive field. For an estimator the
        channels are those of ``info_``, and each trial's mean is removed.
    quartiles : ndarray, shape (2, n_filters, n_channels, n_samples)
        The lower and the upper quartile.
    channels : ndarray of int, shape (n_filters,)
        Each filter's main channel: where its median lies furthest from the
        channel's mean, in units of the channel's standard deviation.
    """

    layer: str
    sfreq: float
    trials: list[np.ndarray] = field(repr=False)
    onsets: list[np.ndarray] = field(repr=False)
    median: np.ndarray = field(repr=False)
    quartiles: np.ndarray = field(repr=False)
    channels: np.ndarray = field(repr=False)

    @property
    def times(self) -> np.ndarray:
        """Seconds from the window's centre, ``(n_samples,)``."""
        n_samples = self.median.shape[-1]
        return (np.arange(n_samples) - (n_samples - 1) / 2) / self.sfreq

    def fit_shapes(self) -> WindowFits:
        """Fit a sinusoid and a straight line to every median, by least squares.

        Returns
        -------
        fits : WindowFits
            One pair of fits for each filter and channel.
        """
        if len(self.times) < _MIN_FIT_SAMPLES:
            raise ValueError(
                f"Fitting a sinusoid takes at least {_MIN_FIT_SAMPLES} samples, but "
                f"layer {self.layer!r} sees {len(self.times)}. Use a later layer."
            )
        fits = np.full((7, *self.median.shape[:2]), np.nan)
        for index, median in enumerate(self.median):
            varies = np.ptp(median, axis=-1) > 0
            if varies.any():
                fits[:, index, varies] = _fit(median[varies], self.times, self.sfreq)
        return WindowFits(self.layer, self.sfreq, self.channels, *fits)

    def plot(
        self,
        *,
        filters: int | Sequence[int] | None = None,
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Plot the median and quartiles on each filter's main channel.

        Parameters
        ----------
        filters : int | list of int | None
            The filters to draw. None means the first four that have windows.
        axes : array-like of matplotlib.axes.Axes | None
            One for each filter. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        active = [index for index, trials in enumerate(self.trials) if len(trials)]
        picks = active[:4] if filters is None else np.ravel(filters).tolist()
        for pick in picks:
            check_number("filters", pick, 0, len(self.trials) - 1, integer=True)
        if not picks or not set(picks) <= set(active):
            raise ValueError(
                f"Choose among the filters of layer {self.layer!r} that have "
                f"windows: {active}."
            )
        channels = self.channels[picks]
        return plot_windows(
            self.times,
            self.median[picks, channels],
            self.quartiles[:, picks, channels],
            [f"Filter {f}, channel {c}" for f, c in zip(picks, channels, strict=True)],
            axes=axes,
            show=show,
        )


def most_activating_windows(
    model: Any,
    X: Any,
    *,
    sfreq: float | None = None,
    layers: str | Sequence[str] = "",
    fraction: float = 0.1,
    batch_size: int = 64,
    filter_axis: int | None = None,
) -> dict[str, ActivatingWindows]:
    """Collect the receptive fields of each filter's highest activations.

    Each trial offers its highest activation, and the top ``fraction`` of these are
    kept. Activations whose receptive field reaches into padding are passed over.

    Parameters
    ----------
    model : estimator | torch.nn.Module | skorch.NeuralNet
        The trained network. It runs in evaluation mode and is left as it was.
    X : mne.Epochs | ndarray, shape (n_trials, n_channels, n_times) | mne.io.Raw
        Trials, with the channels and the scaling that a module expects. An estimator
        of this package takes them as ``predict`` does; if it was fitted on continuous
        data it also takes those, and cuts them into adjacent windows.
    sfreq : float | None
        The sampling rate in Hz. Needed for a module, unless ``X`` is Epochs.
    layers : str | list of str
        Names from ``named_modules()``. The default, ``""``, is the model's output.
        An estimator has ``"spatial"``, ``"temporal"``, ``"norm"``, ``"envelope"`` and
        ``"features"``, with one filter a branch, and ``"head"``.
    fraction : float
        The share of trials that gives a window, rounded up. A filter that is
        silent in most trials may get fewer.
    batch_size : int
        The number of trials in a forward pass.
    filter_axis : int | None
        The axis of a layer's output that counts its filters. None means the last
        for linear and recurrent layers, and 1 for all others.

    Returns
    -------
    results : dict of ActivatingWindows
        By layer name.

    Notes
    -----
    The receptive field is measured from gradients: it spans the samples that move
    any filter of the layer by more than 1e-5 of what the most influential one does.
    """
    check_number("fraction", fraction, 0, 1, above=True)
    probe = make_probe(model, X, sfreq, layers, batch_size, filter_axis)
    fields = {name: find_receptive_field(probe, name) for name in probe.layers}
    peaks: dict[str, list[np.ndarray]] = {name: [] for name in fields}
    for batch in probe.batches():
        for name, activations in probe.activations(batch).items():
            peaks[name].append(_find_peaks(activations, fields[name]))
    n_windows = max(1, int(np.ceil(round(fraction * len(probe.data), 9))))
    return {
        name: _collect(probe, name, np.hstack(peaks[name]), found.length, n_windows)
        for name, found in fields.items()
    }


def _find_peaks(activations: np.ndarray, found: ReceptiveField) -> np.ndarray:
    """Return the peak, its window's onset and the floor, by trial and filter."""
    courses = np.moveaxis(activations, found.axis, -1)[..., found.positions]
    courses = courses.reshape(*courses.shape[:2], -1, courses.shape[-1])
    highest = courses.max(axis=2)
    onsets = found.onsets[highest.argmax(-1)]
    return np.stack([highest.max(-1), onsets, courses.min(axis=(2, 3))])


def _collect(
    probe: Probe, name: str, peaks: np.ndarray, length: int, n_windows: int
) -> ActivatingWindows:
    data = probe.data
    if probe.gain is not None:  # standardising leaves an arbitrary offset in each trial
        data = data - data.mean(-1, keepdims=True)
    stats = np.full((3, peaks.shape[-1], data.shape[1], length), np.nan)
    views = np.lib.stride_tricks.sliding_window_view(data, length, axis=-1)
    trials, onsets = [], []
    for index, (height, onset, floor) in enumerate(peaks.transpose(2, 0, 1)):
        best = np.argsort(-height, kind="stable")[:n_windows]
        best = best[height[best] > floor.min()]  # a silent trial has no peak
        trials.append(best)
        onsets.append(onset[best].astype(int))
        if len(best):
            windows = views[best, :, onsets[-1]]
            stats[:, index] = np.percentile(windows, [50, 25, 75], axis=0)
    mean, scale = replace(probe, data=data).channel_moments()
    distance = ((stats[0] - mean) / np.where(scale > 0, scale, np.inf)) ** 2
    channels = distance.mean(-1).argmax(-1)
    if probe.gain is not None:
        stats /= np.where(probe.gain > 0, probe.gain, np.inf)[:, None]
    return ActivatingWindows(
        layer=name,
        sfreq=probe.sfreq,
        trials=trials,
        onsets=onsets,
        median=stats[0],
        quartiles=stats[1:],
        channels=channels,
    )


def _fit(curves: np.ndarray, times: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the fitted fields of :class:`WindowFits` in order, ``(7, n_curves)``."""
    n = len(times)
    mean = curves.mean(-1)
    centred = curves - mean[:, None]
    total = (centred**2).sum(-1)

    # A padded FFT projects on every candidate at once. About the window's centre,
    # sine and demeaned cosine are orthogonal, so each is fitted on its own.
    n_fft = next_fast_len(max(32 * n, 2048), real=True)
    margin = int(np.ceil(n_fft / (2 * n)))
    bins = np.arange(margin, n_fft // 2 - margin + 1)
    step = 2 * np.pi * bins / n_fft  # radians a sample
    projection = rfft(centred, n_fft)[:, bins] * np.exp(0.5j * step * (n - 1))
    cos_mean = np.sin(n * step / 2) / (n * np.sin(step / 2))
    cos_power = (n + np.sin(n * step) / np.sin(step)) / 2
    cosine = projection.real / (cos_power - n * cos_mean**2)
    sine = -projection.imag / (n - cos_power)
    explained = cosine * projection.real - sine * projection.imag
    best = explained.argmax(-1)
    a, b, explained = (x[np.arange(len(best)), best] for x in (cosine, sine, explained))

    slope = centred @ times / (times @ times)
    return np.stack(
        [
            bins[best] * sfreq / n_fft,
            np.arctan2(-b, a),
            np.hypot(a, b),
            mean - a * cos_mean[best],
            slope,
            np.clip(1 - explained / total, 0, 1),
            np.clip(1 - slope**2 * (times @ times) / total, 0, 1),
        ]
    )
