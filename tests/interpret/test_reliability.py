"""Stability, importance, confounds and the report, on planted sources."""

from copy import deepcopy
from dataclasses import replace
from html import escape

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from rates import assert_few_false_alarms
from scipy import signal
from scipy.ndimage import gaussian_filter1d

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, interpret
from mne_compactcnn.interpret._stability import _compare

SFREQ = 128
FIELD = np.array([4.0, 3, -2, -1, 0, 0, 1, 0])
EYES = np.array([0.0, 0, 0, 1, 2, 4, -3, 0])


def rhythm(rng, shape, band):
    taps = signal.firwin(65, band, pass_zero=False, fs=SFREQ)
    noise = rng.standard_normal(shape)
    return signal.lfilter(taps / np.linalg.norm(taps), 1, noise)


def make_epochs(seed, n=60, eyes=0):
    """Plant an 18-26 Hz source, and eyes at 4-8 Hz, that are stronger in one class."""
    rng = np.random.default_rng(seed)
    labels, shape = rng.permutation(n) % 2, (n, 1, 2 * SFREQ)
    size = 1 + labels[:, None, None] * np.ones(shape)
    ocular = size * rhythm(rng, shape, [4, 8])
    data = 0.2 * FIELD[:, None] * size * rhythm(rng, shape, [18, 26])
    data += eyes * EYES[:, None] * ocular + rng.standard_normal(data.shape)
    data = np.hstack([data, 5 * ocular + rng.standard_normal(shape)])
    info = mne.create_info([*"abcdefgh", "eye"], SFREQ, ["eeg"] * 8 + ["eog"])
    events = np.c_[np.arange(n) * 300, 0 * labels, labels + 1]
    return mne.EpochsArray(1e-5 * data, info, events, event_id=dict(low=1, high=2))


def make_raw(seed, seconds=60):
    """Plant a source whose size follows a slow target, and a drifting rhythm."""
    rng, n = np.random.default_rng(seed), seconds * SFREQ
    slow = gaussian_filter1d(rng.standard_normal((2, n)), SFREQ / 2, mode="wrap")
    target, drift = slow / slow.std()
    data = 0.3 * np.outer(FIELD, np.exp(target / 2) * rhythm(rng, n, [18, 26]))
    data += 0.3 * np.outer(EYES, np.exp(drift / 2) * rhythm(rng, n, [36, 44]))
    data += rng.standard_normal(data.shape)
    info = mne.create_info([*"abcdefgh", "y"], SFREQ, ["eeg"] * 8 + ["misc"])
    return mne.io.RawArray(np.vstack([1e-5 * data, target]), info)


def classifier(n_branches, **params):
    return CompactCNNClassifier(n_branches, max_epochs=0, random_state=0, **params)


@pytest.fixture(scope="module")
def fitted():
    """Return a model whose second branch has nothing but noise to find."""
    epochs = make_epochs(0)
    return classifier(2).fit(epochs), epochs


@pytest.fixture(scope="module")
def continuous():
    raw = make_raw(0)
    model = CompactCNNRegressor(2, history=0.2, max_epochs=0, random_state=0)
    return model.fit(raw, "y"), raw


def test_noise_branch_is_unstable(fitted):
    model, epochs = fitted
    before = model.patterns_.copy()
    result = interpret.pattern_stability(model, epochs, random_state=0)
    assert result.spatial_scores[0] > 0.98 and result.spectral_scores[0] > 0.95
    assert result.spatial_scores[1] < 0.7
    low, high = result.spatial_interval
    truth = FIELD * np.linalg.norm(before[0]) / np.linalg.norm(FIELD)
    assert (low[0, :2] > 0).all() and high[0, 2] < 0
    assert np.mean((low[0] < truth) & (truth < high[0])) >= 0.75
    assert np.mean((low[1] < 0) & (0 < high[1])) >= 0.75
    assert result.spectral_interval[0, 0, 22] > result.spectral_interval[1, 0, 45]
    assert_array_equal(model.patterns_, before)
    assert "µV" in result.plot().axes[0].get_ylabel()


@pytest.mark.slow
def test_noise_branches_are_unstable_on_average():
    results = [
        interpret.pattern_stability(classifier(2).fit(epochs), epochs, random_state=0)
        for epochs in map(make_epochs, range(4))
    ]
    assert np.mean([result.spatial_scores[1] for result in results]) < 0.7


def test_matching_undoes_order_sign_and_size(fitted):
    model = fitted[0]._fitted()
    own, info = model.branches, fitted[0].info_
    swapped = replace(own, patterns=-3 * own.patterns[::-1], spectra=own.spectra[::-1])
    result = _compare(model, info, [swapped, own.take([0])], "folds")
    assert_array_equal(result.matches, [[1, 0], [0, -1]])
    assert_allclose(result.spatial_scores, [1, 0.5])
    assert_allclose(result.spatial_interval[:, 0], [own.patterns[0]] * 2)
    other = [replace(swapped, kinds=np.array(["potential", "rhythm"]))] * 2
    assert_array_equal(_compare(model, info, other, "folds").matches[0], [1, -1])


