"""Targets that are not what the estimator takes them for, and the limits on sizes."""

import re

import mne
import numpy as np
import pandas as pd
import pytest
from planted import SFREQ, corr, make_epochs, make_info, make_raw, make_timed
from reading import assert_same_training, read

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor

RAW, Y = make_raw(0, 20)
EPOCHS, LABELS = make_epochs(0, 12)
INFO = make_info()


def cut(raw, y, n):
    return raw.get_data().reshape(8, n, -1).swapaxes(0, 1), y.reshape(n, -1)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


TRIALS, COURSES = cut(RAW, Y, 10)
UNEQUAL = [x.T[: 200 + i] for i, x in enumerate(TRIALS)]


def advised_raws(error, X):
    """Run the line of code that a refusal gives."""
    code = re.search(r"raws = (\[.*? in X\])", str(error.value))[1]
    return eval(code, dict(mne=mne, info=INFO, X=X))


@pytest.mark.parametrize(
    "options",
    [
        dict(info=INFO),
        pytest.param(dict(sfreq=SFREQ, lookahead=0.2), marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize(
    ("X", "y"),
    [
        (TRIALS, COURSES),
        (mne.EpochsArray(TRIALS, INFO), list(COURSES)),
        (TRIALS, np.dstack([COURSES, COURSES**2])),
        (list(TRIALS.swapaxes(1, 2)), list(COURSES[..., None])),
        (TRIALS.swapaxes(1, 2), COURSES),
        (UNEQUAL, [y[: len(x)] for x, y in zip(UNEQUAL, COURSES, strict=True)]),
    ],
)
def test_a_target_for_each_sample_is_told_a_form_that_is_read(X, y, options):
    reg = CompactCNNRegressor(**options)
    with pytest.raises(ValueError, match="make each trial a Raw") as error:
        reg.fit(X, y)
    found = read(reg, advised_raws(error, X), list(y))
    assert not found.is_trials and len(found.segments) == 10
    assert corr(found.segments[3][0, 50:200], TRIALS[3, 0, 50:200]) > 0.8


@pytest.mark.slow
def test_the_advice_on_lookahead_reconstructs_a_stimulus():
    raw, stimulus = make_timed(duration=60, potential=-0.2, smooth=0.05, size=4)
    X, y = cut(raw, stimulus, 12)
    reg = CompactCNNRegressor(activity="potentials", lookahead=0.4, info=INFO)
    with pytest.raises(ValueError, match="lookahead is for continuous") as error:
        reg.set_params(max_epochs=0).fit(X, y[:, 0])
    raws = advised_raws(error, X)
    found = reg.fit(raws[:8], list(y[:8])).predict(raws[8:]).reshape(4, -1)
    inner = np.s_[:, reg.n_warmup_ : -reg.n_lookahead_]
    assert corr(found[inner], y[8:][inner]) > 0.85


@pytest.mark.parametrize(
    ("cls", "y"),
    [
        (CompactCNNRegressor, Y),
        (CompactCNNRegressor, COURSES[:, 1:]),
        (CompactCNNRegressor, "Oz"),
        (CompactCNNClassifier, COURSES > 0),
    ],
)
def test_other_forms_of_a_target_for_each_sample(cls, y):
    with pytest.raises(ValueError, match="make each trial a Raw"):
        cls().fit(mne.EpochsArray(TRIALS, INFO), y)


def test_raws_take_an_array_with_a_row_for_each():
    raws, reg = [mne.io.RawArray(x, INFO) for x in TRIALS], CompactCNNRegressor()
    assert_same_training(read(reg, raws, COURSES), read(reg, raws, list(COURSES)))


def test_several_targets_of_a_trial_stay_accepted():
    reg = CompactCNNRegressor(info=INFO)
    for y in noise(10, 8), COURSES[:, :40], pd.DataFrame(COURSES).add_prefix("f"):
        assert read(reg, TRIALS, y).y.shape == y.shape
    with pytest.warns(RuntimeWarning, match="separate targets.*a Raw"):
        assert read(reg, TRIALS, noise(10, 256)).y.shape == (10, 256)


ONSETS = 1.0 * (noise(len(Y)) > 1.6)
RARE_ONSETS = np.where(np.arange(len(Y)) % 98 == 0, noise(len(Y)) ** 4, 0)


@pytest.mark.parametrize(
    ("cls", "y"),
    [
        (CompactCNNRegressor, ONSETS),
        (CompactCNNRegressor, RARE_ONSETS),
        (CompactCNNRegressor, noise(len(Y))),
        (CompactCNNClassifier, ONSETS),
    ],
)
def test_a_target_that_jumps_gets_a_warning_only_if_shuffled(cls, y):
    x, order = RAW.get_data().T, noise(len(Y))[::-1].argsort()
    read(cls(sfreq=SFREQ), x, y)
    with pytest.warns(RuntimeWarning, match="rows are unrelated"):
        read(cls(sfreq=SFREQ), x[order], y[order])


def test_sizes_beyond_the_limits():
    clf, reg = CompactCNNClassifier(sfreq=SFREQ), CompactCNNRegressor(sfreq=SFREQ)
    wide = np.broadcast_to(0.0, (4, 2049, 3000))
    named = mne.EpochsArray(noise(4, 2049, 16), mne.create_info(2049, SFREQ, "eeg"))
    for X in wide, named:
        with pytest.raises(ValueError, match="2049 input channels.*2048"):
            clf.fit(X, [0, 1, 0, 1])
    assert len(read(clf.set_params(picks=[0, 5]), named, [0, 1, 0, 1]).ch_names) == 2
    clf.set_params(picks=None)
    with pytest.raises(ValueError, match="2049 targets.*2048"):
        reg.fit(EPOCHS, noise(12, 2049))
    with pytest.raises(ValueError, match="2049 classes.*2048.*CompactCNNRegressor"):
        clf.fit(noise(3 * 2049, 1, 16), np.arange(3 * 2049) // 3)
    with pytest.raises(ValueError, match="2049 classes"):
        clf.partial_fit(EPOCHS, LABELS, np.arange(2049))
    with pytest.raises(ValueError, match="257 classes.*256.*CompactCNNRegressor"):
        clf.fit(RAW, (np.arange(len(Y)) % 257).astype(str))


@pytest.mark.parametrize(
    ("X", "y"),
    [
        (RAW, np.round(50 * Y)),
        (RAW, np.arange(len(Y)) // 3 % 180),
        (noise(100, 2, 32), np.round(500 + 100 * noise(100))),
        (noise(100, 2, 32), noise(100).astype(str)),
    ],
)
def test_a_quantity_is_refused_as_labels(X, y):
    with pytest.raises(ValueError, match="different.*CompactCNNRegressor"):
        CompactCNNClassifier(sfreq=SFREQ).fit(X, y)


@pytest.mark.parametrize(
    ("X", "y"),
    [
        (RAW, np.round(15 * Y)),
        (noise(40, 2, 32), np.arange(40)),
        pytest.param(
            noise(400, 2, 32), np.round(500 + 50 * noise(400)), marks=pytest.mark.slow
        ),
    ],
)
def test_labels_that_may_be_a_quantity_get_a_warning(X, y):
    with pytest.warns(RuntimeWarning, match="different.*CompactCNNRegressor"):
        read(CompactCNNClassifier(sfreq=SFREQ), X, y)


@pytest.mark.parametrize(
    ("X", "y"),
    [
        (noise(120, 2, 32), np.arange(120) % 40),
        pytest.param(noise(310, 2, 32), np.arange(310) % 160, marks=pytest.mark.slow),
        (RAW, np.arange(len(Y)) // 20 % 60),
        (RAW, np.repeat(noise(320).argsort() % 80, 8)),
        (RAW, np.round(50 * Y).astype(str)),
    ],
)
def test_many_true_classes_are_accepted(X, y):
    assert len(read(CompactCNNClassifier(sfreq=SFREQ), X, y).classes) == len(set(y))


def two_files(event_id):
    """Return Epochs with left=1 and right=2, and some with this ``event_id``."""
    first, second = EPOCHS[:6], EPOCHS[6:]
    first.event_id, second.event_id = dict(left=1, right=2), event_id
    second.events[:, 2] = np.take(list(event_id.values()), LABELS[6:] - 1)
    return [first, second], np.r_[first.events[:, 2], second.events[:, 2]]


@pytest.mark.parametrize(
    "event_id", [dict(left=2, right=1), dict(left=3, right=4), dict(feet=1, hands=2)]
)
@pytest.mark.parametrize(
    "cls",
    [CompactCNNClassifier, pytest.param(CompactCNNRegressor, marks=pytest.mark.slow)],
)
def test_labels_that_follow_conflicting_codes(cls, event_id):
    files, codes = two_files(event_id)
    for y in codes, codes - 1, np.split(codes, 2):
        with pytest.warns(RuntimeWarning, match="differ in their event_id"):
            read(cls(), files, y)


def test_labels_that_do_not_mix_conditions_up():
    for event_id in dict(left=2, right=1), dict(left=3, right=4), {"1": 1, "2": 2}:
        for y in LABELS, np.arange(12) // 6:
            read(CompactCNNClassifier(), two_files(event_id)[0], y)
