"""Whether a branch on the scalp looks like a bad contact, like eyes or like muscle.

Only its map and its spectrum are used. Implants get no label, since a source under one
contact, or in a broad high band, is what they are there to record.
"""

from functools import cache

import mne
import numpy as np
from scipy.spatial.distance import cdist

from ..viz import split_by_type

# From this many sensors of a type, a source in the brain shows on several.
DENSE = 24
# A contact stands alone if it differs from its nearest neighbours this many times more
# than any other does, and by this share of the map's peak.
N_NEIGHBOURS, ALONE, OF_PEAK = 6, 3.0, 0.6
# The centre of the head in head coordinates, in metres.
CENTRE = (0.0, 0.015, 0.04)
# The rim begins this many degrees from the vertex: at Fp1, F7, T7 and O1 for EEG, and
# in the helmet's lowest rows for MEG.
RIM = {"eeg": 80.0, "csd": 80.0, "mag": 90.0, "grad": 90.0}
# The eyes are within this many degrees of the nose's direction, which takes in F7 and
# F8. Half of their power lies below this many Hz.
FRONT, EYES_BELOW = 72.0, 12.0
# Muscle has half of its power above this many Hz, in a band whose edges have this
# ratio at least. Above the second frequency, little else reaches any EEG electrode.
MUSCLE_ABOVE, ANY_EEG_ABOVE, BROAD = 25.0, 45.0, 1.5


def resemblance_of_peak_type(
    pattern: np.ndarray,
    spectrum: np.ndarray,
    freqs: np.ndarray,
    band: np.ndarray,
    info: mne.Info,
) -> str:
    """Judge a map, in like units for all channel types, where it is strongest."""
    types = split_by_type(info).values()
    picks, sensors = max(types, key=lambda kind: np.mean(pattern[kind[0]] ** 2))
    return resemblance(pattern[picks], spectrum, freqs, band, sensors)


def resemblance(
    pattern: np.ndarray,
    spectrum: np.ndarray,
    freqs: np.ndarray,
    band: np.ndarray,
    info: mne.Info,
) -> str:
    """Name the artefact that a branch looks like, or return an empty string.

    ``pattern`` is its map over ``info``, which holds channels of one type.
    """
    kind = info.get_channel_types()[0]
    if kind not in RIM or not pattern.any():
        return ""
    places = _places(info, kind)
    if len(pattern) >= DENSE and kind == "eeg":
        pattern = pattern - np.median(pattern)  # whatever the reference
    peak = int(np.abs(pattern).argmax())
    on_rim = in_front = False
    if places is not None:
        x, y, z = places[peak] - CENTRE
        on_rim = np.degrees(np.arctan2(np.hypot(x, y), z)) > RIM[kind]
        in_front = np.degrees(np.arctan2(abs(x), y)) < FRONT
    middle = freqs[np.searchsorted(spectrum.cumsum(), spectrum.sum() / 2)]
    lowest = MUSCLE_ABOVE if on_rim else ANY_EEG_ABOVE if kind == "eeg" else np.inf

    found = []
    if len(pattern) >= DENSE and kind != "csd":
        if (contact := _lone_contact(pattern, places)) is not None:
            found.append(f"one bad contact ({info.ch_names[contact]})")
    if on_rim and in_front and middle < EYES_BELOW and not found:
        found.append("eyes")
    if middle > lowest and band[1] > BROAD * band[0]:
        found.append("muscle")
    return " or ".join(found)


def _lone_contact(pattern: np.ndarray, places: np.ndarray | None) -> int | None:
    """Return the channel whose value no neighbour shares, if there is just one."""
    excess, sizes = np.abs(pattern), np.abs(pattern)
    if places is not None:
        nearest = np.argsort(cdist(places, places), axis=1, kind="stable")
        excess = np.abs(pattern - np.median(pattern[nearest[:, : N_NEIGHBOURS + 1]], 1))
    second, first = np.argsort(excess)[-2:]
    alone = excess[first] > max(ALONE * excess[second], OF_PEAK * sizes.max())
    return int(first) if alone else None


def _places(info: mne.Info, kind: str) -> np.ndarray | None:
    """Return the sensors' head coordinates.

    Electrodes with standard names go by those, since montages place the head's centre
    differently.
    """
    if kind in ("eeg", "csd"):
        names, known = [name.strip(". ").lower() for name in info.ch_names], _standard()
        if all(name in known for name in names):
            return np.array([known[name] for name in names])
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    if not (np.isfinite(places).all() and places.any(1).all()):
        return None
    if kind in ("mag", "grad") and info["dev_head_t"] is not None:
        return mne.transforms.apply_trans(info["dev_head_t"], places)
    return places


@cache
def _standard() -> dict[str, np.ndarray]:
    montage = mne.channels.make_standard_montage("colin27_1005")
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    return {k.lower(): v for k, v in montage.get_positions()["ch_pos"].items()}
