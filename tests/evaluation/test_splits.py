"""Folds that cannot leak, and the check of those that can."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from planted import SFREQ, make_epochs, make_info, make_raw, make_study
from sklearn.model_selection import KFold, LeaveOneGroupOut, ShuffleSplit

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, RawSamples
from mne_compactcnn.evaluation._data import open_dataset
from mne_compactcnn.evaluation._overlap import overlap_reach
from mne_compactcnn.evaluation._splits import make_splits

CLF, REG = CompactCNNClassifier(info=make_info()), CompactCNNRegressor(info=make_info())
EPOCHS, Y = make_epochs(n=60)
RAW, _ = make_raw(duration=40)
FAST = np.sin(10 * RAW.times)
SHUFFLED = KFold(5, shuffle=True, random_state=0)


def splits(X, y=None, groups=None, cv=None, estimator=CLF):
    return make_splits(open_dataset(estimator, X, y, groups), cv)


def windows(step, raw=RAW):
    view = np.lib.stride_tricks.sliding_window_view(raw.get_data(), 128, axis=1)
    X = view[:, ::step].swapaxes(0, 1)
    return X - X.mean(-1, keepdims=True), np.arange(len(X)) % 2


def test_separate_trials_get_plain_contiguous_folds():
    found = splits(EPOCHS)
    assert not found.leak and found.text == "contiguous blocks"
    for ours, theirs in zip(found.folds, KFold(5).split(Y), strict=True):
        assert_array_equal(ours[0], theirs[0])
        assert_array_equal(ours[1], theirs[1])


def test_shuffled_epochs_are_put_back_in_the_order_of_their_events():
    order = np.random.default_rng(0).permutation(60)
    assert_array_equal(order[splits(EPOCHS[order]).folds[0][1]], np.arange(12))


def test_runs_whose_events_start_anew_stay_blocks():
    events = np.c_[np.r_[0:60:2, 1:60:2], np.zeros(60, int), np.arange(60) // 30]
    with pytest.warns(RuntimeWarning, match="order of recording"):
        splits(mne.EpochsArray(EPOCHS.get_data(), EPOCHS.info, events, verbose="error"))


def test_any_splitter_is_offered_the_groups():
    class LastGroup:
        def split(self, X, y, groups):
            yield np.flatnonzero(groups != "c"), np.flatnonzero(groups == "c")

    groups = np.repeat(list("abc"), 20)
    assert splits(EPOCHS, groups=groups, cv=LastGroup()).folds[0][1][0] == 40
    assert len(splits(EPOCHS, groups=groups, cv=KFold(4)).folds) == 4


@pytest.mark.parametrize("step", [16, 50, 96])
def test_overlapping_windows_get_a_gap(step):
    X, y = windows(step)
    for train, test in splits(X, y).folds:
        apart = np.abs(train[:, None] - test).min()
        assert 128 <= apart * step <= 128 + 2 * step


def test_mains_is_no_overlap_and_hides_none():
    hum = 1e-3 * np.sin(2 * np.pi * 50 * RAW.times)
    raw = mne.io.RawArray(RAW.get_data() + hum, RAW.info)
    assert overlap_reach(open_dataset(CLF, *windows(130, raw), None)) == 0
    assert overlap_reach(open_dataset(CLF, *windows(64, raw), None)) > 0


def test_shuffled_windows_leak():
    with pytest.warns(RuntimeWarning, match="share samples"):
        assert splits(*windows(32), cv=SHUFFLED).leak


def test_blocks_are_kept_whole_and_shuffling_them_leaks():
    blocks = np.arange(60) * 7 // 60
    for train, test in splits(EPOCHS, blocks % 2).folds:
        assert not set(blocks[train]) & set(blocks[test])
    with pytest.warns(RuntimeWarning, match="any drift gives it away.*cv at None"):
        splits(EPOCHS, blocks % 2, cv=SHUFFLED)
    assert not splits(EPOCHS, cv=SHUFFLED).leak


def test_one_block_a_class_cannot_be_held_out():
    with pytest.warns(RuntimeWarning, match="order of recording"):
        found = splits(EPOCHS, np.arange(60) // 30)
    assert found.leak and all(len(test) == 12 for _, test in found.folds)


def test_groups_and_runs_are_held_out_whole():
    epochs, _ = make_study(7, 8)
    names = epochs.metadata["subject"].to_numpy()
    by_column = CompactCNNClassifier(group_by="subject")
    for found in splits(epochs, groups=names), splits(epochs, estimator=by_column):
        assert len(found.folds) == 5
        assert not any(set(names[a]) & set(names[b]) for a, b in found.folds)
    runs = [EPOCHS[:15], EPOCHS[15:40], EPOCHS[40:]]
    for cv in None, LeaveOneGroupOut():
        assert [len(test) for _, test in splits(runs, cv=cv).folds] == [15, 25, 20]
    assert splits(runs[:2]).text == "contiguous blocks"


@pytest.mark.parametrize("X", [RAW, RawSamples(RAW), RAW.get_data().T])
def test_continuous_folds_stay_apart_in_every_form(X):
    data = open_dataset(REG, X, FAST, None)
    train, test = make_splits(data, None).folds[2]
    assert np.abs(train[:, None] - test[[0, -1]]).min() == SFREQ + 1
    part, y, _ = data.cut(train, REG)
    assert_array_equal(part.samples, train)
    assert_array_equal(y, FAST[train])


def test_a_slow_number_widens_the_gap_and_a_ramp_leaks():
    found = splits(EPOCHS, np.sin(np.arange(60) / 3), estimator=REG)
    train, test = found.folds[2]
    assert not found.leak and np.abs(train[:, None] - test).min() > 2
    with pytest.warns(RuntimeWarning, match="must change more often"):
        assert splits(EPOCHS, np.arange(60.0), estimator=REG).leak


def test_copies_of_trials_are_in_no_fold():
    rows = np.r_[np.arange(60), 3, 4]
    with pytest.warns(RuntimeWarning, match="copies"):
        found = splits(EPOCHS.get_data()[rows], Y[rows])
    assert max(np.concatenate(fold).max() for fold in found.folds) == 59


@pytest.mark.parametrize(
    ("options", "match"),
    [
        (dict(cv=1), "cv must be"),
        (dict(cv=ShuffleSplit(random_state=0)), "more than once"),
        (dict(cv=[(np.arange(40), np.arange(30, 60))]), "rows that it trains on"),
        (dict(cv=[(np.arange(40), np.arange(40, 70))]), "does not index the 60 rows"),
        (dict(cv=4, groups=np.arange(60) // 20), "needs as many groups"),
        (dict(groups=Y), "leaves no 'class .' to train on"),
    ],
)
def test_bad_folds_are_refused(options, match):
    with pytest.raises(ValueError, match=match):
        splits(EPOCHS, **options)
