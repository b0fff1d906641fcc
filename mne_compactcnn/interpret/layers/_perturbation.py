"""How a network's filters respond to changes of spectral amplitude and phase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.fft import irfft, rfft, rfftfreq

from ..._checks import check_number
from ...viz import plot_perturbation, plot_perturbation_summary
from ._probe import Probe, make_probe

_AMPLITUDE_SD = 0.02
_MIN_POINTS = 3  # a correlation of two points is always 1 or -1


@dataclass(frozen=True, eq=False)
class Perturbation:
    """The response of one layer's filters to a perturbation.

    Attributes
    ----------
    kind : str
        ``"amplitude"`` or ``"phase"``.
    layer : str
        The layer's name.
    freqs : ndarray, shape (n_freqs,)
        Frequencies in Hz.
    data : ndarray, shape (n_filters, [n_channels,] n_freqs)
        Correlations, averaged over repeats. Phase results have no channel axis.
    active : ndarray of bool, shape (n_filters,)
        False for a filter that never responded. Its correlations are 0, and the
        summaries leave it out.
    chance : float
        The mean absolute correlation expected at a frequency that a filter
        ignores. It falls with the square root of trials times repeats.
    """

    kind: str
    layer: str
    freqs: np.ndarray = field(repr=False)
    data: np.ndarray = field(repr=False)
    active: np.ndarray = field(repr=False)
    chance: float

    @property
    def by_frequency(self) -> np.ndarray:
        """Mean absolute correlation over filters and channels, ``(n_freqs,)``."""
        if not self.active.any():
            return np.zeros(len(self.freqs))
        return np.abs(self.data[self.active]).reshape(-1, len(self.freqs)).mean(0)

    @property
    def mean(self) -> float:
        """Mean absolute correlation over the perturbed frequencies too."""
        curve = self.by_frequency
        return float(curve[curve > 0].mean()) if curve.any() else 0.0

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot the mean absolute correlation by frequency.

        Parameters
        ----------
        axes : matplotlib.axes.Axes | None
            Where to draw. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_perturbation(
            self.freqs,
            self.by_frequency,
            self.chance,
            self.kind,
            self.layer,
            axes=axes,
            show=show,
        )


@dataclass(frozen=True, eq=False)
class PerturbationSummary:
    """Mean absolute correlations of several layers.

    Attributes
    ----------
    kind : str
        ``"amplitude"`` or ``"phase"``.
    layers : list of str
        The layers' names.
    freqs : ndarray, shape (n_freqs,)
        Frequencies in Hz.
    by_layer : ndarray, shape (n_layers,)
        The mean over filters, channels and frequencies.
    by_frequency : ndarray, shape (n_layers, n_freqs)
        The mean over filters and channels.
    chance : float
        The value expected of a layer that ignores the perturbation.
    """

    kind: str
    layers: list[str]
    freqs: np.ndarray = field(repr=False)
    by_layer: np.ndarray
    by_frequency: np.ndarray = field(repr=False)
    chance: float

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot the summary by layer beside the summary by frequency.

        Parameters
        ----------
        axes : array-like of matplotlib.axes.Axes | None
            Two axes. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        fig : matplotlib.figure.Figure
            The figure.
        """
        return plot_perturbation_summary(
            self.freqs,
            self.by_layer,
            self.by_frequency,
            self.chance,
            self.kind,
            self.layers,
            axes=axes,
            show=show,
        )


def summarize_perturbation(results: Mapping[str, Perturbation]) -> PerturbationSummary:
    """Gather the mean absolute correlation by layer and by frequency.

    Parameters
    ----------
    results : dict of Perturbation
        What :func:`amplitude_perturbation` or :func:`phase_perturbation` returned.

    Returns
    -------
    summary : PerturbationSummary
        One row a layer, in the order of ``results``.
    """
    items = list(results.values()) if isinstance(results, Mapping) else []
    if not items or not all(
        isinstance(item, Perturbation)
        and (item.kind, item.chance) == (items[0].kind, items[0].chance)
        and np.array_equal(item.freqs, items[0].freqs)
        for item in items
    ):
        raise ValueError(
            "results must be the dict from one call of amplitude_perturbation or "
            "phase_perturbation. Summarize different calls separately."
        )
    return PerturbationSummary(
        kind=items[0].kind,
        layers=list(results),
        freqs=items[0].freqs,
        by_layer=np.array([item.mean for item in items]),
        by_frequency=np.array([item.by_frequency for item in items]),
        chance=items[0].chance,
    )


