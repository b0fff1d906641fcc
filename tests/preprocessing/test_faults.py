"""Bad channels and stretches: each is survived, or named."""

import pickle
from pathlib import Path

import mne
import numpy as np
import pytest
from faults import ALL, changed, hold, hum, noise, pops, said, scale
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import BANDS, NAMES, SFREQ, corr, make_epochs, make_raw, remixed
from rates import slow
from reading import assert_same_training, read

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, read_compactcnn
from mne_compactcnn.io._channels import open_signal
from mne_compactcnn.preprocessing._causal import CausalPreprocessor
from mne_compactcnn.preprocessing._scaler import Scaler

RAW, Y = make_raw(0, 60)
TEST, Y_TEST = make_raw(1, 60)
EPOCHS, LABELS = make_epochs(0, 40)
TEST_EPOCHS, TEST_LABELS = make_epochs(1, 40)


def regressor():
    return CompactCNNRegressor(max_epochs=0, random_state=0)


@pytest.fixture(scope="module")
def clean():
    return regressor().fit(RAW, Y)


def streamed(decoder, data, size=16):
    return np.hstack(
        [decoder.push(data[:, i : i + size]) for i in range(0, data.shape[1], size)]
    )


@pytest.mark.parametrize("average", [False, True])
def test_a_channel_is_replaced_by_its_regression_on_the_others(average):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((12, 3)) @ rng.standard_normal((3, 4000))
    x += 0.05 * rng.standard_normal(x.shape)
    spoilt = x.copy()
    spoilt[4] += 100 * np.sin(2 * np.arange(4000))
    if average:  # this spreads the fault to every channel
        x, spoilt = x - x.mean(0), spoilt - spoilt.mean(0)
    signal = open_signal(x.T, None, 100.0)
    scaler = Scaler.fit(signal, signal.info.ch_names)
    preprocessor = CausalPreprocessor(scaler, 100.0)
    found = preprocessor.trial(spoilt) / scaler.gain[:, None]
    assert np.flatnonzero(preprocessor.monitor.bad).tolist() == [4]
    assert corr(np.diff(found[4] - found[5]), np.diff(x[4] - x[5])) > 0.97


CONTACT_FAULTS = {
    "mains": (hum, 1e-2),
    "dead": (hold, 0.0),
    "railed": (hold, 0.2),
    "noise": (noise, 20),
    "pops": (pops, 1e-2),
}


@pytest.mark.parametrize("adapt", [slow(None), 30])
@pytest.mark.parametrize("case", [*CONTACT_FAULTS, "NaN"])
def test_a_stream_names_a_bad_contact_and_notices_its_recovery(clean, case, adapt):
    fault, size = CONTACT_FAULTS.get(case, (hold, np.nan))
    data = changed(TEST, fault, 5, size, start=10, stop=40).get_data()
    decoder, cuts = clean.stream(adapt=adapt), [9 * 128, 30 * 128]
    before, during, after = np.split(data, cuts, axis=1)
    found = [streamed(decoder, before)]
    assert decoder.bad_channels == []
    with said() as texts:
        found.append(streamed(decoder, during))
        assert decoder.bad_channels == decoder.info["bads"] == ["P3"]
        found.append(streamed(decoder, after))
    assert sum("['P3'] are" in text and "(from 1" in text for text in texts) == 1
    assert decoder.bad_channels == decoder.info["bads"] == []
    found, expected = np.hstack(found), clean.stream(adapt=adapt).push(TEST.get_data())
    assert corr(found[16 * 128 : 40 * 128], expected[16 * 128 : 40 * 128]) > 0.98
    atol = 0.1 if adapt else 1e-6  # adaptation remembers the fault's onset
    np.testing.assert_allclose(found[50 * 128 :], expected[50 * 128 :], atol=atol)


