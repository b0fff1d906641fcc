import pickle
from copy import deepcopy

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rates import slow
from sklearn.exceptions import NotFittedError

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor
from mne_compactcnn.datasets._finger_ecog import simulate_finger_ecog

SFREQ, FINGERS = 250, ["thumb", "index"]
SMALL = dict(n_branches=2, max_epochs=1, random_state=0)


@pytest.fixture(scope="module")
def recording():
    raw, _ = simulate_finger_ecog(
        160,
        sfreq=SFREQ,
        n_fingers=2,
        grid=(2, 3),
        band=(30, 110),
        snr=3,
        random_state=0,
    )
    return raw.set_annotations(None)


@pytest.fixture(scope="module")
def train(recording):
    return recording.copy().crop(0, 40, include_tmax=False)


@pytest.fixture(scope="module")
def raw(recording):
    return recording.copy().crop(40, 46, include_tmax=False)


@pytest.fixture(scope="module")
def regressor(train):
    return CompactCNNRegressor(random_state=0).fit(train, FINGERS)


@pytest.fixture(scope="module")
def classifier(train):
    labels = np.where(train.get_data("thumb")[0] > 0.25, "move", "rest")
    return CompactCNNClassifier(**SMALL).fit(train, labels)


@pytest.fixture(scope="module")
def from_epochs(train):
    epochs = mne.make_fixed_length_epochs(train, 1.0, preload=True)
    moves = epochs.get_data("thumb").mean((1, 2)) > 0.25
    return CompactCNNClassifier(**SMALL).fit(epochs, moves.astype(int))


@pytest.fixture(scope="module")
def lstm(train):
    model = CompactCNNRegressor(head="lstm", hidden_size=4, **SMALL)
    return model.fit(train, train.get_data("thumb")[0])


@pytest.fixture(
    scope="module", params=["regressor", "classifier", "from_epochs", slow("lstm")]
)
def model(request):
    return request.getfixturevalue(request.param)


