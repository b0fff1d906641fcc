"""The branches as features for another estimator."""

import numpy as np
import pytest
from planted import BANDS, SFREQ, corr, make_epochs, make_evoked, make_raw
from rates import slow
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.estimators import compute_courses
from mne_compactcnn.io import from_mne


@pytest.fixture(scope="module")
def clf():
    return CompactCNNClassifier(2, bands=BANDS, sfreq=SFREQ, random_state=0).fit(
        make_epochs()[0]
    )


def test_the_leading_column_follows_the_source(clf):
    epochs, y = make_epochs(1)
    features = clf.transform(epochs)
    assert features.shape == (40, 2)
    assert corr(features[:, 0], y) > 0.9
    np.testing.assert_array_equal(clf.transform(epochs[:1]), features[:1])


def test_fit_transform_is_fit_and_then_transform(clf):
    epochs, _ = make_epochs()
    np.testing.assert_allclose(clone(clf).fit_transform(epochs), clf.transform(epochs))


def test_the_columns_have_names(clf):
    names = ["compactcnnclassifier0", "compactcnnclassifier1"]
    assert clf.get_feature_names_out().tolist() == names
    epochs, y = make_epochs()
    table = clone(clf).set_output(transform="pandas").fit_transform(epochs, y)
    assert list(table) == names
    with pytest.raises(NotFittedError):
        clone(clf).get_feature_names_out()


@pytest.mark.parametrize(
    "activity, make", [slow("rhythms", make_epochs), ("potentials", make_evoked)]
)
def test_the_branches_feed_another_classifier(activity, make):
    epochs, y = make(n=60)
    branches = CompactCNNClassifier(activity=activity, bands=BANDS, random_state=0)
    pipeline = make_pipeline(branches, LinearDiscriminantAnalysis())
    assert cross_val_score(pipeline, epochs, y, cv=2).min() > 0.85


def test_continuous_features_are_causal_and_zero_in_bad_spans():
    reg = CompactCNNRegressor(1, bands=BANDS, max_epochs=0, random_state=0).fit(
        *make_raw()
    )
    raw, y = make_raw(1, 20)
    features = reg.transform(raw)
    assert features.shape == (raw.n_times, 1)
    assert corr(features[256:], y[256:]) > 0.85
    early = reg.transform(raw.copy().crop(0, 10))
    np.testing.assert_allclose(early, features[: len(early)], atol=1e-6)
    raw.annotations.append(5, 2, "BAD")
    assert not reg.transform(raw)[5 * 128 : 7 * 128].any()


def test_courses_have_no_delay_and_keep_the_zero_of_the_data():
    epochs, y = make_evoked(size=6)
    clf = CompactCNNClassifier(1, activity="potentials", max_epochs=0).fit(epochs, y)
    late = epochs.copy().crop(0.2)  # another length than in training
    courses = compute_courses(clf._model, from_mne(late))[:, 0]
    direct = clf.filters_[0] @ late.get_data()
    early, on_time, delayed = (corr(courses, np.roll(direct, n, 1)) for n in (-2, 0, 2))
    assert on_time > 0.9 and early == pytest.approx(delayed, abs=0.03)
