"""Sources on a brain are drawn where they are, as read from the screen."""

import sys
from io import BytesIO

import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from matplotlib.image import AxesImage
from scipy.spatial import ConvexHull

from mne_compactcnn.viz import BrainRow, Cortex, plot_brain_rows, read_cortex

pytest.importorskip("nilearn")

NONE = np.empty((0, 3))
LEFT, RIGHT, MIDDLE = [-40.0, -20, 50], [40.0, -20, 50], [0.0, -20, 50]


@pytest.fixture(scope="module")
def template():
    return read_cortex(None)


@pytest.fixture(params=["glass", "pial"])
def cortex(request, template):
    return template if request.param == "pial" else None


def row(contacts=NONE, values=None, dipoles=NONE, **others):
    return BrainRow(
        contacts=np.array(contacts, float),
        values=np.arange(1.0, len(contacts) + 1)
        if values is None
        else np.array(values),
        dipoles=np.array(dipoles, float),
        axes_of_dipoles=np.tile([0.0, 0, 1], (len(dipoles), 1)),
        **{"title": ["Branch 0", "Power falls"]} | others,
    )


def draw(one, cortex=None):
    fig = plot_brain_rows([one], cortex, "A note.", None, False)
    fig.draw_without_rendering()
    return fig.axes[0]


def drawn(ax, kind):
    """The artists of one kind, by the name of their view."""
    labels = {str(a.get_label()): a for a in ax.get_children()}
    return {k.split()[1]: a for k, a in labels.items() if k.startswith(f"{kind} ")}


def on_screen(discs):
    return discs.get_offset_transform().transform(discs.get_offsets())


def outline(brain):
    """Screen positions of the brain's lines, or of its opaque pixels."""
    if isinstance(brain, AxesImage):
        opaque = brain.get_array()[::-1, :, 3].T > 0
        box = brain.get_window_extent()
        return box.p0 + np.argwhere(opaque) / opaque.shape * box.size
    paths, transform = brain.get_paths(), brain.get_transform()
    return np.vstack(
        [xy for p in paths for xy in p.to_polygons(transform, 0, 0, False)]
    )


def letters(ax, brain):
    """The screen x of the letters that stand over a view."""
    x = outline(brain)[:, 0]
    places = [(t.get_text(), t.get_window_extent().intervalx.mean()) for t in ax.texts]
    return {text: at for text, at in places if x.min() < at < x.max()}


def test_left_is_left_in_every_view(cortex):
    ax = draw(row([LEFT], dipoles=[RIGHT], centre=np.array(RIGHT)), cortex)
    brains, lefts, rights = (drawn(ax, k) for k in ("brain", "contacts", "dipoles"))
    both = ["above", "behind"] if cortex is None else ["above"]
    assert list(brains) == ["left", *both, "right"]
    assert list(lefts) == ["left", *both]
    assert list(rights) == list(drawn(ax, "centre")) == [*both, "right"]
    assert list(letters(ax, brains["left"])) == ["L"]
    assert list(letters(ax, brains["right"])) == ["R"]
    for name in both:
        at = letters(ax, brains[name])
        left, right = on_screen(lefts[name])[0, 0], on_screen(rights[name])[0, 0]
        assert at["L"] < left < (at["L"] + at["R"]) / 2 < right < at["R"]


def test_front_and_top_are_those_of_the_outline(cortex):
    front, back, top, origin = [0, 68, 0], [0, -103, 0], [0, -25, 78], [0, 0, 0]
    ax = draw(row([front, back, top, origin]), cortex)
    brains, contacts = drawn(ax, "brain"), drawn(ax, "contacts")
    mm = ax.bbox.width / np.ptp(ax.get_xlim())
    forwards = {"left": [-1, 0], "above": [0, 1], "right": [1, 0]}
    for name, forward in forwards.items():
        brain, discs = outline(brains[name]) / mm, on_screen(contacts[name]) / mm
        along = brain @ forward
        # The glass brain is the longer by 1 cm; a mirrored one would be 3 cm off.
        np.testing.assert_allclose(
            discs[:2] @ forward, [along.max(), along.min()], atol=10
        )
        if name == "above":  # the brain is widest behind its middle
            widest = brain[:, 0] < brain[:, 0].min() + 1
            assert along[widest].mean() < (along.min() + along.max()) / 2
        else:  # the occipital pole is lower than the frontal one
            assert abs(discs[2, 1] - brain[:, 1].max()) < 8
            ends = along < along.min() + 3, along > along.max() - 3
            assert brain[ends[0], 1].mean() < brain[ends[1], 1].mean()


