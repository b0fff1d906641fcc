"""Small recordings with a planted 18-26 Hz source or a planted potential."""

import mne
import numpy as np
import pandas as pd
from scipy import ndimage, signal

from mne_compactcnn._montages import montage_name

SFREQ = 128.0
NAMES = ["F3", "F4", "C3", "Cz", "C4", "P3", "P4", "Oz"]
TOPOGRAPHY = np.array([0.3, -0.1, 1.0, 0.4, -0.3, 0.5, -0.2, -0.4])
SLOW_TOPOGRAPHY = np.array([0.1, 0.3, -0.2, 0.2, 0.6, 0.3, 1.0, -0.5])
# Tests that are not about the search save most of a fit's time by naming the band.
BANDS = [(15, 30)]


def _mix(rng, amplitude, sfreq, band):
    n = len(amplitude)
    taps = signal.firwin(129, band, pass_zero=False, fs=sfreq)
    noise = signal.fftconvolve(rng.standard_normal(n), taps, "same")
    source = np.cos(np.angle(signal.hilbert(noise)))  # its envelope is all planted
    mixing = np.random.default_rng(100).standard_normal((8, 12)) / 3
    noise = mixing @ signal.lfilter([1], [1, -0.7], rng.standard_normal((12, n)))
    noise += 0.3 * rng.standard_normal((8, n))
    return 1e-5 * (np.outer(TOPOGRAPHY, amplitude * source / source.std()) + noise)


def make_info(sfreq=SFREQ):
    return mne.create_info(NAMES, sfreq, "eeg").set_montage(
        montage_name("spherical_1020")
    )


def make_raw(seed=0, duration=60, sfreq=SFREQ, band=(18, 26), sign=1, lag=0.2):
    """Return a Raw, and a target that follows the source's amplitude by ``lag``."""
    rng = np.random.default_rng(seed)
    n, lag = round(duration * sfreq), round(lag * sfreq)
    slow = ndimage.gaussian_filter1d(rng.standard_normal(n + lag), 0.5 * sfreq)
    slow = np.tanh(slow / slow.std())
    data = _mix(rng, 1.5 + 1.3 * sign * slow[lag:], sfreq, band)
    return mne.io.RawArray(data, make_info(sfreq)), slow[:n]


def make_epochs(seed=0, n=40, levels=(0.5, 1.5), sfreq=SFREQ, band=(18, 26)):
    """Return 2 s Epochs, and labels 1, 2, ... that set the source's amplitude."""
    rng = np.random.default_rng(seed)
    y, size = rng.permutation(np.arange(n) % len(levels)), round(2 * sfreq)
    data = _mix(rng, np.repeat(np.array(levels)[y], size), sfreq, band)
    events = np.c_[np.arange(n) * size, np.zeros(n, int), y + 1]
    trials = data.reshape(8, n, size).swapaxes(0, 1)
    return mne.EpochsArray(trials, make_info(sfreq), events), y + 1


def pooled(parts):
    """Join Epochs, whose ``metadata["subject"]`` becomes "S0", "S1" and so on."""
    codes = np.concatenate([part.events[:, 2] for part in parts])
    events = np.c_[np.arange(len(codes)) * 256, np.zeros_like(codes), codes]
    names = [f"S{i}" for i, part in enumerate(parts) for _ in part.events]
    data = np.concatenate([part.get_data() for part in parts])
    metadata = pd.DataFrame({"subject": names})
    return mne.EpochsArray(data, parts[0].info, events, metadata=metadata), codes


def make_study(n_subjects=6, n=16):
    """Return the pooled trials of several subjects, and their labels."""
    return pooled([make_epochs(seed, n)[0] for seed in range(n_subjects)])


def remixed(inst, matrix):
    """Copy Epochs or a Raw, as if other electrodes had recorded them."""
    return inst.copy().apply_function(lambda x: matrix @ x, channel_wise=False)


def wave(times, latency=0.6, width=0.06):
    return np.exp(-0.5 * ((times - latency) / width) ** 2)


def with_evoked(epochs, sizes, course=None, topography=SLOW_TOPOGRAPHY):
    """Add a potential at 0.6 s, or of this ``course``, with a size for each trial."""
    course = wave(epochs.times) if course is None else course
    field = 1e-5 * np.multiply.outer(sizes, np.outer(topography, course))
    return mne.EpochsArray(
        epochs.get_data() + field, epochs.info, epochs.events, epochs.tmin
    )


def make_evoked(seed=0, n=40, size=3, levels=(1, 1)):
    """Return Epochs in which the second class has a potential, and their labels."""
    epochs, y = make_epochs(seed, n, levels)
    return with_evoked(epochs, size * (y - 1)), y


def make_timed(
    seed=0, duration=60, *, rhythm=None, potential=None, smooth=0.15, size=2
):
    """Return a Raw and a target; each source leads it by so many seconds, if given."""
    rng = np.random.default_rng(seed)
    n, margin = round(duration * SFREQ), round(SFREQ)
    slow = ndimage.gaussian_filter1d(
        rng.standard_normal(n + 2 * margin), smooth * SFREQ
    )
    slow = np.tanh(slow / slow.std())

    def early(lead):
        return np.zeros(n) if lead is None else slow[margin + round(lead * SFREQ) :][:n]

    data = _mix(rng, 1.5 + 1.3 * early(rhythm), SFREQ, (18, 26))
    data += 1e-5 * size * np.outer(SLOW_TOPOGRAPHY, early(potential))
    return mne.io.RawArray(data, make_info()), early(0)


def with_channels(raw, rows, names, types):
    info = mne.create_info(names, raw.info["sfreq"], types)
    extra = mne.io.RawArray(np.atleast_2d(rows), info, first_samp=raw.first_samp)
    return raw.copy().add_channels([extra], force_update_info=True)


def corr(a, b):
    return np.corrcoef(np.ravel(a), np.ravel(b))[0, 1]
