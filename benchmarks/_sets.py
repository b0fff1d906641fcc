"""The recordings of ``real.py``, each with its protocol."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np
from _common import FINGERS, mean_r, read_planted_ecog
from sklearn.metrics import recall_score, roc_auc_score
from sklearn.model_selection import GroupKFold, LeaveOneGroupOut

from mne_compactcnn import labels_from_annotations

MOTOR_SFREQ = 160
CUE_DELAY = 0.5  # s by which a finger follows its cue
# The subjects on whom the motor EEG's first protocols are run.
FIRST_SUBJECTS = ("S001", "S002", "S003")
MOTOR_TASKS = {
    "imagined hands": (4, 8, 12),
    "executed hands": (3, 7, 11),
    "imagined fists/feet": (6, 10, 14),
    "executed fists/feet": (5, 9, 13),
}


@dataclass
class Fold:
    """One fit. ``score(model)`` maps each subject that it tests to a score.

    A decoder may use ``lookahead`` seconds of signal after each target. ``groups``
    names each training trial's subject or day, where a protocol goes across them.
    ``class_weight`` is given where the score weighs the classes. ``seed`` is for the
    decoders that draw random numbers.
    """

    X: Any
    y: Any
    sfreq: float
    score: Callable
    lookahead: float = 0.0
    groups: Any = None
    class_weight: str | None = None
    seed: int = 0


def auc(model, X, y):
    """Return the ROC AUC, averaged over the classes if there are more than two."""
    if not hasattr(model, "predict_proba"):
        return roc_auc_score(y, model.decision_function(X))
    proba = model.predict_proba(X)
    if proba.shape[1] == 2:
        return roc_auc_score(y, proba[:, 1])
    return roc_auc_score(y, proba, multi_class="ovr")


def accuracy(model, X, y):
    """Return the share of trials that are labelled correctly."""
    return np.mean(model.predict(X) == y)


def trial_folds(X, y, sfreq, splits, subjects, metric, days=None):
    """Yield a fold for each split; ``subjects`` is one name, or one a trial.

    Each test subject's trials are predicted together, and apart from the others'.
    """
    groups = days if isinstance(subjects, str) else subjects
    subjects = np.broadcast_to(subjects, len(y))

    def score(test, model):
        rows = {str(name): test[subjects[test] == name] for name in subjects[test]}
        return {name: metric(model, X[own], y[own]) for name, own in rows.items()}

    for train, test in splits:
        own = None if groups is None else groups[train]
        yield Fold(X[train], y[train], sfreq, partial(score, test), groups=own)


def read_epochs(folder):
    """Yield each file's name, trials, event codes less one, sessions and rate."""
    for file in sorted(folder.glob("*-epo.fif")):
        epochs = mne.read_epochs(file)
        sessions = epochs.metadata["session"].to_numpy()
        name = file.name.removesuffix("-epo.fif")
        y = epochs.events[:, 2].astype(np.int64) - 1  # as torch needs them
        yield name, epochs.get_data(), y, sessions, epochs.info["sfreq"]


def motor_runs(folder, band, first=True):
    """Yield each task's name and filtered runs: subjects 1-3, or all the others."""
    for subject in sorted((folder / "eegmmidb").glob("S[0-9][0-9][0-9]")):
        if (subject.name in FIRST_SUBJECTS) != first:
            continue
        for task, runs in MOTOR_TASKS.items():
            files = [subject / f"{subject.name}R{run:02}.edf" for run in runs]
            if all(file.exists() for file in files):
                raws = [mne.io.read_raw(f, preload=True).filter(*band) for f in files]
                # A few subjects were recorded at 128 Hz.
                yield f"{subject.name} {task}", [r.resample(MOTOR_SFREQ) for r in raws]


