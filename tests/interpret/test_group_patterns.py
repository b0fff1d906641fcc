"""From one model a subject to the sources that they share."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from planted import (
    BANDS,
    NAMES,
    SLOW_TOPOGRAPHY,
    TOPOGRAPHY,
    corr,
    make_epochs,
    make_evoked,
    make_raw,
    make_study,
    remixed,
)
from scipy import stats
from sklearn.base import clone

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, fit_by_group
from mne_compactcnn._montages import montage_name
from mne_compactcnn.datasets._study import simulate_study
from mne_compactcnn.interpret import add_to_report, group_patterns

CLF = CompactCNNClassifier(bands=BANDS, max_epochs=0, random_state=0)


@pytest.fixture(scope="module")
def models():
    """Four subjects with the source, on their own equipment, and one without."""
    data = {
        "a": make_epochs(0)[0],
        "<b>": make_epochs(1)[0].reorder_channels(NAMES[::-1]),
        "c": make_epochs(2, sfreq=256, band=(19, 28))[0].drop_channels("F4"),
        "none": make_epochs(3, levels=(1, 1))[0],
        "e": remixed(make_epochs(4)[0], -50 * np.eye(8)),
    }
    return fit_by_group(CLF, data)


@pytest.fixture(scope="module")
def found(models):
    return group_patterns(models)


def test_the_source_is_found_on_the_shared_channels(found, models):
    assert len(found) == 1
    assert found.subjects == [["a", "<b>", "c", "e"]]
    assert found.n_subjects.tolist() == [4] and found.branches[0, 3] == -1
    maps, truth = found.spatial_patterns, np.delete(TOPOGRAPHY, 1)
    assert isinstance(maps, mne.EvokedArray) and "F4" not in maps.ch_names
    assert corr(maps.data, truth) > 0.99
    assert 0.7e-5 < maps.data.max() < 1.4e-5  # the loud subject does not rule
    assert (
        min(corr(own, truth) for own in found.subject_patterns[0, [0, 1, 2, 4]]) > 0.97
    )
    assert np.isnan(found.subject_patterns[0, 3]).all()


def test_the_spectrum_lies_in_the_band_and_within_its_interval(found):
    spectra, (low, high) = found.spectral_patterns, found.spectral_interval
    assert isinstance(spectra, mne.time_frequency.Spectrum)
    assert np.all((low <= spectra.get_data()) & (spectra.get_data() <= high))
    assert spectra.get_data(fmin=16, fmax=30).sum() * spectra.freqs[1] > 0.9
    row = found.table.iloc[0]
    assert (row.kind, row.peak_channel, row.warning) == ("rhythm", "C3", "")
    assert 18 <= row.peak_frequency <= 27 and row.effect.endswith("(4 of 4)")


def test_two_subjects_get_no_interval_that_a_spectrum_cannot_reach():
    data = [make_epochs(0, band=(19, 21))[0], make_epochs(1, band=(22, 24))[0]]
    models = fit_by_group(CLF, data)
    low, high = group_patterns(models).spectral_interval
    own = [model.spectral_patterns_.get_data()[0] for model in models.values()]
    assert low.min() >= 0 and high.max() == pytest.approx(np.max(own), rel=0.01)


def test_the_course_is_the_subjects_mean_with_students_interval(found, models):
    assert found.output_names == ["class 1", "class 2"]
    course, (low, high) = found.time_courses[0, 1], found.time_course_interval[:, 0, 1]
    seen = ~np.isnan(course)
    assert seen.mean() > 0.5 and not seen[0]
    own = [
        np.interp(found.times[seen], model.times_, model.time_courses_[branch, 1])
        for model, branch in zip(models.values(), found.branches[0], strict=True)
        if branch >= 0
    ]
    interval = stats.ttest_1samp(own, 0).confidence_interval()
    np.testing.assert_allclose([low[seen], high[seen]], interval)
    assert (low[seen] > 1).all()  # the source is three times as large in class 2


def test_models_of_trials_and_of_samples_have_no_common_course(models):
    reg = CompactCNNRegressor(bands=BANDS, max_epochs=0).fit(*make_raw(0, 60))
    found = group_patterns([models["a"], reg])
    assert len(found) == 1 and found.time_courses.size == 0
    assert found.plot().axes[2].texts[0].get_text() == "No common time course"


def test_it_draws_into_given_axes(found):
    fig, axes = plt.subplots(1, 4)
    assert found.plot(axes, False) is fig
    assert axes[0].images and axes[1].lines and axes[2].lines and axes[3].child_axes
    with pytest.raises(ValueError, match="1 x 4 axes"):
        found.plot(axes=axes[:3])


def test_the_figure_holds_the_mean_and_each_subject(found):
    fig = found.plot(show=False)
    assert "4 of 5 subjects" in fig.axes[0].get_title()
    small = [child for ax in fig.axes for child in ax.child_axes if child.get_title()]
    assert [ax.get_title() for ax in small] == found.names
    assert [len(ax.images) for ax in small] == [1, 1, 1, 0, 1]
    with pytest.raises(ValueError, match="sources"):
        found.plot(sources=1)


def test_subjects_maps_are_of_the_type_in_which_the_source_peaks():
    types = dict.fromkeys(["F3", "F4"], "ecog")
    data = [make_epochs(seed)[0].set_channel_types(types) for seed in range(2)]
    frame = group_patterns(fit_by_group(CLF, data)).plot(show=False).axes[4]
    assert frame.get_title() == "EEG" and len(frame.child_axes) == 2


def test_it_goes_into_the_report_with_names_as_text(found):
    report = mne.Report(verbose=False)
    add_to_report(report, found)
    page = "".join(report.html)
    assert "Shared sources" in page and "&lt;b&gt;" in page and "<b>, c" not in page


def test_no_shared_source_is_said_so(models):
    nothing = group_patterns(models, min_subjects=5)
    assert len(nothing) == 0 and nothing.table.empty
    assert nothing.spatial_patterns is None and nothing.spectral_patterns is None
    report = mne.Report(verbose=False)
    add_to_report(report, nothing)
    assert "No source is shared by 5" in "".join(report.html)
    ax = plt.subplots()[1]
    nothing.plot(axes=ax)
    assert "mne_compactcnn.evaluate" in ax.texts[0].get_text()


def test_potentials_match_each_other_and_no_rhythm(models):
    clf = CompactCNNClassifier(activity="potentials", max_epochs=0, random_state=0)
    evoked = fit_by_group(clf, [make_evoked(seed)[0] for seed in range(3)])
    found = group_patterns(evoked | {name: models[name] for name in "ae"})
    assert found.table["kind"].tolist() == ["potential", "rhythm"]
    assert found.subjects == [[0, 1, 2], ["a", "e"]]
    assert corr(found.spatial_patterns.data[:, 0], SLOW_TOPOGRAPHY) > 0.95
    assert found.table["latency"][0] == pytest.approx(0.6, abs=0.03)
    caption = f"Potential at {found.table['latency'][0]:.2f} s"
    course = np.nan_to_num(found.time_courses[0, 1])
    assert found.times[course.argmax()] == pytest.approx(0.6, abs=0.03)
    assert 1e-6 < course.max() < 1e-4  # volts
    assert caption in found.plot(show=False).axes[2].get_title()


def test_bad_models_are_refused(models):
    with pytest.raises(TypeError, match="fit_by_group returns"):
        group_patterns(models["a"])
    with pytest.raises(ValueError, match="two or more different"):
        group_patterns([models["a"]] * 3)
    with pytest.raises(ValueError, match="min_subjects"):
        group_patterns(models, min_subjects=1)
    renamed = make_epochs()[0].rename_channels(str.lower)
    with pytest.raises(ValueError, match="share no channel"):
        group_patterns([models["a"], *fit_by_group(CLF, [renamed]).values()])


@pytest.mark.slow
def test_a_simulated_study_gives_its_sources_and_no_other():
    epochs, truth = simulate_study(5, 80, erd=0.7, random_state=0)
    clf = CompactCNNClassifier(group_by="subject", max_epochs=0, random_state=0)
    found = group_patterns(fit_by_group(clf, epochs))
    maps, peaks = found.spatial_patterns.data.T, found.table["peak_frequency"]
    planted = zip(truth.topographies.mean(0), truth.bands.mean(0), strict=True)
    matches = [
        [
            corr(own, m) > 0.9 and low <= f <= high
            for m, f in zip(maps, peaks, strict=True)
        ]
        for own, (low, high) in planted
    ]
    assert np.sum(matches, 0).tolist() == np.sum(matches, 1).tolist() == [1] * 4
    shuffled = np.random.default_rng(0).permutation(epochs.events[:, 2])
    assert len(group_patterns(fit_by_group(clf, epochs, shuffled))) == 0


@pytest.mark.slow
def test_neighbours_with_one_rhythm_stay_apart():
    epochs, truth = simulate_study(8, erd=0.7, neighbours=True, random_state=0)
    clf = CompactCNNClassifier(group_by="subject", bands=[(7, 15)], max_epochs=0)
    found = group_patterns(fit_by_group(clf, epochs))
    kinds = [
        (row.mni_x > 0, *np.unique(truth.in_front[branches >= 0]))
        for row, branches in zip(found.table.itertuples(), found.branches, strict=True)
    ]
    assert sorted(kinds) == [(False, False), (False, True), (True, False), (True, True)]


def test_every_second_simulated_subject_has_the_neighbours():
    epochs, truth = simulate_study(2, 4, neighbours=True, random_state=0)
    peaks = np.array(epochs.ch_names)[truth.topographies[:, :2].argmax(2)]
    assert truth.in_front.tolist() == [False, True]
    assert [name[0] in "CP" for name in peaks.flat] == [True, True, False, False]


def test_simulated_subjects_differ_and_are_seeded():
    epochs, truth = simulate_study(3, 4, random_state=0)
    assert epochs.metadata["subject"].unique().tolist() == ["S01", "S02", "S03"]
    assert 0.7 < corr(*truth.topographies[:2, 0]) < 0.995
    assert len(set(truth.bands[:, 0, 0])) == 3
    again, _ = simulate_study(3, 4, random_state=0)
    np.testing.assert_array_equal(again.get_data(), epochs.get_data())


@pytest.mark.slow
def test_each_form_of_a_study_gives_the_same_models():
    epochs, y = make_study(2, 20)
    names, X = epochs.metadata["subject"], epochs.get_data()
    clf = clone(CLF).set_params(info=epochs.info)
    expected = fit_by_group(clf, [X[:20], X[20:]], [y[:20], y[20:]])
    assert list(expected) == [0, 1] and not hasattr(clf, "patterns_")
    for other in (
        fit_by_group(clf, X, y, groups=names),
        fit_by_group(clf.set_params(group_by="subject"), epochs),
    ):
        assert list(other) == ["S0", "S1"]
        np.testing.assert_allclose(other["S1"].patterns_, expected[1].patterns_)


def test_a_failure_names_its_group():
    (raw, y), reg = make_raw(0, 20), CompactCNNRegressor(max_epochs=0)
    with pytest.raises(ValueError, match="in the group 'two'"):
        fit_by_group(reg, dict(one=raw, two=raw), dict(one=y, two=0 * y))
    with pytest.raises(ValueError, match="one array for each"):
        fit_by_group(reg, dict(one=raw, two=raw), dict(one=y))
    with pytest.raises(ValueError, match="groups= or the estimator's group_by"):
        fit_by_group(CLF, make_epochs()[0])


@pytest.fixture(scope="module")
def graz(data_dir):
    files = sorted((data_dir / "graz_imagery").glob("*-epo.fif"))
    clf = CompactCNNClassifier(random_state=0)
    return group_patterns(fit_by_group(clf, list(map(mne.read_epochs, files)))).table


@pytest.mark.parametrize(("band", "least"), [((8, 14), 3), ((16, 30), 2)])
def test_the_graz_subjects_share_mu_and_beta_under_both_hands(graz, band, least):
    shared = graz[graz["peak_frequency"].between(*band)]
    assert sorted(shared["peak_channel"]) == ["C3", "C4"]
    assert shared["n_subjects"].min() >= least


def test_the_motor_subjects_share_both_hand_areas_apart_from_alpha(data_dir):
    data = {}
    for first in sorted(data_dir.glob("eegmmidb/*/*R06.edf")):
        files = [str(first).replace("R06.", f"R{run:02}.") for run in (6, 10, 14)]
        raws = [mne.io.read_raw(file, preload=True).filter(1, None) for file in files]
        raw = mne.concatenate_raws(raws)
        mne.datasets.eegbci.standardize(raw)
        events, names = mne.events_from_annotations(raw, dict(T1=1, T2=2))
        raw.set_montage(montage_name("colin27_1005"))
        data[first.parent.name] = mne.Epochs(raw, events, names, 0.5, 3.5, None)
    found = group_patterns(fit_by_group(CompactCNNClassifier(random_state=0), data))
    assert {"C3", "C4"} <= set(found.table["peak_channel"])
    for maps in found.subject_patterns:
        peaks = np.abs(maps[~np.isnan(maps[:, 0])]).argmax(1)
        names = [found.spatial_patterns.ch_names[peak] for peak in peaks]
        assert not (any("C" in n for n in names) and any("O" in n for n in names))
