"""Candidates: small decoders of one contrast from one band, tried on held-out folds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._threads import thread_map
from ..data._folds import N_FOLDS
from ._bands import Band
from ._spectra import Spectra
from ._spoc import agreement, counterparts, gram, leave_out, spoc, training_means

# SPoC filters kept in a band. The next eigenvalue stands for the size of chance, and
# is taken off theirs.
N_COMPONENTS = 6
# An eigenvalue at chance keeps this share, and so its sign and its place in the order.
TRACE = 1e-3
# SPoC is solved only in the bands where the folds agree best: in this many, divided by
# frames times channels squared. Many frames make that screen reliable, and many
# channels make solving dear. It comes to 66 bands for 30 trials of 64 channels.
SCREEN_BUDGET = 2000 * 64**2
# But in this many for each contrast, and this many for all together, at least.
MIN_BANDS, MIN_SOLVED = 8, 24
# An effect that is spread over the sensors is this probable, beside one of a few
# sources in the same band.
SENSOR_ODDS = 0.3
# The same in a sample of groups, where no one filter suits every head. That holds if
# alignment has made the channels' powers comparable, or if those of whole groups count.
SAMPLE_SENSOR_ODDS = 3.0
# The ridge on the sensors' envelopes is worth this many frames for each channel.
SENSOR_RIDGE = 10.0


@dataclass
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
    wobble: float = 1.0  # mean sin² between each fold's decoder and that of all data
    filter_wobble: np.ndarray | float = 1.0  # the same for each filter alone


class SourceCandidates:
    """Sums of the leading SPoC filters' envelopes, weighted by their eigenvalues.

    ``n_wanted`` filters are offered at least, if the data hold as many.
    """

    def __init__(self, spectra: Spectra, bank: list[Band], n_wanted: int = 0) -> None:
        self.spectra, self.bank = spectra, bank
        self.n_filters = max(
            N_COMPONENTS, -(-2 * n_wanted // min(len(bank), MIN_SOLVED))
        )
        self.parts = list({part for band in bank for part in band.parts})
        self.covs = self._by_part(spectra.covariances)
        self.whiteners = thread_map(
            lambda b: spectra.whitener(
                spectra.box(b.bins), _total(self.covs, b).sum(0)
            ),
            bank,
        )

    def fit(self, contrasts: np.ndarray) -> list[Candidate]:
        """Return the promising candidates for ``(n_frames, n_contrasts)``."""
        (n_frames, n_contrasts), spectra = contrasts.shape, self.spectra
        affordable = SCREEN_BUDGET // (n_frames * spectra.coefs.shape[-1] ** 2)
        count = max(affordable, MIN_BANDS, MIN_SOLVED // n_contrasts)
        candidates = []
        for j, y in enumerate(contrasts.T):
            effects = self._by_part(partial(spectra.effects, y=y))
            solve = partial(self._solve, j=j, y=y, effects=effects)
            candidates += thread_map(solve, self._screen(effects, y, count))
        return candidates

    def _by_part(
        self, measure: Callable[[np.ndarray], np.ndarray]
    ) -> dict[range, np.ndarray]:
        sums = thread_map(measure, map(self.spectra.box, self.parts))
        return dict(zip(self.parts, sums, strict=True))

    def _screen(
        self, effects: dict[range, np.ndarray], y: np.ndarray, count: int
    ) -> list[int]:
        """Index the ``count`` most probable bands, with agreement for the evidence."""
        if count >= len(self.bank):
            return list(range(len(self.bank)))
        folds = self.spectra.folds
        sizes = np.maximum(np.bincount(folds, minlength=N_FOLDS), 1)
        means = (np.bincount(folds, y, N_FOLDS) / sizes).astype(np.float32)
        centred = {p: effects[p] - means[:, None, None] * self.covs[p] for p in effects}
        odds = []
        for band, white in zip(self.bank, self.whiteners, strict=True):
            z = agreement(_total(centred, band), white)
            odds.append(np.log(band.prior) + z * abs(z) / 2)
        return sorted(np.argsort(odds)[-count:])

    def _solve(
        self, i: int, j: int, y: np.ndarray, effects: dict[range, np.ndarray]
    ) -> Candidate:
        spectra, band, white = self.spectra, self.bank[i], self.whiteners[i]
        means, effect = training_means(y, spectra.folds), _total(effects, band)
        values, vectors = spoc(_total(self.covs, band), effect, means, white)
        weights = soft_threshold(values)[:, : self.n_filters]
        vectors = vectors[:, : self.n_filters]
        filters = vectors @ white.T
        envelopes = spectra.held_out(spectra.box(band.bins), filters)
        score = np.vecdot(envelopes, weights[spectra.folds])
        overlaps = np.square(vectors[-1] @ vectors[:-1].mT)
        cosines = np.vecdot(weights[-1] @ overlaps, weights[:-1])
        wobbles = float(1 - np.mean(cosines**2)), 1 - overlaps.max(2).mean(0)
        same, signs = counterparts(vectors)
        filters = np.take_along_axis(filters, same[..., None], 1) * signs[..., None]
        envelopes = np.take_along_axis(envelopes, same[spectra.folds], 1)
        return Candidate(
            band, j, band.prior, filters, weights[-1], envelopes, score, *wobbles
        )


def _total(by_part: dict[range, np.ndarray], band: Band) -> np.ndarray:
    return np.sum([by_part[part] for part in band.parts], axis=0)


def soft_threshold(values: np.ndarray) -> np.ndarray:
    """Shrink rows of eigenvalues, sorted by falling size, and scale them to norm 1."""
    sizes = np.abs(values)
    chance = sizes[:, N_COMPONENTS : N_COMPONENTS + 1].sum(1, keepdims=True)
    shrunk = np.sign(values) * np.maximum(sizes - chance, TRACE * sizes)
    return shrunk / (np.linalg.norm(shrunk, axis=1, keepdims=True) + 1e-300)


class SensorCandidates:
    """Ridge regressions on the channels' own envelopes, in each wide band.

    With no spatial filter to fit, these carry over where the mixing does not, as from
    one person to the next.
    """

    def __init__(self, spectra: Spectra, bank: list[Band]) -> None:
        self.folds, self.bank = spectra.folds, [b for b in bank if not b.narrow]
        parts = {part for band in self.bank for part in band.parts}
        powers = {part: spectra.channel_power(part) for part in parts}
        groups = spectra.groups
        across = groups.are_sample and (spectra.aligned or groups.between)
        self.odds = SAMPLE_SENSOR_ODDS if across else SENSOR_ODDS
        self.envelopes = []
        for band in self.bank:
            self.envelopes.append(spectra.envelopes(_total(powers, band)))

    def fit(self, contrasts: np.ndarray) -> list[Candidate]:
        """Return a candidate for each band and column of ``contrasts``."""
        candidates = []
        for band, x in zip(self.bank, self.envelopes, strict=True):
            n = x.shape[1]
            filters = np.broadcast_to(np.eye(n), (N_FOLDS + 1, n, n))
            for j, weights in enumerate(self._ridge(x, contrasts).transpose(2, 0, 1)):
                prior, score = self.odds * band.prior, np.vecdot(x, weights[self.folds])
                candidates.append(
                    Candidate(band, j, prior, filters, weights[-1], x, score)
                )
        return candidates

    def _ridge(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return weights of norm 1, ``(n_folds + 1, n_channels, n_contrasts)``."""
        n, table = x.shape[1], np.c_[np.ones(len(x)), x, y]
        sums = leave_out(
            np.array([gram(table[self.folds == k]) for k in range(N_FOLDS)])
        )
        # The column of ones gives each training set's own means.
        sums -= sums[:, :, :1] * sums[:, :1] / np.maximum(sums[:, :1, :1], 1)
        among, with_y = np.split(sums[:, 1 : n + 1, 1:], [n], axis=2)
        ridge = SENSOR_RIDGE * x.var(0).sum() + 1e-12
        weights = np.linalg.solve(among + ridge * np.eye(n), with_y)
        return weights / (np.linalg.norm(weights, axis=1, keepdims=True) + 1e-300)
