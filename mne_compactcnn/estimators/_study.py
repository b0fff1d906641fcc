"""One model for each subject of a study."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import mne
import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils.parallel import Parallel, delayed

from .._progress import progress
from ..io import names_in, open_signal, read_groups, read_target
from ._base import BaseCompactCNN


def fit_by_group(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    n_jobs: int | None = None,
) -> dict[Any, Any]:
    """Fit a copy of an estimator to each subject or day, for a group figure.

    Parameters
    ----------
    estimator : CompactCNNRegressor | CompactCNNClassifier
        The estimator to copy. It is not changed.
    X : dict | list | Epochs | array-like
        A dict or a list of each group's own data, in any form that ``fit`` takes; their
        channels and rates may differ. Or the trials of all groups together, which
        ``groups`` or the estimator's ``group_by`` tell apart.
    y : array-like | str | list | dict | None
        The targets, as in ``fit``. With a dict or a list for ``X``, values come as a
        like dict or list, and names of channels or columns just once.
    groups : array-like, shape (n_epochs,) | None
        The group of each trial, if ``X`` holds them together.
    n_jobs : int | None
        The number of fits to run at once, on joblib's current backend, such as Dask.

    Returns
    -------
    dict
        The fitted estimator of each group, by its name or its place in the list, as
        :func:`~mne_compactcnn.interpret.group_patterns` takes them.
    """
    if not isinstance(estimator, BaseCompactCNN):
        raise TypeError(
            "estimator must be a CompactCNNRegressor or CompactCNNClassifier; got "
            f"{type(estimator).__name__}."
        )
    parts: Iterable[tuple[Any, Any, Any]]
    is_list = isinstance(X, list | tuple) and groups is None
    if isinstance(X, Mapping) or is_list:
        if groups is not None:
            raise ValueError("The keys of X name its groups. Leave groups at None.")
        data = dict(enumerate(X)) if is_list else X
        count, parts = len(data), paired(data, y)
    else:
        count, parts = _split(estimator, X, y, groups)
        estimator = clone(estimator).set_params(group_by=None)
    if estimator.verbose is None:  # one bar for the study, and none for each fit
        estimator = clone(estimator).set_params(verbose="warning")
    if effective_n_jobs(n_jobs) > 1:
        parts = ((name, portable(X), y) for name, X, y in parts)
    fits = Parallel(n_jobs=n_jobs, return_as="generator")(
        delayed(_fit)(clone(estimator), *part) for part in parts
    )
    return dict(progress(fits, "Fitting groups", count))


def portable(X: Any) -> Any:
    """Load copies of Epochs from files, which are open and so cannot be sent away."""
    if isinstance(X, list | tuple):
        return type(X)(map(portable, X))
    is_open = isinstance(X, mne.epochs.EpochsFIF) and not X.preload
    return X.copy().load_data() if is_open else X


def _fit(estimator: Any, name: Any, X: Any, y: Any) -> tuple[Any, Any]:
    try:
        return name, estimator.fit(X, y)
    except Exception as error:
        error.add_note(f"This happened in the group {name!r}.")
        raise


def paired(data: Mapping[Any, Any], y: Any) -> list[tuple[Any, Any, Any]]:
    """Give each group's data their targets."""
    are_names = isinstance(y, list | tuple) and all(isinstance(n, str) for n in y)
    if y is None or isinstance(y, str) or are_names:
        return [(name, X, y) for name, X in data.items()]
    if not isinstance(y, Mapping) and len(y) == len(data):
        y = dict(zip(data, y, strict=True))
    if not isinstance(y, Mapping) or set(y) != set(data):
        raise ValueError(
            f"X holds the groups {list(data)}, so y must hold one array for each of "
            "them, or name channels or columns that they all have."
        )
    return [(name, X, y[name]) for name, X in data.items()]


def _split(
    estimator: Any, X: Any, y: Any, groups: Any
) -> tuple[int, Iterator[tuple[Any, Any, Any]]]:
    """Count the groups of some trials, and cut each out when its turn comes."""
    signal = open_signal(X, estimator.info, estimator.sfreq)
    if signal.is_trials and len(signal.runs) == 1:
        signal = read_groups(signal, groups, estimator.group_by, required=True)
    if signal.groups is None or not signal.is_trials or len(signal.runs) > 1:
        raise ValueError(
            "X must be a dict or a list with each group's data, or else one Epochs or "
            "array of trials together with groups= or the estimator's group_by."
        )
    by_name = y is None or names_in(y, signal, estimator._classifies)
    values = None if by_name else read_target(y, signal, estimator._classifies)

    def parts() -> Iterator[tuple[Any, Any, Any]]:
        for group, name in enumerate(signal.group_names):
            rows = np.flatnonzero(signal.groups == group)
            yield name, signal.runs[0][rows], y if values is None else values[rows]

    return len(signal.group_names), parts()
