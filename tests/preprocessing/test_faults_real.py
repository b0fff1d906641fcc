"""Real and semi-synthetic recordings with a bad channel or stretch."""

import mne
import numpy as np
import pytest
from faults import ALL, changed, hold, hum, noise, said, scale
from planted import corr
from sklearn.metrics import roc_auc_score

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor

BROAD, NARROW = (1, None), (8, 32)


@pytest.fixture(scope="module")
def runs(data_dir):
    """Subject 1 imagines fists or feet."""
    files = [data_dir / f"eegmmidb/S001/S001R{run:02}.edf" for run in (6, 10, 14)]
    raws = [mne.io.read_raw(file, preload=True) for file in files]
    for raw in raws:
        mne.datasets.eegbci.standardize(raw)
    return raws


def epoch(raw, band):
    events, _ = mne.events_from_annotations(raw, dict(T1=1, T2=2))
    raw = raw.copy().filter(*band)
    return mne.Epochs(raw, events, None, 0.5, 3.5, None, preload=True)


def fit(raws, band):
    return CompactCNNClassifier(random_state=0).fit([epoch(r, band) for r in raws])


def auc(clf, raw, band, first=0):
    epochs = epoch(raw, band)
    scores = clf.decision_function(epochs)
    assert len(scores) == 15 and np.isfinite(scores).all()
    return roc_auc_score(epochs.events[first:, 2], scores[first:])


@pytest.fixture(scope="module")
def models(runs):
    return {band: fit(runs[:2], band) for band in (BROAD, NARROW)}


@pytest.mark.parametrize("name", ["T10", "C3"])
@pytest.mark.parametrize(
    ("fault", "args"), [(hum, (1e-3, 60)), (hold, (0.1875,)), (noise, (20,))]
)
def test_a_bad_electrode_in_the_test_run(runs, models, name, fault, args):
    test = changed(runs[2], fault, runs[2].ch_names.index(name), *args)
    with pytest.warns(RuntimeWarning, match=rf"\['{name}'\] are .* replaced"):
        assert auc(models[BROAD], test, BROAD) > 0.96


@pytest.mark.parametrize("band", [BROAD, NARROW])
@pytest.mark.parametrize(("fault", "args"), [(hum, (1e-4, 12)), (noise, (3,))])
def test_a_fault_no_larger_than_muscles_is_named(runs, models, band, fault, args):
    test = changed(runs[2], fault, runs[2].ch_names.index("C3"), *args)
    with pytest.warns(RuntimeWarning, match=r"\['C3'\] stay .* noisier"):
        auc(models[band], test, band)


def test_a_railed_electrode_in_training(runs):
    t8 = runs[0].ch_names.index("T8")
    with pytest.warns(RuntimeWarning, match=r"\['T8'\] are flat"):
        clf = fit([changed(raw, hold, t8, 0.1875) for raw in runs[:2]], NARROW)
    assert auc(clf, runs[2], NARROW) > 0.96
    assert not clf.patterns_[:, t8].any()


def test_an_electrode_that_is_railed_in_one_training_run(runs):
    railed = changed(runs[0], hold, runs[0].ch_names.index("T8"), 0.1875)
    with pytest.warns(RuntimeWarning, match=r"\['T8'\] are flat"):
        clf = fit([railed, runs[1]], NARROW)
    assert auc(clf, runs[2], NARROW) > 0.96


@pytest.mark.parametrize("index", [0, 7])
def test_a_training_trial_of_zeros(runs, index):
    first, second = (epoch(raw, NARROW) for raw in runs[:2])
    first.apply_function(
        lambda x: x * (np.arange(15) != index)[:, None, None], channel_wise=False
    )
    with pytest.warns(RuntimeWarning, match=rf"flat.*\(epoch {index}\).*skipped"):
        clf = CompactCNNClassifier(random_state=0).fit([first, second])
    without = CompactCNNClassifier(random_state=0).fit([first.drop(index), second])
    np.testing.assert_array_equal(clf.patterns_, without.patterns_)
    assert auc(clf, runs[2], NARROW) > 0.96


@pytest.mark.parametrize("band", [BROAD, NARROW])
def test_a_test_run_that_starts_with_zeros(runs, models, band):
    clf, test = models[band], changed(runs[2], hold, ALL, stop=8.5)
    with pytest.warns(RuntimeWarning, match=r"flat \(epoch 0\)"):
        assert auc(clf, test, band, first=1) > 0.96
    raw = changed(runs[2], hold, ALL, stop=3).filter(*band)
    with pytest.warns(RuntimeWarning, match=r"flat \(from 0.0 s\)"):
        found = clf.predict_proba(raw)
    with pytest.warns(RuntimeWarning, match=r"flat \(from 0.0 s\)"):
        stream = clf.stream()
        online = [stream.push_proba(x) for x in np.split(raw.get_data(), 1000, 1)]
    expected = clf.predict_proba(runs[2].copy().filter(*band))
    np.testing.assert_allclose(found[1600:], expected[1600:], atol=1e-3)
    np.testing.assert_allclose(np.vstack(online), found, atol=1e-6)


