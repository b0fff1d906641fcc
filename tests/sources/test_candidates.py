"""Candidates, their average, and the merging of what is one source."""

import numpy as np
import pytest
from scenes import (
    TOPOGRAPHIES,
    box,
    cosine,
    edges,
    pattern,
    rhythm,
    trial_recording,
    trials,
)
from scipy.stats import zscore
from sklearn.linear_model import Ridge

from mne_compactcnn.sources.rhythms import _candidates
from mne_compactcnn.sources.rhythms._averaging import average, effective_sizes
from mne_compactcnn.sources.rhythms._bands import make_bank
from mne_compactcnn.sources.rhythms._candidates import spoc_candidates
from mne_compactcnn.sources.rhythms._covariances import band_covariances
from mne_compactcnn.sources.rhythms._envelopes import band_power
from mne_compactcnn.sources.rhythms._merging import coherence, merge
from mne_compactcnn.sources.rhythms._sensors import sensor_candidates
from mne_compactcnn.sources.rhythms._source import Branch, Source
from mne_compactcnn.sources.rhythms._tangent import dual_ridge, tangent_branches
from mne_compactcnn.sources.rhythms._transform import make_spectra

SOURCES = [(TOPOGRAPHIES[0], (16, 32), (0.6, 0.3)), (TOPOGRAPHIES[1], (16, 32), (1, 1))]


@pytest.fixture(scope="module")
def spectra():
    return make_spectra(trial_recording(*trials(SOURCES)))


def fit(kind, spectra):
    bank = make_bank(spectra.freqs, spectra.usable)
    return kind(spectra, bank)


def best(candidates, spectra):
    r = [np.corrcoef(c.score, spectra.design.contrasts[:, 0])[0, 1] for c in candidates]
    return candidates[np.argmax(r)], max(r)


def test_best_candidate_is_the_source_whose_power_falls(spectra):
    candidate, r = best(fit(spoc_candidates, spectra), spectra)
    gain = spectra.box(candidate.band.bins)
    assert r > 0.85
    assert edges(spectra, gain) == pytest.approx([16, 32], abs=3)
    assert candidate.weights[0] < -0.9
    assert (
        cosine(pattern(spectra, gain, candidate.filters[-1, 0]), SOURCES[0][0]) > 0.95
    )


def test_screening_keeps_the_best_band(spectra, monkeypatch):
    few = fit(spoc_candidates, spectra)
    monkeypatch.setattr(_candidates, "N_SOLVED", 10**6)
    everything = fit(spoc_candidates, spectra)
    assert len(few) < len(everything) / 4
    assert best(few, spectra)[0].band == best(everything, spectra)[0].band


def test_soft_threshold_takes_off_the_size_of_chance():
    weights = _candidates.soft_threshold(np.array([[5.0, -4, 1, 1, 1, 1, 1, 0.5]]))
    np.testing.assert_allclose(weights[0], [0.8, -0.6, 0, 0, 0, 0, 0, 0], atol=1e-3)


def test_sensor_candidates_weigh_the_channels_that_change():
    sources = [(row, (8, 16), (0.3, 0.6)) for row in np.eye(8)[:4]]
    spectra = make_spectra(trial_recording(*trials(sources, 200)))
    candidate, r = best(fit(sensor_candidates, spectra), spectra)
    assert r > 0.8
    assert candidate.weights[:4].min() > 2 * np.abs(candidate.weights[4:]).max()


def test_average_puts_its_weight_on_the_source(spectra):
    y, candidates = spectra.design.contrasts, fit(spoc_candidates, spectra)
    branches, fitted = average(spectra, candidates, y, effective_sizes(candidates, y))
    first, second, *_ = merge(spectra, [], branches)[1]
    assert np.corrcoef(fitted[:, 0], y[:, 0])[0, 1] > 0.85
    assert first.weights[0] < -5 * second.strength
    assert cosine(pattern(spectra, first.gain, first.filters[-1]), SOURCES[0][0]) > 0.95


