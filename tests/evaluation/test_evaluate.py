"""The score, its statistics, and what is compared with it."""

import mne
import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from planted import (
    BANDS,
    NAMES,
    SFREQ,
    make_epochs,
    make_evoked,
    make_info,
    make_raw,
    make_study,
    with_channels,
)
from quick_decoders import LDA, OLS, log_power
from rates import assert_few_false_alarms, slow
from scipy.stats import norm
from sklearn.dummy import DummyClassifier
from sklearn.metrics import f1_score, make_scorer
from sklearn.model_selection import GridSearchCV, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    evaluate,
    evaluate_over_time,
)
from mne_compactcnn.evaluation._baseline import make_baseline
from mne_compactcnn.evaluation._data import open_dataset, open_study
from mne_compactcnn.evaluation._held_out import hold_out
from mne_compactcnn.evaluation._time_readout import _lda

QUICK = dict(n_branches=1, bands=BANDS, max_epochs=0)
EPOCHS, Y = make_epochs(n=60, levels=(0.86, 1.08))
X = EPOCHS.get_data()


@pytest.mark.parametrize(
    "scoring",
    [None, "accuracy", "neg_log_loss", slow(make_scorer(f1_score, pos_label=2))],
)
def test_scores_and_predictions_are_scikit_learns(scoring):
    result = evaluate(LDA, EPOCHS, scoring=scoring)
    scores = cross_val_score(LDA, X, Y, cv=result.splits, scoring=scoring or "roc_auc")
    assert_allclose(result.fold_scores.iloc[:, 0], scores)
    assert result.interval[0] < result.score == pytest.approx(scores.mean())
    assert result.pvalue < 0.01 and result.chance < result.score < result.interval[1]
    assert_array_equal(
        result.predictions, cross_val_predict(LDA, X, Y, cv=result.splits)
    )
    expected = cross_val_predict(LDA, X, Y, cv=result.splits, method="predict_proba")
    assert_allclose(result.probabilities, expected, atol=1e-9)


def test_always_naming_the_larger_class_is_chance():
    result = evaluate(
        DummyClassifier(), EPOCHS, np.arange(60) % 6 == 0, scoring="accuracy"
    )
    assert result.score == pytest.approx(5 / 6) == result.chance
    assert result.pvalue >= 0.5 and "not significantly above chance" in str(result)


def test_three_named_classes_with_unlabelled_trials():
    epochs, y = make_epochs(n=63, levels=(0.3, 1, 2))
    labels = np.array(["", "low", "mid", "top"])[y * (np.arange(63) > 2)]
    result = evaluate(LDA, epochs, labels)
    assert result.scoring == "balanced accuracy" and result.chance == 1 / 3
    assert np.mean(result.predictions[3:] == labels[3:]) > 0.9 and result.pvalue < 0.001
    assert str(result).startswith("Decoding of low, mid and top was above chance in 5-")


def test_each_target_has_its_row():
    noise = np.random.default_rng(0).standard_normal(60)
    table = evaluate(OLS, EPOCHS, 1e-12 * np.c_[Y, noise]).table
    assert table["name"].tolist() == ["LinearRegression", "target 0", "target 1"]
    assert table["score"][0] == pytest.approx(table["score"][1:].mean())
    assert table["pvalue"][1] < 0.01 and table["pvalue"][2] > 0.05


def test_peers_are_paired_on_the_same_folds():
    peers = dict(same=LDA, blind=DummyClassifier())
    table = evaluate(LDA, EPOCHS, compare=peers).table.set_index("name")
    assert table.loc["same", ["difference", "difference_pvalue"]].tolist() == [0, 1]
    blind = table.loc["blind"]
    assert blind["difference"] == pytest.approx(table["score"].iloc[0] - 0.5)
    assert blind["difference_low"] > 0 and blind["difference_pvalue"] < 0.01


def test_a_leak_is_never_significant():
    y = 1 + np.arange(60) // 30
    drifting = mne.EpochsArray(X * np.linspace(1, 3, 60)[:, None, None], EPOCHS.info)
    with pytest.warns(RuntimeWarning, match="may be too high"):
        result = evaluate(LDA, dict(a=drifting, b=EPOCHS), dict(a=y, b=Y))
    own = result.subjects["a"]
    assert own.score > 0.9 and own.pvalue == 1 and own.interval == (0, 1)
    assert (
        result.pvalue == 1
        and "cannot tell" in str(result)
        and "subject a" in result.note
    )
    assert result.subjects["b"].pvalue < 0.01


