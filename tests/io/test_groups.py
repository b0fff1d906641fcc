"""Groups: whole subjects in the inner folds and p-values, however they are named."""

import mne
import numpy as np
import pytest
import sklearn
from planted import (
    BANDS,
    SFREQ,
    TOPOGRAPHY,
    corr,
    make_epochs,
    make_raw,
    make_study,
    pooled,
)
from rates import slow
from reading import assert_same_training, read
from scipy.special import softmax
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.estimators import _inputs
from mne_compactcnn.inference._significance import p_values, t_values
from mne_compactcnn.io._design import Design, make_design
from mne_compactcnn.io._folds import group_folds
from mne_compactcnn.io._groups import NO_GROUPS, Groups
from mne_compactcnn.training._offsets import group_offsets

QUICK = dict(n_branches=1, bands=BANDS, max_epochs=0, random_state=0)


@pytest.fixture(scope="module")
def study():
    epochs, y = make_study()
    return epochs, y, epochs.metadata["subject"].to_numpy()


@pytest.fixture
def designs(monkeypatch):
    """The design that each fit of a test is trained on."""
    seen = []

    def spy(*args):
        seen.append(make_design(*args))
        return seen[-1]

    monkeypatch.setattr(_inputs, "make_design", spy)
    return seen


def holds_out_whole_groups(design):
    index = design.groups.index
    return len(set(zip(index, design.folds, strict=True))) == len(set(index))


def people(levels, n=12):
    """Return subjects whose rhythm has a size of their own, whatever the trial."""
    return pooled([make_epochs(i, n, (a, a))[0] for i, a in enumerate(levels)])[0]


def test_means_skip_nan_and_absent_groups():
    groups = Groups(np.array([0, 2, 0, 2, 2]))
    x = np.array([1.0, 2, 3, np.nan, 6])
    np.testing.assert_allclose(groups.means(x), [2, 0, 4])
    np.testing.assert_allclose(groups.deviations(x), [-1, -2, 1, np.nan, 2])
    assert groups.count == 2


def test_a_target_is_told_to_vary_within_or_between_groups():
    index = np.repeat(np.arange(4), 5)
    assert Groups.of_target(index, np.arange(20.0)[:, None] % 2, 0).within
    assert Groups.of_target(index, 20.0 + index[:, None], 0).between
    index, rng = np.repeat(np.arange(4), 50), np.random.default_rng(0)
    force = 100 * index + rng.normal(size=200)
    assert Groups.of_target(index, force[:, None], 0).within
    age_at_visit = 10 * index + 0.1 * rng.integers(3, size=200)
    assert Groups.of_target(index, age_at_visit[:, None], 0).between
    assert Groups.of_target(0 * index, force[:, None], 0) is NO_GROUPS


def test_folds_hold_whole_groups_and_are_level():
    index = np.repeat(np.arange(7), [40, 40, 40, 30, 20, 20, 10])
    folds = group_folds(Groups(index, True), np.arange(200.0)[:, None] % 2, 0)
    assert all(len(set(folds[index == group])) == 1 for group in range(7))
    assert np.bincount(folds).tolist() == [40] * 5


@pytest.mark.parametrize("sizes", [[20, 20], [80, 10, 10]])
def test_groups_that_cannot_be_spared_give_no_folds(sizes):
    index = np.repeat(np.arange(len(sizes)), sizes)
    y = np.arange(len(index), dtype=float)[:, None] % 2
    assert group_folds(Groups(index, True), y, 0) is None


@pytest.mark.parametrize("between", [False, True])
def test_the_t_test_keeps_its_level_where_only_the_groups_differ(between):
    rng = np.random.default_rng(0)
    index = rng.permutation(np.repeat(np.arange(12), 30))
    y = rng.normal(size=12)[index] if between else rng.normal(size=len(index))
    own = rng.normal(size=(12, 4000))[index]
    x = (own if between else own * y[:, None]) + rng.normal(size=own.shape)
    groups = Groups.of_target(index, y[:, None], 0)
    assert np.mean(p_values(*t_values(x, y)) < 0.05) > 0.15
    assert 0.02 < np.mean(p_values(*t_values(x, y, groups)) < 0.05) < 0.06
    assert np.median(p_values(*t_values(x + 2 * y[:, None], y, groups))) < 0.001


def test_offsets_give_each_group_its_own_share_of_the_classes():
    rng, groups = np.random.default_rng(0), Groups(np.repeat([0, 1], 100), True)
    y = np.eye(2)[np.r_[np.arange(100) < 20, np.arange(100) < 80].astype(int)]
    logits = rng.normal(size=(100, 2))
    logits = np.r_[logits, logits[:, ::-1]]
    design = Design(y=y, folds=None, is_trials=True, n_classes=2, groups=groups)
    offsets = group_offsets(logits, design)
    shares = groups.means(softmax(logits + offsets[groups.index], axis=1))
    np.testing.assert_allclose(shares[:, 1], [0.2, 0.8], atol=0.01)


def test_every_way_of_naming_groups_gives_one_model(study):
    epochs, y, names = study
    clf, X = CompactCNNClassifier(info=epochs.info, **QUICK), epochs.get_data()
    by_column = clone(clf).set_params(group_by="subject")
    expected = read(by_column, epochs)
    parts = [epochs[names == name] for name in np.unique(names)]
    assert_same_training(read(clf, X, y, names), expected)
    assert_same_training(read(clf, parts, groups=list("abcdef")), expected)
    assert expected.groups.tolist() == np.repeat(range(6), 16).tolist()
    assert len(set(zip(expected.groups, expected.folds, strict=True))) == 6
    assert by_column.fit(epochs).branch_pvalues_[0] < 0.05
    assert corr(by_column.patterns_[0], TOPOGRAPHY) > 0.98


