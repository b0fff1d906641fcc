"""From held-out outputs to an ``Evaluation``, for one subject and for a group."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from .._threads import serial_blas
from ..inference import ALPHA, Estimate
from ..viz import IMPLANTS, Confusion, Traces
from ._decoders import Key
from ._held_out import HeldOut, group_doubt
from ._jackknife import Jackknife
from ._pattern import mean_pattern, model_pattern
from ._pattern_result import ModelPattern
from ._result import Evaluation, in_rows
from ._table import make_sentence, make_table

# Seconds of continuous data that a figure shows, from the middle of those tested.
SECONDS_DRAWN = 60


@dataclass(frozen=True)
class Judged:
    """One subject's result, and the estimates from which the group's is made."""

    result: Evaluation
    scores: dict[Key, Estimate]
    leads: dict[Key, Estimate]


def judge(
    held: HeldOut, decoders: Iterator[tuple[Key, list[np.ndarray]]], activity: str
) -> Judged:
    """Judge what each decoder gave in each fold; the first one is the model.

    They are taken one at a time, since a long recording's outputs are large.
    """
    data, n_rows, tested = held.data, held.data.signal.n_rows, held.predicted
    key, folds = next(decoders)
    own, known = np.concatenate(folds), held.gather(folds)
    model, (mean, *each) = _estimate(held, known)
    scores, leads, unit_scores = {key: mean}, {}, {key[1]: model.whole[:, 0]}
    if len(each) > 1:
        scores |= {("output", n): e for n, e in zip(data.outputs, each, strict=True)}
    for key, folds in decoders:
        other, (scores[key], *_) = _estimate(held, held.gather(folds))
        if key[0] == "peer":
            leads[key] = (model - other).estimates()[0]
            unit_scores[key[1]] = other.whole[:, 0]

    probabilities = None
    if data.classes is None:
        predictions = own[:, 0] if data.values.ndim == 1 else own
    else:
        predictions = data.classes[own.argmax(1)]
        probabilities = in_rows(softmax(own, axis=1), tested, n_rows)
    common = _headline([held], scores, leads, held.doubt)
    result = Evaluation(
        **common,
        fold_scores=pd.DataFrame(unit_scores, pd.Index(held.units, name=held.unit)),
        predictions=in_rows(predictions, tested, n_rows),
        probabilities=probabilities,
        splits=held.splits.folds,
        pattern=_with_verdict(model_pattern(held, known, activity), common["table"]),
        _detail=_detail(held, known),
    )
    return Judged(result, scores, leads)


@serial_blas()
def _estimate(held: HeldOut, outputs: np.ndarray) -> tuple[Jackknife, list[Estimate]]:
    """Estimate and test the mean score of ``(n, n_outputs)``, and then each one's."""
    outputs = outputs[:, None]
    jackknife, chance = Jackknife.of(held, outputs), held.chance(outputs)[0]
    each, together = held.test(held.predictors(outputs, held.metric.reads))
    pairs = zip(jackknife.estimates(), [*together, *each[0]], strict=False)
    return jackknife, [replace(found, chance=chance, z=z) for found, z in pairs]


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


def _with_verdict(
    pattern: ModelPattern | None, table: pd.DataFrame
) -> ModelPattern | None:
    """Tell a pattern whether it may be drawn, and for which of several targets."""
    found = table[table["pvalue"] < ALPHA]
    decoded = tuple(found["name"][found["kind"] == "output"])
    is_significant = "model" in found["kind"].to_list()
    return pattern and replace(pattern, is_significant=is_significant, _decoded=decoded)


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


def judge_group(study: dict[Any, HeldOut], subjects: dict[Any, Judged]) -> Evaluation:
    """Average the subjects, each row over those who have it."""
    # Like names on two patients' implants are not like places.
    contacts = {
        ("channel", name)
        for info in (held.data.info for held in study.values())
        for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
        if kind in IMPLANTS
    }

    def pooled(each: list[Mapping[Key, Estimate]]) -> dict[Key, Estimate]:
        keys = dict.fromkeys(k for own in each for k in own if k not in contacts)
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
    ranked = sorted(results, key=lambda name: results[name].score)
    typical = ranked[(len(ranked) - 1) // 2]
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
        pattern=_with_verdict(mean_pattern(patterns), common["table"]),
        subjects=results,
        _detail=detail,
    )
