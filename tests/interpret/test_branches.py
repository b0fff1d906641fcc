"""Per-branch quantities against their formulas, and layer analyses of estimators."""

from copy import deepcopy

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
import torch
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.exceptions import NotFittedError

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, interpret
from mne_compactcnn.datasets._motor_imagery import simulate_motor_imagery
from mne_compactcnn.datasets._paper import simulate_rhythms

SFREQ = 128


@pytest.fixture(scope="module")
def series():
    """Return a fit, its training data and a test run; channel gains differ."""
    rng = np.random.default_rng(0)
    n = 160 * SFREQ
    taps = signal.firwin(65, [18, 26], pass_zero=False, fs=SFREQ)
    source = signal.fftconvolve(rng.standard_normal(n), taps, "same")
    target = 50 * np.roll(abs(signal.hilbert(source)), SFREQ // 4)
    data = np.outer([3, -2, 1, 0], source) + 0.3 * rng.standard_normal((4, n))
    data = 1e-5 * (data + 5) * np.array([[1], [5], [0.2], [1]])
    info = mne.create_info([*"abcd", "y"], SFREQ, ["ecog"] * 4 + ["misc"])
    train, test = (
        mne.io.RawArray(half, info) for half in np.hsplit(np.vstack([data, target]), 2)
    )
    model = CompactCNNRegressor(2, envelope="abs", max_epochs=1, random_state=0)
    model.set_params(output_curve=False)  # the readout is the network's, before a curve
    return model.fit(train, "y"), train, test


@pytest.fixture(scope="module")
def trials():
    epochs = simulate_motor_imagery(40, duration=2, erd=0.7, random_state=0)[0]
    return CompactCNNClassifier(2, max_epochs=0, random_state=0).fit(epochs), epochs


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=2e-4 * abs(expected).max())


@pytest.mark.parametrize("case", ["series", "trials"])
def test_training_data_give_the_fitted_patterns(case, request):
    model, X = request.getfixturevalue(case)[:2]
    result = interpret.compute_patterns(model, X)
    assert_allclose(result.patterns, model.patterns_, rtol=1e-9)
    assert_allclose(result.spectral_patterns, model.spectral_patterns_.get_data(), 1e-9)
    assert_array_equal(result.weights, model.filters_)


@pytest.mark.parametrize("branch", [0, 1])
def test_formulas_on_a_test_run(series, branch):
    model, _, raw = series
    result = interpret.compute_patterns(model, raw)
    x = raw.get_data("ecog")
    w, h = model.filters_[branch], model.temporal_filters_[branch]
    y = np.array([np.convolve(channel, h, "valid") for channel in x])
    v, b = w @ x, w @ y
    pattern = np.cov(y, bias=True) @ w / b.std()
    assert_close(result.patterns[branch], pattern)
    assert_close(result.naive_patterns[branch], np.cov(x, bias=True) @ w / v.std())

    assert result.peak_channels[branch] == abs(pattern).argmax()
    to_peak = pattern[abs(pattern).argmax()] / b.std()
    lagged = np.cov(sliding_window_view(v, len(h))[:, ::-1].T, bias=True)
    assert_close(result.temporal_patterns[branch], to_peak * lagged @ h / b.std())
    freqs, psd = signal.welch(to_peak * v, SFREQ, nperseg=SFREQ, detrend="linear")
    gain = abs(np.fft.rfft(h, SFREQ))
    assert_allclose(result.freqs, freqs)
    assert_close(result.gains[branch], gain)
    assert_close(result.input_psd[branch], psd)
    assert_close(result.output_psd[branch], psd * gain**2)
    assert_close(result.spectral_patterns[branch], psd * gain / (psd @ gain))


def test_readout_rebuilds_the_prediction(series):
    model, _, raw = series
    result = interpret.compute_patterns(model, raw)
    features = model.net_.module_.features(torch.tensor(model.get_envelopes(raw)))
    times = np.arange(1000, 2000)
    past = features.numpy()[
        :, times[:, None] - np.rint(result.readout_lags * SFREQ).astype(int)
    ]
    rebuilt = np.einsum("btl,bl->t", past, result.readout[:, 0])
    predicted = model.predict(raw)[times]
    assert_close(rebuilt - rebuilt.mean(), predicted - predicted.mean())


