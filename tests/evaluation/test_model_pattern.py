"""The whole model's pattern, and the figures of an evaluation."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from planted import (
    NAMES,
    SLOW_TOPOGRAPHY,
    TOPOGRAPHY,
    corr,
    make_epochs,
    make_evoked,
    make_timed,
)
from quick_decoders import LDA, OLS
from scipy.stats import spearmanr
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mne_compactcnn import CompactCNNRegressor, evaluate, interpret

EPOCHS, Y = make_epochs(n=80)


@pytest.fixture(scope="module")
def result():
    return evaluate(LDA, EPOCHS, np.array(["", "<b>$a", "b$"])[Y], compare=[LDA, LDA])


def texts(fig):
    return " ".join(text.get_text() for text in fig.findobj(plt.Text)).replace(
        "\n", " "
    )


def test_power_follows_the_source_in_its_band_and_with_its_sign(result):
    power, freqs = result.pattern.power[0], result.pattern.freqs
    assert 18 <= freqs[power.max(0).argmax()] <= 26
    # A correlation saturates, so it follows the field in its order alone.
    assert spearmanr(power[:, freqs == 22], np.abs(TOPOGRAPHY))[0] > 0.85
    assert np.abs(power[:, freqs < 10]).max() < 0.4
    opposite = evaluate(LDA, EPOCHS, -Y).pattern
    assert_allclose(opposite.power[0], -power, atol=1e-9)


def test_a_potential_has_its_field_and_latency_despite_offsets():
    epochs, y = make_evoked(n=80, size=6)
    offsets = np.random.default_rng(0).standard_normal((80, 8, 1)) / 100
    epochs = mne.EpochsArray(epochs.get_data() + offsets, epochs.info, tmin=-0.25)
    peak = FunctionTransformer(lambda X: X[..., 70:85].mean(-1) - X.mean(-1))
    pattern = evaluate(
        make_pipeline(peak, LinearDiscriminantAnalysis()), epochs, y
    ).pattern
    i = np.abs(pattern.potential[0]).mean(0).argmax()
    assert pattern.times[i] == pytest.approx(0.35, abs=0.04)
    assert corr(pattern.potential[0, :, i], SLOW_TOPOGRAPHY) > 0.9


@pytest.mark.slow
def test_continuous_data_give_the_band_and_the_lead():
    raw, y = make_timed(duration=120, rhythm=0.1, potential=0.3)
    raw.annotations.append(50, 5, "BAD_cough")
    found = evaluate(CompactCNNRegressor(activity="both", random_state=0), raw, y, cv=2)
    pattern = found.pattern
    assert pattern.power[0].max(1).argmax() == NAMES.index("C3")
    course = pattern.potential[0, NAMES.index("P4")]
    assert pattern.times[course.argmax()] == pytest.approx(-0.3, abs=0.08)
    assert "True (grey) and predicted" in texts(found.plot())


def test_noise_that_a_whole_grid_shares_does_not_hide_a_source():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((80, 16, 128))
    X[:, 5] += Y[:, None] * np.sin(2 * np.pi * 30 * np.arange(128) / 128)
    X += 50 * rng.standard_normal((80, 1, 128))
    epochs = mne.EpochsArray(X, mne.create_info(16, 128, "ecog"))
    bipolar = FunctionTransformer(lambda X: X[:, 5:6] - X[:, 6:7])
    pattern = evaluate(make_pipeline(bipolar, LDA), epochs, Y).pattern
    at_30 = pattern.power[0, :, np.searchsorted(pattern.freqs, 30)]
    assert at_30.argmax() == 5 and at_30[5] > 0.7


def test_only_the_targets_that_are_decoded_are_drawn():
    noise = np.random.default_rng(0).standard_normal(80)
    drawn = texts(evaluate(OLS, EPOCHS, np.c_[noise, Y]).pattern.plot())
    assert "Pattern of target 1" in drawn and "target 0" not in drawn


def test_a_group_is_averaged_by_the_names_of_its_sensors(result):
    fewer = EPOCHS.copy().reorder_channels(NAMES[:0:-1])
    group = evaluate(LDA, dict(a=fewer, b=EPOCHS))
    assert group.pattern.info.ch_names == NAMES[:0:-1]
    assert corr(group.pattern.power, result.pattern.power[:, :0:-1]) > 0.95
    implant = fewer.copy().set_channel_types(dict.fromkeys(fewer.ch_names, "ecog"))
    assert evaluate(LDA, dict(a=implant, b=implant), cv=2).pattern is None


def test_the_figure_and_the_report_keep_names_as_text(result, report):
    fig = result.plot()
    assert r"Pattern of b\$ against <b>\$a" in texts(fig) and "Chance" in texts(fig)
    assert "At 10 to 12 Hz" in texts(result.pattern.plot(freq=(10, 12)))
    interpret.add_to_report(report, result)
    page = "".join(report.html)
    assert "&lt;b&gt;$a" in page and "<b>$a" not in page and "difference_low" in page
    with pytest.raises(ValueError, match="freq must be"):
        result.pattern.plot(freq=500)


def test_no_pattern_is_drawn_for_chance():
    null = evaluate(OLS, EPOCHS, np.random.default_rng(0).random((80, 2)))
    assert null.pvalue > 0.05 and len(null.plot().axes) == 2
    assert "no pattern to show" in texts(null.pattern.plot())
    fig, axes = plt.subplots(2)
    assert null.plot(axes=axes) is fig and axes[1].get_ylabel() == "Predicted (SD)"
