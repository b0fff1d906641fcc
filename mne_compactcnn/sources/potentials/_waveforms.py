"""Low-passed, decimated epochs or windows, with robust weights against artefacts."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.constants import golden

from ..._linalg import centre, gram, trend_basis, typical, whitener
from ..._progress import progress
from ...io import Design, Recording
from ...nn import hann_low_pass
from ...preprocessing import Baseline
from .._lengths import PotentialLengths, most_rows

# Continuous data are thinned to this many windows at most.
MAX_WINDOWS = 10_000
# Seconds that the baseline remembers here. It is taken off the targets too, so that the
# two stay in phase and latencies are true.
MEMORY = 4.0
# A window holds an artefact if what the target leaves of it has this many times the
# usual power. Its weight then falls much faster than Huber's.
FENCE = 3.0
# Windows that are handled together, which bounds the copies.
BLOCK = 256


@dataclass(kw_only=True)
class Waveforms:
    """Windows of the channels, in time order, less their mean; each has a target.

    A trial is one window, and may have lost its offset or its slope too. A window of
    continuous data ends at its (delayed) target.
    """

    windows: np.ndarray  # (n, n_channels, n_lags), the oldest lag first
    slopes: np.ndarray | None  # (n, n_channels), the rise a lag that was taken out
    weights: np.ndarray  # (n,), below 1 for a loud window
    ages: np.ndarray  # (n_lags,), in samples before the window's last sample
    design: Design
    replaced: np.ndarray | bool = False  # as in the recording
    lengths: PotentialLengths

    @property
    def has_level(self) -> bool:
        """Whether zero still means what it did in the data."""
        return not self.lengths.n_trends

    @property
    def contrasts(self) -> np.ndarray:
        """The design's contrasts, but of all classes, however many they are."""
        design = self.design
        return design.targets if design.n_classes > 2 else design.contrasts

    def blocks(self) -> list[slice]:
        """Cut the windows into parts of bounded size."""
        return [slice(i, i + BLOCK) for i in range(0, len(self.windows), BLOCK)]


def decimated(segment: np.ndarray, taps: np.ndarray, stride: int) -> np.ndarray:
    """Low-pass ``(n_rows, n_times)``; keep every ``stride``-th sample to the last."""
    segment = segment[:, (segment.shape[1] - len(taps)) % stride :]
    view = sliding_window_view(segment, len(taps), axis=1)[:, ::stride]
    return np.vecdot(view, taps.astype(segment.dtype))


def long_segments(recording: Recording, n_times: int) -> list[int]:
    """Index the segments of at least ``n_times`` samples."""
    return np.flatnonzero(recording.lengths >= n_times).tolist()


def window_ends(recording: Recording, index: int, stride: int, n: int) -> np.ndarray:
    """Return the rows of a segment's last ``n`` decimated samples."""
    last = recording.rows[index] + recording.lengths[index] - 1
    return last - stride * np.arange(n)[::-1]


def thinned(rows: np.ndarray, hop: int) -> np.ndarray:
    """Keep one of every ``hop`` rows, at places that follow the golden ratio.

    Even steps would fold the noise into a ripple of that period in every time course.
    """
    firsts = np.arange(0, len(rows), hop)
    offsets = (np.arange(len(firsts)) * golden % 1 * hop).astype(int)
    return rows[np.minimum(firsts + offsets, len(rows) - 1)]


def make_waveforms(recording: Recording, lengths: PotentialLengths) -> Waveforms:
    """Cut the windows that a network with these lengths would see."""
    low_pass, stride, n_lags, n_trends = lengths
    taps, slopes = hann_low_pass(low_pass), None
    if recording.design.is_trials:
        y, rows = recording.design.outputs(recording.rows), recording.rows
        windows = np.empty((len(y), recording.n_channels, n_lags), np.float32)
        for i, x in enumerate(progress(recording.segments, "Low-passing")):
            windows[i] = decimated(x, taps, stride)[:, -n_lags:]
        if not n_trends and recording.levels is not None:
            windows += recording.levels[..., None]
        trend = trend_basis(n_lags).astype(np.float32)
        sizes = windows @ trend[:, :n_trends]
        for i in range(0, len(y), BLOCK):
            windows[i : i + BLOCK] -= sizes[i : i + BLOCK] @ trend[:, :n_trends].T
        if n_trends == 2:
            slopes = sizes[..., 1] * (trend[1, 1] - trend[0, 1])
    else:
        windows, y, rows = _sliding(recording, taps, stride, n_lags)
    waveforms = Waveforms(
        windows=windows,
        slopes=slopes,
        weights=np.ones(len(y), np.float32),
        ages=stride * np.arange(n_lags)[::-1] + (len(taps) - 1) / 2,
        design=recording.design.take(rows, y),
        lengths=lengths,
        replaced=recording.replaced,
    )
    ones, weights = np.ones((len(y), 1)), huber_weights(_loudness(waveforms))
    # The response that all classes share must not make one class look loud.
    _remove_mean(waveforms, weights)
    weights = huber_weights(_loudness(waveforms))
    regressors = np.c_[ones, waveforms.contrasts].astype(np.float32)
    left = _loudness(waveforms, regressors, _fitted(windows, regressors, weights))
    waveforms.weights = weights * outlier_weights(left)
    _remove_mean(waveforms, waveforms.weights)
    return waveforms


