"""The scores, computed from stored outputs for many decoders at once.

Targets are ``(n, n_outputs)`` and outputs ``(n, m, n_outputs)``, both with a column for
each class. A score is ``(m, n_scores)``, and NaN where the targets do not allow one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax
from scipy.stats import rankdata
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import get_scorer, get_scorer_names

from .._linalg import standardise
from ._data import Dataset

UNBOUNDED = (-np.inf, np.inf)
# scikit-learn's scores from 0 to 1 begin with these words.
_SHARES = "accuracy average_precision f1 jaccard precision recall roc_auc top_k".split()


@dataclass(frozen=True)
class Metric:
    """A score, which ``reads`` the outputs' "labels", "ranks" or "values".

    ``chance`` is None where it depends on the predictions.
    """

    name: str
    compute: Callable[[np.ndarray, np.ndarray], np.ndarray]
    reads: str
    limits: tuple[float, float]
    chance: float | None


def auc(y: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return the area under the ROC curve, from the ranks (Mann and Whitney 1947)."""
    n_first, n_second = y.sum(0)
    ranks = y[:, 1] @ rankdata(outputs[..., 1] - outputs[..., 0], axis=0)
    above = ranks - n_second * (n_second + 1) / 2
    return above[:, None] / (n_first * n_second or np.nan)


def accuracy(y: np.ndarray, outputs: np.ndarray, balanced: bool = False) -> np.ndarray:
    """Return the share of right labels, or its mean over the classes."""
    hits, sizes = outputs.argmax(-1) == y.argmax(1)[:, None], y.sum(0)
    if not balanced:
        return hits.mean(0)[:, None]
    return (hits.T @ y / np.where(sizes, sizes, np.nan)).mean(1, keepdims=True)


def correlation(y: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Return Pearson's r for each output; a constant prediction has 0."""
    r = np.full(outputs.shape[1:], np.nan)
    for k, column in enumerate(y.T):
        known = ~np.isnan(column)
        if known.sum() > 2 and np.ptp(column[known]):
            x, true = outputs[known, :, k], column[known]
            x, true = x - x.mean(0), true - true.mean()
            norms = np.linalg.norm(x, axis=0) * np.linalg.norm(true)
            r[:, k] = true @ x / np.where(np.ptp(x, axis=0), norms, np.inf)
    return r


def choose_metric(scoring: Any, data: Dataset) -> Metric:
    """Resolve ``scoring``: None, ``"r"``, or one of scikit-learn's scorers."""
    n = data.n_classes
    if scoring is None:
        scoring = "r" if not n else "roc_auc" if n == 2 else "balanced_accuracy"
    ours = {"r": Metric("r", correlation, "values", (-1, 1), 0.0)}
    if n:
        balanced = partial(accuracy, balanced=True)
        ours = {
            "accuracy": Metric("accuracy", accuracy, "labels", (0, 1), None),
            "balanced_accuracy": Metric(
                "balanced accuracy", balanced, "labels", (0, 1), 1 / n
            ),
        }
    if n == 2:
        ours["roc_auc"] = Metric("AUC", auc, "ranks", (0, 1), 0.5)
    if isinstance(scoring, str) and scoring in ours:
        return ours[scoring]
    if not callable(scoring) and not (
        isinstance(scoring, str) and scoring in get_scorer_names()
    ):
        raise ValueError(
            f"scoring must be one of {list(ours)}, another name from "
            f"sklearn.metrics.get_scorer_names(), or a scorer; got {scoring!r}."
        )
    return _from_scorer(scoring, data)


class _Replay(BaseEstimator):
    """Stands in for a fitted model. Its ``X`` is the outputs that the model gave."""

    def __init__(self, classes: np.ndarray | None) -> None:
        self.classes_, self.reads = classes, "values"


class _ReplayRegressor(RegressorMixin, _Replay):
    def predict(self, outputs: np.ndarray) -> np.ndarray:
        return outputs[:, 0] if outputs.shape[1] == 1 else outputs


class _ReplayClassifier(ClassifierMixin, _Replay):
    def predict(self, outputs: np.ndarray) -> np.ndarray:
        self.reads = "labels"
        return np.asarray(self.classes_)[outputs.argmax(1)]

    def predict_proba(self, outputs: np.ndarray) -> np.ndarray:
        self.reads = "ranks"
        return softmax(outputs, axis=1)

    def decision_function(self, outputs: np.ndarray) -> np.ndarray:
        self.reads = "ranks"
        return outputs[:, 1] - outputs[:, 0] if outputs.shape[1] == 2 else outputs


def _from_scorer(scoring: Any, data: Dataset) -> Metric:
    """Wrap a scorer, and try it on made-up outputs before anything is fitted."""
    replay = (_ReplayClassifier if data.n_classes else _ReplayRegressor)(data.classes)
    compute = partial(_apply_scorer, get_scorer(scoring), replay)
    y = data.targets(data.rows)
    try:
        compute(y, np.nan_to_num(y)[:, None])
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"scoring={scoring!r} cannot score this target ({error}). It must suit "
            "the classes or numbers in y, and use only the model's predictions, as "
            "those from sklearn.metrics.make_scorer do."
        ) from error
    name = scoring if isinstance(scoring, str) else "score"
    limits: tuple[float, float] = (
        (0, 1) if name.startswith(tuple(_SHARES)) else UNBOUNDED
    )
    if name == "r2" or name.startswith("neg_"):
        limits = -np.inf, float(name == "r2")
    chance = 0.5 if name.startswith("roc_auc") else None
    return Metric({"r2": "R²"}.get(name, name), compute, replay.reads, limits, chance)


def _apply_scorer(
    scorer: Any, replay: Any, y: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    known = ~np.isnan(y).any(1)
    if known.sum() < 2 or not np.ptp(y[known], axis=0).all():
        return np.full((outputs.shape[1], 1), np.nan)
    if replay.classes_ is None:
        true = replay.predict(y[known])
    else:
        true = replay.classes_[y[known].argmax(1)]
    each = outputs[known].swapaxes(0, 1).astype(float)
    return np.array([[float(scorer(replay, own, true))] for own in each])


def predictors(outputs: np.ndarray, reads: str) -> np.ndarray:
    """Return what a score ``reads`` of some outputs, with mean 0 and variance 1."""
    if reads == "labels":
        outputs = outputs.argmax(-1)[..., None] == np.arange(outputs.shape[-1])
    elif reads == "ranks":
        outputs = rankdata(outputs - outputs.mean(-1, keepdims=True), axis=0)
    else:  # in any unit
        outputs = outputs / (np.abs(outputs).max(0) + 1e-300)
    return standardise(outputs.astype(float))
