"""A simulated intracranial study: one task in patients with different implants."""

from itertools import cycle, islice

import mne
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.utils import Bunch

from .._checks import check_number
from ._implants import in_brain, outwards, shaft, sheet
from ._signals import RandomState, band_noise, pink_noise

# A device: its contacts' prefix, rows and columns (or a shaft's count), and its aim.
Device = tuple[str, tuple[int, ...], tuple[int, int, int]]

# Places are in MNI millimetres.
_HAND, _VENTRAL, _BETWEEN = (-38, -22, 62), (-60, -10, 29), (-50, -16, 46)
_FRONTAL, _PARIETAL, _TEMPORAL = (-42, 35, 25), (-40, -68, 42), (-64, -32, -8)
_HIGH_GAMMA, _BETA, _ALPHA = (70.0, 130.0), (16.0, 26.0), (7.0, 11.0)
# Name: its place, its band, and whether its power rises (1) or falls with movement.
_SHARED = {
    "hand high gamma": (_HAND, _HIGH_GAMMA, 1),
    "hand beta": ((-38, -24, 61), _BETA, -1),
    "ventral high gamma": (_VENTRAL, _HIGH_GAMMA, 1),
}
_PLACES = np.array([place for place, _, _ in _SHARED.values()], float)
# The patients take these in turn, so that chance leaves no source without implants.
_IMPLANTS: list[list[Device]] = [
    [("G", (6, 8), _BETWEEN)],
    [("A", (8,), _HAND), ("B", (8,), _VENTRAL), ("C", (10,), _TEMPORAL)],
    [("G", (4, 6), _HAND), ("S", (1, 6), _FRONTAL)],
    [("G", (5, 6), (50, -16, 46))],
    [("S", (2, 8), _BETWEEN), ("A", (8,), _PARIETAL)],
    [("G", (4, 8), _VENTRAL)],
    [("A", (8,), _FRONTAL), ("B", (8,), _HAND), ("C", (10,), (64, -32, -8))],
    [("G", (4, 5), _VENTRAL), ("A", (8,), _PARIETAL)],
    [("G", (5, 7), _BETWEEN), ("A", (10,), _TEMPORAL)],
    [("S", (1, 6), _TEMPORAL), ("T", (1, 6), _PARIETAL), ("A", (8,), _FRONTAL)],
]
# The shared sources that a device with this aim must cover.
_TARGETS = {_HAND: [0, 1], _VENTRAL: [2], _BETWEEN: [0, 1, 2]}
# Standard deviations in mm, on each axis, of a patient's sources and of a device.
_SCATTER, _MISS = 5.0, 6.0
# Mm: the standard deviation of a source's field, the distance at which about half of
# it is left, and that at which the background's correlation is 1/e.
_FIELD, _COVERED, _CORRELATED = 8.0, 10.0, 20.0
# Mm from a private source to the shared ones, at least, and to the contact over it.
_APART, _DEPTH = 30.0, 3.0
_MIDLINE = 3.0  # mm that contacts keep from it, as no device crosses the falx
# Hz between which a private band lies, and the ratio of its edges.
_PRIVATE, _WIDTH = (4.0, 180.0), 1.5
_HIGHEST = 0.45  # of the sampling rate, as after an amplifier's low-pass
_BACKGROUND, _SENSOR_NOISE = 50e-6, 2e-6  # V
_LOCAL = 0.1  # share of the background's power that is a contact's own
_SNR = 1.5  # a source's amplitude at its centre, over the background's in its band
# Standard deviations of the logarithms of a patient's frequencies, of a source's
# amplitude over trials, of a patient's gain and of each contact's.
_FREQUENCY, _VARIABILITY, _GAIN, _CONTACT = 0.06, 0.2, 0.3, 0.1


