"""Whether ``evaluate`` and ``evaluate_over_time`` are right: level, power and cost.

Run ``python benchmarks/evaluation.py DATA``, where ``DATA`` holds the recordings. The
figures are saved to ``figures/evaluation``.
"""

from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from _common import FINGERS, timed
from _sets import motor_runs
from findings import ALPHA, MIN_SHIFT, read_finger_ecog, run_parts
from joblib import Parallel, delayed
from scipy import ndimage
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    RawSamples,
    evaluate,
    evaluate_over_time,
)

FIGURES = Path("figures/evaluation")
SFREQ, N_CHANNELS = 128, 6  # of the simulations
# The null runs on motor EEG use these channels, which makes a fit four times faster.
MONTAGE = "F3 Fz F4 FC3 FC4 C5 C3 Cz C4 C6 CP3 CP4 P3 Pz P4 Oz".split()
CLF, REG = CompactCNNClassifier(random_state=0), CompactCNNRegressor(random_state=0)
ERP = CompactCNNClassifier(activity="potentials", random_state=0)


def motor_tasks(folder, tmin=0.5, tmax=3.5):
    """Return each motor task's broadband runs, as a list of Epochs."""
    tasks = {}
    for first in (True, False):
        for name, raws in motor_runs(folder, (1, None), first):
            classes = ("left", "right") if "hands" in name else ("fists", "feet")
            tasks[name] = []
            for raw in raws:
                mne.datasets.eegbci.standardize(raw)
                raw.set_montage("colin27_1005")
                events, _ = mne.events_from_annotations(raw, dict(T1=1, T2=2))
                ids = dict(zip(classes, (1, 2), strict=True))
                epochs = mne.Epochs(raw, events, ids, tmin, tmax, None, preload=True)
                tasks[name].append(epochs)
    return tasks


def read_set(folder, name):
    """Return the Epochs of each file of a set."""
    files = sorted((folder / name).glob("*-epo.fif"))
    return {f.name.removesuffix("-epo.fif"): mne.read_epochs(f) for f in files}


def read_hearing(folder):
    """Return the hearing ECoG at 1 kHz."""
    file = next((folder / "hearing_ecog").glob("*_raw.fif.gz"))
    return mne.io.read_raw(file, preload=True).resample(1000)


def show(name, result):
    """Print a result, and save its figure."""
    print(f"{name}: {result}", flush=True)
    FIGURES.mkdir(parents=True, exist_ok=True)
    figure = result.plot(show=False)
    figure.savefig(FIGURES / f"{name}.png")
    plt.close(figure)
    return result


def quietly(function, *args, **kwargs):
    """Call a function in a worker, whose log level is its own."""
    with mne.use_log_level("error"):
        return function(*args, **kwargs)


def report_alarms(name, jobs):
    """Print how many of these evaluations are under each level."""
    results = Parallel()(jobs)
    p = np.array(
        [r.pvalues.min() if hasattr(r, "times") else r.pvalue for r in results]
    )
    counts = [
        f"{np.sum(p < level)} under {level}" for level in (0.01, ALPHA, 0.1, 0.25)
    ]
    n_open = sum(bool(result.note) for result in results)
    print(f"{name}, of {len(p)}: {', '.join(counts)}; {n_open} cannot tell", flush=True)


def shuffles(tasks, rng, n_runs):
    """Yield the tasks in turn, as one Epochs each with shuffled labels."""
    tasks = [mne.concatenate_epochs(runs).pick(MONTAGE) for runs in tasks.values()]
    for i in range(n_runs):
        epochs = tasks[i % len(tasks)]
        yield epochs, rng.permutation(epochs.events[:, 2])


def shuffled(folder, rng, n_runs=200):
    """Evaluate real motor EEG with shuffled labels, on the default folds."""
    cases = shuffles(motor_tasks(folder), rng, n_runs)
    jobs = (delayed(quietly)(evaluate, CLF, *case) for case in cases)
    report_alarms("Shuffled labels, motor EEG", jobs)


