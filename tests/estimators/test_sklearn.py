"""The estimators as citizens of scikit-learn, skorch and MNE."""

import pickle
import random

import mne
import numpy as np
import pytest
import torch
from joblib import parallel_config
from mne.decoding import Scaler
from planted import BANDS, SFREQ, corr, make_epochs, make_raw
from rates import slow
from reading import assert_same_training, read
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import (
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from skorch.callbacks import Callback, EarlyStopping, LRScheduler
from threadpoolctl import threadpool_info, threadpool_limits

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    RawSamples,
    fit_by_group,
    interpret,
)

IN_TIME = "rows are samples in time, so each prediction depends on the rows before it"


def expected_failures(est):
    return {
        "check_methods_sample_order_invariance": IN_TIME,
        "check_methods_subset_invariance": IN_TIME,
    }


@parametrize_with_checks(
    [
        cls(n_branches=1, bands=[(1, 4)], envelope="log", sfreq=10, max_epochs=0)
        for cls in (CompactCNNRegressor, CompactCNNClassifier)
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [
        cls(n_branches=2, sfreq=10, max_epochs=1)
        for cls in (CompactCNNRegressor, CompactCNNClassifier)
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks_with_the_search_and_descent(estimator, check):
    check(estimator)


def test_cross_validation_of_epochs_with_default_labels():
    scores = cross_val_score(
        CompactCNNClassifier(1, bands=BANDS, max_epochs=0, random_state=0),
        make_epochs()[0],
        cv=3,
    )
    assert scores.min() > 0.9


def test_pipeline_of_arrays():
    epochs, y = make_epochs()
    clf = CompactCNNClassifier(
        1, bands=BANDS, info=epochs.info, max_epochs=0, random_state=0
    )
    pipeline = make_pipeline(Scaler(epochs.info), clf)
    scores = cross_val_score(pipeline, epochs.get_data(), y, cv=3, scoring="roc_auc")
    assert scores.min() > 0.95


@pytest.mark.slow
def test_shuffled_labels_score_at_chance():
    epochs, y = make_epochs(n=120)
    y = np.random.default_rng(0).permutation(y)
    clf = CompactCNNClassifier(sfreq=SFREQ, random_state=0)
    proba = cross_val_predict(clf, epochs.get_data(), y, cv=4, method="predict_proba")
    assert abs(corr(proba[:, 1], y)) < 0.2
    assert np.abs(proba - 0.5).mean() < 0.12  # and it does not pretend to know


def test_cross_val_predict_of_raw_samples():
    raw, y = make_raw()
    reg = CompactCNNRegressor(1, bands=BANDS, max_epochs=0, random_state=0)
    assert corr(cross_val_predict(reg, RawSamples(raw), y, cv=KFold(3)), y) > 0.9


def test_the_test_fold_never_reaches_the_training():
    raw, y = make_raw(duration=30)
    train = np.r_[:1500, 2500 : raw.n_times]
    spoilt = raw.copy()
    spoilt[:, 1500:2500] = np.nan
    a, b = (
        read(CompactCNNRegressor(), RawSamples(r)[train], y[train])
        for r in (raw, spoilt)
    )
    assert_same_training(a, b)
    assert a.origins.tolist() == [0, 1500]


def test_continuous_array_through_scalers():
    (raw, y), (test, y_test) = make_raw(0), make_raw(1)
    pipeline = make_pipeline(
        StandardScaler(),
        CompactCNNRegressor(bands=BANDS, sfreq=SFREQ, max_epochs=0, random_state=0),
    )
    model = TransformedTargetRegressor(pipeline, transformer=StandardScaler())
    model.fit(RawSamples(raw), 100 * y + 7)
    assert model.score(RawSamples(test), 100 * y_test + 7) > 0.8


@pytest.mark.parametrize(
    "options", [slow({}), dict(head="lstm", init="ica", dropout=0.2)]
)
def test_seed_decides_the_model(options):
    raw, y = make_raw(duration=20)
    reg = CompactCNNRegressor(
        2, bands=BANDS, history=0.2, max_epochs=1, learning_rate=0.002, **options
    )
    a, b, c = (clone(reg).set_params(random_state=s).fit(raw, y) for s in (0, 0, 1))
    np.testing.assert_array_equal(a.predict(raw), b.predict(raw))
    assert a.net_.history[:, "train_loss"] != c.net_.history[:, "train_loss"]


@pytest.mark.parametrize("seed", [None, 0])
def test_global_state_is_untouched(seed):
    def state():
        return (
            random.getstate(),
            pickle.dumps(np.random.get_state()),  # noqa: NPY002
            torch.get_rng_state().tolist(),
            torch.get_num_threads(),
            [pool["num_threads"] for pool in threadpool_info()],
            mne.utils.logger.level,
        )

    epochs, _ = make_epochs(n=12)
    clf = CompactCNNClassifier(
        2, head="lstm", dropout=0.2, max_epochs=1, random_state=seed, verbose="error"
    )
    with threadpool_limits(2, "blas"):
        before = state()
        clf.fit(epochs).predict(epochs)
        assert state() == before


def test_model_does_not_keep_the_data():
    sizes = [
        len(
            pickle.dumps(
                CompactCNNRegressor(1, bands=BANDS, max_epochs=1).fit(
                    *make_raw(0, seconds)
                )
            )
        )
        for seconds in (20, 200)
    ]
    assert sizes[1] < sizes[0] + 5000


@pytest.mark.parametrize(
    ("verbose", "shown"), [(True, True), (False, False), (None, False)]
)
def test_progress_bar_follows_verbose(capsys, verbose, shown):
    CompactCNNClassifier(bands=BANDS, verbose=verbose).fit(make_epochs(n=12)[0])
    assert ("Training" in "".join(capsys.readouterr())) is shown


def test_gradient_descent_improves_a_random_start():
    (raw, y), test = make_raw(0), make_raw(1)
    reg = CompactCNNRegressor(
        1, bands=BANDS, init="constant", max_epochs=4, random_state=0
    )
    start = clone(reg).set_params(max_epochs=0).fit(raw, y)
    assert reg.fit(raw, y).score(*test) > start.score(*test) + 0.1


def test_skorch_callbacks_can_stop_and_steer():
    callbacks = [
        LRScheduler("StepLR", step_size=1),
        EarlyStopping(patience=2, threshold=1),
    ]
    clf = CompactCNNClassifier(bands=BANDS, max_epochs=9, callbacks=callbacks)
    history = clf.fit(make_epochs(n=12)[0]).net_.history
    assert len(history) < 4
    assert "event_lr" in history[0]


class CtrlC(Callback):
    def on_batch_end(self, net, **kwargs):
        raise KeyboardInterrupt


def test_ctrl_c_leaves_nothing_fitted():
    epochs, _ = make_epochs(n=12)
    clf = CompactCNNClassifier(bands=BANDS).fit(epochs)
    clf.set_params(callbacks=[CtrlC()])
    with pytest.raises(KeyboardInterrupt):
        clf.fit(epochs)
    assert not hasattr(clf, "patterns_")
    with pytest.raises(NotFittedError):
        clf.predict(epochs)


def test_ctrl_c_in_partial_fit_keeps_the_old_model():
    epochs, _ = make_epochs(n=12)
    clf = CompactCNNClassifier(bands=BANDS).fit(epochs)
    clf.set_params(callbacks=[CtrlC()])
    before = clf.predict_proba(epochs)
    with pytest.raises(KeyboardInterrupt):
        clf.partial_fit(make_epochs(1, n=12)[0])
    np.testing.assert_array_equal(clf.predict_proba(epochs), before)


def test_diverging_loss_is_an_error():
    reg = CompactCNNRegressor(bands=BANDS, learning_rate=1e6, random_state=0)
    with pytest.raises(RuntimeError, match="diverged.*learning_rate"):
        reg.fit(*make_raw(duration=20))
    assert not hasattr(reg, "net_")


def test_class_weight_moves_the_decision():
    (epochs, y), (test, _) = (make_epochs(s, 80, levels=(0.3, 0.4)) for s in (0, 1))
    shares = [
        np.mean(
            CompactCNNClassifier(
                1, bands=BANDS, class_weight=w, max_epochs=1, random_state=0
            )
            .fit(epochs, y)
            .predict(test)
            == 2
        )
        for w in ({1: 20}, None, {2: 20})
    ]
    assert shares[0] + 0.1 < shares[1] < shares[2] - 0.1


def test_groups_that_are_fitted_at_once_equal_a_serial_run():
    epochs, _ = make_epochs(n=24)
    clf = CompactCNNClassifier(1, bands=BANDS, max_epochs=0, random_state=0)
    parts = dict(a=epochs[:12], b=epochs[12:])
    with parallel_config(backend="threading"):
        at_once = fit_by_group(clf, parts, n_jobs=2)
    for name, model in fit_by_group(clf, parts).items():
        np.testing.assert_array_equal(at_once[name].patterns_, model.patterns_)


@pytest.mark.slow  # most of its time goes to starting the cluster
def test_studies_on_a_dask_cluster_equal_a_serial_run():
    distributed = pytest.importorskip("distributed")

    epochs, y = make_epochs(levels=(0.3, 0.5))
    clf = CompactCNNClassifier(2, bands=BANDS, random_state=0)
    fitted = clone(clf).fit(epochs)
    reg = CompactCNNRegressor(4, bands=[(30, 220)], max_epochs=1)

    def study(n_jobs):
        scores = cross_val_score(
            clf, epochs, y, cv=2, scoring="neg_log_loss", n_jobs=n_jobs
        )
        stability = interpret.pattern_stability(
            fitted, epochs, n_refits=3, n_jobs=n_jobs, random_state=0
        )
        table = interpret.run_monte_carlo(
            reg, snrs=[3], n_trials=2, duration=12, n_jobs=n_jobs
        )
        own = fit_by_group(clf, [epochs[:20], epochs[20:]], n_jobs=n_jobs)
        scores = np.r_[scores, [model.bands_[0, 0] for model in own.values()]]
        return np.r_[scores, stability.spatial_scores, table.to_numpy(float).ravel()]

    def threads():
        return max(
            torch.get_num_threads(), *(p["num_threads"] for p in threadpool_info())
        )

    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client:
        with parallel_config(backend="dask"), distributed.get_task_stream() as stream:
            remote = study(2)
        assert stream.data
        assert set(client.run(threads).values()) == {1}
    np.testing.assert_allclose(remote, study(None), rtol=1e-4)
