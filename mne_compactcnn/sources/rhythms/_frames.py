"""The short-time Fourier transform: frames, their coefficients and their targets."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal.windows import tukey

from ..._progress import progress
from ...io import Recording, spool
from ...preprocessing import line_basis, surviving_power
from .._lengths import ENOUGH_ROWS

# A longer trial is cut up. This resolves 0.25 Hz, finer than any band of the bank.
LONGEST_TRIAL = 5.0
# Lengths in seconds for continuous data. The longest is taken whose averages keep this
# share of the target's variance, since long frames resolve narrow and slow rhythms.
FRAME_LENGTHS, KEPT_VARIANCE = (0.25, 0.5, 1.0, 2.0), 0.9
# But a short recording is cut into this many at least, to leave each fold some.
MIN_FRAMES = 120
# Shorter frames have too few bins to tell bands apart.
MIN_SAMPLES = 8
# Frames that start within one frame's length, as a rule and at most. A short continuous
# recording gets more, since it cannot spare what falls on their tapers.
HOPS, MAX_HOPS = 2, 4
# The target's variance is measured on about this many samples.
N_TARGETS = 10_000
# Frames that are transformed together, few enough to fit the processor's cache.
BLOCK = 16
# Trials are never thinned. Beyond this many values their spectra go to disk.
MAX_TRIAL_VALUES = 32_000_000
# The share of a frame that is tapered where no overlapping frame makes up for it.
TRIAL_TAPER = 0.3
# Points at which the target is read within a frame, more than the window can resolve.
N_POINTS = 24


def frame_size(recording: Recording) -> int:
    """Return the samples in a frame."""
    sfreq, most = recording.sfreq, int(recording.lengths.max()) - 1
    if recording.design.is_trials:
        return min(most, max(round(LONGEST_TRIAL * sfreq), MIN_SAMPLES))
    sizes = [min(max(round(s * sfreq), MIN_SAMPLES), most) for s in FRAME_LENGTHS]
    design = recording.design
    y = design.outputs(slice(None, None, max(len(design.y) // N_TARGETS, 1)))
    y = y[~np.isnan(y).all(1)]
    best = sizes[0]
    for size in sizes[1:]:
        segment, start = place_frames(recording, size, ENOUGH_ROWS)
        if len(start) < MIN_FRAMES:
            break
        means = frame_targets(recording, segment, start, size, 0)
        if _variance(means) < KEPT_VARIANCE * _variance(y):
            break
        best = size
    return best


def _variance(y: np.ndarray) -> float:
    return float(np.ma.masked_invalid(y).var(0).filled(0).sum())


def place_frames(
    recording: Recording, size: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the segment and first sample of each frame that has a target.

    Frames overlap by half or more. Those of continuous data are thinned to ``most``.
    """
    wanted = ENOUGH_ROWS * size // int(recording.lengths.sum())
    hops = HOPS if recording.design.is_trials else min(max(wanted, HOPS), MAX_HOPS)
    segments, starts = [np.empty(0, int)], [np.empty(0, int)]
    for index, length in enumerate(recording.lengths):
        if length > size:
            count = round((length - size - 1) / (size / hops)) + 1
            start = np.linspace(0, length - size - 1, count).astype(int)
            if not recording.design.is_trials:
                known = recording.design.known[recording.rows[index] :][:length]
                before = np.r_[0, np.cumsum(known)]
                start = start[before[start + size + 1] > before[start]]
            starts.append(start)
            segments.append(np.full(len(start), index))
    segment, start = np.concatenate(segments), np.concatenate(starts)
    if recording.design.is_trials or len(start) <= most:
        return segment, start
    keep = np.linspace(0, len(start) - 1, most).astype(int)
    return segment[keep], start[keep]


def frame_freqs(size: int, sfreq: float, top: float) -> np.ndarray:
    """Return the frequencies above 0 and up to ``top`` Hz; one at least."""
    freqs = fft.rfftfreq(fft.next_fast_len(size), 1 / sfreq)
    return freqs[1 : max(np.searchsorted(freqs, top, "right"), 2)]


def _window(recording: Recording, start: np.ndarray, size: int) -> np.ndarray:
    whole_trials = recording.design.is_trials and not start.any()
    return tukey(size, TRIAL_TAPER if whole_trials else 1, False).astype(np.float32)


def spared_by_notches(
    recording: Recording, start: np.ndarray, size: int, lines: Sequence[float]
) -> np.ndarray:
    """Return the share of power that removing ``lines`` leaves each bin above 0 Hz."""
    window = _window(recording, start, size)
    hum = line_basis(np.divide(lines, recording.sfreq), window)
    return surviving_power(hum, window, fft.next_fast_len(size))[1:]


def fourier_coefficients(
    recording: Recording,
    segment: np.ndarray,
    start: np.ndarray,
    size: int,
    bins: np.ndarray,
    lines: Sequence[float] = (),
) -> np.ndarray:
    """Transform the frames' first differences, less the ``lines`` of mains in Hz.

    Differencing keeps drift and 1/f power from leaking into other bins. ``bins`` count
    from the first above 0 Hz. Returns ``(n_frames, n_bins, 2, n_channels)``, real and
    imaginary parts apart.
    """
    window = _window(recording, start, size)
    hum = line_basis(np.divide(lines, recording.sfreq), window)
    shape = len(start), len(bins), 2, recording.n_channels

    def parts() -> Iterator[np.ndarray]:
        for index in progress(np.unique(segment), "Transforming"):
            view = sliding_window_view(recording.segments[index], size + 1, axis=1)
            members = np.arange(*np.searchsorted(segment, [index, index + 1]))
            for part in np.array_split(members, len(members) // BLOCK + 1):
                steps = np.diff(view[:, start[part]]) * window
                if len(lines):
                    flat = steps.reshape(-1, size)
                    steps = (flat - flat @ hum @ hum.T).reshape(steps.shape)
                spectra = fft.rfft(steps, fft.next_fast_len(size))
                spectra = spectra.transpose(1, 2, 0)[:, bins + 1]
                yield np.stack([spectra.real, spectra.imag], axis=2)

    if recording.design.is_trials and prod(shape) > MAX_TRIAL_VALUES:
        return spool(parts(), shape)
    coefs, done = np.empty(shape, np.float32), 0
    for part in parts():
        coefs[done : done + len(part)] = part
        done += len(part)
    return coefs


def frame_targets(
    recording: Recording, segment: np.ndarray, start: np.ndarray, size: int, lag: int
) -> np.ndarray:
    """Average the targets ``lag`` samples after each frame, under its squared window.

    Returns ``(n_frames, n_outputs)``, NaN where a frame has no target.
    """
    offsets = np.linspace(0, size, N_POINTS + 2)[1:-1].astype(int)
    taper = np.sin(np.pi * offsets / size, dtype=np.float32) ** 4
    samples = start[:, None] + offsets + lag
    first, length = recording.rows[segment, None], recording.lengths[segment, None]
    y = recording.design.outputs(first + np.minimum(samples, length - 1))
    known = ~np.isnan(y) & (samples < length)[..., None]
    total = taper @ known
    mean = taper @ np.where(known, y, 0) / np.maximum(total, 1e-9)
    return np.where(total > 0, mean, np.nan)
