"""Grids, strips and shafts on a smooth model of the MNI cortex, in millimetres."""

import numpy as np

# Above the temporal lobes' base, an ellipsoid a few mm from fsaverage's gyral crowns.
_CENTRE, _RADII = np.array([0.0, -19.0, 0.0]), np.array([69.0, 86.0, 79.0])
_PITCH, _SHAFT_PITCH = 10.0, 5.0  # between contacts, as in clinical implants
_TILT = 0.2  # radians by which a shaft is off the perpendicular, on each axis


def outwards(places: np.ndarray) -> np.ndarray:
    """Return the unit vectors from the brain's centre through ``(..., 3)`` places."""
    return _unit(places - _CENTRE)


def on_cortex(places: np.ndarray) -> np.ndarray:
    """Move ``(..., 3)`` places outwards or inwards until they lie on the cortex."""
    return _CENTRE + _RADII * _unit((places - _CENTRE) / _RADII)


def in_brain(places: np.ndarray) -> np.ndarray:
    """Move those of ``(..., 3)`` places that are outside the brain onto the cortex."""
    outside = np.linalg.norm((places - _CENTRE) / _RADII, axis=-1, keepdims=True) > 1
    return np.where(outside, on_cortex(places), places)


def sheet(
    aim: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Return the contacts of a grid or strip centred over ``aim``, turned at random."""
    normal, radius = outwards(aim), np.linalg.norm(on_cortex(aim) - _CENTRE)
    across = _unit(np.cross(normal, rng.normal(size=3)))
    steps = np.indices(shape).reshape(2, -1).T - (np.array(shape) - 1) / 2
    flat = _PITCH / radius * steps @ [across, np.cross(normal, across)]
    # Bent, not projected, so that the outer contacts keep their pitch.
    angles = np.linalg.norm(flat, axis=1, keepdims=True)
    return on_cortex(_CENTRE + np.cos(angles) * normal + np.sinc(angles / np.pi) * flat)


def shaft(aim: np.ndarray, n_contacts: int, rng: np.random.Generator) -> np.ndarray:
    """Return the contacts, deepest first, of a shaft that enters over ``aim``."""
    direction = _unit(outwards(aim) + rng.normal(0, _TILT, 3))
    depths = _SHAFT_PITCH * (np.arange(n_contacts)[::-1] + 0.5)
    return on_cortex(aim) - np.outer(depths, direction)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
