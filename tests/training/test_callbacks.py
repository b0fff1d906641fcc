"""skorch's callbacks and torch's modes do here what they do elsewhere."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import mne
import numpy as np
import pytest
import torch
from planted import BANDS, make_epochs, make_raw
from rates import slow
from skorch.callbacks import (
    BatchScoring,
    Callback,
    Checkpoint,
    EarlyStopping,
    EpochScoring,
    Freezer,
    LRScheduler,
)

from mne_compactcnn import (
    CompactCNN,
    CompactCNNClassifier,
    CompactCNNRegressor,
    read_compactcnn,
)
from mne_compactcnn._ambient import trusted_products
from mne_compactcnn.training._optimizer import ScheduledAdam, schedule

RAW, Y = make_raw(0, 30)
TEST = make_raw(1, 40)
EPOCHS, LABELS = make_epochs(0, 30)


def blind(*callbacks, **options):
    """Fit from a start that descent has to improve."""
    options = dict(init="constant", bands=BANDS, max_epochs=2, random_state=0) | options
    return CompactCNNRegressor(1, callbacks=list(callbacks), **options).fit(RAW, Y)


def direction(model):
    return np.abs(model.filters_[0]) / np.linalg.norm(model.filters_[0])


def test_the_optimizer_is_adam_in_the_given_coordinates():
    generator = torch.Generator().manual_seed(0)
    start, target, basis = (
        torch.randn(shape, generator=generator) for shape in [(2, 3), (2, 3), (2, 3, 3)]
    )
    weight, u = start.clone().requires_grad_(), torch.zeros(2, 3, requires_grad=True)
    groups = [dict(params=[weight], basis=basis, speed=2)]
    ours, plain = ScheduledAdam(groups, lr=0.1, n_steps=20), torch.optim.Adam([u])
    for step in range(20):
        plain.param_groups[0]["lr"] = 0.2 * schedule(step, 20)
        for optimizer, w in (
            (ours, weight),
            (plain, start + (basis @ u[..., None])[..., 0]),
        ):
            optimizer.zero_grad()
            (w - target).square().sum().backward()
            optimizer.step()
    torch.testing.assert_close(weight, start + (basis @ u[..., None])[..., 0])
    assert (weight - target).norm() < (start - target).norm() / 1.5


def test_the_round_that_stops_early_still_counts():
    class Last(Callback):
        def on_epoch_end(self, net, **kwargs):
            Last.bias = net.module_.head.bias.detach().clone()

    reg = blind(Last(), EarlyStopping(patience=1, threshold=2), max_epochs=4)
    first, last = reg.net_.history[:, "valid_loss"]
    assert last < first
    assert torch.equal(reg.net_.module_.head.bias, Last.bias)


@pytest.mark.parametrize("each", ["epoch", "batch"])
def test_a_policy_that_sets_the_rate_it_was_given_changes_nothing(each):
    policy = LRScheduler("LambdaLR", lr_lambda=lambda step: 1, step_every=each)
    np.testing.assert_array_equal(blind(policy).predict(RAW), blind().predict(RAW))


def test_a_policy_that_halves_the_rate_equals_half_the_rate():
    halved = blind(LRScheduler("LambdaLR", lr_lambda=lambda _: 0.5), learning_rate=0.04)
    expected = blind(learning_rate=0.02).predict(RAW)
    np.testing.assert_allclose(halved.predict(RAW), expected, atol=1e-4)


def test_a_checkpoint_holds_the_whole_network(tmp_path):
    reg = blind(Checkpoint(dirname=tmp_path, f_pickle="net.pkl"), verbose=True)
    module = CompactCNN(**reg.net_.module_.config).eval()
    module.load_state_dict(torch.load(tmp_path / "params.pt"))
    pickled = (tmp_path / "net.pkl").read_bytes()
    assert len(pickled) < 4 * RAW.get_data().size
    x = torch.randn(2, 8, 400, generator=torch.Generator().manual_seed(0))
    for saved in module, pickle.loads(pickled).module_.eval():
        torch.testing.assert_close(saved(x), reg.net_.module_(x), atol=1e-3, rtol=1e-3)
    assert torch.load(tmp_path / "optimizer.pt")["state"]


def test_a_freezer_holds_the_spatial_filters_for_that_fit():
    start, frozen = blind(max_epochs=0), blind(Freezer("spatial.weight"))
    np.testing.assert_allclose(direction(frozen), direction(start), atol=1e-5)
    frozen.set_params(callbacks=None).partial_fit(RAW, Y)
    assert np.abs(direction(frozen) - direction(start)).max() > 0.05


SCORERS = [
    (EpochScoring, {}),
    (EpochScoring, dict(on_train=True)),
    (EpochScoring, dict(use_caching=False)),
    (EpochScoring, dict(use_caching=False, on_train=True)),
    (BatchScoring, {}),
]


@pytest.mark.parametrize(("kind", "options"), SCORERS)
@pytest.mark.parametrize(
    ("estimator", "X", "y", "metrics"),
    [
        (CompactCNNClassifier, EPOCHS, LABELS, ["accuracy", "roc_auc", "f1"]),
        slow(CompactCNNClassifier, RAW, Y > 0, ["accuracy"]),
        (CompactCNNRegressor, RAW, np.where(RAW.times % 9 < 1, np.nan, Y), ["r2"]),
        slow(CompactCNNRegressor, EPOCHS, LABELS, ["r2"]),
    ],
    ids=["trials", "labelled samples", "samples", "numbered trials"],
)
def test_scoring(kind, options, estimator, X, y, metrics):
    callbacks = [kind(metric, lower_is_better=False, **options) for metric in metrics]
    model = estimator(1, bands=BANDS, max_epochs=1, callbacks=callbacks, random_state=0)
    model.fit(X, y)
    for metric in metrics:
        assert 0.7 < model.net_.history[-1, metric] <= 1


def test_ica_leaves_the_global_generator_alone():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    blind(init="ica", max_epochs=0)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.fixture
def float64():
    torch.set_default_dtype(torch.float64)
    yield
    torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize(
    "options",
    [
        {},
        slow(dict(temporal="sinc", bands=BANDS)),
        dict(head="lstm", dropout=0.1, bands=BANDS),
    ],
)
def test_a_default_of_float64_and_inference_mode(float64, options, tmp_path):
    options = dict(n_branches=2, max_epochs=1, random_state=0) | options
    with torch.inference_mode():
        reg = CompactCNNRegressor(**options).fit(RAW, Y)
        reg.save(tmp_path / "model.h5")
        again = read_compactcnn(tmp_path / "model.h5")
        assert CompactCNNClassifier(**options).fit(EPOCHS).score(EPOCHS) > 0.9
    np.testing.assert_array_equal(again.predict(RAW), reg.predict(RAW))
    assert again.partial_fit(RAW, Y).score(*TEST) > 0.7
    assert torch.get_default_dtype() == torch.float64


def test_invalid_values_are_reported_during_a_fit():
    class Root(Callback):
        def on_train_begin(self, net, **kwargs):
            np.sqrt(-1.0)

    with pytest.warns(RuntimeWarning, match="invalid value encountered in sqrt"):
        blind(Root())
    with np.errstate(invalid="raise"), pytest.raises(FloatingPointError):
        blind(Root())


def test_only_a_products_flag_is_ignored():
    with trusted_products():
        assert np.isnan(np.full((2, 5), np.inf, np.float32) @ np.zeros(5, "f4")).all()


def test_fits_that_overlap_in_threads_leave_the_log_level():
    second_began, first_ended, first_began = Event(), Event(), Event()

    class Meet(Callback):
        def __init__(self, reached, awaited):
            self.reached, self.awaited = reached, awaited

        def on_train_begin(self, net, **kwargs):
            self.reached.set()
            assert self.awaited.wait(60)

    level = mne.utils.logger.level
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(blind, Meet(first_began, second_began), verbose="error")
        assert first_began.wait(60)
        second = pool.submit(blind, Meet(second_began, first_ended), verbose="error")
        first.result()
        first_ended.set()
        second.result()
    assert mne.utils.logger.level == level
