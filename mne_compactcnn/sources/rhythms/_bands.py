"""The filter bank that is searched, and the prior probability of each band."""

from dataclasses import dataclass

import numpy as np

# Band edges lie a quarter octave apart, and one lies here. That puts others at 4, 13.5,
# 16 and 32 Hz, near the borders of the classical rhythms.
ANCHOR, STEPS_AN_OCTAVE = 8.0, 4
# A bin this share of a step below an edge counts as on it. A frame's length seldom
# puts one at exactly 8 Hz.
SLACK = 0.05
# Each width of band, in quarter octaves. Bands of one width overlap by half.
WIDTHS = (8, 4, 2, 1)
# Narrow bands of this width in Hz cover the range in which flickers are used.
NARROW, NARROW_RANGE = 1.0, (4.0, 45.0)
# Mu and beta carry most effects that have been reported, so a band between these
# frequencies is that much more probable than another of its width.
SENSORIMOTOR, SENSORIMOTOR_ODDS = (8.0, 32.0), 8.0


@dataclass(frozen=True)
class Band:
    """Adjacent frequency bins, and the prior probability that an effect fills them.

    ``parts`` are the bins again, cut where the band's sums can be shared with others.
    """

    parts: tuple[range, ...]
    prior: float
    narrow: bool = False

    @property
    def bins(self) -> slice:
        """All of the band's bins."""
        return slice(self.parts[0].start, self.parts[-1].stop)


def quarter_octaves(freqs: np.ndarray, usable: np.ndarray) -> dict[int, range]:
    """Return the usable bins of each quarter octave, by its steps from 8 Hz."""
    steps = np.floor(STEPS_AN_OCTAVE * np.log2(freqs / ANCHOR) + SLACK).astype(int)
    return {int(s): _span(usable & (steps == s)) for s in np.unique(steps[usable])}


def half_octaves(freqs: np.ndarray) -> list[slice]:
    """Cut all of the bins into half octaves."""
    steps = np.floor(2 * np.log2(freqs / ANCHOR))
    return [
        slice(r.start, r.stop) for r in (_span(steps == s) for s in np.unique(steps))
    ]


def _span(inside: np.ndarray) -> range:
    first, last = np.flatnonzero(inside)[[0, -1]]
    return range(first, last + 1)


def make_bank(freqs: np.ndarray, usable: np.ndarray) -> list[Band]:
    """Return bands from two octaves down to 1 Hz wide, over the ``usable`` bins.

    Each width has the same prior probability, shared out among its bands. So the many
    narrow bands need more evidence than the few wide ones.
    """
    quarters = quarter_octaves(freqs, usable)
    families = []
    for width in WIDTHS:
        hop, runs = max(width // 2, 1), []
        for first in range(min(quarters) // hop * hop - hop, max(quarters) + 1, hop):
            steps = [s for s in quarters if first <= s < first + width]
            if steps and steps[-1] - steps[0] >= width // 2:
                runs.append(tuple(quarters[s] for s in steps))
        families.append(runs)
    size = max(round(NARROW / freqs[0]), 2)
    inside = usable & (freqs >= NARROW_RANGE[0]) & (freqs <= NARROW_RANGE[1])
    firsts = np.flatnonzero(inside)[:: size // 2]
    families.append([(range(i, i + size),) for i in firsts if i + size <= len(freqs)])

    priors: dict[tuple[range, ...], float] = {}
    low, high = SENSORIMOTOR
    favoured = (freqs >= low) & (freqs <= high)
    for runs in families:
        shares = np.array([favoured[r[0].start : r[-1].stop].mean() for r in runs])
        odds = 1 + (SENSORIMOTOR_ODDS - 1) * shares**2
        for run, own in zip(runs, odds, strict=True):
            priors[run] = priors.get(run, 0) + own / odds.sum()
    total = sum(priors.values())
    return [Band(run, prior / total, len(run) == 1) for run, prior in priors.items()]


def given_bank(freqs: np.ndarray, edges: np.ndarray) -> list[Band]:
    """Return the user's bands, ``(n, 2)`` in Hz, as equally probable."""
    bank = []
    for low, high in edges:
        inside = (freqs >= low) & (freqs <= high)
        inside[np.abs(freqs - (low + high) / 2).argmin()] = True
        bank.append(Band((_span(inside),), 1 / len(edges)))
    return bank
