"""Which round of descent is kept, and when it gives up, for given validation losses."""

import numpy as np
import pytest
import torch
from skorch.callbacks import Callback

from mne_compactcnn.training._callbacks import GiveUp, KeepBest
from mne_compactcnn.training._net import Net


class Scripted(Callback):
    """Record a loss for each round, and mark the weights with the round's number."""

    def __init__(self, losses):
        self.losses = losses

    def on_epoch_end(self, net, **kwargs):
        net.history.record("valid_loss", self.losses[len(net.history) - 1])
        net.module_.bias.data.fill_(len(net.history))


@pytest.mark.parametrize(
    ("losses", "n_rounds", "kept"),
    [
        ([1.1, 1.0, 1.2, 0.1, 0.1], 3, 0),
        ([1.1, 0.9, 1.2, 1.3, 1.4, 1.5], 6, 2),
        ([0.9, 0.99999, 0.89999], 3, 3),
    ],
    ids=["never better", "better once", "barely better at the end"],
)
def test_the_best_round_is_kept_and_the_start_counts(losses, n_rounds, kept):
    module, x = torch.nn.Linear(1, 1), np.zeros((2, 1), np.float32)
    module.bias.data.zero_()
    net = Net(module, torch.nn.MSELoss, max_epochs=len(losses), verbose=0)
    callbacks = [Scripted(losses), KeepBest(1.0), GiveUp(1.0, 3)]
    net.set_params(callbacks=callbacks, train_split=None).fit(x, x)
    assert len(net.history) == n_rounds
    assert module.bias.item() == kept
