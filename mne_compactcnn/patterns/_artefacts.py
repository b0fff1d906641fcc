"""Whether a branch on the scalp looks like a bad contact, like eyes or like muscle.

Only its map and its spectrum are used. Implants get no label, since a source under one
contact, or in a broad high band, is what they are there to record.
"""

import mne
import numpy as np
from scipy.spatial.distance import cdist

from ..viz import HEAD_CENTRE, positions, split_by_type, standard_positions

# From this many sensors of a type, a source in the brain shows on several.
DENSE = 24
# A contact stands alone if it differs from its nearest neighbours this many times more
# than any other does, and by this share of the map's peak.
N_NEIGHBOURS, ALONE, OF_PEAK = 6, 3.0, 0.6
# In a sparser cap, from this many electrodes, a source in the brain can stand out as
# much. Away from the forehead, a contact must be this many times as large as any other.
SPARSE, FAR_ALONE = 14, 10.0
# The rim begins this many degrees from the vertex: at Fp1, F7, T7 and O1 for EEG, and
# in the helmet's lowest rows for MEG.
RIM = {"eeg": 80.0, "csd": 80.0, "mag": 90.0, "grad": 90.0}
# The eyes are within this many degrees of the nose's direction, which takes in F7 and
# F8. Half of their power lies below this many Hz.
FRONT, EYES_BELOW = 72.0, 12.0
# Their field is level behind the ears, to within this share of its peak. That of a
# broad source there, such as the P300, is not, though its far pole is on the forehead.
BEHIND = 0.6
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
    is_cap = len(pattern) >= SPARSE and kind == "eeg"
    if is_cap:
        pattern = pattern - np.median(pattern)  # whatever the reference
    sizes, (x, y, z) = np.abs(pattern), (places - HEAD_CENTRE).T
    peak, from_nose = int(sizes.argmax()), np.degrees(np.arctan2(np.abs(x), y))
    on_rim = np.degrees(np.arctan2(np.hypot(x, y), z))[peak] > RIM[kind]
    on_brow = on_rim and from_nose[peak] < FRONT
    level_behind = (sizes[from_nose > 180 - FRONT] < BEHIND * sizes[peak]).all()
    middle = freqs[np.searchsorted(spectrum.cumsum(), spectrum.sum() / 2)]
    lowest = MUSCLE_ABOVE if on_rim else ANY_EEG_ABOVE if kind == "eeg" else np.inf

    found = []
    if is_cap or (len(pattern) >= DENSE and kind != "csd"):
        ratio = ALONE if len(pattern) >= DENSE or on_brow else FAR_ALONE
        if (contact := _lone_contact(pattern, places, ratio)) is not None:
            found.append(f"one bad contact ({info.ch_names[contact]})")
    if on_brow and level_behind and middle < EYES_BELOW and not found:
        found.append("eyes")
    if middle > lowest and band[1] > BROAD * band[0]:
        found.append("muscle")
    return " or ".join(found)


def _lone_contact(pattern: np.ndarray, places: np.ndarray, ratio: float) -> int | None:
    """Return the channel whose value no neighbour shares, if there is just one."""
    sizes, placed = np.abs(pattern), ~np.isnan(places[:, 0])
    excess = sizes
    if placed.sum() >= DENSE and placed[sizes.argmax()]:
        distances = cdist(places[placed], places[placed])
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : N_NEIGHBOURS + 1]
        excess, own = np.zeros(len(pattern)), pattern[placed]
        excess[placed] = np.abs(own - np.median(own[nearest], 1))
    second, first = np.argsort(excess)[-2:]
    alone = excess[first] > max(ratio * excess[second], OF_PEAK * sizes.max())
    return int(first) if alone else None


def _places(info: mne.Info, kind: str) -> np.ndarray:
    """Return the sensors' head coordinates, with NaN for those that are unknown.

    Electrodes with standard names go by those, since montages place the head's centre
    differently.
    """
    places = positions(info)
    if kind in ("eeg", "csd"):
        named = standard_positions(info.ch_names)
        # In caps numbered A1 to D32, a few names are standard by accident.
        most = min(np.isnan(places).mean(), 0.5)
        return named if np.isnan(named).mean() <= most else places
    if info["dev_head_t"] is not None:
        return mne.transforms.apply_trans(info["dev_head_t"], places)
    return places
