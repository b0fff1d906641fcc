"""Time and memory for thousands of simulated trials of 64 channels and 500 samples.

Each case has a fresh process. Memory is read from /proc, so this runs on Linux only.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
import torch
from _common import memory, timed
from scipy import signal

from mne_compactcnn import CompactCNNClassifier

N_CHANNELS, N_TIMES, SFREQ = 64, 500, 250.0
N_SUBJECTS, N_TESTED = 20, 1000
STORES = ("array", "memory map", "Epochs")


def simulate(n, rng):
    """Return float32 trials in volts, in which a weak mu rhythm follows the label."""
    head = np.random.default_rng(0)
    mixing, topography = (
        head.normal(size=(N_CHANNELS, 96)),
        head.normal(size=N_CHANNELS),
    )
    mu = signal.butter(4, (9, 13), "bandpass", fs=SFREQ, output="sos")
    X, y = np.empty((n, N_CHANNELS, N_TIMES), np.float32), rng.integers(2, size=n)
    for i, label in enumerate(y):
        noise = signal.lfilter([1], [1, -0.9], rng.normal(size=(96, N_TIMES)))
        source = signal.sosfilt(mu, rng.normal(size=2 * N_TIMES))[N_TIMES:]
        X[i] = 1e-6 * (mixing @ noise + np.outer(topography, (2 + 2 * label) * source))
    return X, y


def write(folder, n):
    """Store the same trials as an array and as Epochs, and others to test on."""
    rng = np.random.default_rng(1)
    np.savez(folder / "test.npz", *simulate(N_TESTED, rng))
    X, y = simulate(n, rng)
    np.save(folder / "X.npy", X)
    np.save(folder / "y.npy", y)
    info = mne.create_info(N_CHANNELS, SFREQ, "eeg")
    epochs = mne.EpochsArray(X, info, verbose="error")
    epochs.save(folder / "X-epo.fif", overwrite=True, verbose="error")


def measure(folder, store, options):
    """Return seconds, peak MB above the imports and any array, and the accuracy."""
    mne.set_log_level("ERROR")
    # torch imports its optimisers on first use.
    torch.optim.Adam([torch.zeros(1, requires_grad=True)])
    X = np.load(folder / "X.npy", None if store == "array" else "r")
    y, before = np.load(folder / "y.npy"), memory("VmRSS")
    if store == "Epochs":
        X = mne.read_epochs(folder / "X-epo.fif", preload=False)
    groups = np.arange(len(y)) * N_SUBJECTS // len(y) if "align" in options else None
    clf = CompactCNNClassifier(sfreq=SFREQ, random_state=0, **options)
    _, seconds = timed(lambda: clf.fit(X, y, groups=groups).predict(X, groups=groups))
    peak = memory("VmHWM") - before
    with np.load(folder / "test.npz") as test:
        return seconds, peak, clf.score(*test.values())


def in_new_process(function, *args):
    """Keep one case's memory out of the next one's peak."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def main():
    """Print each case, and how the time grows with the trials."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=6000)
    n = parser.parse_args().trials
    others = [("Epochs", dict(align=True)), ("Epochs", dict(activity="both"))]
    cases = {n // 2: [("array", {})], n: [(store, {}) for store in STORES] + others}
    times = {}
    with TemporaryDirectory() as folder:
        for count, own in cases.items():
            in_new_process(write, Path(folder), count)
            size = 4e-6 * count * N_CHANNELS * N_TIMES
            for store, options in own:
                seconds, peak, score = in_new_process(
                    measure, Path(folder), store, options
                )
                times.setdefault(count, seconds)
                print(
                    f"{count} trials, {store} {options or ''}: {seconds:.1f} s, "
                    f"{peak:.0f} MB, {peak / size:.2f} times their float32 size, "
                    f"accuracy {score:.3f}",
                    flush=True,
                )
    print(f"Twice the trials take {times[n] / times[n // 2]:.1f} times as long")


if __name__ == "__main__":
    main()