def simulate_implant_study(
    n_patients: int = 10,
    n_epochs: int = 80,
    *,
    sfreq: float = 400.0,
    duration: float = 1.5,
    effect: float = 0.75,
    random_state: RandomState = None,
) -> tuple[dict[str, mne.EpochsArray], Bunch]:
    """Simulate rest and movement in patients who each have another implant.

    An implant has 20 to 50 contacts: ECoG grids and strips with a pitch of 1 cm on a
    smooth model of the cortex, sEEG shafts with a pitch of 5 mm, or both. Contacts'
    names repeat between patients, while their places differ.

    All patients have three sources in the left sensorimotor cortex. At the hand knob,
    movement raises high gamma and lowers beta, which only their spectra tell apart.
    It also raises high gamma 4 cm lower, which only its place tells from the first.
    A patient's own are off these places by 4 to 5 mm on each axis, and off these
    frequencies by about 6%. A field halves within 1 cm, so that only implants over a
    source see it: six of every ten. Two of every ten cover none.

    Each patient also has a private task-related source, in a band between 4 and
    180 Hz, under a contact at least 3 cm from the shared ones. An alpha rhythm,
    spatially correlated 1/f background and sensor noise are unrelated to the task.

    Parameters
    ----------
    n_patients : int
        Number of patients.
    n_epochs : int
        Number of trials of each, split evenly between the classes in random order.
    sfreq : float
        Sampling rate in Hz, at least 250. Bands end at 45% of it at most.
    duration : float
        Length of an epoch in seconds.
    effect : float
        The share of its power, from 0 to 1, that a task-related source lacks in the
        class in which it is weaker. With 0 the classes do not differ.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The same integer gives the same data.

    Returns
    -------
    epochs : dict of mne.EpochsArray
        For ``"P01"``, ``"P02"`` and so on, unfiltered ``ecog`` and ``seeg`` channels
        in volts, with the events ``"rest"`` (1) and ``"move"`` (2). The montage is in
        metres, in the frame ``"mni_tal"``, and has no fiducials.
    truth : sklearn.utils.Bunch
        The task-related sources:

        ``names`` : list of str
            Place and rhythm of the shared ones, such as ``"hand beta"``.
        ``positions`` : array, shape (3, 3)
            The MNI place in mm around which each is scattered.
        ``bands`` : array, shape (3, 2)
            The band edges in Hz around which each varies.
        ``covered`` : array of bool, shape (3, n_patients)
            Whether a contact is within 1 cm of the patient's own source.
        ``own_positions`` : array, shape (3, n_patients, 3)
            The MNI place of each in each patient, in mm.
        ``private_positions`` : array, shape (n_patients, 3)
            The MNI place of each patient's private source, in mm.
        ``private_bands`` : array, shape (n_patients, 2)
            Its band edges in Hz.

    Examples
    --------
    >>> epochs, truth = simulate_implant_study(4, 10, random_state=0)
    >>> list(epochs), truth.covered[0].tolist()
    (['P01', 'P02', 'P03', 'P04'], [True, True, True, False])
    """
    check_number("n_patients", n_patients, 1, integer=True)
    check_number("n_epochs", n_epochs, 2, integer=True)
    check_number("sfreq", sfreq, 250)
    check_number("duration", duration, 0.1)
    check_number("effect", effect, 0, 1)
    rng, n_times = np.random.default_rng(random_state), round(duration * sfreq)
    study, covered, all_places, all_bands = {}, [], [], []
    for i, devices in enumerate(islice(cycle(_IMPLANTS), n_patients)):
        contacts, places = _anatomy(devices, rng)
        bands, distances = _own_bands(sfreq, rng), cdist(places, contacts)
        codes = rng.permutation(np.arange(n_epochs) % 2 + 1)
        data = _background(contacts, n_epochs, n_times, sfreq, rng)
        sources = _sources(bands, codes, n_times, sfreq, effect, rng)
        data += np.exp(-0.5 * (distances.T / _FIELD) ** 2) @ sources
        data *= rng.lognormal(0, _GAIN) * rng.lognormal(0, _CONTACT, (len(contacts), 1))
        study[f"P{i + 1:02}"] = mne.EpochsArray(
            data,
            _implant_info(devices, contacts, sfreq),
            np.c_[np.arange(n_epochs) * n_times, np.zeros(n_epochs, int), codes],
            event_id={"rest": 1, "move": 2},
            verbose="error",
        )
        covered.append(distances.min(axis=1) <= _COVERED)
        all_places.append(places)
        all_bands.append(bands)
    n_shared, own = len(_SHARED), np.stack(all_places, axis=1)
    return study, Bunch(
        names=list(_SHARED),
        positions=_PLACES.copy(),
        bands=np.array([band for _, band, _ in _SHARED.values()]).clip(
            max=_HIGHEST * sfreq
        ),
        covered=np.transpose(covered)[:n_shared],
        own_positions=own[:n_shared],
        private_positions=own[n_shared],
        private_bands=np.array(all_bands)[:, n_shared],
    )


