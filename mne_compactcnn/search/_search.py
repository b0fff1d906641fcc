"""The search as a whole: a first fit of the target, and a second of what it leaves."""

from dataclasses import replace

import numpy as np

from ._averaging import average, effective_sizes, surviving_share
from ._bands import given_bank, make_bank
from ._branches import SAME_BAND, SAME_SOURCE, Branch, coherence, merge
from ._candidates import N_COMPONENTS, Candidate, SensorCandidates, SourceCandidates
from ._family import Family, put_to_test
from ._selection import CLEAR_ODDS, clear_sources, shape_leader
from ._sources import Source, envelopes
from ._spectra import Spectra
from ._targets import standardise
from ._unmixing import split_opposed, unmix

# The most branches that the search chooses by itself, and the most clear sources among
# them. Both bound the time of a fit.
MAX_AUTO, MAX_CLEAR = 48, 24
# A branch is left out if its weight is below this share of the strongest one's.
MIN_STRENGTH = 0.05
# A further lag is searched for its own sources, and gives those from this share.
LATER_STRENGTH = 0.3


def first_candidates(
    spectra: Spectra, n_branches: int | None = None, bands: np.ndarray | None = None
) -> tuple[SourceCandidates, list[Candidate]]:
    """Fit the bank, or the given ``bands``, to the contrasts themselves."""
    if bands is None:
        bank = make_bank(spectra.freqs, spectra.usable)
    else:
        bank = given_bank(spectra.freqs, bands)
    of_sources = SourceCandidates(spectra, bank, n_branches or 0)
    return of_sources, of_sources.fit(spectra.contrasts)


def find_branches(
    spectra: Spectra, n_branches: int | None = None, bands: np.ndarray | None = None
) -> tuple[list[Branch], float, Family]:
    """Return the branches that the target supports, or up to ``n_branches``.

    Also returns the trust, from 0 to 1, by which logits or a target of whole groups
    are scaled, and the tests of the first candidates.

    The first fit is a few clear sources or an average over all candidates, whichever
    the held-out frames favour. Candidates are then fitted again, to what it leaves,
    which finds weaker effects and filters that cancel noise.

    ``bands``, ``(n, 2)`` in Hz, replace the bank and are kept as they are.
    """
    of_sources, candidates = first_candidates(spectra, n_branches, bands)
    y, bank = spectra.contrasts, of_sources.bank
    family = put_to_test(spectra, bank, candidates)
    sizes = effective_sizes(candidates, y, spectra.groups)
    most = n_branches or MAX_CLEAR
    sources = clear_sources(spectra, candidates, sizes, most, bands is not None)
    clear, sparse_fit = _regress(sources, y)
    trust = 1.0
    if len(clear) == n_branches:
        return clear, trust, family

    of_sensors = SensorCandidates(spectra, bank)
    candidates += of_sensors.fit(y)
    _, averaged_fit = average(spectra, candidates, y, sizes)
    if sparse_is_better(y, sparse_fit, averaged_fit, sizes, len(clear)):
        # The clear sources stand for the first candidates, and keep their weights.
        left = y - sparse_fit
        second = of_sources.fit(left) + of_sensors.fit(left)
        rest = merge(spectra, average(spectra, second, left, sizes)[0])
        repeated = np.abs(coherence(spectra, clear + rest))[len(clear) :, : len(clear)]
        rest = [rest[i] for i in np.flatnonzero((repeated < SAME_SOURCE).all(1))]
    else:
        clear, left = [], y - averaged_fit
        second = of_sources.fit(left) + of_sensors.fit(left)
        rest, fit = average(spectra, candidates + second, y, sizes)
        rest = merge(spectra, unmix(spectra, rest, sizes.mean(), bands is not None))
        if spectra.classifies:
            # Once to undo the optimism of choosing, once to shrink what is mostly luck.
            trust = surviving_share(candidates, y, sizes, spectra.folds, fit) ** 2
        elif spectra.groups.between:  # as few rows as there are groups
            trust = surviving_share(candidates, y, sizes, spectra.folds, fit)
        if bands is None:
            rest = shape_leader(spectra, rest, sizes.mean(), len(bank) * N_COMPONENTS)

    if n_branches is None:
        least = MIN_STRENGTH * max(branch.strength for branch in clear + rest)
        rest = [branch for branch in rest if branch.strength >= least]
    branches = clear + rest
    if bands is None:
        branches = split_opposed(spectra, branches, sizes.mean())
    return branches[: n_branches or MAX_AUTO], trust, family


def find_at_each_lag(
    spectra: Spectra, n_branches: int | None = None, bands: np.ndarray | None = None
) -> tuple[list[Branch], float, list[Family]]:
    """Run ``find_branches`` for each lag of the target, and join what they find.

    A source that shows at several lags is kept where it is strongest.
    """
    found = [find_branches(view, n_branches, bands) for view in spectra.at_each_lag()]
    (branches, trust, _), *others = found
    for more, _, _ in others:
        least = LATER_STRENGTH * max(branch.strength for branch in more)
        new = [branch for branch in more if branch.strength >= least]
        same = np.abs(coherence(spectra, branches + new)) > SAME_SOURCE
        same = same[: len(branches), len(branches) :]
        gains = [b.gain / np.linalg.norm(b.gain) for b in branches + new]
        same &= np.inner(gains[: len(branches)], gains[len(branches) :]) > SAME_BAND
        wins = np.less.outer(*([b.strength for b in side] for side in (branches, new)))
        beaten = np.r_[(same & wins).any(1), (same & ~wins).any(0)]
        kept = (b for b, lost in zip(branches + new, beaten, strict=True) if not lost)
        branches = sorted(kept, key=lambda branch: -branch.strength)
    return branches[: n_branches or MAX_AUTO], trust, [family for *_, family in found]


def sparse_is_better(
    y: np.ndarray,
    sparse_fit: np.ndarray,
    averaged_fit: np.ndarray,
    sizes: np.ndarray,
    n_sources: int,
) -> bool:
    """Compare two held-out fits by their likelihood ratio, ``(e₁ / e₂)^(n / 2)``.

    Each source's band was shaped on all frames, so each must win by decisive odds.
    """
    errors = [np.square(y - fit).sum(0) + 1e-30 for fit in (averaged_fit, sparse_fit)]
    log_ratio = sizes @ np.log(errors[0] / errors[1]) / 2
    return bool(n_sources and log_ratio > n_sources * np.log(CLEAR_ODDS))


def _regress(sources: list[Source], y: np.ndarray) -> tuple[list[Branch], np.ndarray]:
    """Weigh clear sources by least squares; return their branches and the fit."""
    x = standardise(envelopes(sources, len(y)))
    slopes = np.linalg.pinv(x) @ y
    pairs = zip(sources, slopes, strict=True)
    return [replace(s.branch, weights=s.sign * b) for s, b in pairs], x @ slopes
