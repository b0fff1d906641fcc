"""Which channels have a place on a map of the scalp."""

from functools import cache

import mne
import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._montages import montage_name
from ._implants import SAME_PLACE

# The centre of the head in head coordinates, in metres.
HEAD_CENTRE = (0.0, 0.015, 0.04)
# The channels of one MEG sensor lie within this many metres; no housing is as small.
_SAME_SENSOR = 0.005
# An axis can stand for the radial one from this cosine, which one of any three
# orthogonal axes reaches.
_RADIAL = 0.5


def positions(info: mne.Info) -> np.ndarray:
    """Return ``(n_channels, 3)`` in metres, with NaN where a position is unknown."""
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    known = np.isfinite(places).all(1) & places.any(1)
    return np.where(known[:, None], places, np.nan)


def standard_positions(names: list[str]) -> np.ndarray:
    """Return the template's head coordinates of 10-05 names, and NaN for others."""
    keys = [name.strip(". ").lower() for name in names]
    return np.array([_standard().get(key, np.full(3, np.nan)) for key in keys])


@cache
def _standard() -> dict[str, np.ndarray]:
    montage = mne.channels.make_standard_montage(montage_name("colin27_1005"))
    montage.apply_trans(mne.channels.compute_native_head_t(montage, verbose="error"))
    return {k.lower(): v for k, v in montage.get_positions()["ch_pos"].items()}


def find_sites(info: mne.Info) -> list[np.ndarray]:
    """Return the channels at each known place; none if electrodes share one."""
    places, is_meg = positions(info), mne.channel_type(info, 0) in ("mag", "grad")
    known = np.flatnonzero(~np.isnan(places[:, 0]))
    near = squareform(pdist(places[known])) < (_SAME_SENSOR if is_meg else SAME_PLACE)
    first = near.argmax(axis=1)
    sites = [known[first == index] for index in np.unique(first)]
    return sites if is_meg or len(sites) == len(known) else []


def radial_axes(info: mne.Info, sites: list[np.ndarray]) -> list[np.ndarray]:
    """Keep each magnetometer's most radial axis, as MNE does with OPMs.

    A sensor that has lost this axis is left out, since its others measure another
    field. None is returned if that holds for half of them.
    """
    centre = np.array(HEAD_CENTRE)
    if info["dev_head_t"] is not None:
        to_device = np.linalg.inv(info["dev_head_t"]["trans"])
        centre = mne.transforms.apply_trans(to_device, centre)
    outwards, axes = positions(info) - centre, [ch["loc"][9:12] for ch in info["chs"]]
    cosines = np.abs(np.vecdot(outwards, axes)) / np.linalg.norm(outwards, axis=1)
    best = [site[[cosines[site].argmax()]] for site in sites]
    radial = [site for site in best if cosines[site[0]] > _RADIAL]
    return radial if 2 * len(radial) > len(sites) else []
