"""Bad input is refused, with its cause, before any training."""

import mne
import numpy as np
import pytest
from planted import BANDS, SFREQ, make_epochs, make_raw, with_channels
from reading import read
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold, ShuffleSplit, cross_val_score
from skorch.callbacks import Callback

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, RawSamples

RAW, Y = make_raw(0, 20)
EPOCHS, LABELS = make_epochs(0, 12)


class NoTraining(Callback):
    def on_train_begin(self, net, **kwargs):
        pytest.fail("training started")


def regressor(**options):
    return CompactCNNRegressor(**{"callbacks": [NoTraining()], **options})


def classifier(**options):
    return CompactCNNClassifier(callbacks=[NoTraining()], **options)


@pytest.fixture(scope="module")
def reg():
    return CompactCNNRegressor(bands=BANDS, max_epochs=0).fit(RAW, Y)


@pytest.fixture(scope="module")
def clf():
    return CompactCNNClassifier(bands=BANDS, max_epochs=0).fit(EPOCHS)


def spoilt(value):
    raw = RAW.copy()
    raw[4, 1600] = value
    return raw


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (RAW.copy().drop_channels("C3"), r"\['C3'\] are missing"),
        (RAW.copy().resample(100), "100 Hz.*128 Hz"),
        (spoilt(np.nan), "'C4' at 12.500 s"),
        (RAW.get_data(), "transposed"),
        (RAW.get_data().T * 1e6, "another unit"),
        (EPOCHS, "fitted on continuous data"),
    ],
)
def test_bad_data_at_predict(reg, X, message):
    with pytest.raises(ValueError, match=message):
        reg.predict(X)


def test_epochs_of_another_length(clf):
    with pytest.raises(ValueError, match="129 samples.*256"):
        clf.predict(EPOCHS.copy().crop(0, 1))


def test_projector_applied_on_one_side_only():
    clf = CompactCNNClassifier(bands=BANDS, max_epochs=0)
    clf.fit(EPOCHS.copy().set_eeg_reference(projection=True).apply_proj())
    with pytest.raises(ValueError, match="apply_proj"):
        clf.predict(RAW.copy().set_eeg_reference(projection=True))


def test_channel_that_went_bad_warns(reg):
    raw = RAW.copy()
    raw.info["bads"] = ["C3"]
    with pytest.warns(RuntimeWarning, match="C3.*marked bad"):
        reg.predict(raw)


ALL_BAD = RAW.copy().set_annotations(mne.Annotations(0, 20, "BAD"))


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({}, spoilt(np.nan), Y, "'C4' at 12.500 s.*BAD"),
        ({}, spoilt(np.inf), Y, "'C4' at 12.500 s"),
        (dict(sfreq=SFREQ), RAW.get_data(), Y, "transposed"),
        (dict(info=RAW.info), RAW.get_data(), Y, "transpose"),
        ({}, RAW.get_data().T, Y, "info=.*sfreq="),
        (dict(sfreq=100), RAW, Y, "128 Hz.*100 Hz"),
        ({}, RAW, Y[::5], r"2560 samples.*\(512,\).*align_target"),
        ({}, RAW, np.array([Y, Y]), "y.T"),
        ({}, [RAW, RAW], [Y[1:], np.r_[Y, 0]], "lengths"),
        ({}, [RAW, RAW.copy().resample(64)], Y, "64 Hz.*128 Hz"),
        ({}, [RAW, RAW.copy().drop_channels("Oz")], [Y, Y], "Oz.*item 1"),
        ({}, RAW, 0 * Y + 0.1, "constant"),
        ({}, RAW, np.c_[Y, np.nan * Y], "Target 1"),
        ({}, RAW, np.r_[np.inf, Y[1:]], "infinity"),
        ({}, RAW, "forse", "forse"),
        ({}, RAW, None, "requires y"),
        ({}, RAW, np.where(Y > 0, "a", "b"), "CompactCNNClassifier"),
        ({}, RAW.copy().crop(0, 0.2), Y[:27], "too short"),
        ({}, ALL_BAD, Y, "too short"),
        ({}, RAW.copy().apply_function(lambda x: 0 * x), Y, "flat"),
        (dict(history=30), RAW, Y, "too short"),
        (dict(filter_length=25), RAW, Y, "too short"),
        (dict(picks="ecog"), RAW, Y, "ecog"),
        (dict(picks="C3"), RAW, "C3", "No input channel is left"),
        (dict(sfreq=SFREQ), np.ones((2, 2, 2, 99)), Y, "X must have shape"),
        ({}, RawSamples(RAW)[:0], Y[:0], "no samples"),
        ({}, RAW, Y[:, None, None], "one or two dimensions"),
        ({}, RAW, np.where(RAW.times < 0.5, Y, np.nan), "full history"),
        (
            dict(activity="potentials"),
            RAW,
            np.where(RAW.times < 0.2, Y, np.nan),
            "full history",
        ),
        (dict(head="bilstm", hidden_size=5), RAW, Y, "must be even"),
        (dict(temporal="wavelet", filter_length=1), RAW, Y, "Leave filter_length"),
    ],
)
def test_bad_data_at_fit(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        regressor(**options).fit(X, y)


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({}, EPOCHS["1"], None, "one class"),
        ({}, EPOCHS, LABELS[1:], "12 epochs"),
        ({}, EPOCHS, LABELS + 0.5, "continuous"),
        ({}, EPOCHS, np.eye(2)[LABELS - 1], "one-hot"),
        ({}, EPOCHS, "hand", "metadata"),
        ({}, EPOCHS, np.array([1, "a"] * 6, object), "mixes strings and numbers"),
        ({}, EPOCHS.copy().crop(0, 0.05), None, "too short"),
        ({}, [EPOCHS, EPOCHS.copy().shift_time(1)], None, "different times"),
        ({}, RAW, None, "annotations"),
        (dict(sfreq=SFREQ), EPOCHS.get_data().swapaxes(1, 2), LABELS, "transposed"),
        (dict(class_weight="even"), EPOCHS, None, "class_weight"),
        (dict(class_weight={"left": 2}), EPOCHS, None, "class_weight"),
    ],
)
def test_bad_trials_at_fit(options, X, y, message):
    with pytest.raises(ValueError, match=message):
        classifier(**options).fit(X, y)


