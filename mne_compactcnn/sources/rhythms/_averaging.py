"""Bayesian model averaging over all candidates, which gives the spread remainder."""

import numpy as np

from ..._linalg import standardise
from ...inference import effective_size, posterior_weights
from ...io import NO_GROUPS, Groups
from ._candidates import Candidate
from ._source import Branch
from ._spectra import Spectra

# Only this many of the strongest filters go on to be merged, to save time.
MAX_FILTERS = 256
# A fit is never scaled by less than this, so that it still ranks the trials.
MIN_SHARE = 0.05


def _scores(
    candidates: list[Candidate], contrast: int
) -> tuple[list[Candidate], np.ndarray]:
    """Return one contrast's candidates, and their scores ``(n_frames, n)``."""
    own = [candidate for candidate in candidates if candidate.contrast == contrast]
    return own, np.array([candidate.score for candidate in own]).T


def effective_sizes(
    candidates: list[Candidate], y: np.ndarray, groups: Groups = NO_GROUPS
) -> np.ndarray:
    """Return how many independent frames each column of ``y`` is tested on."""
    scores = (_scores(candidates, j)[1] for j in range(y.shape[1]))
    pairs = zip(scores, y.T, strict=True)
    return np.array([effective_size(x, column, groups) for x, column in pairs])


def average(
    spectra: Spectra,
    candidates: list[Candidate],
    y: np.ndarray,
    n_effective: np.ndarray,
) -> tuple[list[Branch], np.ndarray]:
    """Return the strongest filters as branches, and the held-out fit of ``y``."""
    owners, weights, fit = [], [], np.zeros(y.shape)
    for j, column in enumerate(y.T):
        own, scores = _scores(candidates, j)
        priors = np.array([candidate.prior for candidate in own])
        x, target = standardise(scores), standardise(column[:, None])[:, 0]
        betas = posterior_weights(x, target, priors, n_effective[j]) * column.std()
        fit[:, j] = x @ betas
        for candidate, beta in zip(own, betas / (scores.std(0) + 1e-30), strict=True):
            envelopes = candidate.envelopes
            spread = np.sqrt(np.einsum("nm,nm->m", envelopes, envelopes) / len(y))
            weights += list(beta * candidate.weights * spread)
            owners += [(candidate, i) for i in range(len(spread))]
    branches = []
    for index in np.argsort(-np.abs(weights), kind="stable")[:MAX_FILTERS]:
        candidate, i = owners[index]
        weight = weights[index] * np.eye(y.shape[1])[candidate.contrast]
        gain = spectra.box(candidate.band.bins)
        branches.append(Branch(candidate.filters[:, i], gain, weight))
    return branches, fit


def surviving_share(
    candidates: list[Candidate],
    y: np.ndarray,
    n_effective: np.ndarray,
    folds: np.ndarray,
    fit: np.ndarray,
) -> float:
    """Return the share of ``cov(fit, y)`` that is left when the choice is held out too.

    Among hundreds of candidates some follow ``y`` by chance, though each is scored on
    held-out frames. So here their weights are also fitted without each fold.
    """
    nested = np.zeros(y.shape)
    for j, column in enumerate(y.T):
        own, scores = _scores(candidates, j)
        x, priors = standardise(scores), np.array([c.prior for c in own])
        for fold in np.unique(folds):
            if (train := folds != fold).any():
                seen, target = standardise(x[train]), standardise(column[train, None])
                size = n_effective[j] * train.mean()
                betas = posterior_weights(seen, target[:, 0], priors, size)
                nested[~train, j] = x[~train] @ betas
    return float(np.clip(np.sum(nested * y) / (np.sum(fit * y) + 1e-30), MIN_SHARE, 1))
