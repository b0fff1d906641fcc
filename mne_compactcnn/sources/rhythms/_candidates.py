"""Filter-bank SPoC (for two classes, filter-bank CSP), scored on held-out folds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ..._threads import thread_map
from ...io import N_FOLDS, training_means
from ._bands import Band
from ._covariances import band_covariances, penalised_whitener, target_covariances
from ._envelopes import held_out_envelopes
from ._spectra import Spectra
from ._spoc import agreement, counterparts, spoc

# SPoC filters kept in a band. The next eigenvalue stands for the size of chance, and
# is taken off theirs.
N_COMPONENTS = 6
# An eigenvalue at chance keeps this share, and so its sign and its place in the order.
TRACE = 1e-3
# For each contrast, SPoC is solved in this many bands: where the folds agree best.
N_SOLVED = 24


@dataclass(kw_only=True)
class Candidate:
    """A weighted sum of envelopes in one band.

    Row ``k`` of ``filters`` was fitted without fold ``k``, and the last on all data.
    ``envelopes`` and their sum ``score`` come from filters and weights that had not
    seen the frame.
    """

    band: Band
    contrast: int
    prior: float
    filters: np.ndarray  # (n_folds + 1, n_filters, n_channels)
    weights: np.ndarray  # (n_filters,), fitted on all data
    envelopes: np.ndarray  # (n_frames, n_filters)
    score: np.ndarray  # (n_frames,)
    instability: float = 1.0  # mean sin² between the folds' decoders and all data's
    filter_instability: np.ndarray | float = 1.0  # the same for each filter alone


class _BandSums:
    """Each fold's ``measure`` in any band. Parts that bands share are summed once."""

    def __init__(
        self,
        spectra: Spectra,
        bank: list[Band],
        measure: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.measure = lambda part: measure(spectra.box(part))
        shared = list({p for band in bank if not band.narrow for p in band.parts})
        self.shared = dict(zip(shared, thread_map(self.measure, shared), strict=True))

    def __call__(self, band: Band) -> np.ndarray:
        known = self.shared
        parts = (known[p] if p in known else self.measure(p) for p in band.parts)
        return reduce(np.add, parts)


def spoc_candidates(
    spectra: Spectra, bank: list[Band], n_wanted: int = 0
) -> list[Candidate]:
    """Return sums of the leading filters' envelopes, weighted by their eigenvalues.

    ``n_wanted`` filters are offered at least, if the data hold as many.
    """
    n_filters = max(N_COMPONENTS, -(-2 * n_wanted // min(len(bank), N_SOLVED)))
    covs = _BandSums(spectra, bank, partial(band_covariances, spectra))
    folds = spectra.design.folds
    whiteners = _whiteners(spectra, bank, covs)
    counts = np.maximum(np.bincount(folds, minlength=N_FOLDS), 1)

    def of_contrast(j: int, y: np.ndarray) -> list[Candidate]:
        effects = _BandSums(spectra, bank, partial(target_covariances, spectra, y=y))
        means = (np.bincount(folds, y, N_FOLDS) / counts).astype(np.float32)

        def log_odds(band: Band) -> float:
            centred = effects(band) - means[:, None, None] * covs(band)
            z = agreement(centred, whiteners[band])
            return np.log(band.prior) + z * abs(z) / 2

        def solve(band: Band) -> Candidate:
            white, sums = whiteners[band], (covs(band), effects(band))
            values, vectors = spoc(*sums, training_means(y, folds), white)
            leading = soft_threshold(values)[:, :n_filters], vectors[:, :n_filters]
            return _candidate(spectra, band, j, white, *leading)

        promising = sorted(np.argsort([log_odds(band) for band in bank])[-N_SOLVED:])
        return [solve(bank[i]) for i in promising]

    return [
        c for j, y in enumerate(spectra.design.contrasts.T) for c in of_contrast(j, y)
    ]


def _whiteners(
    spectra: Spectra, bank: list[Band], covs: _BandSums
) -> dict[Band, np.ndarray]:
    """Whiten each band; a narrow one by the steadier covariance of a band around it."""

    def around(band: Band) -> Band:
        first, last = band.bins.start, band.bins.stop
        wider = (
            b
            for b in bank
            if band.narrow
            and not b.narrow
            and b.bins.start <= first < last <= b.bins.stop
        )
        return min(wider, key=lambda b: len(b.parts), default=band)

    def whiten(band: Band) -> np.ndarray:
        gain = spectra.box(band.bins)
        return penalised_whitener(spectra, gain, covs(band).sum(0)).astype(np.float32)

    homes = {band: around(band) for band in bank}
    by_home = {home: whiten(home) for home in set(homes.values())}
    return {band: by_home[home] for band, home in homes.items()}


def _candidate(
    spectra: Spectra,
    band: Band,
    contrast: int,
    white: np.ndarray,
    weights: np.ndarray,
    vectors: np.ndarray,
) -> Candidate:
    """Try each fold's ``weights`` and whitened filters on the frames left out."""
    filters = vectors @ white.T
    envelopes = held_out_envelopes(spectra, spectra.box(band.bins), filters)
    score = np.vecdot(envelopes, weights[spectra.design.folds])
    overlaps = np.square(vectors[-1] @ vectors[:-1].mT)
    cosines = np.vecdot(weights[-1] @ overlaps, weights[:-1])
    same, signs = counterparts(vectors)
    filters = np.take_along_axis(filters, same[..., None], 1) * signs[..., None]
    envelopes = np.take_along_axis(envelopes, same[spectra.design.folds], 1)
    return Candidate(
        band=band,
        contrast=contrast,
        prior=band.prior,
        filters=filters,
        weights=weights[-1],
        envelopes=envelopes,
        score=score,
        instability=float(1 - np.mean(cosines**2)),
        filter_instability=1 - overlaps.max(2).mean(0),
    )


def soft_threshold(values: np.ndarray) -> np.ndarray:
    """Shrink rows of eigenvalues, sorted by falling size, and scale them to norm 1."""
    sizes = np.abs(values).astype(float)
    chance = sizes[:, N_COMPONENTS : N_COMPONENTS + 1].sum(1, keepdims=True)
    shrunk = np.sign(values) * np.maximum(sizes - chance, TRACE * sizes)
    return shrunk / (np.linalg.norm(shrunk, axis=1, keepdims=True) + 1e-300)
