"""Simulated 40-target spellers whose flicker is locked to the trial, beside TRCA.

Run ``python benchmarks/flicker.py DATA``. The real motor EEG in ``DATA`` is the
background of the semi-synthetic rows.
"""

import argparse
from functools import cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from _sets import MOTOR_SFREQ, motor_runs
from scipy import linalg, signal

from mne_compactcnn import CompactCNNClassifier

# The frequencies and phases of Wang et al. (2017), IEEE TNSRE 25, 1746-1752.
FREQS, PHASES = 8 + 0.2 * np.arange(40), np.pi / 2 * np.arange(40)
OCCIPITAL = "Pz.. Po7. Po3. Poz. Po4. Po8. O1.. Oz.. O2..".split()
N_TEST = 3
# The background, the channels, a trial's seconds, the training trials of each target,
# the harmonics, and the fundamental's amplitude over the background's RMS.
CASES = [
    ("pink", 8, 1.0, 8, 1, 0.25),
    ("pink", 8, 1.0, 5, 1, 0.12),
    ("pink", 8, 0.5, 5, 3, 0.15),
    ("pink", 8, 4.0, 3, 3, 0.05),
    ("pink", 32, 1.0, 5, 3, 0.05),
    ("EEG", 9, 1.0, 5, 3, 0.05),
    ("EEG", 9, 1.0, 5, 3, 0.02),
    ("EEG", 9, 1.0, 3, 3, 0.03),
]


def pink(rng, n_channels, n_times, sfreq):
    """Return twice as many 1/f sources as channels, mixed at random."""
    freqs = np.maximum(np.fft.rfftfreq(n_times, 1 / sfreq), 0.5)
    spectra = np.fft.rfft(rng.standard_normal((2 * n_channels, n_times)))
    sources = np.fft.irfft(spectra / np.sqrt(freqs), n_times)
    return rng.standard_normal((n_channels, 2 * n_channels)) @ sources


@cache
def occipital_eeg(folder):
    """Return the occipital channels of each task's runs."""
    tasks = motor_runs(folder, (1, None), first=False)
    return [np.hstack([raw.get_data(OCCIPITAL) for raw in raws]) for _, raws in tasks]


def simulate(folder, rng, kind, n_channels, seconds, n_train, n_harmonics, amplitude):
    """Return trials, their targets and their rate. Each harmonic has its own field."""
    sfreq = 250 if kind == "pink" else MOTOR_SFREQ
    times = np.arange(round(seconds * sfreq)) / sfreq
    y = np.concatenate([rng.permutation(len(FREQS)) for _ in range(n_train + N_TEST)])
    if kind == "pink":
        noise = pink(rng, n_channels, len(y) * len(times), sfreq)
    else:
        tasks = occipital_eeg(folder)
        noise = tasks[rng.integers(len(tasks))][:, : len(y) * len(times)]
    X = (noise / noise.std()).reshape(n_channels, len(y), -1).swapaxes(0, 1)
    phase = 2 * np.pi * FREQS[y, None, None] * times + PHASES[y, None, None]
    for k in range(1, n_harmonics + 1):
        X = X + amplitude / k * rng.standard_normal((n_channels, 1)) * np.sin(k * phase)
    return 1e-5 * X, y, sfreq


def trca(X, y, X_test, sfreq, n_bands):
    """Label trials by ensemble TRCA, in a bank that starts at each harmonic.

    Nakanishi et al. (2018), IEEE TBME 65, 104-112. It is told the flicker's band.
    """
    scores = 0
    for band in range(1, n_bands + 1):
        edges = 8 * band - 1, 16 * n_bands + 2
        sos = signal.butter(4, edges, "band", fs=sfreq, output="sos")
        train, test = (signal.sosfiltfilt(sos, x) for x in (X, X_test))
        templates, filters = [], []
        for own in (train[y == target] for target in range(len(FREQS))):
            total, within = own.sum(0), np.einsum("nct,ndt->cd", own, own)
            filters.append(linalg.eigh(total @ total.T - within, within)[1][:, -1])
            templates.append(own.mean(0))
        a, b = ((np.array(filters) @ x).reshape(len(x), -1) for x in (test, templates))
        r = np.corrcoef(a, b)[: len(a), len(a) :]
        scores += (band**-1.25 + 0.25) * r * np.abs(r)
    return scores.argmax(1)


def accuracies(folder, seed, case):
    """Return the accuracy of each decoder on the last trials of one simulation."""
    X, y, sfreq = simulate(folder, np.random.default_rng(seed), *case)
    n = len(y) - N_TEST * len(FREQS)
    found = {"TRCA": np.mean(trca(X[:n], y[:n], X[n:], sfreq, case[4]) == y[n:])}
    for activity in "potentials", "both":
        clf = CompactCNNClassifier(activity=activity, sfreq=sfreq, random_state=0)
        found[activity] = clf.fit(X[:n], y[:n]).score(X[n:], y[n:])
    return found


def main():
    """Print one row for each case; the errors are those of the difference to TRCA."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the folder eegmmidb")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(110, 114))
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    for case in CASES:
        table = pd.DataFrame([accuracies(args.folder, s, case) for s in args.seeds])
        leads = table.sub(table["TRCA"], axis=0)
        cells = (f"{c} {table[c].mean():.3f} ± {leads[c].sem():.3f}" for c in table)
        print(case, *cells, sep="  ", flush=True)


if __name__ == "__main__":
    main()
