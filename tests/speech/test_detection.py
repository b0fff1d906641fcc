import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_compactcnn.speech import detect_words, detection_curve

CLASSES = ["yes", "silence", "no"]
TIMES = np.arange(2000) / 100
SPOKEN = [(2, "yes"), (6, "no"), (10, "yes"), (14, "no")]


def make_raw(first_samp=0, date=None):
    info = mne.create_info(1, 100, "seeg")
    raw = mne.io.RawArray(np.zeros((1, 2000)), info, first_samp=first_samp)
    onsets, words = zip(*SPOKEN, (18, "cough"), strict=True)
    return raw.set_meas_date(date).set_annotations(mne.Annotations(onsets, 1, words))


def bumps(*peaks):
    values = np.zeros((len(TIMES), 3))
    for time, word, height in peaks:
        shape = np.maximum(1 - np.abs(TIMES - time) / 0.2, 0)
        values[:, CLASSES.index(word)] += height * shape
    values[:, 1] = 1 - values.sum(axis=1)
    return values


@pytest.mark.parametrize("first_samp", [0, 730])
@pytest.mark.parametrize("date", [None, 1e9])
def test_times_survive_first_samp_and_dates(first_samp, date):
    raw = make_raw(first_samp, date)
    values = bumps(*[(onset + 0.5, word, 1) for onset, word in SPOKEN])
    assert detection_curve(values, CLASSES, raw).average_precision == 1
    raw.set_annotations(detect_words(values[100::2], CLASSES, raw, sfreq=50, tmin=1))
    events, _ = mne.events_from_annotations(raw)
    assert (events[:, 0] - first_samp).tolist() == [250, 650, 1050, 1450]
    assert raw.annotations.description.tolist() == ["yes", "no", "yes", "no"]


def test_a_peak_must_top_the_threshold_and_other_words_but_not_silence():
    values = bumps((2, "yes", 0.6), (2.02, "no", 0.35), (6, "no", 0.4), (9, "no", 0.2))
    found = detect_words(values, CLASSES, make_raw(), threshold=0.3, smoothing=0)
    assert found.description.tolist() == ["yes", "no"]
    assert_allclose([x["probability"] for x in found.extras], [0.6, 0.4])


def test_smoothing_merges_ripples():
    values = bumps((2.4, "yes", 0.6), (2.6, "yes", 0.6), (2.5, "no", 0))
    values[245:256, 0] = 0.4
    options = {"classes": CLASSES, "raw": make_raw(), "threshold": 0.2}
    assert len(detect_words(values, smoothing=0, **options)) == 2
    assert_allclose(detect_words(values, smoothing=0.3, **options).onset, [2.5])


def test_repeats_wrong_words_and_words_in_silence_are_false_positives():
    values = bumps(
        (2.7, "yes", 0.9),
        (2.2, "yes", 0.8),  # a repeat
        (7.1, "no", 0.7),  # late, within the tolerance
        (10.5, "no", 0.6),  # the wrong word
        (12.5, "no", 0.5),  # in silence
        (14.5, "no", 0.4),
    )
    raw = make_raw()
    curve = detection_curve(values, CLASSES, raw, smoothing=0)
    assert_allclose(curve.precision, [1, 1 / 2, 2 / 3, 2 / 4, 2 / 5, 3 / 6])
    assert_allclose(curve.recall, np.array([1, 1, 2, 2, 2, 3]) / 4)
    for count, threshold in enumerate(curve.thresholds, 1):
        found = detect_words(values, CLASSES, raw, smoothing=0, threshold=threshold)
        assert len(found) == count
    strict = detection_curve(values, CLASSES, raw, smoothing=0, tolerance=0)
    assert strict.recall[-1] == 0.5


def test_chance_is_guessing_the_word():
    values = bumps(*[(onset + 0.5, word, 1) for onset, word in SPOKEN])
    curve = detection_curve(values, CLASSES, make_raw(), random_state=0)
    assert_allclose(
        [curve.chance_precision[-1], curve.chance_recall[-1]], 0.5, atol=0.06
    )
    decoder, chance = curve.plot().axes[0].lines
    assert_allclose(decoder.get_xydata(), np.c_[curve.recall, curve.precision])
    assert_allclose(chance.get_ydata(), curve.chance_precision)


def test_utterances_without_probabilities_are_not_scored():
    values = bumps(*[(onset + 0.5, word, 1) for onset, word in SPOKEN])
    values[:800] = np.nan
    curve = detection_curve(values, CLASSES, make_raw())
    assert (curve.n_utterances, curve.average_precision) == (2, 1)


def test_nothing_detected():
    assert len(detect_words(bumps(), CLASSES, make_raw())) == 0
    assert detection_curve(bumps(), CLASSES, make_raw()).average_precision == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probabilities": bumps().T}, "n_times, n_classes"),
        ({"probabilities": bumps() - 1}, "softmax"),
        ({"probabilities": bumps()[::2]}, "rate as sfreq"),
        ({"sfreq": 50}, "raw ends"),
        ({"silence": "rest"}, "silence=None"),
        ({"classes": ["up", "silence", "down"]}, "No annotation"),
    ],
)
def test_bad_input(change, message):
    options = {"probabilities": bumps(), "classes": CLASSES, "raw": make_raw()}
    with pytest.raises(ValueError, match=message):
        detection_curve(**options | change)
