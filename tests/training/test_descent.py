"""What gradient descent trains on, and what it adds to the start."""

import numpy as np
import pytest
from scenes import SFREQ, TOPOGRAPHIES, trials
from sklearn.base import clone
from sklearn.metrics import log_loss
from skorch.callbacks import Callback

from mne_compactcnn import CompactCNNClassifier


class Tiles(Callback):
    """Note the folds that are trained on and validated on."""

    folds = None

    def on_epoch_begin(self, net, dataset_train=None, dataset_valid=None, **kwargs):
        parts = dataset_train, dataset_valid
        Tiles.folds = [{tile.fold for tile in part.tiles} for part in parts]


@pytest.mark.parametrize(
    ("options", "held_out"),
    [({}, False), (dict(max_epochs=2), True), (dict(init="random"), True)],
)
def test_only_polishing_trains_on_the_validation_fold(options, held_out):
    x, y = trials([(TOPOGRAPHIES[0], (18, 26), (0.3, 0.6))], 20, 1)
    clf = CompactCNNClassifier(
        1, bands=[(15, 30)], sfreq=SFREQ, callbacks=[Tiles()], random_state=0
    )
    clf.set_params(**options).fit(x, y)
    train, valid = Tiles.folds
    assert len(train | valid) == 5
    assert train.isdisjoint(valid) is held_out


def test_descent_gives_up_where_nothing_beats_the_start():
    def rounds(rate):
        options = dict(bands=[(15, 30)], init="constant", sfreq=SFREQ, random_state=0)
        clf = CompactCNNClassifier(1, learning_rate=rate, **options)
        x, y = trials([(TOPOGRAPHIES[0], (18, 26), (0.3, 0.6))], 20, 1)
        return len(clf.fit(x, y).net_.history)

    assert rounds(1e-30) < rounds("auto") / 2


def losses(n):
    """Return the test loss before and after descent, from a band that is too wide."""
    sources = [(TOPOGRAPHIES[0], (20, 24), (0.15, 0.25))]
    clf = CompactCNNClassifier(1, bands=[(8, 40)], sfreq=SFREQ, random_state=0)
    train, (x, y) = trials(sources, n), trials(sources, 1000, seed=1)
    models = clone(clf).set_params(max_epochs=0), clf
    return [log_loss(y, model.fit(*train).predict_proba(x)) for model in models]


@pytest.mark.slow
def test_descent_improves_the_start_where_trials_are_many():
    before, after = losses(400)
    assert after < 0.97 * before


@pytest.mark.slow
def test_descent_leaves_the_start_alone_where_they_are_few():
    before, after = losses(20)
    np.testing.assert_allclose(after, before, rtol=0.03)