def offline(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


def online(decoder, data, cuts=()):
    push = decoder.push if decoder.classes is None else decoder.push_proba
    parts = []
    for chunk in np.split(data, sorted(cuts), axis=1):
        parts.append(push(chunk))
        assert len(parts[-1]) == chunk.shape[1]
    return np.concatenate(parts)


@settings(max_examples=15)
@given(cuts=st.lists(st.integers(0, 6 * SFREQ), min_size=1, max_size=40))
def test_any_chunking_equals_offline(model, raw, cuts):
    cuts = [0, *cuts, cuts[0], cuts[0] + 1]  # empty chunks and a single sample
    expected = offline(model, raw)
    assert np.ptp(expected, axis=0).min() > 0.01
    assert_allclose(online(model.stream(), raw.get_data(), cuts), expected, atol=1e-6)


def test_single_samples_equal_offline(model, raw):
    found = online(model.stream(), raw.get_data()[:, :400], range(400))
    assert_allclose(found, offline(model, raw)[:400], atol=1e-6)


def test_stream_equals_the_torch_network_on_epochs(from_epochs, raw):
    epochs = mne.make_fixed_length_epochs(raw, 1.0, preload=True)
    found = online(from_epochs.stream(), raw.get_data(), range(0, raw.n_times, 7))
    expected = from_epochs.predict_proba(epochs)
    assert_allclose(found[SFREQ - 1 :: SFREQ], expected, atol=1e-4)


def test_classifier_pushes_labels(classifier, train):
    decoder = classifier.stream()
    assert decoder.push(np.empty((8, 0))).shape == (0,)
    labels = decoder.push(train.get_data())
    assert set(labels) == {"move", "rest"}
    assert_array_equal(labels, classifier.predict(train))
    assert_array_equal(decoder.classes, classifier.classes_)


@pytest.mark.parametrize("adapt", [None, 2.0])
def test_reset_forgets_everything(model, raw, adapt):
    decoder, data = model.stream(adapt=adapt), raw.get_data()
    first = online(decoder, data[:, :503])
    assert not np.allclose(online(decoder, data[:, :503]), first)
    decoder.reset()
    assert_array_equal(online(decoder, data[:, :503]), first)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("cuts", [[], [500, 550], [490, 520]])
def test_invalid_samples_act_as_a_bad_span(model, raw, value, cuts):
    decoder, data = model.stream(), raw.get_data()
    data[2, 500:550] = value
    with pytest.warns(RuntimeWarning, match=r"NaN or infinity .*\['G3'\]"):
        found = online(decoder, data, cuts)
    assert decoder.n_invalid == 50
    assert np.isfinite(found).all()
    assert_allclose(found[:500], offline(model, raw)[:500], atol=1e-6)
    assert_allclose(found[550:], online(model.stream(), data[:, 550:]), atol=1e-6)
    assert not np.ptp(found[500:550], axis=0).any()
    settled = 550 + model.n_warmup_
    if model.head == "linear":  # an LSTM's grid of outputs starts anew
        assert_allclose(found[settled:], offline(model, raw)[settled:], atol=1e-4)
    decoder.reset()
    assert decoder.n_invalid == 0


def test_nan_in_an_unused_channel_is_ignored(regressor, raw):
    data = raw.get_data()
    data[-1] = np.nan
    assert_allclose(regressor.stream().push(data), regressor.predict(raw), atol=1e-6)


@pytest.mark.parametrize("adapt", [None, 2.0])
def test_state_does_not_grow(model, raw, adapt):
    decoder, data, sizes = model.stream(adapt=adapt), raw.get_data(), []
    for _ in range(4):
        online(decoder, data, range(0, raw.n_times, 50))
        sizes.append(len(pickle.dumps(decoder)))
    assert np.ptp(sizes) < 16  # a counter's digits


def test_decoder_is_independent_of_its_surroundings(regressor, raw):
    model, data = deepcopy(regressor), raw.get_data()
    decoder, parts = model.stream(), []
    model.stream().info["bads"] = ["G1"]
    assert model.stream().info["bads"] == []
    model.fit(raw, ["index"])
    buffer = np.empty((6, 50))  # acquisition software reuses its buffer
    for chunk in np.split(data[:6], 30, axis=1):
        buffer[:] = chunk
        parts.append(decoder.push(buffer))
        assert_array_equal(buffer, chunk)
    assert_allclose(np.vstack(parts), regressor.predict(raw), atol=1e-6)


def test_adaptation_follows_gain_and_offset(regressor, recording):
    data = recording.get_data("ecog", tmin=40)
    truth = recording.get_data(FINGERS, tmin=40).T
    ramp = np.minimum(np.arange(data.shape[1]) / (50 * SFREQ), 1)
    gains = np.array([3, 0.4, 2, 4, 0.5, 3])[:, None] ** ramp
    drifting = data * gains + 5e-3 * ramp * np.arange(-3, 3)[:, None]

    def error(x, adapt):
        found = regressor.stream(adapt=adapt).push(x)
        return np.mean((found - truth)[-40 * SFREQ :] ** 2) / truth.var()

    steady = error(data, None)
    assert steady < 0.3
    assert error(drifting, None) > 3 * steady
    assert error(drifting, 10.0) < 1.3 * steady
    assert error(data, 10.0) < 1.3 * steady


def test_adaptation_survives_a_flat_stretch(regressor, recording):
    data = recording.get_data("ecog", tmin=40, tmax=60)
    held = np.repeat(data[:, 2499:2500], 60 * SFREQ, axis=1)  # a paused amplifier
    paused = np.hstack([data[:, :2500], held, data[:, 2500:]])
    found, expected = (regressor.stream(adapt=10).push(x) for x in (paused, data))
    assert_allclose(found[-2000:], expected[-2000:], atol=0.02)


@pytest.mark.parametrize("adapt", [None, 2.0])
def test_offsets_do_not_matter(regressor, raw, adapt):
    data = raw.get_data()
    found, expected = (regressor.stream(adapt=adapt).push(x) for x in (data + 1, data))
    assert_allclose(found, expected, atol=1e-6)


@settings(max_examples=15)
@given(cuts=st.lists(st.integers(0, 6 * SFREQ), max_size=40))
def test_adaptation_is_independent_of_chunking(regressor, raw, cuts):
    data = raw.get_data() * np.linspace(1, 3, raw.n_times)
    data[:, 600:700] = data[:, 599:600]
    data[0, 900:1000] = 0
    whole = regressor.stream(adapt=1).push(data)
    assert_allclose(online(regressor.stream(adapt=1), data, cuts), whole, atol=1e-9)


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda x: x.T, ValueError, "6 or 8 channels.*Transpose"),
        (lambda x: x[:5], ValueError, r"got \(5, 20\)"),
        (lambda x: x[:, 0], ValueError, "must have shape"),
        (lambda x: x[None], ValueError, "must have shape"),
        (lambda x: x + 1j, TypeError, "real numbers"),
        (lambda x: None, TypeError, "real numbers"),
        (lambda x: np.full(x.shape, "a"), TypeError, "real numbers"),
    ],
)
def test_bad_chunk_is_refused_and_changes_nothing(
    regressor, raw, spoil, error, message
):
    decoder, data = regressor.stream(), raw.get_data()
    decoder.push(data[:, :300])
    with pytest.raises(error, match=message):
        decoder.push(spoil(data[:, 300:320]))
    expected = regressor.predict(raw)[300:]
    assert_allclose(decoder.push(data[:, 300:]), expected, atol=1e-6)


@pytest.mark.parametrize("size", [1, 5, 100])
def test_wrong_unit_is_refused_at_any_chunk_size(regressor, raw, size):
    with pytest.raises(ValueError, match="another unit"):
        online(regressor.stream(), 1e6 * raw.get_data()[:, :100], range(0, 100, size))


def test_integer_counts_do_not_wrap_around(train, raw):
    scale = 30000 / np.abs(raw.get_data("ecog")).max()
    model = CompactCNNRegressor(sfreq=SFREQ, **SMALL)
    model.fit(scale * train.get_data("ecog").T, train.get_data("thumb")[0])
    counts = (scale * raw.get_data("ecog")).astype(np.int16)
    expected = model.predict(counts.T.astype(float))
    assert_allclose(online(model.stream(), counts, [100]), expected, atol=1e-6)


def test_bad_calls(regressor, raw):
    with pytest.raises(NotFittedError):
        CompactCNNRegressor().stream()
    with pytest.raises(TypeError, match="no probabilities"):
        regressor.stream().push_proba(raw.get_data())
    for adapt in (0, -1, np.nan, True, "30"):
        with pytest.raises(ValueError, match="adapt must be"):
            regressor.stream(adapt=adapt)
