"""Which branches of different subjects' models are one source.

This is agglomerative clustering by centroids: the two most alike clusters are joined
for as long as any two agree in their spectra and in their places. Where either has no
place, their maps must agree instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.signal import find_peaks

from ..inference import ALPHA
from ..patterns import FEW_CHANNELS, SAME_MAP

# Spectra agree if they overlap by this much. Mu beside beta stays far below.
SAME_SPECTRUM = 0.6
# Octaves by which spectra are blurred before they are compared, since peaks differ
# between people by about that much.
BLUR = 0.2
# Millimetres by which two people's places of one source may differ: their dipoles, or
# their strongest contacts, which are the better measure.
DIPOLE_REACH, CONTACT_REACH = 40.0, 25.0
# A mean of several is better known, and reaches this share as far.
MEAN_SHARE = 0.75
# Where most subjects of a cluster have another branch in a second, their own models
# tell the two apart, and only this share of the reach is left.
BOTH_SHARE = 0.375
# Potentials have much the same spectra, and those of one region differ in their
# fields. So their maps must have this cosine, with places or without.
SAME_FIELD = 0.8
# A dipole's depth is its least certain part, so it is compared as if it lay in the
# cortex, this many millimetres from the head's centre.
CORTEX = 65.0


@dataclass
class Branches:
    """The supported branches of all models, on common channels and frequencies.

    Only those of one kind and side can match. ``places`` are in units of their reach.
    """

    subjects: np.ndarray  # (n,), indices
    maps: np.ndarray  # (n, n_channels), as from ``shapes``
    spectra: np.ndarray  # (n, n_freqs), as from ``profiles``
    places: np.ndarray  # (n, 3), NaN where there is none
    sides: np.ndarray  # (n,)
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


def profiles(
    spectra: np.ndarray, freqs: np.ndarray, is_rhythm: np.ndarray
) -> np.ndarray:
    """Return the roots of blurred spectra, as unit vectors.

    The product of two is their overlap (Bhattacharyya 1943), from 0 to 1. A rhythm
    keeps its highest lobe alone, or one that spans mu and beta would join the two.
    """
    octaves = np.log2(np.maximum(freqs, freqs[1] / 2))
    kernel = np.exp(-0.5 * ((octaves - octaves[:, None]) / BLUR) ** 2)
    blurred = spectra @ (kernel / kernel.sum(1, keepdims=True))
    for i in np.flatnonzero(is_rhythm):
        lobes = np.searchsorted(find_peaks(-blurred[i])[0], np.arange(len(freqs)))
        blurred[i] *= lobes == lobes[blurred[i].argmax()]
    return _unit(np.sqrt(blurred))


def in_cortex(offsets: np.ndarray) -> np.ndarray:
    """Return dipoles' places, from their offsets from the head's centre."""
    return CORTEX * _unit(offsets) / DIPOLE_REACH


def find_sources(branches: Branches, least: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Index each source's branches, one a subject, and the branches of no source.

    The most widely shared source comes first. A subject is represented by their first
    branch at a source, which is the most important, and their others are in neither.
    """
    clusters = [np.array([i]) for i in range(len(branches.subjects))]
    centres = _Centres.of(branches, clusters)
    costs = np.array([centres.costs(i) for i in range(len(clusters))])
    is_joined = np.zeros(len(clusters), bool)
    while np.isfinite(costs).any():
        i, j = np.argwhere(costs == costs.min())[0]
        clusters[i], is_joined[j] = np.union1d(clusters[i], clusters[j]), True
        centres.put(i, branches, clusters[i])
        costs[i] = costs[:, i] = np.where(is_joined, np.inf, centres.costs(i))
        costs[j] = costs[:, j] = np.inf
    shared = [
        clusters[i]
        for i in np.flatnonzero(~is_joined & (centres.members.sum(1) >= least))
    ]
    sources = [c[np.unique(branches.subjects[c], return_index=True)[1]] for c in shared]
    rest = np.setdiff1d(np.arange(len(clusters)), np.concatenate([[], *shared]))
    return sorted(sources, key=lambda members: -len(members)), rest


@dataclass
class _Centres:
    """The mean map, spectrum and place of clusters, and who is in each."""

    maps: np.ndarray
    spectra: np.ndarray
    places: np.ndarray
    sides: np.ndarray
    is_potential: np.ndarray
    members: np.ndarray  # (n_clusters, n_subjects), 0 or 1

    @classmethod
    def of(cls, branches: Branches, clusters: list[np.ndarray]) -> "_Centres":
        first = [cluster[0] for cluster in clusters]
        own = {k: v[first] for k, v in vars(branches).items() if k != "subjects"}
        members = np.zeros((len(first), branches.subjects.max(initial=0) + 1))
        centres = cls(**own, members=members)
        for i, cluster in enumerate(clusters):
            centres.put(i, branches, cluster)
        return centres

    def put(self, i: int, branches: Branches, cluster: np.ndarray) -> None:
        maps = branches.maps[cluster]
        self.maps[i] = _unit(signs(maps) @ maps)
        self.spectra[i] = _unit(branches.spectra[cluster].sum(0))
        self.places[i] = mean_place(branches.places[cluster])
        self.members[i, branches.subjects[cluster]] = 1

    def costs(self, i: int) -> np.ndarray:
        """Return how unlike each other cluster is, or infinity if they do not agree."""
        spectral = (1 - self.spectra @ self.spectra[i]) / (1 - SAME_SPECTRUM)
        cosine = SAME_FIELD if self.is_potential[i] else SAME_MAP
        by_map = (1 - np.abs(self.maps @ self.maps[i])) / (1 - cosine)
        by_place = np.sum((self.places - self.places[i]) ** 2, axis=1)
        counts, in_both = self.members.sum(1), self.members @ self.members[i]
        reach = np.where(counts * counts[i] == 1, 1, MEAN_SHARE)
        are_two = (in_both > 1) & (2 * in_both > np.minimum(counts, counts[i]))
        reach[are_two] = BOTH_SHARE
        is_near = np.where(np.isnan(by_place), by_map <= 1, by_place <= reach**2)
        agree = is_near & (spectral <= 1) & (self.sides == self.sides[i])
        agree &= self.is_potential == self.is_potential[i]
        if self.is_potential[i] and self.maps.size:
            agree &= by_map <= 1
        agree[i] = False
        spatial = np.where(np.isnan(by_place), by_map, by_place)
        return np.where(agree, spatial + spectral, np.inf)


def mean_place(places: np.ndarray) -> np.ndarray:
    """Average the known rows of ``(n, 3)``; the mean is NaN if most are unknown."""
    known = places[~np.isnan(places[:, 0])]
    return known.mean(0) if 2 * len(known) >= len(places) else np.full(3, np.nan)


def signs(rows: np.ndarray) -> np.ndarray:
    """Return the sign that turns each row towards their first principal component."""
    if not rows.size:
        return np.ones(len(rows))
    return np.where(np.linalg.svd(rows, full_matrices=False)[0][:, 0] < 0, -1.0, 1.0)


def likeness(maps: np.ndarray) -> float:
    """Return the mean cosine of each signed unit map with the mean of the others."""
    return float(np.mean(np.vecdot(maps, _unit(maps.sum(0) - maps))))


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-300)
