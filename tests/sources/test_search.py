"""Each kind of effect, found by the estimators with their default settings."""

import numpy as np
import pytest
from scenes import SFREQ, TOPOGRAPHIES, cosine, rhythm, series, trial_recording, trials
from scipy import ndimage, signal
from sklearn.feature_selection import f_classif

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.sources.rhythms._find import find_rhythms
from mne_compactcnn.sources.rhythms._transform import make_spectra


def classify(make):
    """Fit on one seed's trials; return the model and its accuracy on another's."""
    clf = CompactCNNClassifier(sfreq=SFREQ, random_state=0).fit(*make(0))
    return clf, clf.score(*make(1))


@pytest.mark.parametrize(
    ("band", "levels", "widest", "seconds"),
    [
        pytest.param((1.5, 3.5), (0.2, 0.6), 4, 0.3, marks=pytest.mark.slow),
        pytest.param((9.5, 11.5), (0.4, 0.15), 4, 0.3, marks=pytest.mark.slow),
        ((16.9, 17.1), (0, 0.3), 3, 0.5),
        ((30, 60), (0.3, 0.5), 36, 0.15),
    ],
    ids=["delta", "mu", "flicker", "gamma"],
)
def test_narrow_wide_and_slow_rhythms(band, levels, widest, seconds):
    sources = [(TOPOGRAPHIES[0], band, levels)]
    clf, accuracy = classify(lambda seed: trials(sources, 80, 4, seed))
    low, high = clf.bands_[0]
    assert accuracy > 0.85
    assert cosine(clf.patterns_[0], TOPOGRAPHIES[0]) > 0.95
    assert low < np.mean(band) < high < low + widest
    assert seconds < clf.temporal_filters_.shape[1] / SFREQ < 4 * seconds


@pytest.mark.slow
def test_an_effect_spread_over_channels_and_bands_beats_its_best_branch():
    def make(seed):
        x, y = trials([], 300, seed=seed)
        rng = np.random.default_rng([seed, 1])
        for channel in range(8):
            for band in [(4, 8), (8, 16), (32, 60)]:
                # Each part varies by itself far more than it does with the class.
                level = np.exp(0.2 * y + 0.3 * rng.standard_normal(300))
                part = rhythm(rng, x[:, 0].size, band).reshape(300, -1)
                x[:, channel] += level[:, None] * part
        return x, y

    clf, accuracy = classify(make)
    single = CompactCNNClassifier(1, sfreq=SFREQ, random_state=0).fit(*make(0))
    assert clf.n_branches_ >= 12
    assert accuracy > max(0.85, single.score(*make(1)) + 0.1)


def test_a_wide_source_gets_one_branch_and_its_whole_band():
    x, y = series([(12, 55)], 200)
    x = np.cumsum(x, axis=1)  # a steep spectrum, which the band-pass levels
    reg = CompactCNNRegressor(sfreq=SFREQ, random_state=0).fit(x.T, y)
    assert reg.branch_importances_[0] > 0.9
    assert reg.bands_[0] == pytest.approx([12, 55], abs=3)


@pytest.mark.parametrize("n_seeds", [1, pytest.param(5, marks=pytest.mark.slow)])
def test_a_source_is_trusted_and_the_best_of_noise_is_not(n_seeds):
    def shrinkage(sources, seed):
        recording = trial_recording(*trials(sources, seed=seed))
        return find_rhythms(make_spectra(recording)).surviving_share ** 2

    source = TOPOGRAPHIES[0], (18, 26), (0.2, 0.4)
    assert np.median([shrinkage([source], seed) for seed in range(n_seeds)]) > 0.8
    assert np.median([shrinkage([], seed) for seed in range(n_seeds)]) < 0.5


def classes_with_a_source_each(n_classes, bands, seed):
    rng, n = np.random.default_rng(seed), 40 * n_classes
    y, fields = rng.permutation(n) % n_classes, rng.standard_normal((n_classes, 16))
    x = rng.standard_normal((n, 16, int(SFREQ)))
    for label, field in enumerate(fields):
        source = rhythm(rng, x[:, 0].size, bands[label % len(bands)]).reshape(n, 1, -1)
        gain = np.where(y == label, 0.6, 0.3) * np.exp(0.2 * rng.standard_normal(n))
        x += field[:, None] * source * gain[:, None, None]
    return x, y, fields


