"""The search as a whole: a few sources, and the remainder that is spread out."""

from dataclasses import dataclass, replace

import numpy as np

from ._averaging import average, effective_sizes, surviving_share
from ._bands import Band, given_bank, make_bank
from ._branches import Branch, Source, envelopes
from ._candidates import Candidate, spoc_candidates
from ._family import put_to_test
from ._merging import merge
from ._selection import select_sources
from ._sensors import sensor_candidates
from ._significance import is_testable
from ._spectra import Spectra
from ._support import SOURCE_LEVEL, source_pvalues
from ._tangent import tangent_branches
from ._targets import standardise

# The most branches that the search chooses by itself, and the most sources among them.
# Both bound the time of a fit.
MAX_AUTO, MAX_SOURCES = 48, 24
# The sources and the average over candidates each fit the whole target, and so share
# it. The sources count half as much, since all frames have chosen and shaped them.
SOURCE_SHARE = 1 / 3
# A branch of the remainder is left out if its weight is below this share of the
# standard error of a weight, ``1 / √n``.
MIN_WEIGHT = 0.05


@dataclass
class Found:
    """The ``sources``, and the ``remainder`` by falling strength.

    ``trust``, from 0 to 1, scales logits, or a target of whole groups.
    """

    sources: list[Source]
    remainder: list[Branch]
    trust: float


def find_branches(
    spectra: Spectra, n_branches: int | None = None, bands: np.ndarray | None = None
) -> Found:
    """Return the branches that carry weight, or up to ``n_branches``; sources first.

    Each lag of the target is searched in turn. ``bands``, ``(n, 2)`` in Hz, replace the
    bank and are kept as they are.
    """
    if bands is None:
        bank = make_bank(spectra.freqs, spectra.usable)
    else:
        bank = given_bank(spectra.freqs, bands)
    sources: list[Source] = []
    terms: list[Branch] = []
    trusts = []
    for view in spectra.at_each_lag():
        of_spoc = spoc_candidates(view, bank, n_branches or 0)
        candidates = of_spoc + sensor_candidates(view, bank)
        sizes = effective_sizes(of_spoc, view.contrasts, view.groups)
        most = (n_branches or MAX_SOURCES) - len(sources)
        new = select_sources(view, candidates, sizes, sources, most, bands is not None)
        new = _tested(view, bank, of_spoc, new)
        if n_branches is None:  # else even a doubtful one is the best for its place
            new = [source for source in new if not _is_refuted(view, source)]
        sources += _weighed(view, new)

        averaged, fit = average(view, candidates, view.contrasts, sizes)
        terms += [replace(b, weights=(1 - SOURCE_SHARE) * b.weights) for b in averaged]
        terms += tangent_branches(view, of_spoc, sizes)
        trusts.append(_trust(view, candidates, sizes, fit))

    sources, remainder = merge(spectra, sources, terms)
    if n_branches is None:
        least = MIN_WEIGHT / np.sqrt(sizes.mean())
        weighty = [branch for branch in remainder if branch.strength >= least]
        remainder = weighty or remainder[: not sources]  # a network needs a branch
    return Found(
        sources, remainder[: (n_branches or MAX_AUTO) - len(sources)], trusts[0]
    )


def _tested(
    spectra: Spectra, bank: list[Band], of_spoc: list[Candidate], sources: list[Source]
) -> list[Source]:
    """Give the sources their p-values, where the target allows a test."""
    if not sources:
        return []
    pvalues = source_pvalues(spectra, put_to_test(spectra, bank, of_spoc), sources)
    return [
        replace(source, pvalue=pvalue) if _is_testable(spectra, source) else source
        for source, pvalue in zip(sources, pvalues, strict=True)
    ]


def _is_testable(spectra: Spectra, source: Source) -> bool:
    return is_testable(spectra.contrasts[:, source.contrast], spectra.groups)


def _is_refuted(spectra: Spectra, source: Source) -> bool:
    return source.pvalue >= SOURCE_LEVEL and _is_testable(spectra, source)


def _weighed(spectra: Spectra, sources: list[Source]) -> list[Source]:
    """Give the sources their share of the weights of least squares."""
    y = spectra.contrasts
    slopes = np.linalg.pinv(standardise(envelopes(sources, len(y)))) @ y
    pairs = zip(sources, slopes, strict=True)
    return [replace(source, weights=SOURCE_SHARE * slope) for source, slope in pairs]


def _trust(
    spectra: Spectra, candidates: list[Candidate], sizes: np.ndarray, fit: np.ndarray
) -> float:
    if not (spectra.classifies or spectra.groups.between):  # that has few rows too
        return 1.0
    share = surviving_share(candidates, spectra.contrasts, sizes, spectra.folds, fit)
    # Once to undo the optimism of choosing, once to shrink logits that are mostly luck.
    return share**2 if spectra.classifies else share
