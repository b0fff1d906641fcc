"""Artefacts do not move a source's pattern, and are named where they are the source."""

import mne
import numpy as np
import pytest
from planted import SFREQ, corr
from scenes import TOPOGRAPHIES, cosine, trials
from scipy import signal

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, interpret
from mne_compactcnn.datasets import simulate_oddball
from mne_compactcnn.patterns._artefacts import resemblance
from mne_compactcnn.patterns._spatial import spatial_patterns

FREQS = np.arange(65.0)
MONTAGE = mne.channels.make_standard_montage("biosemi64")
INFO = mne.create_info(MONTAGE.ch_names, SFREQ, "eeg").set_montage(MONTAGE)
PLACES = np.array([ch["loc"][:3] for ch in INFO["chs"]])


def around(name, width=0.04):
    distances = np.linalg.norm(PLACES - PLACES[INFO.ch_names.index(name)], axis=1)
    return np.exp(-0.5 * (distances / width) ** 2)


def looks_like(pattern, band, info=INFO):
    spectrum = 1.0 * ((FREQS >= band[0]) & (FREQS <= band[1]))
    return resemblance(pattern, spectrum, FREQS, np.array(band), info)


def renamed(info):
    info = info.copy()
    mne.rename_channels(info, lambda name: f"E{INFO.ch_names.index(name)}")
    return info


@pytest.mark.parametrize(
    "info",
    [INFO, INFO.copy().set_montage(None), renamed(INFO)],
    ids=["both", "names", "positions"],
)
@pytest.mark.parametrize(
    ("pattern", "band", "expected"),
    [
        (around("C3"), (9, 13), ""),
        (around("C3", 0.025), (18, 30), ""),
        (around("Fz"), (4, 7), ""),
        (around("Oz"), (41, 44), ""),  # a flicker's harmonic
        (around("T7"), (9, 13), ""),
        (around("Fpz"), (1, 4), "eyes"),
        (around("F7") - around("F8"), (1, 6), "eyes"),
        (around("T8"), (25, 60), "muscle"),
        (around("C3", 0.001), (9, 13), "one bad contact"),
        (around("C3", 0.001) + 0.2 * around("Oz") - 0.3, (9, 13), "one bad contact"),
    ],
)
def test_each_artefact_is_named_and_no_rhythm_is(info, pattern, band, expected):
    assert looks_like(pattern, band, info).split(" (")[0] == expected


@pytest.mark.parametrize("kind", ["ecog", "seeg"])
def test_one_contact_and_broad_gamma_are_normal_for_implants(kind):
    info = mne.create_info(64, SFREQ, kind)
    assert looks_like(np.eye(64)[5], (30, 60), info) == ""


def test_one_electrode_of_a_few_is_no_bad_contact():
    info = mne.create_info(["C3", "Cz", "C4"], SFREQ, "eeg")
    assert looks_like(np.eye(3)[0], (9, 13), info) == ""


TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


@pytest.mark.parametrize("names", [INFO.ch_names, TEN_TWENTY], ids=len)
@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize(
    ("pattern", "band", "expected"),
    [
        (around("Pz", 0.15), (0, 5), ""),  # a P300, whose far pole is on the forehead
        (around("CPz") - 1.1 * around("Fpz"), (0, 5), ""),
        (around("Fpz"), (0, 5), "eyes"),
        (around("F7") - around("F8"), (0, 5), "eyes"),
        (around("C3", 0.035), (9, 13), ""),
        (around("C3", 0.001), (9, 13), "one bad contact (C3)"),
        (around("Fp1", 0.001), (0, 5), "one bad contact (Fp1)"),
        (around("Fp1", 0.001) + 0.2 * around("Oz"), (15, 20), "one bad contact (Fp1)"),
    ],
)
def test_labels_hold_in_any_cap_and_reference(names, average, pattern, band, expected):
    picks = [INFO.ch_names.index(name) for name in names]
    pattern = pattern[picks] - average * pattern[picks].mean()
    assert looks_like(pattern, band, mne.pick_info(INFO, picks)) == expected


def test_an_electrode_without_a_position_changes_no_label():
    info, lost = renamed(INFO), INFO.ch_names.index("C3")
    info["chs"][lost]["loc"][:3] = np.nan
    assert looks_like(around("Fpz"), (1, 4), info) == "eyes"
    assert looks_like(around("C3"), (9, 13), info) == ""
    assert looks_like(np.eye(64)[lost], (9, 13), info) == f"one bad contact (E{lost})"


@pytest.mark.slow
def test_a_p300_with_a_trace_of_blinks_is_not_called_eyes():
    epochs, truth = simulate_oddball(100, sfreq=80, random_state=14)
    clf = CompactCNNClassifier(activity="potentials", max_epochs=0, random_state=0)
    figure = clf.fit(epochs).plot_patterns(branches=0)
    assert corr(clf.patterns_[0], truth.topographies[1]) > 0.7
    assert not any("eyes" in text.get_text() for text in figure.axes[0].texts)


