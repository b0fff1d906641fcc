"""Dipoles come back at their places in MNI, or say why they have none."""

import mne
import numpy as np
import pytest
from heads import CENTRE, compensated_helmet, field_of, template_cap, to_head
from mne.transforms import Transform, translation
from rates import slow_but

from mne_compactcnn._montages import montage_name
from mne_compactcnn.anatomy import Anatomy, locate

HAND, VISUAL = np.array([-38.0, -22, 55]), np.array([20.0, -80, 10])


def place(fields, info, compensated=None, always_fit=False, **given):
    maps = np.atleast_2d(fields)
    peaks = np.abs(maps).argmax(1)
    anatomy = Anatomy(**given)
    return locate(maps, peaks, info, compensated, anatomy, always_fit=always_fit)


@pytest.fixture(scope="module")
def fields():
    sphere = mne.make_sphere_model("auto", "auto", template_cap())
    return np.array(
        [field_of(template_cap(), sphere, to_head(p)) for p in (HAND, VISUAL)]
    )


def errors(found):
    return np.linalg.norm(found.positions - [HAND, VISUAL], axis=1)


@pytest.mark.parametrize(
    "montage", slow_but(["colin27_1005", "spherical_1005", "easycap-M1"], "easycap-M1")
)
def test_a_template_montage_needs_no_head_model_or_reference(fields, montage):
    montage = montage_name(montage)
    found = place(fields - fields[:, :1], template_cap().set_montage(montage))
    assert errors(found).max() < 1 and found.gof.min() > 99.9
    assert not found.problem and not any(found.doubts)
    assert np.abs(found.axes[:, 1]).min() > 0.99


def test_a_template_is_known_at_any_size_and_with_electrodes_missing(fields):
    montage = mne.channels.make_standard_montage(
        montage_name("colin27_1005"), head_size=0.08
    )
    info = template_cap().set_montage(montage)
    info["chs"][3]["loc"][:3] = np.nan
    assert errors(place(fields, info)).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GSN-HydroCel-128", "biosemi128", "fsaverage_1020"])
def test_left_is_left_under_other_caps(name):
    if name not in mne.channels.get_builtin_montages():
        pytest.skip(f"this MNE has no montage {name}")
    montage = mne.channels.make_standard_montage(name)
    info = mne.create_info(montage.ch_names, 128.0, "eeg").set_montage(montage)
    sphere = mne.make_sphere_model("auto", "auto", info)
    position = sphere["r0"] + sphere.radius * np.array([-0.4, -0.05, 0.55])
    assert (
        np.linalg.norm(place(field_of(info, sphere, position), info).positions - HAND)
        < 15
    )


def test_digitised_electrodes_need_a_trans_but_can_be_matched_without(fields):
    info = template_cap()
    for channel, miss in zip(info["chs"], np.eye(3)[np.arange(32) % 3], strict=True):
        channel["loc"][:3] += 0.002 * miss
    for point in info["dig"][:3]:
        point["r"] = 1.03 * point["r"]
    found = place(fields, info, always_fit=True)
    assert "trans='fsaverage'" in found.problem and np.isnan(found.positions).all()
    assert found.offsets[0, 0] == pytest.approx(HAND[0], abs=3)
    assert errors(place(fields, info, trans="fsaverage")).max() < 4


def test_names_alone_serve_matching_and_give_no_coordinates(fields):
    info = mne.create_info(template_cap().ch_names, 128.0, "eeg")
    found = place(fields, info, always_fit=True)
    assert "set_montage" in found.problem and np.isnan(found.positions).all()
    np.testing.assert_allclose(
        found.offsets, place(fields, template_cap()).offsets, 0, 0.5
    )


def test_the_users_head_model_is_used(fields):
    shifted = mne.make_sphere_model((0.015, 0.015, 0.045), 0.096)
    assert errors(place(fields, template_cap(), bem=shifted)).min() > 5


def test_few_channels_give_no_dipole(fields):
    found = place(fields[:, :8], mne.pick_info(template_cap(), range(8)))
    assert "16 EEG or MEG channels" in found.problem and np.isnan(found.gof).all()


def test_a_map_that_is_no_shallow_dipole_is_doubted():
    info = template_cap()
    sphere = mne.make_sphere_model("auto", "auto", info)
    sides = [field_of(info, sphere, to_head([x, -22, 30])) for x in (-45, 45)]
    found = place([sum(sides), np.random.default_rng(0).normal(0, 1e-6, 32)], info)
    assert [doubt[:4] for doubt in found.doubts] == ["Deep", "Poor"]


def test_meg_needs_a_trans():
    helmet = compensated_helmet()
    field = field_of(helmet, mne.make_sphere_model(CENTRE, None), [-0.035, 0.01, 0.085])
    sensors = field[:32], mne.pick_info(helmet, range(32), verbose="error"), helmet
    assert "trans=" in place(*sensors).problem
    trans = Transform("head", "mni_tal", translation(0, -0.016, -0.036))
    found = place(*sensors, trans=trans)
    assert np.linalg.norm(found.positions - [-35, -6, 49]) < 4
