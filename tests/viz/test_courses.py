"""A caption names the peaks of a planted time course, or its frequencies."""

import re

import mne
import numpy as np
import pytest
from planted import SLOW_TOPOGRAPHY, make_epochs, make_info, wave, with_evoked

from mne_compactcnn import CompactCNNClassifier, interpret, read_compactcnn
from mne_compactcnn.patterns import Courses, Findings, course_spectra
from mne_compactcnn.sources import BranchSet
from mne_compactcnn.viz import plot_findings

TIMES, FREQS = np.arange(250) / 250, np.arange(41.0)
SPELLER = 8 + 0.2 * np.arange(40)


def findings(responses, times=TIMES, is_trials=True, pvalue=0.001):
    """Make a potential whose classes have these responses, ``(n_classes, n_times)``."""
    courses = responses - np.mean(responses, 0)
    courses /= np.abs(courses).max()
    table = BranchSet(
        kinds=np.array(["potential"]),
        importances=np.ones(1),
        is_source=np.ones(1, bool),
        pvalues=np.array([pvalue]),
        effects=courses[None, :, np.abs(courses).max(0).argmax()],
        reliability=np.ones(1),
        spectra=wave(FREQS, 12, 3)[None],
        bands=np.array([[8, 16]]),
        freqs=FREQS,
        courses=courses[None],
        seen=times[None, [0, -1]],
        times=times,
    )
    return Findings(
        table=table,
        maps=1e-6 * SLOW_TOPOGRAPHY[None],
        names=[f"c{i}" for i in range(len(courses))],
        classifies=True,
        courses=Courses.of(table, is_trials),
    )


def caption(*args, **kwargs):
    return findings(*args, **kwargs).captions("all", make_info())[0]


def lobes(sizes, times=TIMES):
    """Return no response, and one with a lobe of each size at its time."""
    return np.outer([0, 1], sum(a * wave(times, t, 0.02) for t, a in sizes.items()))


def flicker(freqs, times=TIMES):
    phases = np.pi / 2 * np.arange(len(freqs))[:, None]
    return np.sin(2 * np.pi * np.outer(freqs, times) + phases) * np.c_[freqs].clip(0, 1)


@pytest.mark.parametrize(
    ("sizes", "timing", "claim"),
    [
        ({0.2: -0.3, 0.3: 1}, "Largest at 300 ms", "more positive"),
        (
            {0.2: -0.7, 0.3: 1},
            "Peaks at 200 ms and 300 ms",
            "more negative, then more positive",
        ),
        (
            {0.2: -1, 0.3: 0.7},
            "Peaks at 200 ms and 300 ms",
            "more negative, then more positive",
        ),
        ({0.2: -1, 0.6: -0.8}, "Peaks at 200 ms and 600 ms", "more negative"),
        (
            {0.1: 0.6, 0.2: -1, 0.3: 0.7},
            "Peaks at 200 ms and 300 ms",
            "more negative, then more positive",
        ),
    ],
)
def test_each_main_lobe_is_named(sizes, timing, claim):
    found = caption(lobes(sizes))
    assert found.course.timing.text == timing
    assert found.claim == f"Potential {claim} with c1"


def test_ripples_on_a_slow_wave_are_no_peaks():
    course = wave(TIMES, 0.5, 0.2) + 0.15 * np.cos(2 * np.pi * 10 * TIMES)
    assert caption(np.outer([0, 1], course)).course.timing.text == "Largest at 500 ms"


@pytest.mark.parametrize(
    ("sizes", "text"),
    [
        ({0.08: 1, 0.2: -1.3}, "Follows the target by 0.08 s and 0.20 s"),
        ({-0.2: 1, 0.1: -0.8}, "Peaks at -0.20 s and +0.10 s from the target"),
        ({-0.2: 1}, "Leads the target by 0.20 s"),
        ({0: 1}, "Largest at the target"),
    ],
)
def test_lobes_over_lags(sizes, text):
    lags = TIMES - 0.5
    assert caption(lobes(sizes, lags), lags, False).course.timing.text == text


@pytest.mark.parametrize(
    ("freqs", "text"),
    [
        ([0, 12], "12"),
        ([15, 15, 15, 15], "15"),
        ([12, 15], "12 and 15"),
        ([0, 13, 17, 21], "13–21"),
        (SPELLER, "8–15.8"),
    ],
)
@pytest.mark.parametrize("onset", [0, 0.5])
def test_flicker_is_named_by_its_frequency(freqs, text, onset):
    times = np.arange(500) / 250
    responses = flicker(freqs, times) * (times >= onset)
    responses += 0.2 * np.random.default_rng(0).standard_normal(responses.shape)
    found = caption(responses, times)
    assert found.course.timing.text == f"Oscillates at {text} Hz"
    assert found.claim == "Phase-locked potential"


def test_a_flickers_baseline_adds_no_slow_band():
    responses = flicker([0, 12])
    courses = findings(responses - responses[:, :1]).courses
    assert FREQS[course_spectra(courses, FREQS).argmax()] == 12
    assert caption(responses - responses[:, :1]).course.timing.freqs == pytest.approx(
        [12], abs=0.05
    )


def test_slow_noise_in_one_of_many_classes_does_not_widen_the_range():
    responses = flicker(SPELLER)
    responses[20] = np.sin(2 * np.pi * 4 * TIMES)
    assert caption(responses).course.timing.text == "Oscillates at 8–15.8 Hz"


def test_an_unsupported_course_is_given_no_frequency():
    timing = caption(flicker([0, 12]), pvalue=0.5).course.timing
    assert timing.text == "No clear peak: largest from 0 to 8 ms"


def test_forty_flickers_are_drawn_as_a_few_cycles_of_two():
    times, info = np.arange(1000) / 250, make_info()
    found = findings(flicker(SPELLER, times), times)
    data = found.maps, info, found.table.spectra, FREQS, found.captions("all", info)
    ax = plot_findings(*data, "", show=False).axes[2]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["c0", "c39"]
    assert 0.5 < np.ptp(ax.get_xlim()) < 1 and "2 of 40 classes" in ax.get_title()


@pytest.mark.slow
def test_a_study_names_both_lobes_and_no_time_between_them():
    models = []
    for seed, sizes in enumerate([(-1, 0.7), (-0.7, 1)]):
        epochs, y = make_epochs(seed, 120, (1, 1))
        course = np.dot(sizes, wave(epochs.times, np.c_[[0.6, 0.9]]))
        clf = CompactCNNClassifier(activity="potentials", max_epochs=0, random_state=0)
        models.append(clf.fit(with_evoked(epochs, 3 * (y - 1), course), y))
    study = interpret.group_patterns(models)
    assert abs(study.table["latency"][0] - np.array([0.6, 0.9])).min() < 0.02
    assert study.table["effect"][0].endswith("then more positive with class 2 (2 of 2)")
    peaks = re.findall(r"([\d.]+) s\b", study.plot().axes[2].get_title())
    assert [*map(float, peaks)] == pytest.approx([0.6, 0.9], abs=0.02)


def test_the_real_n170_has_both_its_peaks(data_dir, tmp_path):
    epochs = mne.read_epochs(data_dir / "evoked" / "n170-epo.fif")
    clf = CompactCNNClassifier(activity="potentials", random_state=0).fit(epochs)
    clf.save(tmp_path / "model.h5")
    for model in clf, read_compactcnn(tmp_path / "model.h5"):
        title = model.plot_patterns().axes[2].get_title()
        peaks = [int(word) for word in title.split() if word.isdigit()]
        assert peaks == pytest.approx([211, 281], abs=10)
