"""A simulated study: the same task in people with different heads and rhythms."""

import mne
import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._checks import check_number
from ._head import cap_info
from ._motor_imagery import RHYTHMS, Rhythms, motor_imagery
from ._signals import RandomState

# Radians by which a dipole is off its usual place: about 8 mm.
_SCATTER = 0.12
# Standard deviations of the logarithms of a person's frequencies, of each rhythm's
# size, of the whole signal's size (as from the skull) and of each electrode's gain.
_FREQUENCY, _RHYTHM, _SKULL, _ELECTRODE = 0.09, 0.2, 0.25, 0.1
# The electrodes 4 cm in front of each mu source.
_IN_FRONT = {"left mu": ("F3", "FC3"), "right mu": ("F4", "FC4")}


def simulate_study(
    n_subjects: int = 20,
    n_epochs: int = 100,
    *,
    sfreq: float = 128.0,
    duration: float = 3.0,
    erd: float = 0.5,
    neighbours: bool = False,
    random_state: RandomState = None,
) -> tuple[mne.EpochsArray, Bunch]:
    """Simulate the motor imagery of :func:`simulate_motor_imagery` in many subjects.

    Each subject's dipoles have their own place, tilt, depth and size. Each also has
    their own background, overall amplitude and electrode gains, and peak frequencies
    that vary by about 1 Hz for mu and 2 Hz for beta.

    Parameters
    ----------
    n_subjects : int
        Number of subjects.
    n_epochs : int
        Number of trials of each, split evenly between the hands in random order.
    sfreq : float
        Sampling rate in Hz, at least 80.
    duration : float
        Length of an epoch in seconds.
    erd : float
        The share of their power, from 0 to 1, that the opposite rhythms lose.
    neighbours : bool
        Whether each mu source has a neighbour with the same rhythm, 4 cm in front of
        it. In every second subject the neighbours follow the task in its place, so
        that the study has six sources, of which only their places tell four apart.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The same integer gives the same data.

    Returns
    -------
    epochs : mne.EpochsArray
        Unfiltered 32-channel EEG in volts, with the events ``"left"`` (1) and
        ``"right"`` (2). ``metadata["subject"]`` is ``"S01"``, ``"S02"`` and so on.
    truth : sklearn.utils.Bunch
        The four task-related sources:

        ``names`` : list of str
            Hemisphere and rhythm, such as ``"left mu"``.
        ``topographies`` : array, shape (n_subjects, 4, n_channels)
            Volts at each electrode for one standard deviation of the resting source.
        ``bands`` : array, shape (n_subjects, 4, 2)
            Band edges in Hz.
        ``in_front`` : array of bool, shape (n_subjects,)
            Whose task-related mu sources are the neighbours.

    Examples
    --------
    >>> epochs, truth = simulate_study(3, 10, random_state=0)
    >>> len(epochs), truth.topographies.shape
    (30, (3, 4, 32))
    """
    check_number("n_subjects", n_subjects, 1, integer=True)
    check_number("n_epochs", n_epochs, 2, integer=True)
    check_number("sfreq", sfreq, 80)
    check_number("duration", duration, 0.1)
    check_number("erd", erd, 0, 1)
    rng, info = np.random.default_rng(random_state), cap_info(sfreq)
    data, codes, maps, bands = [], [], [], []
    in_front = (np.arange(n_subjects) % 2 == 1) & bool(neighbours)
    for is_in_front in in_front:
        rhythms = _own_rhythms(rng)
        for name, front in _IN_FRONT.items() if neighbours else ():
            back, band, volts = rhythms[name]
            related, other = (front, back) if is_in_front else (back, front)
            rhythms[name] = related, band, volts
            rhythms[f"{name}, unrelated"] = other, band, volts
        own, truth = motor_imagery(
            info, rhythms, n_epochs, duration, erd, rng, _SCATTER
        )
        gains = rng.lognormal(0, _SKULL) * rng.lognormal(0, _ELECTRODE, info["nchan"])
        data.append(own.get_data(copy=False) * gains[:, None])
        codes.append(own.events[:, 2])
        maps.append(truth.topographies * gains)
        bands.append(truth.bands)
    n = n_subjects * n_epochs
    events = np.c_[np.arange(n) * len(own.times), np.zeros(n, int), np.hstack(codes)]
    subjects = np.repeat([f"S{i + 1:02}" for i in range(n_subjects)], n_epochs)
    epochs = mne.EpochsArray(
        np.concatenate(data),
        info,
        events,
        event_id=own.event_id,
        metadata=pd.DataFrame({"subject": subjects}),
        verbose="error",
    )
    return epochs, Bunch(
        names=truth.names,
        topographies=np.array(maps),
        bands=np.array(bands),
        in_front=in_front,
    )


def _own_rhythms(rng: np.random.Generator) -> Rhythms:
    """Draw a person's rhythms; both hemispheres share each one's frequency."""
    usual = dict.fromkeys(band for _, band, _ in RHYTHMS.values())
    factors = {band: rng.lognormal(0, _FREQUENCY) for band in usual}
    rhythms = {}
    for name, (place, (low, high), volts) in RHYTHMS.items():
        factor = factors[low, high]
        size = volts * rng.lognormal(0, _RHYTHM)
        rhythms[name] = place, (low * factor, high * factor), size
    return rhythms
