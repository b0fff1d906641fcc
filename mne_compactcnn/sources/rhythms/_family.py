"""The family of signals that is tested, with p-values that allow for the search.

The network's own branches were chosen, shaped and trained on all of the data, so no
test of them can be exact. A fixed family is tested instead: in each band of the bank,
the first SPoC filters on frames that they had not seen, and each channel.

Each p-value is divided by its share ``w`` of the family's prior probability: a weighted
Bonferroni correction (Genovese et al. 2006, Biometrika 93, 509-524).
"""

from dataclasses import dataclass

import numpy as np

from ...inference import corrected_pvalues, cv_inflation
from ._bands import Band
from ._candidates import Candidate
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


def put_to_test(
    spectra: Spectra, bank: list[Band], candidates: list[Candidate]
) -> Family:
    """Test each filter on held-out frames: behind its candidate's score, or alone.

    The score pools an effect over a band's filters, and spares them the correction for
    their number. But filters of artefacts can drown it, which the second way survives.
    """
    tested = []
    for j in range(spectra.design.contrasts.shape[1]):
        own = [candidate for candidate in candidates if candidate.contrast == j]
        scores = np.array([c.score for c in own]).T
        gates = corrected_pvalues(
            spectra.design,
            scores,
            j,
            cv_inflation(np.array([c.instability for c in own])),
        )
        # The folds may agree on a strong source, and not on the filters after it.
        instability = np.hstack(
            [np.maximum(c.instability, c.filter_instability) for c in own]
        )
        envelopes = np.hstack([c.envelopes * np.sign(c.weights) for c in own])
        singly = np.split(
            corrected_pvalues(spectra.design, envelopes, j, cv_inflation(instability)),
            np.cumsum([len(c.weights) for c in own])[:-1],
        )
        for c, gate, p in zip(own, gates, singly, strict=True):
            gated, alone = np.maximum(p, gate) / SCORE_SHARE, p * len(p) / FILTER_SHARE
            p = np.minimum(gated, alone) / c.prior
            if len(order := np.argsort(p, kind="stable")[: np.sum(p < 1)]):
                tested.append(Tested(c.band, c.filters[-1, order], p[order]))
    return Family(bank, tested)
