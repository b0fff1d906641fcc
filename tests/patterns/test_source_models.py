"""Patterns go into MNE's dipole fits and inverse operators."""

import mne
import numpy as np
import pytest

from mne_compactcnn import CompactCNNClassifier, interpret, read_compactcnn

CENTRE, POSITION = (0, 0, 0.04), np.array([0.035, 0.01, 0.085])


def decoder_of(field, info):
    """Fit trials in which a source with this field doubles its amplitude."""
    rng, y = np.random.default_rng(0), np.arange(20) % 2
    times = np.arange(round(info["sfreq"])) / info["sfreq"]
    source = (1 + y[:, None]) * np.sin(40 * np.pi * times + rng.uniform(0, 7, (20, 1)))
    data = field[:, None] * source[:, None]
    data += 0.05 * np.abs(field).max() * rng.standard_normal(data.shape)
    epochs = mne.EpochsArray(data, info, proj=False)
    clf = CompactCNNClassifier(1, bands=[(15, 25)], max_epochs=0)
    return clf.fit(epochs, y), epochs


def field_of(info, sphere):
    dipole = mne.Dipole([0], [POSITION], [1e-8], [[0, 1, 0]], [100])
    forward = mne.make_forward_dipole(dipole, sphere, info)[0]
    by_name = dict(zip(forward.ch_names, forward["sol"]["data"][:, 0], strict=True))
    return 1e-8 * np.array([by_name.get(name, 0) for name in info.ch_names], float)


def compensated_helmet():
    """Return 32 magnetometers, from which a share of two reference sensors is taken."""
    places = mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"]
    names, references = list(places), ["R1", "R2"]
    info = mne.create_info(names + references, 128.0, ["mag"] * 32 + ["ref_meg"] * 2)
    points = [*(1.2 * p for p in places.values()), (0.05, 0, 0.13), (-0.05, 0.05, 0.12)]
    for channel, point in zip(info["chs"], points, strict=True):
        outward, *across = np.linalg.svd([point])[2]
        channel["loc"] = np.r_[np.add(point, CENTRE), *across, outward]
        # FIF keeps the grade in the upper half of the coil type.
        channel["coil_type"] = 3024 | 3 << 16 if channel["ch_name"] in names else 5002
    weights = np.random.default_rng(0).standard_normal((32, 2))
    data = dict(nrow=32, ncol=2, row_names=names, col_names=references, data=weights)
    comp = dict(kind=3, ctfkind=0x47334252, save_calibrated=False, data=data)
    comp |= dict(rowcals=np.ones(32), colcals=np.ones(2))
    return mne.Info(dict(info, comps=[comp], dev_head_t=mne.Transform("meg", "head")))


def test_dipoles_of_simulated_compensated_meg(tmp_path):
    check_dipoles(compensated_helmet(), 3, tmp_path)


@pytest.mark.parametrize("grade", [0, 3])
def test_dipoles_of_compensated_meg(data_dir, grade, tmp_path):
    raw = mne.io.read_raw(data_dir / "formats/test_ctf_comp_raw.fif", preload=True)
    check_dipoles(raw.apply_gradient_compensation(grade).info, grade, tmp_path)


def check_dipoles(info, grade, tmp_path):
    sphere = mne.make_sphere_model(CENTRE, None)
    clf, epochs = decoder_of(field_of(info, sphere), info)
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
    clf, _ = decoder_of(field_of(info, sphere), info)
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
