"""Clear sources: single filters that the evidence leaves in no doubt.

They are added one at a time. Each is then fitted to what the others leave of the
target (backfitting), so that two that began on one source, or one that began on two,
move apart.
"""

from dataclasses import dataclass, replace

import numpy as np

from ._branches import SAME_SOURCE, Branch, coherence, merge
from ._candidates import Candidate
from ._evidence import evidence, residuals
from ._spectra import Spectra, extent
from ._spoc import gram, spoc, training_means
from ._targets import standardise
from ._wiener import foreign_bins, wiener_gain

# The posterior odds from which a source is clear: "decisive" on Jeffreys' scale.
CLEAR_ODDS = 100.0
# The Bayes factor that it needs alone, while the others still count as noise: "strong".
ALONE_FACTOR = 10.0
# Filters that are tried for each source, since most turn out to be repeats.
N_TRIES = 4
# A source is fitted again when a newcomer shares this much of its signal.
RIVAL = 0.1
# Rounds in which a newcomer and its rivals are fitted in turn.
N_ROUNDS = 2
# Sources in touching bands are one if their patterns have this cosine.
SAME_PATTERN = 0.97
# A band is a piece of another if more than this share of its power lies in it.
INSIDE = 0.5


@dataclass
class Source:
    """A branch for one contrast; its held-out envelope is signed to rise with that."""

    branch: Branch
    contrast: int
    sign: float
    envelope: np.ndarray
    pattern: np.ndarray


def envelopes(sources: list[Source], n_frames: int) -> np.ndarray:
    """Stack the sources' envelopes, ``(n_frames, n_sources)``."""
    return np.reshape([s.envelope for s in sources], (len(sources), n_frames)).T


def clear_sources(
    spectra: Spectra,
    candidates: list[Candidate],
    sizes: np.ndarray,
    most: int,
    fixed_bands: bool,
) -> list[Source]:
    """Return up to ``most`` sources; ``sizes`` are the contrasts' effective sizes.

    A filter must be clear beside the sources so far, which rules out those that repeat
    one. It must also follow the target alone, unlike those that only cancel noise.
    """
    pool = [(c, i) for c in candidates for i in range(len(c.weights))]
    x = np.hstack([c.envelopes * np.sign(c.weights) for c in candidates])
    contrast = np.array([c.contrast for c, _ in pool])
    log_prior = np.log([c.prior / len(c.weights) / len(sizes) for c, _ in pool])

    def added(which: np.ndarray, sources: list[Source]) -> np.ndarray:
        known = envelopes(sources, len(x))
        left, y = residuals(x[:, which], known), residuals(spectra.contrasts, known)
        factors = np.empty(len(which))
        for j, size in enumerate(sizes):
            own = contrast[which] == j
            factors[own] = evidence(left[:, own], y[:, j], size)
        return factors

    open_ = np.flatnonzero(added(np.arange(len(pool)), []) > np.log(ALONE_FACTOR))
    sources: list[Source] = []
    cost, path = 0.0, [(log_likelihood(spectra, sources, sizes), sources)]
    for _ in range(N_TRIES * most):
        odds = log_prior[open_] + added(open_, sources)
        if len(sources) == most or not (odds > np.log(CLEAR_ODDS)).any():
            break
        best = open_[odds.argmax()]
        open_ = open_[open_ != best]
        grown = [*sources, as_source(spectra, *pool[best])]
        if same_place(spectra, grown):
            continue  # backfitting would share one source out between the two
        if not fixed_bands:
            grown = backfit(spectra, grown)
        if not repeats(spectra, grown):
            sources, cost = grown, cost + np.log(CLEAR_ODDS) - log_prior[best]
            path.append((log_likelihood(spectra, sources, sizes) - cost, sources))
    if len(sources) < most:
        # Splitting a branch that held several sources may lose one until the next step.
        # So the path goes on past a loss, and its best set is kept.
        sources = max(path, key=lambda step: step[0])[1]
    if not fixed_bands:
        # The early ones were fitted while the later ones were still noise to them.
        for i, source in enumerate(sources[:-1]):
            sources[i] = refit(spectra, source, sources[:i] + sources[i + 1 :])
    return sources


def as_source(spectra: Spectra, candidate: Candidate, i: int) -> Source:
    """Start a source from a candidate's filter ``i``."""
    gain, sign = spectra.box(candidate.band.bins), np.sign(candidate.weights[i])
    branch = Branch(candidate.filters[:, i], gain, np.zeros(spectra.contrasts.shape[1]))
    pattern = gram(spectra.rows(gain, spectra.sample(gain))) @ branch.filters[-1]
    envelope = sign * candidate.envelopes[:, i]
    return Source(branch, candidate.contrast, sign, envelope, pattern)


def log_likelihood(spectra: Spectra, sources: list[Source], sizes: np.ndarray) -> float:
    """Return ``-n/2 log(error)`` of the contrasts' regression on all ``sources``."""
    left = residuals(spectra.contrasts, envelopes(sources, len(spectra.contrasts)))
    return float(-sizes @ np.log(np.mean(left**2, axis=0) + 1e-30) / 2)


