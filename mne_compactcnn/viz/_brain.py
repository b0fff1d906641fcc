"""The figure of sources on a brain: contacts and dipoles, seen from several sides."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from ._cortex import Cortex
from ._figure import add_note, finish, make_axes, wrapped
from ._findings import GREY, GREYS, plot_words, warn_under
from ._views import View, draw_view, lay_out

_TWO_COLUMNS = 5  # rows from which one column would be longer than a page
# Inches of the views together (with the bar, a page's width), of the colour bar with
# its labels, and of a line of text.
_WIDTH, _BAR, _LINE = 6.4, 0.8, 0.16
_UNIT = 1.2  # inches of the bar's label in a line, about the bar's length
_BAR_BOX = 1.01, 0.17, 0.014, 0.7  # in shares of the row's Axes, just outside it
# Sizes are in mm of the brain, so that they suit axes of any size. Discs are as wide
# as stays apart on a 1 cm grid, and shrink once there are more than of one implant.
_DISC, _SMALLEST_DISC, _FEW_CONTACTS, _UNSHOWN = 7.5, 3.5, 64, 2.4
# A dipole's dot and stick, which shrink when a group's would hide one another.
_DOT, _STICK, _GROUP_SCALE = 6.0, 20.0, 0.65
_CROSS = 11.0  # wider than the disc or dot that it may lie on
_LEGEND = 16.0  # mm under the views
# Neither of the colour bar's hues, also for the colour-blind.
_DIPOLE, _DIPOLE_LINE, _DIPOLE_REJECTED = "#ffc20a", "#6b4e00", "white"
_OUTLINE, _UNSHOWN_GREY = "0.15", "0.35"


@dataclass(frozen=True, eq=False, kw_only=True)
class BrainRow:
    """One source, with places in mm in the frame of the brain that is drawn.

    Attributes
    ----------
    title : list of str
        A few short lines.
    warning : str
        What to write under the row, if anything.
    rejected : bool
        Whether the source is not supported, and so gets no colour.
    contacts : array, shape (n_contacts, 3)
        The contacts' places; there may be none.
    values : array, shape (n_contacts,)
        The signed pattern; NaN at the contacts of patients who do not show the source.
    unit : str
        The label of the colour bar.
    dipoles : array, shape (n_dipoles, 3)
        The dipoles' places; there may be none.
    axes_of_dipoles : array, shape (n_dipoles, 3)
        Unit vectors along them, of either sign.
    centre : array, shape (3,) | None
        A group's mean position.
    """

    title: list[str]
    warning: str = ""
    rejected: bool = False
    contacts: np.ndarray
    values: np.ndarray
    unit: str = ""
    dipoles: np.ndarray
    axes_of_dipoles: np.ndarray
    centre: np.ndarray | None = None


def plot_brain_rows(
    rows: list[BrainRow], cortex: Cortex | None, note: str, axes: Any, show: bool
) -> Figure:
    """Draw each source on views of a brain, through which deep places show.

    Parameters
    ----------
    rows : list of BrainRow
        The sources.
    cortex : Cortex | None
        The surfaces to shade, or None for nilearn's glass brain in MNI space.
    note : str
        What to write under a new figure, or instead of any rows.
    axes : matplotlib.axes.Axes | list of Axes | None
        One for each row, best about three times as wide as high, or None.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not rows:
        return plot_words(note, axes, show)
    places = np.vstack([part for row in rows for part in (row.contacts, row.dipoles)])
    views, (width, height) = lay_out(cortex, places)
    n_cols = 1 + (axes is None and len(rows) >= _TWO_COLUMNS)
    n_rows, n_lines = -(-len(rows) // n_cols), max(map(_count_lines, rows))
    across = n_cols * (_WIDTH + _BAR * any(np.isfinite(r.values).any() for r in rows))
    down = n_rows * (_WIDTH * (height + _LEGEND) / width + _LINE * (n_lines + 1.5))
    down += _LINE * (len(wrapped([note], across).splitlines()) + 0.5)
    fig, grid = make_axes(axes, n_rows, n_cols, (across, down))
    for ax, row in zip(grid.flat, rows, strict=False):
        inches = _WIDTH if axes is None else ax.bbox.width / fig.dpi
        has_legend = _draw_row(row, views, ax, inches)
        ax.set(xlim=(0, width), ylim=(-height / 2 - _LEGEND * has_legend, height / 2))
    for ax in grid.flat[len(rows) :]:
        ax.remove()
    if axes is None:
        add_note(fig, note)
    return finish(fig, show)


def _count_lines(row: BrainRow) -> int:
    return len(wrapped([*row.title, row.warning], 0.8 * _WIDTH).splitlines())


def _draw_row(row: BrainRow, views: list[View], ax: Axes, inches: float) -> bool:
    """Fill an Axes, and tell whether it needs room for a legend."""
    limit = np.nanmax(np.abs(row.values), initial=0) or 1.0
    scale = ScalarMappable(
        Normalize(-limit, limit), GREYS if row.rejected else "RdBu_r"
    )
    for view in views:
        draw_view(view, ax)
        _draw_contacts(row, view, scale, ax)
        _draw_dipoles(row, view, ax)
        _draw_centre(row, view, ax)
    ax.set_axis_off()
    ax.set_aspect("equal", anchor="N")
    ax.set_title(wrapped(row.title, inches), fontsize=9)
    if row.rejected:
        ax.title.set_color(GREY)
    warn_under(ax, row.warning, inches)
    if np.isfinite(row.values).any():
        bar = ax.figure.colorbar(scale, cax=ax.inset_axes(_BAR_BOX))
        bar.set_label(wrapped([row.unit], _UNIT), fontsize="small")
        bar.ax.tick_params(labelsize="small")
    if keys := _keys(row):
        style: dict[str, Any] = {"borderpad": 0, "borderaxespad": 0, "frameon": False}
        ax.legend(
            handles=keys, loc="lower center", ncols=len(keys), fontsize=7, **style
        )
    return bool(keys)


def _draw_contacts(row: BrainRow, view: View, scale: ScalarMappable, ax: Axes) -> None:
    """Draw the strongest contacts last, over the weak ones and those without value."""
    seen, valued = view.shows(row.contacts), np.isfinite(row.values)
    places = view.project(row.contacts)
    unshown = places[seen & ~valued]
    _discs(unshown, _UNSHOWN, f"unshown {view.name}", ax, color=_UNSHOWN_GREY, lw=0)
    order = np.argsort(np.abs(row.values))
    order = order[(seen & valued)[order]]
    crowding = max(valued.sum() / _FEW_CONTACTS, 1)
    size = max(_DISC / np.cbrt(crowding), _SMALLEST_DISC)
    style = {"fc": scale.to_rgba(row.values[order]), "ec": _OUTLINE}
    _discs(places[order], size, f"contacts {view.name}", ax, **style, lw=0.05 * size)


def _draw_dipoles(row: BrainRow, view: View, ax: Axes) -> None:
    """Draw a stick through each dot, foreshortened as it points at the viewer."""
    seen = view.shows(row.dipoles)
    if not seen.any():
        return
    size = _GROUP_SCALE if len(row.dipoles) > 1 else 1
    places, half = row.dipoles[seen], size * _STICK / 2 * row.axes_of_dipoles[seen]
    ends = view.project(np.stack([places - half, places + half], axis=1))
    fill, line = _dipole_colours(row)
    sticks = LineCollection(list(ends), colors=line, linewidths=1.3 * size**2, zorder=1)
    sticks.set(label=f"sticks {view.name}", capstyle="round", clip_on=False)
    ax.add_collection(sticks, autolim=False)
    label = f"dipoles {view.name}"
    _discs(view.project(places), size * _DOT, label, ax, fc=fill, ec=line, lw=0.5)


def _draw_centre(row: BrainRow, view: View, ax: Axes) -> None:
    if row.centre is None or not view.shows(row.centre[None])[0]:
        return
    # One broken line, so that neither arm's halo cuts the other.
    arms = np.array([[-1, 0], [1, 0], [np.nan, np.nan], [0, -1], [0, 1]])
    x, y = (view.project(row.centre) + _CROSS / 2 * arms).T
    halo = withStroke(linewidth=1.3, foreground="w")
    ax.plot(x, y, "k-", lw=0.7, path_effects=[halo], label=f"centre {view.name}")


def _discs(places: np.ndarray, mm: float, label: str, ax: Axes, **style: Any) -> None:
    if len(places):
        discs = EllipseCollection(
            mm, mm, 0, units="xy", offsets=places, offset_transform=ax.transData
        )
        discs.set(label=label, zorder=1, **style)
        ax.add_collection(discs, autolim=False)


def _dipole_colours(row: BrainRow) -> tuple[str, str]:
    return (_DIPOLE_REJECTED, _OUTLINE) if row.rejected else (_DIPOLE, _DIPOLE_LINE)


def _keys(row: BrainRow) -> list[Line2D]:
    """Return the legend's entries, for the marks that the colour bar leaves out."""
    keys: dict[str, dict[str, Any]] = {}
    if np.isnan(row.values).any():
        style = {"marker": "o", "ms": 2, "mew": 0, "ls": "", "color": _UNSHOWN_GREY}
        keys["Recorded, without this source"] = style
    if len(row.dipoles):
        fill, line = _dipole_colours(row)
        style = {"marker": "o", "ms": 4, "mew": 0.5, "lw": 1, "mfc": fill, "c": line}
        keys["Dipole" if len(row.dipoles) == 1 else "A subject's dipole"] = style
    if row.centre is not None:
        keys["Mean position"] = {"marker": "+", "ms": 7, "mew": 0.8, "ls": "", "c": "k"}
    return [Line2D([], [], label=label, **style) for label, style in keys.items()]
