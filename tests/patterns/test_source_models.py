"""Patterns go into MNE's dipole fits and inverse operators."""

import mne
import numpy as np
import pytest
from heads import CENTRE, compensated_helmet, decoder_of, field_of

from mne_compactcnn import interpret, read_compactcnn

POSITION = np.array([0.035, 0.01, 0.085])


def test_dipoles_of_simulated_compensated_meg(tmp_path):
    check_dipoles(compensated_helmet(), 3, tmp_path)


@pytest.mark.parametrize("grade", [0, 3])
def test_dipoles_of_compensated_meg(data_dir, grade, tmp_path):
    raw = mne.io.read_raw(data_dir / "formats/test_ctf_comp_raw.fif", preload=True)
    check_dipoles(raw.apply_gradient_compensation(grade).info, grade, tmp_path)


def check_dipoles(info, grade, tmp_path):
    sphere = mne.make_sphere_model(CENTRE, None)
    clf, epochs = decoder_of(field_of(info, sphere, POSITION), info)
    clf.save(tmp_path / "model.h5")
    again = read_compactcnn(tmp_path / "model.h5")
    for patterns in again, interpret.compute_patterns(clf, epochs):
        found = interpret.fit_dipoles(patterns, sphere)
        assert np.linalg.norm(found.dipole.pos[0] - POSITION) < 0.002
    assert "mm" in found.plot().axes[0].get_xlabel()
    assert clf.plot_patterns().axes[0].images
    if grade:
        clf.fit(epochs.pick(clf.info_.ch_names), np.arange(20) % 2)
        with pytest.raises(ValueError, match="compensated.*'ref_meg'"):
            interpret.fit_dipoles(clf, sphere)


def test_source_imaging_with_a_pending_average_reference():
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 128.0, "eeg").set_montage(montage)
    info = (
        mne.EvokedArray(np.zeros((32, 1)), info).set_eeg_reference(projection=True).info
    )
    sphere = mne.make_sphere_model("auto", "auto", info)
    clf, _ = decoder_of(field_of(info, sphere, POSITION), info)
    space = mne.setup_volume_source_space(pos=15, sphere=sphere)
    forward = mne.make_forward_solution(info, None, space, sphere)
    inverse = mne.minimum_norm.make_inverse_operator(
        info, forward, mne.make_ad_hoc_cov(info), depth=None
    )
    image = mne.minimum_norm.apply_inverse(
        clf.spatial_patterns_, inverse, method="sLORETA"
    )
    peak = forward["source_rr"][image.data[:, 0].argmax()]
    assert np.linalg.norm(peak - POSITION) < 0.015
    np.testing.assert_array_equal(clf.spatial_patterns_.data.T, clf.patterns_)
