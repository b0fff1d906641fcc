"""From epochs to the score at each of their times."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._checks import make_rng
from .._threads import serial_blas
from ..estimators import BaseCompactCNN
from ..io import Signal
from ._data import open_study
from ._estimators import seeded
from ._held_out import hold_out
from ._jobs import run_folds
from ._time_readout import fit_time_readout
from ._time_result import TimeEvaluation
from ._time_test import judge_times

# Times are scored at this rate in Hz or faster, which is that of a potential's branch,
# unless that would make more than this many of them.
RATE, MAX_TIMES = 50.0, 256


def evaluate_over_time(
    estimator: Any,
    epochs: Any,
    y: Any = None,
    *,
    groups: Any = None,
    cv: Any = None,
    scoring: Any = None,
    generalize: bool = False,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> TimeEvaluation:
    """Cross-validate a decoder at each time of the epoch, and test when it works.

    The branches are fitted once a fold, on the whole epoch. Each time then gets its own
    readout of their envelopes or potentials, which is shrinkage LDA or a ridge
    regression. See :ref:`over-time`.

    Parameters
    ----------
    estimator : CompactCNNClassifier | CompactCNNRegressor
        The decoder to copy for each fold. Its ``activity`` says whether rhythms or
        potentials are read.
    epochs : Epochs | list of Epochs | array-like | dict
        The trials, in the order of recording and with some time before the event. A
        dict holds several subjects with the same times.
    y, groups, cv, scoring
        As in :func:`evaluate`. Several targets give their mean score.
    generalize : bool
        Whether to test each time's readout at all other times too (King and Dehaene
        2014).
    n_jobs : int | None
        The number of folds to run at once, on joblib's current backend, such as Dask.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed for the correction over times, and for an estimator that has none.

    Returns
    -------
    TimeEvaluation
        The times, their scores, and which of them are significant.
    """
    if not isinstance(estimator, BaseCompactCNN):
        raise TypeError(
            "estimator must be a CompactCNNClassifier or CompactCNNRegressor; got "
            f"{type(estimator).__name__}. Others go into mne.decoding.SlidingEstimator."
        )
    if not isinstance(generalize, bool | np.bool_):
        raise ValueError(f"generalize must be True or False; got {generalize!r}.")
    rng = make_rng(random_state)
    estimator = seeded(
        estimator, None if random_state is None else int(rng.integers(2**31))
    )
    datasets = open_study(estimator, epochs, y, groups)
    times, step = _common_times({name: data.signal for name, data in datasets.items()})
    study = hold_out(datasets, cv, scoring)
    equal_priors = next(iter(study.values())).metric.name != "accuracy"
    use = partial(fit_time_readout, step=step, equal_priors=equal_priors)
    tasks = [(name, held, estimator) for name, held in study.items()]
    readouts = dict(zip(study, run_folds(tasks, use, n_jobs), strict=True))
    with serial_blas():
        return judge_times(study, readouts, times, generalize, rng)


def _common_times(signals: Mapping[Any, Signal]) -> tuple[np.ndarray, int]:
    """Return the times to score, and how many samples lie between them."""
    axes = {}
    for name, signal in signals.items():
        if not signal.is_trials:
            raise ValueError(
                "Scores over time need trials, but these data are continuous. Cut "
                "Epochs around the events, or use evaluate."
            )
        sfreq = signal.info["sfreq"]
        axes[name] = round((signal.tmin or 0) * sfreq), signal.longest, round(sfreq, 3)
    if len(set(axes.values())) > 1:
        raise ValueError(
            "The subjects' epochs differ in their times or their sampling rate. Crop "
            "and resample them alike."
        )
    step = max(int(sfreq / RATE), -(-signal.longest // MAX_TIMES))
    return (axes[name][0] + np.arange(0, signal.longest, step)) / sfreq, step
