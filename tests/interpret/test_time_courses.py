"""Planted changes of power and planted potentials, on other trials than the fit's."""

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from planted import (
    BANDS,
    SFREQ,
    SLOW_TOPOGRAPHY,
    TOPOGRAPHY,
    make_epochs,
    make_evoked,
    make_info,
    make_raw,
    make_study,
    remixed,
    wave,
    with_evoked,
)

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, RawSamples
from mne_compactcnn.interpret import time_courses
from mne_compactcnn.interpret._averages import class_averages

QUICK = dict(bands=BANDS, max_epochs=0, random_state=0)
CUT = dict(tmin=-1, tmax=2)


def cued(seed=1, n=24, factors=None, size=6):
    """Return a Raw whose source's amplitude changes by a factor for 1 s after a cue."""
    factors = factors or {"move/left": 0.5, "move/right": 0.5, "rest": 1}
    names, second = np.resize(list(factors), n), round(SFREQ)
    amplitude = np.full((n, 4 * second), float(size))
    amplitude[:, second : 2 * second] *= [[factors[name]] for name in names]
    # A sinusoid, since the power that a filter passes of a wider carrier fluctuates.
    source = amplitude.ravel() * np.sin(2 * np.pi * 21.7 / SFREQ * np.arange(n * 512))
    noise = np.random.default_rng(seed).standard_normal((8, len(source)))
    data = 1e-5 * (np.outer(TOPOGRAPHY, source) + 0.5 * noise)
    raw = mne.io.RawArray(data, make_info(), first_samp=300)
    return raw.set_annotations(mne.Annotations(1 + 4 * np.arange(n), 1, names))


def cut(raw):
    return mne.Epochs(raw, baseline=None, preload=True, **CUT)


def during(result, values, start=0.3, stop=0.7):
    return values[..., (result.times > start) & (result.times < stop)].mean(-1)


def words(figure):
    return " ".join(" ".join(t.get_text() for t in figure.findobj(Text)).split())


@pytest.fixture(scope="module")
def clf():
    return CompactCNNClassifier(**QUICK).fit(*make_epochs())


@pytest.fixture(scope="module")
def raw():
    return cued()


@pytest.fixture(scope="module")
def epochs(raw):
    return cut(raw)


def test_half_the_amplitude_is_a_quarter_of_the_power_at_the_right_time(clf, epochs):
    result = time_courses(clf, epochs)
    assert result.class_names == ["move/left", "move/right", "rest"]
    assert (result.peak_channels, result.over) == (["C3"], "trials")
    np.testing.assert_allclose(during(result, result.courses[0]), [-75, -75, 0], atol=5)
    low = result.times[result.courses[0, 0] < -44]  # the amplitude is halfway
    np.testing.assert_allclose(low[[0, -1]], [0, 1], atol=0.04)
    (start, stop), (smear,) = result.baselines[0], result.smear
    assert start == result.times[0] == -1 + smear and stop < -smear < -0.1
    assert np.abs(result.courses[0, 2]).max() < 15  # not even at the ends
    text = words(result.plot(show=False))
    assert "Power change from baseline (%)" in text and "rest (8 trials)" in text
    assert "biased" in text


def test_every_form_gives_the_same(clf, raw, epochs):
    wanted = time_courses(clf, epochs)
    names = raw.annotations.description.tolist()
    for found in (
        time_courses(clf, raw, **CUT),
        time_courses(clf, [epochs[:9], epochs[9:]]),
        time_courses(clf, epochs.get_data(), names, tmin=-1),
    ):
        assert found.class_names == wanted.class_names
        np.testing.assert_allclose(found.times, wanted.times)
        np.testing.assert_allclose(found.intervals, wanted.intervals, atol=1e-6)


