"""Scores over time: when an effect shows, and when it must not."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import (
    BANDS,
    make_epochs,
    make_evoked,
    make_raw,
    wave,
    with_evoked,
)
from quick_decoders import LDA
from rates import assert_few_false_alarms
from scipy import ndimage
from sklearn.covariance import oas

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    evaluate_over_time,
    interpret,
)
from mne_compactcnn.evaluation._data import open_study
from mne_compactcnn.evaluation._held_out import hold_out
from mne_compactcnn.evaluation._time_readout import TimeReadout, _lda, _shrunk
from mne_compactcnn.evaluation._time_test import judge_times

RHYTHM = CompactCNNClassifier(1, bands=BANDS, max_epochs=0)
POTENTIAL = CompactCNNClassifier(1, activity="potentials", max_epochs=0)
OPTIONS = dict(cv=2, random_state=0)


def test_a_rhythm_shows_from_its_onset_within_the_smear(report):
    before, y = make_epochs(n=80, levels=(1, 1))
    after = make_epochs(n=80, levels=(0.2, 2.5))[0]
    data = np.where(before.times < 1, before.get_data(), after.get_data())
    epochs = mne.EpochsArray(data, before.info, tmin=-1)
    result = evaluate_over_time(RHYTHM, epochs, y, **OPTIONS)
    assert result.times[0] == -1 and 0.05 < result.smear[0] < 0.3
    assert result.significant[result.times > 0.1].all()
    assert not result.significant[result.times < -result.smear[0]].any()
    assert f"up to {result.smear[0]:.2f} s before its onset" in str(result)
    interpret.add_to_report(report, result)
    assert "significantly above chance from" in "".join(report.html)


def test_a_potential_generalises_with_its_sign_and_despite_offsets():
    epochs, y = make_epochs(n=80, levels=(1, 1))
    course = wave(epochs.times, 0.7) - wave(epochs.times, 1.3)
    data = with_evoked(epochs, 5 * (y - 1), course).get_data()
    data += np.random.default_rng(0).standard_normal((80, 8, 1)) / 100
    epochs = mne.EpochsArray(data, epochs.info, tmin=-0.5)
    result = evaluate_over_time(POTENTIAL, epochs, y, generalize=True, **OPTIONS)
    first, second = np.searchsorted(result.times, [0.2, 0.8])
    assert result.scores[first, first] > 0.9 < result.scores[second, second]
    assert result.scores[first, second] < 0.1
    near = np.abs(np.abs(result.times - 0.5) - 0.3) < 0.15
    assert result.significant[first, first] and result.significant[second, second]
    assert (
        not result.significant[~near].any() and not result.significant[:, ~near].any()
    )
    assert result.plot().axes[1].get_ylabel() == "Time of training (s)"


@pytest.mark.slow
def test_numbers_are_decoded_and_the_diagonal_is_the_plain_course():
    epochs, y = make_epochs(n=80, levels=(1, 1))
    sizes = np.random.default_rng(0).standard_normal(80)
    reg = CompactCNNRegressor(activity="potentials", info=epochs.info)
    offsets = np.random.default_rng(1).standard_normal((80, 8, 1)) / 100
    X = with_evoked(epochs, 3 * sizes).get_data() + offsets
    plain = evaluate_over_time(reg, X, sizes, **OPTIONS)
    assert plain.times[plain.scores.argmax()] == pytest.approx(0.6, abs=0.05)
    matrix = evaluate_over_time(reg, X, sizes, generalize=True, **OPTIONS)
    assert_allclose(matrix.scores.diagonal(), plain.scores, atol=1e-6)
    assert_allclose(matrix.pvalues.diagonal(), plain.pvalues, atol=1e-3)


def judged(seed, effects):
    """Judge smooth features of 24 times; each subject has an effect at time 10."""
    rng, readouts = np.random.default_rng(seed), {}
    for name, held in STUDY.items():
        if name < len(effects):
            x = ndimage.gaussian_filter1d(rng.standard_normal((24, 40, 2)), 1.5, axis=0)
            x[10] += effects[name] * held.y
            readouts[name] = [
                TimeReadout(*_lda(x[:, a], held.y[a], True), x[:, b], (0, 0))
                for a, b in held.splits.folds
            ]
    study = {name: STUDY[name] for name in readouts}
    return judge_times(study, readouts, np.arange(24.0), False, rng)


EPOCHS = make_evoked()[0]
STUDY = hold_out(open_study(LDA, dict.fromkeys(range(7), EPOCHS), None, None), 4, None)


def test_a_group_needs_more_than_one_strong_subject():
    assert np.flatnonzero(judged(0, [0.5] * 7).significant).tolist() == [10]
    lone = judged(0, [5] + [0] * 6)
    assert lone.subjects[0].significant[10] and not lone.significant.any()
    assert np.flatnonzero(judged(0, [0.7] * 3).significant).tolist() == [10]


@pytest.mark.slow
@pytest.mark.parametrize("n_subjects", [1, 3, 7])
def test_level_over_all_times(n_subjects):
    assert_few_false_alarms(lambda seed: judged(seed, [0] * n_subjects).pvalues.min())


def test_the_shrinkage_is_scikit_learns():
    x = np.random.default_rng(0).standard_normal((2, 30, 4)) * [1, 2, 3, 9]
    assert_allclose(_shrunk(x)[1], oas(x[1], assume_centered=True)[0])


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ((LDA, EPOCHS), "SlidingEstimator"),
        ((CompactCNNRegressor(), *make_raw(duration=5)), "Cut Epochs"),
        ((RHYTHM, dict(a=EPOCHS, b=EPOCHS.copy().crop(0.5))), "differ in their times"),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, match):
    with pytest.raises((TypeError, ValueError), match=match):
        evaluate_over_time(*arguments)
