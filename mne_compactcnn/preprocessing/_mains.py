"""Finding the lines of mains, and taking them out of the frames."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg
from scipy.signal.windows import hann

from .._linalg import gram, whitener
from ..io import Recording

# The top of high gamma in Hz. By default neither lines nor rhythms are sought above it.
HIGHEST = 400.0
# The world's grids in Hz, and the share by which a grid or a sampling clock may be off.
GRIDS, TOLERANCE = (50.0, 60.0), 0.006
# Lines are sought in this many windows of this many seconds, which tell a line from a
# rhythm that is a few hertz wide.
N_WINDOWS, WINDOW = 32, 2.0
# A line is compared with the bins this far to each side, beyond a Hann window's lobe.
FLANK = np.array([2, 3])
# It has this many times their power. Chance gives that to a few windows, so the ratio
# must also be this many standard errors above 1.
MIN_HEIGHT, MIN_Z = 3.0, 12.0
# The equivalent noise bandwidth of a Hann window, in bins.
HANN_WIDTH = 1.5
# Seconds of window or filter below which notches would cover most of the spectrum.
SHORTEST = 0.1
# A sampled harmonic may be an alias from up to the sampling rate. Those below this many
# Hz are left alone, since flickers and tones are presented there.
LOWEST_ALIAS = 100.0


@dataclass
class Line:
    """A line at ``freq`` Hz, and the covariance in its bin and in those beside it."""

    freq: float
    peak: np.ndarray
    flank: np.ndarray
    resolution: float  # the bin's equivalent width in Hz

    def width(self, filters: np.ndarray) -> float:
        """Return how many Hz of background hold as much power as the line, at most.

        It is the most in any channel, or after any of the spatial ``filters``.
        """
        filters = np.r_[filters, np.eye(len(self.peak))]
        peak, flank = (np.vecdot(filters @ c, filters) for c in (self.peak, self.flank))
        return float(np.max(peak / (flank + 1e-300)) - 1) * self.resolution


def find_lines(recording: Recording) -> list[Line]:
    """Return the harmonics of mains that stand out of the spectrum.

    Without a ``line_freq`` those of both 50 and 60 Hz are tried. No other frequency is,
    so that the response to a flicker is kept.
    """
    sfreq, line_freq = recording.sfreq, recording.line_freq
    size = min(round(WINDOW * sfreq), int(recording.lengths.max()) - 1)
    starts = [
        (index, start)
        for index, length in enumerate(recording.lengths)
        for start in range(0, length - size, size)
    ]
    if size < SHORTEST * sfreq or len(starts) < 2:
        return []
    starts = starts[:: -(-len(starts) // N_WINDOWS)]
    window, step = hann(size, sym=False).astype(np.float32), sfreq / size
    top = min(HIGHEST, sfreq / 2)
    n_bins = int(top * (1 + TOLERANCE) / step) + FLANK[-1] + 2
    pieces = (recording.segments[k][:, i : i + size + 1] for k, i in starts)
    coefs = np.array([fft.rfft(np.diff(x) * window).T[:n_bins] for x in pieces])
    power = np.square(np.abs(coefs)).sum((0, 2), dtype=float) + 1e-300
    grids = [line_freq] if line_freq else GRIDS
    harmonics = np.concatenate([np.arange(f, sfreq - LOWEST_ALIAS, f) for f in grids])
    harmonics = np.r_[harmonics, *(np.arange(f, top, f) for f in grids)]
    places = np.unique(np.minimum(harmonics, sfreq - harmonics))
    lines = []
    for harmonic in places[places < top]:
        low, high = np.rint(harmonic / step * (1 + TOLERANCE * np.r_[-1, 1])).astype(
            int
        )
        peak = low + int(power[low : high + 1].argmax())
        if peak > FLANK[-1] and _height(coefs, peak) > max(
            MIN_HEIGHT, 1 + MIN_Z / np.sqrt(len(coefs))
        ):
            freq = _frequency(power, peak, harmonic / step) * step
            covs = _covariance(coefs[:, peak]), _covariance(coefs[:, peak - FLANK])
            lines.append(Line(freq, *covs, HANN_WIDTH * step))
    return lines


def _covariance(coefs: np.ndarray) -> np.ndarray:
    return (gram(coefs.real) + gram(coefs.imag)) / coefs[..., 0].size


def _height(coefs: np.ndarray, peak: int) -> float:
    """Return a bin's power over that of its higher flank, where it is greatest.

    A spatial filter can bring out a line that no channel shows. So each half of the
    windows, ``coefs`` ``(n, n_bins, n_channels)``, is seen through the filter that is
    best for the other. The higher flank keeps the edge of a band from passing.
    """
    above = peak + FLANK[peak + FLANK < coefs.shape[1]]
    sides = [bins for bins in (peak - FLANK, above) if len(bins)]
    halves = [np.concatenate([c.real, c.imag]) for c in (coefs[::2], coefs[1::2])]
    powers = np.zeros(1 + len(sides))
    for seen, unseen in (halves, halves[::-1]):
        white = whitener(gram(seen[:, np.r_[*sides, peak]]))
        filter_ = white @ np.linalg.eigh(gram(seen[:, peak] @ white))[1][:, -1]
        powers += [np.mean((unseen[:, bins] @ filter_) ** 2) for bins in (peak, *sides)]
    return float(powers[0] / (powers[1:].max() + 1e-300))


def _frequency(power: np.ndarray, peak: int, nominal: float) -> float:
    """Return a line's place in bins: the centroid of what rises above its flanks."""
    near = np.arange(peak - FLANK[0], min(peak + FLANK[0] + 1, len(power)))
    excess = np.maximum(power[near] - power[near[[0, -1]]].max(), 0) + 1e-300
    centroid = np.average(near, weights=excess)
    return float(np.clip(centroid, *(nominal * (1 + TOLERANCE * np.r_[-1, 1]))))


def line_basis(lines: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Span windowed ``lines``, in cycles a sample, whose amplitude and phase may drift.

    Returns orthonormal columns, ``(len(window), 4 * len(lines))`` at most.
    """
    if not len(lines):
        return np.empty((len(window), 0), np.float32)
    time = np.arange(len(window))[:, None] - len(window) / 2
    tones = np.c_[np.cos(2 * np.pi * lines * time), np.sin(2 * np.pi * lines * time)]
    drifting = np.c_[tones, tones * time / len(window)] * window[:, None]
    return linalg.orth(drifting).astype(np.float32)


def surviving_power(basis: np.ndarray, window: np.ndarray, n_fft: int) -> np.ndarray:
    """Return the share of white noise that each bin keeps when ``basis`` is removed."""
    lost = np.square(np.abs(fft.rfft(basis.T * window, n_fft))).sum(0)
    return 1 - lost / (window @ window)
