"""Whether what is shown as a finding is one: false alarms, real sources, and maps.

Run ``python benchmarks/findings.py DATA``, where ``DATA`` holds the recordings.
"""

import argparse
from pathlib import Path

import mne
import numpy as np
from _common import FINGERS, likeness, read_planted_ecog
from _sets import MOTOR_SFREQ, motor_runs, read_epochs
from joblib import Parallel, delayed, parallel_config
from scipy.stats import median_abs_deviation

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.datasets import simulate_motor_imagery

ALPHA = 0.05
BANDS = [(2, 4), (5, 7), (9, 11), (16, 24), (35, 45)]
N_TRIALS, TRIAL = 60, 3 * MOTOR_SFREQ
# A target is moved by at least this many seconds.
MIN_SHIFT = 20


def motor_epochs(folder, band):
    """Return each motor task's trials from 0.5 to 3.5 s, with a montage."""
    tasks = {}
    for name, raws in motor_runs(folder, band):
        raw = mne.concatenate_raws(raws)
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage("colin27_1005")
        events, ids = mne.events_from_annotations(raw, dict(T1=1, T2=2))
        tasks[name] = mne.Epochs(raw, events, ids, 0.5, 3.5, None, preload=True)
    return tasks


def read_finger_ecog(folder):
    """Return the real finger ECoG."""
    file = next((folder / "finger_ecog").glob("*_raw.fif.gz"))
    return mne.io.read_raw(file, preload=True)


def least_p(estimator, X, y):
    """Fit, and return the smallest p-value."""
    return estimator.set_params(verbose="error").fit(X, y).branch_pvalues_.min()


def report_alarms(name, jobs):
    """Print how many of these fits have any p-value under each level."""
    p = np.array(Parallel()(jobs))
    counts = [f"{np.sum(p < level)} under {level}" for level in (ALPHA, 0.1, 0.25)]
    print(f"{name}, of {len(p)} fits: {', '.join(counts)}", flush=True)


def shuffled(folder, rng, n_fits=200):
    """Fit real motor EEG, band-passed and broadband, with shuffled labels."""
    bands = (8, 32), (1, None)
    tasks = [task for band in bands for task in motor_epochs(folder, band).values()]
    jobs = []
    for i in range(n_fits):
        epochs, clf = tasks[i % len(tasks)], CompactCNNClassifier(random_state=i)
        jobs.append(delayed(least_p)(clf, epochs, rng.permutation(epochs.events[:, 2])))
    report_alarms("Shuffled labels, motor EEG", jobs)


