"""Simulated EEG of imagined left and right hand movements."""

import mne
import numpy as np
from sklearn.utils import Bunch

from .._checks import check_number
from ._head import SENSOR_NOISE, cap_info, dipole_maps
from ._signals import RandomState, band_noise, pink_noise

Rhythms = dict[str, tuple[tuple[str, ...], tuple[float, float], float]]

_MU, _BETA, _ALPHA = (9.0, 13.0), (18.0, 26.0), (8.0, 12.0)
# Name: the electrodes it lies beneath, its band, volts at the strongest electrode.
RHYTHMS: Rhythms = {
    "left mu": (("C3", "CP3"), _MU, 6e-6),
    "right mu": (("C4", "CP4"), _MU, 6e-6),
    "left beta": (("C3", "FC3"), _BETA, 3.5e-6),
    "right beta": (("C4", "FC4"), _BETA, 3.5e-6),
    "left alpha": (("O1",), _ALPHA, 9e-6),
    "right alpha": (("O2",), _ALPHA, 9e-6),
}
_N_MOTOR = 4  # the first rhythms; the others ignore the task
_VARIABILITY = 0.22  # standard deviation of a rhythm's log amplitude over trials


def simulate_motor_imagery(
    n_epochs: int = 120,
    *,
    sfreq: float = 160.0,
    duration: float = 3.0,
    erd: float = 0.42,
    random_state: RandomState = None,
) -> tuple[mne.EpochsArray, Bunch]:
    """Simulate 32-channel EEG of imagined left and right hand movements.

    Each hemisphere's sensorimotor cortex holds a mu and a beta dipole in a
    spherical head. Imagining a hand weakens both rhythms on the opposite side for
    the whole epoch. Every rhythm's strength also varies from trial to trial, so no
    decoder is perfect. Occipital alpha, 1/f activity of dipoles throughout the
    brain and sensor noise are unrelated to the task.

    Parameters
    ----------
    n_epochs : int
        Number of trials, split evenly between the hands in random order.
    sfreq : float
        Sampling rate in Hz, at least 60.
    duration : float
        Length of an epoch in seconds.
    erd : float
        Event-related desynchronisation: the share of their power, from 0 to 1, that
        the opposite rhythms lose. With 0 the classes do not differ.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The same integer gives the same data.

    Returns
    -------
    epochs : mne.EpochsArray
        Unfiltered EEG in volts, with a montage and the events ``"left"`` (1) and
        ``"right"`` (2).
    truth : sklearn.utils.Bunch
        The four task-related sources:

        ``names`` : list of str
            Hemisphere and rhythm, such as ``"left mu"``.
        ``topographies`` : array, shape (4, n_channels)
            Volts at each electrode for one standard deviation of the resting source.
        ``bands`` : array, shape (4, 2)
            Band edges in Hz.

    Examples
    --------
    >>> epochs, truth = simulate_motor_imagery(40, random_state=0)
    >>> epochs.get_data().shape, truth.topographies.shape
    ((40, 32, 480), (4, 32))
    """
    check_number("n_epochs", n_epochs, 2, integer=True)
    check_number("sfreq", sfreq, 60)
    check_number("duration", duration, 0.1)
    check_number("erd", erd, 0, 1)
    rng = np.random.default_rng(random_state)
    return motor_imagery(cap_info(sfreq), RHYTHMS, n_epochs, duration, erd, rng)


def motor_imagery(
    info: mne.Info,
    planted: Rhythms,
    n_epochs: int,
    duration: float,
    erd: float,
    rng: np.random.Generator,
    scatter: float = 0.0,
) -> tuple[mne.EpochsArray, Bunch]:
    """Simulate one person; ``scatter`` is as in ``dipole_maps``."""
    places = [(electrodes, volts) for electrodes, _, volts in planted.values()]
    rhythms, background = dipole_maps(info, places, rng, scatter)
    bands, sfreq = [band for _, band, _ in planted.values()], info["sfreq"]
    n_times = round(duration * sfreq)

    codes = rng.permutation(np.arange(n_epochs) % 2 + 1)
    amplitudes = rng.lognormal(0, _VARIABILITY, (n_epochs, len(bands)))
    amplitudes[codes == 2, 0:_N_MOTOR:2] *= np.sqrt(1 - erd)
    amplitudes[codes == 1, 1:_N_MOTOR:2] *= np.sqrt(1 - erd)
    sources = np.stack(
        [band_noise(rng, (n_epochs, n_times), sfreq, band) for band in bands], axis=1
    )
    data = rhythms.T @ (amplitudes[..., None] * sources)
    data += background.T @ pink_noise(rng, (n_epochs, len(background), n_times), sfreq)
    data += rng.normal(0, SENSOR_NOISE, data.shape)

    events = np.c_[np.arange(n_epochs) * n_times, np.zeros(n_epochs, int), codes]
    epochs = mne.EpochsArray(
        data, info, events, event_id={"left": 1, "right": 2}, verbose="error"
    )
    truth = Bunch(
        names=list(planted)[:_N_MOTOR],
        topographies=rhythms[:_N_MOTOR],
        bands=np.array(bands[:_N_MOTOR]),
    )
    return epochs, truth
