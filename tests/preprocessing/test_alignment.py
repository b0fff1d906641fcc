"""``align=True``: each group is standardised by itself, without labels."""

import pickle
from copy import deepcopy

import numpy as np
import pytest
from planted import (
    BANDS,
    SFREQ,
    SLOW_TOPOGRAPHY,
    TOPOGRAPHY,
    corr,
    make_epochs,
    make_evoked,
    make_raw,
    make_study,
    make_timed,
    pooled,
    remixed,
)
from reading import read
from sklearn.base import clone

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    interpret,
    read_compactcnn,
)
from mne_compactcnn.preprocessing._alignment import covariance, grand_average, transport

GAINS = np.diag([3, 0.3, 0.2, 1, 5, 2, 0.5, 4])
OTHER_CAP = GAINS @ (np.eye(8) + 0.2 * np.roll(np.eye(8), 1, axis=0))


@pytest.fixture(scope="module")
def clf():
    options = dict(n_branches=2, group_by="subject", align=True, random_state=0)
    return CompactCNNClassifier(**options).fit(make_study(4, 20)[0])


@pytest.fixture(scope="module")
def reg():
    raws, ys = zip(*(make_raw(seed, 30) for seed in range(3)), strict=True)
    raws = [remixed(raw, 10.0**i * np.eye(8)) for i, raw in enumerate(raws)]
    return CompactCNNRegressor(1, bands=BANDS, align=True, random_state=0).fit(
        raws, list(ys)
    )


@pytest.fixture(scope="module")
def stranger():
    epochs, y = make_epochs(9)
    return remixed(epochs, OTHER_CAP), y


def test_the_transport_reaches_the_reference_and_has_no_rotation():
    cov, reference = (
        np.cov(x) for x in np.random.default_rng(0).normal(size=(2, 4, 12))
    )
    matrix = transport(cov, reference)
    np.testing.assert_allclose(matrix @ cov @ matrix.T, reference, atol=1e-10)
    np.testing.assert_allclose(matrix @ matrix @ cov, reference, atol=1e-10)
    np.testing.assert_allclose(transport(cov, cov), np.eye(4), atol=1e-10)


def test_an_artefact_weighs_no_more_than_another_trial():
    trials = np.random.default_rng(0).normal(size=(40, 4, 256))
    clean = covariance(iter(trials), SFREQ)
    trials[0, 0] *= 1000
    np.testing.assert_allclose(covariance(iter(trials), SFREQ), clean, atol=0.2)


def test_no_group_rules_the_grand_average():
    mean = grand_average([np.array([[100.0, 1e-9]]), np.array([[1e-9, 1.0]])])
    np.testing.assert_allclose(mean, [[5, 5]])


def test_another_cap_is_decoded_only_with_alignment(clf, stranger):
    assert clf.score(*stranger) > 0.95
    plain = clone(clf).set_params(align=False, bands=BANDS).fit(make_study(4, 20)[0])
    with pytest.warns(RuntimeWarning):
        assert plain.score(*stranger) < 0.8