@pytest.mark.slow
def test_the_report_says_what_the_eog_explains_of_eyes(report):
    epochs, _ = simulate_oddball(100, amplitude=0, saccade=1e-4, random_state=1)
    clf = CompactCNNClassifier(activity="potentials", max_epochs=0, random_state=0)
    interpret.add_to_report(report, clf.fit(epochs), epochs, n_refits=0, random_state=0)
    share = interpret.check_confounds(clf, epochs).waveform[0, 0]
    assert f"Looks like eyes (the EOG explains {share:.0%})" in "".join(report.html)


@pytest.mark.slow
def test_a_noisy_electrode_is_labelled_in_figures_and_report(report, tmp_path):
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    fields = np.array([around(name) for name in INFO.ch_names])
    x = fields.T @ rng.standard_normal((40, 64, 256)) + rng.standard_normal(
        (40, 64, 256)
    )
    noise = mne.filter.filter_data(rng.standard_normal((40, 256)), SFREQ, 9, 13)
    x[:, INFO.ch_names.index("C5")] += 10 * noise * y[:, None]
    clf = CompactCNNClassifier(1, bands=[(8, 14)], info=INFO, random_state=0)
    clf.fit(1e-5 * x, y)
    label = "Looks like one bad contact (C5)"
    for figure in clf.plot_patterns(), clf.spatial_patterns_.plot_topomap():
        assert label in [" ".join(t.get_text().split()) for t in figure.axes[0].texts]
    interpret.add_to_report(report, clf, 1e-5 * x, y, n_refits=0, random_state=0)
    report.save(tmp_path / "report.html", open_browser=False)
    assert label in (tmp_path / "report.html").read_text(encoding="utf-8")


def with_blinks(x, field, size, every=3):
    """Add a blink of 0.4 s to some of the trials."""
    rng, x, blink = np.random.default_rng(0), x.copy(), signal.windows.hann(51)
    for trial in x[::every]:
        start = rng.integers(trial.shape[1] - len(blink))
        trial[:, start : start + len(blink)] += size * np.outer(field, blink)
    return x


@pytest.mark.parametrize("one_channel", [False, True])
def test_blinks_that_leak_through_a_filter_leave_its_pattern(one_channel):
    source, eyes = TOPOGRAPHIES[:2]
    clean = trials([(source, (2, 5), (1, 1))], 60, 4)[0]
    x = with_blinks(clean, eyes, 300)
    w = (np.linalg.pinv(TOPOGRAPHIES[:2]) @ [1, 0.02])[None]
    if one_channel:  # which leaves that channel no residual to be judged by
        w = np.eye(8)[[np.abs(source).argmax()]]
    kernel = signal.firwin(65, [2, 5], pass_zero=False, fs=SFREQ)
    kernel = (kernel - kernel.mean())[None]
    expected = spatial_patterns(clean, w, kernel, SFREQ)[0]
    assert cosine(spatial_patterns(x, w, kernel, SFREQ, False)[0], expected) < 0.8
    found = spatial_patterns(x, w, kernel, SFREQ)[0]
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


def test_blinks_that_predict_the_class_keep_their_own_map():
    x, y = trials([], 60, 4)
    x[y == 1] = with_blinks(x[y == 1], TOPOGRAPHIES[1], 30, every=1)
    clf = CompactCNNClassifier(sfreq=SFREQ, random_state=0).fit(x, y)
    assert cosine(clf.patterns_[0], TOPOGRAPHIES[1]) > 0.97
    np.testing.assert_allclose(
        interpret.compute_patterns(clf, x).patterns, clf.patterns_
    )


def test_blinks_that_follow_a_continuous_target_keep_their_own_map():
    x, rng = trials([], 1, 120)[0][0], np.random.default_rng(0)
    y = np.repeat(rng.permutation(60) % 2, 256)
    blinks = np.tile(np.r_[signal.windows.hann(51), np.zeros(77)], 120) * y
    x = x + 30 * np.outer(TOPOGRAPHIES[1], blinks)
    reg = CompactCNNRegressor(history=0.2, sfreq=SFREQ, random_state=0).fit(x.T, y)
    assert cosine(reg.patterns_[0], TOPOGRAPHIES[1]) > 0.97


def test_a_slow_source_keeps_its_map_under_blinks_and_bursts():
    x, y = trials([(TOPOGRAPHIES[0], (2, 4), (0.3, 0.7))], 60, 4)
    x, rng = with_blinks(x, TOPOGRAPHIES[1], 20), np.random.default_rng(1)
    x[::7, :, 100:200] += 15 * rng.standard_normal(x[::7, :, 100:200].shape)
    clf = CompactCNNClassifier(sfreq=SFREQ, random_state=0).fit(x, y)
    assert abs(corr(clf.patterns_[0], TOPOGRAPHIES[0])) > 0.97
