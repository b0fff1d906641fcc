"""Which branches the data support: each is judged by the tested signals it carries.

One source shows in several overlapping bands, so a branch gets ``1 / Σ (w / p)`` over
its signals: the harmonic mean p-value (Wilson 2019, PNAS 116, 1195-1200). Terms below 1
are left out, since chance alone would add them up.
"""

import numpy as np

from ..data._disk import blocks, take
from ._bands import Band
from ._branches import SAME_USE
from ._family import CHANNEL_SHARE, Family, corrected
from ._significance import without_drift
from ._spectra import Spectra
from ._targets import standardise

# A branch carries a signal if the signal's band holds this share of its power, and the
# signal explains this share of that.
IN_BAND, COHERENT = 1 / 3, 0.5
# Those shares are measured in about this many frames at most.
N_FRAMES = 200
# A term below this share of a branch's sum is not worth the time that it takes.
NEGLIGIBLE = 0.01
# A branch with a p-value below this holds a source, which may leak into others.
SOURCE_LEVEL = 0.05
# A band lies in a branch's pass band if the mean gain there is this share of the peak.
COVERED = 0.5
# A filter that keeps less than this share of its output's amplitude is only rounding.
ROUNDING = 1e-3


def assess_branches(
    spectra: Spectra,
    family: Family,
    filters: np.ndarray,
    gains: np.ndarray,
    importances: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each branch's p-value, and its effects ``(n_branches, n_outputs)``.

    ``filters`` is ``(n_branches, n_channels)``, and ``gains`` ``(n_branches, n_freqs)``
    multiplies the flattened spectra. An effect is the correlation of an envelope with a
    target in the training data, and so says the direction and not the size.

    Two more tests can only raise a p-value. The branch's own envelope must follow the
    target. And a strong source leaks into other branches, whose maps then mix it with
    noise; so those are judged again, without the signals of the more important
    supported branches that have like effects.
    """
    x = _branch_envelopes(spectra, filters, gains)
    pair = x, spectra.targets
    drifts = not spectra.groups.between  # groups may well be sorted by their target
    own, y = (standardise(without_drift(z) if drifts else z) for z in pair)
    effects = own.T @ y / len(y)

    signals = _Signals(spectra, filters, gains)
    in_sample = _two_sided(spectra, x).min(0) * len(family.bank)
    pvalues = np.clip(in_sample, _pooled(spectra, family, signals), 1)
    use = effects / (np.linalg.norm(effects, axis=1, keepdims=True) + 1e-300)
    leaders = (np.abs(use @ use.T) > SAME_USE) & (importances > importances[:, None])
    leaders &= (pvalues < SOURCE_LEVEL) & (pvalues[:, None] < 1)
    if (led := leaders.any(1)).any():
        signals.leaders, signals.judged = leaders, led
        pvalues[led] = np.maximum(pvalues, _pooled(spectra, family, signals))[led]
    return pvalues, effects


class _Signals:
    """The branches in a sample of frames.

    Row ``i`` of ``leaders`` marks the branches whose signals are taken out of branch
    ``i``'s, in the bands that they pass.
    """

    def __init__(
        self, spectra: Spectra, filters: np.ndarray, gains: np.ndarray
    ) -> None:
        coefs = take(spectra.coefs, len(spectra.coefs) // N_FRAMES + 1, slice(None))
        coefs = coefs.swapaxes(0, 1)
        self.coefs = coefs.reshape(len(coefs), -1, coefs.shape[-1])
        self.filters, self.gains = filters, gains.T.astype(np.float32)
        self.outputs = self.coefs @ filters.T.astype(np.float32)
        power = np.einsum("fnm,fnm->fm", self.outputs, self.outputs) * self.gains**2
        self.spectrum = power / (power.sum(0) + 1e-30)
        self.leaders = np.zeros((len(filters), len(filters)), bool)
        self.judged = np.ones(len(filters), bool)

    def within(self, band: Band) -> np.ndarray:
        """Index the judged branches that have enough of their power in a band."""
        return np.flatnonzero(self._fills(band) & self.judged)

    def rows(self, band: Band) -> np.ndarray:
        """Return the channels in a band, ``(n, n_channels)``."""
        return self.coefs[band.bins].reshape(-1, self.coefs.shape[-1])

    def deflate(
        self, band: Band, branch: int, x: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Regress a branch's leaders out of ``x``; also return their summed filter."""
        covers = self._fills(band) | (self.gains[band.bins].mean(0) >= COVERED)
        chosen = self.leaders[branch] & covers
        outputs = self.outputs[band.bins][..., chosen].reshape(len(x), chosen.sum())
        slopes = np.linalg.lstsq(outputs, x, rcond=ROUNDING)[0]
        left = x - outputs @ slopes
        left *= left @ left > ROUNDING**2 * (x @ x)
        return left, slopes @ self.filters[chosen]

    def own(self, band: Band) -> np.ndarray:
        """Return the band-passed branches ``within`` a band, as columns of norm 1."""
        columns = []
        for i in self.within(band):
            x = self.outputs[band.bins, :, i]
            x = self.deflate(band, i, x.ravel())[0].reshape(x.shape)
            x = np.ravel(x * self.gains[band.bins, i, None])
            columns.append(x / (np.linalg.norm(x) + 1e-30))
        return np.transpose(columns)

    def _fills(self, band: Band) -> np.ndarray:
        return self.spectrum[band.bins].sum(0) >= IN_BAND


def _pooled(spectra: Spectra, family: Family, signals: _Signals) -> np.ndarray:
    sums = _of_channels(spectra, family.bank, signals)
    for test in sorted(family.tested, key=lambda test: test.pvalues[0]):
        branches, terms = signals.within(test.band), _terms(test.pvalues)
        if (NEGLIGIBLE * sums[branches] < terms[0]).any():
            tested = signals.rows(test.band) @ test.filters.T.astype(np.float32)
            # Its first k columns span the k most significant signals.
            basis = np.linalg.qr(tested)[0]
            carried = np.square(basis.T @ signals.own(test.band)).cumsum(0) >= COHERENT
            sums[branches] += (carried * terms[: len(carried), None]).max(0)
    return 1 / np.maximum(sums, 1)


def _terms(pvalues: np.ndarray) -> np.ndarray:
    return (pvalues < 1) / np.maximum(pvalues, 1e-300)


def _of_channels(spectra: Spectra, bank: list[Band], signals: _Signals) -> np.ndarray:
    """Return each branch's ``Σ w / p`` over the channels that it is most like."""
    n_branches, n_channels = signals.filters.shape
    owners, priors, powers, sums = [], [], [], np.zeros(n_branches)
    for band in bank:
        if not len(branches := signals.within(band)):
            continue
        rows, filters = signals.rows(band), []
        power = np.einsum("nc,nc->c", rows, rows) + 1e-30
        shares = np.square(signals.own(band).T @ rows) / power
        for i, own in zip(branches, shares, strict=True):
            if own[channel := own.argmax()] >= COHERENT:
                leak = signals.deflate(band, i, rows[:, channel])[1]
                filters.append((np.arange(n_channels) == channel) - leak)
                owners.append(i)
                priors.append(CHANNEL_SHARE * band.prior / n_channels)
        if filters:
            box = spectra.box(band.bins)
            powers.append(spectra.power(box, np.array(filters), slice(None)))
    if owners:
        pvalues = _two_sided(spectra, spectra.envelopes(np.hstack(powers))) / priors
        np.add.at(sums, owners, _terms(pvalues).sum(0))
    return sums


def _two_sided(spectra: Spectra, x: np.ndarray) -> np.ndarray:
    """Test columns for a rise or a fall with each contrast, ``(n_contrasts, n)``."""
    both, n = np.c_[x, -x], spectra.contrasts.shape[1]
    pvalues = np.array([corrected(spectra, both, j) for j in range(n)])
    return 2 * pvalues.reshape(n, 2, -1).min(1)


def _branch_envelopes(
    spectra: Spectra, filters: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    squares, powers = np.square(gains.T, dtype=np.float32), []
    for block in blocks(spectra.coefs):
        coefs, size = spectra.coefs[block], spectra.size[block]
        out = coefs.reshape(-1, coefs.shape[-1]) @ filters.T.astype(np.float32)
        out = np.square(out, out=out).reshape(*coefs.shape[:-1], -1).sum(2)
        out *= squares
        powers.append((size[:, None] @ out)[:, 0])
    return spectra.envelopes(np.vstack(powers))