def amplitude_perturbation(
    model: Any,
    X: Any,
    *,
    sfreq: float | None = None,
    layers: str | Sequence[str] = "",
    n_repeats: int = 30,
    batch_size: int = 64,
    filter_axis: int | None = None,
    random_state: Any = None,
) -> dict[str, Perturbation]:
    """Find the channels and frequencies whose amplitude drives each filter.

    Each trial's Fourier amplitudes are multiplied by normal factors of mean 1 and
    standard deviation 0.02, drawn independently by channel and frequency. Across
    trials, each factor is correlated with the change in a filter's mean activation.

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
    n_repeats : int
        The number of perturbations to average over.
    batch_size : int
        The number of trials in a forward pass. It does not affect the result.
    filter_axis : int | None
        The axis of a layer's output that counts its filters. None means the last
        for linear and recurrent layers, and 1 for all others.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of the perturbations.

    Returns
    -------
    results : dict of Perturbation
        By layer name, with ``data`` of shape ``(n_filters, n_channels, n_freqs)``.
        A positive value means that more amplitude raises the activation.
    """
    probe = make_probe(model, X, sfreq, layers, batch_size, filter_axis)
    rng = _prepare(probe, n_repeats, random_state)
    _, n_channels, n_times = probe.data.shape

    def mean_activations(batch: np.ndarray) -> dict[str, np.ndarray]:
        outputs = probe.activations(batch)
        return {name: _flatten(out).mean(-1) for name, out in outputs.items()}

    originals = [mean_activations(batch) for batch in probe.batches()]
    totals: dict[str, Any] = dict.fromkeys(probe.layers, 0.0)
    for _ in range(n_repeats):
        running = {name: _Correlation() for name in probe.layers}
        for batch, original in zip(probe.batches(), originals, strict=True):
            spectrum = rfft(batch)
            gain = rng.normal(0, _AMPLITUDE_SD, spectrum.shape)
            perturbed = mean_activations(irfft(spectrum * (1 + gain), n_times))
            for name, correlation in running.items():
                correlation.add(perturbed[name] - original[name], gain)
        for name, correlation in running.items():
            totals[name] += correlation.result()
    totals = {name: t.reshape(len(t), n_channels, -1) for name, t in totals.items()}
    return _results("amplitude", probe, totals, n_repeats)


def phase_perturbation(
    model: Any,
    X: Any,
    *,
    sfreq: float | None = None,
    layers: str | Sequence[str] = "",
    n_repeats: int = 30,
    batch_size: int = 64,
    filter_axis: int | None = None,
    random_state: Any = None,
) -> dict[str, Perturbation]:
    """Find the frequencies whose phase each filter follows.

    Each frequency of a trial is shifted by an angle drawn uniformly from -π to π
    and shared by all channels. Across trials, the size of the shift is correlated
    with the correlation between a filter's original and perturbed activations.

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
    n_repeats : int
        The number of perturbations to average over.
    batch_size : int
        The number of trials in a forward pass. It does not affect the result.
    filter_axis : int | None
        The axis of a layer's output that counts its filters. None means the last
        for linear and recurrent layers, and 1 for all others.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of the perturbations.

    Returns
    -------
    results : dict of Perturbation
        By layer name, with ``data`` of shape ``(n_filters, n_freqs)``. It is
        negative where a filter follows the phase. It is 0 at 0 Hz and at the
        Nyquist frequency, which have no phase to shift.

    Notes
    -----
    A filter with fewer than three outputs a trial, such as a class score, has no
    time course to correlate. Minus its mean absolute change is used instead.
    """
    probe = make_probe(model, X, sfreq, layers, batch_size, filter_axis)
    rng = _prepare(probe, n_repeats, random_state)
    n_times = probe.data.shape[-1]
    running = {
        name: [_Correlation() for _ in range(n_repeats)] for name in probe.layers
    }
    # One stream a repeat makes the draws independent of the batch size.
    streams = [np.random.default_rng(s) for s in rng.integers(2**63, size=n_repeats)]
    for batch in probe.batches():
        spectrum = rfft(batch)
        original = probe.activations(batch)
        for repeat, stream in enumerate(streams):
            shift = stream.uniform(-np.pi, np.pi, (len(batch), spectrum.shape[-1]))
            shift[:, 0] = 0
            if n_times % 2 == 0:
                shift[:, -1] = 0
            shifted = irfft(spectrum * np.exp(1j * shift[:, None]), n_times)
            for name, perturbed in probe.activations(shifted).items():
                similarity = _similarity(_flatten(original[name]), _flatten(perturbed))
                running[name][repeat].add(similarity, np.abs(shift))
    totals = {name: sum(c.result() for c in each) for name, each in running.items()}
    return _results("phase", probe, totals, n_repeats)


