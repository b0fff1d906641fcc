"""Inputs that are ordinary in a lab: each works, or its true cause is named."""

import mne
import numpy as np
import pandas as pd
import pytest
from faults import said
from mne.decoding import SlidingEstimator
from planted import BANDS, NAMES, SFREQ, TOPOGRAPHY, corr, make_epochs, make_raw
from reading import read
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.io._annotations import good_spans

RAW, Y = make_raw(0, 60)
TEST, Y_TEST = make_raw(1, 40)
EPOCHS, LABELS = make_epochs(0, 30)
FRAME = pd.DataFrame(RAW.get_data().T, columns=NAMES)
QUICK = dict(n_branches=1, bands=BANDS, max_epochs=1, random_state=0)


def regressor(**options):
    return CompactCNNRegressor(**QUICK | options)


def classifier(**options):
    return CompactCNNClassifier(**QUICK | options)


@pytest.fixture(scope="module")
def reg():
    return regressor().fit(RAW, Y)


def now_and_then(first):
    y = np.full(len(Y), np.nan)
    y[first::40] = Y[first::40]
    return y


@pytest.mark.parametrize("first", range(0, 40, 7))
@pytest.mark.parametrize(("rate", "stride"), [("auto", 13), (3.2, 40)])
def test_each_lone_value_of_a_target_meets_an_output(first, rate, stride):
    y = now_and_then(first)
    found = read(regressor(envelope_rate=rate), RAW, y)
    np.testing.assert_array_equal(y, now_and_then(first))
    values = found.y[:, 0] * found.scale + found.center
    for row in np.arange(first, len(y), 40)[1:-1]:
        assert (
            np.isclose(values[row - 20 : row + 21], y[row], atol=1e-6).sum() >= stride
        )


@pytest.mark.parametrize(("first", "rate"), [(7, "auto"), (21, 3.2)])
def test_a_target_that_is_known_now_and_then(first, rate):
    reg = regressor(envelope_rate=rate, n_branches="auto", bands=None).fit(
        RAW, now_and_then(first)
    )
    assert reg.score(TEST, Y_TEST) > 0.7


@pytest.mark.parametrize("first", [200, 203, 207])
def test_annotations_of_one_sample(first):
    samples = np.arange(first, RAW.n_times, 65)
    names = np.where(Y[samples] > 0, "up", "down")
    raw = RAW.copy().set_annotations(mne.Annotations(samples / SFREQ, 1 / SFREQ, names))
    assert classifier().fit(raw).score(TEST, np.where(Y_TEST > 0, "up", "down")) > 0.85


def test_labels_from_the_descriptions_of_annotations():
    names = np.where(LABELS == 1, "left", "right")
    y = mne.Annotations(np.arange(30), 1, names).description
    clf = classifier().fit(EPOCHS, y)
    assert (
        clf.score(EPOCHS, y)
        == clf.partial_fit(EPOCHS, y, np.unique(y)).score(EPOCHS, y)
        == 1
    )


@pytest.mark.parametrize("n", [2, 30])
def test_labels_that_are_also_columns_of_the_metadata(n):
    epochs, labels = make_epochs(0, n, levels=(0.3, 3))
    y = np.where(labels == 1, "left", "right").tolist()
    with said():  # MNE's setter has deprecations of its own
        epochs.metadata = pd.DataFrame(dict(left=np.arange(n), right=0.5))
    assert classifier().fit(epochs, y).predict(epochs).tolist() == y


def test_columns_match_whatever_their_case():
    frame = FRAME.rename(columns=dict(Oz="OZ")).iloc[:, ::-1]
    reg = regressor(info=RAW.info).fit(frame, Y)
    assert corr(reg.patterns_[0], TOPOGRAPHY) > 0.98
    for X in frame, FRAME:
        np.testing.assert_allclose(reg.predict(X), reg.predict(RAW), atol=1e-9)


def test_columns_that_match_in_part_and_out_of_order():
    frame = FRAME.rename(columns=dict(Oz="O1"))
    assert regressor(info=RAW.info).fit(frame, Y).score(frame, Y) > 0.8
    with pytest.raises(ValueError, match=r"lack \['Oz'\]; \['O1'\] match no channel"):
        read(regressor(info=RAW.info), frame.iloc[:, ::-1], Y)