def _anatomy(
    devices: list[Device], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the contacts, and the shared, the private and the unrelated source."""
    targets = [i for _, _, aim in devices for i in _TARGETS.get(aim, [])]
    sides = np.concatenate([np.full(np.prod(n), np.sign(a[0])) for _, n, a in devices])
    while True:
        # Both rhythms of the hand come from one patch of cortex.
        shared = in_brain(_PLACES + rng.normal(0, _SCATTER, (2, 3))[[0, 0, 1]])
        contacts = np.vstack([_place(device, rng) for device in devices])
        under = contacts - _DEPTH * outwards(contacts)
        far = under[cdist(under, np.vstack([shared, _PLACES])).min(axis=1) >= _APART]
        covered = cdist(shared, contacts).min(axis=1) <= _COVERED
        if (
            np.flatnonzero(covered).tolist() == sorted(targets)
            and np.all(sides * contacts[:, 0] > _MIDLINE)
            and len(far)
        ):
            return contacts, np.vstack([shared, rng.choice(far), rng.choice(under)])


def _place(device: Device, rng: np.random.Generator) -> np.ndarray:
    _, shape, aim = device
    near = rng.normal(aim, _MISS)
    if len(shape) == 1:
        return shaft(near, shape[0], rng)
    return sheet(near, (shape[0], shape[1]), rng)


def _own_bands(sfreq: float, rng: np.random.Generator) -> np.ndarray:
    """Draw the bands ``(n_sources, 2)``, in the order of ``_anatomy``'s sources."""
    highest = min(_PRIVATE[1], _HIGHEST * sfreq)
    low = np.exp(rng.uniform(np.log(_PRIVATE[0]), np.log(highest / _WIDTH)))
    usual = np.array([*(band for _, band, _ in _SHARED.values()), _ALPHA])
    *shared, alpha = usual * rng.lognormal(0, _FREQUENCY, (len(usual), 1))
    return np.minimum([*shared, (low, _WIDTH * low), alpha], highest)


def _sources(
    bands: np.ndarray,
    codes: np.ndarray,
    n_times: int,
    sfreq: float,
    effect: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return the sources ``(n_epochs, n_sources, n_times)``, in volts."""
    signs = [*(sign for _, _, sign in _SHARED.values()), rng.choice([-1, 1]), 0]
    weaker = np.outer(np.where(codes == 2, 1, -1), signs) < 0
    # The share of the 1/f background's power that falls in each band.
    shares = np.log(bands[:, 1] / bands[:, 0]) / (1 + np.log(sfreq / 2))
    volts = _SNR * _BACKGROUND * np.sqrt(shares * (1 - effect * weaker))
    volts *= rng.lognormal(0, _VARIABILITY, volts.shape)
    noise = [band_noise(rng, (len(codes), n_times), sfreq, band) for band in bands]
    return volts[..., None] * np.stack(noise, axis=1)


def _background(
    contacts: np.ndarray,
    n_epochs: int,
    n_times: int,
    sfreq: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return 1/f activity and sensor noise ``(n_epochs, n_contacts, n_times)``."""
    covariance = (1 - _LOCAL) * np.exp(-cdist(contacts, contacts) / _CORRELATED)
    covariance += _LOCAL * np.eye(len(contacts))
    data = pink_noise(rng, (n_epochs, len(contacts), n_times), sfreq)
    data = _BACKGROUND * np.linalg.cholesky(covariance) @ data
    return data + rng.normal(0, _SENSOR_NOISE, data.shape)


def _implant_info(
    devices: list[Device], contacts: np.ndarray, sfreq: float
) -> mne.Info:
    types = {
        f"{prefix}{i + 1}": "seeg" if len(shape) == 1 else "ecog"
        for prefix, shape, _ in devices
        for i in range(np.prod(shape))
    }
    montage = mne.channels.make_dig_montage(
        dict(zip(types, contacts / 1000, strict=True)), coord_frame="mni_tal"
    )
    info = mne.create_info(list(types), sfreq, list(types.values()))
    return info.set_montage(montage, verbose="error")
