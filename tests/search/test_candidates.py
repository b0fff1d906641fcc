"""Candidates, their average, and the merging of what is one source."""

import numpy as np
import pytest
from scenes import TOPOGRAPHIES, box, cosine, edges, pattern, trial_recording, trials

from mne_compactcnn.search import _candidates
from mne_compactcnn.search._averaging import average, effective_sizes
from mne_compactcnn.search._bands import make_bank
from mne_compactcnn.search._branches import Branch, coherence, merge
from mne_compactcnn.search._candidates import SensorCandidates, SourceCandidates
from mne_compactcnn.search._spectra import make_spectra

SOURCES = [(TOPOGRAPHIES[0], (16, 32), (0.6, 0.3)), (TOPOGRAPHIES[1], (16, 32), (1, 1))]


@pytest.fixture(scope="module")
def spectra():
    return make_spectra(trial_recording(*trials(SOURCES)))


def fit(kind, spectra):
    bank = make_bank(spectra.freqs, spectra.usable)
    return kind(spectra, bank).fit(spectra.contrasts)


def best(candidates, spectra):
    r = [np.corrcoef(c.score, spectra.contrasts[:, 0])[0, 1] for c in candidates]
    return candidates[np.argmax(r)], max(r)


def test_best_candidate_is_the_source_whose_power_falls(spectra):
    candidate, r = best(fit(SourceCandidates, spectra), spectra)
    gain = spectra.box(candidate.band.bins)
    assert r > 0.85
    assert edges(spectra, gain) == pytest.approx([16, 32], abs=3)
    assert candidate.weights[0] < -0.9
    assert (
        cosine(pattern(spectra, gain, candidate.filters[-1, 0]), SOURCES[0][0]) > 0.95
    )


def test_screening_keeps_the_best_band(spectra, monkeypatch):
    everything = fit(SourceCandidates, spectra)
    monkeypatch.setattr(_candidates, "SCREEN_BUDGET", 0)
    few = fit(SourceCandidates, spectra)
    assert len(few) == _candidates.MIN_SOLVED < len(everything) / 4
    assert best(few, spectra)[0].band == best(everything, spectra)[0].band


def test_soft_threshold_takes_off_the_size_of_chance():
    weights = _candidates.soft_threshold(np.array([[5.0, -4, 1, 1, 1, 1, 1, 0.5]]))
    np.testing.assert_allclose(weights[0], [0.8, -0.6, 0, 0, 0, 0, 0, 0], atol=1e-3)


def test_sensor_candidates_weigh_the_channels_that_change():
    sources = [(row, (8, 16), (0.3, 0.6)) for row in np.eye(8)[:4]]
    spectra = make_spectra(trial_recording(*trials(sources, 200)))
    candidate, r = best(fit(SensorCandidates, spectra), spectra)
    assert r > 0.8
    assert candidate.weights[:4].min() > 2 * np.abs(candidate.weights[4:]).max()


def test_average_puts_its_weight_on_the_source(spectra):
    y, candidates = spectra.contrasts, fit(SourceCandidates, spectra)
    branches, fitted = average(spectra, candidates, y, effective_sizes(candidates, y))
    first, second, *_ = merge(spectra, branches)
    assert np.corrcoef(fitted[:, 0], y[:, 0])[0, 1] > 0.85
    assert first.weights[0] < -5 * second.strength
    assert cosine(pattern(spectra, first.gain, first.filters[-1]), SOURCES[0][0]) > 0.95


def aimed(spectra, source, band, weight):
    """Return a branch with the beamformer of one planted source."""
    cov = spectra.covariances(box(spectra, 16, 32)).sum(0)
    filters = np.tile(np.linalg.solve(cov, TOPOGRAPHIES[source]), (6, 1))
    return Branch(filters, box(spectra, *band), np.array([weight]))


def test_coherence_tells_one_source_from_two(spectra):
    specs = [(0, (16, 26)), (0, (22, 32)), (1, (16, 26)), (0, (40, 50))]
    found = coherence(spectra, [aimed(spectra, *spec, 1) for spec in specs])[0]
    np.testing.assert_allclose(found[[0, 1, 3]], [1, 1, 0], atol=1e-4)
    assert abs(found[2]) < 0.5


def test_merge_joins_one_source_across_bands_and_signs(spectra):
    a, b = aimed(spectra, 0, (16, 26), 1), aimed(spectra, 0, (22, 32), 1)
    b.filters *= -3
    joined, other = merge(spectra, [a, aimed(spectra, 1, (16, 26), 1.5), b])
    assert (joined.strength, other.strength) == (2, 1.5)
    assert edges(spectra, joined.gain) == pytest.approx([16, 32], abs=0.5)
    assert cosine(joined.filters[-1], a.filters[-1]) == pytest.approx(1)


def test_a_flicker_that_rises_stays_apart_from_a_rhythm_that_falls(spectra):
    wide, narrow = aimed(spectra, 0, (16, 32), -1), aimed(spectra, 0, (20.4, 21.4), 1)
    assert len(merge(spectra, [wide, narrow])) == 2
