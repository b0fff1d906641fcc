import os
import sys
from pathlib import Path
from threading import Event, Thread
from time import monotonic
from uuid import uuid4

import mne
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rates import slow

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.datasets._finger_ecog import simulate_finger_ecog
from mne_compactcnn.realtime import LSLBridge, _lsl
from mne_compactcnn.realtime._matching import match_stream, unit_factor
from mne_compactcnn.speech import SpeechDecoder, simulate_speech

# liblsl reads its settings once, and by default searches the whole site's network.
assert "mne_lsl" not in sys.modules, "mne_lsl was imported before its configuration"
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_api.cfg").resolve())
lsl = pytest.importorskip("mne_lsl.lsl")
PlayerLSL = pytest.importorskip("mne_lsl.player").PlayerLSL

SFREQ, FINGERS = 250, ["thumb", "index"]
NAMES = [f"G{i}" for i in range(1, 7)]
WAIT = 30.0  # reached only when something is wrong


@pytest.fixture(autouse=True)
def short_search(monkeypatch):
    monkeypatch.setattr(_lsl, "_SEARCH", 0.2)


@pytest.fixture
def name():
    return f"test's-{uuid4().hex}"  # a quote would break one of liblsl's queries


@pytest.fixture(scope="module")
def recording():
    raw, _ = simulate_finger_ecog(
        34, sfreq=SFREQ, n_fingers=2, grid=(2, 3), band=(60, 100), snr=3, random_state=0
    )
    return raw.set_annotations(None)


@pytest.fixture(scope="module")
def data(recording):
    return recording.get_data(NAMES, tmin=30)


@pytest.fixture(scope="module")
def regressor(recording):
    train = recording.copy().crop(0, 30)
    return CompactCNNRegressor(2, max_epochs=2, random_state=0).fit(train, FINGERS)


def describe(name, names=NAMES, unit="volts", sfreq=SFREQ, dtype="float64", source="a"):
    sinfo = lsl.StreamInfo(name, "ECoG", len(names), sfreq, dtype, source)
    sinfo.set_channel_names(names)
    if unit is not None:
        sinfo.set_channel_units(unit)
    return sinfo


def send(outlet, data, start):
    stamps = start + np.arange(data.shape[1]) / SFREQ
    outlet.push_chunk(data.T.copy(), stamps)
    return stamps


def collect(pull, n):
    values, stamps, deadline = [], [], monotonic() + WAIT
    while sum(map(len, stamps)) < n:
        assert monotonic() < deadline
        for parts, new in zip((values, stamps), pull(), strict=True):
            parts.append(new.copy())
    return np.vstack(values), np.concatenate(stamps)


def listen(name):
    deadline = monotonic() + WAIT
    while not (found := [s for s in lsl.resolve_streams(0.2) if s.name == name]):
        assert monotonic() < deadline
    inlet = lsl.StreamInlet(found[0], recover=False)
    inlet.open_stream(WAIT)
    return inlet


def test_replay_is_decoded_and_published(regressor, recording, name):
    raw = recording.copy().crop(30).reorder_channels(recording.ch_names[::-1])
    player = PlayerLSL(raw.copy(), chunk_size=25, name=name)
    player.set_channel_units(dict.fromkeys(NAMES, "microvolts"))
    with player:
        source = listen(name)
        with LSLBridge(
            regressor.stream(), name, output_labels=FINGERS, timeout=WAIT
        ) as bridge:
            sink = listen(f"{name}-decoded")
            bridge.run(1.0)
            found, stamps = collect(lambda: sink.pull_chunk(0.05), SFREQ)
            sinfo = sink.get_sinfo(WAIT)
            addresses = [
                c.raddr.ip for c in psutil.Process().net_connections() if c.raddr
            ]
            offset = bridge._inlet.time_correction(WAIT)
        sent, sent_stamps = np.empty((0, 8)), np.zeros(1)
        while sent_stamps[-1] < stamps[-1] - offset + 0.1:
            more, more_stamps = collect(lambda: source.pull_chunk(0.05), 1)
            sent = np.vstack([sent, more])
            sent_stamps = np.append(sent_stamps, more_stamps)
    # The bridge joined the replay at the start of one of its chunks.
    start = 25 * np.abs(sent_stamps[1::25] - stamps[0]).argmin()
    seen = mne.io.RawArray(1e-6 * sent[start : start + len(found)].T, raw.info)
    assert_allclose(found, regressor.predict(seen), atol=1e-6)
    assert sinfo.get_channel_names() == FINGERS
    assert (sinfo.sfreq, sinfo.stype) == (SFREQ, "Predictions")
    assert sinfo.session_id == "mne-compactcnn-tests"  # the configuration is in force
    assert set(addresses) == {"127.0.0.1"}