@pytest.mark.parametrize("factor", [30, 5, 1 / 5, 1 / 30])
def test_test_data_on_another_scale(runs, models, factor):
    with pytest.warns(RuntimeWarning, match="times the size of the training data"):
        auc(models[NARROW], changed(runs[2], scale, ALL, factor), NARROW)


@pytest.mark.parametrize("which", [0, 1])
def test_a_training_run_in_microvolts(runs, which):
    train = list(runs[:2])
    train[which] = changed(train[which], scale, ALL, 1e6)
    with pytest.warns(RuntimeWarning, match=rf"\(epoch {15 * which}, .*another unit"):
        clf = fit(train, NARROW)
    alone = fit([runs[1 - which]], NARROW)
    assert auc(clf, runs[2], NARROW) == auc(alone, runs[2], NARROW)


def test_another_reference(runs, models):
    with said() as texts:
        auc(models[NARROW], runs[2].copy().set_eeg_reference(["C3"]), NARROW)
    assert "The reference is C3 in X, but as recorded in the training" in texts[0]


@pytest.fixture(scope="module")
def ecog(data_dir):
    """The 16 contacts that hear the thumb best, for 80 s and for 40 s."""
    raw = mne.io.read_raw(data_dir / "planted_ecog/planted_ecog_raw.fif")
    truth = np.genfromtxt(
        data_dir / "planted_ecog/true_topographies.csv", delimiter=",", names=True
    )
    nearest = np.argsort(-np.abs(truth["thumb"]))[:16]
    raw.pick([*np.array(raw.ch_names)[nearest], "thumb"]).crop(0, 120).load_data()
    return raw.copy().crop(0, 80), raw.copy().crop(80)


def fit_thumb(raw, **options):
    return CompactCNNRegressor(random_state=0, **options).fit(raw, "thumb")


@pytest.fixture(scope="module")
def thumb(ecog):
    return fit_thumb(ecog[0])


def r(predicted, raw):
    return corr(predicted, raw.get_data("thumb"))


@pytest.mark.parametrize("contact", [0, 5, 15])
def test_mains_on_a_contact_of_a_stream(ecog, thumb, contact):
    (train, test), stream = ecog, thumb.stream()
    name, data = test.ch_names[contact], changed(test, hum, contact, 1e-2).get_data()
    with pytest.warns(RuntimeWarning, match=rf"\['{name}'\] are far larger"):
        found = np.hstack([stream.push(x) for x in np.array_split(data, 2000, 1)])
    assert stream.bad_channels == [name]
    without = fit_thumb(train.copy().drop_channels(name))
    assert r(found, test) > r(without.predict(test), test) - 0.05


@pytest.mark.parametrize(("times", "seconds"), [(8, 1), (4, 1), (8, 0.2), (100, 5)])
def test_an_unmarked_burst_in_training(ecog, thumb, times, seconds):
    train, test = ecog
    with said() as texts:
        reg = fit_thumb(changed(train, noise, ALL, times, 55, 55 + seconds))
    assert r(reg.predict(test), test) > r(thumb.predict(test), test) - 0.05
    if times * seconds >= 8:
        assert any("far larger than elsewhere (from 54.9 to " in t for t in texts)


def test_a_mark_for_missing_values(ecog):
    y = ecog[0].get_data("thumb")[0]
    y[30_000:30_040] = 9999 * y.std()
    with pytest.warns(RuntimeWarning, match="40 extreme values.*NaN"):
        CompactCNNRegressor(max_epochs=0).fit(ecog[0], y)


@pytest.mark.parametrize("folder", ["graz_imagery", "ssvep", "arithmetic", "evoked"])
def test_clean_sets_raise_no_warning(data_dir, folder):
    for file in sorted((data_dir / folder).glob("*-epo.fif"))[:6]:
        with said():  # MNE's reader has deprecations of its own
            epochs = mne.read_epochs(file)
        X, y = epochs.get_data(), epochs.events[:, 2]
        clf = CompactCNNClassifier(1, bands=[(8, 30)], info=epochs.info, max_epochs=0)
        with said() as texts:
            clf.fit(X[: 2 * len(X) // 3], y[: 2 * len(X) // 3]).predict(X)
        assert not texts, file.name
