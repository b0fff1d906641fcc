"""Potential branches, from ``fit`` to the figure and the report."""

from copy import deepcopy

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from planted import (
    BANDS,
    SLOW_TOPOGRAPHY,
    TOPOGRAPHY,
    corr,
    make_epochs,
    make_evoked,
    make_timed,
    wave,
    with_evoked,
)
from rates import slow
from sklearn.metrics import roc_auc_score

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, interpret
from mne_compactcnn.datasets._oddball import simulate_oddball


def classifier(activity="potentials", **options):
    return CompactCNNClassifier(activity=activity, random_state=0, **options)


def regressor(activity="potentials", **options):
    return CompactCNNRegressor(activity=activity, random_state=0, **options)


def latency(est, branch):
    return est.times_[np.abs(est.time_courses_[branch]).max(0).argmax()]


def drifting(inst, seed, volts=1e-3):
    """Add an offset and a drift a second that are 100 times the signal."""
    data = inst.get_data()
    offset, slope = np.random.default_rng(seed).standard_normal(
        (2, *data.shape[:-1], 1)
    )
    data = data + volts * (offset + slope * inst.times)
    if data.ndim == 2:
        return mne.io.RawArray(data, inst.info)
    return mne.EpochsArray(data, inst.info, inst.events)


@pytest.fixture(scope="module")
def oddball():
    epochs, truth = simulate_oddball(500, amplitude=1.5, erd=0.7, random_state=0)
    return classifier("both").fit(epochs[:300]), epochs[:300], epochs[300:], truth


def test_potentials_and_a_rhythm_have_their_kind_map_and_latency(oddball):
    est, _, test, truth = oddball
    supported = np.flatnonzero(est.branch_pvalues_ < 0.05)
    r = np.abs(np.corrcoef(truth.topographies, est.patterns_[supported])[:3, 3:])
    assert r.max(0).min() > 0.9 and r.max(1).min() > 0.9
    for source, branch in enumerate(supported[r.argmax(1)]):
        assert est.branch_kinds_[branch] == truth.kinds[source]
        slack = 0.02 if truth.kinds[source] == "potential" else 0.1
        assert latency(est, branch) == pytest.approx(truth.latencies[source], abs=slack)
    np.testing.assert_allclose(est.times_, test.times, atol=1e-9)
    assert est.score(test) > 0.95


def test_pattern_times_course_is_the_difference_in_volts(oddball):
    est, _, _, truth = oddball
    own = est.branch_kinds_ == "potential"
    field = est.patterns_[own].T @ est.time_courses_[own, 1]
    for planted, time in zip(truth.topographies[:2], truth.latencies, strict=False):
        peak = np.abs(planted).argmax()
        found = field[peak, np.abs(est.times_ - time).argmin()]
        assert found == pytest.approx(planted[peak], rel=0.2)


def test_the_figure_draws_each_course_on_the_epochs_time_axis(oddball):
    est = oddball[0]
    axes = [ax for ax in est.plot_patterns().axes if ax.get_xlabel() == "Time (s)"]
    assert len(axes) == 3
    (n170,) = [ax for ax in axes if ax.get_title().startswith("Largest at 1")]
    times, values = n170.lines[1].get_data()
    assert times[values.argmin()] == pytest.approx(0.17, abs=0.015)
    assert values.min() == pytest.approx(-10.5, abs=2) and "µV" in n170.get_ylabel()
    assert n170.get_legend().get_texts()[0].get_text() == "target − standard"
    titles = " ".join(" ".join(ax.get_title().split()) for ax in n170.figure.axes)
    assert titles.count("(potential)") == 2 and "more negative with target" in titles
    grid = plt.subplots(est.n_branches_, 3)[1]
    assert est.plot_patterns(axes=grid) is grid[0, 0].figure and grid[-1, 2].lines
    assert "Largest at" in est.spatial_patterns_.plot_topomap().axes[0].get_title()


@pytest.mark.slow
def test_every_analysis_and_the_report_run(oddball, report, tmp_path):
    est, train, test, _ = oddball
    lead = list(est.branch_kinds_).index("potential")
    patterns = interpret.compute_patterns(est, train)
    np.testing.assert_allclose(patterns.patterns, est.patterns_, atol=1e-12)
    weights = np.abs(patterns.readout[lead, 1])
    peak = patterns.readout_times[lead, weights.argmax()]
    assert peak == pytest.approx(latency(est, lead), abs=0.06)
    importance = interpret.branch_importance(
        est, test, n_permutations=39, random_state=0
    )
    assert importance.p_values[lead] < 0.05
    with pytest.raises(ValueError, match="fitted on"):
        interpret.branch_importance(est, train)
    assert not interpret.check_confounds(est, train).flagged[lead].any()
    windows = interpret.most_activating_windows(est, test[:40], layers="envelope")
    assert list(windows) == ["envelope"]
    sphere = mne.make_sphere_model("auto", "auto", est.info_)
    est = deepcopy(est).set_params(bands=[(15, 30)], max_epochs=0)  # to refit
    interpret.add_to_report(
        report, est, train[:60], n_refits=2, bem=sphere, random_state=0
    )
    report.save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>potential</td>" in page and "Largest at 1" in page