def test_classifier_publishes_probabilities_with_the_input_stamps(recording, name):
    raw = recording.copy().pick(NAMES)
    labels = np.where(recording.get_data("thumb")[0] > 0.25, "move", "rest")
    model = CompactCNNClassifier(2, picks=NAMES[::-1], max_epochs=2, random_state=0)
    model.fit(raw, labels)  # uses every channel, but in another order
    data, expected = raw.get_data(stop=500), model.predict_proba(raw)[:500]
    outlet = lsl.StreamOutlet(describe(name, unit="counts", dtype="float32"))
    options = dict(scale=1e-7, output_name=f"{name}!", timeout=WAIT)
    with LSLBridge(model.stream(), name, **options) as bridge:
        sink = listen(f"{name}!")
        outlet.push_sample(1e7 * data[:, 0], 1e6)
        first, first_stamp = bridge.step()
        sent = np.append(1e6, send(outlet, 1e7 * data[:, 1:], 1e6 + 1 / SFREQ))
        rest, stamps = collect(bridge.step, 499)
        published, published_stamps = collect(lambda: sink.pull_chunk(0.05), 500)
        assert sink.get_sinfo(WAIT).get_channel_names() == ["move", "rest"]
    assert_allclose(published, expected, atol=1e-4)
    assert_array_equal(published, np.vstack([first, rest]))
    assert_array_equal(published_stamps, np.append(first_stamp, stamps))
    assert_allclose(
        published_stamps, sent, rtol=0, atol=0.1
    )  # the clock offset's error
    assert np.median(np.diff(published_stamps)) == pytest.approx(1 / SFREQ)
    with pytest.raises(RuntimeError, match="closed"):
        bridge.step()
    assert f"{name}!" not in [stream.name for stream in lsl.resolve_streams(0.3)]


def test_gaps_restart_the_filters_but_jitter_does_not(regressor, data, name):
    outlet = lsl.StreamOutlet(describe(name))
    with LSLBridge(regressor.stream(), name, timeout=WAIT) as bridge:
        send(outlet, data[:, :100], 1000.0)
        send(outlet, data[:, 100:250], 1000.43)  # 30 ms late
        found, _ = collect(bridge.step, 250)
        assert_allclose(found, regressor.predict(data[:, :250].T), atol=1e-6)
        assert bridge.n_gaps == 0
        send(outlet, data[:, 500:750], 1003.0)
        send(outlet, data[:, 750:], 500.0)  # a clock that was set back
        with pytest.warns(RuntimeWarning, match="jump by"):
            found, stamps = collect(bridge.step, 500)
    expected = [regressor.predict(x.T) for x in (data[:, 500:750], data[:, 750:])]
    assert_allclose(found, np.vstack(expected), atol=1e-6)
    assert_allclose(stamps[[0, 250]], [1003, 500], atol=0.1)
    assert (bridge.n_gaps, bridge.n_reconnections) == (2, 0)