@settings(max_examples=10)
@given(size=st.integers(1, 700), case=st.sampled_from(sorted(CONTACT_FAULTS)))
def test_any_chunking_of_a_fault_equals_offline(clean, size, case):
    fault, amount = CONTACT_FAULTS[case]
    raw = changed(TEST.copy().crop(0, 15), fault, 2, amount, start=2, stop=7)
    with pytest.warns(RuntimeWarning, match="C3"):
        offline = clean.predict(raw)
    with pytest.warns(RuntimeWarning, match="C3"):
        online = streamed(clean.stream(), raw.get_data(), size)
    np.testing.assert_allclose(online, offline, atol=1e-9)


def test_a_channel_that_stays_somewhat_large_is_named(clean):
    raw = changed(TEST, scale, 5, 6)
    with pytest.warns(RuntimeWarning, match=r"\['P3'\] stay several times larger"):
        clean.predict(raw)
    with said() as texts:
        streamed(clean.stream(), raw.get_data())
    assert len(texts) == 1 and "['P3'] stay" in texts[0]


def test_a_stream_with_a_fault_does_not_grow(clean):
    decoder, data, sizes = clean.stream(), changed(TEST, hum, 1, 1e-2).get_data(), []
    with pytest.warns(RuntimeWarning, match="F4"):
        for _ in range(3):
            streamed(decoder, data, 128)
            sizes.append(len(pickle.dumps(decoder)))
    assert np.ptp(sizes) < 16


@pytest.mark.parametrize("factor", [1e-3, 1e-6])
def test_a_stream_in_a_larger_unit_is_refused(clean, factor):
    with pytest.raises(ValueError, match="another unit"):
        streamed(clean.stream(), factor * TEST.get_data())


def test_a_model_of_version_1_survives_a_bad_channel():
    folder = Path(__file__).parents[1] / "data"
    old = read_compactcnn(folder / "v1-regressor.h5")
    raw, _ = make_raw(1, 30, sfreq=old.info_["sfreq"])
    raw.pick(old.info_.ch_names)
    with pytest.warns(RuntimeWarning, match=raw.ch_names[1]):
        found = old.predict(changed(raw, hum, 1, 1e-2))
    assert corr(found[400:], old.predict(raw)[400:]) > 0.95


def test_loud_stretches_that_are_the_effect_are_kept():
    y = 1.0 * (RAW.times % 10 < 1.5)
    raw = mne.io.RawArray(RAW.get_data() * (1 + 9 * y), RAW.info)
    with pytest.warns(RuntimeWarning, match="recurs with the target, so it is kept"):
        reg = regressor().set_params(n_branches=1, bands=BANDS).fit(raw, y)
    with said():
        assert corr(reg.predict(raw), y) > 0.8


def test_a_rare_but_true_target_is_no_mark():
    with said() as texts:
        read(regressor(), RAW, np.maximum(Y - 0.8, 0))
        read(regressor(), RAW, 1.0 * (Y > 0.95))
    assert not texts


@pytest.mark.parametrize(("mark", "n"), [(9999, 1), (-999, 1500)])
def test_marks_for_missing_values(mark, n):
    with pytest.warns(RuntimeWarning, match=f"{n} extreme values such as {mark}"):
        read(regressor(), RAW, np.r_[Y[:-n], [mark] * n])


def test_a_channel_that_is_often_loud_in_training_is_named():
    with pytest.warns(RuntimeWarning, match=r"\['F3'\] are over 10 times their usual"):
        read(regressor(), changed(RAW, hum, 0, 1.2e-4, stop=10), Y)


@pytest.mark.xfail(reason="health is judged with mains in, and the network has it out")
def test_noise_is_named_on_a_channel_that_had_loud_mains_in_training():
    reg = regressor().fit(changed(RAW, hum, 0, 3e-4), Y)
    with said() as texts:
        reg.predict(changed(TEST, noise, 0, 30))
    assert any("F3" in text for text in texts)


def spoilt_trials(epochs, fault, *args, **when):
    return in_trials(epochs, [(fault, args, when, None)])


