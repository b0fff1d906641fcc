import copy
import pickle

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.collections import PatchCollection
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist

from mne_compactcnn.patterns._containers import (
    make_spatial_patterns,
    make_spectral_patterns,
)
from mne_compactcnn.viz._patterns import plot_patterns
from mne_compactcnn.viz._sensors import draw_map

FREQS = np.arange(501.0)


def placed(positions, ch_type, names=None):
    names = names or [f"G{i + 1}" for i in range(len(positions))]
    info = mne.create_info(names, 1000.0, ch_type)
    for ch, position in zip(info["chs"], positions, strict=True):
        ch["loc"][:3] = position
    return info


def grid(rows=4, columns=5):
    """A tilted grid with 1 cm between contacts, numbered row by row."""
    row, column = np.divmod(np.arange(rows * columns), columns)
    return 0.01 * (np.outer(row, [0.6, 0, 0.8]) + np.outer(column, [0, 1, 0])) + 0.02


def scalp():
    montage = mne.channels.make_standard_montage("biosemi32")
    return mne.create_info(montage.ch_names, 160.0, "eeg").set_montage(montage)


def helmet():
    return np.array([ch["loc"][:3] for ch in scalp()["chs"]])


def neuromag():
    """Sensor triplets, with one gradiometer that has lost its partner."""
    types = ["mag", "grad", "grad"] * 32
    return placed(np.repeat(helmet(), 3, axis=0)[:-1], types[:-1])


def random_patterns(info, n_branches=2):
    return 1e-6 * np.random.default_rng(0).normal(size=(n_branches, info["nchan"]))


def bumps(*peaks):
    spectra = np.exp(-0.5 * ((FREQS - np.array(peaks)[:, None]) / 2) ** 2)
    return spectra / spectra.sum(axis=1, keepdims=True)


def plot(info, **kwargs):
    return make_spatial_patterns(random_patterns(info), info).plot_topomap(**kwargs)


def maps(fig):
    return [ax for ax in fig.axes if ax.get_title()]


def bar_units(fig):
    return [ax.get_ylabel() for ax in fig.axes if ax.get_label() == "<colorbar>"]


def discs(ax):
    (collection,) = (c for c in ax.collections if isinstance(c, PatchCollection))
    centres = [
        path.get_extents().get_points().mean(0) for path in collection.get_paths()
    ]
    return np.array(centres), collection.get_array()


def style(ax):
    return "scalp" if ax.images else "bars" if ax.containers else "contacts"


@pytest.mark.parametrize(
    ("ch_type", "drawn", "unit"),
    [
        ("eeg", "scalp", "µV"),
        ("csd", "scalp", "mV/m²"),
        ("mag", "scalp", "fT"),
        ("grad", "scalp", "fT/cm"),
        ("ecog", "contacts", "µV"),
        ("seeg", "contacts", "mV"),
        ("dbs", "contacts", "µV"),
    ],
)
def test_each_type_has_titles_and_units(ch_type, drawn, unit):
    fig = plot(placed(helmet() if drawn == "scalp" else grid(), ch_type))
    assert [ax.get_title() for ax in maps(fig)] == ["Branch 0", "Branch 1"]
    assert [style(ax) for ax in maps(fig)] == [drawn] * 2
    assert bar_units(fig) == [unit] * 2


@pytest.mark.parametrize(("name", "side"), [("C3", -1), ("C4", 1)])
def test_scalp_map_peaks_on_the_planted_side(name, side):
    info = scalp()
    ax = plt.figure().add_subplot()
    draw_map(3e-6 * (np.array(info.ch_names) == name), info, ax)
    image = np.ma.filled(ax.images[0].get_array(), 0)
    assert np.sign(np.nanargmax(np.nanmax(image, axis=0)) - 32) == side
    assert_allclose(ax.images[0].get_clim(), (-3, 3))


def test_gradiometers_show_pair_rms_and_keep_a_lone_one():
    info = neuromag()
    patterns = np.zeros((2, info["nchan"]))
    patterns[0, [1, 2]] = 1e-13, -7e-13
    patterns[1, -1] = -2e-13
    fig = make_spatial_patterns(patterns, info).plot_topomap()
    assert bar_units(fig) == ["fT"] * 2 + ["fT/cm (pair RMS)"] * 2
    assert maps(fig)[3].get_title() == "Branch 1 (grad)"
    assert_allclose([ax.images[0].get_clim() for ax in maps(fig)[2:]], [(0, 5), (0, 2)])