def test_a_lookahead_is_stamped_with_the_time_that_it_describes(recording, data, name):
    model = CompactCNNRegressor(2, lookahead=0.4, max_epochs=0, random_state=0)
    model.fit(recording.copy().crop(0, 30), FINGERS)
    outlet, parts = lsl.StreamOutlet(describe(name)), [data[:, :300], data[:, 500:]]
    with LSLBridge(model.stream(), name, timeout=WAIT) as bridge:
        sent = np.r_[send(outlet, parts[0], 1000.0), send(outlet, parts[1], 1005.0)]
        with pytest.warns(RuntimeWarning, match="jump by"):
            found, stamps = collect(bridge.step, 800)
    expected = np.vstack([model.predict(x.T) for x in parts])
    assert_allclose(found[100:], expected[:-100], atol=1e-6)
    assert_allclose(stamps[100:], sent[:-100], rtol=0, atol=0.05)
    assert stamps[0] == pytest.approx(999.6, abs=0.05)


@pytest.mark.parametrize("power_cut", [slow(False), True])
def test_restarted_sender_is_matched_anew(regressor, data, name, power_cut):
    outlet, done = lsl.StreamOutlet(describe(name)), Event()

    def restart():
        again = lsl.StreamOutlet(describe(name, NAMES[::-1], "mV"))
        if again.wait_for_consumers(WAIT):
            send(again, 1e3 * data[::-1, 500:], 1001.0)  # no gap in the timestamps
        done.wait(WAIT)

    with LSLBridge(regressor.stream(), name, timeout=WAIT) as bridge:
        sink = listen(bridge.output_name)
        send(outlet, data[:, :250], 1000.0)
        collect(bridge.step, 250)
        if power_cut:  # the connection is never closed, but nothing more arrives
            bridge._inlet.pull_sample = lambda timeout: (done.wait(timeout), None)
        del outlet
        sender = Thread(target=restart)
        sender.start()
        try:
            with pytest.warns(RuntimeWarning, match="stopped"):
                collect(bridge.step, 500)
        finally:
            done.set()
            sender.join()
        found, _ = collect(lambda: sink.pull_chunk(0.05), 750)
    assert_allclose(found[250:], regressor.predict(data[:, 500:].T), atol=1e-6)
    assert (bridge.n_gaps, bridge.n_reconnections) == (0, 1)


def test_silent_then_absent_then_unfit_sender(regressor, name):
    outlet = lsl.StreamOutlet(describe(name))
    with LSLBridge(regressor.stream(), name, timeout=WAIT) as bridge:
        bridge._timeout = 0.1
        with pytest.raises(TimeoutError, match="sent nothing"):
            bridge.run()
        del outlet
        with pytest.raises(TimeoutError, match="No LSL stream"):
            bridge.step()
        bridge._timeout = WAIT
        outlet = lsl.StreamOutlet(describe(name, sfreq=500))
        with pytest.raises(ValueError, match="500 Hz, but the model .* 250 Hz"):
            bridge.step()
        del outlet


def test_missing_stream(regressor, name):
    with pytest.raises(TimeoutError, match=f"{name}.*Start the sender"):
        LSLBridge(regressor.stream(), name, timeout=0.1)


def test_namesakes_need_a_source_id(regressor, data, name, monkeypatch):
    outlets = [lsl.StreamOutlet(describe(name, source=source)) for source in "ab"]
    with LSLBridge(regressor.stream(), name, source_id="b", timeout=WAIT) as bridge:
        send(outlets[0], data[:, 500:], 1000.0)
        send(outlets[1], data[:, :500], 1000.0)
        found, _ = collect(bridge.step, 500)
    assert_allclose(found, regressor.predict(data[:, :500].T), atol=1e-6)
    monkeypatch.setattr(_lsl, "_SEARCH", 1.5)
    with pytest.raises(ValueError, match=r"source_id= among \['a', 'b'\]"):
        LSLBridge(regressor.stream(), name, timeout=WAIT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(sfreq=0), "marker"),
        (dict(dtype="string"), "marker"),
        (dict(names=NAMES[1:]), r"lacks or repeats the channels \['G1'\]"),
        (dict(names=[*NAMES, "G2"]), r"lacks or repeats the channels \['G2'\]"),
        (dict(unit=None), "as None.*scale="),
        (dict(unit="counts"), "'counts'.*scale="),
        (dict(unit="fT"), "'fT'.*scale="),
    ],
)
def test_unfit_stream_is_refused(regressor, options, message):
    with pytest.raises(ValueError, match=message):
        match_stream(describe("unfit", **options), regressor.info_, None)


