"""Oversampled trials are left out, and trials that are merely alike are not."""

import mne
import numpy as np
import pytest
from faults import said
from planted import BANDS, SFREQ, make_epochs, make_raw, wave
from reading import assert_same_training, read

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, interpret

N = 60
X = make_epochs(0, N, levels=(1, 1))[0].get_data()[..., :128]
Y = (np.arange(N) % 4 == 1).astype(int)
RARE = np.flatnonzero(Y)


def classifier(**options):
    return CompactCNNClassifier(sfreq=SFREQ, random_state=0, **options)


def oversampled(kind, n=30):
    """Append ``n`` trials that are made from the rare class; also return their rows."""
    rng = np.random.default_rng(0)
    rows = rng.choice(RARE, n)
    others = RARE[(np.searchsorted(RARE, rows) + rng.integers(1, 6, n)) % len(RARE)]
    a, share = X[rows], rng.random((n, 1, 1))
    made = dict(
        exact=a,
        rounded=a.astype(np.float32),
        scaled=a * (share + 0.5) * rng.choice([-1, 1], (n, 1, 1)),
        jittered=a + 0.05 * X.std() * rng.standard_normal(a.shape),
        smote=a + share * (X[others] - a),
    )
    return np.r_[X, made[kind]], np.r_[:N, rows]


@pytest.mark.parametrize("n", [30, pytest.param(150, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", ["exact", "rounded", "scaled", "jittered", "smote"])
def test_appended_copies_change_nothing(kind, n):
    data, rows = oversampled(kind, n)
    with pytest.warns(RuntimeWarning, match=f"{n} of the.*copies.*class_weight"):
        found = read(classifier(), data, Y[rows])
    assert_same_training(found, read(classifier(), X, Y))


@pytest.mark.parametrize("kind", ["exact", "jittered"])
def test_one_of_each_trial_is_left_of_shuffled_copies(kind):
    data, rows = oversampled(kind)
    order = np.random.default_rng(0).permutation(len(rows))
    with pytest.warns(RuntimeWarning, match="copies"):
        found = read(classifier(), data[order], Y[rows[order]])
    assert sorted(rows[order][found.origins]) == list(range(N))


@pytest.mark.parametrize("align", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_copies_on_disk_with_groups_and_a_continuous_target(align, tmp_path):
    data, rows = oversampled("exact")
    np.save(tmp_path / "x.npy", data)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    y, groups = np.random.default_rng(0).random(N), np.arange(N) // 20
    reg = CompactCNNRegressor(sfreq=SFREQ, align=align)
    with pytest.warns(RuntimeWarning, match="copies"):
        found = read(reg, mapped, y[rows], groups[rows])
    assert_same_training(found, read(reg, X, y, groups))


def test_one_trial_in_two_classes_is_named_and_kept():
    with pytest.warns(RuntimeWarning, match="another class.*epoch 60 to epoch 0"):
        assert len(read(classifier(), np.r_[X, X[:1]], np.r_[Y, 1]).y) == N + 1


def alike(kind):
    rng, times = np.random.default_rng(0), np.arange(128) / SFREQ
    field, data = rng.standard_normal((8, 1)), X.copy()
    if kind == "flat":
        data[RARE[:5]] = 3e-5
    elif kind == "mains":
        data += 1e-2 * field * np.sin(100 * np.pi * times + 7 * rng.random((N, 1, 1)))
    elif kind == "response":
        data[RARE] += 1e-3 * field * wave(times)
    elif kind == "artefact":
        data[RARE[:2], 0] += 1e-2 * wave(times)
    elif kind == "windows":
        smooth = make_raw(0, 10)[0].filter(None, 4).get_data()
        data = np.array([smooth[:, i : i + 128] for i in range(N)])
    elif kind == "few dimensions":
        data = mne.filter.filter_data(X[:, :1], SFREQ, None, 4, method="iir")[..., :16]
    return data


@pytest.mark.parametrize(
    "kind",
    [
        "flat",
        "mains",
        "response",
        "artefact",
        "few dimensions",
        pytest.param("windows", marks=pytest.mark.slow),
    ],
)
def test_trials_that_are_alike_are_no_copies(kind):
    with said() as texts:
        read(classifier(), alike(kind), Y)
    assert not [text for text in texts if "copies" in text or "identical" in text]


@pytest.mark.slow
@pytest.mark.parametrize("activity", ["rhythms", "potentials"])
@pytest.mark.parametrize("kind", ["exact", "jittered", "smote"])
def test_oversampled_noise_has_no_source(kind, activity):
    data, rows = oversampled(kind)
    order = np.random.default_rng(0).permutation(len(rows))
    with pytest.warns(RuntimeWarning, match="copies"):
        clf = classifier(activity=activity).fit(data[order], Y[rows[order]])
    assert clf.branch_pvalues_.min() > 0.05


@pytest.mark.parametrize("folder", ["speller", "evoked", "ssvep", "v1_lfp"])
def test_real_trials_are_no_copies_but_their_copies_are(data_dir, folder):
    epochs = mne.read_epochs(min((data_dir / folder).glob("*-epo.fif*")))
    data, y = epochs.get_data(), epochs.events[:, 2]
    rows = np.r_[: len(y), : len(y) // 4]
    with said() as texts:
        expected = read(CompactCNNClassifier(info=epochs.info), data, y)
        found = read(CompactCNNClassifier(info=epochs.info), data[rows], y[rows])
    assert sum("copies" in text for text in texts) == 1
    assert_same_training(found, expected)


@pytest.mark.slow
def test_stability_is_that_of_the_trials_without_their_copies():
    epochs, y = make_epochs()
    X, twice = epochs.get_data(), np.r_[:40, :40]
    clf = CompactCNNClassifier(1, bands=BANDS, max_epochs=0, info=epochs.info).fit(X, y)
    options = dict(n_refits=2, random_state=0)
    expected = interpret.pattern_stability(clf, X, y, **options)
    with pytest.warns(RuntimeWarning, match="copies or blends"):
        found = interpret.pattern_stability(clf, X[twice], y[twice], **options)
    np.testing.assert_allclose(found.spatial_scores, expected.spatial_scores)