def shifted(folder, rng, n_runs=50):
    """Evaluate 120 s of real ECoG with the fingers of another time: all, or one."""
    raw = read_finger_ecog(folder).resample(500)
    fingers, size, least = raw.get_data(FINGERS).T, 120 * 500, MIN_SHIFT * 500

    def job(i):
        start, shift = rng.integers([0, least], raw.n_times - np.array([size, least]))
        y = np.roll(fingers, shift, 0)[start : start + size]
        part = raw.copy().crop(start / 500, (start + size - 1) / 500)
        return delayed(quietly)(evaluate, REG, part, y if i % 2 else y[:, i // 2 % 5])

    report_alarms("Target from another time, finger ECoG", map(job, range(n_runs)))


def drifting(rng, effect):
    """Simulate three rhythms whose amplitudes wander; one also follows ``effect``."""
    n, mixing = len(effect), rng.standard_normal((N_CHANNELS, 3))
    walks = rng.standard_normal((3, n)).cumsum(1)
    amplitudes = np.exp(
        0.4 * (walks - walks.mean(1, keepdims=True)) / walks.std(1, keepdims=True)
    )
    amplitudes[0] *= np.exp(effect)
    return mixed(rng, mixing, amplitudes)


def mixed(rng, mixing, amplitudes):
    """Return a Raw of rhythms with these amplitudes, in white noise."""
    n, bands = amplitudes.shape[1], [(9, 12), (18, 24), (5, 8)]
    noise = rng.standard_normal((3, n))
    pairs = zip(noise, bands, strict=True)
    sources = np.array(
        [mne.filter.filter_data(x, SFREQ, *b, n_jobs=1) for x, b in pairs]
    )
    sources *= amplitudes / sources.std(1, keepdims=True)
    data = mixing @ sources + rng.standard_normal((N_CHANNELS, n))
    return mne.io.RawArray(1e-5 * data, mne.create_info(N_CHANNELS, SFREQ, "eeg"))


def as_epochs(raw):
    """Cut a simulation into trials of 2 s."""
    return mne.make_fixed_length_epochs(raw, 2, preload=True)


def block_design(seed, effect):
    """Evaluate 96 trials in 6 to 16 blocks, alternating or in a random order."""
    rng = np.random.default_rng(seed)
    blocks = np.arange(rng.choice([6, 8, 12, 16])) % 2
    y = np.repeat(rng.permutation(blocks) if seed % 2 else blocks, 96 // len(blocks))
    raw = drifting(rng, effect * np.repeat(y, 2 * SFREQ))
    return evaluate(CLF, as_epochs(raw), y)


def blocks(folder, rng, n_runs=100):
    """Evaluate simulated block designs under drift, without an effect and with one."""
    for effect, count in (0, n_runs), (1, n_runs // 5):
        seeds = rng.integers(2**31, size=count)
        jobs = (delayed(quietly)(block_design, seed, effect) for seed in seeds)
        report_alarms(f"Simulated block designs with drift, effect {effect}", jobs)


def covered(seed):
    """Return the kind of a simulation, its interval, and a fit's score on new data."""
    rng, kind = np.random.default_rng(seed), ("AUC", "balanced accuracy", "r")[seed % 3]
    mixing, effect = rng.standard_normal((N_CHANNELS, 3)), rng.uniform(0, 0.5)

    def draw(n_trials):
        n = n_trials * 2 * SFREQ
        amplitudes = np.repeat(
            np.exp(0.2 * rng.standard_normal((3, n_trials))), 2 * SFREQ, 1
        )
        if kind == "r":
            y = ndimage.gaussian_filter1d(rng.standard_normal(n), SFREQ / 2)
            amplitudes[0] *= np.exp(effect * y * np.sqrt(np.sqrt(np.pi) * SFREQ))
            return mixed(rng, mixing, amplitudes), y
        y = rng.permutation(np.arange(n_trials) % (2 if kind == "AUC" else 3))
        amplitudes[:2] *= np.exp(
            1.5 * effect * np.repeat(y == [[1], [2]], 2 * SFREQ, 1)
        )
        return as_epochs(mixed(rng, mixing, amplitudes)), y

    (X, y), (new, true), model = draw(60), draw(900), REG if kind == "r" else CLF
    result = evaluate(model, X, y)
    model = type(model)(random_state=0).fit(X, y)
    if kind == "AUC":
        truth = roc_auc_score(true, model.decision_function(new))
    else:
        found = model.predict(new)
        truth = (
            np.corrcoef(found, true)[0, 1] if kind == "r" else np.mean(found == true)
        )
    return kind, *result.interval, truth


def coverage(folder, rng, n_runs=120):
    """Compare intervals with the score that a fit on the same data has on new data."""
    seeds = 3 * rng.integers(2**29, size=n_runs) + np.arange(n_runs) % 3
    found = Parallel()(delayed(quietly)(covered, seed) for seed in seeds)
    for kind in dict.fromkeys(row[0] for row in found):
        low, high, truth = np.transpose([row[1:] for row in found if row[0] == kind])
        print(
            f"Simulated, {kind}: {np.sum((low <= truth) & (truth <= high))} of "
            f"{len(low)} intervals cover the truth; median width "
            f"{np.median(high - low):.2f}"
        )


def alpha_at(pattern, channels):
    """Return a pattern's mean at 10-12 Hz over some channels."""
    picks = [pattern.info.ch_names.index(name) for name in channels]
    return pattern.power[0, picks][
        :, (pattern.freqs >= 10) & (pattern.freqs <= 12)
    ].mean()


def motor(folder, rng):
    """Evaluate every motor task by its runs, and the imagined hands as a group."""
    tasks = motor_tasks(folder)
    hands = {n[:4]: runs for n, runs in tasks.items() if "imagined hands" in n}
    group = show("motor hands", evaluate(CLF, hands, compare="baseline"))
    group.pattern.plot(freq=(10, 12), show=False).savefig(
        FIGURES / "motor 10-12 Hz.png"
    )
    for side in ("C3", "CP3"), ("C4", "CP4"):
        own = [alpha_at(result.pattern, side) for result in group.subjects.values()]
        print(
            f"r at 10-12 Hz, {side}: {alpha_at(group.pattern, side):+.2f}",
            np.round(own, 2),
        )
    results = {f"{name} imagined hands": own for name, own in group.subjects.items()}
    results |= {n: evaluate(CLF, runs) for n, runs in tasks.items() if n not in results}
    for name, result in sorted(results.items(), key=lambda item: item[1].score):
        print(f"  {name}: AUC {result.score:.2f}, p = {result.pvalue:.2g}")
    good = [result.pvalue for result in results.values() if result.score >= 0.8]
    print(
        f"Of {len(good)} tasks with AUC 0.8 or more, p < 0.05 in",
        np.sum(np.less(good, ALPHA)),
    )
    name = "S001 imagined fists/feet"
    show("motor S001 feet", evaluate(CLF, tasks[name], compare="baseline", by="band"))


def ecog(folder, rng):
    """Evaluate the finger and the hearing ECoG."""
    show("finger", evaluate(REG, read_finger_ecog(folder), FINGERS, compare="baseline"))
    reg = CompactCNNRegressor(lookahead=0.4, random_state=0)
    options = dict(compare="baseline", by="channel")
    show("hearing", evaluate(reg, read_hearing(folder), "loudness", **options))


def others(folder, rng):
    """Evaluate the other sets, each against the baseline."""
    subjects = read_set(folder, "arithmetic")
    names = np.repeat(list(subjects), [len(epochs) for epochs in subjects.values()])
    pooled = mne.concatenate_epochs(list(subjects.values()))
    result = show("arithmetic", evaluate(CLF, pooled, groups=names, compare="baseline"))
    alpha = [alpha_at(result.pattern, [name]) for name in pooled.ch_names]
    print(f"r at 10-12 Hz: mean {np.mean(alpha):+.2f}, largest {max(alpha):+.2f}")
    for name, model in ("ssvep", CLF), ("speller", ERP), ("graz_imagery", CLF):
        show(name, evaluate(model, read_set(folder, name), compare="baseline"))
    for name, epochs in read_set(folder, "evoked").items():
        runs = epochs.metadata["session"]
        show(name, evaluate(ERP, epochs, groups=runs, compare="baseline"))
    v1 = read_set(folder, "v1_lfp")["kesari"].crop(0.5, 2)
    show("v1", evaluate(CLF, v1, compare="baseline"))
    wrist = read_set(folder, "wrist_meg")["train"]
    show("wrist", evaluate(ERP, wrist, compare="baseline"))


def over_time(folder, rng):
    """Score the speller against MNE's sliding estimator, and V1 and the motor EEG."""
    spellers = read_set(folder, "speller")
    letters = {name: epochs.metadata["session"] for name, epochs in spellers.items()}
    group = evaluate_over_time(ERP, spellers, groups=letters, random_state=0)
    show("speller over time", group)
    regression = make_pipeline(StandardScaler(), LogisticRegression())
    sliding = mne.decoding.SlidingEstimator(regression, scoring="roc_auc")
    for name, epochs in spellers.items():
        X, y = epochs.get_data(), epochs.events[:, 2]
        options = dict(groups=letters[name], cv=LeaveOneGroupOut())
        theirs = mne.decoding.cross_val_multiscore(sliding, X, y, **options).mean(0)
        ours = group.subjects[name].scores
        print(
            f"  {name}: peak AUC {ours.max():.3f}, SlidingEstimator {theirs.max():.3f}"
        )
    options = dict(generalize=True, random_state=0)
    n170 = read_set(folder, "evoked")["n170"]
    show("n170 over time", evaluate_over_time(ERP, n170, **options))
    v1 = read_set(folder, "v1_lfp")["kesari"]
    show("v1 over time", evaluate_over_time(CLF, v1, random_state=0))
    show("v1 generalised", evaluate_over_time(CLF, v1, **options))
    tasks = motor_tasks(folder, -1, 4)
    feet = {n[:4]: runs for n, runs in tasks.items() if "imagined fists" in n}
    show("motor over time", evaluate_over_time(CLF, feet, random_state=0))


def null_times(folder, rng, n_runs=100):
    """Score motor EEG with shuffled labels over time, for both kinds of activity."""
    cases = shuffles(motor_tasks(folder, -0.5, 1.5), rng, n_runs)
    jobs = (
        delayed(quietly)(
            evaluate_over_time, (CLF, ERP)[i // 2 % 2], *case, random_state=i
        )
        for i, case in enumerate(cases)
    )
    report_alarms("Shuffled labels over time, motor EEG", jobs)


def cost(folder, rng):
    """Time both against ``cross_val_score`` on the same folds, in turns."""
    motor = mne.concatenate_epochs(motor_tasks(folder)["S001 imagined hands"])
    hearing = read_hearing(folder).crop(0, 120)
    cases = {
        "motor": (CLF, motor),
        "speller": (ERP, read_set(folder, "speller")["S01"]),
        "V1": (CLF, read_set(folder, "v1_lfp")["kesari"]),
        "hearing": (REG, hearing),
    }
    clone(CLF).fit(motor)  # the first fit also loads libraries
    for name, (model, data) in cases.items():
        if model is REG:
            X, y, scoring = RawSamples(data), data.get_data("loudness")[0], "r2"
        else:  # an array is scikit-learn's fastest input
            model = clone(model).set_params(info=data.info)
            X, y = data.get_data(), data.events[:, 2]
            scoring = "balanced_accuracy" if name == "V1" else "roc_auc"
        result, first = timed(evaluate, model, data, y)
        plain = partial(cross_val_score, cv=result.splits, scoring=scoring)
        usual = timed(plain, model, X, y)[1]
        line = (
            f"{name}: cross_val_score {usual:.1f} s; evaluate {first / usual:.2f} times"
        )
        for generalize in () if model is REG else (False, True):
            call = partial(evaluate_over_time, generalize=generalize)
            ratio = timed(call, model, data, y)[1] / usual
            line += f", {'generalised' if generalize else 'over time'} {ratio:.2f}"
        print(line, flush=True)


PARTS = (
    motor,
    ecog,
    others,
    over_time,
    shuffled,
    shifted,
    blocks,
    coverage,
    null_times,
    cost,
)

if __name__ == "__main__":
    run_parts({part.__name__: part for part in PARTS}, __doc__)
