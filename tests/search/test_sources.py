"""Clear sources, and the shaping of their bands."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import (
    TOPOGRAPHIES,
    box,
    cosine,
    edges,
    series,
    series_recording,
    trial_recording,
    trials,
)

from mne_compactcnn.search import _wiener
from mne_compactcnn.search._averaging import effective_sizes
from mne_compactcnn.search._bands import make_bank
from mne_compactcnn.search._branches import Branch
from mne_compactcnn.search._candidates import SourceCandidates
from mne_compactcnn.search._selection import best_split, clear_sources, shape_leader
from mne_compactcnn.search._sources import nested, same_place
from mne_compactcnn.search._spectra import make_spectra


def find(recording):
    spectra = make_spectra(recording)
    bank, y = make_bank(spectra.freqs, spectra.usable), spectra.contrasts
    candidates = SourceCandidates(spectra, bank).fit(y)
    sizes = effective_sizes(candidates, y)
    return spectra, clear_sources(spectra, candidates, sizes, 10, False)


@pytest.mark.parametrize("seed", range(3))
def test_neighbours_that_drive_one_target_are_each_found_once(seed):
    bands = [(10, 24), (24, 38), (38, 55)]
    x, y = series(bands, 300, 0.2, seed=seed)
    spectra, sources = find(series_recording(x, y @ [1, -1, 1]))
    sources.sort(key=lambda source: edges(spectra, source.branch.gain)[0])
    assert [source.sign for source in sources] == [1, -1, 1]
    for source, band, truth in zip(sources, bands, TOPOGRAPHIES, strict=False):
        assert cosine(source.pattern, truth) > 0.98
        assert edges(spectra, source.branch.gain) == pytest.approx(band, abs=4.5)


def test_two_sources_in_one_band_are_told_apart_by_their_targets():
    x, y = series([(18, 30), (18, 30)], 200)
    _, sources = find(series_recording(x, y))
    assert sorted(source.contrast for source in sources) == [0, 1]
    for source in sources:
        assert cosine(source.pattern, TOPOGRAPHIES[source.contrast]) > 0.98


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_clear_in_noise_or_for_an_unrelated_slow_target(seed):
    assert not find(trial_recording(*trials([], seed=seed)))[1]
    x, _ = series([(18, 26)], smooth=3, seed=seed)
    _, y = series([(18, 26)], smooth=3, seed=seed + 10)
    assert not find(series_recording(x, y))[1]


@pytest.mark.parametrize("start", [(20, 22), (10, 50)])
def test_band_grows_or_shrinks_to_the_source(start):
    spectra = make_spectra(series_recording(*series([(18, 30)], 200)))
    out, y = spectra.project(TOPOGRAPHIES[0]), spectra.contrasts[:, 0]
    nowhere = np.zeros(len(spectra.freqs), bool)
    gain = _wiener.wiener_gain(spectra, out, box(spectra, *start), y, nowhere)
    assert edges(spectra, gain) == pytest.approx([18, 30], abs=2.1)


def test_a_band_with_nothing_of_its_own_stays_as_it_is():
    spectra = make_spectra(series_recording(*series([(18, 30)], 200)))
    out, y = spectra.project(TOPOGRAPHIES[0]), spectra.contrasts[:, 0]
    start = box(spectra, 20, 28)
    gain = _wiener.wiener_gain(spectra, out, start, y, start > 0)
    np.testing.assert_array_equal(gain, start)


@pytest.mark.parametrize(
    ("band", "topography", "same"),
    [((30, 40), 0, True), ((36, 44), 0, False), ((20, 28), 1, False)],
)
def test_one_pattern_in_touching_bands_is_one_source(band, topography, same):
    spectra, (source,) = find(series_recording(*series([(18, 30)], 200)))
    branch = replace(source.branch, gain=box(spectra, *band))
    new = replace(source, branch=branch, pattern=-TOPOGRAPHIES[topography])
    assert same_place(spectra, [source, new]) is same


def test_bins_of_another_source_are_foreign():
    x, y = series([(10, 24), (30, 45)], 200)
    spectra = make_spectra(series_recording(x, y.sum(1)))
    out = spectra.project(np.linalg.pinv(TOPOGRAPHIES[:2]).sum(1))  # hears both
    y = spectra.contrasts[:, 0]
    foreign = _wiener.foreign_bins(spectra, out, y, TOPOGRAPHIES[:2])
    assert foreign[box(spectra, 31, 44) > 0].mean() > 0.9
    assert not foreign[box(spectra, 10, 24) > 0].any()


def test_best_interval_bridges_a_dip_but_not_a_gap():
    values = np.array([3.0, -5, 2, -1, 2, 1, -1, -1, 1])
    assert _wiener.best_interval(values, 4) == slice(2, 6)


def test_detail_is_kept_only_where_it_exceeds_its_error():
    noise = 0.1 * np.random.default_rng(0).standard_normal(60)
    peak = 1 + 3 * (np.arange(60) == 30)
    assert _wiener.shrink_detail(1 + noise, 0.1).std() < 0.02
    assert _wiener.shrink_detail(peak + noise, 0.1)[30] == pytest.approx(4, rel=0.1)


def test_dips_are_filled_and_flanks_are_kept():
    filled = _wiener.fill_dips(np.array([0, 1, 3, 1, 0, 2, 1, 0]))
    assert filled.tolist() == [0, 1, 3, 2, 2, 2, 1, 0]


def test_a_piece_of_a_band_is_a_repeat_unless_it_serves_another_end():
    spectra, (source,) = find(series_recording(*series([(18, 30)], 200)))
    piece = replace(source, branch=replace(source.branch, gain=box(spectra, 22, 24)))
    assert nested(spectra, [source, piece]) and nested(spectra, [piece, source])
    assert not nested(spectra, [source, replace(piece, sign=-source.sign)])


@pytest.mark.parametrize("bands", [[(10, 50)], [(10, 30), (30, 50)]])
def test_a_band_is_split_only_if_it_holds_two_sources(bands):
    x, y = series(bands, 300, 0.2)
    spectra, sources = find(series_recording(x, y.sum(1)))
    gain = box(spectra, 10, 50)
    filters = np.tile(np.linalg.pinv(TOPOGRAPHIES[:2]).sum(1), (6, 1))  # hears both
    envelope = spectra.held_out(gain, filters[:, None])[:, 0]
    whole = replace(sources[0], branch=Branch(filters, gain, 0), envelope=envelope)
    parts, odds = best_split(spectra, [whole], np.array([300.0]), {})
    assert (odds > 5) == (len(bands) == 2)
    found = sorted(edges(spectra, part.branch.gain).tolist() for part in parts)
    np.testing.assert_allclose(found, bands, atol=4.5)


def test_only_a_leader_that_outweighs_the_rest_is_shaped():
    spectra = make_spectra(series_recording(*series([(18, 30)], 200)))
    filters = np.tile(TOPOGRAPHIES[:2, None], (1, 6, 1))
    leader = Branch(filters[0], box(spectra, 16, 50), np.ones(1))
    for weight, band in [(0.5, [18, 30]), (1.0, [16, 50])]:
        other = Branch(filters[1], box(spectra, 54, 60), np.full(1, weight))
        found = shape_leader(spectra, [leader, other], 200, 100)[0]
        assert edges(spectra, found.gain) == pytest.approx(band, abs=2.1)