@pytest.mark.slow
def test_refits_reproduce_a_potential():
    epochs, _ = make_evoked(n=80)
    stability = interpret.pattern_stability(
        classifier(max_epochs=0).fit(epochs), epochs
    )
    assert stability.spatial_scores[0] > 0.9 and stability.similar_filters == []


@pytest.mark.parametrize("saccade", [20e-6, slow(100e-6)])
def test_the_checks_catch_a_glance(saccade):
    epochs, _ = simulate_oddball(200, amplitude=0, saccade=saccade, random_state=1)
    est = classifier(max_epochs=0).fit(epochs)
    assert est.branch_pvalues_[0] < 0.05
    confounds = interpret.check_confounds(est, epochs)
    assert confounds.flagged[0, confounds.names.index("EOG")]
    assert "Looks like eyes" in [
        t.get_text() for t in est.plot_patterns().axes[0].texts
    ]


def test_the_default_has_no_potential_and_both_drops_a_useless_kind():
    assert set(CompactCNNClassifier().fit(*make_evoked()).branch_kinds_) == {"rhythm"}
    epochs, y = make_epochs()
    alone, both = (classifier(kind).fit(epochs, y) for kind in ("rhythms", "both"))
    np.testing.assert_array_equal(
        both.predict_proba(epochs), alone.predict_proba(epochs)
    )
    assert both.branch_pvalues_[0] == pytest.approx(2 * alone.branch_pvalues_[0], abs=0)


def test_a_potentials_power_is_not_reported_as_a_rhythm():
    est = classifier("both").fit(*make_evoked(n=80, size=6))
    assert est.branch_kinds_[est.branch_pvalues_ < 0.05].tolist() == ["potential"]


def test_in_continuous_data_its_power_is_named():
    raw, y = make_timed(potential=0.2, size=0, smooth=0.04)
    pulses = np.maximum(y - 0.7, 0) / 0.3
    raw[:] = raw.get_data() + 1e-4 * np.outer(SLOW_TOPOGRAPHY, np.roll(pulses, -40))
    est = regressor("both", n_branches=2, bands=[(2, 8)]).fit(raw, pulses)
    texts = [t.get_text() for ax in est.plot_patterns().axes for t in ax.texts]
    assert any("power of the potential" in " ".join(text.split()) for text in texts)


@pytest.mark.parametrize("count", [1, slow(3), 12])
@pytest.mark.parametrize("activity", ["potentials", "both"])
def test_n_branches_is_kept(activity, count):
    est = classifier(activity, n_branches=count, bands=BANDS, max_epochs=0)
    est.fit(*make_evoked())
    assert est.n_branches_ == count and est.branch_kinds_[0] == "potential"
    assert est.score(*make_evoked(1)) > 0.9


def test_drift_changes_neither_predictions_nor_the_course():
    (train, y), (test, _) = make_evoked(0, 80), make_evoked(1)
    clean, drifted = classifier().fit(train, y), classifier().fit(drifting(train, 0), y)
    for est in clean, drifted:
        np.testing.assert_allclose(
            est.predict_proba(drifting(test, 1, 1e-4)),
            est.predict_proba(test),
            atol=0.01,
        )
        assert corr(est.patterns_[0], SLOW_TOPOGRAPHY) > 0.97
        assert np.abs(est.time_courses_[0, 1] - wave(est.times_)).mean() < 0.1


@pytest.mark.parametrize("shape", ["ramp", slow("step")])
def test_a_sustained_potential_keeps_its_shape(shape):
    times = make_epochs()[0].times
    course = times / 2 if shape == "ramp" else (1 + np.tanh(20 * (times - 0.8))) / 2

    def make(seed):
        epochs, y = make_epochs(seed, 80, (1, 1))
        return with_evoked(epochs, 2 * (y - 1), course), y

    est = classifier(max_epochs=0).fit(*make(0))
    assert est.score(*make(1)) > 0.95
    assert corr(est.time_courses_[0, 1], course) > 0.95


@pytest.mark.slow
def test_artefacts_in_a_fifth_of_the_trials_cost_little():
    def make(seed, size):
        (epochs, y), rng = make_evoked(seed, 120, 1.6), np.random.default_rng(seed)
        data = epochs.get_data()
        for trial in data[::5]:
            trial += size * np.outer(
                rng.normal(size=8), wave(epochs.times, rng.random())
            )
        return data, y

    X, y = make(1, 0)
    fits = [classifier(sfreq=128).fit(*make(0, size)) for size in (0, 3e-4)]
    clean, dirty = (roc_auc_score(y, est.decision_function(X)) for est in fits)
    assert dirty > clean - 0.03 > 0.85
    assert corr(fits[1].patterns_[0], SLOW_TOPOGRAPHY) > 0.9


