"""Warnings name the user's line, however deep they arise."""

import warnings

import pytest
from planted import BANDS, make_epochs
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from mne_compactcnn import CompactCNNClassifier


@pytest.mark.parametrize(
    "call",
    [
        lambda clf, X, y: clf.fit(X, y),
        lambda clf, X, y: make_pipeline(clf).fit(X, y),
        lambda clf, X, y: cross_val_score(clf, X, y, cv=2),
    ],
    ids=["fit", "pipeline", "cross_val_score"],
)
def test_a_warning_points_at_the_caller(call):
    epochs, y = make_epochs(0, 40)
    X = epochs.get_data()
    X[3] = 0
    clf = CompactCNNClassifier(1, bands=BANDS, max_epochs=0, info=epochs.info)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(clf, X, y)
    places = {(w.filename, w.lineno) for w in caught if "flat" in str(w.message)}
    assert places == {(__file__, call.__code__.co_firstlineno)}
