"""How much of each branch the eyes, muscles, heart or mains explain."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import oaconvolve

from .._checks import check_number
from .._threads import serial_blas
from ..estimators import Model
from ..io import Signal
from ..nn import ResidualHead, damping, front_end
from ..patterns import frequency_gains, input_spectra
from ..preprocessing import PreprocessedSignal, apply_preprocessing
from ..sources.potentials import decimated
from ..viz import plot_confounds
from ._fitted import fitted_model, require_length

_ARTEFACTS = ("eog", "emg", "ecg")
_WAVEFORM_LIMIT, _ENVELOPE_LIMIT = 0.1, 0.5
_BLOCK = 0.25  # seconds to one value of an envelope
_MIN_BLOCKS = 20


@dataclass(frozen=True, eq=False)
class Confounds:
    """The share of each branch's variance that each possible confound explains.

    Attributes
    ----------
    names : list of str
        The confounds that could be checked, such as ``"EOG"`` or ``"Mains 50 Hz"``.
        One that is not listed was not checked.
    waveform : ndarray, shape (n_branches, n_confounds)
        The share of the band-passed signal, from 0 to 1; of a potential, the share of
        what the readout takes from it.
    envelope : ndarray, shape (n_branches, n_confounds)
        The share of its log power in blocks of 0.25 s. NaN for mains and potentials.
    """

    names: list[str]
    waveform: np.ndarray = field(repr=False)
    envelope: np.ndarray = field(repr=False)

    @property
    def flagged(self) -> np.ndarray:
        """Where over 10% of the waveform or 50% of the envelope is explained."""
        return (self.waveform > _WAVEFORM_LIMIT) | (self.envelope > _ENVELOPE_LIMIT)

    def plot(self, *, axes: Any = None, show: bool = True) -> Figure:
        """Plot both shares by branch, with the limits of the flag.

        Parameters
        ----------
        axes : array of two Axes | None
            Where to draw; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        shares = {
            "Waveform": (self.waveform, _WAVEFORM_LIMIT),
            "Envelope": (self.envelope, _ENVELOPE_LIMIT),
        }
        return plot_confounds(shares, self.names, axes=axes, show=show)


@serial_blas()
def check_confounds(
    estimator: Any,
    X: Any,
    *,
    ch_names: str | Sequence[str] = (),
    line_freq: float | None = None,
    groups: Any = None,
) -> Confounds:
    """Measure how much of each branch EOG, EMG, ECG and mains explain.

    The good channels of each of these types pass through the branch's own band-pass.
    The branch's waveform is regressed on them, allowing for a phase shift, and its log
    power on theirs, which also finds muscle activity that is not coherent between
    electrodes. A potential, whose usual confound is the eyes, is regressed on them
    after its low-pass and its readout, and so at the times that it is decoded from. For
    mains, the power that stands out at the line frequency and its harmonics is counted.

    Parameters
    ----------
    estimator : CompactCNNRegressor | CompactCNNClassifier
        The fitted estimator.
    X : Epochs | Raw | RawSamples | list of those | array-like
        Training data or other data, with the artefact channels still in them. An
        array's channel types come from the estimator's ``info``.
    ch_names : str | list of str
        Further channels to check, each by itself, such as an accelerometer.
    line_freq : float | None
        The mains frequency in Hz. None takes ``info["line_freq"]``, or else checks both
        50 and 60 Hz. Frequencies from Nyquist up are not checked.
    groups : array-like, shape (n_rows,) | None
        The groups of ``X``, as in ``fit``.

    Returns
    -------
    Confounds
        The result.

    Notes
    -----
    A flag is a reason to look, not a verdict: EOG electrodes also record frontal
    cortex, and the power of motor cortex follows that of the muscles it drives.
    """
    model = fitted_model(estimator)
    signal, sfreq = estimator._open(X, groups), model.layout.info["sfreq"]
    info = signal.info
    if signal.is_array and estimator.info is not None:
        info = estimator.info
    if line_freq is not None:
        check_number("line_freq", line_freq, 10)
    line_freq = line_freq or info["line_freq"]
    lines = [f for f in ([line_freq] if line_freq else [50, 60]) if f < sfreq / 2]
    kinds = _kinds(info, signal, ch_names)
    extra = [name for members in kinds.values() for name in members]
    signal.require(extra)

    # The same glitches are dropped from the references as from the network's input.
    names = model.layout.names + extra
    aligners = apply_preprocessing(signal, model.layout.names, model.scaler).aligners
    segments = PreprocessedSignal(signal, names, model.scaler, aligners).segments()
    weights, kernels = front_end(model.module)
    n_inputs, n_taps = weights.shape[1], kernels.shape[1]
    require_length(segments, n_taps + 3, sfreq)
    longest = max(x.shape[1] for x in segments)
    block = min(max(round(_BLOCK * sfreq), 2), longest - n_taps)
    segments = [x for x in segments if x.shape[1] >= n_taps + block]
    n_blocks = sum((x.shape[1] - n_taps) // block for x in segments)
    if n_blocks < (needed := _MIN_BLOCKS + 5 * len(extra)):
        raise ValueError(
            f"X is too short to tell a confound from chance: it holds {n_blocks} "
            f"blocks of {block / sfreq:.2g} s, and {needed} are needed. Pass more."
        )

    inputs = [x[:n_inputs] for x in segments]
    freqs, psds = input_spectra(inputs, weights, sfreq)
    lobe = 2 * max(freqs[1], sfreq / longest)  # half a Hann window's main lobe
    shares = np.full((2, len(weights), len(kinds) + len(lines)), np.nan)
    for branch, (weight, kernel) in enumerate(zip(weights, kernels, strict=True)):
        rows = [np.vstack([weight @ x[:n_inputs], x[n_inputs:]]) for x in segments]
        decoded = None
        if branch in model.module.config["potentials"]:
            kernel = np.trim_zeros(kernel, "b")
            decoded = _as_read_out(model, branch, rows, kernel, signal.n_times)
        parts = [_in_blocks(x, kernel, block) for x in rows]
        waves, slopes = np.concatenate(parts, axis=2)
        for column, members in enumerate(kinds.values()):
            picks = [1 + extra.index(name) for name in members]
            if decoded is not None:
                shares[0, branch, column] = _explained(decoded[0], decoded[picks])
                continue
            both = np.vstack([waves[picks], slopes[picks]])
            shares[:, branch, column] = (
                _explained(waves[0].ravel(), both.reshape(len(both), -1)),
                _explained(_log_power(waves[:1])[0], _log_power(waves[picks])),
            )
        for column, line in enumerate(lines, len(kinds)):
            power = _line_power(freqs, psds[branch], kernel, line, lobe, sfreq)
            shares[0, branch, column] = np.clip(
                power / (waves[0].var() or np.inf), 0, 1
            )
    return Confounds([*kinds, *(f"Mains {line:g} Hz" for line in lines)], *shares)


def _kinds(info: mne.Info, signal: Signal, ch_names: Any) -> dict[str, list[str]]:
    """Return the reference channels, by the name of their confound."""
    groups: dict[str, list[str]] = {}
    present = signal.info.ch_names
    for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True):
        if kind in _ARTEFACTS and name in present and name not in info["bads"]:
            groups.setdefault(kind.upper(), []).append(name)
    for name in [ch_names] if isinstance(ch_names, str) else ch_names:
        if name not in present:
            raise ValueError(
                f"ch_names has {name!r}, which is not a channel of X. Check its name."
            )
        groups[f"Channel {name}"] = [name]
    return groups


