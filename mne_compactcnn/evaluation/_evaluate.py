"""From data to a score that can be published."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._checks import make_rng
from .._threads import serial_blas
from ..inference import ALPHA, Estimate
from ..viz import Confusion, Traces
from ._data import check_estimator, naming, open_study, setting
from ._decoders import Key, choose_decoders
from ._held_out import HeldOut, group_doubt, hold_out
from ._jobs import predict_outputs, run_folds, seeded
from ._pattern import mean_pattern, model_pattern
from ._result import Evaluation, in_rows
from ._table import make_sentence, make_table

# Seconds of continuous data that a figure shows, from the middle of those tested.
SECONDS_DRAWN = 60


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

    outputs: dict[Any, list[np.ndarray]] = {name: [] for name in study}
    results = run_folds(tasks, predict_outputs, n_jobs)
    for (name, _, _), folds in zip(tasks, results, strict=True):
        outputs[name].append(np.concatenate(folds))

    activity = setting(estimator, "activity", "both")
    with serial_blas():
        subjects = {
            name: _judge(held, keys[name], np.stack(outputs[name], 1), activity)
            for name, held in study.items()
        }
    return subjects[None].result if None in subjects else _of_group(study, subjects)


@dataclass(frozen=True)
class _Judged:
    """One subject's result, and the estimates from which the group's is made."""

    result: Evaluation
    scores: dict[Key, Estimate]
    leads: dict[Key, Estimate]


def _judge(
    held: HeldOut, keys: list[Key], outputs: np.ndarray, activity: str
) -> _Judged:
    """Judge ``(n, n_decoders, n_outputs)``, whose rows are those of fold after fold."""
    data, n_rows = held.data, held.data.signal.n_rows
    own, tested, known = outputs[:, 0], held.predicted, held.gather([outputs])
    estimates = dict(zip(keys, held.estimates(known), strict=True))
    scores = {keys[0]: estimates[keys[0]]["score"]}
    for k, name in enumerate(data.outputs):
        if str(k) in estimates[keys[0]]:
            scores["output", name] = estimates[keys[0]][str(k)]
    scores |= {key: estimates[key]["score"] for key in keys[1:]}
    leads = {key: estimates[key]["lead"] for key in keys if key[0] == "peer"}

    probabilities = None
    if data.classes is None:
        predictions = own[:, 0] if data.values.ndim == 1 else own
    else:
        predictions = data.classes[own.argmax(1)]
        probabilities = in_rows(softmax(own, axis=1), tested, n_rows)
    shown = slice(1 + len(leads))
    fold_scores = pd.DataFrame(
        held.unit_means(known[:, shown]),
        pd.Index(list(held.units), name=held.unit),
        [name for _, name in keys[shown]],
    )
    common = _headline([held], scores, leads, held.doubt)
    result = Evaluation(
        **common,
        fold_scores=fold_scores,
        predictions=in_rows(predictions, tested, n_rows),
        probabilities=probabilities,
        splits=held.splits.folds,
        pattern=model_pattern(held, known[:, 0], activity, common["pvalue"] < ALPHA),
        _detail=_detail(held, known[:, 0]),
    )
    return _Judged(result, scores, leads)


def _headline(
    study: list[HeldOut],
    scores: dict[Key, Estimate],
    leads: dict[Key, Estimate],
    doubt: str,
) -> dict[str, Any]:
    """Return the fields of an ``Evaluation`` that come from its table."""
    table = make_table(scores, leads, study[0].metric, doubt)
    model, chance = table.iloc[0], float(next(iter(scores.values())).chance)
    return dict(
        score=float(model.score),
        interval=(float(model.low), float(model.high)),
        pvalue=float(model.pvalue),
        chance=chance,
        scoring=study[0].metric.name,
        note=doubt and f"The data cannot tell, as {doubt}.",
        table=table,
        _sentence=make_sentence(study, table, chance, doubt),
    )


def _detail(held: HeldOut, outputs: np.ndarray) -> Confusion | Traces:
    data = held.data
    if data.n_classes:
        labels = outputs.argmax(1)[:, None] == np.arange(data.n_classes)
        return Confusion(held.y.T @ labels, data.outputs)
    if data.signal.is_trials:
        return Traces(held.y, outputs, data.outputs, None)
    sfreq = data.info["sfreq"]
    drawn = np.abs(held.rows - np.median(held.rows)) <= SECONDS_DRAWN / 2 * sfreq
    drawn[len(drawn) // 2] = True
    return Traces(held.y[drawn], outputs[drawn], data.outputs, held.rows[drawn] / sfreq)


def _of_group(study: dict[Any, HeldOut], subjects: dict[Any, _Judged]) -> Evaluation:
    """Average the subjects, each row over those who have it."""

    def pooled(each: list[Mapping[Key, Estimate]]) -> dict[Key, Estimate]:
        keys = dict.fromkeys(key for own in each for key in own)
        return {k: Estimate.of_group([e[k] for e in each if k in e]) for k in keys}

    results = {name: subject.result for name, subject in subjects.items()}
    common = _headline(
        list(study.values()),
        pooled([subject.scores for subject in subjects.values()]),
        pooled([subject.leads for subject in subjects.values()]),
        group_doubt(study),
    )
    own = [r.table[:1].assign(kind="subject", name=str(n)) for n, r in results.items()]
    common["table"] = pd.concat([common["table"], *own], ignore_index=True)
    decoders = [
        r.table[r.table["kind"].isin(["model", "peer"])] for r in results.values()
    ]
    fold_scores = pd.DataFrame(
        [table["score"].to_numpy() for table in decoders],
        pd.Index(map(str, results), name="Subject"),
        decoders[0]["name"].to_list(),
    )
    typical = sorted(results, key=lambda name: results[name].score)[
        (len(results) - 1) // 2
    ]
    detail = results[typical]._detail
    if isinstance(detail, Confusion):
        each: list[Any] = [result._detail for result in results.values()]
        detail = Confusion(np.sum([own.counts for own in each], 0), detail.names)
    else:
        detail = replace(detail, whose=f"{typical}, the median subject")
    patterns = [result.pattern for result in results.values()]
    probabilities = {name: result.probabilities for name, result in results.items()}
    return Evaluation(
        **common,
        fold_scores=fold_scores,
        predictions={name: result.predictions for name, result in results.items()},
        probabilities=probabilities if isinstance(detail, Confusion) else None,
        splits={name: result.splits for name, result in results.items()},
        pattern=mean_pattern(patterns, common["pvalue"] < ALPHA),
        subjects=results,
        _detail=detail,
    )
