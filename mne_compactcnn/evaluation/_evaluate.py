"""From data to a score that can be published."""

from contextlib import closing
from typing import Any

from .._checks import make_rng
from ._data import naming, open_study
from ._decoders import choose_decoders
from ._estimators import check_estimator, seeded, setting
from ._held_out import hold_out
from ._jobs import predict_outputs, run_folds
from ._judgement import judge, judge_group
from ._result import Evaluation


def evaluate(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    cv: Any = None,
    scoring: Any = None,
    compare: Any = None,
    by: str | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> Evaluation:
    """Cross-validate a decoder, and test whether it is above chance.

    The interval and the p-value allow for drift, block designs, autocorrelated targets
    and the dependence between folds, and need no further fits. See :doc:`/evaluation`.

    Parameters
    ----------
    estimator : CompactCNNClassifier | CompactCNNRegressor | estimator
        The decoder to copy for each fold. It is not changed. It may be within a
        Pipeline or a search, which is then not told the groups. Another library's
        estimator gets the good brain channels as an array.
    X : Epochs | Raw | RawSamples | list of those | array-like | dict
        The data in any form that ``fit`` takes, in the order of recording. A dict holds
        several subjects, each of whom is evaluated alone.
    y : array-like | str | list | dict | None
        The targets, as in ``fit``. With a dict for ``X``, values come as a like dict,
        and names of channels or columns just once.
    groups : array-like, shape (n_rows,) | dict | None
        The run, day or subject of each row or of each item of a list. None takes the
        estimator's ``group_by``, or else the items of a list of three or more.
    cv : int | cross-validation splitter | iterable | None
        None makes up to five folds, and a number so many. They are whole groups, or
        else contiguous blocks with a gap wherever epochs or windows would overlap.
        Other folds are used as they are, and may test each row once.
    scoring : str | callable | None
        None is ``"roc_auc"`` for two classes, ``"balanced_accuracy"`` for more, and
        ``"r"``, Pearson's correlation, for each numeric target. Any scikit-learn scorer
        may be given.
    compare : "baseline" | estimator | list | dict | None
        Other decoders to run on the same folds; a dict names them. ``"baseline"`` is
        the :ref:`standard decoder <baseline>` for this kind of data.
    by : {"band", "channel", "ch_type"} | None
        Also fit and score each of these alone, which takes a cross-validation each. The
        bands are the estimator's own ``bands``, or else delta to high gamma.
    n_jobs : int | None
        The number of fits to run at once, on joblib's current backend, such as Dask.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed for the estimators that have none. The statistics draw nothing.

    Returns
    -------
    Evaluation
        The score with its interval, p-value, table, predictions and pattern.
    """
    check_estimator(estimator, "estimator")
    seed = None if random_state is None else int(make_rng(random_state).integers(2**31))
    study = hold_out(open_study(estimator, X, y, groups), cv, scoring)
    keys, tasks = {}, []
    for name, held in study.items():
        with naming(name):
            decoders = choose_decoders(estimator, held.data, compare, by)
        keys[name] = list(decoders)
        tasks += [(name, held, seeded(decoder, seed)) for decoder in decoders.values()]

    activity, subjects = setting(estimator, "activity", "both"), {}
    with closing(run_folds(tasks, predict_outputs, n_jobs)) as results:
        for name, held in study.items():
            subjects[name] = judge(
                held, zip(keys[name], results, strict=False), activity
            )
    return subjects[None].result if None in subjects else judge_group(study, subjects)
