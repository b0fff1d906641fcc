"""Every form of y."""

import mne
import numpy as np
import pandas as pd
import pytest
from planted import BANDS, SFREQ, corr, make_epochs, make_raw, with_channels
from rates import slow
from reading import assert_same_training, read
from sklearn.exceptions import DataConversionWarning
from sklearn.model_selection import KFold, cross_val_score

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    RawSamples,
    align_target,
    labels_from_annotations,
)

RAW, Y = make_raw(0, 40)
TEST, Y_TEST = make_raw(1, 40)
EPOCHS, LABELS = make_epochs(0, 30)


def regressor():
    return CompactCNNRegressor(1, bands=BANDS, max_epochs=1, random_state=0)


def classifier():
    return CompactCNNClassifier(1, bands=BANDS, max_epochs=1, random_state=0)


@pytest.mark.parametrize(
    ("y", "shape"),
    [
        (Y.tolist(), ()),
        (pd.Series(Y, index=np.arange(len(Y))[::-1]), ()),
        (pd.Series(Y, dtype="Float64"), ()),
        (pd.DataFrame({"force": Y}), (1,)),
        (Y[:, None], (1,)),
        ("force", ()),
        (["force"], (1,)),
    ],
)
def test_continuous_target_forms(y, shape):
    found = read(regressor(), with_channels(RAW, Y, ["force"], "misc"), y)
    assert found.center.shape == shape
    assert_same_training(found, read(regressor(), RAW, Y))
    np.testing.assert_allclose(found.y[:, 0] * found.scale + found.center, Y, atol=1e-6)


def test_predictions_have_the_shape_of_the_target():
    flat, column = (regressor().fit(RAW, y).predict(TEST) for y in (Y, Y[:, None]))
    assert flat.shape == (TEST.n_times,) and column.shape == (TEST.n_times, 1)
    np.testing.assert_allclose(column[:, 0], flat)


def test_targets_keep_their_units():
    y = np.c_[1e-6 * Y, 500 - 1e3 * Y]
    assert (
        regressor().fit(RAW, y).score(TEST, np.c_[1e-6 * Y_TEST, 500 - 1e3 * Y_TEST])
        > 0.8
    )


@pytest.mark.parametrize(
    "y",
    [
        np.array(["left", "right"])[LABELS - 1],
        slow(np.array(["left", "right"])[LABELS - 1].tolist()),
        slow(pd.Series(np.array(["left", "right"])[LABELS - 1])),
        pd.Series(LABELS, dtype="category"),
        LABELS == 2,
        slow(LABELS + 768),
        LABELS.astype(float),
        slow(LABELS.astype(object)),
    ],
)
def test_label_forms(y):
    clf = classifier().fit(EPOCHS, y)
    assert clf.predict(EPOCHS).tolist() == list(y)
    assert clf.score(EPOCHS, y) == 1


def test_column_of_labels_warns_as_in_scikit_learn():
    with pytest.warns(DataConversionWarning):
        clf = classifier().fit(EPOCHS, pd.DataFrame({"y": LABELS}))
    assert clf.score(EPOCHS, LABELS) == 1


def test_metadata_columns():
    epochs = EPOCHS.copy()
    hand = np.where(LABELS == 1, "left", "right").astype(object)
    hand[0] = None
    epochs.metadata = pd.DataFrame(dict(hand=hand, force=3.0 * LABELS))
    assert read(classifier(), epochs, "hand").classes.tolist() == ["left", "right"]
    assert (
        regressor()
        .fit(epochs, "force")
        .score(*make_epochs(1)[:1], 3.0 * make_epochs(1)[1])
        > 0.8
    )
    assert (
        cross_val_score(regressor(), epochs, np.c_[LABELS, -LABELS], cv=2).min() > 0.7
    )


def test_several_metadata_columns_are_several_targets():
    epochs = EPOCHS.copy()
    epochs.metadata = pd.DataFrame(dict(speed=np.arange(30.0), force=3.0 * LABELS))
    found = read(regressor(), epochs, ["force", "speed"])
    assert found.names == ["force", "speed"]
    assert_same_training(
        found, read(regressor(), EPOCHS, np.c_[3.0 * LABELS, range(30)])
    )


def test_several_epochs_objects_with_a_label_array_each():
    a = read(classifier(), [EPOCHS[:10], EPOCHS[10:]], [LABELS[:10], LABELS[10:]])
    assert_same_training(a, read(classifier(), EPOCHS))


@pytest.mark.slow
def test_many_classes():
    train, test = (make_epochs(s, 80, levels=(0.2, 0.8, 2, 5)) for s in (0, 1))
    clf = CompactCNNClassifier(random_state=0).fit(*train)
    assert clf.score(*test) > 0.85
    np.testing.assert_allclose(clf.predict_proba(test[0]).sum(1), 1)


def test_tracker_dropouts_are_skipped():
    y = np.c_[Y, -Y]
    y[1000:2000, 0] = y[1800:2400] = y[::50] = np.nan
    reg = regressor().fit(RAW, y)
    assert reg.score(TEST, np.c_[Y_TEST, -Y_TEST]) > 0.8
    assert reg.score(RAW, y) > 0.8


def test_target_at_its_own_rate():
    glove = np.interp(np.arange(25, 1000) / 25, RAW.times, Y)
    y = align_target(glove, RAW, sfreq=25, tmin=1)
    assert np.isnan(y[:128]).all()
    np.testing.assert_allclose(y[128:-8], Y[128:-8], atol=0.01)
    assert corr(regressor().fit(RAW, y).predict(TEST), Y_TEST) > 0.9


def annotated(seed):
    epochs, y = make_epochs(seed, 60)
    raw = mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info, first_samp=500)
    names = np.array(["rest", "move"])[y - 1]
    return raw.set_annotations(mne.Annotations(2.0 * np.arange(60) + 0.5, 1.5, names))


def test_classifier_reads_annotations():
    clf = classifier().fit(annotated(0))
    assert clf.classes_.tolist() == ["move", "rest"]
    assert clf.score(annotated(1)) > 0.9
    assert cross_val_score(clf, RawSamples(annotated(1)), cv=KFold(2)).min() > 0.85


def test_labels_from_annotations():
    raw = mne.io.RawArray(np.zeros((1, 10)), mne.create_info(1, 1.0), first_samp=7)
    raw.set_annotations(mne.Annotations([1, 3, 6], [3, 2, 2], ["a", "b", "BAD_x"]))
    assert "".join(labels_from_annotations(raw, fill=".")) == ".aabb....."
    assert labels_from_annotations(raw, {"b": 5}, fill=0).tolist()[2:6] == [0, 5, 5, 0]
    assert labels_from_annotations(raw.crop(2)).tolist()[:4] == ["a", "b", "b", ""]


def test_raw_samples_is_a_lazy_view():
    view = RawSamples(RAW)[100:400][np.arange(300) % 200 < 50]
    assert view.shape == (100, 8)
    expected = RAW.get_data().T[np.r_[100:150, 300:350]]
    np.testing.assert_array_equal(np.asarray(view), expected)
    assert view.raw is RAW and RAW.info["sfreq"] == SFREQ
