"""The fits of a cross-validation, run through joblib."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import nullcontext
from typing import Any

import mne
import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.utils.parallel import Parallel, delayed

from .._ambient import kept_log_level
from .._checks import check_number
from .._progress import is_quiet, progress
from ._data import Dataset, naming
from ._estimators import takes_mne
from ._held_out import HeldOut

# ``X``, ``y`` and the keywords that go with them.
Part = tuple[Any, Any, dict[str, Any]]
# What is done with a fitted model, its training part and its test part.
Use = Callable[[Any, Part, Part], Any]


def _training_rows(data: Dataset, estimator: Any, rows: np.ndarray) -> np.ndarray:
    """Drop the training rows that lack a target, unless they are context for others."""
    missing = np.isnan(data.y[rows])
    if not takes_mne(estimator):
        return rows[~missing.any(1)]
    return rows[~missing.all(1)] if data.signal.is_trials else rows


def run_folds(
    tasks: Iterable[tuple[Any, HeldOut, Any]], use: Use, n_jobs: int | None
) -> Generator[list[Any], None, None]:
    """Yield what each ``(subject, held_out, estimator)`` gives in each of its folds."""
    if n_jobs is not None:
        check_number("n_jobs", n_jobs, -1024, integer=True)
    tasks = list(tasks)

    def jobs() -> Iterator[Any]:
        for subject, held, estimator in tasks:
            for number, (train, test) in enumerate(held.splits.folds):
                train = _training_rows(held.data, estimator, train)
                parts = [held.data.cut(rows, estimator) for rows in (train, test)]
                yield delayed(_job)(clone(estimator), *parts, use, subject, number)

    sizes = [len(held.splits.folds) for _, held, _ in tasks]
    results = Parallel(n_jobs=n_jobs, return_as="generator")(jobs())
    found = []
    for result in progress(results, "Fitting folds", sum(sizes)):
        found.append(result)
        if len(found) == sizes[0] and len(sizes) > 1:
            yield found
            found, sizes = [], sizes[1:]
    yield found  # only now, so that joblib and the bar have finished


def _job(
    estimator: Any, train: Part, test: Part, use: Use, subject: Any, number: int
) -> Any:
    # One bar for all folds, and none for each fit.
    quiet = nullcontext() if is_quiet() else mne.use_log_level("warning")
    with kept_log_level(), quiet, naming(subject, f"fold {number}"):
        return use(estimator.fit(*train[:2], **train[2]), train, test)


def predict_outputs(model: Any, train: Part, test: Part) -> np.ndarray:
    """Return ``(n, n_outputs)``: the targets, or a logit for each class."""
    X, _, keywords = test
    if not is_classifier(model):
        outputs = model.predict(X, **keywords)
    elif hasattr(model, "decision_function"):
        outputs = model.decision_function(X, **keywords)
        if outputs.ndim == 1:
            outputs = np.c_[np.zeros(len(outputs)), outputs]
    elif hasattr(model, "predict_proba"):
        outputs = np.log(np.maximum(model.predict_proba(X), 1e-30))
    else:
        outputs = model.predict(X)[:, None] == model.classes_
    if not np.isfinite(outputs).all():
        raise ValueError(
            f"{type(model).__name__} predicted NaN or infinity. Check its input."
        )
    return np.asarray(outputs, float).reshape(len(outputs), -1)
