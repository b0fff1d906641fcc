"""``branch_pvalues_`` supports planted sources, and nothing else."""

from pathlib import Path

import numpy as np
import pytest
from rates import assert_few_false_alarms
from scenes import SFREQ, TOPOGRAPHIES, cosine, series, trial_recording, trials

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, read_compactcnn
from mne_compactcnn.sources.rhythms._bands import make_bank
from mne_compactcnn.sources.rhythms._candidates import spoc_candidates
from mne_compactcnn.sources.rhythms._family import put_to_test
from mne_compactcnn.sources.rhythms._find import find_rhythms
from mne_compactcnn.sources.rhythms._transform import make_spectra

BETA = TOPOGRAPHIES[0], (18, 26), (0.2, 0.5)


def classifier(*args, **options):
    return CompactCNNClassifier(*args, sfreq=SFREQ, random_state=0, **options)


def regressor():
    return CompactCNNRegressor(history=0.2, sfreq=SFREQ, max_epochs=0, random_state=0)


@pytest.mark.parametrize(
    "options", [{}, dict(temporal="sinc"), dict(bands=[(8, 13), (16, 30)])], ids=str
)
def test_the_source_is_supported_and_spare_branches_are_not(options):
    clf = classifier(6, **options).fit(*trials([BETA]))
    p = clf.branch_pvalues_
    assert p.shape == (6,) and p[0] < 1e-6 and p.max() == 1
    assert cosine(clf.patterns_[0], TOPOGRAPHIES[0]) > 0.95
    assert p[1:].min() > 0.05  # although the source leaks into some of them


def test_a_strong_rhythm_with_shuffled_labels_is_not_supported():
    x, y = trials([BETA], 40)
    shuffled = np.random.default_rng(0).permutation(y)
    assert classifier(max_epochs=0).fit(x, shuffled).branch_pvalues_.min() > 0.05


def with_shuffled_labels(seed):
    x, y = trials([BETA], 40, 1, seed)
    shuffled = np.random.default_rng([seed, 1]).permutation(y)
    return make_spectra(trial_recording(x, shuffled))


@pytest.mark.slow
def test_shuffled_labels_seldom_give_a_supported_source():
    def least_p(seed):
        sources = find_rhythms(with_shuffled_labels(seed)).sources
        return min((source.pvalue for source in sources), default=1)

    assert_few_false_alarms(least_p)


@pytest.mark.slow
def test_the_p_values_keep_their_level_without_the_selection():
    """The selection passes so little noise that it would hide too small p-values."""

    def least_p(seed):
        spectra = with_shuffled_labels(seed)
        bank = make_bank(spectra.freqs, spectra.usable)
        family = put_to_test(spectra, bank, spoc_candidates(spectra, bank))
        return min((tested.pvalues[0] for tested in family.tested), default=1)

    assert_few_false_alarms(least_p)


@pytest.mark.parametrize("block", [10, 30])
def test_a_drift_across_blocks_of_trials_is_not_supported(block):
    x, _ = trials([], 60)
    source = trials([(TOPOGRAPHIES[0], (9, 12), (1, 1))], 60, seed=1)[0]
    x += np.linspace(0.2, 2, 60)[:, None, None] * source
    assert (
        classifier(max_epochs=0)
        .fit(x, np.arange(60) // block % 2)
        .branch_pvalues_.min()
        > 0.05
    )


def test_a_handful_of_trials_is_too_few_to_tell():
    assert classifier().fit(*trials([BETA], 6)).branch_pvalues_.min() > 0.05


def test_trials_sorted_by_class_cannot_be_tested_and_the_figure_says_why(tmp_path):
    x, y = trials([BETA])
    order = np.argsort(y, kind="stable")
    classifier(max_epochs=0).fit(x[order], y[order]).save(tmp_path / "a.h5")
    clf = read_compactcnn(tmp_path / "a.h5")
    assert clf.branch_pvalues_.min() == 1
    assert "too seldom" in " ".join(
        clf.plot_patterns().axes[0].texts[0].get_text().split()
    )


def test_a_slow_target_is_supported_at_its_own_time():
    x, y = series([(18, 26)], smooth=1.0)
    assert regressor().fit(x.T, y).branch_pvalues_[0] < 1e-6


@pytest.mark.parametrize(
    "seconds",
    [20, *(pytest.param(s, marks=pytest.mark.slow) for s in (40, 60, 80, 100))],
)
def test_a_slow_target_is_not_supported_at_another_time(seconds):
    x, y = series([(18, 26)], smooth=1.0)
    moved = np.roll(y, round(seconds * SFREQ))
    assert regressor().fit(x.T, moved).branch_pvalues_.min() > 0.05


def test_partial_fit_tests_the_branches_on_the_new_data():
    clf = classifier(max_epochs=1).fit(*trials([BETA]))
    assert clf.partial_fit(*trials([BETA], seed=1)).branch_pvalues_[0] < 1e-6
    assert clf.partial_fit(*trials([], seed=2)).branch_pvalues_.min() > 0.05


@pytest.mark.parametrize(
    ("sources", "verbose", "said"),
    [
        ([BETA], True, ["1 of 1 branches is supported"]),
        ([], True, ["No branch is supported by the data"]),
        ([BETA], False, []),
    ],
)
def test_one_log_line_gives_the_count(sources, verbose, said, capsys):
    classifier(1, bands=[(15, 30)], max_epochs=0, verbose=verbose).fit(*trials(sources))
    lines = [line for line in capsys.readouterr().out.split("\n") if "support" in line]
    assert len(lines) == len(said)
    assert all(map(str.startswith, lines, said))


@pytest.mark.parametrize("name", ["classifier", "regressor"])
def test_version_1_files_give_nan_and_are_drawn_as_untested(name, tmp_path):
    read_compactcnn(Path(__file__).parents[1] / f"data/v1-{name}.h5").save(
        tmp_path / "a.h5"
    )
    est = read_compactcnn(tmp_path / "a.h5")
    np.testing.assert_array_equal(est.branch_pvalues_, [np.nan] * est.n_branches_)
    figure = est.plot_patterns()
    assert sum("not tested" in ax.get_title() for ax in figure.axes) == est.n_branches_
    assert "without p-values" in figure.get_supxlabel()


def test_loud_bursts_neither_hide_a_source_nor_pass_for_one():
    (x, y), rng = trials([BETA]), np.random.default_rng(0)
    for trial in x[::12]:
        trial[..., 100:140] += 30 * np.outer(*map(rng.standard_normal, (8, 40)))
    clf = classifier(6).fit(x, y)
    supported = clf.patterns_[clf.branch_pvalues_ < 0.05]
    assert len(supported) == 1 and cosine(supported[0], TOPOGRAPHIES[0]) > 0.95
