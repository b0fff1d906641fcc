"""Default settings on one simulated source, in each of many bands."""

import argparse

import mne
import numpy as np
import pandas as pd
from _common import likeness, mean_r
from joblib import Parallel, delayed
from scipy import ndimage, signal
from sklearn.metrics import roc_auc_score

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor

SFREQ, N_CHANNELS = 500, 32
BANDS = [(1, 4), (4, 8), (8, 13), (15, 25), (30, 50), (60, 90), (70, 170)]


def mix(rng, amplitude, band):
    """Plant one source, half as strong as its band's 1/f background at the sensors."""
    n = len(amplitude)
    slope = np.maximum(np.fft.rfftfreq(n, 1 / SFREQ), 1) ** -0.5
    pink = np.fft.irfft(np.fft.rfft(rng.standard_normal((64, n))) * slope, n)
    mixing = rng.standard_normal((N_CHANNELS, 64)) * 0.95 ** np.arange(64)
    background = mixing @ pink
    sos = signal.butter(4, band, "bandpass", fs=SFREQ, output="sos")
    source = signal.sosfiltfilt(sos, rng.standard_normal(n)) * amplitude
    source *= 0.5 * signal.sosfiltfilt(sos, background).std() / source.std()
    topography = rng.standard_normal(N_CHANNELS)
    return background + np.outer(topography, source), topography


def describe(est, topography, band):
    """Say whether the leading branch is the planted source."""
    spectrum = est.spectral_patterns_
    peak = spectrum.freqs[spectrum.get_data()[0].argmax()]
    return dict(
        pattern=likeness([topography], est.patterns_)[0, 0],
        peak_in_band=band[0] <= peak <= band[1],
        branches=est.n_branches_,
    )


def varied_trial(band, sign, seed, n_branches):
    """Decode a source whose amplitude rises or falls, continuously and in trials."""
    rng = np.random.default_rng([seed, *band, sign + 1])
    options = dict(sfreq=SFREQ, n_branches=n_branches, random_state=seed, verbose=False)
    key = dict(band=band, power="rises" if sign > 0 else "falls")

    y = ndimage.gaussian_filter1d(rng.standard_normal(240 * SFREQ), 0.3 * SFREQ)
    y = np.maximum(y / y.std(), 0)
    x, topography = mix(rng, np.exp(0.6 * sign * np.roll(y, -SFREQ // 10)), band)
    cut = 160 * SFREQ
    reg = CompactCNNRegressor(**options).fit(x.T[:cut], y[:cut])
    r = mean_r(y[cut:, None], reg.predict(x.T[cut:]))

    labels = rng.permutation(np.arange(120) % 2)
    levels = np.exp(0.4 * sign * labels + 0.15 * rng.standard_normal(120))
    x, source = mix(rng, np.repeat(levels, 2 * SFREQ), band)
    x = x.reshape(N_CHANNELS, 120, -1).swapaxes(0, 1)
    clf = CompactCNNClassifier(**options).fit(x[:60], labels[:60])
    auc = roc_auc_score(labels[60:], clf.decision_function(x[60:]))
    return [
        dict(key, task="continuous (r)", score=r, **describe(reg, topography, band)),
        dict(key, task="trials (AUC)", score=auc, **describe(clf, source, band)),
    ]


def main():
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--n-branches", type=int, help="by default, the model chooses")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    mne.set_log_level("WARNING")
    rows = Parallel(args.jobs)(
        delayed(varied_trial)(band, sign, seed, args.n_branches or "auto")
        for band in BANDS
        for sign in (1, -1)
        for seed in range(args.first_seed, args.first_seed + args.seeds)
    )
    table = pd.DataFrame([row for pair in rows for row in pair])
    print("One simulated source in 1/f background; means over seeds")
    print(table.groupby(["task", "band", "power"]).mean().round(2).to_string())


if __name__ == "__main__":
    main()