def test_twin_filters_are_flagged():
    epochs = make_epochs(0, eyes=0.3)
    for bands, expected in [([(18, 26)], [(0, 1)]), ([(18, 26), (4, 8)], [])]:
        model = classifier(2, bands=bands).fit(epochs)
        result = interpret.pattern_stability(model, epochs, over="seeds", n_refits=2)
        assert result.similar_filters == expected
        titles = " ".join(" ".join(ax.get_title().split()) for ax in result.plot().axes)
        assert ("band shared with branch" in titles) == bool(expected)


def test_continuous_folds_are_contiguous(continuous, monkeypatch):
    model, raw = continuous
    raw = raw.copy().set_annotations(mne.Annotations(10, 2, "BAD"))
    model = deepcopy(model).set_params(bands=[(15, 30)])  # to refit
    seen, fit = [], CompactCNNRegressor.fit

    def spy(self, X, y):
        seen.append([run.n_times / SFREQ for run in X])
        return fit(self, X, y)

    monkeypatch.setattr(CompactCNNRegressor, "fit", spy)
    result = interpret.pattern_stability(model, raw, "y", n_refits=4, random_state=0)
    assert seen == [[43.5], [10, 4.5, 29], [10, 19, 14.5], [10, 33.5]]
    assert result.spatial_scores[0] > 0.98


