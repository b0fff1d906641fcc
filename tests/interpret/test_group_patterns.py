"""From one model a subject to the sources that they share."""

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
from mne_compactcnn.datasets._study import simulate_study
from mne_compactcnn.interpret import _matching, add_to_report, group_patterns

CLF = CompactCNNClassifier(bands=BANDS, max_epochs=0, random_state=0)
FREQS = np.arange(0, 64, 0.5)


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


def branches(rows):
    """Build branches from (subject, map, peak frequency)."""
    subjects, maps, peaks = map(np.array, zip(*rows, strict=True))
    spectra = stats.norm.pdf(FREQS, peaks[:, None], 1)
    return _matching.Branches(
        subjects,
        _matching.shapes(maps, np.full(8, "eeg")),
        _matching.profiles(spectra, FREQS),
        np.zeros(len(rows), bool),
    )


def test_branches_match_by_map_and_spectrum_whatever_their_sign():
    mu = [(0, TOPOGRAPHY, 9), (1, -TOPOGRAPHY, 11), (2, 5 * TOPOGRAPHY, 10)]
    beta = [(0, TOPOGRAPHY, 20), (1, TOPOGRAPHY, 23)]
    lone = [(2, SLOW_TOPOGRAPHY, 10)]
    sources = _matching.find_sources(branches(mu + beta + lone), 2)
    assert [source.tolist() for source in sources] == [[0, 1, 2], [3, 4]]


def test_a_subject_counts_once_and_founds_no_copy():
    rows = [(subject, TOPOGRAPHY, peak) for subject in (0, 1) for peak in (10, 10.5)]
    assert len(_matching.find_sources(branches(rows), 2)) == 1
    assert not _matching.find_sources(branches(rows), 3)


def test_the_least_number_of_subjects_is_beyond_chance():
    sizes = 2, 7, 8, 16, 17, 28, 29
    assert list(map(_matching.least_subjects, sizes)) == [2, 2, 3, 3, 4, 4, 5]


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
    frame = group_patterns(fit_by_group(CLF, data)).plot(show=False).axes[-1]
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


def test_potentials_match_each_other_and_no_rhythm(models):
    clf = CompactCNNClassifier(activity="potentials", max_epochs=0, random_state=0)
    evoked = fit_by_group(clf, [make_evoked(seed)[0] for seed in range(3)])
    found = group_patterns(evoked | {name: models[name] for name in "ae"})
    assert found.table["kind"].tolist() == ["potential", "rhythm"]
    assert found.subjects == [[0, 1, 2], ["a", "e"]]
    assert corr(found.spatial_patterns.data[:, 0], SLOW_TOPOGRAPHY) > 0.95
    assert found.table["latency"][0] == pytest.approx(0.6, abs=0.03)
    caption = f"Potential at {found.table['latency'][0]:.2f} s"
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


def test_the_graz_subjects_share_a_motor_rhythm_under_both_hands(graz):
    shared = graz[graz["peak_frequency"].between(8, 30) & (graz["n_subjects"] >= 4)]
    assert sorted(shared["peak_channel"]) == ["C3", "C4"]


@pytest.mark.xfail(reason="a branch that spans mu and beta joins one group source only")
def test_the_graz_subjects_share_mu_under_both_hands(graz):
    mu = graz[graz["peak_frequency"].between(8, 14)]
    assert sorted(mu["peak_channel"]) == ["C3", "C4"]
    assert mu["n_subjects"].min() >= 3
