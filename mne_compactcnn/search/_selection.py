"""Forward selection of sources from the candidates' filters, with backfitting.

One rule serves throughout: a source must more probably follow the target than not, so
that its prior probability times its Bayes factor exceeds 1. That must hold for its
envelope alone, which rules out a filter that only cancels noise; given the envelopes of
the other sources; and with its filter blind to them, which rules out their mixtures.
"""

import numpy as np

from ._branches import Source, envelopes
from ._candidates import N_COMPONENTS, Candidate
from ._evidence import evidence, residuals
from ._maps import blind_filters, repeats
from ._sources import refit
from ._spectra import Spectra

# The selection ends once so many filters in a row have turned out to be no new source.
MAX_FAILURES = 8


def select_sources(
    spectra: Spectra,
    candidates: list[Candidate],
    sizes: np.ndarray,
    known: list[Source],
    most: int,
    fixed_bands: bool,
) -> list[Source]:
    """Return up to ``most`` sources besides the ``known`` ones.

    ``sizes`` are the contrasts' effective sizes. Each step fits the filter that is most
    probable beside the sources so far.
    """
    if not (pool := _probable_filters(spectra, candidates, sizes)):
        return []
    x = np.transpose([c.envelopes[:, i] * np.sign(c.weights[i]) for c, i, _ in pool])
    contrasts = np.array([c.contrast for c, _, _ in pool])
    log_priors = np.array([log_prior for _, _, log_prior in pool])
    sources: list[Source] = []
    n_failures = 0
    while len(sources) < most and n_failures < MAX_FAILURES:
        others = known + sources
        log_odds = log_priors + _added(spectra, x, contrasts, sizes, others)
        if log_odds[best := log_odds.argmax()] <= 0:
            break
        new, log_priors[best] = _as_source(spectra, *pool[best]), -np.inf
        n_failures += 1
        if not repeats(new, others):
            new = refit(spectra, new, others, fixed_bands)
            if stands_alone(spectra, new, others, sizes):
                sources, n_failures = [*sources, new], 0
    # The early ones were fitted while the later ones were still noise to them.
    for _ in range(len(sources)):
        first, *sources = sources
        first = refit(spectra, first, known + sources, fixed_bands)
        if stands_alone(spectra, first, known + sources, sizes):
            sources.append(first)
    return sources


def stands_alone(
    spectra: Spectra, source: Source, others: list[Source], sizes: np.ndarray
) -> bool:
    """Tell whether a source is probable beside ``others``, and none of them again."""
    own, contrast = source.sign * source.envelope[:, None], np.array([source.contrast])
    blind = spectra.held_out(source.gain, blind_filters(source, others)[:, None])
    factor = min(
        _added(spectra, own, contrast, sizes, others)[0],
        _added(spectra, source.sign * blind, contrast, sizes, [])[0],
    )
    return source.log_prior + factor > 0 and not repeats(source, others)


def _probable_filters(
    spectra: Spectra, candidates: list[Candidate], sizes: np.ndarray
) -> list[tuple[Candidate, int, float]]:
    """Return the candidate, index and log prior of each filter that is probable."""
    pool = []
    for c in candidates:
        log_prior = np.log(c.band.prior / len(c.weights) / len(sizes))
        x, y = c.envelopes * np.sign(c.weights), spectra.contrasts[:, c.contrast]
        log_odds = log_prior + evidence(x, y, sizes[c.contrast])
        leading = np.argsort(-log_odds)[:N_COMPONENTS]
        pool += [(c, int(i), log_prior) for i in leading if log_odds[i] > 0]
    return pool


def _as_source(spectra: Spectra, c: Candidate, i: int, log_prior: float) -> Source:
    gain = spectra.box(c.band.bins)
    return Source(
        c.filters[:, i],
        gain,
        np.zeros(spectra.contrasts.shape[1]),
        contrast=c.contrast,
        sign=np.sign(c.weights[i]),
        log_prior=log_prior,
        envelope=c.envelopes[:, i],
        cov=spectra.covariances(gain).sum(0),
    )


def _added(
    spectra: Spectra,
    x: np.ndarray,
    contrasts: np.ndarray,
    sizes: np.ndarray,
    sources: list[Source],
) -> np.ndarray:
    """Return each column's log Bayes factor for its contrast, given the ``sources``."""
    given, factors = envelopes(sources, len(x)), np.empty(len(contrasts))
    x, y = residuals(x, given), residuals(spectra.contrasts, given)
    for j in np.unique(contrasts):
        factors[contrasts == j] = evidence(x[:, contrasts == j], y[:, j], sizes[j])
    return factors
