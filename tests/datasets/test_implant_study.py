"""The simulated intracranial study holds what its truth says."""

import numpy as np
import pytest
from scipy.signal import welch
from scipy.spatial.distance import cdist

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn.datasets import simulate_implant_study


@pytest.fixture(scope="module")
def study():
    return simulate_implant_study(random_state=0)


def contacts(epochs):
    return 1000 * np.array([ch["loc"][:3] for ch in epochs.info["chs"]])


def nearest(epochs, place):
    return cdist([place], contacts(epochs)).argmin()


def change(epochs, place, band):
    """The log ratio of power, in movement over rest, at the nearest contact."""
    data = epochs.get_data([nearest(epochs, place)])[:, 0]
    freqs, power = welch(data, epochs.info["sfreq"], nperseg=400)
    power = power[:, (freqs >= band[0]) & (freqs <= band[1])].mean(axis=1)
    moves = epochs.events[:, 2] == epochs.event_id["move"]
    return np.log(power[moves].mean() / power[~moves].mean())


def shared_changes(data, truth):
    """The change ``(n_sources, n_patients)`` nearest to each shared source."""
    return np.array(
        [
            [change(e, p, band) for e, p in zip(data.values(), places, strict=True)]
            for places, band in zip(truth.own_positions, truth.bands, strict=True)
        ]
    )


def test_implants_differ_under_the_same_names(study):
    data, _ = study
    assert list(data) == [f"P{i:02}" for i in range(1, 11)]
    assert all(20 <= len(epochs.ch_names) <= 50 for epochs in data.values())
    kinds = {frozenset(epochs.get_channel_types()) for epochs in data.values()}
    assert len(kinds) == 3
    assert data["P01"].ch_names[0] == data["P04"].ch_names[0] == "G1"
    assert contacts(data["P01"])[:, 0].max() < 0 < contacts(data["P04"])[:, 0].min()
    assert data["P01"].get_montage().get_positions()["coord_frame"] == "mni_tal"
    grid = contacts(data["P01"]).reshape(6, 8, 3)
    for axis in (0, 1):
        pitch = np.linalg.norm(np.diff(grid, axis=axis), axis=-1)
        np.testing.assert_allclose(pitch, 10, atol=1.5)


def test_grids_lie_on_the_template_cortex(study):
    pial = pytest.importorskip("nilearn.datasets").load_fsaverage()["pial"]
    vertices = np.vstack([part.coordinates for part in pial.parts.values()])
    places = np.vstack(
        [
            contacts(e)[np.array(e.get_channel_types()) == "ecog"]
            for e in study[0].values()
        ]
    )
    distances = cdist(places, vertices).min(axis=1)
    assert np.median(distances) < 3 and distances.max() < 10


@pytest.mark.parametrize("seed", range(5))
def test_coverage_holds_for_any_seed(seed):
    data, truth = simulate_implant_study(10, 2, duration=0.1, random_state=seed)
    assert truth.covered.sum(axis=1).tolist() == [6, 6, 6]
    assert np.sum(~truth.covered.any(axis=0)) == 2
    for i, epochs in enumerate(data.values()):
        distances = cdist(truth.own_positions[:, i], contacts(epochs)).min(axis=1)
        np.testing.assert_array_equal(distances <= 10, truth.covered[:, i])
        assert cdist(truth.private_positions[[i]], contacts(epochs)).min() < 3.01
    assert cdist(truth.private_positions, truth.positions).min() >= 30
    assert 3 < np.std(truth.own_positions - truth.positions[:, None]) < 6


def test_movement_changes_the_planted_power(study):
    data, truth = study
    changes = shared_changes(data, truth) * [[1], [-1], [1]]
    assert changes[truth.covered].min() > 0.1
    assert np.abs(changes[:, ~truth.covered.any(axis=0)]).mean() < 0.1
    private = map(change, data.values(), truth.private_positions, truth.private_bands)
    assert min(map(abs, private)) > 0.2


def test_without_an_effect_the_classes_are_equal():
    changes = shared_changes(*simulate_implant_study(3, effect=0, random_state=0))
    assert np.abs(changes).max() < 0.2


def test_a_seed_gives_the_same_study():
    first, second, other = (
        simulate_implant_study(1, 2, random_state=seed)[0]["P01"] for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first.get_data(), second.get_data())
    assert not np.allclose(contacts(first), contacts(other))


@pytest.mark.parametrize(
    "bad",
    [
        {"n_patients": 0},
        {"n_epochs": 1},
        {"sfreq": 200},
        {"duration": 0},
        {"effect": 2},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=f"{next(iter(bad))} must be"):
        simulate_implant_study(**bad)


@pytest.mark.slow
def test_a_fit_finds_the_covered_sources(study):
    epochs, truth = study[0]["P01"], study[1]
    table = CompactCNNClassifier(random_state=0).fit(epochs).summary()
    for place, band in zip(truth.own_positions[:, 0], truth.bands, strict=True):
        found = table[table.supported & (table.fmin < band[1]) & (table.fmax > band[0])]
        assert epochs.ch_names[nearest(epochs, place)] in set(found.peak_channel)