def test_subjects_are_evaluated_alone_and_as_a_group():
    study = {f"S{i}": make_epochs(i, 24, (0.7, 1.2))[0] for i in range(3)}
    result = evaluate(LDA, study, cv=3)
    alone = evaluate(LDA, study["S1"], cv=3)
    assert result.subjects["S1"].interval == alone.interval
    subjects = result.table[result.table["kind"] == "subject"]
    assert result.score == pytest.approx(subjects["score"].mean())
    assert result.pvalue < subjects["pvalue"].min() and "fixed effects" in str(result)


def test_a_difference_between_groups_is_no_effect_within_them():
    rng, subject = np.random.default_rng(0), np.arange(120) // 20
    y = rng.random(120) < np.where(subject % 2, 0.75, 0.25)
    data = rng.standard_normal((120, 8, 32)) * (1 + subject % 2)[:, None, None]
    epochs = mne.EpochsArray(data, make_info())
    assert evaluate(LDA, epochs, y, groups=subject, cv=3).pvalue > 0.05
    between = evaluate(LDA, epochs, subject % 2, groups=subject)
    assert between.score == 1 and between.pvalue > 0.01 and between.interval[0] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 8])
def test_level_under_drift_for_shuffled_trials_and_for_blocks(size):
    info = mne.create_info(3, SFREQ, "eeg")

    def p_value(seed):
        rng = np.random.default_rng(seed)
        gains = np.exp(0.1 * rng.standard_normal((64, 3, 1)).cumsum(0))
        epochs = mne.EpochsArray(gains * rng.standard_normal((64, 3, 16)), info)
        y = rng.permutation(64) % 2 if size == 1 else np.arange(64) // size % 2
        held = hold_out(open_study(LDA, epochs, y, None), None, None)[None]
        x, outputs = log_power(epochs.get_data()), []
        for train, test in held.splits.folds:
            outputs.append(x[test] @ _lda(x[None, train], np.eye(2)[y[train]], True)[0])
        outputs = held.gather([own.swapaxes(0, 1) for own in outputs])
        return norm.sf(held.test(held.predictors(outputs, "ranks"))[1][0])

    assert_few_false_alarms(p_value)


def test_a_named_channel_is_decoded_from_runs_and_is_no_input():
    runs = [with_channels(*make_raw(seed, 12), ["force"], ["eeg"]) for seed in range(3)]
    reg = CompactCNNRegressor(**QUICK)
    result = evaluate(reg, runs, "force", compare="baseline", random_state=0)
    assert result.pattern.info.ch_names == NAMES and not hasattr(reg, "info_")
    assert 0.7 < result.table["score"].min() and result.pvalue < 0.01
    assert result.predictions.shape == (36 * SFREQ,) and "whole runs" in str(result)


@pytest.mark.parametrize("activity", ["rhythms", "potentials", slow("both")])
@pytest.mark.parametrize("kind", [CompactCNNClassifier, slow(CompactCNNRegressor)])
def test_the_baseline_reads_the_same_activity(kind, activity):
    epochs, y = make_evoked() if activity == "potentials" else make_epochs()
    model = kind(activity=activity, max_epochs=0)
    data = open_dataset(model, epochs, y, None)
    assert evaluate(make_baseline(model, data), epochs, y, cv=2).score > 0.75


@pytest.mark.slow
def test_continuous_classes_against_the_baseline():
    raw, target = make_raw(duration=90)
    labels = np.where(np.abs(target) < 0.2, "", np.where(target > 0, "up", "down"))
    result = evaluate(CompactCNNClassifier(**QUICK), raw, labels, compare="baseline")
    assert result.table["score"].min() > 0.9 and result.pvalue < 0.01


