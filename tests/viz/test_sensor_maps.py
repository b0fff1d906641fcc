"""OPMs with several axes, and channels without a position, still get a map."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_compactcnn import CompactCNNClassifier, interpret
from mne_compactcnn.datasets import simulate_motor_imagery
from mne_compactcnn.viz._findings import map_style
from mne_compactcnn.viz._sensors import draw_map

MONTAGE = mne.channels.make_standard_montage("biosemi32")
CAP = mne.create_info(MONTAGE.ch_names, 80, "eeg").set_montage(MONTAGE)
FIELD = np.sin(20 * np.array([ch["loc"][0] for ch in CAP["chs"]]))


def opm(axes, offset=0.0, cap=CAP):
    """Put a sensor above each electrode; "Z" is its radial axis."""
    names = [f"{name} {axis}" for name in cap.ch_names for axis in axes]
    info = mne.create_info(names, 80, "mag")
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    for i, ch in enumerate(info["chs"]):
        place = 1.1 * cap["chs"][i // len(axes)]["loc"][:3]
        frame = np.linalg.svd([place - [0, 0, 0.04]])[2]
        axis = frame["ZXY".index(ch["ch_name"][-1])]
        ch["loc"][:3], ch["loc"][9:] = place + offset * axis, axis
        ch["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2
    return info


def unplaced(info, names, value=np.nan):
    info = info.copy()
    for name in names:
        info["chs"][info.ch_names.index(name)]["loc"][:3] = value
    return info


def draw(values, info, **options):
    ax = plt.figure().add_subplot()
    draw_map(values, info, ax, unit="u", res=16, contours=0, **options)
    return ax


def image(ax):
    return np.ma.filled(ax.images[0].get_array(), np.nan)


@pytest.mark.parametrize(("axes", "offset"), [("ZX", 0), ("XYZ", 0), ("YZX", 1e-3)])
def test_an_opm_shows_its_radial_axis(axes, offset):
    values = np.outer(FIELD, [1 if axis == "Z" else -0.5 for axis in axes]).ravel()
    ax = draw(values, opm(axes, offset))
    assert_allclose(image(ax), image(draw(FIELD, opm("Z", offset))))
    assert ax.figure.axes[1].get_ylabel() == "u (radial)" and not ax.get_xlabel()


def test_no_other_axis_stands_in_for_a_lost_radial_one():
    info, values = opm("ZX"), np.c_[FIELD, np.full(32, 0.9)].ravel()
    ax = draw(values[1:], mne.pick_info(info, range(1, 64)))
    alone = draw(FIELD[1:], mne.pick_info(opm("Z"), range(1, 32)))
    assert_allclose(image(ax), image(alone))


def test_an_axis_that_exceeds_the_map_is_named():
    values = np.c_[FIELD, -7 * np.eye(32)[0]].ravel()
    ax = draw(values, opm("ZX"))
    assert ax.get_xlabel() == "Not mapped: Fp1 X = −7"
    assert ax.images[0].get_clim() == (-7, 7)


def test_opms_without_a_radial_axis_show_their_rms():
    ax = draw(np.outer(FIELD, [1, -7]).ravel(), opm("XY"))
    assert_allclose(image(ax), image(draw(5 * abs(FIELD), opm("X"))))
    assert "RMS" in ax.figure.axes[1].get_ylabel()


@pytest.mark.parametrize("unknown", [np.nan, 0])
def test_electrodes_without_a_position_are_named_beside_the_map(unknown):
    values = np.r_[0.1, -9, 0.5, FIELD[3:]]
    ax = draw(values, unplaced(CAP, CAP.ch_names[:3], unknown), mask=values < 0)
    assert_allclose(image(ax), image(draw(FIELD[3:], mne.pick_info(CAP, range(3, 32)))))
    assert ax.get_xlabel() == "No position: AF3 = −9,\nF7 = 0.5 and 1 more"
    assert ax.collections[-1].get_array().tolist() == [-9, 0.5]
    assert ax.images[0].get_clim() == (-9, 9)


def test_a_cap_that_mostly_lacks_positions_keeps_its_bars():
    ax = draw(FIELD, unplaced(CAP, CAP.ch_names[:17]))
    assert len(ax.containers[0]) == 32 and not ax.images


def test_a_patch_with_an_unplaced_electrode_is_not_spread_over_the_head():
    back = [i for i, ch in enumerate(CAP["chs"]) if ch["loc"][1] < -0.03]
    assert map_style(unplaced(mne.pick_info(CAP, back), ["Oz"]))["contours"] == 0


def test_a_grid_is_drawn_around_a_contact_without_a_position():
    info = mne.create_info([f"G{i}" for i in range(20)], 80, "ecog")
    for i, ch in enumerate(info["chs"]):
        ch["loc"][:3] = 0.01 * np.r_[divmod(i, 5), 3]
    ax = draw(np.arange(20.0), unplaced(info, ["G7"]), show_names=True)
    assert ax.collections[0].get_array().tolist() == [*range(7), *range(8, 20)]
    assert ax.get_xlabel() == "Largest at G19\nNo position: G7 = 7"


def subject(seed, kind):
    eeg = simulate_motor_imagery(80, sfreq=80, duration=2, erd=0.7, random_state=seed)[
        0
    ]
    data = eeg.pick("eeg").get_data()
    if kind == "cap":
        return mne.EpochsArray(data, unplaced(eeg.info, ["C3"]), eeg.events)
    data = np.repeat(data, 3, 1) * np.tile([1, 0.4, -0.3], 32)[:, None]
    data += 0.1 * data.std() * np.random.default_rng(0).standard_normal(data.shape)
    return mne.EpochsArray(1e-7 * data, opm("ZXY", cap=eeg.info), eeg.events)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["cap", "opm"])
def test_every_figure_has_maps(kind):
    subjects = [subject(seed, kind) for seed in (0, 1)]
    options = dict(max_epochs=0, bands=[(8, 13)], random_state=0)
    models = [CompactCNNClassifier(2, **options).fit(epochs) for epochs in subjects]
    clf, study = models[0], interpret.group_patterns(models)
    for figure in (
        clf.plot_patterns(),
        clf.plot_patterns(axes=plt.subplots(2, 2)[1]),
        clf.spatial_patterns_.plot_topomap(),
        clf.spatial_patterns_.plot_topomap(0, vlim="joint"),
        interpret.compute_patterns(clf, subjects[0]).plot(),
        study.plot(),
        study.spatial_patterns.plot_topomap(),
    ):
        axes = figure.findobj(plt.Axes)
        assert any(ax.images for ax in axes) and not any(ax.containers for ax in axes)
        named = ["No position: C3" in ax.get_xlabel() for ax in axes if ax.images]
        assert set(named) == {kind == "cap"}