def test_recurrent_head(trials):
    epochs = trials[1]
    model = CompactCNNClassifier(2, head="lstm", max_epochs=2, random_state=0)
    model.fit(epochs[:30])
    readout = interpret.compute_patterns(model, epochs).readout
    moved = deepcopy(model)
    features = moved.net_.module_.features
    features.center[0] -= 0.01 * features.scale[0]
    change = np.mean(moved.decision_function(epochs) - model.decision_function(epochs))
    assert np.sum(readout[0, 1] - readout[0, 0]) == pytest.approx(change / 0.01, 0.05)
    result = interpret.branch_importance(model, epochs[30:], n_permutations=5)
    true = model.predict_proba(epochs[30:])[np.arange(10), epochs.events[30:, 2] - 1]
    assert result.score == pytest.approx(np.log(true).mean(), abs=1e-4)
    assert np.ptp(result.null) > 0


def test_bad_spans_are_left_out(series):
    model, _, raw = series
    spoiled = raw.copy().set_annotations(mne.Annotations(40, 40, "BAD"))
    spoiled[:4, 41 * SFREQ :] = np.nan
    found = interpret.compute_patterns(model, spoiled)
    clean = interpret.compute_patterns(
        model, raw.copy().crop(0, 40, include_tmax=False)
    )
    assert_close(found.patterns, clean.patterns)


def test_pattern_fills_the_wiener_dip():
    raw, _ = simulate_rhythms(
        100,
        n_channels=1,
        bands=[(50, 150)],
        interferer_bands=[(50, 100)],
        random_state=0,
    )
    model = CompactCNNRegressor(1, random_state=0).fit(raw, "target")
    result = interpret.compute_patterns(model, raw)
    gain, pattern = result.gains[0], result.spectral_patterns[0]
    assert gain[60:90].mean() / gain[110:140].mean() < 0.7
    assert pattern[60:90].mean() / pattern[110:140].mean() == pytest.approx(1, abs=0.2)


def test_perturbing_a_raw_finds_the_planted_band(series):
    model, _, raw = series
    layers = ["spatial", "temporal", "norm", "envelope", "features", "head", ""]
    results = interpret.amplitude_perturbation(
        model, raw, layers=layers, random_state=0
    )
    assert [len(result.data) for result in results.values()] == [2] * 5 + [1] * 2
    assert_close(results["head"].data, results[""].data)
    assert 18 <= results[""].freqs[results[""].by_frequency.argmax()] <= 26
    phase = interpret.phase_perturbation(model, raw, layers="norm", random_state=0)
    assert 18 <= phase["norm"].freqs[phase["norm"].data[0].argmin()] <= 26

    fig = interpret.compute_patterns(model, raw).plot(perturbation=results["envelope"])
    ax = next(ax for ax in fig.axes if ax.get_title() == "Spectra")
    freqs, curve = ax.lines[-1].get_data()
    assert len(ax.lines) == 5 and 18 <= freqs[np.nanargmax(curve)] <= 26


def test_windows_are_in_sensor_units(series):
    model, _, raw = series
    result = interpret.most_activating_windows(model, raw, layers="temporal")[
        "temporal"
    ]
    n_taps = model.temporal_filters_.shape[1]
    cut = np.stack(np.hsplit(raw.get_data("ecog"), 40))
    cut -= cut.mean(-1, keepdims=True)
    pairs = zip(result.trials[0], result.onsets[0], strict=True)
    windows = [cut[trial, :, onset : onset + n_taps] for trial, onset in pairs]
    assert_close(result.median[0], np.median(windows, axis=0))
    assert 18 <= result.fit_shapes().frequency[0, result.channels[0]] <= 26


def test_layers_see_what_predict_sees(trials):
    model, epochs = trials
    reordered = epochs.copy().reorder_channels(epochs.ch_names[::-1])
    for X in (reordered, epochs.get_data()):
        result = interpret.most_activating_windows(model, X, fraction=0.25)[""]
        best = np.argsort(-model.decision_function(epochs))[:10]
        assert_array_equal(result.trials[1], best)