def shared_signal(spectra: Spectra, sources: list[Source]) -> np.ndarray:
    """Correlate the last source's band-passed signal with each other's."""
    gains = np.array([source.branch.gain for source in sources])
    gains /= np.linalg.norm(gains, axis=1, keepdims=True)
    within = coherence(spectra, [source.branch for source in sources])[-1]
    return (np.abs(within) * (gains @ gains[-1]))[:-1]


def same_place(spectra: Spectra, sources: list[Source]) -> bool:
    """Whether the last source has the pattern of another whose band it touches.

    They must agree at the sensors and after whitening. The first alone confuses
    neighbours, and the second alone is ruled by the directions that hold least noise.
    """
    *others, last = sources
    bins = extent(last.branch.gain)
    near = slice(max(bins.start - 1, 0), bins.stop + 1)
    same = np.array([other.branch.gain[near].any() for other in others], bool)
    patterns = np.array([source.pattern for source in sources])
    white = spectra.whitener_at(int(last.branch.gain.argmax()))
    for aims in (patterns, patterns @ white):
        aims = aims / (np.linalg.norm(aims, axis=1, keepdims=True) + 1e-300)
        same &= np.abs(aims[:-1] @ aims[-1]) > SAME_PATTERN
    return bool(same.any())


def nested(spectra: Spectra, sources: list[Source]) -> bool:
    """Whether the last source and another of its use are a band and a piece of it."""
    last, branches = sources[-1], [source.branch for source in sources]
    squares = np.array([branch.gain for branch in branches]) ** 2
    inside = (squares / squares.sum(1, keepdims=True)) @ (squares > 0).T
    same = np.maximum(inside[-1], inside[:, -1]) > INSIDE
    same &= [(s.contrast, s.sign) == (last.contrast, last.sign) for s in sources]
    same &= np.abs(coherence(spectra, branches)[-1]) > SAME_SOURCE
    return bool(same[:-1].any())


def repeats(spectra: Spectra, sources: list[Source]) -> bool:
    """Whether the last source is another again, or another part of one's band."""
    shared = (shared_signal(spectra, sources) > SAME_SOURCE**2).any()
    return bool(shared) or nested(spectra, sources) or same_place(spectra, sources)


def backfit(spectra: Spectra, sources: list[Source]) -> list[Source]:
    """Fit the last source and its rivals in turn, each beside all the others."""
    sources, last = list(sources), len(sources) - 1
    rivals = np.zeros(last, bool)
    for _ in range(N_ROUNDS):
        sources[last] = refit(spectra, sources[last], sources[:last])
        rivals |= shared_signal(spectra, sources) > RIVAL
        for i in np.flatnonzero(rivals):
            sources[i] = refit(spectra, sources[i], sources[:i] + sources[i + 1 :])
        if not rivals.any():
            break
    return sources


def refit(spectra: Spectra, source: Source, others: list[Source]) -> Source:
    """Fit a source's band, and then its spatial filter, to what ``others`` leave."""
    branch, whole = source.branch, source.sign * spectra.contrasts[:, source.contrast]
    y = residuals(whole, envelopes(others, len(whole)))
    out = spectra.project(branch.filters[-1])
    patterns = np.array([s.pattern for s in [source, *others]])
    foreign = foreign_bins(spectra, out, whole, patterns)
    gain = wiener_gain(spectra, out, branch.gain, y, foreign)

    covs = spectra.covariances(gain)
    cov, means = covs.sum(0), training_means(y, spectra.folds)
    white = spectra.whitener(gain, cov)
    values, vectors = spoc(covs, spectra.effects(gain, y), means, white)
    # The same source is the component that carries most of the old one's effect.
    shares = (vectors @ (white.T @ cov @ branch.filters.T).T[..., None])[..., 0]
    rows, best = np.arange(len(values)), np.argmax(values * shares**2, axis=1)
    filters = vectors[rows, best] @ white.T * np.sign(shares[rows, best, None])
    envelope = source.sign * spectra.held_out(gain, filters[:, None])[:, 0]
    branch = replace(branch, filters=filters, gain=gain)
    return replace(source, branch=branch, envelope=envelope, pattern=cov @ filters[-1])


def shape_leader(
    spectra: Spectra, branches: list[Branch], size: float, n_tried: int
) -> list[Branch]:
    """Fit the first branch's band to its source, if the average is mostly that source.

    It must outweigh all others together, and be clear among ``n_tried`` filters. The
    parts of a spread effect keep the bank's bands, which carry over better.
    """
    leader, *others = branches
    if leader.strength <= np.linalg.norm([branch.strength for branch in others]):
        return branches
    y = standardise(spectra.contrasts @ leader.weights[:, None])[:, 0]
    envelope = spectra.held_out(leader.gain, leader.filters[:, None])
    if evidence(envelope, y, size)[0] < np.log(CLEAR_ODDS * n_tried):
        return branches
    out, foreign = spectra.project(leader.filters[-1]), np.zeros(len(leader.gain), bool)
    gain = wiener_gain(spectra, out, leader.gain, y, foreign)
    return merge(spectra, [replace(leader, gain=gain), *others])