@pytest.mark.parametrize(
    ("n_classes", "bands"),
    [
        (3, [(25, 55)]),
        pytest.param(6, [(25, 55)], marks=pytest.mark.slow),
        pytest.param(5, [(8, 14), (18, 40)], marks=pytest.mark.slow),
    ],
)
def test_each_class_has_its_source_once_and_nothing_else_is_drawn(n_classes, bands):
    x, y, fields = classes_with_a_source_each(n_classes, bands, 0)
    clf = CompactCNNClassifier(sfreq=SFREQ, random_state=0).fit(x, y)
    sources = clf.branch_roles_ == "source"
    np.testing.assert_array_equal(clf.branch_pvalues_ < 0.05, sources)
    r = np.array([[cosine(a, b) for b in fields] for a in clf.patterns_[sources]])
    assert sorted(r.argmax(1)) == list(range(n_classes)) and r.max(1).min() > 0.95
    planted = [bands[label % len(bands)] for label in r.argmax(1)]
    np.testing.assert_allclose(clf.bands_[sources], planted, atol=3)
    titles = " ".join(ax.get_title() for ax in clf.plot_patterns().axes)
    assert titles.count("Branch") == n_classes


@pytest.mark.slow
def test_the_remainder_follows_the_target_and_yet_is_no_finding():
    x, y, _ = classes_with_a_source_each(5, [(25, 55)], 0)
    clf = CompactCNNClassifier(sfreq=SFREQ, max_epochs=0, random_state=0).fit(x, y)
    spread = np.flatnonzero(clf.branch_roles_ == "spread")
    assert f_classif(clf.transform(x)[:, spread], y)[1].min() < 1e-10
    assert (clf.branch_pvalues_[spread] == 1).all()
    figure = clf.plot_patterns(branches=spread[0])
    assert "spread, no source" in " ".join(ax.get_title() for ax in figure.axes)


def test_theta_and_gamma_at_one_contact_are_two_sources():
    rng, n = np.random.default_rng(0), 150 * int(SFREQ)
    slow = ndimage.gaussian_filter1d(rng.standard_normal((2, n)), SFREQ)
    slow, bands = np.tanh(slow / slow.std()), [(5, 9), (35, 55)]
    parts = [
        (1 + 0.8 * a) * rhythm(rng, n, b) for a, b in zip(slow, bands, strict=True)
    ]
    x = sum(parts) + 0.5 * rng.standard_normal(n)
    reg = CompactCNNRegressor(sfreq=SFREQ, random_state=0).fit(x[:, None], slow.sum(0))
    found = sorted(reg.bands_[reg.branch_roles_ == "source"].tolist())
    np.testing.assert_allclose(found, bands, atol=3)


def test_a_loud_tone_on_more_channels_than_trials_has_an_exact_map():
    rng, times = np.random.default_rng(0), np.arange(SFREQ) / SFREQ
    field, y = np.sin(np.linspace(0, 6, 120)) ** 3, np.arange(20) % 2
    tone = np.sin(2 * np.pi * 20 * times + rng.uniform(0, 7, (20, 1)))
    x = 80 * field[:, None] * ((1 + y[:, None]) * tone)[:, None]
    x += 30 * rng.standard_normal(x.shape)
    clf = CompactCNNClassifier(sfreq=SFREQ, random_state=0).fit(x, y)
    assert clf.branch_roles_[0] == "source" and cosine(clf.patterns_[0], field) > 0.995


def test_an_empty_band_gets_a_warning_and_no_finding():
    x, y = trials([(TOPOGRAPHIES[0], (9, 13), (0.3, 0.9))], seconds=4)
    sos = signal.butter(8, (7, 25), "bandpass", fs=SFREQ, output="sos")
    x = signal.sosfiltfilt(sos, np.hstack(x)).reshape(8, len(x), -1).swapaxes(0, 1)
    clf = CompactCNNClassifier(bands=[(1, 4)], sfreq=SFREQ, random_state=0)
    with pytest.warns(RuntimeWarning, match=r"bands=\[\[1.0, 4.0\]\] is empty"):
        assert clf.fit(x, y).branch_pvalues_.min() > 0.05


@pytest.mark.parametrize("init", ["auto", "ica"])
def test_a_given_band_is_kept_beside_a_better_one(init):
    x, y = trials([(TOPOGRAPHIES[0], (9, 13), (0.3, 0.9))])
    clf = CompactCNNClassifier(
        2, bands=[(20, 30)], init=init, max_epochs=0, sfreq=SFREQ
    )
    bands = clf.set_params(random_state=0).fit(x, y).bands_
    np.testing.assert_allclose(bands, [[20, 30]] * 2, atol=2.5)


def test_a_given_band_does_not_notch_out_a_pure_tone():
    rng, times = np.random.default_rng(0), np.arange(SFREQ) / SFREQ
    field, y = rng.standard_normal(32), np.arange(40) % 2
    tone = np.sin(2 * np.pi * 20 * times + rng.uniform(0, 7, (40, 1)))
    x = field[:, None] * ((1 + y[:, None]) * tone)[:, None]
    x += 0.1 * rng.standard_normal(x.shape)
    clf = CompactCNNClassifier(1, bands=[(15, 25)], sfreq=SFREQ, max_epochs=0)
    assert clf.fit(x[:20], y[:20]).score(x[20:], y[20:]) == 1
    assert cosine(clf.patterns_[0], field) > 0.999