@pytest.mark.slow
def test_three_classes_and_a_target_a_trial():
    epochs, y = make_epochs(0, 150, (1, 1, 1))
    late = wave(epochs.times, 1.3)
    epochs = with_evoked(
        with_evoked(epochs, 3 * (y == 2)), 3 * (y == 3), late, TOPOGRAPHY
    )
    est = classifier(max_epochs=0).fit(epochs[:100], y[:100])
    assert est.score(epochs[100:], y[100:]) > 0.95
    assert sorted(latency(est, i) for i in (0, 1)) == pytest.approx(
        [0.6, 1.3], abs=0.03
    )
    sizes = np.random.default_rng(0).normal(0, 4, 150)
    epochs = with_evoked(make_epochs(0, 150, (1, 1))[0], sizes)
    est = regressor(max_epochs=0).fit(epochs[:100], sizes[:100])
    assert est.score(epochs[100:], sizes[100:]) > 0.9


def test_sliding_over_continuous_data_decodes_each_epoch():
    epochs, y = make_evoked(0, 80, 2, (1, 1.4))
    est = classifier("both", bands=BANDS, max_epochs=0).fit(epochs, y)
    raw = mne.io.RawArray(np.hstack(epochs.get_data()[:6]), epochs.info)
    ends = np.arange(1, 7) * len(epochs.times) - 1
    np.testing.assert_allclose(
        est.decision_function(raw)[ends], est.decision_function(epochs[:6]), atol=1e-3
    )


def test_continuous_sources_have_their_kind_map_and_lag_despite_drift():
    raw, y = make_timed(rhythm=0.3, potential=-0.25)
    est = regressor("both", bands=BANDS, lookahead=0.5, max_epochs=0).fit(
        drifting(raw, 0, 1e-4), y
    )
    supported = np.flatnonzero(est.branch_pvalues_ < 0.05)
    assert sorted(est.branch_kinds_[supported]) == ["potential", "rhythm"]
    planted = dict(rhythm=(TOPOGRAPHY, -0.3), potential=(SLOW_TOPOGRAPHY, 0.25))
    for i in supported:
        topography, lag = planted[est.branch_kinds_[i]]
        assert corr(est.patterns_[i], topography) > 0.98
        assert latency(est, i) == pytest.approx(lag, abs=0.04)
    with pytest.raises(ValueError, match="fitted on"):
        interpret.branch_importance(est, drifting(raw, 0, 1e-4), y)


@pytest.fixture(scope="module")
def gradual():
    return regressor().fit(*make_timed(potential=0.2, smooth=0.5))


def test_a_slow_potential_is_followed_and_drift_is_not(gradual):
    raw, y = make_timed(1, potential=0.2, smooth=0.5)
    assert corr(gradual.predict(raw), y) > 0.85
    assert latency(gradual, 0) == pytest.approx(-0.2, abs=0.05)
    np.testing.assert_allclose(
        gradual.predict(drifting(raw, 0, 1e-4)), gradual.predict(raw), atol=1e-4
    )


def test_a_pop_is_soon_forgotten_also_in_a_stream(gradual):
    raw, y = make_timed(1, potential=0.2, smooth=0.5)
    since = raw.times - 10
    raw[6] = raw.get_data([6]) + 2e-3 * np.exp(-since.clip(0) / 0.3) * (since > 0)
    predicted, stream = gradual.predict(raw), gradual.stream()
    assert corr(predicted[since > 15], y[since > 15]) > 0.7
    live = [stream.push(part) for part in np.array_split(raw.get_data(), 99, 1)]
    np.testing.assert_allclose(np.concatenate(live), predicted, atol=1e-6)


def test_wandering_drift_shortens_the_baseline(gradual):
    raw, y = make_timed(potential=0.2)
    wander = 2e-6 * np.random.default_rng(0).standard_normal((8, raw.n_times)).cumsum(1)
    est = regressor().fit(mne.io.RawArray(raw.get_data() + wander, raw.info), y)
    assert 4 * est._model.scaler.n_baseline <= gradual._model.scaler.n_baseline
    assert corr(est.patterns_[0], SLOW_TOPOGRAPHY) > 0.95


def test_mains_does_not_alias_into_a_potential():
    raw, y = make_timed(potential=0.2)
    raw, y = raw.resample(512), np.repeat(y, 4)
    hum = np.random.default_rng(0).normal(0, 1e-4, (2, 8, 1))
    phase = 2 * np.pi * 60 * raw.times
    noisy = deepcopy(raw)
    noisy[:] = raw.get_data() + hum[0] * np.sin(phase) + hum[1] * np.cos(phase)
    est = regressor().fit(noisy, y)
    assert corr(est.predict(noisy), y) > 0.85
    taps = est.temporal_filters_[0]
    assert abs(taps @ np.exp(1j * phase[: len(taps)])) < 2e-3


def test_classes_of_continuous_data():
    (raw, y), (test, y_test) = (make_timed(s, potential=0.2) for s in (0, 1))
    assert classifier().fit(raw, y > 0).score(test, y_test > 0) > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            dict(activity="erp"),
            "activity must be one of 'rhythms', 'potentials', 'both'",
        ),
        (dict(activity="both", history=0.5), "would erase the potentials.*crop"),
        (dict(envelope_rate=1), "needs 3 values.*Raise envelope_rate"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        classifier(**options).fit(*make_evoked())
