"""A spherical head with 32 electrodes, shared by the simulators of EEG."""

from collections.abc import Sequence

import mne
import numpy as np

from .._montages import spherical_montage

_CHANNELS = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC3 FC1 FC2 FC4 FC6 T7 C3 Cz C4 T8 "
    "CP5 CP3 CP1 CP2 CP4 CP6 P7 P3 Pz P4 P8 O1 Oz O2"
).split()
_N_BACKGROUND = 60
_BACKGROUND, SENSOR_NOISE = 10e-6, 1.5e-6  # V


def cap_info(sfreq: float) -> mne.Info:
    """Return the electrodes, with their positions."""
    info = mne.create_info(_CHANNELS, sfreq, "eeg")
    return info.set_montage(spherical_montage(), verbose="error")


def dipole_maps(
    info: mne.Info,
    sources: Sequence[tuple[Sequence[str], float]],
    rng: np.random.Generator,
    scatter: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the maps ``(n_dipoles, n_channels)`` of ``sources`` and of a background.

    Each source is a radial dipole beneath some electrodes, with so many volts at the
    strongest one. The background's dipoles are scattered through the brain. With
    ``scatter``, in radians, each source is moved by about that angle, is tilted by
    twice as much, and has another depth.
    """
    sphere = mne.make_sphere_model("auto", "auto", info, verbose="error")
    electrodes = {ch["ch_name"]: ch["loc"][:3] - sphere["r0"] for ch in info["chs"]}
    beneath = [sum(electrodes[ch] for ch in chs) for chs, _ in sources]
    scattered = rng.standard_normal((_N_BACKGROUND, 3))
    scattered[:, 2] = np.abs(scattered[:, 2])
    directions = np.vstack([beneath, scattered])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radii = np.r_[np.full(len(sources), 0.7), rng.uniform(0.4, 0.75, _N_BACKGROUND)]
    moments = np.vstack([beneath, rng.standard_normal((_N_BACKGROUND, 3))])
    moments /= np.linalg.norm(moments, axis=1, keepdims=True)

    if scatter:
        n = len(sources)
        for rows, angle in (directions, scatter), (moments, 2 * scatter):
            rows[:n] += rng.normal(0, angle / np.sqrt(2), (n, 3))
            rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        radii[:n] = np.clip(rng.normal(radii[:n], scatter / 2), 0.5, 0.8)

    places = sphere["r0"] + sphere.radius * radii[:, None] * directions
    space = mne.setup_volume_source_space(
        pos={"rr": places, "nn": moments}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, space, sphere, verbose="error")
    gain = forward["sol"]["data"].reshape(info["nchan"], len(places), 3)
    maps = np.einsum("cdk,dk->dc", gain, moments)

    own, background = maps[: len(sources)], maps[len(sources) :]
    volts = np.array([peak for _, peak in sources])
    own *= (volts / np.abs(own).max(axis=1))[:, None]
    background *= _BACKGROUND / np.sqrt(np.mean(np.sum(background**2, axis=0)))
    return own, background
