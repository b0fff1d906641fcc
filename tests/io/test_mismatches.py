"""New data that were prepared otherwise than the training data."""

from copy import deepcopy

import mne
import numpy as np
import pytest
from faults import said
from planted import BANDS, NAMES, make_epochs, make_raw
from reading import read

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, read_compactcnn

RAW, Y = make_raw(0, 20)
EPOCHS, LABELS = make_epochs(0, 30)
TEST, _ = make_epochs(1, 30)


def regressor():
    return CompactCNNRegressor(
        1, bands=BANDS, history=0.1, max_epochs=0, random_state=0
    )


def reread(model, folder):
    model.save(folder / "model.h5")
    return read_compactcnn(folder / "model.h5")


def projected(raw, apply=True):
    vector = dict(
        nrow=1, ncol=8, row_names=None, col_names=NAMES, data=np.eye(1, 8, 2) * 0.6
    )
    vector["data"][0, 3] = 0.8
    raw = raw.copy().add_proj(mne.Projection(data=vector, desc="ECG"))
    return raw.apply_proj() if apply else raw


@pytest.mark.parametrize(
    ("train", "test", "where"),
    [
        (projected(RAW), RAW, "X"),
        (RAW, projected(RAW), "X"),
        (RAW, [RAW, projected(RAW)], "item 1 of X"),
    ],
)
def test_a_projector_that_one_side_lacks(train, test, where, tmp_path):
    reg = reread(regressor().fit(train, Y), tmp_path)
    with pytest.warns(RuntimeWarning, match=f"'ECG' is applied in only one of {where}"):
        reg.predict(test)


def test_a_projector_that_one_run_has_not_applied():
    runs = [projected(RAW), projected(RAW, apply=False)]
    with pytest.raises(ValueError, match="'ECG'.*item 1 of X.*apply_proj"):
        regressor().fit(runs[0], Y).predict(runs)
    with pytest.warns(RuntimeWarning, match="'ECG'.*item 1 of X and item 0"):
        read(regressor(), runs, [Y, Y])


def referenced(to):
    if to == "projector":
        return RAW.copy().set_eeg_reference(projection=True).apply_proj()
    return RAW if to is None else RAW.copy().set_eeg_reference(to)


@pytest.mark.parametrize(
    ("train", "test", "words"),
    [
        (None, ["C3"], "C3 in X, but as recorded"),
        (["Oz"], ["C3"], "C3 in X, but Oz"),
        (["P3", "P4"], ["F3", "F4"], "F3 and F4 in X, but P3 and P4"),
        ("average", None, "as recorded in X, but the average"),
        ("average", ["F3", "F4", "Cz"], "a custom one in X, but the average"),
    ],
)
def test_another_reference(train, test, words, tmp_path):
    reg = reread(regressor().fit(referenced(train), Y), tmp_path)
    with said() as texts:
        reg.predict(referenced(test))
    assert f"The reference is {words}" in texts[0]


def test_partial_fit_adopts_a_new_reference():
    reg, new = regressor().fit(RAW, Y), referenced("average")
    with pytest.warns(RuntimeWarning, match="reference is the average in X"):
        reg.partial_fit(new, Y)
    with said() as texts:
        reg.predict(new)
    assert not texts


def test_an_array_that_lacks_the_average_reference():
    reg = regressor().fit(referenced("average"), Y)
    with pytest.warns(RuntimeWarning, match="reference is not the average in X"):
        reg.predict(RAW.get_data().T)


def test_what_makes_no_difference_is_not_warned_of():
    with said() as texts:
        for a, b in ("average", "projector"), ("projector", "average"), (["C3"],) * 2:
            reg = regressor().fit(referenced(a), Y)
            for X in referenced(b), referenced(b).get_data().T:
                np.testing.assert_allclose(
                    reg.predict(X), reg.predict(referenced(a)), atol=1e-6
                )
        regressor().fit(RAW, Y).predict(projected(RAW, apply=False))
    assert not texts


def test_another_compensation_grade(data_dir, tmp_path):
    raw = mne.io.read_raw(data_dir / "formats/test_ctf_comp_raw.fif", preload=True)
    raw.apply_gradient_compensation(3)
    reg = reread(regressor().fit(raw, np.sin(9 * raw.times)), tmp_path)
    with said() as texts:
        reg.predict(raw.apply_gradient_compensation(1))
    assert "grade is 1 in X, but 3 in the training data" in texts[0]


def test_another_compensation_grade_of_simulated_meg(tmp_path):
    def compensated(grade):
        info = mne.create_info(NAMES, RAW.info["sfreq"], "mag")
        for channel in info["chs"]:  # FIF keeps the grade in the coil type's upper half
            channel["coil_type"] = int(channel["coil_type"]) | grade << 16
        return mne.io.RawArray(1e-8 * RAW.get_data(), info)

    reg = reread(regressor().fit(compensated(3), Y), tmp_path)
    with pytest.warns(RuntimeWarning, match="grade is 1 in X, but 3 in the training"):
        reg.predict(compensated(1))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    epochs = EPOCHS.copy()
    epochs.event_id = dict(left=1, right=2)
    clf = CompactCNNClassifier(1, bands=BANDS, max_epochs=1, random_state=0).fit(epochs)
    return reread(clf, tmp_path_factory.mktemp("models"))


@pytest.fixture
def clf(saved):
    return deepcopy(saved)


def test_another_tmin(clf):
    with pytest.warns(RuntimeWarning, match="tmin=-0.5 s.*tmin=0 s"):
        clf.predict(TEST.copy().shift_time(-0.5))


@pytest.mark.parametrize("codes", [(2, 1), (7, 9)])
def test_the_same_conditions_under_other_codes(clf, codes):
    other = TEST.copy()
    other.events[:, 2] = np.take(codes, TEST.events[:, 2] - 1)
    other.event_id = dict(zip(["left", "right"], codes, strict=True))
    for call in clf.predict, clf.partial_fit:
        with pytest.warns(RuntimeWarning, match="event_id of X is"):
            call(other)
    with pytest.warns(RuntimeWarning, match="event_id of X is"):
        assert clf.score(other) > 0.95
    assert clf.score(EPOCHS.get_data(), LABELS) > 0.95