def classifier():
    return CompactCNNClassifier(
        bands=BANDS, max_epochs=0, info=EPOCHS.info, random_state=0
    )


@pytest.fixture(scope="module")
def clean_clf():
    return classifier().fit(EPOCHS)


@pytest.mark.parametrize("case", CONTACT_FAULTS)
def test_a_bad_contact_in_new_trials_is_named_and_replaced(clean_clf, case):
    fault, size = CONTACT_FAULTS[case]
    X = spoilt_trials(TEST_EPOCHS, fault, 5, size)
    with pytest.warns(RuntimeWarning, match=r"\['P3'\] are .* replaced"):
        assert clean_clf.score(X, TEST_LABELS) >= 0.9


def test_a_contact_that_is_somewhat_noisy_in_new_trials_is_named(clean_clf):
    with pytest.warns(RuntimeWarning, match=r"\['P3'\] stay .* noisier"):
        clean_clf.predict(spoilt_trials(TEST_EPOCHS, noise, 5, 4))


@pytest.mark.parametrize("factor", [30, 5, 1 / 5, 1 / 30])
def test_new_data_on_another_scale_are_named(clean, clean_clf, factor):
    for model, X in (clean, TEST), (clean_clf, TEST_EPOCHS):
        with pytest.warns(RuntimeWarning, match="times the size of the training data"):
            model.predict(remixed(X, factor * np.eye(8)))


def test_new_data_that_start_with_zeros(clean, clean_clf):
    X = spoilt_trials(TEST_EPOCHS, hold, ALL, stop=2)
    with pytest.warns(RuntimeWarning, match=r"flat \(epoch 0\)"):
        found = clean_clf.predict_proba(X)
    np.testing.assert_allclose(found[1:], clean_clf.predict_proba(TEST_EPOCHS)[1:])
    raw = changed(TEST, hold, ALL, stop=3)
    with pytest.warns(RuntimeWarning, match=r"flat \(from 0.0 s\)"):
        found = clean.predict(raw)
    with pytest.warns(RuntimeWarning, match=r"flat \(from 0.0 s\)"):
        online = streamed(clean.stream(), raw.get_data(), 100)
    np.testing.assert_allclose(found[1280:], clean.predict(TEST)[1280:], atol=1e-3)
    np.testing.assert_allclose(online, found, atol=1e-6)


def test_a_channel_that_is_railed_and_filtered_in_training_is_not_used():
    raw = changed(RAW, hold, 5, 0.1875).filter(8, 32)
    with pytest.warns(RuntimeWarning, match=r"\['P3'\] are flat but for rounding"):
        reg = regressor().set_params(bands=BANDS).fit(raw, Y)
    assert not reg.patterns_[:, 5].any() and not reg.filters_[:, 5].any()
    assert corr(reg.predict(TEST.copy().filter(8, 32)), Y_TEST) > 0.9


def test_a_channel_that_is_railed_in_half_of_the_training_is_replaced_there():
    X = spoilt_trials(EPOCHS, hold, 5, 0.1875, stop=40)
    with pytest.warns(RuntimeWarning, match=r"\['P3'\] are flat"):
        found = np.array(read(classifier(), X, LABELS).segments)
    assert corr(np.diff(found[:20, 5]), np.diff(EPOCHS.get_data()[:20, 5])) > 0.5


@pytest.mark.parametrize("index", [0, 7])
def test_a_training_trial_of_zeros_is_skipped(index):
    X, kept = EPOCHS.get_data(), np.delete(np.arange(40), index)
    X[index] = 0
    with pytest.warns(RuntimeWarning, match=rf"flat.*\(epoch {index}\).*skipped"):
        found = read(classifier(), X, LABELS)
    assert found.origins.tolist() == kept.tolist()
    assert_same_training(found, read(classifier(), X[kept], LABELS[kept]))


