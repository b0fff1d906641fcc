"""Whole fits to a window on a component, to flicker, and to classes in blocks."""

import mne
import numpy as np
import pytest
from planted import SLOW_TOPOGRAPHY, corr, make_epochs, pooled, wave, with_evoked
from rates import slow_but
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, read_compactcnn

KINDS = slow_but(["potentials", "both"], "potentials")


def classifier(activity="potentials", **options):
    return CompactCNNClassifier(activity=activity, random_state=0, **options)


def window(seed, n=100):
    """Return 0.2 s at the peak of a broad component of 12 µV, and the labels."""
    epochs, y = make_epochs(seed, n, (1, 1))
    epochs = with_evoked(epochs, 1.2 * (y - 1), wave(epochs.times, 1.0, 0.25))
    return epochs.apply_baseline((0, 0.4)).crop(0.9, 1.1), y


@pytest.mark.parametrize("activity", KINDS)
def test_a_window_on_a_component_is_read_by_its_level(activity, tmp_path):
    (train, y), (test, y_test) = window(0), window(1, 200)
    lda = LinearDiscriminantAnalysis().fit(train.get_data().mean(2), y)
    peer = lda.score(test.get_data().mean(2), y_test)
    est = classifier(activity).fit(train)
    assert est.score(test) > peer - 0.05 > 0.75
    assert est.branch_pvalues_[0] < 0.01
    field = np.outer(est.patterns_[0], est.time_courses_[0, 1]).mean(1)
    np.testing.assert_allclose(field, 1.2e-5 * SLOW_TOPOGRAPHY, atol=4e-6)
    est.save(tmp_path / "model.h5")
    loaded = read_compactcnn(tmp_path / "model.h5")
    np.testing.assert_array_equal(loaded.predict_proba(test), est.predict_proba(test))
    with pytest.warns(RuntimeWarning, match="Give them the baseline correction"):
        loaded.predict(test[:9].apply_function(lambda x: x + 1e-3))
    assert loaded.partial_fit(train).score(test) > peer - 0.05


@pytest.mark.slow
def test_aligned_groups_keep_their_levels():
    train, y = pooled([window(seed, 50)[0] for seed in range(3)])
    est = classifier(group_by="subject", align=True).fit(train, y)
    test, y_test = window(5, 200)
    assert est.score(3 * test.get_data(), y_test) > 0.8


def flicker(seed, freqs, n_each, size):
    epochs, _ = make_epochs(seed, len(freqs) * n_each, (1, 1))
    y = np.arange(len(epochs)) % len(freqs)
    cycles = np.outer(freqs[y], epochs.times[:128]) + y[:, None] / 4  # as in a speller
    waves = np.sin(2 * np.pi * cycles)[:, None]
    return epochs.get_data()[..., :128] + size * SLOW_TOPOGRAPHY[:, None] * waves, y


@pytest.mark.parametrize("activity", KINDS)
@pytest.mark.parametrize("n", slow_but([8, 40], 8))
def test_flicker_is_decoded_and_has_its_map(activity, n):
    freqs = np.arange(16, 24) if n == 8 else 8 + 0.2 * np.arange(40)
    est = classifier(activity, sfreq=128).fit(*flicker(0, freqs, 6, 1.5e-5))
    assert est.score(*flicker(1, freqs, 4, 1.5e-5)) > 0.95
    lead = list(est.branch_kinds_).index("potential")
    assert est.branch_pvalues_[lead] < 0.01
    assert corr(est.patterns_[lead], SLOW_TOPOGRAPHY) > 0.97


@pytest.mark.slow
def test_both_kinds_do_nearly_as_well_as_the_only_real_one():
    def make(seed, n):
        y, noise = np.random.default_rng(seed).standard_normal((2, n))
        return with_evoked(make_epochs(seed, n, (1, 1))[0], 0.7 * (y + noise)), y

    test, y_test = make(100, 300)
    r = [
        [
            corr(est.fit(*make(seed, 74)).predict(test), y_test)
            for seed in range(8)
            for est in [CompactCNNRegressor(activity=activity, random_state=0)]
        ]
        for activity in ("potentials", "both")
    ]
    alone, both = np.mean(r, 1)
    assert both > alone - 0.05 > 0.25


@pytest.mark.parametrize("activity", ["potentials", "both"])
def test_real_meg_that_is_stacked_by_class(data_dir, activity):
    files = (data_dir / f"wrist_meg/{part}-epo.fif" for part in ("train", "test"))
    train, test = map(mne.read_epochs, files)
    assert classifier(activity).fit(train).score(test) >= 0.57