@pytest.mark.parametrize("step", [StandardScaler(), PCA(whiten=True)])
def test_a_pipeline_that_passes_frames(step):
    pipeline = make_pipeline(step, regressor(info=RAW.info))
    pipeline.set_output(transform="pandas").fit(RAW.get_data().T, Y)
    assert pipeline.score(TEST.get_data().T, Y_TEST) > 0.8


def test_trials_of_unequal_length():
    trials = [x[:, : 200 + i] for i, x in enumerate(EPOCHS.get_data())]
    boxed = np.empty(len(trials), object)
    boxed[:] = trials
    raws = [mne.io.RawArray(x, EPOCHS.info) for x in trials]
    for X in trials, boxed, raws:
        with pytest.raises(ValueError, match="unequal length"):
            classifier(sfreq=SFREQ).fit(X, LABELS)
    y = [np.full(raw.n_times, label) for raw, label in zip(raws, LABELS, strict=True)]
    assert classifier().fit(raws, y).score(raws, y) > 0.75


def test_fractions_as_labels():
    y = 8.75 + LABELS / 2
    with pytest.raises(ValueError, match=r"y\.astype\(str\)"):
        classifier().fit(EPOCHS, y)
    assert read(classifier(), EPOCHS, y.astype(str)).classes.tolist() == [
        "9.25",
        "9.75",
    ]


@pytest.mark.parametrize("n", [30, 200])
@pytest.mark.parametrize("in_order", [False, True])
def test_sliding_estimator_is_named(n, in_order):
    epochs, y = make_epochs(0, n)
    order = np.argsort(y) if in_order else np.arange(n)
    sliding = SlidingEstimator(classifier(sfreq=SFREQ))
    expected = pytest.raises(ValueError, match="SlidingEstimator")
    with (
        expected if n == 30 else pytest.warns(RuntimeWarning, match="SlidingEstimator")
    ):
        sliding.fit(epochs.get_data()[order, :, :1], y[order])


def test_under_the_floor_no_setting_is_advised():
    with pytest.raises(ValueError, match="too short.*with any settings") as error:
        regressor().fit(RAW.copy().crop(0, 0.3), Y[:39])
    assert "filter_length" not in str(error.value)


def test_weights_of_epochs_that_are_dropped_on_loading():
    data, y = np.hstack(EPOCHS.get_data()), LABELS.copy()
    data[0, 3 * 256 + 9], y[4] = 1, 3 - y[4]
    raw, reject = mne.io.RawArray(data, EPOCHS.info), dict(eeg=0.1)
    lazy = mne.Epochs(raw, EPOCHS.events, None, 0, 255 / SFREQ, None, reject=reject)
    clf, weight = classifier().fit(EPOCHS), np.arange(30.0)
    for given in weight, np.delete(weight, 3):
        assert clf.score(lazy, y, given) == pytest.approx(1 - 4 / (weight.sum() - 3))
    with pytest.raises(ValueError, match="sample_weight has shape"):
        clf.score(lazy, y, weight[:5])


@pytest.mark.parametrize("n", [1, 50])
def test_annotate_nan_up_to_the_last_sample(reg, n):
    raw = RAW.copy()
    raw[2, -n:] = np.nan
    raw.set_annotations(mne.preprocessing.annotate_nan(raw))
    joined = mne.concatenate_raws([raw.copy(), raw.copy()])
    for X, y in (raw, Y), (joined, np.r_[Y, Y]):
        found = read(regressor(), X, y)
        lengths = {segment.shape[1] for segment in found.segments}
        assert lengths == {RAW.n_times - n} and np.isfinite(found.segments).all()
        assert reg.score(X, y) > 0.8


@pytest.mark.parametrize("first", [1000, 1001])
@pytest.mark.parametrize("early", [0, 0.5])
def test_a_boundary_between_two_samples(first, early):
    boundary = mne.Annotations((first - early) / SFREQ, 2.5, "boundary")
    raw = RAW.copy().set_annotations(boundary)
    assert good_spans(raw, 0, raw.n_times) == [(0, first), (first, raw.n_times)]
