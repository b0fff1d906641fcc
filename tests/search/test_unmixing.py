"""Two rhythms that lie side by side and change together."""

import numpy as np
import pytest
from scenes import TOPOGRAPHIES, box, cosine, edges, pattern, trial_recording, trials

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn.data._folds import N_FOLDS
from mne_compactcnn.datasets import simulate_motor_imagery
from mne_compactcnn.search._branches import Branch
from mne_compactcnn.search._spectra import make_spectra
from mne_compactcnn.search._unmixing import split_opposed, unmix

FIELDS = np.array([TOPOGRAPHIES[0], TOPOGRAPHIES[0] + 0.7 * TOPOGRAPHIES[1]])
BANDS, N_TRIALS = [(9, 13), (18, 26)], 80


def scene(levels=(0.7, 1.4)):
    """Return the spectra, a wide band, each rhythm's filter of unit power, a weight."""
    sources = [(g, band, levels) for g, band in zip(FIELDS, BANDS, strict=True)]
    spectra = make_spectra(trial_recording(*trials(sources, N_TRIALS)))
    wide = box(spectra, 8, 32)
    cov = spectra.covariances(wide).sum(0)
    filters = np.linalg.pinv(FIELDS @ np.linalg.inv(cov) @ FIELDS.T) @ FIELDS
    filters = filters @ np.linalg.inv(cov)
    filters /= np.sqrt(np.vecdot(filters @ cov, filters))[:, None]
    weight = np.sign(spectra.contrasts.T @ spectra.targets[:, -1])
    return spectra, wide, filters, weight


def rotated(filters, gain, weight, degrees):
    """Return two branches whose filters are turned by each fold's angle."""
    angles = np.radians(np.broadcast_to(degrees, N_FOLDS + 1))
    c, s = np.cos(angles), np.sin(angles)
    return [
        Branch(np.c_[c, s] @ filters, gain, 0.6 * weight),
        Branch(np.c_[-s, c] @ filters, gain, 0.2 * weight),
    ]


def likeness(spectra, branch, field):
    return cosine(pattern(spectra, branch.gain, branch.filters[-1]), field)


def test_a_sum_and_a_difference_become_the_two_rhythms_in_every_fold():
    spectra, wide, filters, weight = scene()
    mixed = rotated(filters, wide, weight, [30, 120, 225, -50, 60, 45])
    assert max(likeness(spectra, mixed[1], field) for field in FIELDS) < 0.8
    found = unmix(spectra, mixed, N_TRIALS, fixed_bands=False)
    for branch, field, band in zip(found, FIELDS, BANDS, strict=True):
        assert likeness(spectra, branch, field) > 0.99
        np.testing.assert_allclose(edges(spectra, branch.gain), band, atol=2)
        np.testing.assert_allclose(branch.filters, branch.filters[[-1] * 6], atol=1e-4)
        np.testing.assert_allclose(branch.weights, 0.4 * weight, rtol=0.2)


def test_given_bands_are_kept():
    spectra, wide, filters, weight = scene()
    found = unmix(spectra, rotated(filters, wide, weight, 45), N_TRIALS, True)
    for branch, field in zip(found, FIELDS, strict=True):
        np.testing.assert_array_equal(branch.gain, wide)
        assert likeness(spectra, branch, field) > 0.98


def test_a_fold_with_one_filter_for_both_keeps_it():
    spectra, wide, filters, weight = scene()
    mixed = rotated(filters, wide, weight, 45)
    mixed[1].filters[0] = mixed[0].filters[0]
    for branch in unmix(spectra, mixed, N_TRIALS, True):
        assert cosine(branch.filters[0], mixed[0].filters[0]) == pytest.approx(1)
        assert cosine(branch.filters[1], mixed[0].filters[1]) < 0.99


@pytest.mark.parametrize(
    ("levels", "degrees"), [((0.7, 1.4), 0), ((1, 1), 45)], ids=["apart", "no effect"]
)
def test_others_are_left_alone(levels, degrees):
    spectra, wide, filters, weight = scene(levels)
    pair = rotated(filters, wide, weight, degrees)
    for found in (
        unmix(spectra, pair, N_TRIALS, False),
        split_opposed(spectra, pair, N_TRIALS),
    ):
        assert list(map(id, found)) == list(map(id, pair))


def test_a_lone_difference_is_cut_into_the_two_rhythms_but_a_sum_is_not():
    spectra, wide, filters, weight = scene()
    total, *found = split_opposed(spectra, rotated(filters, wide, weight, 45), N_TRIALS)
    np.testing.assert_array_equal(total.gain, wide)
    for branch, field in zip(found, FIELDS, strict=True):
        assert likeness(spectra, branch, field) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_supported_maps_of_simulated_imagery_are_sources(seed):
    epochs, truth = simulate_motor_imagery(random_state=seed)
    clf = CompactCNNClassifier(random_state=0).fit(epochs)
    supported = clf.patterns_[clf.branch_pvalues_ < 0.05]
    r = np.abs(np.corrcoef(truth.topographies, supported)[:4, 4:])
    assert len(supported) >= 2
    assert r.max(0).min() > 0.85
