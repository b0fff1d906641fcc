"""Each source's place: its strongest contact, or its dipole for EEG and MEG."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..viz import is_implanted, positions
from ._dipoles import dipoles_of
from ._frames import Anatomy, check_unit, frame_of
from ._heads import choose_sensors, head_model

MNI_COLUMNS = ["mni_x", "mni_y", "mni_z"]
# A map is no single dipole's below this goodness of fit, in per cent; the limit is the
# usual one for independent components.
POOR_FIT = 85.0
# Millimetres from the head's centre. Within the first there is little cortex, and a
# dipole mostly stands for a wide or two-sided source. Within the second not even its
# direction from the centre is known.
DEEP, CENTRAL = 40.0, 25.0
# The centre and the half axes of the template's scalp, in MNI millimetres.
_HEAD = np.array([[0, -18, 10], [88, 108, 95]])


@dataclass(eq=False)
class Places:
    """Where some branches lie, in millimetres; what is not known is NaN.

    Only dipoles have ``axes``, a goodness of fit ``gof`` in per cent, and ``offsets``
    from the head's centre along the axes of head coordinates. ``problem`` says why
    ``positions`` are missing.
    """

    positions: np.ndarray  # (n, 3)
    is_contact: np.ndarray  # (n,)
    axes: np.ndarray  # (n, 3)
    offsets: np.ndarray  # (n, 3)
    gof: np.ndarray  # (n,)
    problem: str = ""

    @classmethod
    def joined(cls, parts: list["Places"]) -> "Places":
        """Put the places of several models one after another."""
        names = "positions", "is_contact", "axes", "offsets", "gof"
        arrays: list[Any] = [np.concatenate([vars(p)[n] for p in parts]) for n in names]
        return cls(*arrays)

    @property
    def is_vague(self) -> np.ndarray:
        """Which dipoles do not even tell the region of their source."""
        return (self.gof < POOR_FIT) | (np.linalg.norm(self.offsets, axis=1) < CENTRAL)

    @property
    def doubts(self) -> np.ndarray:
        """Why each dipole's coordinates may mislead, or an empty string."""
        return np.select(
            [self.gof < POOR_FIT, np.linalg.norm(self.offsets, axis=1) < DEEP],
            ["Poor fit: not one dipole", "Deep: the source may be wide or two-sided"],
            "",
        )


def locate(
    maps: np.ndarray,
    peaks: np.ndarray,
    info: mne.Info,
    compensated: mne.Info | None,
    anatomy: Anatomy,
    *,
    to_mni: bool = True,
    always_fit: bool = False,
) -> Places:
    """Locate ``maps`` ``(n, n_channels)``, by the channel types of their ``peaks``.

    Positions are in MNI, or else in the subject's MRI. With ``always_fit``, dipoles get
    their offsets even where those are unknown.
    """
    is_contact = is_implanted(info)[peaks]
    found, axes, offsets = np.full((3, len(maps), 3), np.nan)
    gof, problem, anatomy = np.full(len(maps), np.nan), "", anatomy.completed(info)
    try:
        if is_contact.any():
            contacts = contact_positions(info, anatomy, to_mni=to_mni)
            found[is_contact] = contacts[peaks[is_contact]]
    except ValueError as error:
        problem = str(error)
    try:
        if (own := ~is_contact).any():
            sensors, matrix, missing = choose_sensors(info, anatomy, to_mni)
            problem = problem or missing
            if always_fit or not missing:
                *head, centre = head_model(sensors, anatomy, matrix, to_mni)
                picks = [info.ch_names.index(name) for name in sensors.ch_names]
                dipoles = dipoles_of(maps[own][:, picks], sensors, compensated, *head)
                offsets[own], gof[own] = 1e3 * (dipoles.pos - centre), dipoles.gof
                found[own] = 1e3 * apply_trans(matrix, dipoles.pos)
                axes[own] = apply_trans(matrix, dipoles.ori, move=False)
    except (ValueError, RuntimeError) as error:  # MNE's, for sensors inside the head
        problem = problem or str(error)
    return Places(found, is_contact, axes, offsets, gof, problem)


def contact_positions(
    info: mne.Info, anatomy: Anatomy, *, to_mni: bool = True
) -> np.ndarray:
    """Return ``(n_channels, 3)`` in mm, with NaN for all but the placed contacts."""
    stored = positions(info)
    stored[~is_implanted(info)] = np.nan
    if not len(placed := np.flatnonzero(~np.isnan(stored[:, 0]))):
        raise ValueError(
            "The contacts have no positions. Give them a montage before fitting, or "
            "call estimator.info_.set_montage(mne.channels.make_dig_montage(positions, "
            "coord_frame='mni_tal')), with MNI coordinates in metres."
        )
    check_unit(stored[placed])
    matrix = anatomy.completed(info).matrix(frame_of(info, placed[0]), to_mni=to_mni)
    found = 1e3 * apply_trans(matrix, stored)
    outside = np.linalg.norm((found[placed] - _HEAD[0]) / _HEAD[1], axis=1) > 1
    if to_mni and outside.mean() > 0.25:  # the last contacts of a shaft may well be
        raise ValueError(
            f"{outside.sum()} of {len(placed)} contacts would lie outside the head in "
            "MNI, so their frame is not the one that was named. Check the montage's "
            "coord_frame, and trans."
        )
    return np.asarray(found)
