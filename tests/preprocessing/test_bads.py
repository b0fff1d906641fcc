"""A channel that is marked bad in some subjects is replaced in those."""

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
)
from reading import assert_same_training, read

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, interpret
from mne_compactcnn.io import from_mne, read_groups
from mne_compactcnn.preprocessing import (
    as_if_recorded,
    fit_preprocessing,
    grand_average,
)

QUICK = dict(n_branches=1, bands=BANDS, max_epochs=0, random_state=0)
# No subject has all channels, and half lack the peak of each source.
MARKS = [["C3", "P4"], ["C3"], ["C3", "F3"], ["P4"], ["P4", "Oz"], ["Cz"]]


def marked(inst, bads, fill=np.nan):
    inst = inst.copy().apply_function(lambda x: np.full_like(x, fill), picks=bads)
    inst.info["bads"] = bads
    return inst


def study(make=make_epochs, size=20):
    clean = [make(seed, size)[0] for seed in range(6)]
    return clean, list(map(marked, clean, MARKS))


@pytest.fixture(scope="module")
def clf():
    return CompactCNNClassifier(**QUICK).fit(study()[1])


@pytest.mark.slow
@pytest.mark.parametrize("align", [False, True])
def test_all_channels_stay_and_a_rhythm_has_its_true_pattern(align):
    clf = CompactCNNClassifier(align=align, max_epochs=0, random_state=0)
    found = clf.fit(study(size=30)[1], groups=range(6)).patterns_[0]
    assert corr(found, TOPOGRAPHY) > (0.98 if align else 0.995)
    with pytest.warns(RuntimeWarning, match="marked bad"):
        assert clf.score(marked(make_epochs(9)[0], ["C3", "P4"])) > 0.9


@pytest.mark.parametrize("align", [False, True])
def test_a_mean_map_is_freed_of_what_the_replacements_lack(align):
    epochs = make_epochs(n=20)[0]
    signal = from_mne([marked(epochs, ["P4"]), epochs])
    source = fit_preprocessing(read_groups(signal, [0, 1], None), NAMES, align, None)
    trials = np.array(list(source.trials()))
    mean = (trials[:20] + trials[20:]).mean(0).T / 2
    expected = trials[20:].mean(0).T
    assert abs(mean - expected)[:, 6].mean() > 0.1 * expected[:, 6].std()
    error = as_if_recorded(mean, source) - expected
    assert abs(error).mean() < 0.1 * expected.std()


@pytest.mark.slow
@pytest.mark.parametrize("align", [False, True])
def test_a_potential_has_its_true_pattern(align):
    options = dict(activity="potentials", align=align, max_epochs=0, random_state=0)
    found = CompactCNNClassifier(1, **options).fit(study(make_evoked, 60)[1]).patterns_
    assert corr(found[0], SLOW_TOPOGRAPHY) > 0.995


def test_only_a_channel_that_is_good_nowhere_or_missing_somewhere_is_dropped():
    first, second = make_epochs(0)[0], make_epochs(1)[0].drop_channels("Oz")
    parts = [marked(first, ["F3", "C3", "Oz"]), marked(second, ["F3"])]
    assert read(CompactCNNClassifier(), parts).ch_names == NAMES[1:-1]


def test_a_replaced_channel_follows_the_true_one_whatever_it_held():
    (clean, parts), reg = study(make_raw, 10), CompactCNNRegressor()
    y = [make_raw(seed, 10)[1] for seed in range(6)]
    found, whole = read(reg, parts, y), read(reg, clean, y)
    steps = np.diff(whole.segments[0])
    others = np.delete(steps, [2, 6], 0).T
    best = others @ np.linalg.lstsq(others, steps[2])[0]
    assert corr(np.diff(found.segments[0][2]), steps[2]) > corr(best, steps[2]) - 0.05
    railed = [marked(raw, bads, 1.0) for raw, bads in zip(clean, MARKS, strict=True)]
    assert_same_training(read(reg, railed, y), found)


def test_new_data_are_replaced_only_where_they_are_marked(clf):
    assert clf.info_.ch_names == NAMES and corr(clf.patterns_[0], TOPOGRAPHY) > 0.95
    (first, y), second = make_epochs(8), make_epochs(9)[0]
    with pytest.warns(RuntimeWarning, match=r"\['C3'\].*marked bad.*replaced"):
        found = clf.predict_proba([marked(first, ["C3"]), second])
    np.testing.assert_array_equal(found[40:], clf.predict_proba(second))
    assert np.mean(found[:40].argmax(1) + 1 == y) > 0.8


def test_a_bad_channel_that_is_picked_by_name_is_used_as_it_is():
    epochs = make_epochs(n=20)[0]
    bad = epochs.copy()
    bad.info["bads"] = ["C3"]
    clf = CompactCNNClassifier(picks=NAMES, **QUICK).fit(bad)
    with pytest.warns(RuntimeWarning, match="used as they are"):
        np.testing.assert_array_equal(clf.predict_proba(bad), clf.predict_proba(epochs))


def test_the_average_reference_is_recognised_without_the_bad_channels():
    clean, parts = study()
    before = [part.set_eeg_reference() for part in parts[:2]]
    after = clean[2].set_eeg_reference()
    after.info["bads"] = ["Oz"]
    assert read(CompactCNNClassifier(), [*before, after]).ch_names == NAMES


@pytest.mark.filterwarnings("ignore:.*marked bad")
@pytest.mark.slow
def test_the_analyses_take_the_training_data():
    parts = study(size=30)[1]
    clf = CompactCNNClassifier(max_epochs=0, random_state=0).fit(parts)
    with pytest.raises(ValueError, match="data that the estimator was fitted on"):
        interpret.branch_importance(clf, parts)
    assert interpret.pattern_stability(clf, parts, n_refits=3).spatial_scores[0] > 0.9


def test_a_group_that_lacks_the_peak_does_not_inflate_the_rest():
    field = np.array([[4.0, 1, -1]])
    np.testing.assert_allclose(
        grand_average([field, field * [0, 1, 1]]), field, rtol=1e-3
    )