@pytest.mark.parametrize("shape", [(4, 5), (4, 4), (2, 8)])
@pytest.mark.parametrize("by_row", [False, True])
def test_grid_is_drawn_in_its_plane(shape, by_row):
    row, column = np.divmod(np.arange(np.prod(shape)), shape[1])
    names = [f"{'ABCD'[r]}{c}" for r, c in zip(row, column, strict=True)]
    info = placed(grid(*shape), "ecog", names if by_row else None)
    ax = maps(plot(info, times=1))[0]
    centres, values = discs(ax)
    assert_allclose(centres, np.c_[column, -row], atol=1e-6)
    assert_allclose(values, 1e6 * random_patterns(info)[1])
    assert not ax.lines  # no head outline


def test_shafts_are_drawn_in_order_of_depth():
    depth = np.array([0, 2, 1, 3])
    shaft = np.outer(depth, [0.005, 0, 0]) + 0.01
    names = [f"{stem}{i}" for stem in "AB" for i in depth]
    ax = maps(plot(placed(np.r_[shaft, shaft + 0.02], "seeg", names), times=0))[0]
    centres, _ = discs(ax)
    assert_allclose(centres[:4, 0], depth, atol=1e-6)
    assert [text.get_text() for text in ax.texts] == ["A0–3", "B0–3"]


def test_devices_that_share_a_name_are_drawn_apart():
    strip = np.outer(range(2), [0.01, 0, 0]) + [0.1, 0, -0.1]
    shaft = np.outer(range(6), [0, 0.01, 0]) + [-0.1, 0, 0.1]
    ax = maps(plot(placed(np.r_[grid(), strip, shaft], "ecog"), times=0))[0]
    centres, _ = discs(ax)
    assert len(centres) == 28 and pdist(centres).min() > 0.5
    assert_allclose(pdist(centres[:20]), 100 * pdist(grid()), atol=1e-6)


@pytest.mark.parametrize(
    "info",
    [
        mne.create_info(5, 160.0, "eeg"),
        mne.create_info(5, 160.0, "grad"),
        placed(np.zeros((5, 3)), "ecog"),
        placed(helmet()[:5], "misc"),
        placed(np.r_[helmet()[:5], np.full((1, 3), np.nan)], "eeg"),
        placed(np.r_[helmet()[:5], np.zeros((1, 3))], "eeg"),
        placed(helmet()[[0, 1, 2, 3, 4, 4]], "eeg"),
        placed(grid()[[0, 1, 5, 6, 6]], "ecog"),
        placed(helmet()[:1], "eeg"),
        placed(grid()[:1], "ecog"),
        placed(grid(1, 8), "seeg"),
    ],
)
def test_unusable_positions_give_labelled_bars(info):
    (ax,) = maps(plot(info, times=0))
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == info.ch_names
    widths = np.array([bar.get_width() for bar in ax.containers[0]])
    scaling = mne.defaults.DEFAULTS["scalings"][info.get_channel_types()[0]]
    assert_allclose(widths, scaling * random_patterns(info)[0])
    assert ax.get_xlabel()


def test_many_bars_name_the_peak_without_overlap():
    info = mne.create_info(300, 160.0, "eeg")
    patterns = random_patterns(info, 1)
    patterns[0, 123] = -1e-5
    fig = make_spatial_patterns(patterns, info).plot_topomap()
    fig.canvas.draw()
    labels = maps(fig)[0].get_yticklabels()
    assert "123" in [label.get_text() for label in labels]
    boxes = [label.get_window_extent() for label in labels]
    assert not any(a.overlaps(b) for a, b in zip(boxes, boxes[1:], strict=False))


def test_unitless_values_are_not_scaled():
    fig, ax = plt.subplots()
    draw_map(np.linspace(0, 1, 20), placed(grid(), "ecog"), ax, unit="r", vlim=(0, 1))
    assert_allclose(discs(ax)[1], np.linspace(0, 1, 20))
    assert bar_units(fig) == ["r"]


def test_mne_keywords():
    info = scalp()
    patterns = make_spatial_patterns(random_patterns(info, 3), info)
    fig, axes = plt.subplots(1, 3)
    options = dict(contours=0, cmap="viridis", show_names=True, scalings=1, res=16)
    mask = patterns.data > 0
    assert patterns.plot_topomap([2, 0], axes=axes, mask=mask, **options) is fig
    assert [ax.get_title() for ax in axes] == ["Branch 2", "Branch 0", ""]
    assert axes[2].get_ylabel() == "V"
    peak = np.abs(patterns.data[:, [2, 0]]).max()
    for limits in [*(ax.images[0].get_clim() for ax in axes[:2]), axes[2].get_ylim()]:
        assert_allclose(limits, (-peak, peak))
    assert maps(patterns.crop(2).plot_topomap())[0].get_title() == "Branch 2"


def test_spare_places_of_a_grid_of_maps_stay_empty():
    fig = plot(placed(grid(), "ecog"), nrows=1, ncols=3, colorbar=False)
    assert [ax.get_title() for ax in fig.axes] == ["Branch 0", "Branch 1"]


