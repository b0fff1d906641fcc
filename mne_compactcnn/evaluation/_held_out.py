"""The tested rows of a cross-validation, and what their predictions are worth."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..inference import FOLD_INFLATION, is_testable, n_stretches, score_test
from ._data import Dataset, naming
from ._metrics import Metric, choose_metric, predictors
from ._splits import Splits, make_splits

# Groups, or else folds, are scored one by one if this share of them can be.
MIN_SCORED = 0.8
# The test takes this many evenly spaced rows at most. More would be nearly the same.
MAX_TESTED = 20_000
# Shifts of the predictions against the target, whose mean score is the level of chance.
N_SHIFTS = 20
TOO_FEW = "the target changes too seldom to tell an effect from a drift or from luck"


class HeldOut:
    """The tested ``rows`` in their order, with targets ``y`` ``(n, n_outputs)``.

    A score is the mean over ``units``: the groups, the folds, or, where those lack a
    class or a change in the target, all rows at once. Outputs are
    ``(n, m, n_outputs)``, for ``m`` decoders.
    """

    def __init__(self, data: Dataset, splits: Splits, metric: Metric) -> None:
        self.data, self.splits, self.metric = data, splits, metric
        tests = [test for _, test in splits.folds]
        self.predicted = np.concatenate(tests)  # with the rows that have no target
        places = np.full(data.signal.n_rows, -1)
        places[self.predicted] = np.arange(len(self.predicted))
        self.rows = data.rows[places[data.rows] >= 0]
        self._places = places[self.rows]
        self.y, self.groups = data.targets(self.rows), data.groups(self.rows)
        self.unitless = data.unitless(self.rows)
        self.folds = self.gather([np.full(len(t), i) for i, t in enumerate(tests)])
        self.inflation = FOLD_INFLATION if len(splits.folds) > 1 else 1.0
        self.unit, self.units = self._choose_units()
        # Of two classes, the second stands for both.
        self.tested = slice(1 if data.n_classes == 2 else 0, None)

    def gather(self, folds: list[np.ndarray]) -> np.ndarray:
        """Turn what each fold gave for its test rows into an array for ``rows``."""
        return np.concatenate(folds)[self._places]

    def _choose_units(self) -> tuple[str, dict[str, np.ndarray]]:
        signal = self.data.signal
        options: list[tuple[str, Any, Any]]
        options = [("Fold", self.folds, range(len(self.splits.folds)))]
        if self.groups.has_intercepts:
            noun = "Run" if signal.implied else "Group"
            options.insert(0, (noun, self.groups.index, signal.group_names))
        options.append(("", 0 * self.folds, ["all"]))
        perfect = np.nan_to_num(self.y)[:, None]
        for noun, index, names in options:
            units = {
                str(names[i]): np.flatnonzero(index == i) for i in np.unique(index)
            }
            found = [self.metric.compute(self.y[i], perfect[i]) for i in units.values()]
            scored = np.isfinite(found)
            if scored.mean() >= MIN_SCORED and scored.any(0).all():
                return noun, units
        raise ValueError(
            "The tested rows lack a class, or a target is constant in them, so they "
            "cannot be scored. Test more of the data, or leave cv at None."
        )

    @cached_property
    def _thinned(self) -> slice:
        return slice(None, None, -(-len(self.y) // MAX_TESTED))

    @cached_property
    def doubt(self) -> str:
        """Why the data cannot tell whether a score is above chance, if they cannot."""
        y, groups = self.unitless[self._thinned], self.groups.take(self._thinned)
        for column in y.T:
            known = ~np.isnan(column)
            if known.any() and is_testable(column[known], groups.take(known)):
                return self.splits.leak
        few = self.groups.between and "there are too few groups"
        return self.splits.leak or few or TOO_FEW

    def scores(self, outputs: np.ndarray, parts: Iterable[np.ndarray]) -> np.ndarray:
        """Score sets of rows, ``(n_parts, m, 1 + n_scores)``: the mean, and each."""
        each = np.array([self.metric.compute(self.y[i], outputs[i]) for i in parts])
        count = np.isfinite(each).sum(-1, keepdims=True)
        mean = np.nansum(each, -1, keepdims=True) / np.where(count, count, np.nan)
        return np.concatenate([mean, each], axis=-1)

    def unit_means(self, outputs: np.ndarray) -> np.ndarray:
        """Return each unit's score, ``(n_units, m)``."""
        return self.scores(outputs, self.units.values())[..., 0]

    @cached_property
    def stretches(self) -> float:
        """How often the target takes an independent value."""
        if self.groups.between:
            return self.groups.count
        y = self.groups.centred(self.unitless)[self._thinned]
        return float(np.median([n_stretches(c[~np.isnan(c)]) for c in y.T]))

    def predictors(self, outputs: np.ndarray, reads: str) -> np.ndarray:
        """Standardise each unit's outputs, whose levels and scales are no effect.

        Where whole groups are compared, a fold has too few of them to spare its level.
        """
        x, every = np.empty(outputs.shape), [np.arange(len(outputs))]
        for i in every if self.groups.between else self.units.values():
            x[i] = predictors(outputs[i], reads)
        return x[..., self.tested]

    def test(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the z-scores of ``predictors`` for each output, and for all."""
        rows, classes = self._thinned, self.data.n_classes > 0
        y, groups = self.unitless[rows, self.tested], self.groups.take(rows)
        return score_test(x[rows], y, groups, self.inflation, classes)

    def chance(self, outputs: np.ndarray) -> np.ndarray:
        """Return each decoder's score for outputs that belong to other rows."""
        if self.metric.chance is not None:
            return np.full(outputs.shape[1], self.metric.chance)
        shifted, found = np.empty_like(outputs), []
        within = (
            [np.arange(len(outputs))] if self.unit == "Fold" else self.units.values()
        )
        for share in (np.arange(N_SHIFTS) + 0.5) / N_SHIFTS:
            for i in within:
                shifted[i] = np.roll(outputs[i], max(int(share * len(i)), 1), 0)
            found.append(np.nanmean(self.unit_means(shifted), 0))
        return np.mean(found, axis=0)


def hold_out(study: dict[Any, Dataset], cv: Any, scoring: Any) -> dict[Any, HeldOut]:
    """Lay out each subject's folds; a dict for ``cv`` has each one's own."""
    if isinstance(cv, Iterator):  # it would be used up by the first subject
        cv = list(cv)
    if isinstance(cv, Mapping) and set(cv) != set(study):
        raise ValueError("A dict for cv must have the keys of a dict for X.")
    found = {}
    for name, data in study.items():
        with naming(name):
            splits = make_splits(data, cv[name] if isinstance(cv, Mapping) else cv)
            found[name] = HeldOut(data, splits, choose_metric(scoring, data))
    return found


def group_doubt(study: dict[Any, HeldOut]) -> str:
    """Say why a group cannot be tested; a drift may well be the same in all."""
    for name, held in study.items():
        if held.doubt:
            return held.doubt if name is None else f"in the subject {name} {held.doubt}"
    return ""
