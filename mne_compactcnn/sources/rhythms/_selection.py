"""Forward selection of sources from the candidates' filters, with backfitting.

A filter must follow the target by itself, which one that only cancels noise does not.
Once fitted, a source needs strong posterior odds. A weak source stands out better given
the envelopes of the strong ones, and is judged so. One that changes together with them
adds little, and is judged alone, with its filter made blind to them. That holds for a
pair in one band, such as left and right mu. A third must add to them as well, or an
effect on all sensors would be counted once for each.
"""

import numpy as np

from ..._linalg import residuals
from ...inference import evidence
from ._candidates import N_COMPONENTS, Candidate
from ._covariances import band_covariances
from ._envelopes import held_out_envelopes
from ._maps import blind_filters, neighbours, repeats
from ._refit import refit
from ._source import Source, source_envelopes
from ._spectra import Spectra

# The logarithm of odds of 10, which are "strong" on the scale of Jeffreys (1961).
STRONG = np.log(10)
# The selection ends once so many filters in a row have turned out to be no new source.
MAX_FAILURES = 16


def select_sources(
    spectra: Spectra,
    candidates: list[Candidate],
    n_effective: np.ndarray,
    known: list[Source],
    most: int,
    fixed_bands: bool,
) -> list[Source]:
    """Return up to ``most`` sources besides the ``known`` ones.

    ``n_effective`` holds each contrast's independent frames. Each step fits the filter
    that is most probable beside the sources so far.
    """
    if not (pool := _promising_filters(spectra, candidates, n_effective)):
        return []
    x = np.transpose([c.envelopes[:, i] * np.sign(c.weights[i]) for c, i, _ in pool])
    contrasts = np.array([c.contrast for c, _, _ in pool])
    log_priors = np.array([log_prior for _, _, log_prior in pool])
    alone = _added(spectra, x, contrasts, n_effective, [])
    sources: list[Source] = []
    n_failures = 0
    while len(sources) < most and n_failures < MAX_FAILURES:
        others = known + sources
        factors = _added(spectra, x, contrasts, n_effective, others)
        open_ = (log_priors + np.maximum(alone, factors) > 0) & (factors > -STRONG)
        log_odds = np.where(open_, log_priors + factors, -np.inf)
        if log_odds[best := log_odds.argmax()] == -np.inf:
            break
        new, log_priors[best] = _as_source(spectra, *pool[best]), -np.inf
        n_failures += 1
        if support(spectra, new, others, n_effective) > STRONG:  # else spare the time
            new = refit(spectra, new, others, fixed_bands)
            if stands_alone(spectra, new, others, n_effective):
                sources, n_failures = [*sources, new], 0
    # The early ones were fitted while the later ones were still noise to them.
    kept: list[Source] = []
    for i, source in enumerate(sources):
        source = refit(spectra, source, known + kept + sources[i + 1 :], fixed_bands)
        if stands_alone(spectra, source, known + kept, n_effective):
            kept.append(source)
    return kept


def stands_alone(
    spectra: Spectra, source: Source, others: list[Source], n_effective: np.ndarray
) -> bool:
    """Tell whether a source has strong posterior odds beside ``others``."""
    return source.log_prior + support(spectra, source, others, n_effective) > STRONG


def support(
    spectra: Spectra, source: Source, others: list[Source], n_effective: np.ndarray
) -> float:
    """Return the log Bayes factor that a source is real, and none of ``others``."""

    def factor(envelope: np.ndarray, given: list[Source]) -> float:
        contrast = np.array([source.contrast])
        return _added(spectra, source.sign * envelope, contrast, n_effective, given)[0]

    own = source.envelope[:, None]
    added = factor(own, others)
    if added < -STRONG or repeats(spectra, source, others):
        return -np.inf
    if added >= factor(own, []):
        return added
    # It shares its effect with them, and may only mix them.
    blind = blind_filters(spectra, source, others)
    apart = factor(held_out_envelopes(spectra, source.gain, blind[:, None]), [])
    return apart if len(neighbours(spectra, source, others)) < 2 else min(apart, added)


def _promising_filters(
    spectra: Spectra, candidates: list[Candidate], n_effective: np.ndarray
) -> list[tuple[Candidate, int, float]]:
    """Return the candidate, index and log prior of each filter with strong evidence."""
    pool = []
    for c in candidates:
        log_prior = np.log(c.band.prior / len(c.weights) / len(n_effective))
        x, y = c.envelopes * np.sign(c.weights), spectra.design.contrasts[:, c.contrast]
        factors = evidence(x, y, n_effective[c.contrast])
        leading = np.argsort(-factors)[:N_COMPONENTS]
        pool += [(c, int(i), log_prior) for i in leading if factors[i] > STRONG]
    return pool


def _as_source(spectra: Spectra, c: Candidate, i: int, log_prior: float) -> Source:
    gain = spectra.box(c.band.bins)
    return Source(
        filters=c.filters[:, i],
        gain=gain,
        weights=np.zeros(spectra.design.contrasts.shape[1]),
        contrast=c.contrast,
        sign=np.sign(c.weights[i]),
        log_prior=log_prior,
        envelope=c.envelopes[:, i],
        cov=band_covariances(spectra, gain).sum(0),
    )


def _added(
    spectra: Spectra,
    x: np.ndarray,
    contrasts: np.ndarray,
    n_effective: np.ndarray,
    sources: list[Source],
) -> np.ndarray:
    """Return each column's log Bayes factor for its contrast, given the ``sources``."""
    given, factors = source_envelopes(sources, len(x)), np.empty(len(contrasts))
    x, y = residuals(x, given), residuals(spectra.design.contrasts, given)
    for j in np.unique(contrasts):
        factors[contrasts == j] = evidence(
            x[:, contrasts == j], y[:, j], n_effective[j]
        )
    return factors