def motor_trials(raws):
    """Return the trials from 0.5 to 3.5 s, their labels and their runs."""
    parts = []
    for run, raw in enumerate(raws):
        events, _ = mne.events_from_annotations(raw, dict(T1=0, T2=1))
        epochs = mne.Epochs(raw, events, None, 0.5, 3.5, None, preload=True)
        parts.append((epochs.get_data(), epochs.events[:, 2], [run] * len(epochs)))
    return map(np.concatenate, zip(*parts, strict=True))


def motor(band, folder, first=True):
    """Leave one run out."""
    for name, raws in motor_runs(folder, band, first):
        X, y, runs = motor_trials(raws)
        splits = LeaveOneGroupOut().split(X, y, runs)
        yield from trial_folds(X, y, MOTOR_SFREQ, splits, name, auc)


def across(parts, sfreq, splitter, metric):
    """Split whole subjects; ``parts`` holds each one's name, trials and labels."""
    if len(parts) > 1:
        names, X, y = zip(*parts, strict=True)
        subjects = np.repeat(names, [len(part) for part in y])
        X, y = np.concatenate(X), np.concatenate(y)
        splits = splitter.split(X, y, subjects)
        yield from trial_folds(X, y, sfreq, splits, subjects, metric)


def motor_subjects(folder):
    """Leave one subject out, for the imagined and for the executed hands."""
    tasks = [(n, *motor_trials(raws)) for n, raws in motor_runs(folder, (8, 32))]
    for task in ("imagined hands", "executed hands"):
        parts = [(name, X, y) for name, X, y, _ in tasks if name.endswith(task)]
        yield from across(parts, MOTOR_SFREQ, LeaveOneGroupOut(), auc)