@pytest.mark.parametrize(
    ("options", "error", "match"),
    [
        (dict(times=2), ValueError, r"branch indices among \[0, 1\]"),
        (dict(times=0.5), ValueError, "branch indices"),
        (dict(ch_type="eeg"), ValueError, "one of 'ecog'"),
        (dict(proj=True), ValueError, "does not apply"),
        (dict(nrows=1, ncols=1), ValueError, "do not fit"),
        (dict(contuors=0), TypeError, "contuors"),
    ],
)
def test_bad_keywords(options, error, match):
    with pytest.raises(error, match=match):
        plot(placed(grid(), "ecog"), **options)


@pytest.mark.parametrize("active", [False, True])
def test_spatial_round_trips_ignore_projectors(active, tmp_path):
    raw = mne.io.RawArray(np.zeros((32, 10)), scalp())
    raw.set_eeg_reference(projection=True)
    info = (raw.apply_proj() if active else raw).info
    data = random_patterns(info, 3)
    patterns = make_spatial_patterns(data, info)
    assert (info["sfreq"], len(info["projs"])) == (160, 1)
    assert not np.shares_memory(patterns.data, data)
    for twin in patterns, copy.deepcopy(patterns), pickle.loads(pickle.dumps(patterns)):
        assert len(maps(twin.plot_topomap(0))) == 1
        assert_array_equal(twin.data, data.T)
    patterns.save(tmp_path / "x-ave.fif")
    (read,) = mne.read_evokeds(tmp_path / "x-ave.fif")
    assert_allclose(read.data, data.T, rtol=1e-6)
    assert_array_equal(read.times, [0, 1, 2])
    assert_allclose([ch["loc"][:3] for ch in read.info["chs"]], helmet(), atol=1e-7)


def test_real_ctf(data_dir, tmp_path):
    raw = mne.io.read_raw(data_dir / "formats" / "test_ctf_comp_raw.fif")
    info = raw.pick("mag").info
    patterns = make_spatial_patterns(random_patterns(info), info)
    assert style(maps(patterns.plot_topomap(0))[0]) == "scalp"
    patterns.save(tmp_path / "x-ave.fif")
    (read,) = mne.read_evokeds(tmp_path / "x-ave.fif")
    assert_allclose(read.data, random_patterns(info).T, rtol=1e-6)
    assert read.compensation_grade == 3


def test_real_implants_show_every_contact_apart(data_dir):
    info = mne.io.read_info(data_dir / "formats" / "sample_ecog_ieeg.fif")
    for ax, n_contacts in zip(maps(plot(info, times=0)), (320, 74), strict=True):
        centres, _ = discs(ax)
        assert len(centres) == n_contacts
        assert pdist(centres).min() > 0.5


def test_spectra_are_linear_labelled_and_zoomed():
    spectra = make_spectral_patterns(bumps(10, 40), FREQS, 1000.0)
    (ax,) = spectra.plot().axes
    assert [t.get_text() for t in ax.get_legend().get_texts()] == spectra.ch_names
    assert_array_equal([line.get_ydata() for line in ax.lines], bumps(10, 40))
    assert 45 < ax.get_xlim()[1] < 80
    assert "1/Hz" in ax.get_ylabel()
    (line,) = spectra.plot(picks=[1], dB=True, xscale="log").axes[0].lines
    assert line.get_label() == "Branch 1"
    assert_allclose(np.nanmax(line.get_ydata()), 10 * np.log10(bumps(40).max()))


def test_spectral_round_trips(tmp_path):
    spectra = make_spectral_patterns(bumps(10, 40), FREQS, 1000.0)
    spectra.save(tmp_path / "x.h5")
    unpickled = pickle.loads(pickle.dumps(spectra))
    assert unpickled.units() == {"eeg": "1/Hz"}
    for twin in unpickled, mne.time_frequency.read_spectrum(tmp_path / "x.h5"):
        assert twin.ch_names == ["Branch 0", "Branch 1"]
        assert_array_equal(twin.get_data(), bumps(10, 40))
        assert_array_equal(twin.freqs, FREQS)


@pytest.mark.parametrize(("n_branches", "n_types"), [(1, 2), (30, 1)])
def test_plot_patterns_has_a_row_a_branch(n_branches, n_types):
    info = neuromag() if n_types == 2 else placed(grid(), "ecog")
    peaks = 10 + 5 * np.arange(n_branches)
    shares = np.full(n_branches, 1 / n_branches)
    patterns = random_patterns(info, n_branches)
    fig = plot_patterns(patterns, info, bumps(*peaks), FREQS, shares)
    rows = np.reshape([ax.get_title() for ax in maps(fig)], (n_branches, n_types + 1))
    for index, row in enumerate(rows):
        assert row[0].startswith(f"Branch {index}, importance {shares[index]:.0%}")
        assert row[-1] == f"Peak at {peaks[index]} Hz"
