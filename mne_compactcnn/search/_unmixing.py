"""Two sources in one wide band, told apart by their spectra.

Where two sources follow the target alike, SPoC's eigenvalues are alike too, and its two
filters are any rotation of the right ones: often the sum and the difference. The target
cannot settle that, but the spectra can if they differ. Separate sources are
uncorrelated in each half of the band, so their filters diagonalise both halves'
covariances (Tong et al. 1991, IEEE Trans. Circuits Syst. 38, 499-509).
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg

from ._branches import SAME_SOURCE, Branch, branch_pattern, log_factor, shaped
from ._selection import ALONE_FACTOR
from ._spectra import Spectra, extent

# Mixtures are sought among this many of the strongest branches; the rest hardly count.
N_STRONGEST = 12
# A band of fewer bins than this cannot hold two rhythms.
MIN_BINS = 4
# Two filters are mixtures if their correlation differs by this between the halves. That
# is so from a rotation of 6 degrees for sources without noise, and far beyond chance.
MIN_SWING = 0.4


def unmix(
    spectra: Spectra, branches: list[Branch], size: float, fixed_bands: bool
) -> list[Branch]:
    """Replace each pair of ``branches`` that mixes two rhythms by those rhythms.

    The branches come strongest first, and ``size`` is the effective number of frames.
    Each rhythm gets its own band, unless the bands are fixed.
    """
    branches = list(branches)
    free = {i for i, b in enumerate(branches[:N_STRONGEST]) if _has_room(b)}
    for i, j in combinations(sorted(free), 2):
        pair = branches[i], branches[j]
        if {i, j} <= free and _are_mixtures(spectra, *pair, size):
            rhythms = _rotate(spectra, *pair)
            branches[i], branches[j] = (
                rhythms if fixed_bands else _own_bands(spectra, rhythms)
            )
            free -= {i, j}
    return branches


def split_opposed(
    spectra: Spectra, branches: list[Branch], size: float
) -> list[Branch]:
    """Cut each band in two whose halves follow the target with opposed patterns.

    Such a filter passes two rhythms with opposite signs. That decodes well, but its
    pattern is the difference of theirs.
    """
    found = []
    for i, branch in enumerate(branches):
        parts = [branch]
        if i < N_STRONGEST and _has_room(branch):
            halves = [replace(branch, gain=g) for g in _halves(spectra, branch.gain)]
            opposed = (
                branch_pattern(spectra, halves[0]) @ branch_pattern(spectra, halves[1])
                < 0
            )
            if opposed and all(_follows(spectra, half, size) for half in halves):
                shared = replace(branch, weights=branch.weights / 2)
                parts = _own_bands(spectra, [shared, shared])
        found += parts
    return found


def _has_room(branch: Branch) -> bool:
    """Tell a wide band with a spatial filter; a lone channel is of a spread effect."""
    wide = np.count_nonzero(branch.gain) >= MIN_BINS
    return bool(wide and np.count_nonzero(branch.filters[-1]) > 1)


def _are_mixtures(spectra: Spectra, a: Branch, b: Branch, size: float) -> bool:
    """Tell if both follow the target alike, in one band whose halves they confound."""
    if not np.array_equal(a.gain, b.gain) or a.weights @ b.weights <= 0:
        return False
    filters = np.array([[a.filters[-1], b.filters[-1]]])
    lower, upper = _covariances(spectra, a.gain, filters)
    if abs(_correlation(lower) - _correlation(upper))[0] <= MIN_SWING:
        return False
    return _follows(spectra, a, size) and _follows(spectra, b, size)


def _follows(spectra: Spectra, branch: Branch, size: float) -> bool:
    """Tell if there is strong evidence that a branch follows the target."""
    return bool(log_factor(spectra, branch, size) > np.log(ALONE_FACTOR))


def _rotate(spectra: Spectra, a: Branch, b: Branch) -> list[Branch]:
    """Solve ``U v = λ (L + U) v`` in each fold, for the halves' covariances.

    The lower rhythm comes first. Each old weight is shared out as its power is.
    """
    old = np.stack([a.filters, b.filters], 1)
    lower, upper = _covariances(spectra, a.gain, old)
    total, new = lower + upper, old.copy()
    # A fold that found one filter for both has nothing to rotate.
    for k in np.flatnonzero(np.abs(_correlation(total)) < SAME_SOURCE):
        vectors = linalg.eigh(upper[k], total[k])[1].T
        new[k] = vectors @ old[k] * np.sqrt(np.trace(total[k]) / 2)
    rows = spectra.rows(a.gain, spectra.sample(a.gain)).reshape(-1, old.shape[-1])
    new_out, old_out = new @ rows.T.astype(float), old[-1] @ rows.T.astype(float)
    new *= np.where(np.vecdot(new_out, new_out[-1]) < 0, -1, 1)[..., None]
    shares = np.square(new_out[-1] @ old_out.T)
    weights = shares / shares.sum(0) @ [a.weights, b.weights]
    return [Branch(new[:, m], a.gain, weights[m]) for m in range(2)]


def _own_bands(spectra: Spectra, pair: list[Branch]) -> list[Branch]:
    """Shape a lower and an upper rhythm's bands, each outside the other's half."""
    lower, upper = _halves(spectra, pair[0].gain)
    return [shaped(spectra, pair[0], upper > 0), shaped(spectra, pair[1], lower > 0)]


def _halves(spectra: Spectra, gain: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut a band at its geometric centre."""
    inside = spectra.freqs[extent(gain)]
    below = spectra.freqs < np.sqrt(inside[0] * inside[-1])
    return gain * below, gain * ~below


def _covariances(
    spectra: Spectra, gain: np.ndarray, filters: np.ndarray
) -> list[np.ndarray]:
    """Return each half's mean over bins, ``(n, 2, 2)``, for ``n`` pairs of filters."""
    found = []
    for half in _halves(spectra, gain):
        total = np.zeros((len(filters), 2, 2))
        for _, rows in spectra.row_blocks(half):
            rows = rows.reshape(-1, filters.shape[-1])
            out = (filters.astype(np.float32) @ rows.T).astype(float)
            total += out @ out.mT
        found.append(total / np.count_nonzero(half))
    return found


def _correlation(cov: np.ndarray) -> np.ndarray:
    return cov[:, 0, 1] / np.sqrt(cov[:, 0, 0] * cov[:, 1, 1] + 1e-60)