def motor_windows(folder):
    """Test on the last run: rest and two movements in 2 s windows every 0.2 s."""
    size = 2 * MOTOR_SFREQ
    for name, raws in motor_runs(folder, (8, 32)):
        rows = []
        for run, raw in enumerate(raws):
            data = raw.get_data()
            labels = labels_from_annotations(raw, dict(T0=0, T1=1, T2=2))
            for start in range(0, raw.n_times - size, MOTOR_SFREQ // 5):
                if not np.isnan(label := labels[start + size // 2]):
                    rows.append((data[:, start : start + size], int(label), run))
        X, y, runs = map(np.array, zip(*rows, strict=True))
        split = np.flatnonzero(runs < 2), np.flatnonzero(runs == 2)
        yield from trial_folds(X, y, MOTOR_SFREQ, [split], name, auc)


def graz(folder):
    """Train on the first three days, and test on the last two."""
    for name, X, y, days, sfreq in read_epochs(folder / "graz_imagery"):
        split = np.flatnonzero(days <= 3), np.flatnonzero(days > 3)
        yield from trial_folds(X, y, sfreq, [split], name, accuracy, days)


def ssvep(folder):
    """Leave one session out."""
    for name, X, y, sessions, sfreq in read_epochs(folder / "ssvep"):
        splits = LeaveOneGroupOut().split(X, y, sessions)
        yield from trial_folds(X, y, sfreq, splits, name, accuracy)


def arithmetic(folder):
    """Leave a sixth of the subjects out, and score within each of them."""
    yield from subjects_of(folder / "arithmetic", GroupKFold(6), auc)


def graz_subjects(folder):
    """Leave one subject out, with all five days."""
    yield from subjects_of(folder / "graz_imagery", LeaveOneGroupOut(), accuracy)


def subjects_of(folder, splitter, metric):
    """Go across the subjects of a folder, which has one file for each."""
    if parts := list(read_epochs(folder)):
        yield from across([part[:3] for part in parts], parts[0][4], splitter, metric)


def evoked(folder):
    """Leave a third of the runs out."""
    for name, X, y, runs, sfreq in read_epochs(folder / "evoked"):
        splits = GroupKFold(3).split(X, y, runs)
        yield from trial_folds(X, y, sfreq, splits, name, auc)


def speller(folder):
    """Train on the first three letters, and test on the last two."""
    for name, X, y, letters, sfreq in read_epochs(folder / "speller"):
        split = np.flatnonzero(letters <= 3), np.flatnonzero(letters > 3)
        yield from trial_folds(X, y, sfreq, [split], name, auc)


def first_part(name, epochs, n_train):
    """Yield the fold that trains on the first trials, and is scored by accuracy."""
    X, y = epochs.get_data(), epochs.events[:, 2].astype(np.int64) - 1
    split = np.split(np.arange(len(y)), [n_train])
    yield from trial_folds(X, y, epochs.info["sfreq"], [split], name, accuracy)


def v1(folder):
    """Train on the first 70% of the trials, from 0.5 to 2 s."""
    for file in sorted((folder / "v1_lfp").glob("*-epo.fif")):
        epochs = mne.read_epochs(file).crop(0.5, 2)
        name = file.name.removesuffix("-epo.fif")
        yield from first_part(name, epochs, int(0.7 * len(epochs)))


def wrist_meg(folder):
    """Keep the competition's split."""
    if (folder / "wrist_meg").is_dir():
        files = (folder / f"wrist_meg/{part}-epo.fif" for part in ("train", "test"))
        parts = [mne.read_epochs(file) for file in files]
        yield from first_part("wrist", mne.concatenate_epochs(parts), len(parts[0]))


def raw_fold(raw, seconds, lookahead, targets=FINGERS):
    """Fit on the first ``seconds``, and score each of the ``targets`` on the rest."""
    train = raw.copy().crop(0, seconds, include_tmax=False).load_data()
    test = raw.copy().crop(seconds).load_data()

    def score(model):
        found = model.predict(test).reshape(test.n_times, -1)
        pairs = zip(targets, test.get_data(targets), found.T, strict=True)
        return {name: mean_r(true[:, None], found) for name, true, found in pairs}

    return Fold(train, targets, raw.info["sfreq"], score, lookahead)


def finger_ecog(folder, lookahead=0.0):
    """Fit on the first 400 s."""
    for file in (folder / "finger_ecog").glob("*_raw.fif.gz"):
        yield raw_fold(mne.io.read_raw(file, preload=True), 400, lookahead)


def hearing_ecog(folder):
    """Fit the loudness on the first 226 s, at 1 kHz and 0.4 s ahead."""
    for file in (folder / "hearing_ecog").glob("*_raw.fif.gz"):
        raw = mne.io.read_raw(file, preload=True).resample(1000)
        yield raw_fold(raw, 226, 0.4, ["loudness"])


def finger_classes(folder):
    """Fit on the first 400 s, and score the recall of rest and of each finger.

    The mean of those is the balanced accuracy.
    """
    names = ["rest", *FINGERS]
    for file in (folder / "finger_ecog").glob("*_raw.fif.gz"):
        raw = mne.io.read_raw(file, preload=True)
        raw.annotations.onset += CUE_DELAY
        codes = {name: names.index(name) for name in FINGERS}
        labels = labels_from_annotations(raw, codes, fill=0)
        train, test = raw.copy().crop(0, 400, include_tmax=False), raw.crop(400)
        y_train, y_test = np.split(labels, [train.n_times])

        def score(model, test=test, y=y_test):
            recalls = recall_score(y, model.predict(test), average=None)
            return dict(zip(names, recalls, strict=True))

        yield Fold(train, y_train, raw.info["sfreq"], score, class_weight="balanced")


def planted_ecog(folder, earlier=0.0, lookahead=0.0):
    """Fit on the first 200 s, with the targets so many seconds ``earlier``."""
    if (folder / "planted_ecog").is_dir():
        raw = read_planted_ecog(folder)[0]
        if earlier:
            n = round(earlier * raw.info["sfreq"])
            raw.load_data().apply_function(lambda y: np.roll(y, -n), FINGERS)
            raw.crop(tmax=raw.times[-1 - n])
        yield raw_fold(raw, 200, lookahead)