@pytest.mark.parametrize(
    ("options", "X", "message"),
    [
        ({}, EPOCHS.average(), "Evoked.*Pass the Epochs"),
        ({}, [RAW, EPOCHS], "X mixes"),
        (dict(info="eeg"), EPOCHS, "info must be an mne.Info"),
    ],
)
def test_wrong_types_at_fit(options, X, message):
    with pytest.raises(TypeError, match=message):
        classifier(**options).fit(X, LABELS)


def test_what_partial_fit_cannot_go_on_with(reg, clf):
    with pytest.raises(ValueError, match="needs epochs too"):
        clf.partial_fit(RAW, Y > 0)
    with pytest.raises(ValueError, match="not the same as classes_"):
        clf.partial_fit(EPOCHS, LABELS, [1, 2, 3])
    with pytest.raises(ValueError, match="which the model uses as input"):
        reg.partial_fit(RAW, "C3")
    with pytest.raises(ValueError, match="y has 2 targets"):
        reg.partial_fit(RAW, np.c_[Y, Y])


def test_nothing_to_score(reg, clf):
    for model, X, y in (reg, RAW, Y), (clf, EPOCHS, LABELS):
        with pytest.raises(ValueError, match="nothing to score"):
            model.score(X, np.nan * y)


def test_raw_samples_takes_one_raw_and_no_index_of_channels():
    with pytest.raises(TypeError, match="takes one Raw"):
        RawSamples(EPOCHS)
    with pytest.raises(IndexError, match="by sample only"):
        RawSamples(RAW)[:, :2]


def test_runs_that_code_their_conditions_differently():
    a, b = EPOCHS.copy(), EPOCHS.copy()
    a.event_id, b.event_id = dict(left=1, right=2), dict(left=2, right=1)
    with pytest.raises(ValueError, match="different codes"):
        classifier().fit([a, b])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_branches", 0),
        ("n_branches", 2.5),
        ("n_branches", True),
        ("n_branches", 10**6),
        ("history", -1),
        ("history", np.nan),
        ("history", 1e9),
        ("filter_length", 1e4),
        ("filter_length", 0.001),
        ("envelope_rate", 500),
        ("bands", [(30, 90)]),
        ("bands", [(20, 10)]),
        ("bands", "mu"),
        ("temporal", "iir"),
        ("envelope", None),
        ("head", "gru"),
        ("hidden_size", 10**6),
        ("dropout", 1),
        ("init", "csp"),
        ("max_epochs", -1),
        ("learning_rate", 0),
        ("sfreq", -1),
        ("callbacks", "print"),
        ("device", "abacus"),
        ("random_state", "seed"),
    ],
)
def test_invalid_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        regressor(**{name: value}).fit(RAW, Y)


def test_bad_input_does_not_cost_the_last_fit():
    reg = CompactCNNRegressor(bands=BANDS, max_epochs=0).fit(RAW, Y)
    before = reg.predict(RAW)
    with pytest.raises(ValueError, match="NaN"):
        reg.fit(spoilt(np.nan), Y)
    np.testing.assert_array_equal(reg.predict(RAW), before)


@pytest.mark.parametrize(
    ("method", "args"),
    [
        ("predict", [RAW]),
        ("score", [RAW, Y]),
        ("get_envelopes", [RAW]),
        ("plot_patterns", []),
        ("stream", []),
        ("save", ["never.h5"]),
    ],
)
def test_use_before_fit(method, args):
    with pytest.raises(NotFittedError):
        getattr(regressor(), method)(*args)


@pytest.mark.parametrize(
    "cv", [KFold(5, shuffle=True, random_state=0), ShuffleSplit(2)]
)
def test_shuffled_samples_are_refused_as_leaking(cv):
    with pytest.raises(ValueError, match="shuffled folds leak"):
        cross_val_score(regressor(), RawSamples(RAW), Y, cv=cv)


def test_bare_raw_fails_in_scikit_learn_as_the_manual_shows():
    with pytest.raises(IndexError, match="All picks must be < n_channels"):
        cross_val_score(regressor(), RAW, Y, cv=KFold(3))


def test_copy_of_the_target_is_named():
    raw = with_channels(RAW, 5 - 1e-3 * Y, ["MOV"], "eeg")
    with pytest.warns(RuntimeWarning, match=r"\['MOV'\] are a copy"):
        read(regressor(), raw, Y)