def test_plot_has_units_and_takes_axes(trials):
    result = interpret.compute_patterns(*trials, output_names=["$left", "_right$"])
    fig, axes = plt.subplots(1, 4)
    panels = ["weights", "psd", "temporal", "readout"]
    assert result.plot(branches=1, panels=panels, axes=axes) is fig
    fig.canvas.draw()
    labels = {ax.get_ylabel() for top in fig.axes for ax in [top, *top.child_axes]}
    assert {"1/µV", "PSD (µV²/Hz)", "Amplitude (µV)", "Weight (logit/SD)"} <= labels
    assert len(axes[3].get_legend().texts) == 2
    assert_allclose(axes[2].lines[0].get_ydata(), 1e6 * result.temporal_patterns[1])


def test_plot_marks_the_spread_remainder(series):
    model, train, _ = series
    assert model.branch_roles_.tolist() == ["source", "spread"]  # one was planted
    axes = plt.subplots(2, 1, squeeze=False)[1]
    interpret.compute_patterns(model, train).plot(panels="pattern", axes=axes)
    assert [ax.get_title().split("\n")[1:] for ax in axes[:, 0]] == [
        [],
        ["(spread, no source)"],
    ]


def test_bad_input(series, trials):
    model, epochs = trials
    result = interpret.compute_patterns(model, epochs)
    with pytest.raises(TypeError, match="last step"):
        interpret.compute_patterns(model.net_, epochs)
    with pytest.raises(NotFittedError):
        interpret.amplitude_perturbation(CompactCNNClassifier(), epochs)
    with pytest.raises(ValueError, match="too short"):
        interpret.compute_patterns(model, epochs.copy().crop(0, 0.1))
    with pytest.raises(ValueError, match="another unit"):
        interpret.compute_patterns(model, 1e6 * epochs.get_data())
    with pytest.raises(ValueError, match="one name for each"):
        interpret.compute_patterns(model, epochs, output_names=["a"])
    with pytest.raises(ValueError, match="needs epochs"):
        interpret.phase_perturbation(model, np.hstack(epochs.get_data()).T)
    with pytest.raises(ValueError, match="fitted at 160"):
        interpret.phase_perturbation(model, epochs, sfreq=100)
    with pytest.raises(ValueError, match="branches must be"):
        result.plot(branches=2)
    with pytest.raises(ValueError, match="panels must be"):
        result.plot(panels="maps")
    with pytest.raises(ValueError, match="layers='envelope'"):
        result.plot(perturbation={})
    with pytest.raises(ValueError, match="at least 7 EEG or MEG"):
        interpret.fit_dipoles(series[0], None)


@pytest.mark.parametrize("reference", [["Cz"], "projection"])
def test_dipole_is_found_where_it_was_planted(trials, reference):
    info, rng = trials[1].info, np.random.default_rng(0)
    sphere = mne.make_sphere_model("auto", "auto", info)
    position, moment = sphere["r0"] + [-0.035, 0.01, 0.045], np.array([0.6, 0, 0.8])
    dipole = mne.Dipole([0], [position], [1], [moment], [100])
    field = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"]
    y = np.arange(40) % 2
    source = np.sin(
        2 * np.pi * 20 / 160 * np.arange(160) + rng.uniform(0, 7, (40, 1, 1))
    )
    data = 2e-8 * field * source * (1 + y[:, None, None])
    epochs = mne.EpochsArray(data + rng.normal(0, 5e-7, data.shape), info)
    if reference == "projection":
        epochs.set_eeg_reference(projection=True).apply_proj()
    else:
        epochs.set_eeg_reference(reference)
    epochs.info["bads"] = ["Fp1"]
    model = CompactCNNClassifier(1, max_epochs=0, random_state=0).fit(epochs, y)
    n_projs = len(model.info_["projs"])
    result = interpret.fit_dipoles(model, sphere)
    assert np.linalg.norm(result.dipole.pos[0] - position) < 0.003
    assert abs(result.dipole.ori[0] @ moment) > 0.99 and result.dipole.gof[0] > 99
    assert len(model.info_["projs"]) == n_projs
    assert "mm" in result.plot().axes[0].get_xlabel()
    model.info_.set_montage(None)
    with pytest.raises(ValueError, match="no position"):
        interpret.fit_dipoles(model, sphere)