def shifted(folder, rng, n_fits=50, **options):
    """Fit 200 s of real ECoG to the fingers of another time: all five, or one."""
    raw = read_finger_ecog(folder)
    data, fingers, sfreq = raw.get_data("ecog").T, raw.get_data(FINGERS).T, 1000
    size, least = 200 * sfreq, MIN_SHIFT * sfreq

    def job(i):
        start, shift = rng.integers([0, least], [len(data) - size, len(data) - least])
        y = np.roll(fingers, shift, 0)[start : start + size]
        reg = CompactCNNRegressor(sfreq=sfreq, random_state=i, **options)
        y = y if i % 2 else y[:, i // 2 % 5]
        return delayed(least_p)(reg, data[start : start + size], y)

    report_alarms("Target from another time, finger ECoG", map(job, range(n_fits)))


def sources(folder, rng):
    """Print the p-values of sources that are known to be there."""
    for band in (8, 32), (1, None):
        epochs = motor_epochs(folder, band)["S001 imagined fists/feet"]
        clf = CompactCNNClassifier(random_state=0).fit(epochs)
        print(f"Subject 1, runs 6, 10, 14, filtered at {band}:")
        describe(clf, clf.branch_pvalues_ < ALPHA)
    for name, X, y, days, sfreq in read_epochs(folder / "graz_imagery"):
        clf = CompactCNNClassifier(sfreq=sfreq, random_state=0)
        print(
            f"Graz {name}, days 1-3: p = {least_p(clf, X[days <= 3], y[days <= 3]):.1g}"
        )
    raw, truth = read_planted_ecog(folder)
    reg = CompactCNNRegressor(random_state=0).fit(raw.crop(0, 200), FINGERS)
    for finger, r in zip(FINGERS, likeness(truth, reg.patterns_), strict=True):
        p = reg.branch_pvalues_[r.argmax()]
        print(f"Planted ECoG, {finger}: r = {r.max():.3f}, p = {p:.1g}")


def describe(model, chosen):
    """Print some branches."""
    spectra = model.spectral_patterns_
    peaks = spectra.freqs[spectra.get_data().argmax(1)]
    for i in np.flatnonzero(chosen):
        channel, (low, high) = model.patterns_[i].argmax(), model.bands_[i]
        print(
            f"  {model.branch_importances_[i]:4.0%}  {model.info_.ch_names[channel]:4}"
            f"{low:.0f}-{high:.0f} Hz, peak at {peaks[i]:g} Hz, "
            f"p = {model.branch_pvalues_[i]:.1g}"
        )


def mains(folder, rng):
    """Print where the finger ECoG's branches peak; its mains is at 60 Hz."""
    raw = read_finger_ecog(folder)
    for seconds in (400, None):
        reg = CompactCNNRegressor(random_state=0)
        reg.fit(raw.copy().crop(0, seconds), FINGERS)
        print(f"Finger ECoG, {seconds or 'all'} s:")
        describe(reg, reg.branch_importances_ > 0.05)


def dipole_fields(info):
    """Return the fields of dipoles 1.5 to 3.5 cm deep in a spherical head."""
    sphere = mne.make_sphere_model("auto", "auto", info)
    space = mne.setup_volume_source_space(pos=15, sphere=sphere)
    forward = mne.make_forward_solution(info, None, space, sphere)
    offset = forward["source_rr"] - sphere["r0"]
    depth = sphere.radius - np.linalg.norm(offset, axis=1)
    cortical = (depth > 0.015) & (depth < 0.035) & (offset[:, 2] > 0)
    return forward["sol"]["data"].reshape(info["nchan"], -1, 3)[:, cortical]


def plant(background, fields, band, rng):
    """Return trials with one source, their labels and its field.

    At its strongest channel, the source has half the amplitude that the median channel
    has in its band, artefacts aside; and twice that in the other class.
    """
    start = rng.integers(background.shape[1] - N_TRIALS * TRIAL)
    data = background[:, start : start + N_TRIALS * TRIAL]
    y = rng.permutation(np.arange(N_TRIALS) % 2)
    field = fields[:, rng.integers(fields.shape[1])] @ rng.standard_normal(3)
    rows = np.vstack([rng.standard_normal(data.shape[1]), data])
    # This runs inside joblib's dispatch, where a second pool would wait for ever.
    options = dict(l_trans_bandwidth=1, h_trans_bandwidth=1, n_jobs=1, verbose="error")
    source, *inside = mne.filter.filter_data(rows, MOTOR_SFREQ, *band, **options)
    typical = np.median(median_abs_deviation(inside, axis=1, scale="normal"))
    source *= typical / source.std() * np.repeat(0.5 + 0.5 * y, TRIAL)
    data = data + np.outer(field / np.abs(field).max(), source)
    return data.reshape(-1, N_TRIALS, TRIAL).swapaxes(0, 1), y, field


def planted_trials(folder, rng, n_each):
    """Yield a band, trials, labels and a field, ``n_each`` times for each band."""
    runs = [
        np.hstack([r.get_data() for r in raws])
        for _, raws in motor_runs(folder, (1, None))
    ]
    fields = dipole_fields(next(iter(motor_epochs(folder, (1, None)).values())).info)
    for band in BANDS:
        for i in range(n_each):
            yield band, *plant(runs[i % len(runs)], fields, band, rng)


def recovery(band, X, y, field):
    """Return the band, the leading pattern's r and p, and the worst supported r."""
    clf = CompactCNNClassifier(sfreq=MOTOR_SFREQ, random_state=0, verbose="error")
    r, p = likeness(field[None], clf.fit(X, y).patterns_)[0], clf.branch_pvalues_
    return band[0], r[0], p[0], r[p < ALPHA].min(initial=1)


def maps(folder, rng, n_each=16):
    """Plant single sources in real EEG, and compare the leading pattern with each."""
    cases = planted_trials(folder, rng, n_each)
    results = Parallel()(delayed(recovery)(*case) for case in cases)
    lows, r, p, worst = np.transpose(results)
    for low, high in BANDS:
        own = lows == low
        print(
            f"{low}-{high} Hz: mean r {r[own].mean():.3f}, least {r[own].min():.2f}; "
            f"{np.sum(p[own] < ALPHA)} of {n_each} supported"
        )
    print(f"All: mean r {r.mean():.3f}; of the supported {r[p < ALPHA].mean():.3f}")
    print(f"Fits with a supported map of r < 0.7: {np.sum(worst < 0.7)} of {len(r)}")


def supported_maps(seed):
    """Return each supported map's best r with a source, and its importance."""
    epochs, truth = simulate_motor_imagery(random_state=seed)
    clf = CompactCNNClassifier(random_state=0, verbose="error").fit(epochs)
    r = likeness(truth.topographies, clf.patterns_).max(0)
    return np.c_[r, clf.branch_importances_][clf.branch_pvalues_ < ALPHA]


def close(folder, rng, n_fits=48):
    """Compare each supported map with simulated sources that lie side by side."""
    fits = Parallel()(map(delayed(supported_maps), rng.integers(2**31, size=n_fits)))
    r, importance = np.vstack(fits).T
    print(
        f"Close sources, {len(r)} supported maps in {n_fits} fits: mean r "
        f"{r.mean():.3f}, {np.sum(r < 0.9)} under 0.9, {np.sum(r < 0.7)} under 0.7"
    )
    for i in np.flatnonzero(r < 0.7):
        print(f"  r = {r[i]:.2f} at an importance of {importance[i]:.0%}")


PARTS = {
    part.__name__: part for part in (shuffled, shifted, sources, mains, maps, close)
}


def run_parts(parts, description):
    """Run the parts that the command line chooses."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    mne.set_log_level("error")
    with parallel_config(n_jobs=args.jobs):
        for name in args.parts:
            parts[name](args.data, np.random.default_rng(args.seed))


if __name__ == "__main__":
    run_parts(PARTS, __doc__)