def test_trials_stay_within_good_spans_and_within_a_view(clf, raw):
    marked = raw.copy()
    marked.annotations.append(raw.first_time + 6, 0.1, "BAD_blink")
    assert time_courses(clf, marked, **CUT).n_trials.tolist() == [8, 7, 8]
    half = RawSamples(raw)[raw.n_times // 2 :]
    assert time_courses(clf, half, **CUT).n_trials.tolist() == [4, 4, 4]


def test_a_contrast_takes_tags_lists_and_labels(clf, epochs):
    result = time_courses(clf, epochs, contrast=("move", "rest"))
    assert result.n_trials.tolist() == [16, 8]
    low, high = during(result, result.difference_intervals[0])
    assert -95 < low < during(result, result.difference[0]) < high < -55
    pooled = time_courses(clf, epochs, contrast=(["left", 2], 3))
    np.testing.assert_array_equal(pooled.difference, result.difference)
    figure = pooled.plot(show=False)
    assert "(left or move/right) − rest" in words(figure)
    drawn = figure.axes[1].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, result.difference[0])


def test_without_time_before_zero_the_classes_keep_their_difference(clf, epochs):
    for late in epochs.copy().crop(0, 1), epochs.copy().crop(-0.2, 1):
        result = time_courses(clf, late, contrast=("move", "rest"))
        moving, resting = during(result, result.courses[0]) + 100
        assert result.baselines == [None] and moving / resting == pytest.approx(
            0.25, abs=0.03
        )
    assert "mean of all classes" in words(result.plot(show=False))


def test_a_given_baseline_and_smoothing(clf, epochs):
    result = time_courses(clf, epochs, baseline=(0.25, 0.75))
    assert result.baselines == [(0.25, 0.75)]
    assert during(result, result.courses[0, 0], -0.7, -0.3) == pytest.approx(300, 0.15)
    smooth = time_courses(clf, epochs, smoothing=0.5)
    assert smooth.smear > result.smear
    low = smooth.times[smooth.courses[0, 0] < -39]
    np.testing.assert_allclose(low[[0, -1]], [0, 1], atol=0.04)


def test_a_potential_has_its_size_at_the_peak_channel():
    clf = CompactCNNClassifier(activity="potentials", max_epochs=0, random_state=0)
    clf.fit(*make_evoked())
    epochs, y = make_epochs(1, 60, (1, 1))
    epochs = with_evoked(epochs, -4 * (y - 1), wave(epochs.times, 1.2, 0.1))
    result = time_courses(clf, epochs, contrast=(2, 1))
    assert (result.kinds, result.peak_channels) == (["potential"], ["P4"])
    peak = result.difference[0].argmin()
    assert result.times[peak] == pytest.approx(1.2, abs=0.04)
    assert result.difference[0, peak] == pytest.approx(
        -4e-5 * SLOW_TOPOGRAPHY.max(), 0.12
    )
    figure = result.plot(show=False)
    assert "Source at P4 (µV)" in words(figure)
    assert figure.axes[1].lines[0].get_ydata().min() == pytest.approx(-40, 0.12)


def test_a_sample_of_groups_counts_each_once_and_is_paired(clf):
    factors = np.linspace(0.5, 1.5, 6)
    raws = [
        cued(i, 4 if i else 12, dict(a=np.sqrt(f), b=np.sqrt(f + 0.5)), 6 + i)
        for i, f in enumerate(factors)
    ]
    result = time_courses(clf, raws, contrast=("b", "a"), **CUT)
    assert result.over == "groups" and "over 6 groups" in words(result.plot(show=False))
    np.testing.assert_allclose(during(result, result.courses[0]), [50, 0], atol=7)
    widths = np.diff(during(result, result.intervals[0]))
    assert np.diff(during(result, result.difference_intervals[0])) < widths.min() / 2
    assert time_courses(clf, raws[:5], **CUT).over == "trials"


def test_classes_of_whole_groups_keep_their_difference():
    groups = np.repeat(np.arange(6), 2)
    power = np.where(groups < 3, 1.0, 3.0)[:, None] * np.ones(5)
    a, b = class_averages(power, [groups < 3, groups >= 3], groups, None, True)
    np.testing.assert_allclose([a.mean, b.mean], [[0.5] * 5, [1.5] * 5])


