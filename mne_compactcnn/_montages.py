"""Template montages, whose names and number differ between releases of MNE."""

import mne
import numpy as np

SPHERICAL = "spherical_1005"
_RADIUS = 0.095  # metres, as in MNE's montages
_STEP = np.radians(18)  # a tenth of the way from the nasion to the inion
# The rows of the 10-10 system, by their steps in front of the vertex.
_ROWS = dict(F=2, FC=1, C=0, CP=-1, P=-2)


def montage_name(name: str) -> str:
    """Return a 10-05 or 10-20 montage's name if MNE has it, and else an older one's.

    ``standard_1005`` has the positions of ``colin27_1005``.
    """
    return name if name in mne.channels.get_builtin_montages() else "standard_1005"


def spherical_montage() -> mne.channels.DigMontage:
    """Return MNE's electrodes on a sphere, or our own where it has none.

    With a real head's positions in their place, a seed would simulate other data.
    """
    if SPHERICAL in mne.channels.get_builtin_montages():
        return mne.channels.make_standard_montage(SPHERICAL)
    x, y, _ = _RADIUS * np.eye(3)
    places = {name: _RADIUS * place for name, place in ten_ten().items()}
    return mne.channels.make_dig_montage(places, y, -x, x, coord_frame="head")


def ten_ten() -> dict[str, np.ndarray]:
    """Return the rows from F to P, and the poles, on a sphere of radius 1.

    A row divides into eight equal arcs the circle through its midline electrode and
    its two ends, which lie one step above the ears (Oostenveld and Praamstra 2001).
    """

    def on_ring(steps: int) -> np.ndarray:  # from the left ear towards the nose
        azimuth = steps * _STEP
        level = np.cos(_STEP) * np.array([-np.cos(azimuth), np.sin(azimuth)])
        return np.r_[level, np.sin(_STEP)]

    poles = dict(Fp1=4, Fp2=6, O1=-4, Oz=-5, O2=-6)
    places = {name: on_ring(steps) for name, steps in poles.items()}
    for row, steps in _ROWS.items():
        top = np.array([0, np.sin(steps * _STEP), np.cos(steps * _STEP)])
        end = on_ring(steps)
        rise = top - end * [0, 1, 1]  # from the chord between the ends
        height = np.linalg.norm(rise)
        radius = (height**2 + end[0] ** 2) / (2 * height)
        angles = np.linspace(-1, 1, 9) * np.arccos(1 - height / radius)
        for column, angle in zip("7531z2468", angles, strict=True):
            offset = [np.sin(angle), 0, 0] - (1 - np.cos(angle)) * rise / height
            name = f"{row.replace('C', 'T') if column in '78' else row}{column}"
            places[name] = top + radius * offset
    return places
