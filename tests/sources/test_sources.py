"""The selection of sources, their maps, and the shaping of their bands."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from rates import SEEDS, slow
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

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn.datasets._motor_imagery import simulate_motor_imagery
from mne_compactcnn.sources.rhythms import _wiener
from mne_compactcnn.sources.rhythms._covariances import band_covariances, effect_maps
from mne_compactcnn.sources.rhythms._envelopes import held_out_envelopes
from mne_compactcnn.sources.rhythms._find import find_rhythms
from mne_compactcnn.sources.rhythms._maps import blind_filters, differs, repeats
from mne_compactcnn.sources.rhythms._refit import refit
from mne_compactcnn.sources.rhythms._selection import stands_alone
from mne_compactcnn.sources.rhythms._transform import make_spectra


def find(recording):
    spectra = make_spectra(recording)
    return spectra, find_rhythms(spectra).sources


@cache
def found_in_series(bands, *args, summed=False):
    """Search a series that several tests look at, and none changes."""
    x, y = series(bands, *args)
    return find(series_recording(x, y.sum(1) if summed else y))


def aimed(spectra, source, filter_, band):
    """Give a source another filter and band."""
    gain, filters = box(spectra, *band), np.tile(filter_, (6, 1))
    return replace(
        source,
        filters=filters,
        gain=gain,
        envelope=held_out_envelopes(spectra, gain, filters[:, None])[:, 0],
        cov=band_covariances(spectra, gain).sum(0),
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_neighbours_that_drive_one_target_are_each_found_once(seed):
    bands = [(10, 24), (24, 38), (38, 55)]
    x, y = series(bands, 300, 0.2, seed=seed)
    spectra, sources = find(series_recording(x, y @ [1, -1, 1]))
    sources.sort(key=lambda source: edges(spectra, source.gain)[0])
    assert [source.sign for source in sources] == [1, -1, 1]
    for source, band, truth in zip(sources, bands, TOPOGRAPHIES, strict=False):
        assert cosine(source.pattern, truth) > 0.98
        assert edges(spectra, source.gain) == pytest.approx(band, abs=4.5)


def test_two_sources_in_one_band_are_told_apart_by_their_targets():
    _, sources = found_in_series(((18, 30), (18, 30)), 200)
    assert sorted(source.contrast for source in sources) == [0, 1]
    for source in sources:
        assert cosine(source.pattern, TOPOGRAPHIES[source.contrast]) > 0.98


@pytest.mark.parametrize("seed", SEEDS)
def test_there_is_no_source_in_noise_or_for_an_unrelated_slow_target(seed):
    assert not find(trial_recording(*trials([], seed=seed)))[1]
    x, _ = series([(18, 26)], smooth=3, seed=seed)
    _, y = series([(18, 26)], smooth=3, seed=seed + 10)
    assert not find(series_recording(x, y))[1]


@pytest.mark.parametrize("start", [(20, 22), (10, 50)])
def test_band_grows_or_shrinks_to_the_source(start):
    spectra = make_spectra(series_recording(*series([(18, 30)], 200)))
    out, y = spectra.project(TOPOGRAPHIES[0]), spectra.design.contrasts[:, 0]
    nowhere = np.zeros(len(spectra.freqs), bool)
    gain = _wiener.wiener_gain(spectra, out, box(spectra, *start), y, nowhere)
    assert edges(spectra, gain) == pytest.approx([18, 30], abs=2.1)


def test_a_band_with_nothing_of_its_own_stays_as_it_is():
    spectra = make_spectra(series_recording(*series([(18, 30)], 200)))
    out, y = spectra.project(TOPOGRAPHIES[0]), spectra.design.contrasts[:, 0]
    start = box(spectra, 20, 28)
    gain = _wiener.wiener_gain(spectra, out, start, y, start > 0)
    np.testing.assert_array_equal(gain, start)


@pytest.mark.parametrize(
    ("bands", "same"),
    [([(18, 30), (31, 40)], True), ([(10, 20), (36, 44)], False)],
    ids=["beside", "apart"],
)
@pytest.mark.parametrize("topography", [0, slow(1)])
def test_one_map_in_neighbouring_bands_is_one_source(bands, same, topography):
    fields = TOPOGRAPHIES[[0, topography]]
    planted = [(g, band, (0.4, 0.9)) for g, band in zip(fields, bands, strict=True)]
    spectra, (source, *_) = find(trial_recording(*trials(planted)))
    a, b = (aimed(spectra, source, g, band) for g, band, _ in planted)
    for own, field in zip((a, b), fields, strict=True):
        own.filters = np.linalg.solve(own.cov, field)[None]
    assert repeats(spectra, b, [a]) is (same and topography == 0)


def test_bins_of_another_source_have_another_map():
    x, y = series([(10, 24), (30, 45)], 200)
    spectra, sources = find(series_recording(x, y.sum(1)))
    lower = min(sources, key=lambda source: source.gain.argmax())
    both = np.linalg.pinv(TOPOGRAPHIES[:2]).sum(1)
    maps = effect_maps(spectra, both, spectra.design.contrasts[:, 0])
    foreign = differs(maps, lower.pattern, lower)
    assert foreign[box(spectra, 31, 44) > 0].mean() > 0.9
    assert not foreign[box(spectra, 10, 24) > 0].any()


def test_a_mixture_of_two_sources_is_no_third():
    spectra, sources = found_in_series(((18, 30), (18, 30)), 200)
    mixture = aimed(spectra, sources[0], sum(s.filters[-1] for s in sources), (18, 30))
    sizes, patterns = np.full(2, 200.0), np.array([s.pattern for s in sources])
    assert stands_alone(spectra, mixture, [], sizes)
    assert not stands_alone(spectra, mixture, sources, sizes)
    passed = patterns @ blind_filters(spectra, mixture, sources)[-1]
    assert np.abs(passed / (patterns @ mixture.filters[-1])).max() < 1e-4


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


@pytest.mark.parametrize("sign", [1, -1], ids=["sum", "difference"])
@pytest.mark.parametrize("bands", [[(10, 50)], [(10, 22), (23, 50)]])
def test_a_band_is_split_only_if_it_holds_two_sources(bands, sign):
    spectra, sources = found_in_series(tuple(bands), 300, 0.2, summed=True)
    both = np.linalg.pinv(TOPOGRAPHIES[:2]) @ [1, sign]
    found = refit(spectra, aimed(spectra, sources[0], both, (10, 50)), [], False)
    likeness = [cosine(found.pattern, field) for field in TOPOGRAPHIES]
    assert max(likeness) > 0.98
    assert edges(spectra, found.gain) == pytest.approx(
        bands[np.argmax(likeness)], abs=4.5
    )


def test_mu_and_beta_that_lie_side_by_side_and_change_together_come_apart():
    fields = TOPOGRAPHIES[0], TOPOGRAPHIES[0] + 0.7 * TOPOGRAPHIES[1]
    planted = list(zip(fields, [(9, 13), (18, 26)], [(0.7, 1.4)] * 2, strict=True))
    spectra, sources = find(trial_recording(*trials(planted, 80)))
    sources.sort(key=lambda source: source.gain.argmax())
    for source, (field, band, _) in zip(sources, planted, strict=True):
        assert cosine(source.pattern, field) > 0.99
        np.testing.assert_allclose(edges(spectra, source.gain), band, atol=2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_supported_maps_of_simulated_imagery_are_sources(seed):
    epochs, truth = simulate_motor_imagery(random_state=seed)
    clf = CompactCNNClassifier(random_state=0).fit(epochs)
    supported = clf.patterns_[clf.branch_pvalues_ < 0.05]
    r = np.abs(np.corrcoef(truth.topographies, supported)[:4, 4:])
    assert len(supported) >= 2
    assert r.max(0).min() > 0.85
