"""Decoding from brain activity that follows the target."""

from copy import deepcopy

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from planted import (
    BANDS,
    SFREQ,
    SLOW_TOPOGRAPHY,
    TOPOGRAPHY,
    corr,
    make_epochs,
    make_timed,
)
from reading import assert_same_training, read
from scipy.signal import hilbert
from sklearn.model_selection import KFold, cross_val_predict

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    RawSamples,
    interpret,
)

N_AHEAD = 64


def regressor(**options):
    return CompactCNNRegressor(random_state=0, **dict(lookahead=0.5) | options)


@pytest.fixture(scope="module", params=["rhythms", "potentials"])
def fitted(request):
    planted = {request.param[:-1]: -0.25}
    est = regressor(activity=request.param, n_branches=2).fit(*make_timed(0, **planted))
    return est, *make_timed(1, 30, **planted)


def changed(raw, samples):
    """Replace some samples by others of the same size."""
    data = raw.get_data()
    data[:, samples] = make_timed(9, 30)[0].get_data()[:, samples]
    return mne.io.RawArray(data, raw.info).set_annotations(raw.annotations)


def test_predictions_line_up_with_the_target(fitted):
    est, raw, y = fitted
    predicted = est.predict(raw)
    assert predicted.shape == y.shape and est.n_lookahead_ == N_AHEAD
    shifts = np.arange(-20, 21)
    r = [corr(np.roll(predicted, shift), y) for shift in shifts]
    assert max(r) > 0.8 and abs(shifts[np.argmax(r)]) <= 2


def test_without_it_a_following_source_is_of_no_use():
    est = regressor(lookahead=0, n_branches=1, bands=BANDS).fit(
        *make_timed(0, rhythm=-0.25)
    )
    assert est.score(*make_timed(1, rhythm=-0.25)) < 0.1


def test_exactly_the_lookahead_is_used(fitted):
    est, raw, _ = fitted
    differs = est.predict(raw) != est.predict(changed(raw, np.s_[2000:]))
    assert differs.argmax() == 2000 - N_AHEAD


def test_it_never_exceeds_what_was_asked():
    est = regressor(lookahead=0.1, n_branches=1, bands=BANDS, max_epochs=0).fit(
        *make_timed(duration=20)
    )
    assert est.n_lookahead_ == 12 and est.stream().delay == 12 / SFREQ


def test_only_the_last_samples_lack_their_future(fitted):
    est, raw, _ = fitted
    whole, cut = est.predict(raw)[:2000], est.predict(RawSamples(raw)[:2000])
    assert_allclose(cut[:-N_AHEAD], whole[:-N_AHEAD], atol=1e-9)
    assert np.isfinite(cut).all() and not np.allclose(cut[-N_AHEAD:], whole[-N_AHEAD:])


@pytest.mark.parametrize("n_bad", [8, 256])
def test_no_window_crosses_a_bad_span_offline_or_live(fitted, n_bad):
    est, raw, _ = fitted
    raw = raw.copy().set_annotations(mne.Annotations(10, n_bad / SFREQ, "BAD_gap"))
    before = est.predict(raw)
    assert_array_equal(est.predict(changed(raw, np.s_[1280:]))[:1280], before[:1280])
    after = np.s_[1280 + n_bad :]
    assert_array_equal(est.predict(changed(raw, np.s_[:1280]))[after], before[after])
    data, stream = raw.get_data(reject_by_annotation="NaN"), est.stream()
    with pytest.warns(RuntimeWarning, match="NaN"):
        live = np.concatenate([stream.push(x) for x in np.array_split(data, 77, 1)])
    assert_allclose(live[N_AHEAD:], before[:-N_AHEAD], atol=1e-9)


def test_a_stretch_shorter_than_the_lookahead_is_decoded(fitted):
    est, raw, _ = fitted
    assert np.isfinite(est.predict(RawSamples(raw)[:20])).sum() == 20


