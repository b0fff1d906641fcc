"""Clustering of the remainder's filters by coherence, so that few branches do."""

from dataclasses import replace

import numpy as np

from ..._linalg import gram
from ...io import take
from ._source import Branch, Source
from ._spectra import Spectra

# Two terms carry one signal if they correlate this well in the bins that both pass, and
# the cosine between their gains reaches this. A flicker so stays apart from the wide
# rhythm around it, and rhythms that do not overlap are never joined.
SAME_SIGNAL, SAME_BAND = 0.8, 0.4


def merge(
    spectra: Spectra, sources: list[Source], terms: list[Branch]
) -> tuple[list[Source], list[Branch]]:
    """Let each source, and then each term by falling strength, take in its like.

    A source takes their weights alone, and keeps its map and its band. Returns the
    sources, and the remainder by falling strength.
    """
    branches = [*sources, *_by_strength(terms)]
    gains = np.array([branch.gain / np.linalg.norm(branch.gain) for branch in branches])
    alike, power = coherence(spectra, branches)
    same, n = gains @ gains.T > SAME_BAND, len(sources)
    # A source also takes in any piece of its band that changes in the same way.
    for i, source in enumerate(sources):
        same[i] |= [source.sign * b.weights[source.contrast] > 0 for b in branches]
    same &= np.abs(alike) > SAME_SIGNAL
    np.fill_diagonal(same, True)
    free, weighted, remainder = np.arange(len(branches)) >= n, [], []
    for leader in range(len(branches)):
        members = np.flatnonzero(free & same[leader])
        group = [branches[i] for i in members]
        if leader < n:
            weights = sum((b.weights for b in group), sources[leader].weights)
            weighted.append(replace(sources[leader], weights=weights))
        elif free[leader]:
            signs = np.where(alike[leader, members] < 0, -1, 1)
            remainder.append(_average(group, signs / np.sqrt(power[members] + 1e-30)))
        else:
            continue
        free[members] = False
    return weighted, _by_strength(remainder)


def _by_strength(branches: list[Branch]) -> list[Branch]:
    return sorted(branches, key=lambda branch: -branch.strength)


def coherence(
    spectra: Spectra, branches: list[Branch]
) -> tuple[np.ndarray, np.ndarray]:
    """Correlate each pair in the bins that both pass; also give each one's mean power.

    It is ``Σ a b C_ab / √(Σ a b C_aa Σ a b C_bb)``, summed over bins, for the gains
    ``a`` and ``b``; and 0 where they share no bin.
    """
    gains = np.transpose([b.gain / np.linalg.norm(b.gain) for b in branches])
    passed = np.count_nonzero(gains, axis=1) > 0
    coefs, gains = take(spectra.coefs, spectra.sample(passed), passed), gains[passed]
    filters = np.array([branch.filters[-1] for branch in branches], np.float32)
    out = (coefs.reshape(-1, coefs.shape[-1]) @ filters.T).reshape(*coefs.shape[:3], -1)
    power = (np.einsum("nfrm,nfrm->fm", out, out) * gains).T @ gains
    out *= gains[:, None].astype(np.float32)
    return gram(out) / np.sqrt(power * power.T + 1e-60), np.diag(power)


def _average(group: list[Branch], scales: np.ndarray) -> Branch:
    """Average filters and squared gains by strength; ``scales`` make outputs alike."""
    squares = np.array([branch.gain for branch in group]) ** 2
    squares /= squares.sum(1, keepdims=True)
    shares = np.array([branch.strength for branch in group]) + 1e-30
    scales = scales * shares
    filters = np.tensordot(scales / np.abs(scales).sum(), [b.filters for b in group], 1)
    gain = np.sqrt(shares @ squares)
    return Branch(filters, gain / gain.max(), np.sum([b.weights for b in group], 0))
