"""MNE's template montages, and where their electrodes lie on the template's head."""

from functools import cache
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._montages import SPHERICAL, spherical_montage
from ..viz import HEAD_CENTRE, standard_positions
from ._frames import ROUNDING, template_trans

# Metres from the centre of the template's head to its scalp, on average over a cap.
HEAD_RADIUS = 0.096
# The montages whose files hold MNI coordinates. The others are idealised caps.
_IN_MNI = ("colin27", "standard", "fsaverage", "mgh")


def on_template(own: np.ndarray, names: Any) -> np.ndarray | None:
    """Return electrodes in the template's head coordinates, if a montage is MNE's.

    It is known by its positions, at any ``head_size``. An idealised cap is put on the
    head by its electrodes' names, or else by their directions from its centre.
    """
    for name in *mne.channels.get_builtin_montages(), SPHERICAL:
        in_head, native = _montage(name)
        nearest = KDTree(_unit(in_head)).query(_unit(own))[1]
        size = np.linalg.norm(own) / np.linalg.norm(in_head[nearest])
        if not np.allclose(own / size, in_head[nearest], 0, ROUNDING):
            continue
        if name.startswith(_IN_MNI):
            to_head = mne.transforms.invert_transform(template_trans())
            return np.asarray(mne.transforms.apply_trans(to_head, native[nearest]))
        if not np.isnan(named := standard_positions(names)).any():
            return named
        directions = _unit(in_head[nearest] - fit_sphere(in_head)[0])
        return np.asarray(HEAD_CENTRE + HEAD_RADIUS * directions)
    return None


def fit_sphere(points: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre ``c`` and the radius that best solve ``|p - c|² = r²``."""
    design = np.c_[2 * points, np.ones(len(points))]
    solution = np.linalg.lstsq(design, np.sum(points**2, axis=1))[0]
    centre = solution[:3]
    return centre, float(np.sqrt(solution[3] + centre @ centre))


@cache
def _montage(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a montage's electrodes in head coordinates, and as its file has them."""
    with mne.use_log_level("error"):
        make = mne.channels.make_standard_montage
        montage = spherical_montage() if name == SPHERICAL else make(name)
        to_head = mne.channels.compute_native_head_t(montage)
    native = np.array(list(montage.get_positions()["ch_pos"].values()))
    return mne.transforms.apply_trans(to_head, native), native


def _unit(points: np.ndarray) -> np.ndarray:
    return points / np.linalg.norm(points, axis=1, keepdims=True)