@pytest.mark.parametrize(("which", "cut"), [(0, 14), (1, 26)])
def test_a_training_run_in_microvolts_is_skipped(which, cut):
    runs = [EPOCHS[:cut], EPOCHS[cut:]]
    runs[which] = remixed(runs[which], 1e6 * np.eye(8))
    message = rf"\(epoch {cut * which}, .*skipped.*another unit"
    with pytest.warns(RuntimeWarning, match=message):
        found = read(classifier(), runs)
    assert_same_training(found, read(classifier(), runs[1 - which]))


def test_loud_trials_that_are_most_of_a_class_are_kept():
    X, y = EPOCHS.get_data(), np.r_[9, 9, LABELS[2:]]
    X[:2] *= 30
    with pytest.warns(RuntimeWarning, match="so it is kept"):
        assert len(read(classifier(), X, y).segments) == 40


def test_a_stream_on_another_scale_is_named(clean):
    with said() as texts:
        streamed(clean.stream(), 6 * TEST.get_data(), 128)
    assert sum("times the size of the training data" in text for text in texts) == 1


@pytest.mark.parametrize(
    ("fault", "size", "message"),
    [(noise, 30, "far larger than elsewhere"), (hold, 0, "flat")],
)
def test_an_unmarked_stretch_in_training_is_cut_out(fault, size, message):
    raw = changed(RAW, fault, ALL, size, start=20, stop=22)
    with pytest.warns(RuntimeWarning, match=message):
        found = read(regressor(), raw, Y)
    before, _ = found.segments
    assert 19 <= before.shape[1] / SFREQ <= 20 and 22 <= found.origins[1] / SFREQ <= 23


WHOLE = ["Most channels", "Every input channel is flat", "times the size"]


@st.composite
def faults(draw):
    """Draw a fault, its arguments, and a word that would name its cause."""
    start, seconds = draw(st.integers(0, 50)), draw(st.sampled_from([0.3, 2, 10, 99]))
    when = dict(start=0 if seconds == 99 else start, stop=start + seconds)
    size = draw(st.sampled_from([12, 30, 1000]))  # less passes for muscle
    kinds = [(hum, 1e-5 * size), (hold, 0), (hold, 0.2), (noise, size)]
    kinds += [(pops, 1e-4 * size), (scale, size), (scale, 1 / size)]
    fault, amount = draw(st.sampled_from(kinds))
    channel = draw(st.sampled_from([*range(8), ALL, ALL, ALL]))
    words = WHOLE if channel == ALL else [NAMES[channel]]
    return fault, (channel, amount), when, words


def spoil(raw, drawn):
    for fault, args, when, _ in drawn:
        raw = changed(raw, fault, *args, **when)
    return raw


def in_trials(epochs, drawn):
    raw = spoil(mne.io.RawArray(np.hstack(epochs.get_data()), epochs.info), drawn)
    return np.stack(np.split(raw.get_data(), len(epochs), axis=1))


@pytest.mark.slow
@settings(max_examples=120)
@given(
    train=st.lists(faults(), max_size=2),
    test=st.lists(faults(), max_size=2),
    way=st.sampled_from(["samples", "stream", "trials"]),
)
def test_any_faults_give_a_good_score_or_are_named(clean, train, test, way):
    good = False
    with said() as texts:
        try:
            if way == "trials":
                clf = CompactCNNClassifier(max_epochs=0, info=EPOCHS.info)
                clf.fit(in_trials(EPOCHS, train), LABELS)
                good = clf.score(in_trials(TEST_EPOCHS, test), TEST_LABELS) >= 0.9
            else:
                reg, raw = regressor().fit(spoil(RAW, train), Y), spoil(TEST, test)
                if way == "stream":
                    found = streamed(reg.stream(), raw.get_data(), 64)
                else:
                    found = reg.predict(raw)
                assert np.isfinite(found).all()
                least = corr(clean.predict(TEST), Y_TEST) - 0.1
                good = found.std() > 0 and corr(found, Y_TEST) > least
        except ValueError as error:
            texts.append(str(error))
    words = [word for *_, own in train + test for word in own]
    assert good or any(word in text for word in words for text in texts), texts
