"""A brain's pial surfaces, and shaded pictures of them that need no 3-D display."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation
from scipy import ndimage

from .._checks import import_extra

# Vertices (n_vertices, 3) in mm, and triangles (n_triangles, 3) wound as FreeSurfer's.
Mesh = tuple[np.ndarray, np.ndarray]

_PIXELS = 4  # in a mm: about 400 dpi at a row's usual size
# Greys of a face turned from the light and to it; pale, so that colours stand out.
_SHADOW, _LIT = 0.62, 0.95
_LIGHT = np.array([-0.25, 0.35, 0.9])  # from over the viewer's left shoulder
# Mm: the width of a sulcus, and the depth at which one has lost _DIMMING of its light.
_SULCUS, _DEEP, _DIMMING = 7, 12.0, 0.3


@dataclass(frozen=True, eq=False)
class Cortex:
    """The pial surface of each hemisphere."""

    left: Mesh
    right: Mesh


def read_cortex(folder: Path | None) -> Cortex:
    """Read the pial surfaces of a subject or of the template.

    Parameters
    ----------
    folder : pathlib.Path | None
        A FreeSurfer subject's folder. None gives fsaverage5, which comes with nilearn.

    Returns
    -------
    Cortex
        Both hemispheres, in mm of FreeSurfer's surface RAS (MNE's ``"mri"`` frame).
    """
    if folder is None:
        datasets = import_extra("nilearn.datasets", "brain")
        parts = datasets.load_fsaverage("fsaverage5")["pial"].parts
        meshes = [(parts[h].coordinates, parts[h].faces) for h in ("left", "right")]
    else:
        paths = [folder / "surf" / name for name in ("lh.pial", "rh.pial")]
        if missing := [str(path) for path in paths if not path.is_file()]:
            raise FileNotFoundError(
                f"There is no pial surface at {' or '.join(missing)}. Check the "
                "subject's name and subjects_dir, or make the surfaces with "
                "FreeSurfer's recon-all. If they are broken links, copy lh.pial.T1 "
                "and rh.pial.T1 in their place."
            )
        import_extra("nibabel", "brain")  # MNE reads surfaces with it
        meshes = [mne.read_surface(path, verbose="error") for path in paths]
    return Cortex(*((np.array(v, float), np.array(t, int)) for v, t in meshes))


def shaded(meshes: list[Mesh], basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return an RGBA picture, and its lower left and upper right corners in mm.

    The rows of ``basis`` ``(2, 3)`` point to the picture's right and to its top.
    """
    starts = np.cumsum([0] + [len(vertices) for vertices, _ in meshes])
    triangles = np.vstack([t + n for (_, t), n in zip(meshes, starts, strict=False)])
    points = np.vstack([v for v, _ in meshes]) @ np.vstack([basis, np.cross(*basis)]).T
    a, b, c = points[triangles.T]
    normals = np.cross(b - a, c - a)
    greys = _lighting(points, triangles, normals) * (1 - _DIMMING * _sunk(points))
    facing = normals[:, 2] > 0
    far_to_near = triangles[facing][np.argsort((a + b + c)[facing, 2])]

    corners = np.array([np.floor(points.min(0)), np.ceil(points.max(0))])[:, :2]
    fig = Figure(tuple(corners[1] - corners[0]), _PIXELS, frameon=False)
    fig.set_layout_engine("none")  # whatever the user's style asks for
    ax = fig.add_axes((0, 0, 1, 1), xlim=corners[:, 0], ylim=corners[:, 1])
    ax.set_axis_off()
    mesh = Triangulation(points[:, 0], points[:, 1], far_to_near)
    ax.tripcolor(mesh, greys, shading="gouraud", cmap="gray", vmin=0, vmax=1)
    canvas = FigureCanvasAgg(fig)
    canvas.draw()
    return np.array(canvas.buffer_rgba()), corners


def _lighting(
    points: np.ndarray, triangles: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Return each vertex's grey, by how its triangles together face the light."""
    sums = np.array(
        [np.bincount(triangles.ravel(), n.repeat(3), len(points)) for n in normals.T]
    )
    lengths = np.linalg.norm(sums, axis=0).clip(np.finfo(float).tiny)
    return _SHADOW + (_LIT - _SHADOW) * (_LIGHT @ sums / lengths).clip(0, 1)


def _sunk(points: np.ndarray) -> np.ndarray:
    """Return how far each vertex lies behind the gyri beside it, from 0 to 1."""
    places = (points - points.min(axis=0)).T
    cells = tuple(places[:2].astype(int))
    heights = np.zeros(np.max(cells, axis=1) + 1)
    np.maximum.at(heights, cells, places[2])
    crowns = ndimage.uniform_filter(ndimage.maximum_filter(heights, _SULCUS), _SULCUS)
    return np.clip((crowns[cells] - places[2]) / _DEEP, 0, 1)
