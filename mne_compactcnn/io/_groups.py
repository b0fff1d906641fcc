"""The subject or day of each row, and the statistics that respect it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

# A target is one of whole groups, like age or a diagnosis, if less than this share of
# its variance lies within them.
MIN_WITHIN = 0.05
# But not if it takes more than this many values a group, as a force does on top of each
# day's offset, and they hold more of its variance than rounding would.
MAX_VALUES, ROUNDING = 10, 1e-6
# From this many on, groups are a sample from which to generalise. With fewer, even an
# effect of one sign in all has a two-sided p-value above 0.05.
MIN_SAMPLE = 6


@dataclass(frozen=True)
class Groups:
    """Each row's group, counted from 0; ``index`` is None for data without groups.

    A target that varies ``within`` the groups has an intercept for each (a fixed
    effect; Frisch and Waugh 1933), so no difference between them is an effect. If only
    some columns of the target do, as in ``[reaction time, age]``, it is a mask of
    those.
    """

    index: np.ndarray | None = None
    within: np.ndarray | bool = False

    @classmethod
    def of_target(
        cls, index: np.ndarray | None, y: np.ndarray, n_classes: int
    ) -> "Groups":
        """Tell from ``y`` ``(n, n_outputs)`` where it varies; NaN is skipped.

        The columns of classes are one target, and so have intercepts all or none.
        """
        if index is None or not np.ptp(index[~np.isnan(y).all(1)]):
            return NO_GROUPS
        groups = cls(index)
        within = [groups.varies_within(c) or groups._keeps_changing(c) for c in y.T]
        is_mixed = any(within) and not all(within) and not n_classes
        return cls(index, np.array(within) if is_mixed else all(within))

    @property
    def has_intercepts(self) -> bool:
        """Whether a target varies within the groups."""
        return bool(np.any(self.within))

    @property
    def between(self) -> bool:
        """Whether a target tells whole groups apart, so that each counts once."""
        return self.index is not None and not np.all(self.within)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows of each group, which may be 0."""
        return np.bincount(self._index)

    @property
    def count(self) -> int:
        """How many groups have rows."""
        return 1 if self.index is None else int(np.count_nonzero(self.sizes))

    @property
    def are_sample(self) -> bool:
        """Whether there are enough groups to tell how an effect varies between them."""
        return self.count >= MIN_SAMPLE

    @cached_property
    def order(self) -> np.ndarray | slice:
        """What puts each group's rows together, still in their order."""
        return slice(None) if self.index is None else self.index.argsort(kind="stable")

    @property
    def _index(self) -> np.ndarray:
        assert self.index is not None
        return self.index

    @cached_property
    def _members(self) -> sparse.csr_array:
        n = len(self._index)
        return sparse.csr_array((np.ones(n, np.float32), (self._index, np.arange(n))))

    def take(self, rows: np.ndarray | slice) -> "Groups":
        """Return the groups of some rows."""
        return self if self.index is None else replace(self, index=self.index[rows])

    def of_column(self, j: int) -> "Groups":
        """Return the groups as one column of the target has them."""
        if not isinstance(self.within, np.ndarray):
            return self
        return replace(self, within=bool(self.within[j]))

    def sums(self, x: np.ndarray) -> np.ndarray:
        """Sum ``(n, ...)`` over each group's rows."""
        return (self._members @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])

    def means(self, x: np.ndarray) -> np.ndarray:
        """Average ``(n, ...)`` over each group's rows that are not NaN; else give 0."""
        missing, counts = np.isnan(x), self.sizes.reshape(-1, *[1] * (x.ndim - 1))
        if missing.any():
            x, counts = np.where(missing, 0, x), self.sums(~missing)
        sums = self.sums(x)
        return sums / np.maximum(counts, 1).astype(sums.dtype)

    def deviations(self, x: np.ndarray) -> np.ndarray:
        """Take each group's own mean off its rows."""
        return x - self.means(x)[self._index]

    def centred(self, y: np.ndarray) -> np.ndarray:
        """Take their intercepts off the targets ``(n, n_outputs)`` that have any."""
        return np.where(self.within, self.adjusted(y), y)

    def adjusted(self, x: np.ndarray) -> np.ndarray:
        """Return predictors ``(n, ...)`` as a regression with intercepts sees them."""
        return self.deviations(x) if self.has_intercepts else x

    def varies_within(self, y: np.ndarray) -> bool:
        """Tell a target ``(n,)`` of single rows from one of whole groups."""
        return self._share_within(y) >= MIN_WITHIN

    def _keeps_changing(self, y: np.ndarray) -> bool:
        many = len(np.unique(y)) > MAX_VALUES * self.count
        return many and self._share_within(y) > ROUNDING

    def _share_within(self, y: np.ndarray) -> float:
        known = ~np.isnan(y)
        if not known.any() or not (total := y[known].var()):
            return 1.0
        return float(np.mean(self.deviations(y.astype(float))[known] ** 2) / total)


NO_GROUPS = Groups()
