"""Every way of naming subjects or days, turned into one code for each row of ``X``."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ._signal import Signal, Span


def read_groups(
    signal: Signal, groups: Any, group_by: str | None, *, required: bool = False
) -> Signal:
    """Give a signal its ``groups``, or else the column ``group_by``.

    Data that lack the column are one group, unless it is ``required``.
    """
    if groups is not None:
        labels, repeats = _given(groups, signal)
    elif group_by is not None and signal.implied:
        return replace(signal, implied=False)
    elif group_by is not None and _has_column(signal, group_by, required):
        columns = [run.metadata[group_by] for run in signal.runs]
        labels, repeats = pd.concat(columns).to_numpy(), 1
    else:
        return signal
    codes, names = pd.factorize(labels)
    if (codes < 0).any():
        raise ValueError(
            f"The group of row {np.argmax(np.repeat(codes, repeats) < 0)} is missing. "
            "Name a group for every row, or drop the rows that have none."
        )
    codes = np.repeat(codes.astype(np.int32), repeats)
    spans = [part for span in signal.spans for part in _split(span, codes)]
    return replace(
        signal, groups=codes, group_names=names.tolist(), implied=False, spans=spans
    )


def _given(groups: Any, signal: Signal) -> tuple[np.ndarray, Any]:
    """Return the user's labels, and how many rows each stands for."""
    if isinstance(groups, str):
        raise TypeError(
            f"groups takes one label for each row; got the string {groups!r}. To name "
            f"a column of epochs.metadata, set group_by={groups!r} on the estimator."
        )
    labels = np.asarray(groups, object if isinstance(groups, list | tuple) else None)
    if signal.kept is not None and labels.shape == signal.kept.shape:
        return labels[signal.kept], 1
    if labels.shape == (signal.n_rows,):
        return labels, 1
    if labels.shape == (len(signal.runs),) and not signal.is_array:
        return labels, signal.run_sizes()
    unit = "epochs" if signal.is_trials else "samples"
    raise ValueError(
        f"groups has shape {labels.shape}, but X has {signal.n_rows} {unit}. Give one "
        "label for each, or one for each item of a list. In cross-validation, pass "
        "them through scikit-learn's metadata routing, which splits them with X."
    )


def _has_column(signal: Signal, name: str, required: bool) -> bool:
    if not signal.is_epochs:
        if required:
            raise ValueError(
                f"group_by={name!r} names a column of epochs.metadata, but X is not "
                "Epochs (a Pipeline's earlier steps return arrays). Pass groups= to "
                "fit instead, or a list with one Raw for each group."
            )
        return False
    found = [[] if run.metadata is None else list(run.metadata) for run in signal.runs]
    lacking = [columns for columns in found if name not in columns]
    if lacking and (required or len(lacking) < len(found)):
        raise ValueError(
            f"group_by={name!r} is not among the columns of epochs.metadata, "
            f"{lacking[0]}. Add it to all Epochs, or name another."
        )
    return not lacking


def _split(span: Span, codes: np.ndarray) -> list[Span]:
    """Cut a span wherever the group changes."""
    changes = np.flatnonzero(np.diff(codes[span.row : span.row + len(span)])) + 1
    return [
        Span(span.run, span.start + a, span.start + b, span.row + a)
        for a, b in pairwise([0, *changes.tolist(), len(span)])
    ]
