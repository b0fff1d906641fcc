"""Bad channels and stretches: each is survived, or named."""

import pickle
from pathlib import Path

import mne
import numpy as np
import pytest
from faults import ALL, changed, hold, hum, noise, pops, said, scale
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import NAMES, corr, make_epochs, make_raw

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, read_compactcnn
from mne_compactcnn.data._channels import open_signal
from mne_compactcnn.data._conditioner import Conditioner
from mne_compactcnn.data._conditioning import Conditioning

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
    conditioner = Conditioner.fit(signal, signal.info.ch_names)
    conditioning = Conditioning(conditioner, 100.0)
    found = conditioning.trial(spoilt) / conditioner.gain[:, None]
    assert np.flatnonzero(conditioning.monitor.bad).tolist() == [4]
    assert corr(np.diff(found[4] - found[5]), np.diff(x[4] - x[5])) > 0.97


CONTACT_FAULTS = {
    "mains": (hum, 1e-2),
    "dead": (hold, 0.0),
    "railed": (hold, 0.2),
    "noise": (noise, 20),
    "pops": (pops, 1e-2),
}


@pytest.mark.parametrize("adapt", [None, 30])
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
        reg = regressor().fit(raw, y)
    with said():
        assert corr(reg.predict(raw), y) > 0.8


def test_a_rare_but_true_target_is_no_mark():
    with said() as texts:
        regressor().fit(RAW, np.maximum(Y - 0.8, 0))
        regressor().fit(RAW, 1.0 * (Y > 0.95))
    assert not texts


@pytest.mark.parametrize(("mark", "n"), [(9999, 1), (-999, 1500)])
def test_marks_for_missing_values(mark, n):
    with pytest.warns(RuntimeWarning, match=f"{n} extreme values such as {mark}"):
        regressor().fit(RAW, np.r_[Y[:-n], [mark] * n])


def test_a_channel_that_is_often_loud_in_training_is_named():
    with pytest.warns(RuntimeWarning, match=r"\['F3'\] are over 10 times their usual"):
        regressor().fit(changed(RAW, hum, 0, 1.2e-4, stop=10), Y)


@pytest.mark.xfail(reason="health is judged with mains in, and the network has it out")
def test_noise_is_named_on_a_channel_that_had_loud_mains_in_training():
    reg = regressor().fit(changed(RAW, hum, 0, 3e-4), Y)
    with said() as texts:
        reg.predict(changed(TEST, noise, 0, 30))
    assert any("F3" in text for text in texts)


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