def _prepare(probe: Probe, n_repeats: int, random_state: Any) -> np.random.Generator:
    check_number("n_repeats", n_repeats, 1, integer=True)
    n_trials, _, n_times = probe.data.shape
    if min(n_trials, n_times) < _MIN_POINTS:
        raise ValueError(
            f"Perturbations are correlated across trials, so X needs at least "
            f"{_MIN_POINTS} trials of {_MIN_POINTS} samples; got {n_trials} of "
            f"{n_times}. Cut a continuous recording into epochs."
        )
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    return np.random.default_rng(random_state)


def _flatten(activations: np.ndarray) -> np.ndarray:
    return activations.reshape(*activations.shape[:2], -1)


def _similarity(original: np.ndarray, perturbed: np.ndarray) -> np.ndarray:
    """Compare activations along the last axis; 0 means unchanged, less is unlike."""
    if original.shape[-1] < _MIN_POINTS:
        return -np.abs(perturbed - original).mean(-1)
    flat_a, flat_b = np.ptp(original, axis=-1) == 0, np.ptp(perturbed, axis=-1) == 0
    a = original - original.mean(-1, keepdims=True)
    b = perturbed - perturbed.mean(-1, keepdims=True)
    norm = np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))
    # Silence is like silence, and unlike anything else.
    r = (flat_a & flat_b).astype(float)
    np.divide(np.vecdot(a, b), norm, out=r, where=~(flat_a | flat_b))
    return r - 1


def _results(
    kind: str, probe: Probe, totals: dict[str, Any], n_repeats: int
) -> dict[str, Perturbation]:
    n_trials, _, n_times = probe.data.shape
    # A null correlation has variance 1 / (n - 1), and a mean of them is near normal.
    chance = float(np.sqrt(2 / (np.pi * (n_trials - 1) * n_repeats)))
    return {
        name: Perturbation(
            kind=kind,
            layer=name,
            freqs=rfftfreq(n_times, 1 / probe.sfreq),
            data=total / n_repeats,
            active=total.reshape(len(total), -1).any(axis=1),
            chance=chance,
        )
        for name, total in totals.items()
    }


class _Correlation:
    """Pearson correlations across trials that arrive in batches."""

    def __init__(self) -> None:
        self.n = 0
        self.sums: list[Any] = [0.0] * 5

    def add(self, responses: np.ndarray, causes: np.ndarray) -> None:
        x, y = responses, causes.reshape(len(causes), -1)
        self.n += len(x)
        terms = x.sum(0), y.sum(0), (x * x).sum(0), (y * y).sum(0), x.T @ y
        for index, term in enumerate(terms):
            self.sums[index] += term

    def result(self) -> np.ndarray:
        """Return ``(n_responses, n_causes)``, with 0 where either is constant."""
        x, y, xx, yy, xy = self.sums
        var_x, var_y = xx - x * x / self.n, yy - y * y / self.n
        norm = np.sqrt(np.outer(np.where(var_x > 1e-12 * xx, var_x, 0), var_y))
        covariance = xy - np.outer(x, y) / self.n
        return np.divide(covariance, norm, out=np.zeros_like(norm), where=norm > 0)
