"""An aligned model keeps people apart where it can, and warns where it cannot."""

import mne
import numpy as np
import pytest
import sklearn
from planted import BANDS, SFREQ, make_epochs, pooled, remixed
from reading import read
from sklearn.base import clone
from sklearn.model_selection import (
    GroupKFold,
    LeaveOneGroupOut,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline

from mne_compactcnn import CompactCNNClassifier, fit_by_group, interpret

CLF = CompactCNNClassifier(
    1, bands=BANDS, max_epochs=0, align=True, sfreq=SFREQ, random_state=0
)
GROUPS = np.repeat(range(4), 12)


@pytest.fixture(scope="module")
def people():
    return [remixed(make_epochs(i, 12)[0], 4.0**i * np.eye(8)) for i in range(4)]


@pytest.fixture(scope="module")
def clf(people):
    return clone(CLF).fit(people[:2])


def test_each_epochs_of_a_list_is_aligned_by_itself(clf, people):
    alone = np.vstack([clf.predict_proba(own) for own in people[2:]])
    np.testing.assert_allclose(clf.predict_proba(people[2:]), alone)
    assert clf.score(people[2:]) > 0.9
    np.testing.assert_array_equal(read(CLF, people).groups, GROUPS)
    assert read(clone(CLF).set_params(align=False), people[:2]).groups is None


def test_conditions_single_epochs_and_a_calibration_are_one_group(clf, people):
    own = people[3]
    by_class = [own["1"], own["2"]]
    assert clf.score(by_class) == clf.score([own[i] for i in range(12)]) > 0.9
    assert read(CLF, by_class).groups is None
    assert not clf.stream(calibration=[own[:6], own[6:]]).calibrating
    with pytest.warns(RuntimeWarning, match="aligned as one group"):
        assert clf.score([own[:9], own[9:]]) > 0.9


def test_routed_groups_reach_every_prediction(clf, people):
    X, pipeline = pooled(people[2:])[0].get_data(), make_pipeline(clf)
    for name in "predict", "predict_proba", "decision_function", "transform":
        with sklearn.config_context(enable_metadata_routing=True):
            found = getattr(pipeline, name)(X, groups=GROUPS[24:])
        np.testing.assert_allclose(found, getattr(clf, name)(people[2:]))


@pytest.mark.slow
def test_the_metadata_reach_cross_val_predict(people):
    (epochs, y), clf = pooled(people), clone(CLF).set_params(group_by="subject")
    found = cross_val_predict(clf, epochs, y, groups=GROUPS, cv=GroupKFold(2))
    assert np.mean(found == y) > 0.9


@pytest.mark.parametrize("route", [True, pytest.param(False, marks=pytest.mark.slow)])
@pytest.mark.parametrize("scoring", [None, pytest.param("f1", marks=pytest.mark.slow)])
def test_a_fold_of_several_people_without_groups_warns(people, scoring, route):
    epochs, y = pooled(people)
    told = dict(params=dict(groups=GROUPS)) if route else dict(groups=GROUPS)
    told |= dict(scoring=scoring) if scoring else {}
    evaluate = cross_val_score if scoring else cross_val_predict
    with sklearn.config_context(enable_metadata_routing=route):
        with pytest.warns(RuntimeWarning) as caught:
            evaluate(CLF, epochs.get_data(), y, cv=GroupKFold(2), **told)
    assert any("test fold came without groups" in str(w.message) for w in caught)


@pytest.mark.slow
def test_a_fold_of_one_person_does_not_warn(people):
    epochs, y = pooled(people[:3])
    options = dict(cv=LeaveOneGroupOut(), params=dict(groups=GROUPS[:36]))
    with sklearn.config_context(enable_metadata_routing=True):
        found = cross_val_predict(CLF, epochs.get_data(), y, **options)
    assert np.mean(found == y) > 0.9


@pytest.mark.slow
def test_epochs_on_disk_go_to_other_processes(people, tmp_path):
    def lazy(epochs, name):
        epochs.save(tmp_path / f"{name}-epo.fif", fmt="double")
        return mne.read_epochs(tmp_path / f"{name}-epo.fif", preload=False)

    clf = clone(CLF).set_params(align=False)
    expected = clone(clf).fit(people[1]).patterns_
    parts, study = list(map(lazy, people[:2], "ab")), lazy(pooled(people[:2])[0], "c")
    for X, groups in (
        (parts, None),
        ({0: parts[0], 1: [parts[1][:6], parts[1][6:]]}, None),
        (study, GROUPS[:24]),
    ):
        models = fit_by_group(clf, X, groups=groups, n_jobs=2)
        np.testing.assert_allclose(models[1].patterns_, expected, rtol=1e-3)
    assert not any(epochs.preload for epochs in [*parts, study])
    found = interpret.pattern_stability(models[1], parts[1], n_refits=2, n_jobs=2)
    assert found.matches.shape == (2, 1)
