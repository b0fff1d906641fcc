"""Whether each planted source is found once, with its own map and band.

Run ``python benchmarks/sources.py DATA``, where ``DATA`` holds the recordings.
"""

import mne
import numpy as np
from _common import likeness
from _sets import MOTOR_SFREQ, motor_runs
from findings import ALPHA, TRIAL, motor_epochs, run_parts
from joblib import Parallel, delayed
from scipy import signal
from scipy.stats import median_abs_deviation
from sklearn.metrics import roc_auc_score

from mne_compactcnn import CompactCNNClassifier, interpret

# A supported map is a planted source's from this correlation.
TRUE_R = 0.9
SFREQ, N_CHANNELS, TRIALS_A_CLASS = 500, 32, 40
SEVERAL_BANDS = [(8, 13), (15, 25), (30, 50), (70, 150)]
SLOW_BANDS = [(2, 4), (5, 7)]
# The width of a local field in metres, and its amplitudes beside its channel's.
WIDTH, LEVELS = 0.035, np.array([0.45, 0.9])
N_TRAINING, GOOD_AUC = 30, 0.85


def classifier(**options):
    """Return the default classifier."""
    return CompactCNNClassifier(random_state=0, verbose="error", **options)


def many_classes(n_classes, bands, seed):
    """Fit trials in which each class doubles its own source, in one of the ``bands``.

    Returns the number of supported maps, of the false ones among them, of the sources,
    and of those without a map. A second map of one source is false.
    """
    rng, n = np.random.default_rng(seed), n_classes * TRIALS_A_CLASS
    y, fields = rng.permutation(n) % n_classes, rng.normal(size=(n_classes, N_CHANNELS))
    X = signal.lfilter([0.45], [1, -0.9], rng.standard_normal((n, N_CHANNELS, SFREQ)))
    X += 0.3 * rng.standard_normal(X.shape)
    for label, field in enumerate(fields):
        sos = signal.butter(
            8, bands[label % len(bands)], "band", fs=SFREQ, output="sos"
        )
        source = signal.sosfiltfilt(sos, rng.standard_normal(n * SFREQ))
        gain = np.where(y == label, 0.6, 0.3) * np.exp(0.2 * rng.standard_normal(n))
        source = source.reshape(n, 1, SFREQ) / source.std() * gain[:, None, None]
        X += field[:, None] * source
    clf = classifier(sfreq=SFREQ).fit(X * 1e-5, y)
    r = likeness(fields, clf.patterns_)[:, clf.branch_pvalues_ < ALPHA]
    n_found = np.sum(r.max(1, initial=0) > TRUE_R)
    return r.shape[1], r.shape[1] - n_found, n_classes, n_classes - n_found


def classes(folder, rng, n_each=2):
    """Plant a source for each of 3 to 10 classes."""
    for name, bands in ("one band", SEVERAL_BANDS[-1:]), ("four bands", SEVERAL_BANDS):
        jobs = [
            delayed(many_classes)(n_classes, bands, rng.integers(2**31))
            for n_classes in list(range(3, 11)) * n_each
        ]
        supported, false, planted, lost = np.sum(Parallel()(jobs), 0)
        print(
            f"3 to 10 classes in {name}: {false} of {supported} supported maps are "
            f"false, and {lost} of {planted} sources are lost",
            flush=True,
        )


def local_field(background, positions, band, seed, broad=False):
    """Plant a smooth field in real EEG; fit on some trials and test on the others.

    Returns the AUC, the leading map's r with the field, and the width of its band.
    """
    rng, n = np.random.default_rng(seed), background.shape[1] // TRIAL
    data, y = background[:, : n * TRIAL], rng.permutation(n) % 2
    centre = rng.integers(len(positions))
    field = np.exp(-np.square(positions - positions[centre]).sum(1) / (2 * WIDTH**2))
    rows = np.vstack([rng.standard_normal(n * TRIAL), data[centre]])
    options = dict(l_trans_bandwidth=1, h_trans_bandwidth=1, n_jobs=1, verbose="error")
    source, own = mne.filter.filter_data(rows, MOTOR_SFREQ, *band, **options)
    size = data[centre].std() if broad else median_abs_deviation(own, scale="normal")
    source *= size / source.std() * np.repeat(LEVELS[y], TRIAL)
    X = (data + np.outer(field, source)).reshape(-1, n, TRIAL).swapaxes(0, 1)
    clf = classifier(sfreq=MOTOR_SFREQ).fit(X[:N_TRAINING], y[:N_TRAINING])
    auc = roc_auc_score(y[N_TRAINING:], clf.decision_function(X[N_TRAINING:]))
    return auc, likeness(field[None], clf.patterns_)[0, 0], np.ptp(clf.bands_[0])


def backgrounds(folder):
    """Return each motor task's broadband EEG, and the electrodes' positions."""
    runs = [
        np.hstack([raw.get_data() for raw in raws])
        for first in (True, False)
        for _, raws in motor_runs(folder, (1, None), first)
    ]
    info = next(iter(motor_epochs(folder, (1, None)).values())).info
    return runs, np.array([channel["loc"][:3] for channel in info["chs"]])


def slow(folder, rng):
    """Plant a slow local field under the blinks of each motor task."""
    runs, positions = backgrounds(folder)
    for band in SLOW_BANDS:
        jobs = [
            delayed(local_field)(x, positions, band, rng.integers(2**31)) for x in runs
        ]
        auc, r, width = np.transpose(Parallel()(jobs))
        good = auc >= GOOD_AUC
        print(
            f"{band[0]}-{band[1]} Hz: {good.sum()} of {len(good)} fits reach AUC "
            f"{GOOD_AUC}. Their leading maps have a mean r of {r[good].mean():.2f} "
            f"(least {r[good].min():.2f}), and bands {width[good].mean():.1f} Hz wide",
            flush=True,
        )


def meg_tone(info, seed):
    """Fit a dipole's tone of 160 fT in 30 fT of white noise; return r and mm off."""
    rng, sphere = np.random.default_rng(seed), mne.make_sphere_model((0, 0, 0.04), None)
    place = np.array([0.035, 0.01, 0.085])
    dipole = mne.Dipole([0], [place], [1e-8], [[0, 1, 0]], [100])
    field = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"][:, 0]
    y, times = np.arange(40) % 2, np.arange(info["sfreq"]) / info["sfreq"]
    tone = np.sin(40 * np.pi * times + rng.uniform(0, 2 * np.pi, (len(y), 1, 1)))
    X = 80e-15 * (1 + y[:, None, None]) * field[:, None] / np.abs(field).max() * tone
    X += 30e-15 * rng.standard_normal(X.shape)
    clf = classifier().fit(mne.EpochsArray(X, info), y)
    found = interpret.fit_dipoles(clf, sphere, branches=[0]).dipole.pos[0]
    r = likeness(field[None], clf.patterns_)[0, 0]
    return r, 1000 * np.linalg.norm(found - place)


def tone(folder, rng, n_fits=4):
    """Plant a strong tone in the sensors of a CTF system."""
    raw = mne.io.read_raw(folder / "formats/test_ctf_comp_raw.fif", preload=True)
    info = raw.apply_gradient_compensation(0).pick("mag").info
    r, error = np.transpose(
        [meg_tone(info, rng.integers(2**31)) for _ in range(n_fits)]
    )
    print(f"A tone in MEG: least r {r.min():.3f}, largest error {error.max():.1f} mm")


PARTS = {part.__name__: part for part in (classes, slow, tone)}

if __name__ == "__main__":
    run_parts(PARTS, __doc__)