def test_no_fold_sees_another():
    raw, y = make_timed(0, 30, rhythm=-0.25)
    middle, samples = np.s_[1280:2560], RawSamples(raw)
    train = np.delete(np.arange(len(y)), middle)
    other = RawSamples(changed(raw, middle))
    est = regressor(n_branches=1, bands=BANDS, max_epochs=0)
    assert_same_training(
        *(read(est, view[train], y[train]) for view in (samples, other))
    )
    outside = RawSamples(changed(raw, train))
    predicted = cross_val_predict(est, samples, y, cv=KFold(3))
    est.fit(other[train], y[train])
    assert_array_equal(est.predict(outside[middle]), predicted[middle])


def test_each_source_is_found_at_its_own_lag():
    raw, y = make_timed(0, 120, rhythm=0.4, smooth=0.08)
    rng = np.random.default_rng(0)
    carrier = mne.filter.filter_data(rng.standard_normal(len(y)), SFREQ, 35, 55)
    source = (1.5 + 1.3 * np.roll(y, round(0.35 * SFREQ))) * np.cos(
        np.angle(hilbert(carrier))
    )
    raw[:] = raw.get_data() + 2e-5 * np.outer(SLOW_TOPOGRAPHY, source)
    est = regressor(lookahead=0.6, max_epochs=0).fit(raw, y)
    for topography, lag in (TOPOGRAPHY, -0.4), (SLOW_TOPOGRAPHY, 0.35):
        r = [corr(pattern, topography) for pattern in est.patterns_]
        i = np.flatnonzero(np.greater(r, 0.97))[0]
        assert est.branch_pvalues_[i] < 0.001
        assert est.times_[est.time_courses_[i, 0].argmax()] == pytest.approx(
            lag, abs=0.04
        )


def test_figures_show_that_the_source_follows(fitted):
    est, raw, _ = fitted
    assert any(
        ax.get_title().startswith("Follows the target by 0.2")
        for ax in est.plot_patterns().axes
    )
    patterns = interpret.compute_patterns(est, raw)
    assert patterns.readout_lags[0] == -0.5
    (ax,) = patterns.plot(branches=0, panels="readout").axes
    times, weights = ax.lines[1].get_data()
    assert times[weights.argmax()] == pytest.approx(0.25, abs=0.08)
    assert "follows" in ax.get_xlabel()


@pytest.mark.slow
def test_held_out_importance_and_the_report_use_the_right_samples(fitted, report):
    est, raw, y = fitted
    importance = interpret.branch_importance(est, raw, y, n_permutations=39)
    assert importance.score == pytest.approx(est.score(raw, y), abs=0.06)
    est = deepcopy(est).set_params(n_branches=1, bands=BANDS, max_epochs=0)  # to refit
    interpret.add_to_report(report, est, raw, y, n_refits=2, random_state=0)
    assert "Follows the target" in "".join(report.html)


def test_a_classifier_looks_ahead():
    (raw, y), (test, y_test) = (make_timed(s, rhythm=-0.25) for s in (0, 1))
    est = CompactCNNClassifier(1, bands=BANDS, lookahead=0.6, random_state=0)
    est.fit(raw, y > 0)
    assert est.score(test, y_test > 0) > 0.85


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(lookahead=-0.1), "lookahead must be a number of at least 0"),
        (dict(lookahead="auto"), "lookahead must be a number"),
        (dict(lookahead=500), "lookahead=500 s. Shorten it; it is in seconds"),
        (dict(lookahead=17, envelope_rate=128), "lookahead=17 s is .* above the limit"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        regressor(**options).fit(*make_timed(duration=30))


def test_epochs_and_targets_without_a_future_are_refused():
    with pytest.raises(ValueError, match="for continuous data.*later tmax"):
        CompactCNNClassifier(lookahead=0.2).fit(*make_epochs())
    raw, y = make_timed(duration=30)
    y[:-N_AHEAD] = np.nan
    with pytest.raises(ValueError, match="No target is followed by 0.5 s"):
        regressor().fit(raw, y)
