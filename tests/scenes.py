"""Recordings with any number of planted rhythms, as the search takes them."""

import numpy as np
from scipy import fft, ndimage

from mne_compactcnn.io._design import Design
from mne_compactcnn.io._folds import N_FOLDS
from mne_compactcnn.io._recording import Recording
from mne_compactcnn.sources.rhythms._covariances import band_covariances
from mne_compactcnn.sources.rhythms._spectra import extent

SFREQ, N_CHANNELS = 128.0, 8
TOPOGRAPHIES = np.random.default_rng(7).standard_normal((4, N_CHANNELS))


def rhythm(rng, n, band):
    """Return Gaussian noise of unit variance in exactly this band."""
    freqs = fft.rfftfreq(n, 1 / SFREQ)
    inside = (freqs >= band[0]) & (freqs <= band[1])
    x = fft.irfft(fft.rfft(rng.standard_normal(n)) * inside, n)
    return x / x.std()


def scene(rng, n, sources):
    """Add ``(topography, band, amplitude)`` sources to mixed white noise."""
    mixing = np.random.default_rng(8).standard_normal((N_CHANNELS, 16)) / 4
    x = mixing @ rng.standard_normal((16, n))
    for topography, band, amplitude in sources:
        x += np.outer(topography, amplitude * rhythm(rng, n, band))
    return x.astype(np.float32)


def trials(sources, n=60, seconds=2, seed=0):
    """Return two classes; sources are ``(topography, band, amplitude by class)``."""
    rng, size = np.random.default_rng(seed), round(seconds * SFREQ)
    y = rng.permutation(np.arange(n) % 2)
    planted = [(g, band, np.repeat(np.take(a, y), size)) for g, band, a in sources]
    x = scene(rng, n * size, planted).reshape(N_CHANNELS, n, size).swapaxes(0, 1)
    return np.ascontiguousarray(x), y


def trial_recording(x, y, folds=None, sfreq=SFREQ):
    rows, labels = np.arange(len(y)), y.reshape(-1, 1).astype(np.float32)
    folds = rows % N_FOLDS if folds is None else folds
    design = Design(y=labels, folds=folds, is_trials=True, n_classes=2)
    return Recording(segments=list(x), rows=rows, design=design, sfreq=sfreq)


def series(bands, seconds=120, smooth=0.5, lag=0.0, seed=0):
    """Return data and each source's amplitude, ``lag`` seconds late, as columns."""
    rng, n, lag = (
        np.random.default_rng(seed),
        round(seconds * SFREQ),
        round(lag * SFREQ),
    )
    slow = rng.standard_normal((len(bands), n + lag))
    slow = ndimage.gaussian_filter1d(slow, smooth * SFREQ)
    slow = np.tanh(slow / slow.std())
    sources = zip(TOPOGRAPHIES, bands, 1 + 0.9 * slow[:, lag:], strict=False)
    return scene(rng, n, sources), slow[:, :n].T


def series_recording(x, y):
    y = y.reshape(len(y), -1).astype(np.float32)
    folds = np.arange(len(y)) * 4 * N_FOLDS // len(y) % N_FOLDS
    design = Design(y=y, folds=folds, is_trials=False)
    return Recording(segments=[x], rows=np.zeros(1, int), design=design, sfreq=SFREQ)


def box(spectra, low, high):
    return 1.0 * ((spectra.freqs >= low) & (spectra.freqs <= high))


def edges(spectra, gain):
    return spectra.freqs[extent(gain)][[0, -1]]


def pattern(spectra, gain, filter_):
    return band_covariances(spectra, gain).sum(0) @ filter_


def cosine(a, b):
    return abs(a @ b) / np.linalg.norm(a) / np.linalg.norm(b)
