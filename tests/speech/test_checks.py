import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from rates import N_NULLS, SEEDS, assert_few_false_alarms
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

from mne_compactcnn.speech import (
    acoustic_contamination,
    mutual_information,
    simulate_speech,
)


def simulate(seed, **options):
    return simulate_speech(
        60, n_words=20, audio_sfreq=8000, random_state=seed, **options
    )


@pytest.fixture(scope="module")
def clean():
    return simulate(0)


@pytest.mark.parametrize("seed", SEEDS)
def test_leakage_is_caught(seed):
    raw, audio, _ = simulate(seed, leakage=0.4)
    assert acoustic_contamination(raw, audio, 8000, random_state=0).p_value == 0.001


def check_clean_data(seed, seconds):
    """Return the p-value, and how far high gamma follows the sound."""
    raw, audio, _ = simulate_speech(
        seconds, n_words=5, audio_sfreq=8000, noise=0.3, random_state=seed
    )
    result = acoustic_contamination(
        raw, audio, 8000, n_permutations=199, random_state=seed
    )
    gamma = (result.freqs > 90) & (result.freqs < 160)
    return result.p_value, result.correlations[:, gamma, gamma].mean()


def test_clean_data_pass_though_high_gamma_follows_the_sound():
    p_value, following = check_clean_data(0, 60)
    assert following > 0.15 and p_value > 0.05


@pytest.mark.slow
def test_clean_data_seldom_raise_a_false_alarm():
    p_values, following = np.transpose(
        [check_clean_data(s, 20) for s in range(N_NULLS)]
    )
    assert following.mean() > 0.15
    assert_few_false_alarms(p_values.item)


def test_the_leaking_channel_is_named_despite_bad_spans_and_flat_channels(clean):
    raw, audio, _ = clean
    data = raw.get_data()
    data[3] += 2e-4 * resample_poly(audio, 1, 8)
    data[1] = 0
    data[:, 10000:20000] += 1e-2 * resample_poly(audio, 1, 8)[10000:20000]
    leaky = mne.io.RawArray(data, raw.info, first_samp=25000)
    leaky.set_annotations(mne.Annotations(10, 10, "BAD_cable"))
    leaky.info["bads"] = ["A1"]
    result = acoustic_contamination(leaky, audio, 8000, random_state=0)
    assert result.ch_names == ["A2", "A3", "A4", "A5", "A6"]
    assert (result.p_values < 0.01).tolist() == [False, False, True, False, False]
    assert "A4" in result.plot().axes[0].get_title()


def test_contamination_refuses_what_would_pass_unseen(clean):
    raw, audio, _ = clean
    with pytest.raises(ValueError, match="same stretch of time"):
        acoustic_contamination(raw.copy().crop(5), audio, 8000)
    with pytest.raises(ValueError, match="low-passed"):
        acoustic_contamination(raw.copy().filter(None, 40), audio, 8000)
    with pytest.raises(ValueError, match="constant"):
        acoustic_contamination(raw, 0 * audio, 8000)
    with pytest.raises(ValueError, match="longer recording"):
        acoustic_contamination(raw.copy().crop(0, 5), audio[:40000], 8000)


def test_information_peaks_at_the_planted_lags():
    rng = np.random.default_rng(0)
    level, unrelated = 8 * gaussian_filter1d(rng.standard_normal((2, 15000)), 8)
    audio = np.repeat(np.exp(level), 16) * rng.standard_normal(240000)
    # The second has no linear relation to the sound.
    envelopes = np.array([np.roll(level, -30), np.roll(level, 51) ** 2, unrelated])
    envelopes[:, :400] = np.nan
    result = mutual_information(envelopes, 250, audio, 4000)
    assert_allclose(result.peak_lags[:2], [-0.12, 0.204], atol=0.009)
    assert result.information[:2].max(axis=1).min() > 0.5
    assert result.information[2].max() < 0.05
    line = result.plot().axes[0].lines[1]
    assert_allclose(line.get_xydata(), np.c_[result.lags, result.information[1]])


def test_information_is_in_bits():
    level = np.repeat(np.random.default_rng(0).permutation(np.arange(40) % 2), 100)
    audio = np.repeat(level, 40) * (-1.0) ** np.arange(160000)
    result = mutual_information([level], 100, audio, 4000, max_lag=0, n_bins=2)
    assert_allclose(result.information, 1, atol=0.07)


def test_simulated_sources_lead_the_sound(clean):
    _, audio, truth = clean
    result = mutual_information(truth.envelopes, 1000, audio, 8000)
    assert_allclose(result.peak_lags[:2], -truth.lead, atol=0.011)


def test_information_refuses_bad_input(clean):
    _, audio, truth = clean
    with pytest.raises(ValueError, match="same stretch of time"):
        mutual_information(truth.envelopes.T, 1000, audio, 8000)
    with pytest.raises(ValueError, match="lower max_lag"):
        mutual_information(truth.envelopes, 1000, audio, 8000, max_lag=30)
