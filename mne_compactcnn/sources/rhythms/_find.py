"""The search for rhythms as a whole: a few sources, and a remainder that is spread."""

from dataclasses import dataclass, replace

import numpy as np

from ..._linalg import standardise
from ...inference import ALPHA, is_testable
from ...io import Design
from ._averaging import average, effective_sizes, surviving_share
from ._bands import Band, given_bank, make_bank
from ._candidates import Candidate, spoc_candidates
from ._family import put_to_test
from ._merging import merge
from ._selection import select_sources
from ._sensors import sensor_candidates
from ._source import Branch, Source, source_envelopes
from ._spectra import Spectra
from ._support import source_pvalues
from ._tangent import tangent_branches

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
class Rhythms:
    """The ``sources``, and the ``remainder`` by falling strength.

    All folds have chosen them, so only a ``surviving_share`` of their held-out fit is
    real. It is 1 where it was not measured.
    """

    sources: list[Source]
    remainder: list[Branch]
    surviving_share: float


def find_rhythms(
    spectra: Spectra,
    n_branches: int | None = None,
    bands: np.ndarray | None = None,
    is_stacked: bool = False,
) -> Rhythms:
    """Return the branches that carry weight, or up to ``n_branches``; sources first.

    Each lag of the target is searched in turn. ``bands``, ``(n, 2)`` in Hz, replace the
    bank and are kept as they are. ``is_stacked`` says that potentials may compete.
    """
    if bands is None:
        bank = make_bank(spectra.freqs, spectra.usable)
    else:
        bank = given_bank(spectra.freqs, bands)
    sources: list[Source] = []
    terms: list[Branch] = []
    for lag, view in enumerate(spectra.at_each_lag()):
        of_spoc = spoc_candidates(view, bank, n_branches or 0)
        candidates = of_spoc + sensor_candidates(view, bank)
        n_effective = effective_sizes(
            of_spoc, view.design.contrasts, view.design.groups
        )
        most = (n_branches or MAX_SOURCES) - len(sources)
        new = select_sources(
            view, candidates, n_effective, sources, most, bands is not None
        )
        new = _tested(view, bank, of_spoc, new)
        if n_branches is None:  # else even a doubtful one is the best for its place
            new = [source for source in new if not _is_refuted(view, source)]
        sources += _weighed(view, new)

        averaged, fit = average(view, candidates, view.design.contrasts, n_effective)
        terms += [replace(b, weights=(1 - SOURCE_SHARE) * b.weights) for b in averaged]
        terms += tangent_branches(view, of_spoc, n_effective)
        if not lag:
            share = _surviving(view.design, candidates, n_effective, fit, is_stacked)

    sources, remainder = merge(spectra, sources, terms)
    if n_branches is None:
        least = MIN_WEIGHT / np.sqrt(n_effective.mean())
        weighty = [branch for branch in remainder if branch.strength >= least]
        remainder = weighty or remainder[: not sources]  # a network needs a branch
    n_left = (n_branches or MAX_AUTO) - len(sources)
    return Rhythms(sources, remainder[:n_left], share)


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
    return is_testable(
        spectra.design.contrasts[:, source.contrast], spectra.design.groups
    )


def _is_refuted(spectra: Spectra, source: Source) -> bool:
    return source.pvalue >= ALPHA and _is_testable(spectra, source)


def _weighed(spectra: Spectra, sources: list[Source]) -> list[Source]:
    """Give the sources their share of the weights of least squares."""
    y = spectra.design.contrasts
    slopes = np.linalg.pinv(standardise(source_envelopes(sources, len(y)))) @ y
    pairs = zip(sources, slopes, strict=True)
    return [replace(source, weights=SOURCE_SHARE * slope) for source, slope in pairs]


def _surviving(
    design: Design,
    candidates: list[Candidate],
    n_effective: np.ndarray,
    fit: np.ndarray,
    is_stacked: bool,
) -> float:
    y, groups = design.contrasts, design.groups
    if not design.classifies:
        if not (groups.between or is_stacked):  # the readout has no use for it
            return 1.0
        if groups.between and groups.has_intercepts:
            y = y * [not groups.varies_within(contrast) for contrast in y.T]
    return surviving_share(candidates, y, n_effective, design.folds, fit)
