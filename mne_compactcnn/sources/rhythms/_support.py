"""The sources' p-values, and which trained branch each source has become.

One source shows in several overlapping bands, so it gets ``1 / Σ (w / p)`` over the
tested signals that it carries: the harmonic mean p-value (Wilson 2019, PNAS 116,
1195-1200), truncated, since chance alone would add up the terms below 1. The result
is read as a p-value without Wilson's calibration, and so is approximate.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..._linalg import gram, standardise
from ...inference import corrected_pvalues, without_drift
from ...io import blocks, take
from ._bands import Band
from ._envelopes import band_power, to_envelopes
from ._family import CHANNEL_SHARE, Family
from ._merging import SAME_SIGNAL, coherence
from ._source import Branch, Source
from ._spectra import Spectra

# A branch carries a signal if the signal's band holds this share of its power, and the
# signal explains this share of that.
IN_BAND, COHERENT = 1 / 3, 0.5
# Those shares are measured in about this many frames at most.
N_FRAMES = 200


class _Signals:
    """Branches in a sample of frames, for ``filters`` and ``gains`` with a row each."""

    def __init__(
        self, spectra: Spectra, filters: np.ndarray, gains: np.ndarray
    ) -> None:
        coefs = take(spectra.coefs, len(spectra.coefs) // N_FRAMES + 1, slice(None))
        self.coefs = coefs.reshape(len(coefs), -1, coefs.shape[-1])
        self.outputs = self.coefs @ filters.T.astype(np.float32)
        self.outputs *= np.repeat(gains.T, 2, axis=0).astype(np.float32)
        power = np.einsum("nfm,nfm->fm", self.outputs, self.outputs)
        self.spectrum = power / (power.sum(0) + 1e-30)

    def rows(self, bins: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return the channels in these bins, and the branches, as columns.

        A branch has the norm 1 if the bins hold enough of its power, and else 0.
        """
        parts = slice(2 * bins.start, 2 * bins.stop)
        x, own = (
            a[:, parts].reshape(-1, a.shape[-1]) for a in (self.coefs, self.outputs)
        )
        return x, own * self.fill(bins) / (np.linalg.norm(own, axis=0) + 1e-30)

    def fill(self, bins: slice) -> np.ndarray:
        """Tell the branches that have enough of their power in these bins."""
        return self.spectrum[2 * bins.start : 2 * bins.stop].sum(0) >= IN_BAND

    def explained(self, bins: slice, filters: np.ndarray) -> np.ndarray:
        """Return the share of each branch that the first 1, 2, ... filters explain."""
        x, own = self.rows(bins)
        basis = np.linalg.qr(x @ filters.T.astype(np.float32))[0]
        return np.square(basis.T @ own).cumsum(0)


def source_pvalues(
    spectra: Spectra, family: Family, sources: list[Source]
) -> np.ndarray:
    """Return each source's p-value, corrected for the whole ``family``."""
    filters = np.array([source.filters[-1] for source in sources])
    signals = _Signals(spectra, filters, np.array([source.gain for source in sources]))
    sums = _of_channels(spectra, family.bank, signals)
    for test in family.tested:
        if signals.fill(test.band.bins).any():
            carried = signals.explained(test.band.bins, test.filters) >= COHERENT
            sums += (carried * _terms(test.pvalues)[: len(carried), None]).max(0)
    return 1 / np.maximum(sums, 1)


def _terms(pvalues: np.ndarray) -> np.ndarray:
    return (pvalues < 1) / np.maximum(pvalues, 1e-300)


def _of_channels(spectra: Spectra, bank: list[Band], signals: _Signals) -> np.ndarray:
    """Return each source's ``Σ w / p`` over the channels that it is most like."""
    n_channels, sums = spectra.coefs.shape[-1], np.zeros(signals.outputs.shape[-1])
    owners, priors, powers = [], [], []
    for band in bank:
        if not signals.fill(band.bins).any():
            continue
        x, own = signals.rows(band.bins)
        shares = np.square(own.T @ x) / (np.einsum("nc,nc->c", x, x) + 1e-30)
        if len(alike := np.flatnonzero(shares.max(1) >= COHERENT)):
            channels = np.arange(n_channels) == shares[alike].argmax(1)[:, None]
            powers.append(
                band_power(spectra, spectra.box(band.bins), channels, slice(None))
            )
            owners += alike.tolist()
            priors += [CHANNEL_SHARE * band.prior / n_channels] * len(alike)
    if owners:
        x = to_envelopes(spectra, np.hstack(powers))
        for j in range(spectra.design.contrasts.shape[1]):
            either = (
                corrected_pvalues(spectra.design, np.c_[x, -x], j).reshape(2, -1).min(0)
            )
            np.add.at(sums, owners, _terms(2 * either / priors))
    return sums


def match_sources(
    spectra: Spectra,
    sources: list[Source],
    filters: np.ndarray,
    gains: np.ndarray,
    is_blind: bool = False,
) -> dict[int, Source]:
    """Give each source to the one trained branch, if any, that carries it best.

    ``filters`` is ``(n_branches, n_channels)``, and ``gains`` ``(n_branches, n_freqs)``
    multiplies the flattened spectra, with a peak of 1. A band-pass whose start
    ``is_blind`` may pass much else beside a source, which would spoil its map. So its
    whole output must then be the source's signal, and not only that in the same band.
    """
    if not sources:
        return {}
    trained = [
        Branch(w[None], g, np.empty(0)) for w, g in zip(filters, gains, strict=True)
    ]
    n, own = len(sources), np.array([source.gain for source in sources])
    shares = np.square(coherence(spectra, [*sources, *trained])[0][:n, n:])
    passes = np.max((own > 0)[:, None] * gains**2, axis=2) >= IN_BAND
    overlaps = (
        own @ gains.T / np.outer(*(np.linalg.norm(g, axis=1) for g in (own, gains)))
    )
    fits = shares * overlaps * (passes & (shares >= COHERENT))
    if is_blind:
        both = np.vstack([[source.filters[-1] for source in sources], filters])
        products = gram(_Signals(spectra, both, np.vstack([own, gains])).outputs)
        sizes = np.sqrt(np.diag(products))
        fits *= np.abs(products[:n, n:]) > SAME_SIGNAL * np.outer(sizes[:n], sizes[n:])
    pairs = zip(*linear_sum_assignment(fits, maximize=True), strict=True)
    return {int(j): sources[i] for i, j in pairs if fits[i, j]}


def branch_effects(
    spectra: Spectra, filters: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """Correlate each branch's envelope with each target, ``(n_branches, n_outputs)``.

    These are the training data, so it says an effect's direction and not its size.
    """
    squares, powers = np.square(gains.T, dtype=np.float32), []
    for block in blocks(spectra.coefs):
        coefs, size = spectra.coefs[block], spectra.scales[block]
        out = coefs.reshape(-1, coefs.shape[-1]) @ filters.T.astype(np.float32)
        out = np.square(out, out=out).reshape(*coefs.shape[:-1], -1).sum(2)
        out *= squares
        powers.append((size[:, None] @ out)[:, 0])
    pair = to_envelopes(spectra, np.vstack(powers)), spectra.design.targets
    drifts = (
        not spectra.design.groups.between
    )  # groups may well be sorted by their target
    x, y = (standardise(without_drift(z) if drifts else z) for z in pair)
    return x.T @ y / len(y)
