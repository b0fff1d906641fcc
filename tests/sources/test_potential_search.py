"""Each stage of the search for potentials."""

import numpy as np
import pytest
from planted import corr, wave
from rates import assert_few_false_alarms
from scenes import trial_recording
from scipy.signal import lfilter

from mne_compactcnn.io._folds import N_FOLDS
from mne_compactcnn.nn._potentials import hann_low_pass
from mne_compactcnn.preprocessing._baseline import Baseline
from mne_compactcnn.sources._lengths import PotentialLengths
from mne_compactcnn.sources.potentials._basis import fit_basis, hann_basis, real_share
from mne_compactcnn.sources.potentials._evoked import (
    map_reliability,
    potential_courses,
    potential_maps,
    regress,
    without_evoked,
)
from mne_compactcnn.sources.potentials._waveforms import (
    decimated,
    make_waveforms,
    thinned,
)
from mne_compactcnn.sources.potentials._xdawn import compact_in_time, find_potentials

TIMES = np.arange(100) / 100
MAPS = np.array([[1, 0.8, 0.3, 0, -0.2, 0.1], [0.6, 1, 0.7, 0.5, 0, -0.4]])
WAVES = np.array([wave(TIMES, 0.25, 0.04), wave(TIMES, 0.6, 0.06)])


def trials(sizes=(2, 2), n=200, seed=0):
    """Return trials whose second class has two potentials with like maps."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(n) % 2).astype(np.float32)[:, None]
    x = lfilter([0.6], [1, -0.8], rng.standard_normal((n, 6, 100)))
    x += y[..., None] * (MAPS.T * sizes @ WAVES)
    return trial_recording(x.astype("f4"), y, np.arange(n) * N_FOLDS // n, 100.0)


def waveforms(recording):
    return make_waveforms(recording, PotentialLengths(4, 2, 49, 2))


def test_baseline_is_the_discounted_line_however_the_samples_come():
    x = np.random.default_rng(0).standard_normal((2, 200)).cumsum(1)
    baseline = Baseline(20)
    found = np.hstack([baseline.remove(part) for part in np.split(x, [1, 2, 90], 1)])
    for n in (5, 199):
        ages = np.arange(n + 1)[::-1]
        line = np.polyfit(ages, x[:, : n + 1].T, 1, w=np.exp(-ages / 20) ** 0.5)
        np.testing.assert_allclose(found[:, n], x[:, n] - line[1], atol=1e-9)
    drifting = Baseline(20).remove(x + 1e3 - 5.0 * np.arange(200))
    np.testing.assert_allclose(drifting, found, atol=1e-8)


def test_low_pass_keeps_a_level_and_has_a_zero_at_mains():
    x = 3 + np.sin(2 * np.pi * 60 * np.arange(2000) / 1000)[None]
    np.testing.assert_allclose(decimated(x, hann_low_pass(1000 / 30), 7), 3, atol=1e-3)


def test_thinning_is_even_but_has_no_period():
    kept = thinned(np.arange(4000), 4)
    np.testing.assert_array_equal(kept // 4, np.arange(1000))
    assert np.bincount(kept % 4).min() > 240


def test_a_loud_trial_counts_for_little():
    recording = trials()
    recording.segments[7][0] += 50 * WAVES[0]
    weights = waveforms(recording).weights
    assert weights[7] < 0.1 and np.delete(weights, 7).min() > 0.3


def test_basis_functions_cover_every_lag_at_every_width():
    shapes, scales = hann_basis(49)
    for scale in set(scales):
        assert shapes[:, scales == scale].max(1).min() > 0.45


def test_only_an_effect_beyond_chance_is_real():
    chance, weak, strong = real_share(np.array([1, 1.3, 20]), 6, 100)
    assert chance == 0 and weak < 0.01 and strong == pytest.approx(0.95)


def test_basis_functions_have_weight_at_the_potential():
    data = waveforms(trials((2, 0)))
    basis = fit_basis(data)
    narrow = hann_basis(49)[1] == 0
    best = basis.shapes[:, narrow][:, basis.weights[-1, 0, narrow].argmax()]
    assert TIMES[-1] - data.ages[best.argmax()] / 100 == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("sizes", [(0, 0), (2, 0), (2, 2)])
def test_as_many_components_are_supported_as_were_planted(sizes):
    assert find_potentials(waveforms(trials(sizes))).n_sources == np.count_nonzero(
        sizes
    )


@pytest.mark.slow
def test_false_alarms_are_rare():
    assert_few_false_alarms(
        lambda seed: find_potentials(waveforms(trials((0, 0), 60, seed))).pvalues[0]
    )


def test_varimax_undoes_a_mixing():
    mixed = np.array([[1, 0.7], [-0.5, 1]]) @ WAVES
    r = np.abs(np.corrcoef(compact_in_time(mixed) @ mixed, WAVES)[:2, 2:])
    assert r.max(0).min() > 0.999


def test_like_maps_come_apart_with_their_size_and_latency():
    found = find_potentials(waveforms(trials(n=400)))
    filters = found.filters(2)[:, -1]
    maps = potential_maps(found, filters)[-1]
    courses = potential_courses(found.waveforms, filters)[:, 1]
    times = TIMES[-1] - found.waveforms.ages / 100
    peaks = np.abs(courses).argmax(1)
    order = np.argsort(peaks)
    assert times[peaks[order]] == pytest.approx([0.25, 0.6], abs=0.025)
    fields = maps * courses[[0, 1], peaks, None]
    np.testing.assert_allclose(fields[order], 2 * MAPS, atol=0.4)
    assert (found.test(filters) < 1e-4).all()
    assert found.test(found.components[-1, 4:5]) > 0.05


def test_a_few_blinks_do_not_move_the_map():
    recording = trials((1.5, 0))
    for i in np.flatnonzero(recording.design.y)[:3]:
        recording.segments[i][3] += 60 * WAVES[0]
    found = find_potentials(waveforms(recording))
    assert abs(corr(potential_maps(found, found.filters(1)[:, -1])[-1], MAPS[0])) > 0.95


def test_a_map_is_unreliable_under_loud_noise_that_the_filter_cancels():
    reliability = []
    for size in 0, 15:
        recording, rng = trials((2, 0)), np.random.default_rng(1)
        for trial in recording.segments:
            trial += size * np.outer(MAPS[1], rng.standard_normal(100))
        found = find_potentials(waveforms(recording))
        assert found.pvalues[0] < 0.01
        reliability += [
            *map_reliability(potential_maps(found, found.filters(1)[:, -1]))
        ]
    assert reliability[0] > 0.97 and reliability[1] < 0.9


def test_regression_follows_its_weights():
    y = np.array([[0.0], [1], [0], [1]])
    x = np.array([1.0, 4, 1, 100])[:, None, None]
    assert regress(x, y, np.array([[1.0], [1], [1], [0]])).item() == pytest.approx(3)


def test_induced_trials_lack_the_potential_and_the_originals_keep_it():
    recording = trials((5, 0))

    def effect(own):
        x, second = np.array(own.segments)[:, 0, 25], recording.design.y[:, 0] == 1
        return x[second].mean() - x[~second].mean()

    induced = without_evoked(recording, find_potentials(waveforms(recording)))
    assert abs(effect(induced)) < 0.4 and effect(recording) > 4.5
