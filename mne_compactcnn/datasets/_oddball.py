"""Simulated EEG of rare targets among standard stimuli."""

import mne
import numpy as np
from sklearn.utils import Bunch

from .._checks import check_number
from ._head import SENSOR_NOISE, cap_info, dipole_maps
from ._signals import RandomState, band_noise, pink_noise

_TMIN, _TMAX = -0.2, 0.8
_TARGET_SHARE = 0.25
# Name: the electrodes it lies beneath, volts at the strongest, and the latency and the
# standard deviation of its Gaussian wave in seconds. Standards evoke only the last.
_POTENTIALS = {
    "N170": (("P8", "O2"), -7e-6, 0.17, 0.025),
    "P300": (("Pz", "Cz"), 9e-6, 0.38, 0.07),
    "P100": (("Oz",), 8e-6, 0.1, 0.02),
}
# The same for rhythms, with a band for the wave. A target can weaken the first.
_RHYTHMS = {
    "left beta": (("C3", "FC3"), 5e-6, (18.0, 26.0)),
    "alpha": (("O1", "O2"), 9e-6, (8.0, 12.0)),
}
_ERD_LATENCY, _ERD_WIDTH = 0.45, 0.2  # s
_VARIABILITY = 0.2  # standard deviation of a source's log amplitude over trials
# A blink's volts at the eyes, its share of the trials, and its width in seconds.
_BLINK, _BLINK_SHARE, _BLINK_WIDTH = 200e-6, 0.1, 0.06
# The eyes in head coordinates, and the reach of their field, in metres.
_EYES, _EYE_REACH = ((-0.033, 0.09, -0.02), (0.033, 0.09, -0.02)), 0.05
_SACCADE_LATENCY, _SACCADE_RISE = 0.25, 0.02  # s


def simulate_oddball(
    n_epochs: int = 300,
    *,
    sfreq: float = 160.0,
    amplitude: float = 1.0,
    erd: float = 0.0,
    saccade: float = 0.0,
    random_state: RandomState = None,
) -> tuple[mne.EpochsArray, Bunch]:
    """Simulate 32-channel EEG of evoked potentials, from -0.2 to 0.8 s.

    A quarter of the stimuli are targets, which evoke an N170 and a P300 from dipoles in
    a spherical head. A P100 follows every stimulus. It is as unrelated to the classes
    as occipital alpha, 1/f activity, sensor noise, and a blink in every tenth trial.

    Parameters
    ----------
    n_epochs : int
        Number of trials, in random order.
    sfreq : float
        Sampling rate in Hz, at least 60.
    amplitude : float
        Scales the N170 and the P300, which have 7 and 9 µV at 1.
    erd : float
        The share of its power, from 0 to 1, that a beta rhythm in the left motor cortex
        loses 0.45 s after a target.
    saccade : float
        Volts at the horizontal EOG of a glance that follows each target: a confound.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The same integer gives the same data.

    Returns
    -------
    epochs : mne.EpochsArray
        Unfiltered EEG in volts with a montage, the channels ``"VEOG"`` and ``"HEOG"``,
        and the events ``"standard"`` (1) and ``"target"`` (2).
    truth : sklearn.utils.Bunch
        The sources that can follow the classes:

        ``names``, ``kinds`` : list of str
            ``"N170"``, ``"P300"`` and ``"left beta"``; ``"potential"`` or ``"rhythm"``.
        ``topographies`` : array, shape (3, 32)
            Volts at each electrode: a potential's at its peak, and the rhythm's for one
            standard deviation at rest.
        ``latencies`` : array, shape (3,)
            The time of the largest effect in seconds.

    Examples
    --------
    >>> epochs, truth = simulate_oddball(40, random_state=0)
    >>> epochs.get_data("eeg").shape, truth.names
    ((40, 32, 161), ['N170', 'P300', 'left beta'])
    """
    check_number("n_epochs", n_epochs, 4, integer=True)
    check_number("sfreq", sfreq, 60)
    check_number("amplitude", amplitude, 0)
    check_number("erd", erd, 0, 1)
    check_number("saccade", saccade, 0)
    rng, info = np.random.default_rng(random_state), cap_info(sfreq)
    times = np.arange(round(_TMIN * sfreq), round(_TMAX * sfreq) + 1) / sfreq
    shape = n_epochs, len(times)
    is_target = rng.permutation(np.arange(n_epochs) < _TARGET_SHARE * n_epochs)[:, None]
    places = [own[:2] for own in _POTENTIALS.values()]
    places += [own[:2] for own in _RHYTHMS.values()]
    maps, background = dipole_maps(info, places, rng)
    maps[:2] *= amplitude

    waves = [_gaussian(times, *own[2:]) for own in _POTENTIALS.values()]
    beta, alpha = (band_noise(rng, shape, sfreq, own[2]) for own in _RHYTHMS.values())
    beta *= np.sqrt(1 - erd * is_target * _gaussian(times, _ERD_LATENCY, _ERD_WIDTH))
    sources = [is_target * waves[0], is_target * waves[1], np.ones(shape) * waves[2]]
    sizes = rng.lognormal(0, _VARIABILITY, (n_epochs, len(maps), 1))
    data = maps.T @ (sizes * np.stack([*sources, beta, alpha], axis=1))
    data += background.T @ pink_noise(
        rng, (n_epochs, len(background), len(times)), sfreq
    )

    blinks = _gaussian(times, rng.uniform(_TMIN, _TMAX, (n_epochs, 1)), _BLINK_WIDTH)
    blinks *= _BLINK * (rng.random((n_epochs, 1)) < _BLINK_SHARE)
    glance = (1 + np.tanh((times - _SACCADE_LATENCY) / _SACCADE_RISE)) / 2
    eog = np.stack([blinks, saccade * is_target * glance], axis=1)
    data = np.hstack([data + _eye_maps(info).T @ eog, eog])
    data += rng.normal(0, SENSOR_NOISE, data.shape)

    names, types = (
        [*info.ch_names, "VEOG", "HEOG"],
        ["eeg"] * info["nchan"] + ["eog"] * 2,
    )
    whole = mne.create_info(names, sfreq, types).set_montage(info.get_montage())
    onsets = (np.arange(n_epochs) + 1) * len(times)
    events = np.c_[onsets, np.zeros(n_epochs, int), is_target + 1]
    event_id = {"standard": 1, "target": 2}
    epochs = mne.EpochsArray(data, whole, events, times[0], event_id, verbose="error")
    return epochs, Bunch(
        names=["N170", "P300", "left beta"],
        kinds=["potential", "potential", "rhythm"],
        topographies=maps[[0, 1, 3]],
        latencies=np.array(
            [_POTENTIALS["N170"][2], _POTENTIALS["P300"][2], _ERD_LATENCY]
        ),
    )


def _gaussian(
    times: np.ndarray, centre: np.ndarray | float, width: float
) -> np.ndarray:
    return np.exp(-0.5 * ((times - centre) / width) ** 2)


def _eye_maps(info: mne.Info) -> np.ndarray:
    """Return the share of the vertical and the horizontal EOG at each electrode."""
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    left, right = (
        np.exp(-np.linalg.norm(places - eye, axis=1) / _EYE_REACH) for eye in _EYES
    )
    return np.array([(left + right) / 2, right - left])
