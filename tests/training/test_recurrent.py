"""The recurrent head, which is added to the linear one."""

import numpy as np
import pytest
import torch
from planted import BANDS, make_epochs, make_raw
from rates import SEEDS

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.nn._heads import ResidualHead
from mne_compactcnn.training._net import MaskedLoss
from mne_compactcnn.training._recurrent import choose_blocks, clearly_helps


def both_heads(estimator, X, y, **options):
    return [
        estimator(head=head, random_state=0, **options).fit(X, y)
        for head in ("linear", "lstm")
    ]


def test_it_starts_as_the_linear_head():
    raw, y = make_raw(duration=30)
    linear, lstm = both_heads(
        CompactCNNRegressor, raw, y, n_branches=2, bands=BANDS, max_epochs=0
    )
    np.testing.assert_allclose(lstm.predict(raw), linear.predict(raw), atol=1e-6)


@pytest.mark.slow
def test_it_learns_what_a_linear_head_cannot():
    (raw, y), (test, y_test) = make_raw(0, 120), make_raw(1)
    y, y_test = (np.maximum(z - 0.4, 0) for z in (y, y_test))
    options = dict(n_branches=1, bands=BANDS, history=0.5, output_curve=False)
    linear, lstm = both_heads(CompactCNNRegressor, raw, y, **options)
    assert lstm.score(test, y_test) > linear.score(test, y_test) + 0.15
    np.testing.assert_array_equal(lstm.filters_[0], linear.filters_[0])


@pytest.mark.parametrize("seed", SEEDS)
def test_few_noisy_trials_leave_the_linear_head(seed):
    epochs, y = make_epochs(seed, 30, (1, 1.15))
    linear, lstm = both_heads(CompactCNNClassifier, epochs, y, bands=BANDS)
    np.testing.assert_allclose(
        lstm.predict_proba(epochs), linear.predict_proba(epochs), atol=1e-6
    )


def test_mere_confidence_is_no_gain():
    rng = torch.Generator().manual_seed(0)
    labels = torch.arange(400) % 2
    windows = (
        torch.randn(400, 1, 2, 1, generator=rng) + labels[:, None, None, None] - 0.5
    )
    head = ResidualHead(2, [1], 4, 2, False, rng).eval()
    head.linear.weight.data = torch.tensor([[[0.0], [0]], [[0.1], [0]]])
    for branch, expected in (0, False), (1, True):
        head.recurrent = lambda x, i=branch: x[..., i, :] * torch.tensor([0.0, 1])
        assert clearly_helps(head, windows, labels, MaskedLoss(np.ones(2))) is expected


@pytest.mark.parametrize(
    ("n_lags", "n_ahead"), [(5, 0), (9, 0), (50, 0), (75, 25), (300, 290)]
)
def test_blocks_cover_the_window_and_are_finest_at_the_target(n_lags, n_ahead):
    blocks = choose_blocks(n_lags, n_ahead, False)
    assert sum(blocks) == n_lags and min(blocks) >= 1 and len(blocks) <= 16
    if n_ahead < n_lags / 2:
        assert blocks[np.searchsorted(np.cumsum(blocks), n_lags - n_ahead)] == min(
            blocks
        )
