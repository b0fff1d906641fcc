"""Whether a supported potential is one: false alarms, and planted sources.

Run ``python benchmarks/potentials.py DATA``, where ``DATA`` holds the recordings.
"""

from functools import partial

import mne
import numpy as np
from _common import likeness
from _sets import MOTOR_SFREQ, motor_runs, read_epochs
from findings import (
    ALPHA,
    dipole_fields,
    least_p,
    motor_epochs,
    report_alarms,
    run_parts,
    shifted,
)
from joblib import Parallel, delayed

from mne_compactcnn import CompactCNNClassifier

N_TRIALS, TRIAL, BETA = 200, 240, (16, 24)
# The potential's peak and the rhythm's standard deviation at their strongest channels,
# in volts. The first is a Gaussian wave, and the second halves under a wider one.
VOLTS, WIDTHS = (20e-6, 10e-6), (0.05, 0.15)


def shuffled(folder, rng, n_fits=200):
    """Fit potentials to real trials with shuffled labels."""
    evoked = [(X, y, rate) for _, X, y, _, rate in read_epochs(folder / "evoked")]
    tasks = motor_epochs(folder, (1, None)).values()
    motor = [(task.get_data(), task.events[:, 2], MOTOR_SFREQ) for task in tasks]
    for name, sets in dict(evoked=evoked, motor=motor).items():
        jobs = []
        for X, y, rate in (sets[i % len(sets)] for i in range(n_fits)):
            clf = CompactCNNClassifier(
                activity="potentials", sfreq=rate, random_state=0
            )
            jobs.append(delayed(least_p)(clf, X, rng.permutation(y)))
        report_alarms(f"Shuffled labels, {name} EEG", jobs)


def plant(background, fields, rng):
    """Return trials with a potential and a rhythm, labels, fields and latencies."""
    data = background[:, : N_TRIALS * TRIAL].reshape(-1, N_TRIALS, TRIAL).swapaxes(0, 1)
    y, times = rng.permutation(np.arange(N_TRIALS) % 2), np.arange(TRIAL) / MOTOR_SFREQ
    maps = [
        fields[:, i] @ rng.standard_normal(3)
        for i in rng.integers(fields.shape[1], size=2)
    ]
    maps = np.array(
        [volts * m / np.abs(m).max() for volts, m in zip(VOLTS, maps, strict=True)]
    )
    latencies = rng.uniform([0.15, 0.5], [1.0, 1.0])
    waves = np.exp(-0.5 * ((times - latencies[:, None]) / np.c_[list(WIDTHS)]) ** 2)
    carrier = mne.filter.filter_data(
        rng.standard_normal(N_TRIALS * TRIAL), MOTOR_SFREQ, *BETA
    )
    carrier = carrier.reshape(N_TRIALS, TRIAL) / carrier.std()
    sources = np.stack(
        [np.outer(y, waves[0]), carrier * (1 - np.outer(y, waves[1]) / 2)], 1
    )
    return data + maps.T @ sources, y, maps, latencies


def recovery(X, y, maps, latencies):
    """Return each source's r and error of latency, and the worst supported map's r."""
    clf = CompactCNNClassifier(activity="both", sfreq=MOTOR_SFREQ, random_state=0)
    r = likeness(maps, clf.set_params(verbose="error").fit(X, y).patterns_)
    peaks = clf.times_[np.abs(clf.time_courses_[:, 1]).argmax(1)]
    supported, row = clf.branch_pvalues_ < ALPHA, []
    for source, kind in enumerate(["potential", "rhythm"]):
        own = np.flatnonzero(supported & (clf.branch_kinds_ == kind))
        found = [(r[source, i], abs(peaks[i] - latencies[source])) for i in own]
        row += found[0] if found else (np.nan, np.nan)
    return *row, r.max(0)[supported].min(initial=1)


def planted(folder, rng, n_fits=32):
    """Plant a potential and a rhythm in real EEG, and compare each kind's leader."""
    runs = [
        np.hstack([r.get_data() for r in raws])
        for _, raws in motor_runs(folder, (1, None))
    ]
    fields = dipole_fields(next(iter(motor_epochs(folder, (1, None)).values())).info)
    cases = [plant(runs[i % len(runs)], fields, rng) for i in range(n_fits)]
    *columns, worst = np.transpose(
        Parallel()(delayed(recovery)(*case) for case in cases)
    )
    for kind, r, error in ("Potential", *columns[:2]), ("Rhythm", *columns[2:]):
        print(
            f"{kind}: supported in {np.sum(~np.isnan(r))} of {n_fits}; map r "
            f"{np.nanmean(r):.3f} (least {np.nanmin(r):.2f}); latency off by "
            f"{1e3 * np.nanmedian(error):.0f} ms (most {1e3 * np.nanmax(error):.0f})"
        )
    print(f"Fits with a supported map of r < 0.7: {np.sum(worst < 0.7)} of {n_fits}")


PARTS = dict(
    shuffled=shuffled,
    shifted=partial(shifted, activity="both", lookahead=0.5),
    planted=planted,
)

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
