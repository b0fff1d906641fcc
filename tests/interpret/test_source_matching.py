"""Which branches of different subjects are one source."""

import numpy as np
import pytest
from planted import SLOW_TOPOGRAPHY, TOPOGRAPHY
from scipy import stats

from mne_compactcnn.interpret import _matching

FREQS = np.arange(0, 64, 0.5)


def sources(rows, least=2, is_potential=False):
    """Match (subject, map, peak frequencies, millimetres along a line)."""
    subjects, maps, peaks, along = zip(*rows, strict=True)
    spectra = [stats.norm.pdf(FREQS, np.c_[np.ravel(p)], 1).sum(0) for p in peaks]
    branches = _matching.Branches(
        np.array(subjects),
        _matching.shapes(np.array(maps), np.full(8, "eeg")),
        _matching.profiles(np.array(spectra), FREQS, np.ones(len(rows), bool)),
        np.outer(along, [1, 0, 0]) / _matching.DIPOLE_REACH,
        np.zeros(len(rows)),
        np.full(len(rows), is_potential),
    )
    found, rest = _matching.find_sources(branches, least)
    return sorted(source.tolist() for source in found), rest.tolist()


def test_without_places_branches_match_by_map_and_spectrum_whatever_their_sign():
    mu = [(0, TOPOGRAPHY, 9), (1, -TOPOGRAPHY, 11), (2, 5 * TOPOGRAPHY, 10)]
    beta = [(0, TOPOGRAPHY, 20), (1, TOPOGRAPHY, 23)]
    rows = [(*row, np.nan) for row in [*mu, *beta, (2, SLOW_TOPOGRAPHY, 10)]]
    assert sources(rows) == ([[0, 1, 2], [3, 4]], [5])


def test_places_overrule_maps():
    apart = [(i, TOPOGRAPHY, 11, mm) for i, mm in enumerate([-4, 0, 4, 36, 40, 44])]
    assert sources(apart)[0] == [[0, 1, 2], [3, 4, 5]]
    turned = [(0, TOPOGRAPHY, 11, 0), (1, SLOW_TOPOGRAPHY, 11, 10)]
    assert sources(turned)[0] == [[0, 1]]


def test_potentials_must_agree_in_both_place_and_map():
    rows = [(0, TOPOGRAPHY, 3, 0), (1, SLOW_TOPOGRAPHY, 3, 0), (2, -TOPOGRAPHY, 3, 9)]
    assert sources([*rows, (3, TOPOGRAPHY, 3, 60)], is_potential=True)[0] == [[0, 2]]


@pytest.mark.parametrize(
    ("along", "expected"),
    [([0, 35], [[0, 1]]), ([0, 45], []), ([0, 0, 35], [[0, 1]])],
)
def test_two_people_may_be_further_apart_than_one_from_a_mean(along, expected):
    rows = [(i, TOPOGRAPHY, 11, mm) for i, mm in enumerate(along)]
    assert sources(rows)[0] == expected


def test_places_that_the_same_people_show_both_are_two_sources():
    along = [-2, 0, 2, 22, 24, 26]
    both = [(i % 3, TOPOGRAPHY, 11, mm) for i, mm in enumerate(along)]
    assert sources(both)[0] == [[0, 1, 2], [3, 4, 5]]
    either = [(i, TOPOGRAPHY, 11, mm) for i, mm in enumerate(along)]
    assert sources(either)[0] == [[0, 1, 2, 3, 4, 5]]


def test_a_branch_without_a_place_joins_by_its_map():
    rows = [(0, TOPOGRAPHY, 11, 0), (1, TOPOGRAPHY, 11, 5)]
    rows += [(2, TOPOGRAPHY, 11, np.nan), (3, SLOW_TOPOGRAPHY, 11, np.nan)]
    assert sources(rows) == ([[0, 1, 2]], [3])


def test_a_branch_with_mu_and_beta_is_no_bridge_between_them():
    peaks = 11, 11, [11, 23], [11, 23], 23, 23
    rows = [(i, TOPOGRAPHY, peak, 0) for i, peak in enumerate(peaks)]
    assert sources(rows)[0] == [[0, 1, 2, 3], [4, 5]]


def test_a_subject_counts_once_by_their_first_branch_and_founds_no_copy():
    rows = [(i, TOPOGRAPHY, peak, 0) for i in (0, 1) for peak in (10, 10.5)]
    assert sources(rows) == ([[0, 2]], [])
    assert sources(rows, 3) == ([], [0, 1, 2, 3])


def test_the_least_number_of_subjects_is_beyond_chance():
    sizes = 2, 7, 8, 16, 17, 28, 29
    assert list(map(_matching.least_subjects, sizes)) == [2, 2, 3, 3, 4, 4, 5]