@pytest.mark.slow
def test_stability_under_dask(fitted):
    distributed = pytest.importorskip("distributed")
    fitted = deepcopy(fitted[0]).set_params(bands=[(15, 30)]), fitted[1]
    options = dict(n_refits=2, random_state=0)
    serial = interpret.pattern_stability(*fitted, **options)
    cluster = dict(processes=False, n_workers=1, threads_per_worker=2)
    loopback = dict(
        protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    cluster["scheduler_kwargs"] = dict(dashboard=False)
    with distributed.Client(**cluster, **loopback):
        with parallel_config(backend="dask"):
            result = interpret.pattern_stability(*fitted, n_jobs=2, **options)
    assert_allclose(result.spatial_scores, serial.spatial_scores, atol=1e-4)


def test_noise_branch_is_unimportant(fitted):
    model, test = fitted[0], make_epochs(1)
    result = interpret.branch_importance(model, test, random_state=0)
    assert result.p_values[0] < 0.02 and result.p_values[1] > 0.05
    assert result.importances[0] > 0.3 and abs(result.importances[1]) < 0.03
    true = model.predict_proba(test)[np.arange(60), test.events[:, 2] - 1]
    assert result.score == pytest.approx(np.log(true).mean(), abs=1e-4)
    assert "nats" in result.plot().axes[0].get_xlabel()
    blocks = test[np.argsort(test.events[:, 2])]
    assert result.method == "shuffle"
    assert interpret.branch_importance(model, blocks).method == "shift"


def test_continuous_importance(continuous):
    model, test = continuous[0], make_raw(1)
    test[-1, 1000:1500] = np.nan
    test.set_annotations(mne.Annotations(30, 2, "BAD"))
    result = interpret.branch_importance(model, test, "y", random_state=0)
    assert result.score == pytest.approx(model.score(test, "y"), abs=0.02)
    assert result.p_values[0] < 0.02 and result.importances[0] > 0.5
    assert abs(result.importances[1]) < 0.05


@pytest.mark.slow
def test_null_allows_for_autocorrelation(continuous):
    """Slow targets that have nothing to do with the data are seldom significant."""
    model, test = continuous[0], make_raw(1, 20)

    def p_value(seed):
        rng = np.random.default_rng([seed, 1])
        y = gaussian_filter1d(rng.standard_normal(test.n_times), SFREQ / 2)
        return interpret.branch_importance(
            model, test, y / y.std(), n_permutations=19, random_state=rng
        ).p_values[0]

    assert_few_false_alarms(p_value)


def test_importance_refuses_the_training_data(fitted, continuous):
    with pytest.raises(ValueError, match="fitted on, where"):
        interpret.branch_importance(*fitted)
    with pytest.raises(ValueError, match="fitted on, where"):
        interpret.branch_importance(*continuous, "y")


@pytest.mark.parametrize("as_array", [False, True])
def test_eye_artefact_is_flagged(as_array):
    epochs = make_epochs(0, eyes=0.3)
    X = epochs.get_data() if as_array else epochs
    model = classifier(2, bands=[(4, 8), (18, 26)], info=epochs.info)
    model.fit(X, epochs.events[:, 2])
    result = interpret.check_confounds(model, X)
    assert result.names == ["EOG", "Mains 50 Hz", "Mains 60 Hz"]
    eye = model.bands_[:, 0].argmin()
    assert np.argwhere(result.flagged).tolist() == [[eye, 0]]
    assert result.waveform[eye, 0] > 0.8 and result.waveform[1 - eye, 0] < 0.02
    assert "%" in result.plot().axes[0].get_ylabel()


def test_incoherent_muscle_and_delayed_heart_are_flagged(continuous):
    model, raw = continuous
    rng = np.random.default_rng(1)
    muscle = np.exp(raw.get_data("y")[0]) * rng.standard_normal(raw.n_times)
    heart = np.roll(FIELD @ raw.get_data("eeg"), 1)
    others = np.vstack([muscle, heart, 0 * heart, rng.standard_normal(raw.n_times)])
    info = mne.create_info([*"mnop"], SFREQ, ["emg", "ecg", "eog", "misc"])
    raw = raw.copy().add_channels([mne.io.RawArray(others, info)])
    result = interpret.check_confounds(model, raw, ch_names="p", line_freq=50)
    assert result.names == ["EMG", "ECG", "EOG", "Channel p", "Mains 50 Hz"]
    assert result.flagged[0].tolist() == [True, True, False, False, False]
    assert result.waveform[0, 0] < 0.02 and result.waveform[0, 1] > 0.9


def test_mains_share_is_the_planted_one(continuous):
    model, raw = continuous
    w, h = model.filters_[0], model.temporal_filters_[0]
    clean = np.convolve(w @ raw.get_data("eeg"), h, "valid").var()
    hum = np.outer(FIELD, np.sin(2 * np.pi * 50 * raw.times))
    hum *= np.sqrt(clean / np.convolve(w @ hum, h, "valid").var())
    noisy = deepcopy(model)
    noisy._fitted().scaler.limit[:] = np.inf  # such hum would count as glitches
    result = interpret.check_confounds(noisy, (raw.get_data("eeg") + hum).T)
    assert_allclose(result.waveform[0], [0.5, 0], atol=0.03)
    assert result.flagged[0].tolist() == [True, False]


def test_bad_input(fitted):
    model, epochs = fitted
    with pytest.raises(ValueError, match="over must be"):
        interpret.pattern_stability(model, epochs, over="runs")
    with pytest.raises(ValueError, match="Lower n_refits"):
        interpret.pattern_stability(model, epochs, n_refits=31)
    with pytest.raises(ValueError, match="more held-out data"):
        interpret.branch_importance(model, make_epochs(1, n=4))
    with pytest.raises(ValueError, match="not a channel"):
        interpret.check_confounds(model, epochs, ch_names=["nose"])
    with pytest.raises(ValueError, match="from chance"):
        interpret.check_confounds(model, epochs[:2])
    report = mne.Report()
    with pytest.raises(ValueError, match="needs y_test"):
        interpret.add_to_report(
            report, model, epochs, epochs.events[:, 2], X_test=epochs
        )
    with pytest.raises(ValueError, match="fitted on, where"):
        interpret.add_to_report(report, model, epochs, X_test=epochs)
    with pytest.raises(ValueError, match="without X_test"):
        interpret.add_to_report(report, model, epochs, y_test=[1])
    with pytest.raises(TypeError, match="report needs X"):
        interpret.add_to_report(report, model)
    with pytest.raises(TypeError, match="must be an mne.Report"):
        interpret.add_to_report(None, model, epochs)
    assert not len(report)


def test_report_keeps_names_as_text(tmp_path):
    channel, label, section = "<i>a&$", "<script>alert(1)</script>", '"<u>mine'
    train, test = make_epochs(0, 30, 0.3), make_epochs(1, 20, 0.3)
    for epochs in (train, test):
        epochs.rename_channels({"a": channel})
        epochs.event_id = {label: 1, "high": 2}
    model = classifier(2, bands=[(4, 8), (18, 26)]).fit(train)
    report = mne.Report(image_format="svg")
    interpret.add_to_report(
        report, model, train, X_test=test, n_refits=2, section=section, random_state=0
    )
    assert not plt.get_fignums()
    report.save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for name in (channel, label, section[1:]):
        assert name not in page and escape(name) in page
    for text in ("Stability", "Held-out importance", "<td>EOG</td>", ": EMG, ECG."):
        assert text in page


def test_stability_draws_the_sources_and_not_the_spread_remainder():
    epochs = make_epochs(0)
    clf = CompactCNNClassifier(3, bands=[(18, 26)], max_epochs=0, random_state=0)
    result = interpret.pattern_stability(clf.fit(epochs), epochs, n_refits=2)
    assert clf.branch_roles_.tolist() == ["source", "spread", "spread"]
    assert result.sources == [0] and len(result.plot().axes) == 2
    assert len(result.plot(branches=[0, 2]).axes) == 4
    assert all(ax.lines for ax in result.plot(axes=plt.subplots(3, 2)[1]).axes)
