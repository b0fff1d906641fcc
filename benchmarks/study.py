"""What a study finds: its shared sources, and its false alarms across subjects."""

import argparse
import warnings
from pathlib import Path

import mne
import numpy as np
from _sets import read_epochs
from joblib import Parallel, delayed
from sklearn.model_selection import GroupKFold, cross_val_predict

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, fit_by_group
from mne_compactcnn.datasets import simulate_study
from mne_compactcnn.interpret import group_patterns

NULLS = ("label a subject", "age", "shares of classes", "effect of either sign")


def shared_sources(seed, jobs):
    """Match a simulated study's sources to the planted ones; then shuffle labels."""
    epochs, truth = simulate_study(random_state=seed)
    clf = CompactCNNClassifier(group_by="subject", random_state=0)
    found = group_patterns(fit_by_group(clf, epochs, n_jobs=jobs))
    n, planted = len(found), truth.topographies.mean(0)
    r = np.corrcoef(found.spatial_patterns.data.T, planted)[:n, n:]
    low, high = truth.bands.mean(0)[r.argmax(1)].T
    in_band = found.table["peak_frequency"].between(low, high).sum()
    y = np.random.default_rng(seed).permutation(epochs.events[:, 2])
    shuffled = group_patterns(fit_by_group(clf, epochs, y, n_jobs=jobs))
    print(
        f"seed {seed}: {n} sources, nearest to {len(set(r.argmax(1)))} planted ones; "
        f"least r {r.max(1).min():.3f}; {in_band} peak in their band; subjects "
        f"{found.n_subjects.tolist()}; {len(shuffled)} sources on shuffled labels",
        flush=True,
    )


def graz(folder, jobs):
    """Print the sources that the Graz subjects share."""
    files = sorted((folder / "graz_imagery").glob("*-epo.fif"))
    subjects = {file.name[:3]: mne.read_epochs(file) for file in files}
    models = fit_by_group(CompactCNNClassifier(random_state=0), subjects, n_jobs=jobs)
    print(group_patterns(models).table.to_string(), flush=True)


def false_alarm(kind, X, task, subjects, sfreq, seed):
    """Tell whether a made-up target gets support, without groups and with them."""
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore", RuntimeWarning)
    rng, n = np.random.default_rng(seed), subjects.max() + 1
    half = rng.permutation(n) % 2
    y = {
        "label a subject": half[subjects],
        "age": rng.uniform(20, 80, n)[subjects],
        "shares of classes": rng.random(len(X)) < np.where(half, 0.85, 0.15)[subjects],
        "effect of either sign": task ^ rng.integers(2, size=n)[subjects],
    }[kind]
    make = CompactCNNRegressor if kind == "age" else CompactCNNClassifier
    order = rng.permutation(len(X))  # as after a shuffled split
    fits = (
        make(sfreq=sfreq, random_state=0).fit(X[order], y[order], groups=groups)
        for groups in (None, subjects[order])
    )
    return [fit.branch_pvalues_.min() < 0.05 for fit in fits]


def false_alarms(folder, count, seed, jobs):
    """Give the arithmetic set's subjects targets that no new subject would share."""
    _, X, task, _, sfreqs = zip(*read_epochs(folder / "arithmetic"), strict=True)
    subjects = np.repeat(np.arange(len(X)), [len(part) for part in X])
    data = np.concatenate(X), np.concatenate(task), subjects, sfreqs[0]
    for k, kind in enumerate(NULLS):
        runs = (delayed(false_alarm)(kind, *data, [seed, k, i]) for i in range(count))
        without, within = np.sum(Parallel(jobs)(runs), axis=0)
        print(
            f"{kind}: support in {without} of {count} fits without groups, and in "
            f"{within} with them",
            flush=True,
        )


def age(seed, jobs):
    """Predict one value a subject, on which the size of the left mu rhythm depends."""
    n_subjects, n_epochs, rng = 40, 20, np.random.default_rng(seed)
    epochs, truth = simulate_study(n_subjects, n_epochs, erd=0, random_state=seed)
    ages, subjects = rng.uniform(20, 80, n_subjects), epochs.metadata["subject"]
    X, y = epochs.get_data(copy=False), np.repeat(ages, n_epochs)
    for i, trial in enumerate(X):
        own = i // n_epochs
        low, high = truth.bands[own, 0]
        wave = 2 * np.pi * (rng.uniform(low, high) * epochs.times + rng.random())
        trial += np.outer(
            truth.topographies[own, 0], (ages[own] / 20) ** 2 * np.sin(wave)
        )
    for group_by in (None, "subject"):
        reg = CompactCNNRegressor(group_by=group_by, random_state=0, verbose=False)
        found = cross_val_predict(
            reg, epochs, y, groups=subjects, cv=GroupKFold(5), n_jobs=jobs
        )
        means = found.reshape(n_subjects, -1).mean(1)
        r2 = 1 - np.mean((means - ages) ** 2) / ages.var()
        print(f"age, group_by={group_by}: R² of new subjects {r2:.2f}", flush=True)


def main():
    """Run the four parts."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds arithmetic/ and graz_imagery/")
    parser.add_argument("--seed", type=int, default=0, help="the first one")
    parser.add_argument("--studies", type=int, default=5)
    parser.add_argument("--nulls", type=int, default=25, help="fits of each kind")
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    mne.set_log_level("ERROR")
    for seed in range(args.seed, args.seed + args.studies):
        shared_sources(seed, args.jobs)
    graz(args.folder, args.jobs)
    age(args.seed, args.jobs)
    if args.nulls:
        false_alarms(args.folder, args.nulls, args.seed, args.jobs)


if __name__ == "__main__":
    main()