def aimed(spectra, source, band, weight):
    """Return a branch with the beamformer of one planted source."""
    cov = band_covariances(spectra, box(spectra, 16, 32)).sum(0)
    filters = np.tile(np.linalg.solve(cov, TOPOGRAPHIES[source]), (6, 1))
    return Branch(filters, box(spectra, *band), np.array([weight]))


def test_coherence_tells_one_source_from_two(spectra):
    specs = [(0, (16, 26)), (0, (22, 32)), (1, (16, 26)), (0, (40, 50))]
    found = coherence(spectra, [aimed(spectra, *spec, 1) for spec in specs])[0][0]
    np.testing.assert_allclose(found[[0, 1, 3]], [1, 1, 0], atol=1e-4)
    assert abs(found[2]) < 0.5


def test_merge_joins_one_source_across_bands_and_signs(spectra):
    a, b = aimed(spectra, 0, (16, 26), 1), aimed(spectra, 0, (22, 32), 1)
    b.filters *= -3
    joined, other = merge(spectra, [], [a, aimed(spectra, 1, (16, 26), 1.5), b])[1]
    assert (joined.strength, other.strength) == (2, 1.5)
    assert edges(spectra, joined.gain) == pytest.approx([16, 32], abs=0.5)
    assert cosine(joined.filters[-1], a.filters[-1]) == pytest.approx(1)


def test_a_flicker_that_rises_stays_apart_from_a_rhythm_that_falls(spectra):
    wide, narrow = aimed(spectra, 0, (16, 32), -1), aimed(spectra, 0, (20.4, 21.4), 1)
    assert len(merge(spectra, [], [wide, narrow])[1]) == 2


def test_a_source_takes_the_weight_of_its_copies_and_stays_as_it_is(spectra):
    own = vars(aimed(spectra, 0, (16, 26), 1))
    source = Source(**own, contrast=0, sign=1, log_prior=0, envelope=None, cov=None)
    terms = [aimed(spectra, 0, (20, 32), 2), aimed(spectra, 1, (16, 26), 0.5)]
    (found,), (other,) = merge(spectra, [source], terms)
    assert (found.strength, other.strength) == (3, 0.5)
    assert found.gain is source.gain and found.filters is source.filters


def test_dual_ridge_is_the_ridge_of_each_training_set():
    rng, folds = np.random.default_rng(0), np.arange(20) % 5
    logs, y = rng.standard_normal((20, 6, 6)), rng.standard_normal((20, 2))
    x, found = logs.reshape(20, -1), dual_ridge(logs, y, folds)
    for fold in (1, 5):
        ridge = Ridge(0.1 * x.var(0).sum()).fit(x[folds != fold], y[folds != fold])
        np.testing.assert_allclose(
            found[:, fold].reshape(2, -1), ridge.coef_, atol=1e-5
        )


def test_the_tangent_space_reads_many_weak_sources_from_few_trials_only():
    fields = np.random.default_rng(0).standard_normal((8, 32))

    def spread(n, seed):
        rng, y = np.random.default_rng(seed), np.arange(n) % 2
        sources = np.array([rhythm(rng, n * 256, (8, 30)) for _ in fields])
        sources *= np.repeat(np.exp(0.3 * np.outer([1, -1] * 4, y)), 256, axis=1)
        x = fields.T @ sources + rng.standard_normal((32, n * 256))
        x = x.reshape(32, n, 256).swapaxes(0, 1).astype(np.float32)
        return make_spectra(trial_recording(x, y))

    few, new = spread(20, 1), spread(64, 2)
    branches = tangent_branches(few, fit(spoc_candidates, few), np.array([20.0]))
    power = np.hstack(
        [band_power(new, b.gain, b.filters[-1:], slice(None)) for b in branches]
    )
    score = zscore(np.log(power)) @ [b.weights[0] for b in branches]
    assert np.corrcoef(score, new.design.contrasts[:, 0])[0, 1] > 0.8
    assert not tangent_branches(new, [], np.array([64.0]))
