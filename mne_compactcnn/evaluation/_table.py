"""Estimates turned into a table, and into a sentence."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..inference import ALPHA, Estimate, holm, p_values
from ..io import MIN_SAMPLE
from ..viz import listed, p_text
from ._data import Dataset
from ._decoders import BY, Key
from ._held_out import HeldOut
from ._metrics import UNBOUNDED, Metric

# A sentence names this many classes, targets, bands or channels at most.
MAX_NAMED = 5


def make_table(
    scores: Mapping[Key, Estimate],
    leads: Mapping[Key, Estimate],
    metric: Metric,
    doubt: str,
) -> pd.DataFrame:
    """Return a row for each score; with a ``doubt`` nothing is claimed."""
    rows = []
    for (kind, name), estimate in scores.items():
        low, high = metric.limits if doubt else estimate.interval(metric.limits)
        row = dict(kind=kind, name=name, score=estimate.score, low=low, high=high)
        row["pvalue"] = 1.0 if doubt else estimate.pvalue
        if lead := leads.get((kind, name)):
            low, high = UNBOUNDED if doubt else lead.interval(UNBOUNDED)
            p = 1.0 if doubt else float(2 * p_values(np.abs(lead.t), lead.freedom))
            row |= dict(difference=lead.score, difference_low=low)
            row |= dict(difference_high=high, difference_pvalue=p)
        rows.append(row)
    table = pd.DataFrame(rows)
    for kind in ("output", *BY):
        own = table["kind"] == kind
        table.loc[own, "pvalue"] = holm(table.loc[own, "pvalue"].to_numpy())
    return table


def some(names: Sequence[str], noun: str) -> str:
    """List a few names, or count many."""
    return listed(list(names)) if len(names) <= MAX_NAMED else f"{len(names)} {noun}"


def subject_of(data: Dataset) -> str:
    """Say what is decoded."""
    if data.n_classes == 2:
        return " against ".join(data.outputs)
    return some(data.outputs, "classes" if data.n_classes else "targets")


def setting_of(study: Sequence[HeldOut]) -> str:
    """Say on which data and folds, for one subject or for several."""
    held, n = study[0], len(study)
    if n > 1:
        effects = "random" if n >= MIN_SAMPLE else "fixed"
        return f"cross-validation within each of {n} subjects, as {effects} effects"
    size = f"{len(held.rows):,} trials"
    if not held.data.signal.is_trials:
        size = f"{len(held.predicted) / held.data.info['sfreq']:,.0f} s"
    if (n_folds := len(held.splits.folds)) == 1:
        return f"a test on {size} that were held out"
    over = held.splits.text and f" over {held.splits.text}"
    return f"{n_folds}-fold cross-validation of {size}{over}"


def make_sentence(
    study: Sequence[HeldOut], table: pd.DataFrame, chance: float, doubt: str
) -> str:
    """Report the model, its peers and its significant parts."""
    model, name = table.iloc[0], study[0].metric.name
    what, where = subject_of(study[0].data), setting_of(study)
    mean = "mean " * (len(study) > 1 or "output" in table["kind"].to_numpy())
    score = f"{mean}{name} {as_number(model.score)}"
    if doubt:
        return (
            f"Decoding of {what} gave {score} in {where}, but the data cannot tell "
            f"whether that is above chance, as {doubt}."
        )
    verdict = "above" if model.pvalue < ALPHA else "not significantly above"
    clauses = [
        f"Decoding of {what} was {verdict} chance in {where} ({score}, "
        f"{_interval(model.low, model.high)}, chance {as_number(chance)}, "
        f"one-sided {p_text(model.pvalue, model.pvalue < ALPHA)})"
    ]
    for peer in table[table["kind"] == "peer"].itertuples():
        article = "the " * (peer.name == "baseline")
        clauses.append(
            f"{article}{peer.name} scored {as_number(peer.score)} "
            f"(paired difference {as_number(peer.difference)}, "
            f"{_interval(peer.difference_low, peer.difference_high)}, "
            f"{p_text(peer.difference_pvalue, peer.difference_pvalue < ALPHA)})"
        )
    if len(parts := table[table["kind"].isin(BY)]):
        noun = parts["kind"].iloc[0].replace("ch_", "channel ") + "s"
        names = parts["name"][parts["pvalue"] < ALPHA].tolist()
        clauses.append(
            f"each scored alone, {len(names)} of {len(parts)} {noun} "
            f"{'was' if len(names) == 1 else 'were'} above chance after Holm's "
            "correction" + f" ({', '.join(names)})" * (0 < len(names) <= MAX_NAMED)
        )
    return "; ".join(clauses) + "."


def _interval(low: float, high: float) -> str:
    return f"95% CI {as_number(low)} to {as_number(high)}"


def as_number(value: float) -> str:
    """Give two decimals, or three digits of a score that has a unit."""
    text = f"{value:.2f}" if value == 0 or 1e-4 < abs(value) < 100 else f"{value:.3g}"
    return "0.00" if text == "-0.00" else text
