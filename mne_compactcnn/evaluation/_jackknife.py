"""A score's variance, from leaving out one block of the tested rows at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ..inference import Estimate
from ._held_out import HeldOut

# The jackknife leaves out one of about this many blocks at most. Each spans this many
# of the target's independent stretches, unless those are single rows.
MAX_BLOCKS, STRETCHES_A_BLOCK = 50, 2


@dataclass(frozen=True)
class Jackknife:
    """One decoder's scores in each unit, and those without each of the unit's blocks.

    They are ``(n_units, n_columns)``, and ``(n_blocks, n_columns)`` for each unit. The
    first column is the mean over the outputs.
    """

    held: HeldOut
    whole: np.ndarray
    without: list[np.ndarray]

    @classmethod
    def of(cls, held: HeldOut, outputs: np.ndarray) -> "Jackknife":
        """Score ``outputs`` ``(n, 1, n_outputs)``."""
        without = []
        for rows in held.units.values():
            blocks = _blocks(held, rows)
            parts = (rows[blocks != block] for block in range(blocks.max() + 1))
            without.append(held.scores(outputs, parts)[:, 0])
        return cls(held, held.scores(outputs, held.units.values())[:, 0], without)

    def __sub__(self, other: "Jackknife") -> "Jackknife":
        without = [a - b for a, b in zip(self.without, other.without, strict=True)]
        return replace(self, whole=self.whole - other.whole, without=without)

    def estimates(self) -> list[Estimate]:
        """Return the mean of each column over the units, with its variance.

        That is the jackknife's over blocks (Künsch 1989), or that between the units if
        it is larger. It is inflated for the dependence between the folds.
        """
        held, n_units = self.held, np.isfinite(self.whole).sum(0)
        changes = [
            np.nan_to_num(a - b) for a, b in zip(self.without, self.whole, strict=True)
        ]
        within = sum((len(c) - 1) * c.var(0) for c in changes) / n_units**2
        between = np.nanvar(self.whole, 0) / np.maximum(n_units - 1, 1)
        variances = held.inflation * np.maximum(within, between)
        freedom = max(sum(len(c) - 1 for c in changes), 1)
        if held.groups.are_sample:
            freedom = held.groups.count - 1
        count = held.stretches / held.inflation
        if n_classes := held.data.n_classes:  # as many as equal classes would need
            count *= n_classes / np.mean(1 / np.maximum(held.y.mean(0), 1e-9))
        pairs = zip(np.nanmean(self.whole, 0), variances, strict=True)
        return [Estimate(score, variance, freedom, count) for score, variance in pairs]


def _blocks(held: HeldOut, rows: np.ndarray) -> np.ndarray:
    """Return the block of each row of a unit."""
    if held.groups.between:
        groups = held.data.signal.groups_at(held.rows[rows])
        return np.unique(groups, return_inverse=True)[1] % MAX_BLOCKS
    n = len(held.y)
    size = max(STRETCHES_A_BLOCK * (n / held.stretches - 1), n / MAX_BLOCKS, 1)
    return np.arange(len(rows)) * max(round(len(rows) / size), 2) // len(rows)