def ball(centre, radius):
    points = np.random.default_rng(0).normal(size=(300, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points).simplices
    inwards = np.linalg.det(points[triangles]) < 0
    triangles[inwards] = triangles[inwards, ::-1]
    return centre + radius * points, triangles


def test_a_surface_lies_under_its_own_places():
    centres = [-40, 30, -10], [30, -40, 20]
    ax = draw(row(centres), Cortex(ball(centres[0], 30), ball(centres[1], 15)))
    brains, contacts = drawn(ax, "brain"), drawn(ax, "contacts")
    for name in ("left", "right"):
        middle = outline(brains[name]).mean(axis=0)
        np.testing.assert_allclose(middle, on_screen(contacts[name])[0], atol=3)
    # From above, the larger ball has four fifths of the area.
    middle = [0.8, 0.2] @ on_screen(contacts["above"])
    np.testing.assert_allclose(outline(brains["above"]).mean(axis=0), middle, atol=3)


def test_contacts_have_a_symmetric_scale_and_the_strongest_on_top():
    places = [LEFT, RIGHT, MIDDLE, [-30, 0, 0]]
    ax = draw(row(places, [-4, 1, 0, np.nan], unit="$V$"))
    contacts, unshown = drawn(ax, "contacts"), drawn(ax, "unshown")
    expected = plt.get_cmap("RdBu_r")([0.5, 0.625, 0.0])
    np.testing.assert_allclose(contacts["above"].get_facecolor(), expected)
    assert [len(contacts[name].get_offsets()) for name in ("left", "right")] == [2, 2]
    assert ax.collections[:].index(unshown["left"]) < ax.collections[:].index(
        contacts["left"]
    )
    (bar,) = ax.child_axes
    assert bar.get_ylim() == (-4, 4) and bar.get_ylabel() == r"\$V\$"
    assert [t.get_text() for t in ax.get_legend().texts] == [
        "Recorded, without this source"
    ]


def test_hundreds_of_discs_are_smaller():
    few, many = (drawn(draw(row([LEFT] * n)), "contacts")["left"] for n in (9, 400))
    assert many.get_widths() < 0.7 * few.get_widths()


def test_a_stick_passes_through_its_dot_and_needs_no_bar():
    ax = draw(row(dipoles=[LEFT]))
    sticks, dots = drawn(ax, "sticks"), drawn(ax, "dipoles")
    for name, length in (("left", 20), ("above", 0), ("behind", 20)):
        (ends,) = sticks[name].get_segments()
        np.testing.assert_allclose(ends.mean(axis=0), dots[name].get_offsets()[0])
        np.testing.assert_allclose(ends[1] - ends[0], [0, length])
    assert not ax.child_axes


@pytest.mark.parametrize("values", [[0.0], [np.nan]])
def test_values_without_a_range_are_drawn(values):
    ax = draw(row([LEFT], values))
    assert len(drawn(ax, "contacts") | drawn(ax, "unshown")) == 3


def test_a_rejected_row_has_no_colour(cortex):
    fig = draw(row([LEFT, RIGHT], [1, -1], [MIDDLE], rejected=True), cortex).figure
    fig.canvas.draw()
    assert np.ptp(np.array(fig.canvas.buffer_rgba())[..., :3], axis=-1).max() <= 1


def test_a_place_outside_the_brain_stays_in_its_view():
    ax = draw(row([[-20, -150, 130]]))
    x, y = on_screen(drawn(ax, "contacts")["left"])[0]
    assert ax.bbox.contains(x, y)
    assert x < outline(drawn(ax, "brain")["above"])[:, 0].min()


@pytest.mark.parametrize("n_rows", [1, 5])
def test_nothing_overlaps_or_is_cut_off_on_saving(cortex, n_rows):
    title = [r"$\broken$", "b", "c", "d"]
    one = row([LEFT], None, [LEFT], title=title, unit="µV", warning="Looks like muscle")
    fig = plot_brain_rows([one] * n_rows, cortex, "A note. " * 30, None, False)
    assert len(fig.axes) == n_rows
    assert fig.axes[0].texts[-1].get_text() == "Looks like muscle"
    for _ in range(2):
        fig.savefig(BytesIO(), format="raw")
        boxes = [artist.get_tightbbox() for artist in (*fig.axes, *fig.texts)]
        for i, box in enumerate(boxes):
            assert fig.bbox.contains(*box.p0) and fig.bbox.contains(*box.p1)
            assert not box.count_overlaps(boxes[:i])


def test_the_callers_axes_are_used():
    fig, axes = plt.subplots(3)
    assert plot_brain_rows([row([LEFT])] * 2, None, "A note.", axes[:2], False) is fig
    assert [len(drawn(ax, "brain")) for ax in fig.axes] == [4, 4, 0] and not fig.texts
    with pytest.raises(ValueError, match="needs 1 x 1 axes; got 3"):
        plot_brain_rows([row([LEFT])], None, "", axes, False)


def test_no_rows_give_the_note_even_without_nilearn(monkeypatch):
    monkeypatch.setitem(sys.modules, "nilearn.plotting.displays", None)
    fig = plot_brain_rows([], None, "No source.", None, False)
    assert fig.axes[0].texts[0].get_text() == "No source."
    with pytest.raises(ImportError, match=r"mne-compactcnn\[brain\]"):
        draw(row([LEFT]))


def test_a_subjects_surfaces_are_read(tmp_path, template):
    (tmp_path / "surf").mkdir()
    mne.write_surface(tmp_path / "surf" / "lh.pial", *template.left)
    with pytest.raises(FileNotFoundError, match=r"rh\.pial\. Check .* recon-all"):
        read_cortex(tmp_path)
    mne.write_surface(tmp_path / "surf" / "rh.pial", *template.right)
    own = read_cortex(tmp_path)
    np.testing.assert_allclose(own.left[0], template.left[0])
    np.testing.assert_array_equal(own.right[1], template.right[1])
    assert own.left[0][:, 0].mean() < -20 and own.right[0][:, 0].mean() > 20
