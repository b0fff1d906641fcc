"""CPU time and memory of three simulated fits, beside those of another checkout.

Run ``python benchmarks/cost.py OTHER``, where ``OTHER`` holds another version's
``mne_compactcnn``. Each fit runs in a process of its own, and the two take turns.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import mne
import numpy as np
from _common import memory
from scipy import signal

# Trials, channels, seconds, the sampling rate, and the band of each class's source.
CASES = {
    "30 trials of 64 channels": (30, 64, 3, 160, [(9, 13), (18, 26)]),
    "100 sleep epochs": (
        100,
        3,
        30,
        100,
        [(1, 4), (4, 8), (8, 12), (12, 15), (18, 30)],
    ),
    "100 trials of 400 channels": (100, 400, 1, 250, [(9, 13), (18, 26)]),
}


def simulate(n_trials, n_channels, seconds, sfreq, bands):
    """Return trials in which each class doubles one source, and their labels."""
    rng = np.random.default_rng(0)
    y, shape = rng.permutation(n_trials) % len(bands), (n_channels, seconds * sfreq)
    mixing = rng.standard_normal((n_channels, n_channels)) / n_channels**0.5
    fields, X = rng.standard_normal((len(bands), n_channels)), []
    filters = [signal.butter(4, b, "bandpass", fs=sfreq, output="sos") for b in bands]
    for label in y:
        slow = signal.lfilter([0.45], [1, -0.9], rng.standard_normal(shape))
        sources = [
            signal.sosfiltfilt(f, rng.standard_normal(shape[1])) for f in filters
        ]
        gains = 1 + (np.arange(len(bands)) == label)
        noise = 0.3 * rng.standard_normal(shape)
        X.append(1e-5 * (mixing @ slow + noise + fields.T * gains @ sources))
    return np.array(X), y


def measure(case):
    """Print the CPU seconds of a second fit, and the peak MB that the first adds."""
    from mne_compactcnn import CompactCNNClassifier

    clf = CompactCNNClassifier(sfreq=100, random_state=0, verbose="error")
    clf.fit(*simulate(10, 2, 1, 100, [(9, 13), (18, 26)]))  # makes the late imports
    (X, y), (_, n_channels, _, sfreq, _) = simulate(*CASES[case]), CASES[case]
    clf.set_params(sfreq=None, info=mne.create_info(n_channels, sfreq, "eeg"))
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = memory("VmRSS")
    clf.fit(X, y)
    peak, start = memory("VmHWM") - before, time.process_time()
    clf.fit(X, y)
    print(json.dumps([time.process_time() - start, peak]))


def run(checkout, case):
    """Measure a case with the package of this checkout."""
    command = [sys.executable, __file__, str(checkout), "--case", case]
    env = os.environ | dict(PYTHONPATH=str(checkout.resolve()))
    return json.loads(subprocess.check_output(command, env=env))


def main():
    """Print the medians, and their ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--case", choices=CASES, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if not (args.other / "mne_compactcnn").is_dir():
        parser.error(f"there is no mne_compactcnn in {args.other}")
    if args.case:
        return measure(args.case)
    checkouts = Path(__file__).parents[1], args.other
    for case in CASES:
        runs = [[run(c, case) for c in checkouts] for _ in range(args.repeats)]
        (seconds, size), (other_seconds, other_size) = np.median(runs, axis=0)
        print(
            f"{case}: {seconds:.2f} s against {other_seconds:.2f} s "
            f"({seconds / other_seconds:.2f}), {size:.0f} MB against "
            f"{other_size:.0f} MB ({size / other_size:.2f})"
        )


if __name__ == "__main__":
    main()
