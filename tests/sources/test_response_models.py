"""The choice among a transient response, a slope, a level and flicker."""

from dataclasses import replace

import numpy as np
import pytest
from planted import corr, wave
from rates import assert_few_false_alarms
from scenes import TOPOGRAPHIES, trial_recording
from scipy.signal import lfilter

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn.io._folds import trial_folds
from mne_compactcnn.sources.potentials import search_potentials

SFREQ = 200.0
TIMES = np.arange(100) / SFREQ


def search(waves, n=80, seed=0, offset=0.0, stacked=False, **options):
    """Search trials in which each class has its row of ``waves``, in its own field."""
    rng, y = np.random.default_rng(seed), np.arange(n) * len(waves) // n
    y = y if stacked else rng.permutation(y)
    x = lfilter([0.6], [1, -0.8], rng.standard_normal((n, 8, 120)))[..., 20:]
    x += TOPOGRAPHIES[y * stacked, :, None] * np.array(waves)[y, None]
    x = x.astype("f4")
    folds = trial_folds(y[:, None], len(waves))
    recording = trial_recording(x - x[..., :1], y, folds, SFREQ)
    recording.design = replace(recording.design, n_classes=len(waves))
    recording.levels = x[..., 0] + offset
    settings = CompactCNNClassifier(activity="potentials", **options)._settings()
    return search_potentials(recording, settings, [], None)


def flicker(*freqs):
    return 0.3 * np.sin(2 * np.pi * np.outer(freqs, TIMES))


def test_a_transient_loses_offset_and_slope_at_the_usual_rate():
    found = search(np.outer([0, 1], wave(TIMES, 0.25, 0.03)))
    assert not found.found.basis.is_periodic and found.found.n_sources == 1
    assert (found.lengths.n_trends, found.lengths.stride) == (2, 4)


def test_a_level_is_kept_unless_it_is_an_amplifiers_offset():
    levels = np.outer([0, 0.4], np.ones(100))
    found = search(levels)
    assert found.lengths.n_trends == 0 and found.found.n_sources == 1
    assert abs(corr(found.found.components[-1, 0], TOPOGRAPHIES[0])) > 0.8
    assert search(levels, offset=1e3).lengths.n_trends > 0


@pytest.mark.parametrize("freqs", [(9, 11), (20, 23), (41, 47)])
def test_flicker_gets_cosines_at_a_rate_that_passes_it(freqs):
    found = search(flicker(*freqs))
    assert found.found.basis.is_periodic and found.found.n_sources == 1
    assert 4 * max(freqs) <= SFREQ / found.lengths.stride
    weights = found.found.basis.weights[-1, 0]
    peak = weights.argmax() * SFREQ / found.lengths.stride / len(weights) / 2
    assert min(freqs) - 2 < peak < max(freqs) + 2


def test_a_given_rate_stays():
    assert search(flicker(20, 23), envelope_rate=50).lengths.stride == 4


def test_classes_in_blocks_keep_their_components_without_a_p_value():
    waves = [wave(TIMES, latency, 0.03) for latency in (0.1, 0.2, 0.3, 0.4)]
    found = search(waves, 120, stacked=True)
    assert found.count >= found.found.n_evident >= 3 and found.found.n_sources == 0


@pytest.mark.slow
def test_false_alarms_are_rare_over_all_models():
    def p_value(seed):
        found = search(np.zeros((2, 100)), 60, seed)
        return min(found.found.pvalues[0], found.transient.pvalues[0])

    assert_few_false_alarms(p_value)
