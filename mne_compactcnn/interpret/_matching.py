"""Which branches of different subjects' models are one source."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from ..inference import ALPHA
from ..patterns import FEW_CHANNELS

# A branch belongs to a source if the cosine of their maps reaches this, and their
# spectra overlap by this much. Mirror images and mu beside beta stay far below.
SAME_MAP, SAME_SPECTRUM = 0.8, 0.6
# Octaves by which spectra are blurred before they are compared, since peaks differ
# between people by about that much.
BLUR = 0.2
# Two sources that are this alike, and that mostly show in different subjects, are one
# source which varies much between them.
NEAR_MAP, NEAR_SPECTRUM = 0.7, 0.5
# Rounds in which a source's mean and its members are found in turn.
N_ROUNDS = 5


@dataclass
class Branches:
    """The supported branches of all models, on common channels and frequencies."""

    subjects: np.ndarray  # (n,), indices
    maps: np.ndarray  # (n, n_channels), as from ``shapes``
    spectra: np.ndarray  # (n, n_freqs), as from ``profiles``
    is_potential: np.ndarray  # (n,)


def least_subjects(n_subjects: int) -> int:
    """Return how many subjects chance does not give a supported branch.

    Each has one with a probability of 5% at most, so their number is binomial. That
    they would also have to match only makes it rarer.
    """
    return max(int(stats.binom.isf(ALPHA, n_subjects, ALPHA)) + 1, 2)


def shapes(maps: np.ndarray, types: np.ndarray) -> np.ndarray:
    """Return unit vectors; a type with many channels loses its mean, and reference."""
    maps = maps.copy()
    for kind in np.unique(types):
        if np.sum(own := types == kind) >= FEW_CHANNELS:
            maps[:, own] -= maps[:, own].mean(1, keepdims=True)
    return _unit(maps)


def profiles(spectra: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return the roots of blurred spectra, as unit vectors.

    The product of two is their overlap (Bhattacharyya 1943), from 0 to 1.
    """
    octaves = np.log2(np.maximum(freqs, freqs[1] / 2))
    kernel = np.exp(-0.5 * ((octaves - octaves[:, None]) / BLUR) ** 2)
    return _unit(np.sqrt(spectra @ (kernel / kernel.sum(1, keepdims=True))))


def find_sources(branches: Branches, least: int) -> list[np.ndarray]:
    """Index each source's branches, one a subject; the most widely shared comes first.

    Each branch starts a source, and the best of those is kept. All branches that match
    it are then set aside, so that a subject's second one founds no copy of it.
    """
    free = np.ones(len(branches.subjects), bool)
    sources: list[np.ndarray] = []
    while free.any():
        grown = [_grow(branches, free, seed) for seed in np.flatnonzero(free).tolist()]
        members, matched, _ = max(grown, key=lambda source: source[2])
        if len(members) >= least:
            sources = _with_source(branches, sources, members)
        free &= ~matched
    return sorted(sources, key=lambda members: -len(members))


def _with_source(
    branches: Branches, sources: list[np.ndarray], members: np.ndarray
) -> list[np.ndarray]:
    """Add a source, or join it to one of which it is only the outskirts."""
    for i, old in enumerate(sources):
        (a, p), (b, q) = _centre(branches, old), _centre(branches, members)
        near = abs(a @ b) >= NEAR_MAP and p @ q >= NEAR_SPECTRUM
        same_kind = branches.is_potential[old[0]] == branches.is_potential[members[0]]
        new = members[~np.isin(branches.subjects[members], branches.subjects[old])]
        if near and same_kind and 2 * len(new) > len(members):
            return [*sources[:i], np.union1d(old, new), *sources[i + 1 :]]
    return [*sources, members]


def _centre(branches: Branches, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    maps = branches.maps[members]
    return _unit(signs(maps) @ maps), _unit(branches.spectra[members].sum(0))


def _grow(
    branches: Branches, free: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a source's members, all that match it, and the members' total score."""
    open_ = free & (branches.is_potential == branches.is_potential[seed])
    members, matched, total = np.array([seed]), np.arange(len(free)) == seed, 1.0
    for _ in range(N_ROUNDS):
        mean_map, mean_spectrum = _centre(branches, members)
        spatial = np.abs(branches.maps @ mean_map)
        spectral = branches.spectra @ mean_spectrum
        found = open_ & (spatial >= SAME_MAP) & (spectral >= SAME_SPECTRUM)
        if not found.any():
            break
        scores, matched = spatial * spectral, found
        ranked = np.flatnonzero(found)[np.argsort(-scores[found], kind="stable")]
        members = ranked[np.unique(branches.subjects[ranked], return_index=True)[1]]
        total = float(scores[members].sum())
    return members, matched, total


def signs(maps: np.ndarray) -> np.ndarray:
    """Return the sign that turns each map towards their first principal component."""
    return np.where(np.linalg.svd(maps, full_matrices=False)[0][:, 0] < 0, -1.0, 1.0)


def likeness(maps: np.ndarray) -> float:
    """Return the mean cosine of each signed unit map with the mean of the others."""
    return float(np.mean(np.vecdot(maps, _unit(maps.sum(0) - maps))))


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-300)
