"""Each source's place: its strongest contact, or its dipole for EEG and MEG."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from ..viz import HEAD_CENTRE, IMPLANTS, positions, standard_positions
from ._caps import HEAD_RADIUS, fit_sphere, on_template
from ._dipoles import dipoles_of
from ._frames import TEMPLATE, Anatomy, frame_of

MNI_COLUMNS = ["mni_x", "mni_y", "mni_z"]
# A dipole has six parameters, so it fits any map of a few channels. A 10-20 cap is the
# sparsest that says where it lies.
FEWEST_SENSORS = 16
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
    is_contact = np.isin(info.get_channel_types(), IMPLANTS)[peaks]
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
            sensors, matrix, missing = _sensors(info, anatomy, to_mni)
            problem = problem or missing
            if always_fit or not missing:
                *head, centre = _head_model(sensors, anatomy, matrix, to_mni)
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
    stored[~np.isin(info.get_channel_types(), IMPLANTS)] = np.nan
    if not len(placed := np.flatnonzero(~np.isnan(stored[:, 0]))):
        raise ValueError(
            "The contacts have no positions. Give them a montage before fitting, or "
            "call estimator.info_.set_montage(mne.channels.make_dig_montage(positions, "
            "coord_frame='mni_tal')), with MNI coordinates in metres."
        )
    _check_unit(stored[placed])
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


def _check_unit(stored: np.ndarray) -> None:
    farthest = np.linalg.norm(stored, axis=1).max()
    if not 0.001 < farthest < 1:
        remedy = (
            "millimetres, so divide" if farthest >= 1 else "kilometres, so multiply"
        )
        raise ValueError(
            f"The positions reach {farthest:.3g} m from the origin, and MNE needs "
            f"metres. They look like {remedy} them by 1000 and set the montage again, "
            "on the data or with estimator.info_.set_montage(...)."
        )


def _sensors(
    info: mne.Info, anatomy: Anatomy, to_mni: bool
) -> tuple[mne.Info, np.ndarray, str]:
    """Return the sensors for a dipole, and the matrix from their frame.

    If that is unknown it is NaN, and the last value says why.
    """
    picks = mne.pick_types(info, meg=True, eeg=True, ref_meg=False)
    if len(picks) < FEWEST_SENSORS:
        raise ValueError(
            f"It takes {FEWEST_SENSORS} EEG or MEG channels to place a source; got "
            f"{len(picks)}. Read the maps of plot_patterns instead."
        )
    all_eeg, stored = mne.pick_types(info, eeg=True), positions(info)
    for i in np.setdiff1d(picks, all_eeg):  # MEG needs its axes and the head's place
        if info["dev_head_t"] is None or np.isnan(info["chs"][i]["loc"]).any():
            stored[i] = np.nan
    picks = picks[~np.isnan(stored[picks, 0])]
    eeg = np.intersect1d(picks, all_eeg)
    if len(eeg) >= FEWEST_SENSORS and anatomy.is_template:
        if (moved := on_template(stored[eeg], np.take(info.ch_names, eeg))) is not None:
            return _moved(info, eeg, moved), Anatomy(TEMPLATE).matrix("head"), ""
    try:
        if len(picks) < FEWEST_SENSORS:
            raise ValueError(
                "The channels have no positions in the head. Give EEG a montage before "
                "fitting, or call estimator.info_.set_montage('colin27_1005'). MEG "
                "needs its sensors' axes and info['dev_head_t']."
            )
        _check_unit(stored[picks])
        frame = frame_of(info, eeg[0]) if len(eeg) else "head"
        return mne.pick_info(info, picks), anatomy.matrix(frame, to_mni=to_mni), ""
    except ValueError as error:
        named = standard_positions(info.ch_names)
        known = all_eeg[~np.isnan(named[all_eeg, 0])]
        unknown = np.full((4, 4), np.nan), str(error)
        if len(known) >= max(FEWEST_SENSORS, len(all_eeg) / 2):
            return _moved(info, known, named[known]), *unknown
        if len(picks) < FEWEST_SENSORS:
            raise
        return mne.pick_info(info, picks), *unknown


def _moved(info: mne.Info, picks: np.ndarray, places: np.ndarray) -> mne.Info:
    """Return some electrodes, at other places in head coordinates."""
    cap = mne.pick_info(info, picks)
    for channel, place in zip(cap["chs"], places, strict=True):
        channel["loc"][:3] = place
    return cap


def _head_model(
    sensors: mne.Info, anatomy: Anatomy, matrix: np.ndarray, to_mni: bool
) -> tuple[Any, Any, np.ndarray]:
    """Return the ``bem`` and ``trans`` of a dipole fit, and the head's centre.

    The sphere is fitted to the electrodes. MEG alone gets the template's, at the place
    that the coregistration gives it.
    """
    centre, radius = np.array(HEAD_CENTRE), HEAD_RADIUS
    if len(eeg := mne.pick_types(sensors, eeg=True)) >= FEWEST_SENSORS:
        centre, radius = fit_sphere(positions(sensors)[eeg])
    elif to_mni and not np.isnan(matrix).any():
        to_head = np.linalg.inv(matrix) @ Anatomy(TEMPLATE).matrix("head")
        centre = apply_trans(to_head, centre)
        radius *= np.cbrt(abs(np.linalg.det(to_head)))
    if anatomy.bem is not None:
        return anatomy.bem, anatomy.trans, centre
    return _sphere(tuple(centre), float(radius)), None, centre


@lru_cache(maxsize=8)
def _sphere(centre: tuple[float, ...], radius: float) -> mne.bem.ConductorModel:
    """Make MNE's sphere of four shells, which takes as long as a dozen dipoles."""
    return mne.make_sphere_model(centre, radius, verbose="error")