def test_gains_and_other_groups_change_no_prediction(clf):
    first, second = make_epochs(8)[0], make_epochs(9)[0]
    alone = np.r_[clf.predict_proba(first), clf.predict_proba(second)]
    together, _ = pooled([first, remixed(second, 1e3 * GAINS)])
    np.testing.assert_allclose(clf.predict_proba(together), alone, atol=1e-4)
    order = np.arange(80).reshape(2, 40).T.ravel()
    found = clf.predict_proba(together.get_data()[order], groups=order // 40)
    np.testing.assert_allclose(found, alone[order], atol=1e-4)


def test_labels_are_not_used(clf, stranger):
    epochs, y = stranger
    swapped = epochs.copy()
    swapped.events[:, 2] = 3 - y
    np.testing.assert_array_equal(clf.predict(swapped), clf.predict(epochs))
    assert clf.score(epochs, y) + clf.score(epochs, 3 - y) == 1


def test_patterns_are_in_each_subjects_own_sensor_space(clf, stranger):
    assert corr(clf.patterns_[0], TOPOGRAPHY) > 0.98
    assert 0.7e-5 < clf.patterns_[0].max() < 1.4e-5
    own = interpret.compute_patterns(clf, stranger[0]).patterns[0]
    assert abs(corr(own, OTHER_CAP @ TOPOGRAPHY)) > 0.98
    assert corr(TOPOGRAPHY, OTHER_CAP @ TOPOGRAPHY) < 0.8


def test_too_few_trials_or_seconds_get_a_clear_message(clf, reg):
    epochs, _ = make_study(2, 10)
    with pytest.raises(ValueError, match=r"'S1' has 3, and 5.*stream\(calibration"):
        clf.predict(epochs[:13])
    with pytest.raises(ValueError, match="Too few trials to align: the group 'S1'"):
        clone(clf).fit(epochs[:13])
    with pytest.raises(ValueError, match="X has 5 s of good signal, and 10 s"):
        reg.predict(make_raw(0, 5)[0])


def test_a_flat_channel_of_one_group_is_replaced(clf):
    epochs, y = make_epochs(9)
    with pytest.warns(RuntimeWarning, match=r"\['P4'\] are flat in X"):
        assert clf.score(remixed(epochs, np.diag(np.arange(8) != 6)), y) > 0.9


def test_each_group_is_screened_against_its_own_level():
    epochs, y = make_study(2, 20)
    X = epochs.get_data() * np.repeat([1, 1e3], 20)[:, None, None]
    X[25] = 0
    with pytest.warns(RuntimeWarning, match=r"flat.*\(epoch 25\).*skipped"):
        clf = CompactCNNClassifier(align=True, sfreq=SFREQ)
        found = read(clf, X, y, epochs.metadata["subject"])
    assert found.origins.tolist() == [*range(25), *range(26, 40)]


def test_an_aligned_model_is_saved_whole(clf, stranger, tmp_path):
    clf.save(tmp_path / "model.h5")
    expected = clf.predict_proba(stranger[0])
    for again in (
        read_compactcnn(tmp_path / "model.h5"),
        pickle.loads(pickle.dumps(clf)),
    ):
        assert again.align and again.group_by == "subject"
        np.testing.assert_array_equal(again.predict_proba(stranger[0]), expected)


def test_it_goes_on_learning(clf, stranger):
    again = pickle.loads(pickle.dumps(clf)).set_params(max_epochs=4)
    again.partial_fit(pooled([stranger[0]])[0])
    assert again.score(remixed(make_epochs(10)[0], OTHER_CAP)) > 0.95
    assert abs(corr(again.patterns_[0], OTHER_CAP @ TOPOGRAPHY)) > 0.98


@pytest.mark.slow
def test_the_analyses_take_new_groups(clf, report):
    train, _ = make_study(4, 20)
    test, _ = pooled([make_epochs(8)[0], remixed(make_epochs(9)[0], 100 * GAINS)])
    clf = deepcopy(clf).set_params(bands=BANDS, max_epochs=0)  # to refit
    interpret.add_to_report(report, clf, train, X_test=test, n_refits=2, random_state=0)
    assert "Held-out importance" in "".join(report.html)
    importance = interpret.branch_importance(clf, test, random_state=0)
    assert importance.importances[0] > 0.3


@pytest.mark.slow
def test_potentials_are_aligned_too():
    epochs, _ = pooled([make_evoked(seed, 30)[0] for seed in range(3)])
    options = dict(activity="potentials", group_by="subject", random_state=0)
    clf = CompactCNNClassifier(align=True, **options).fit(epochs)
    new, y = make_evoked(9)
    assert clf.score(remixed(new, 10 * GAINS), y) > 0.9
    assert corr(clf.patterns_[0], SLOW_TOPOGRAPHY) > 0.9


@pytest.mark.slow
def test_continuous_data_with_every_option():
    raws, ys = zip(*(make_timed(i, 30, potential=-0.1) for i in range(3)), strict=True)
    options = dict(activity="both", lookahead=0.3, head="lstm", random_state=0)
    reg = CompactCNNRegressor(2, bands=BANDS, align=True, max_epochs=1, **options)
    raw, y = make_timed(9, 30, potential=-0.1)
    raw = remixed(raw, GAINS)
    predicted = reg.fit(list(raws), list(ys)).predict(raw)
    assert corr(predicted, y) > 0.8
    late = reg.stream(calibration=raw).push(raw.get_data())[reg.n_lookahead_ :]
    np.testing.assert_allclose(late, predicted[: len(late)], atol=1e-5)


def test_a_stream_aligns_itself_on_its_first_seconds(reg):
    raw, y = make_raw(9, 50)
    raw, n = remixed(raw, OTHER_CAP), round(20 * SFREQ)
    assert reg.score(raw, y) > 0.7
    decoder, data = reg.stream(calibration=20), raw.get_data()
    head = decoder.push(data[:, : n - 1])
    assert decoder.calibrating and np.ptp(head) == 0
    parts = [decoder.push(chunk) for chunk in np.array_split(data[:, n - 1 :], 17, 1)]
    assert not decoder.calibrating
    found = np.concatenate(parts)[1:]
    assert corr(found, y[n:]) > 0.85
    given = reg.stream(calibration=data[:, :n].T).push(data[:, n:])
    np.testing.assert_allclose(found, given, atol=1e-6)


def test_a_failed_calibration_starts_again(reg):
    decoder, (raw, y) = reg.stream(calibration=10), make_raw(9, 30)
    with pytest.raises(ValueError, match="flat"):
        decoder.push(np.zeros((8, 1280)))
    data = raw.get_data()
    data[0, 100:110] = np.nan
    with pytest.warns(RuntimeWarning, match="NaN or infinity in 10 samples"):
        assert corr(decoder.push(data)[1280:], y[1280:]) > 0.85


def test_a_stream_of_a_model_of_trials_takes_epochs(clf, stranger):
    epochs, y = stranger
    signal = np.hstack(epochs.get_data())
    labels = clf.stream(calibration=epochs[:20]).push(signal)[255::256]
    assert np.mean(labels[20:] == y[20:]) > 0.9


def test_streams_refuse_a_missing_or_wrong_calibration(clf):
    with pytest.raises(ValueError, match="must align itself"):
        clf.stream()
    with pytest.raises(ValueError, match="calibration"):
        clf.stream(calibration=2)
    with pytest.raises(ValueError, match="one person on one day"):
        clf.stream(calibration=make_study(2)[0])
    plain = CompactCNNClassifier(bands=BANDS, max_epochs=0).fit(make_epochs(n=10)[0])
    with pytest.raises(ValueError, match="fitted with align=True"):
        plain.stream(calibration=60)
