"""Saving, reading and recalibrating."""

import os

import h5io
import h5py
import mne
import numpy as np
import pytest
from planted import BANDS, TOPOGRAPHY, corr, make_epochs, make_raw, remixed
from rates import slow
from skorch.callbacks import EpochTimer

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, read_compactcnn


@pytest.fixture(scope="module")
def clf():
    epochs, y = make_epochs()
    clf = CompactCNNClassifier(
        bands=[(8, 13), (15, 30)],
        picks=slice(0, 6),
        info=epochs.info,
        class_weight={False: 1, True: 2.0},
        random_state=np.int64(0),
    )
    return clf.fit(epochs.get_data(), y == 2)


@pytest.fixture
def fname(clf, tmp_path):
    clf.save(tmp_path / "model.h5")
    return tmp_path / "model.h5"


def test_everything_comes_back(clf, fname):
    again = read_compactcnn(str(fname))
    params, expected = again.get_params(), clf.get_params()
    assert mne.utils.object_diff(params.pop("info"), expected.pop("info")) == ""
    assert params == expected
    assert mne.utils.object_diff(again.info_, clf.info_) == ""
    assert again.classes_.dtype == bool
    assert again.net_.history.to_list() == clf.net_.history.to_list()
    np.testing.assert_array_equal(again.bands_, clf.bands_)
    assert vars(again).keys() == vars(clf).keys()
    np.testing.assert_array_equal(
        again.spectral_patterns_[:], clf.spectral_patterns_[:]
    )


def test_patterns_save_through_mne(clf, tmp_path):
    clf.spatial_patterns_.save(tmp_path / "p-ave.fif")
    clf.spectral_patterns_.save(tmp_path / "p.h5")
    evoked = mne.read_evokeds(tmp_path / "p-ave.fif")[0]
    spectrum = mne.time_frequency.read_spectrum(tmp_path / "p.h5")
    np.testing.assert_allclose(evoked.data, clf.patterns_.T, rtol=1e-6)
    np.testing.assert_array_equal(
        spectrum.get_data(), clf.spectral_patterns_.get_data()
    )


def test_overwriting_must_be_asked_for(clf, fname):
    with pytest.raises(FileExistsError, match="overwrite=True"):
        clf.save(fname)
    clf.save(fname, overwrite=True)


@pytest.mark.parametrize("failure", [OSError(28, "No space left"), KeyboardInterrupt()])
def test_failed_write_leaves_the_old_file_whole(clf, fname, monkeypatch, failure):
    def write_half(descriptor):
        os.ftruncate(descriptor, 1000)
        raise failure

    before = fname.read_bytes()
    monkeypatch.setattr(os, "fsync", write_half)
    with pytest.raises(type(failure)):
        clf.save(fname, overwrite=True)
    assert fname.read_bytes() == before
    assert os.listdir(fname.parent) == ["model.h5"]


@pytest.mark.parametrize("share", [0, 0.1, 0.5, 0.99])
def test_truncated_file(fname, share):
    content = fname.read_bytes()
    fname.write_bytes(content[: int(share * len(content))])
    with pytest.raises(ValueError, match="truncated"):
        read_compactcnn(fname)


def test_foreign_file(tmp_path):
    h5io.write_hdf5(tmp_path / "other.h5", dict(a=1))
    with pytest.raises(ValueError, match="not written by"):
        read_compactcnn(tmp_path / "other.h5")


def test_a_missing_file_or_folder_is_named(clf, tmp_path):
    with pytest.raises(FileNotFoundError, match="There is no file"):
        read_compactcnn(tmp_path / "model.h5")
    with pytest.raises(FileNotFoundError, match="does not exist. Create it"):
        clf.save(tmp_path / "models" / "model.h5")


def test_newer_file(fname):
    with h5py.File(fname, "r+") as file:
        file["mne_compactcnn/key_format_version"][...] = 99
    with pytest.raises(ValueError, match="version 99.*Upgrade"):
        read_compactcnn(fname)


@pytest.mark.parametrize("kind", ["pd_dataframe", "collections.OrderedDict"])
def test_file_cannot_ask_for_objects(fname, kind):
    with h5py.File(fname, "r+") as file:
        file["mne_compactcnn/key_summary"].attrs["TITLE"] = kind
    with pytest.raises(ValueError, match="which this format never does"):
        read_compactcnn(fname)


def test_callbacks_are_not_saved(tmp_path):
    clf = CompactCNNClassifier(bands=BANDS, callbacks=[EpochTimer()])
    clf.fit(make_epochs(n=8)[0])
    with pytest.warns(RuntimeWarning, match="callbacks is saved as None"):
        clf.save(tmp_path / "model.h5")
    assert read_compactcnn(tmp_path / "model.h5").callbacks is None


def next_day(inst):
    """Shift the cap, so that channels mix, and change each amplifier's gain."""
    mixing = np.linspace(1, 4, 8)[:, None] * (np.eye(8) + 0.8 * np.eye(8, k=1))
    return remixed(inst, mixing), mixing


@pytest.mark.parametrize(
    ("estimator", "make"),
    [(CompactCNNRegressor, make_raw), slow(CompactCNNClassifier, make_epochs)],
)
def test_partial_fit_recalibrates_a_saved_decoder(estimator, make, tmp_path):
    est = estimator(1, bands=BANDS, random_state=0)
    est.fit(*make(0)).save(tmp_path / "model.h5")
    est = read_compactcnn(tmp_path / "model.h5")
    (X, y), (test, y_test) = make(1, 20), make(2)
    (X, mixing), (test, _) = next_day(X), next_day(test)
    assert est.score(test, y_test) < 0.7
    assert est.partial_fit(X, y).score(test, y_test) > 0.8
    assert corr(est.patterns_[0], mixing @ TOPOGRAPHY) > 0.98


def test_partial_fit_refuses_new_classes(clf):
    epochs, y = make_epochs()
    with pytest.raises(ValueError, match="start afresh"):
        clf.partial_fit(epochs, y + 5)