@pytest.mark.slow
def test_a_search_takes_the_groups_from_the_metadata(study, designs):
    epochs, y, names = study
    clf = CompactCNNClassifier(group_by="subject", **QUICK)
    search = GridSearchCV(clf, {"align": [False, True]}, cv=GroupKFold(2), refit=False)
    assert (
        search.fit(epochs, y, groups=names).cv_results_["mean_test_score"].min() > 0.9
    )
    assert [r.groups.count for r in designs] == [3] * 4
    assert all(map(holds_out_whole_groups, designs))


def test_groups_are_routed_with_arrays(study, designs):
    epochs, y, names = study
    clf, X = CompactCNNClassifier(sfreq=SFREQ, align=True, **QUICK), epochs.get_data()
    X = X * 10.0 ** (np.arange(len(X)) // 16 % 3)[:, None, None]
    with sklearn.config_context(enable_metadata_routing=True):
        scores = cross_val_score(clf, X, y, cv=GroupKFold(2), params={"groups": names})
        search = GridSearchCV(clf, {"n_branches": [1]}, cv=GroupKFold(2))
        search.fit(X, y, groups=names)
    assert min(*scores, search.best_score_) > 0.9
    assert [r.groups.count for r in designs] == [3, 3, 3, 3, 6]


@pytest.mark.parametrize("options", [{}, slow(dict(init="random", max_epochs=5))])
def test_what_sets_the_groups_apart_is_no_effect(options):
    epochs = people([0.5, 1.5] * 4, n=20)
    rng, loud = np.random.default_rng(0), np.arange(160) // 20 % 2
    y = rng.random(160) < np.where(loud, 0.85, 0.15)
    order = rng.permutation(160)
    epochs, y, loud = epochs[order], y[order], loud[order]

    def gap(clf):
        proba = clf.fit(epochs, y).predict_proba(epochs)[:, 1]
        return proba[loud == 1].mean() - proba[loud == 0].mean()

    clf = CompactCNNClassifier(1, bands=BANDS, random_state=0, **options)
    assert gap(clf) > 0.4
    if clf.init == "auto":  # a few rounds from a random start need not reach the source
        assert clf.branch_pvalues_.min() < 0.05
    assert abs(gap(clf.set_params(group_by="subject"))) < 0.15
    assert clf.branch_pvalues_.min() > 0.05


@pytest.mark.slow
def test_one_value_a_subject_is_predicted_for_new_subjects():
    ages = np.random.default_rng(0).uniform(20, 80, 24)
    epochs, y = people(ages / 40, n=6), np.repeat(ages, 6)
    reg = CompactCNNRegressor(group_by="subject", random_state=0)
    reg.fit(epochs[:96], y[:96])
    assert reg.score(epochs[96:], y[96:]) > 0.8
    assert reg.branch_pvalues_[0] < 0.05
    assert corr(reg.patterns_[0], TOPOGRAPHY) > 0.95


def test_a_difference_between_few_groups_gets_a_warning_and_no_support():
    epochs = people([0.5, 1.5])
    clf = CompactCNNClassifier(group_by="subject", **QUICK)
    with pytest.warns(RuntimeWarning, match="these 2 are too few"):
        clf.fit(epochs, "subject")
    assert clf.branch_pvalues_.min() == 1
    with pytest.warns(RuntimeWarning, match="Use align=False"):
        read(clf.set_params(align=True), epochs, "subject")


def test_each_raw_of_a_list_is_a_group():
    raws, ys = zip(*(make_raw(seed, 20) for seed in range(3)), strict=True)
    shifted = [y + 5 * i for i, y in enumerate(ys)]
    reg, (raw, y) = CompactCNNRegressor(max_epochs=0, random_state=0), make_raw(9, 20)
    assert corr(reg.fit(list(raws), shifted).predict(raw), y) > 0.97
    X = mne.concatenate_raws([raw.copy() for raw in raws]).get_data().T
    groups = np.repeat(range(3), len(X) // 3)
    reg.set_params(sfreq=SFREQ)
    for found in (
        read(reg, list(raws), shifted),
        read(reg, X, np.hstack(shifted), groups),
    ):
        np.testing.assert_array_equal(found.groups, groups)
        assert len(set(zip(groups, found.folds, strict=True))) == 3
        assert len(found.segments) == 3  # no window holds two groups
    assert read(reg, list(raws[:2]), list(ys[:2])).groups is None


@pytest.mark.parametrize(
    "options, groups, error, message",
    [
        (dict(group_by="day"), None, ValueError, r"among the columns.*\['subject'\]"),
        (dict(group_by=[1, 2]), None, TypeError, "as groups="),
        (dict(align="yes"), None, TypeError, "True or False"),
        ({}, "subject", TypeError, "set group_by='subject'"),
        ({}, [0, 1, 2], ValueError, r"shape \(3,\), but X has 96 epochs"),
        ({}, [0] * 50 + [None] * 46, ValueError, "group of row 50 is missing"),
    ],
)
def test_bad_groups_are_refused(study, options, groups, error, message):
    with pytest.raises(error, match=message):
        CompactCNNClassifier(**options).fit(study[0], groups=groups)


def test_group_by_on_an_array_names_the_remedy(study):
    clf = CompactCNNClassifier(group_by="subject", sfreq=SFREQ)
    with pytest.raises(ValueError, match="Pass groups= to fit"):
        clf.fit(study[0].get_data(), study[1])
