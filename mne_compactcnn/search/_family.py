"""The family of signals that is tested, with p-values that allow for the search.

The network's own branches were chosen, shaped and trained on all of the data, so no
test of them can be exact. A fixed family is tested instead: in each band of the bank,
the first SPoC filters on frames that they had not seen, and each channel.

Each p-value is divided by its share ``w`` of the family's prior probability: a weighted
Bonferroni correction (Genovese et al. 2006, Biometrika 93, 509-524).
"""

from dataclasses import dataclass

import numpy as np

from ..data._folds import N_FOLDS
from ._bands import Band
from ._candidates import Candidate
from ._significance import n_stretches, p_values, t_values
from ._spectra import Spectra

# The shares of the family's prior that go to each band's weighted sum of SPoC
# envelopes, to those envelopes one by one, and to single channels.
SCORE_SHARE, FILTER_SHARE, CHANNEL_SHARE = 0.65, 0.1, 0.25


@dataclass
class Tested:
    """Spatial filters in one band, by rising p-value; each is corrected and below 1."""

    band: Band
    filters: np.ndarray  # (n_filters, n_channels)
    pvalues: np.ndarray  # (n_filters,)


@dataclass
class Family:
    """The bands that were searched, and the SPoC filters that may be significant."""

    bank: list[Band]
    tested: list[Tested]


def inflation(wobble: np.ndarray) -> np.ndarray:
    """Return the factor by which cross-validation raises a covariance's variance.

    Each pair of folds meets twice, once in either role, which doubles it. That fades as
    the folds come to agree on one decoder.
    """
    return 1 + np.sqrt(np.clip((N_FOLDS - 1) * wobble, 0, 1))


def corrected(
    spectra: Spectra, x: np.ndarray, contrast: int, variance: np.ndarray | float = 1.0
) -> np.ndarray:
    """Test whether the columns of ``x`` rise with a contrast, or with its own target.

    The p-values are corrected for the contrasts and the lags, but not for the bands.
    """
    contrasts, targets = spectra.contrasts, spectra.targets
    references = [contrasts[:, contrast]]
    if not spectra.classifies and 1 < targets.shape[1] == contrasts.shape[1]:
        references.append(targets[:, contrast])
    found = []
    for y in references:
        t, freedom = t_values(x, y, spectra.groups)
        # Lags within half of a stretch are one lag.
        n_lags = 1 + spectra.lag_range * min(2 * n_stretches(y) / len(y), 1)
        found.append(n_lags * p_values(t / np.sqrt(variance), freedom))
    return np.min(found, axis=0) * len(references) * contrasts.shape[1]


def put_to_test(
    spectra: Spectra, bank: list[Band], candidates: list[Candidate]
) -> Family:
    """Test each filter on held-out frames: behind its candidate's score, or alone.

    The score pools an effect over a band's filters, and spares them the correction for
    their number. But filters of artefacts can drown it, which the second way survives.
    """
    tested = []
    for j in range(spectra.contrasts.shape[1]):
        own = [candidate for candidate in candidates if candidate.contrast == j]
        scores = np.array([c.score for c in own]).T
        gates = corrected(
            spectra, scores, j, inflation(np.array([c.wobble for c in own]))
        )
        # The folds may agree on a strong source, and not on the filters after it.
        wobble = np.hstack([np.maximum(c.wobble, c.filter_wobble) for c in own])
        envelopes = np.hstack([c.envelopes * np.sign(c.weights) for c in own])
        singly = np.split(
            corrected(spectra, envelopes, j, inflation(wobble)),
            np.cumsum([len(c.weights) for c in own])[:-1],
        )
        for c, gate, p in zip(own, gates, singly, strict=True):
            gated, alone = np.maximum(p, gate) / SCORE_SHARE, p * len(p) / FILTER_SHARE
            p = np.minimum(gated, alone) / c.prior
            if len(order := np.argsort(p, kind="stable")[: np.sum(p < 1)]):
                tested.append(Tested(c.band, c.filters[-1, order], p[order]))
    return Family(bank, tested)
