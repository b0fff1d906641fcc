"""The training data as the search for potentials sees them: low-passed windows."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.constants import golden

from .._progress import progress
from ..data._baseline import Baseline, trend_basis
from ..data._groups import NO_GROUPS, Groups
from ..data._recording import Recording
from ._spectra import typical
from ._spoc import gram, whitener
from ._targets import centre, make_contrasts, standardise

# Continuous data are thinned to this many windows and values, but keep this many.
MAX_WINDOWS, MAX_VALUES, ENOUGH_WINDOWS = 10_000, 12_000_000, 1000
# Seconds that the baseline remembers here. It is taken off the targets too, so that the
# two stay in phase and latencies are true.
MEMORY = 4.0
# A window holds an artefact if what the target leaves of it has this many times the
# usual power. Its weight then falls much faster than Huber's.
FENCE = 3.0
# Windows that are handled together, which bounds the copies.
BLOCK = 256


@dataclass
class Waveforms:
    """Windows of the channels, in time order, less their mean; each has a target.

    A trial is one window, and has lost its offset and maybe its slope. A window of
    continuous data ends at its (delayed) target.
    """

    windows: np.ndarray  # (n, n_channels, n_lags), the oldest lag first
    slopes: np.ndarray | None  # (n, n_channels), the rise a lag that was taken out
    weights: np.ndarray  # (n,), below 1 for a loud window
    ages: np.ndarray  # (n_lags,), in samples before the window's last sample
    folds: np.ndarray
    targets: np.ndarray  # (n, n_outputs), standardised
    spreads: np.ndarray  # (n_outputs,), what the targets were divided by
    contrasts: np.ndarray  # (n, n_contrasts), standardised
    is_trials: bool
    groups: Groups = NO_GROUPS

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


def make_waveforms(
    recording: Recording, taps: np.ndarray, stride: int, n_lags: int, n_trends: int
) -> Waveforms:
    """Cut windows after a low-pass; the other arguments are those of ``CompactCNN``."""
    slopes = None
    if recording.is_trials:
        y, rows = recording.y, recording.rows
        windows = np.empty((len(y), recording.n_channels, n_lags), np.float32)
        for i, x in enumerate(progress(recording.segments, "Low-passing")):
            windows[i] = decimated(x, taps, stride)[:, -n_lags:]
        trend, y = trend_basis(n_lags).astype(np.float32), recording.numeric(y)
        sizes = windows @ trend[:, :n_trends]
        for i in range(0, len(y), BLOCK):
            windows[i : i + BLOCK] -= sizes[i : i + BLOCK] @ trend[:, :n_trends].T
        if n_trends == 2:
            slopes = sizes[..., 1] * (trend[1, 1] - trend[0, 1])
    else:
        windows, y, rows = _sliding(recording, taps, stride, n_lags)
    groups = recording.groups.take(rows)
    y = groups.centred(y)
    targets = standardise(y)
    waveforms = Waveforms(
        windows,
        slopes,
        np.ones(len(y), np.float32),
        stride * np.arange(n_lags)[::-1] + (len(taps) - 1) / 2,
        recording.folds[rows],
        targets,
        np.maximum(centre(y).std(0), 1e-9),
        make_contrasts(targets, recording.n_classes),
        recording.is_trials,
        groups,
    )
    ones, weights = np.ones((len(y), 1)), huber_weights(_loudness(waveforms))
    # The response that all classes share must not make one class look loud.
    _remove_mean(waveforms, weights)
    weights = huber_weights(_loudness(waveforms))
    design = np.c_[ones, waveforms.contrasts].astype(np.float32)
    left = _loudness(waveforms, design, _fitted(windows, design, weights))
    waveforms.weights = weights * fenced(left)
    _remove_mean(waveforms, waveforms.weights)
    return waveforms


def _remove_mean(waveforms: Waveforms, weights: np.ndarray) -> None:
    """Take the weighted mean window off all, or each group's off its own."""
    x, groups = waveforms.windows, waveforms.groups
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
    most = max(MAX_VALUES // (recording.n_channels * n_lags), ENOUGH_WINDOWS)
    hop = -(-int(recording.known.sum()) // (stride * min(most, MAX_WINDOWS)))
    memory, parts = MEMORY * recording.sfreq / stride, []
    for i in long_segments(recording, len(taps) + (n_lags - 1) * stride):
        x = Baseline(memory).remove(decimated(recording.segments[i], taps, stride))
        rows = window_ends(recording, i, stride, x.shape[1])
        y = recording.numeric(recording.y[rows])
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


def fenced(loudness: np.ndarray) -> np.ndarray:
    """Return 1 up to the fence, and the inverse square of a power beyond it."""
    return (FENCE / np.maximum(loudness, FENCE)) ** 2


def _fitted(x: np.ndarray, design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Regress windows on ``design`` ``(n, k)``; return ``(k, n_channels, n_lags)``."""
    return np.tensordot(weighted_inverse(design, weights).astype(np.float32), x, 1)


def weighted_inverse(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the matrix of weighted least squares for ``design`` ``(n, k)``."""
    root = np.sqrt(weights, dtype=float)
    return np.linalg.pinv(root[:, None] * design, rtol=1e-5) * root


def _loudness(
    waveforms: Waveforms,
    design: np.ndarray | None = None,
    slopes: np.ndarray | None = None,
) -> np.ndarray:
    """Return each window's power over the median, plain or whitened if that is more.

    The first finds frequent artefacts, which whitening hides, and the second rare ones.
    With ``design`` and ``slopes`` it is the power that their product leaves.
    """
    x, blocks, powers = waveforms.windows, waveforms.blocks(), []
    white = whitener(np.sum([gram(x[b].mT) for b in blocks], 0, float) / x[:, 0].size)
    for b in blocks:
        left = (
            x[b]
            if design is None or slopes is None
            else x[b] - np.tensordot(design[b], slopes, 1)
        )
        both = left, white.T.astype(np.float32) @ left
        powers.append([np.einsum("ncl,ncl->n", own, own) for own in both])
    power = np.hstack(powers)
    return np.max(power / (np.median(power, axis=1, keepdims=True) + 1e-30), axis=0)
