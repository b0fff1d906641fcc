"""Files of each format version, against what the models gave before they were saved.

Never regenerate these files: they stand for models that users have saved. All were
fitted on simulated data.
"""

from pathlib import Path

import mne
import numpy as np
import pytest
from planted import make_raw

from mne_compactcnn import read_compactcnn

FIXTURES = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("name", ["classifier", "regressor"])
def test_version_1_files_still_open(name):
    est = read_compactcnn(FIXTURES / f"v1-{name}.h5")
    with np.load(FIXTURES / "v1-expected.npz") as expected:
        raw = mne.io.RawArray(expected["data"], est.info_)
        found = getattr(est, "predict_proba", est.predict)(raw)
        np.testing.assert_allclose(found, expected[name], atol=1e-5)
        np.testing.assert_array_equal(est.patterns_, expected[f"{name}_patterns"])


def test_version_1_files_keep_their_bands():
    # As the release that wrote the file reported them.
    bands = read_compactcnn(FIXTURES / "v1-classifier.h5").bands_
    np.testing.assert_allclose(bands, [[16.296, 30.815], [14.815, 30.519]], atol=1e-3)


def test_version_1_model_survives_being_saved_again(tmp_path):
    old = read_compactcnn(FIXTURES / "v1-regressor.h5")
    old.save(tmp_path / "again.h5")
    new, (raw, _) = read_compactcnn(tmp_path / "again.h5"), make_raw(duration=5)
    raw = mne.io.RawArray(raw.get_data()[: old.n_features_in_], old.info_)
    np.testing.assert_array_equal(new.predict(raw), old.predict(raw))
    np.testing.assert_array_equal(new.bands_, old.bands_)


@pytest.fixture(scope="module")
def v2():
    with np.load(FIXTURES / "v2-expected.npz") as file:
        return dict(file)


@pytest.mark.parametrize("name", ["classifier", "regressor", "speech"])
def test_version_2_files_keep_their_findings(name, v2):
    est = read_compactcnn(FIXTURES / f"v2-{name}.h5")
    keys = [key for key in v2 if key.startswith(f"{name}.")]
    assert len(keys) == 11
    for key in keys:
        found = getattr(getattr(est, "regressor_", est), key.split(".")[1])
        if v2[key].dtype.kind == "f":
            np.testing.assert_allclose(found, v2[key], rtol=1e-4, atol=1e-12)
        else:
            np.testing.assert_array_equal(found, v2[key])


def test_version_2_classifier_with_potentials_sincs_and_alignment(v2):
    clf = read_compactcnn(FIXTURES / "v2-classifier.h5")
    found = clf.predict_proba(mne.EpochsArray(v2["classifier_data"], clf.info_))
    np.testing.assert_allclose(found, v2["classifier"], atol=1e-5)
    assert clf.classes_.tolist() == ["move", "rest"]
    assert (clf.align, clf.group_by, clf.activity) == (True, "subject", "both")


def test_version_2_regressor_with_a_notch_an_lstm_and_a_lookahead(v2):
    reg = read_compactcnn(FIXTURES / "v2-regressor.h5")
    found = reg.predict(mne.io.RawArray(v2["regressor_data"], reg.info_))
    np.testing.assert_allclose(found, v2["regressor"], atol=1e-5)


def test_version_2_speech_decoder(v2):
    decoder = read_compactcnn(FIXTURES / "v2-speech.h5")
    raw = mne.io.RawArray(v2["speech_data"], decoder.regressor_.info_)
    found = decoder.predict_proba(raw, segments=v2["speech_segments"])
    np.testing.assert_allclose(found, v2["speech"], atol=1e-4)
    sound = decoder.regressor_.predict(raw)[::20]
    np.testing.assert_allclose(sound, v2["speech_sound"], rtol=1e-4, atol=1e-2)
    words = decoder.detect(raw)
    assert words.description.tolist() == v2["speech_words"].tolist()
    np.testing.assert_allclose(words.onset, v2["speech_onsets"])


def test_older_files_call_every_branch_a_source():
    for name in "v1-regressor", "v2-regressor":
        assert set(read_compactcnn(FIXTURES / f"{name}.h5").branch_roles_) == {"source"}


def test_version_3_regressor_with_a_curve_and_a_spread_remainder():
    reg = read_compactcnn(FIXTURES / "v3-regressor.h5")
    with np.load(FIXTURES / "v3-expected.npz") as expected:
        raw = mne.io.RawArray(expected["regressor_data"], reg.info_)
        np.testing.assert_allclose(reg.predict(raw), expected["regressor"], atol=1e-5)
        for name in "patterns_", "bands_", "branch_pvalues_":
            np.testing.assert_array_equal(getattr(reg, name), expected[name])
    assert reg.branch_roles_.tolist() == ["source", "spread", "spread"]
    assert reg.has_curve_.tolist() == [True] and reg.output_curve == "auto"


def test_version_3_speech_decoder_that_reads_hidden_states_and_looks_ahead(v2):
    decoder = read_compactcnn(FIXTURES / "v3-speech.h5")
    raw = mne.io.RawArray(v2["speech_data"], decoder.regressor_.info_)
    found = decoder.predict_proba(raw, segments=v2["speech_segments"][:2])
    expected = [[0.14369, 0.3136, 0.54271], [0.00884, 0.00468, 0.98647]]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_version_3_classifier_that_reads_the_level_and_was_recalibrated():
    clf = read_compactcnn(FIXTURES / "v3-classifier.h5")
    with np.load(FIXTURES / "v3-classifier.npz") as file:
        expected = dict(file)
    found = clf.predict_proba(mne.EpochsArray(expected.pop("data"), clf.info_))
    np.testing.assert_allclose(found, expected.pop("proba"), atol=1e-5)
    assert len(expected) == 6
    for name, value in expected.items():
        np.testing.assert_array_equal(getattr(clf, name), value)
    first, second = clf.describe().split("recalibrated on further data")
    assert "18–26 Hz" in first and "The classes were weighted" in first
    assert "24 rounds" in second
