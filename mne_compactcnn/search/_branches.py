"""What the search finds, and how two findings of one source become one."""

from dataclasses import dataclass, replace

import numpy as np

from ..data._disk import take
from ._evidence import evidence
from ._spectra import Spectra
from ._spoc import gram
from ._targets import standardise
from ._wiener import wiener_gain

# Two branches whose signals correlate this well, in the bins that both pass, share most
# of their power there. They are one source.
SAME_SOURCE = 0.8
# They are merged if they also serve one end or pass much the same band, so that the
# cosine between their weights or between their gains reaches this. A flicker that rises
# inside a rhythm that falls so stays apart from it.
SAME_USE, SAME_BAND = 0.5, 0.4


@dataclass
class Branch:
    """The start of one branch of the network.

    Row ``k`` of ``filters`` was fitted without fold ``k``, and the last on all data.
    ``gain`` multiplies each bin of the flattened spectra. ``weights`` is how far each
    contrast moves, in its standard deviations, with one of the branch's envelope.
    """

    filters: np.ndarray  # (n_folds + 1, n_channels)
    gain: np.ndarray  # (n_freqs,)
    weights: np.ndarray  # (n_contrasts,)

    @property
    def strength(self) -> float:
        """The size of the weights."""
        return float(np.linalg.norm(self.weights))


def _own_target(spectra: Spectra, branch: Branch) -> np.ndarray:
    """Return the blend of contrasts with which a branch's power rises."""
    return standardise(spectra.contrasts @ branch.weights[:, None])[:, 0]


def log_factor(spectra: Spectra, branch: Branch, size: float) -> float:
    """Return the log Bayes factor that a branch alone follows the target."""
    envelope = spectra.held_out(branch.gain, branch.filters[:, None])
    return float(evidence(envelope, _own_target(spectra, branch), size)[0])


def branch_pattern(spectra: Spectra, branch: Branch) -> np.ndarray:
    """Return the band's covariance times the spatial filter, on a sample of frames."""
    rows = spectra.rows(branch.gain, spectra.sample(branch.gain))
    return gram(rows) @ branch.filters[-1]


def shaped(spectra: Spectra, branch: Branch, foreign: np.ndarray) -> Branch:
    """Fit a branch's band to its source, keeping out of the ``foreign`` bins."""
    out, y = spectra.project(branch.filters[-1]), _own_target(spectra, branch)
    gain = wiener_gain(spectra, out, branch.gain * ~foreign, y, foreign)
    return replace(branch, gain=gain)


def signals(spectra: Spectra, branches: list[Branch]) -> tuple[np.ndarray, np.ndarray]:
    """Return the spatial filters' outputs in some frames, and the gains.

    Both cover the bins that any branch passes: ``(n, n_bins, m)`` and ``(n_bins, m)``.
    """
    gains = np.array([branch.gain for branch in branches]).T
    passed = np.count_nonzero(gains, axis=1) > 0
    coefs = take(spectra.coefs, spectra.sample(passed), passed).swapaxes(1, 2)
    filters = np.array([branch.filters[-1] for branch in branches], np.float32)
    out = coefs.reshape(-1, coefs.shape[-1]) @ filters.T
    return out.reshape(-1, passed.sum(), len(branches)), gains[passed]


def coherence(spectra: Spectra, branches: list[Branch]) -> np.ndarray:
    """Correlate each pair of branches in the bins that both pass, ``(m, m)``.

    It is ``Σ a b C_ab / √(Σ a b C_aa Σ a b C_bb)``, summed over bins, for the gains
    ``a`` and ``b``; and 0 where they share no bin.
    """
    out, gains = signals(spectra, branches)
    power = (np.einsum("nfm,nfm->fm", out, out) * gains).T @ gains
    out *= gains.astype(np.float32)
    return gram(out) / np.sqrt(power * power.T + 1e-60)


def merge(spectra: Spectra, branches: list[Branch]) -> list[Branch]:
    """Join the branches that are one source in overlapping bands; strongest first."""
    while True:
        branches = sorted(branches, key=lambda branch: -branch.strength)
        merged = _merge_once(spectra, branches)
        if len(merged) == len(branches):
            return branches
        branches = merged


def _merge_once(spectra: Spectra, branches: list[Branch]) -> list[Branch]:
    """Let each branch in turn take in the later ones that are its source."""
    alike = coherence(spectra, branches)
    use = np.array([b.weights / (b.strength + 1e-300) for b in branches])
    gains = np.array([b.gain / np.linalg.norm(b.gain) for b in branches])
    same = (use @ use.T > SAME_USE) | (gains @ gains.T > SAME_BAND)
    same &= np.abs(alike) > SAME_SOURCE
    np.fill_diagonal(same, True)
    out, gains = signals(spectra, branches)
    power = np.einsum("nfm,nfm->fm", out, out)
    power = np.sum(power * gains**2, 0) / np.sum(gains**2, 0)
    merged, free = [], np.ones(len(branches), bool)
    for leader in range(len(branches)):
        if free[leader]:
            members = np.flatnonzero(free & same[leader])
            free[members] = False
            signs = np.where(alike[leader, members] < 0, -1, 1)
            group = [branches[i] for i in members]
            merged.append(_average(group, signs, power[members]))
    return merged


def _average(group: list[Branch], signs: np.ndarray, power: np.ndarray) -> Branch:
    """Average filters and squared gains by strength; ``power`` is each one's mean."""
    squares = np.array([branch.gain for branch in group]) ** 2
    squares /= squares.sum(1, keepdims=True)
    shares = np.array([branch.strength for branch in group]) + 1e-30
    scales = signs * shares / np.sqrt(power + 1e-30)
    filters = np.tensordot(scales / np.abs(scales).sum(), [b.filters for b in group], 1)
    gain = np.sqrt(shares @ squares)
    return Branch(filters, gain / gain.max(), np.sum([b.weights for b in group], 0))