def _as_read_out(
    model: Model,
    branch: int,
    rows: list[np.ndarray],
    taps: np.ndarray,
    n_times: int | None,
) -> np.ndarray:
    """Weigh each row's windows as the readout does a potential's, the first row.

    Returns ``(n_rows, n_windows)``; an epoch of the model's length is one window.
    """
    module, stage = model.module, model.module.waveforms
    assert stage is not None
    stride, n_lags = module.config["stride"], module.config["n_lags"]
    require_length(
        rows, needed := len(taps) + (n_lags - 1) * stride, model.layout.info["sfreq"]
    )
    head = module.head.linear if isinstance(module.head, ResidualHead) else module.head
    weights, trend = head.weight[:, branch].numpy(force=True), stage.trend.numpy()
    over_lags, knee = (
        np.linalg.svd(weights)[2][0],
        (stage.scale * stage.knee)[branch].item(),
    )
    parts = []
    for x in (x for x in rows if x.shape[1] >= needed):
        windows = sliding_window_view(decimated(x, taps, stride), n_lags, 1)
        if n_times is not None and n_times == model.n_times:
            windows = windows[:, -1:]
        windows = windows - windows @ trend @ trend.T
        parts.append(windows @ over_lags * damping(windows[0], knee))
    return np.hstack(parts)


def _in_blocks(x: np.ndarray, kernel: np.ndarray, block: int) -> np.ndarray:
    """Return band-passed rows and their slopes, ``(2, n_rows, n_blocks, block)``."""
    band = oaconvolve(x, kernel[None], "valid", axes=1)
    end = (band.shape[1] - 1) // block * block
    both = np.stack([band[:, :end], np.diff(band)[:, :end]])
    return both.reshape(2, len(x), -1, block)


def _log_power(blocks: np.ndarray) -> np.ndarray:
    power = np.mean(blocks**2, axis=-1)
    return np.log(power + 1e-6 * power.mean(1, keepdims=True) + 1e-300)


def _explained(target: np.ndarray, regressors: np.ndarray) -> float:
    """Return the adjusted R² of a linear regression, or 0 if that is negative."""
    x = regressors[np.ptp(regressors, axis=1) > 0]
    if not len(x) or not np.ptp(target):
        return 0.0
    x = (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True)
    y = target - target.mean()
    products = x @ y
    r2 = products @ np.linalg.lstsq(x @ x.T, products, rcond=1e-10)[0] / (y @ y)
    return float(np.clip(1 - (1 - r2) * (len(y) - 1) / (len(y) - 1 - len(x)), 0, 1))


def _line_power(
    freqs: np.ndarray,
    psd: np.ndarray,
    kernel: np.ndarray,
    line: float,
    lobe: float,
    sfreq: float,
) -> float:
    """Return the power of the input's peaks at the harmonics, after the band-pass."""
    harmonics, total = np.arange(line, sfreq / 2, line), 0.0
    gains = frequency_gains(kernel[None], harmonics, sfreq)[0]
    for harmonic, gain in zip(harmonics, gains, strict=True):
        offset = (freqs - harmonic) / lobe
        flanks = [psd[(side * offset >= 1) & (side * offset <= 2)] for side in (-1, 1)]
        # The higher flank, so that the edge of a band does not pass for a peak.
        floor = max((flank.mean() for flank in flanks if len(flank)), default=0)
        total += max(np.sum(psd[abs(offset) < 1] - floor), 0) * freqs[1] * gain**2
    return total
