"""Training on another device, and torch's default device, which changes nothing."""

import numpy as np
import pytest
import torch
from devices import DEVICE, other_device
from numpy.testing import assert_allclose, assert_array_equal
from planted import BANDS, make_epochs, make_raw
from rates import slow_but
from sklearn.base import clone

from mne_compactcnn import (
    CompactCNN,
    CompactCNNClassifier,
    CompactCNNRegressor,
    read_compactcnn,
)
from mne_compactcnn.interpret import branch_importance, compute_patterns
from mne_compactcnn.speech import SpeechDecoder, simulate_speech

CASES = {
    "lstm classifier": (True, dict(head="lstm", dropout=0.1)),
    "classifier": (True, dict(activity="both", class_weight="balanced")),
    "aligned": (True, dict(align=True, temporal="sinc")),
    "lstm regressor": (False, dict(head="bilstm", lookahead=0.1)),
    "regressor": (False, dict(activity="both", envelope="log")),
}


def make(case):
    classifies, params = CASES[case]
    kind = CompactCNNClassifier if classifies else CompactCNNRegressor
    X, y = make_epochs(n=12) if classifies else make_raw(0, 20)
    groups = np.arange(12) // 6 if "align" in params else None
    return kind(2, bands=BANDS, max_epochs=1, random_state=0, **params), X, y, groups


def outputs(model, X):
    return getattr(model, "predict_proba", model.predict)(X)


@pytest.mark.parametrize("case", slow_but(CASES, "lstm classifier"))
def test_another_device_trains_the_same_model(case):
    model, X, y, groups = make(case)
    expected = outputs(model.fit(X, y, groups=groups), X)
    with other_device() as device:
        model.set_params(device=DEVICE).fit(X, y, groups=groups)
    assert device.n_operations > 100
    assert_allclose(outputs(model, X), expected, atol=1e-3)


def test_a_fit_and_its_predictions_ignore_the_default_device():
    model, X, y, _ = make("lstm classifier")
    raw = make_raw(1, 3)[0]
    with torch.device(DEVICE):  # it holds no values, so any use of it fails
        found = outputs(model.fit(X, y), X), outputs(model, raw)
    assert_array_equal(found[0], outputs(model, X))
    assert_array_equal(found[1], outputs(model, raw))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_default_device_changes_nothing(case, tmp_path):
    model, X, y, groups = make(case)
    raw, new = (
        make_raw(1, 20)[0],
        make_epochs(1, 24) if CASES[case][0] else make_raw(1, 30),
    )

    def use():
        model.fit(X, y, groups=groups).save(tmp_path / "model.h5", overwrite=True)
        read = read_compactcnn(tmp_path / "model.h5")
        stream = read.stream(calibration=raw if read.align else None)
        return [
            outputs(read, X),
            read.transform(X),
            read.get_envelopes(X),
            stream.push(raw.get_data()),
            compute_patterns(read, X).patterns,
            branch_importance(read, *new, n_permutations=19, random_state=0).null,
            read.partial_fit(X, y, groups=groups).patterns_,
        ]

    expected = use()
    with torch.device(DEVICE):
        found = use()
        assert torch.empty(0).device == DEVICE
    for a, b in zip(found, expected, strict=True):
        assert_array_equal(a, b)


@pytest.mark.slow
@pytest.mark.parametrize("device", ["cpu", DEVICE])
def test_speech_under_another_default_device(device, tmp_path):
    pytest.importorskip("librosa")
    raw, audio, _ = simulate_speech(20, sfreq=500, n_words=2, random_state=0)
    options = dict(n_features=4, max_epochs=1, word_epochs=1, random_state=0)
    decoder = SpeechDecoder(2, bands=[(70, 170)], **options).fit(raw, audio, 16000)
    with other_device(default=True):
        other = clone(decoder).set_params(device=device).fit(raw, audio, 16000)
        other.save(tmp_path / "words.h5")
        other = read_compactcnn(tmp_path / "words.h5")
        found, words = other.predict_proba(raw), other.stream().push(raw.get_data())
    assert_allclose(found, decoder.predict_proba(raw), atol=1e-2)
    assert len(words) == len(decoder.stream().push(raw.get_data()))


def test_a_bare_network_is_made_on_the_default_device_as_any_module_is():
    options = dict(head="lstm", blocks=[4, 4], dropout=0.2, potentials=[0])
    x = torch.randn(2, 3, 300, generator=torch.Generator().manual_seed(0))
    expected = CompactCNN(3, 1, **options, random_state=0)(x)
    with other_device(default=True):
        found = CompactCNN(3, 1, **options, random_state=0)(x.to(DEVICE)).cpu()
    assert_allclose(found.detach(), expected.detach(), atol=1e-5)