def test_unlabelled_stream_is_refused(regressor):
    sinfo = lsl.StreamInfo("bare", "EEG", 6, SFREQ, "float32", "")
    with pytest.raises(ValueError, match="names 0 of its 6"):
        match_stream(sinfo, regressor.info_, 1.0)


@pytest.mark.parametrize(
    ("kind", "unit", "factor"),
    [
        ("eeg", "Microvolts", 1e-6),
        ("eeg", "\N{MICRO SIGN}V", 1e-6),
        ("seeg", "uV", 1e-6),
        ("ecog", "-3", 1e-3),
        ("ecog", "0", 1),
        ("ecog", "none", 1),
        ("mag", "None", 1),
        ("mag", "fT", 1e-15),
        ("grad", "fT/cm", 1e-13),
    ],
)
def test_units(kind, unit, factor):
    channel = mne.create_info(1, SFREQ, kind)["chs"][0]
    assert_allclose(unit_factor(unit, channel), factor)


@pytest.mark.parametrize(
    "options",
    [
        dict(name=""),
        dict(output_name="in"),
        dict(output_labels=["one"]),
        dict(output_labels="ab"),
        dict(scale=0),
        dict(max_gap=-1),
        dict(timeout=None),
    ],
)
def test_bad_arguments(regressor, options):
    with pytest.raises(ValueError, match=f"^{next(iter(options))} must"):
        LSLBridge(regressor.stream(), **{"name": "in", **options})


def test_needs_a_decoder_and_the_extra(regressor, monkeypatch):
    with pytest.raises(TypeError, match=r"estimator.stream\(\)"):
        LSLBridge(regressor, "in")
    monkeypatch.setitem(sys.modules, "mne_lsl.lsl", None)
    with pytest.raises(ImportError, match="'realtime' extra"):
        LSLBridge(regressor.stream(), "in")


def test_words_are_published_as_markers_at_their_middles(name):
    pytest.importorskip("librosa")
    raw, audio, _ = simulate_speech(
        30, sfreq=500, audio_sfreq=8000, n_words=2, noise=0.2, random_state=0
    )
    options = dict(bands=[(70, 170)], max_epochs=0, word_epochs=3, random_state=0)
    model = SpeechDecoder(3, n_features=4, **options).fit(raw, audio, 8000)
    runs = [raw.copy().crop(start, start + 6, include_tmax=False) for start in (0, 9)]
    joined, stream = mne.concatenate_raws(runs), model.stream()
    expected = model.detect(joined)
    expected = expected[expected.onset < 12 - stream.delay]
    sent = 1e6 + joined.times + 3 * (joined.times >= 6)
    outlet = lsl.StreamOutlet(describe(name, raw.ch_names, sfreq=500))
    with pytest.raises(ValueError, match="one channel"):
        LSLBridge(stream, name, output_labels=["a", "b"])
    with LSLBridge(stream, name, timeout=WAIT) as bridge:
        sink, words, stamps = listen(f"{name}-decoded"), [], []
        outlet.push_chunk(joined.get_data().T.copy(), sent)
        with pytest.warns(RuntimeWarning, match="jump by 3 s"):
            bridge.run(12)
        for _ in expected:
            word, stamp = sink.pull_sample(WAIT)
            words += word
            stamps.append(stamp)
        sinfo = sink.get_sinfo(WAIT)
    assert (sinfo.stype, sinfo.sfreq, sinfo.dtype) == ("Markers", 0, "string")
    assert len(words) > 4 and words == expected.description.tolist()
    late = stamps - sent[joined.time_as_index(expected.onset, use_rounding=True)]
    assert np.abs(late).max() < 0.1  # the clock offset's error
    assert np.ptp(late) < 0.02