def test_noisy_baselines_give_no_bias_and_honest_intervals():
    rng, own = np.random.default_rng(0), np.arange(60) < 30
    means, covered = [], []
    for _ in range(400):
        power = rng.gamma(3, size=(60, 2))  # single trials' ratios average 1.5
        a, b = class_averages(power, [own, ~own], None, np.array([True, False]), True)
        ends = np.array([a.interval(log=True) - 1, (a - b).interval()])[..., 1]
        means.append(a.mean[1])
        covered.append(ends.prod(1) < 0)
    assert np.mean(means) == pytest.approx(1, abs=0.03)
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=0.03)


def test_no_supported_source_is_said(epochs):
    clf = CompactCNNClassifier(**QUICK).fit(*make_epochs(levels=(1, 1)))
    result = time_courses(clf, epochs, contrast=("move", "rest"))
    assert result.courses.shape[:2] == (0, 2)
    assert "No branch is supported" in words(result.plot(show=False))
    figure = time_courses(clf, epochs, branches=0).plot(show=False)
    assert "NOT SUPPORTED" in words(figure)


def test_names_stay_text_and_lone_trials_are_left_out(clf, epochs):
    y = [r"$\oops$"] * 11 + ["b"] * 11 + ["c", ""]
    with pytest.warns(match=r"\['c'\] have one trial"):
        result = time_courses(clf, epochs, y)
    assert result.n_trials.tolist() == [11, 11]
    result.plot(show=False).canvas.draw()
    thirds = time_courses(clf, epochs, pd.qcut(np.arange(24.0), 3))
    assert thirds.n_trials.tolist() == [8, 8, 8]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(contrast="rest"), "must be a pair"),
        (dict(contrast=("up", "rest")), "names 'up', but the classes"),
        (dict(contrast=("move", "left")), "Both sides"),
        (dict(contrast=([], "left")), "has 0 trial"),
        (dict(baseline=(-3, 0)), "must lie within"),
        (dict(baseline=(-1, -0.95)), "filters are full"),
        (dict(baseline=-1), "baseline must be"),
        (dict(smoothing=200), "in seconds"),
        (dict(tmin=-1), "already"),
        (dict(y=np.linspace(0, 1, 24)), "qcut"),
    ],
)
def test_bad_options_are_refused(clf, epochs, options, message):
    with pytest.raises(ValueError, match=message):
        time_courses(clf, epochs, **options)


def test_bad_data_are_refused(clf, raw, epochs):
    for X, options, message in (
        (raw, {}, "give tmin and tmax"),
        (raw, dict(y="C3", **CUT), "without y"),
        (raw, dict(tmin=0, tmax=500), "None of the 24"),
        (raw.copy().set_annotations(None), CUT, "no annotations"),
        (epochs.copy().crop(0, 0.1), {}, "longer trials"),
    ):
        with pytest.raises(ValueError, match=message):
            time_courses(clf, X, **options)


@pytest.mark.slow
def test_a_regressor_of_continuous_data(raw):
    result = time_courses(CompactCNNRegressor(**QUICK).fit(*make_raw()), raw, **CUT)
    np.testing.assert_allclose(during(result, result.courses[0]), [-75, -75, 0], atol=6)
    low = result.times[result.courses[0, 0] < -41]
    np.testing.assert_allclose(low[[0, -1]], [0, 1], atol=0.04)


@pytest.mark.slow
def test_an_aligned_model_takes_groups_of_any_gain():
    clf = CompactCNNClassifier(align=True, group_by="subject", **QUICK)
    clf.fit(*make_study())
    raws = [remixed(cued(i, 12, size=3), 4**i * np.eye(8)) for i in range(2)]
    for result in time_courses(clf, raws, **CUT), time_courses(clf, [*map(cut, raws)]):
        found = during(result, result.courses[0])
        np.testing.assert_allclose(found, [-73, -73, 0], atol=8)
