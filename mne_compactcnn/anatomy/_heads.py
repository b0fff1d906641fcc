"""The sensors and the head model with which a dipole is fitted."""

from functools import lru_cache
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans

from .._montages import montage_name
from ..viz import HEAD_CENTRE, positions, standard_positions
from ._caps import HEAD_RADIUS, fit_sphere, on_template
from ._frames import TEMPLATE, Anatomy, check_unit, frame_of

# A dipole has six parameters, so it fits any map of a few channels. A 10-20 cap is the
# sparsest that says where it lies.
FEWEST_SENSORS = 16


def choose_sensors(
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
            montage = montage_name("colin27_1005")
            raise ValueError(
                "The channels have no positions in the head. Give EEG a montage before "
                f"fitting, or call estimator.info_.set_montage({montage!r}). MEG "
                "needs its sensors' axes and info['dev_head_t']."
            )
        check_unit(stored[picks])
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


def head_model(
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
