"""Flat views of a glass brain or a cortex, side by side in one Axes, in mm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from .._checks import import_extra
from ._cortex import Cortex, shaded

_X, _Y, _Z = np.eye(3)
# Name: what points right and up, the sign of x that is shown (0 for both), and
# nilearn's name of the outline.
_VIEWS = {
    "left": (np.array([-_Y, _Z]), -1, "x"),
    "above": (np.array([_X, _Y]), 0, "z"),
    "behind": (np.array([_X, _Z]), 0, "y"),
    "right": (np.array([_Y, _Z]), 1, "x"),
}
_MIDLINE = 2.0  # mm from it within which a place is in neither hemisphere alone
_MARGIN = 7.0  # mm around a view, which hold a disc or half a stick at its edge
# Nilearn's lines are made thinner and paler, or they would compete with the contacts.
_THINNER, _PALER = 0.4, 0.5


@dataclass(frozen=True, eq=False)
class View:
    """One view, with its picture or its outline, and its place in the row."""

    name: str
    basis: np.ndarray  # (2, 3)
    side: int
    backdrop: np.ndarray | dict[str, Any]  # RGBA, or the keywords of a PathCollection
    corners: np.ndarray  # (2, 2), the backdrop's lower left and upper right
    shift: np.ndarray  # (2,), from the view's coordinates to the row's

    def project(self, places: np.ndarray) -> np.ndarray:
        """Return where ``(..., 3)`` places are in the row."""
        return places @ self.basis.T + self.shift

    def shows(self, places: np.ndarray) -> np.ndarray:
        """Tell which of ``(n, 3)`` places belong in this view."""
        return self.side * places[:, 0] >= -_MIDLINE


def lay_out(cortex: Cortex | None, places: np.ndarray) -> tuple[list[View], np.ndarray]:
    """Return the views and the row's width and height, with room for ``places``."""
    views, width, height = [], 0.0, 0.0
    for name, (basis, side, direction) in _VIEWS.items():
        backdrop: np.ndarray | dict[str, Any]
        if cortex is None:
            backdrop, corners = _outline(direction, mirrored=name == "left")
        elif name == "behind":  # the occipital lobes would hide the rest
            continue
        else:
            meshes = [cortex.left] * (side <= 0) + [cortex.right] * (side >= 0)
            backdrop, corners = shaded(meshes, basis)
        held = np.vstack([corners, places @ basis.T])
        low, high = np.nanmin(held, axis=0) - _MARGIN, np.nanmax(held, axis=0) + _MARGIN
        shift = np.array([width - low[0], -(low[1] + high[1]) / 2])
        views.append(View(name, basis, side, backdrop, corners, shift))
        width, height = width + high[0] - low[0], max(height, high[1] - low[1])
    return views, np.array([width, height])


def _outline(direction: str, mirrored: bool) -> tuple[dict[str, Any], np.ndarray]:
    """Take the lines of nilearn's glass brain, whose own axes would not stay put."""
    ax = Figure().add_subplot()
    import_extra("nilearn.plotting.displays", "brain").GlassBrainAxes(ax, direction, 0)
    flip = Affine2D().scale(-1 if mirrored else 1, 1)
    styles: dict[tuple[Any, float], list[Path]] = {}
    for patch in ax.patches:
        path = patch.get_path().transformed(patch.get_transform() - ax.transData + flip)
        style = patch.get_edgecolor(), _THINNER * patch.get_linewidth()
        styles.setdefault(style, []).append(path)
    paths = [Path.make_compound_path(*alike) for alike in styles.values()]
    inks, widths = zip(*styles, strict=True)
    colours = _PALER + (1 - _PALER) * np.array(inks)
    # Along the curves, since their control points lie outside the brain.
    points = np.vstack([xy for p in paths for xy in p.to_polygons(closed_only=False)])
    corners = np.array([points.min(axis=0), points.max(axis=0)])
    return {"paths": paths, "edgecolors": colours, "linewidths": widths}, corners


def draw_view(view: View, ax: Axes) -> None:
    """Draw the brain of a view, and say which side is which."""
    (left, bottom), (right, top) = view.corners + view.shift
    shared: dict[str, Any] = {"zorder": 0, "label": f"brain {view.name}"}
    if isinstance(view.backdrop, dict):
        moved = Affine2D().translate(*view.shift) + ax.transData
        lines = PathCollection(**view.backdrop, **shared, facecolors="none")
        lines.set(transform=moved, capstyle="round")
        ax.add_collection(lines, autolim=False)
    else:
        extent = left, right, bottom, top
        ax.imshow(view.backdrop, extent=extent, origin="upper", **shared)
    for letter, x, align, side in (("L", left, "left", -1), ("R", right, "right", 1)):
        if view.side in (0, side):
            ax.text(x, top, letter, ha=align, va="top", fontsize="small", color="0.25")