@pytest.mark.parametrize(
    ("by", "options", "found"),
    [
        ("band", dict(bands=[(4, 8), (15, 30)]), ["15–30 Hz"]),
        slow("band", dict(bands=None), ["beta 13–30 Hz"]),
        slow("channel", dict(picks=["C3", "F4"]), ["C3"]),
        slow("ch_type", dict(picks=["C3", "F4"]), ["eeg"]),
    ],
)
def test_each_part_is_scored_alone(by, options, found):
    epochs = EPOCHS.copy().set_channel_types(dict(F4="ecog"))
    clf = CompactCNNClassifier(**QUICK | options)
    table = evaluate(clf, epochs, by=by, cv=2, random_state=0).table
    parts = table[table["kind"] == by]
    assert len(parts) > 1 and parts["name"][parts["pvalue"] < 0.05].tolist() == found


@pytest.mark.slow
def test_a_dead_contact_does_not_stop_the_others():
    epochs = EPOCHS.copy().pick(["C3", "F4"]).apply_function(lambda x: 0 * x, ["F4"])
    with pytest.warns(RuntimeWarning, match="F4"):
        result = evaluate(CompactCNNClassifier(**QUICK), epochs, by="channel", cv=2)
    assert result.table["name"].tolist() == ["CompactCNNClassifier", "C3"]


@pytest.mark.slow
def test_contacts_are_not_averaged_over_patients():
    epochs = EPOCHS.copy().pick(["C3", "F4"]).set_channel_types(dict(F4="ecog"))
    result = evaluate(
        CompactCNNClassifier(**QUICK), dict(a=epochs, b=epochs), by="channel", cv=2
    )
    assert result.table["name"].tolist() == ["CompactCNNClassifier", "C3", "a", "b"]
    assert "F4" in result.subjects["a"].table["name"].tolist()


@pytest.mark.slow
def test_aligned_subjects_and_wrapped_estimators():
    epochs, y = make_study(3, 24)
    aligned = CompactCNNClassifier(**QUICK, group_by="subject", align=True)
    inner = CompactCNNClassifier(**QUICK, info=epochs.info)
    peers = [
        make_pipeline(mne.decoding.Scaler(scalings="mean"), inner),
        GridSearchCV(CompactCNNClassifier(**QUICK), dict(n_branches=[1]), cv=2),
    ]
    result = evaluate(aligned, epochs, compare=peers)
    assert result.fold_scores.index.tolist() == ["S0", "S1", "S2"]
    assert result.table["score"].min() > 0.95


@pytest.mark.slow
def test_files_in_other_processes_and_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    EPOCHS.save(tmp_path / "a-epo.fif")
    epochs = mne.read_epochs(tmp_path / "a-epo.fif", preload=False)

    def run(n_jobs):
        clf, options = (
            CompactCNNClassifier(**QUICK),
            dict(n_jobs=n_jobs, random_state=0),
        )
        over_time = evaluate_over_time(clf, epochs, cv=2, **options)
        return np.r_[evaluate(clf, epochs, cv=2, **options).interval, over_time.scores]

    serial = run(None)
    assert_allclose(run(2), serial, atol=1e-3)
    cluster = dict(processes=False, n_workers=1, threads_per_worker=2)
    cluster |= dict(
        protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with distributed.Client(**cluster, scheduler_kwargs=dict(dashboard=False)):
        with parallel_config(backend="dask"):
            assert_allclose(run(2), serial, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        (dict(estimator=CompactCNNClassifier), "classifier or regressor"),
        (dict(X=X, y=Y), "Pass Epochs or a Raw"),
        (dict(y=Y[1:]), "inconsistent lengths"),
        (dict(scoring="auc"), "scoring must be one of"),
        (dict(estimator=OLS, y=Y + 0.5, scoring="roc_auc"), "cannot score"),
        (dict(compare="csp"), "must be one of 'baseline'"),
        (dict(compare=OLS), "Only one .* is a classifier"),
        (dict(by="time"), "by must be one of"),
        (dict(by="band"), "by itself"),
        (
            dict(estimator=CompactCNNClassifier(activity="potentials"), by="band"),
            "both",
        ),
        (dict(X={}), "under a name"),
        (dict(X=dict(a=EPOCHS), groups=Y), "dict with the same keys"),
        (dict(X=dict(a=EPOCHS, b=EPOCHS), y=dict(a=Y, b=-Y)), "same classes"),
        (dict(X=dict(a=EPOCHS, b=EPOCHS["1"])), "(?s)one class.*the subject 'b'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, match):
    with pytest.raises((TypeError, ValueError), match=match):
        evaluate(**dict(estimator=LDA, X=EPOCHS) | options)