def _remove_mean(waveforms: Waveforms, weights: np.ndarray) -> None:
    """Take the weighted mean window off all, or each group's off its own."""
    x, groups = waveforms.windows, waveforms.design.groups
    if groups.index is None or groups.between:
        x -= _fitted(x, np.ones((len(x), 1)), weights)[0]
        return
    means = _fitted(x, np.eye(len(groups.sizes))[groups.index], weights)
    for b in waveforms.blocks():
        x[b] -= means[groups.index[b]]


def _sliding(
    recording: Recording, taps: np.ndarray, stride: int, n_lags: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the windows, targets and rows of continuous data."""
    most = most_rows(recording.n_channels * n_lags)
    hop = -(-int(recording.design.known.sum()) // (stride * min(most, MAX_WINDOWS)))
    memory, parts = MEMORY * recording.sfreq / stride, []
    for i in long_segments(recording, len(taps) + (n_lags - 1) * stride):
        x = Baseline(memory).remove(decimated(recording.segments[i], taps, stride))
        rows = window_ends(recording, i, stride, x.shape[1])
        y = recording.design.outputs(rows)
        missing = np.isnan(y)
        if missing[n_lags - 1 :].all():
            continue
        y = Baseline(memory).remove(centre(y).T).T
        y[missing] = np.nan
        kept = thinned(np.flatnonzero(~missing[n_lags - 1 :].all(1)), hop)
        windows = sliding_window_view(x.astype(np.float32), n_lags, 1).swapaxes(0, 1)
        ends = kept + n_lags - 1
        parts.append((windows[kept], y[ends], rows[ends]))
    if not parts:
        raise ValueError(
            "No target lies far enough into a good stretch to have a full history. "
            "Shorten history, or check y."
        )
    windows, y, rows = map(np.concatenate, zip(*parts, strict=True))
    return windows, y, rows


def huber_weights(power: np.ndarray) -> np.ndarray:
    """Weigh rows by the inverse of their power, where that is above the median."""
    return (1 / np.maximum(power / typical(power), 1)).astype(np.float32)


def outlier_weights(loudness: np.ndarray) -> np.ndarray:
    """Return 1 up to the fence, and the inverse square of a power beyond it."""
    return (FENCE / np.maximum(loudness, FENCE)) ** 2


def _fitted(x: np.ndarray, regressors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Fit windows by ``regressors`` ``(n, k)``; return ``(k, n_channels, n_lags)``."""
    return np.tensordot(weighted_inverse(regressors, weights).astype(np.float32), x, 1)


def weighted_inverse(regressors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the matrix of weighted least squares for ``regressors`` ``(n, k)``."""
    root = np.sqrt(weights, dtype=float)
    return np.linalg.pinv(root[:, None] * regressors, rtol=1e-5) * root


def _loudness(
    waveforms: Waveforms,
    regressors: np.ndarray | None = None,
    slopes: np.ndarray | None = None,
) -> np.ndarray:
    """Return each window's power over the median, plain or whitened if that is more.

    The first finds frequent artefacts, which whitening hides, and the second rare ones.
    With ``regressors`` and ``slopes`` it is the power that their product leaves.
    """
    x, blocks, powers = waveforms.windows, waveforms.blocks(), []
    white = whitener(np.sum([gram(x[b].mT) for b in blocks], 0, float) / x[:, 0].size)
    for b in blocks:
        left = (
            x[b]
            if regressors is None or slopes is None
            else x[b] - np.tensordot(regressors[b], slopes, 1)
        )
        both = left, white.T.astype(np.float32) @ left
        powers.append([np.einsum("ncl,ncl->n", own, own) for own in both])
    power = np.hstack(powers)
    return np.max(power / (np.median(power, axis=1, keepdims=True) + 1e-30), axis=0)
