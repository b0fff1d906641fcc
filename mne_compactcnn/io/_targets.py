"""Every form that ``y`` can take, turned into one row for each row of ``X``."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import AS_RAWS
from ._annotations import labels_from_annotations
from ._signal import Signal


def names_in(y: Any, signal: Signal, classify: bool = False) -> list[str] | None:
    """Return ``y`` as names of channels or metadata columns, if that is what it is."""
    if isinstance(y, str):
        return [y]
    if not isinstance(y, list | tuple) or not y or signal.is_array:
        return None
    if not all(isinstance(item, str) for item in y):
        return None
    if not signal.is_trials:
        is_names = len(y) < signal.n_rows and len(set(y)) == len(y)
        return list(y) if is_names else None
    n_offered = signal.n_rows if signal.kept is None else len(signal.kept)
    if len(set(y)) < len(y) or classify and len(y) in (signal.n_rows, n_offered):
        return None  # labels, even if make_metadata has given each a column
    metadata = signal.runs[0].metadata
    return list(y) if metadata is not None and set(y) <= set(metadata) else None


def target_channels(y: Any, signal: Signal) -> list[str]:
    """Return the channels that ``y`` names."""
    return [] if signal.is_trials else names_in(y, signal) or []


def conditions(y: Any, signal: Signal) -> dict[str, int] | None:
    """Return the Epochs' ``event_id``, if ``y`` is their event codes."""
    if not signal.is_epochs:
        return None
    codes = np.concatenate([run.events[:, 2] for run in signal.runs])
    if y is not None and not np.array_equal(_as_rows(y, signal), codes):
        return None
    return {name: int(c) for run in signal.runs for name, c in run.event_id.items()}


def other_codes(signal: Signal, trained: dict[str, int] | None) -> dict[int, int]:
    """Map the event codes of conditions that training coded otherwise to its codes."""
    if not trained or not signal.is_epochs:
        return {}
    pairs = [pair for run in signal.runs for pair in run.event_id.items()]
    return {c: trained[name] for name, c in pairs if trained.get(name, c) != c}


def output_names(
    y: Any,
    event_id: dict[str, int] | None,
    signal: Signal,
    classes: np.ndarray | None,
    n_outputs: int,
) -> list[str]:
    """Name the ``classes``, or else the targets, as a caption would."""
    if classes is None:
        names = names_in(y, signal) or list(getattr(y, "columns", []))
        if isinstance(y, pd.Series) and y.name is not None:
            names = [y.name]
        if all(isinstance(name, str) for name in names) and len(names) == n_outputs:
            return [str(name) for name in names]
        return (
            ["the target"]
            if n_outputs == 1
            else [f"target {i}" for i in range(n_outputs)]
        )
    ids = {code: name for name, code in (event_id or {}).items()}
    names = [ids.get(label, label) for label in classes.tolist()]
    return [
        n if isinstance(n, str) and not n.isdigit() else f"class {n}" for n in names
    ]


def _read_named(names: list[str], signal: Signal) -> np.ndarray:
    if signal.is_epochs:
        for run in signal.runs:
            columns = [] if run.metadata is None else list(run.metadata)
            if set(names) <= set(run.ch_names) - set(columns):
                raise ValueError(
                    f"y names the channels {names}, but an epoch has one target. "
                    f"{AS_RAWS.format('x')} The names can then stand for list(y)."
                )
            if not set(names) <= set(columns):
                raise ValueError(
                    f"y names {names}, but the columns of epochs.metadata are "
                    f"{columns}. Name one of those, or pass one value an epoch."
                )
        return pd.concat([run.metadata[names] for run in signal.runs]).to_numpy()
    if signal.is_trials or not set(names) <= set(signal.info.ch_names):
        raise ValueError(
            f"y names {names}, which are not all channels of a continuous recording. "
            "Check the spelling against raw.ch_names, or pass the values as an array."
        )
    signal.require(names)
    values = np.empty((signal.n_rows, len(names)))
    for span in signal.held:
        data = signal.read(names, span.run, span.start, span.stop)
        values[span.row : span.row + len(span)] = data.T
    return values


def _default_labels(signal: Signal) -> np.ndarray:
    if not signal.is_trials:
        labels = [labels_from_annotations(raw) for raw in signal.runs]
        return np.concatenate([labels[s.run][s.start : s.stop] for s in signal.held])
    pairs = {pair for run in signal.runs for pair in run.event_id.items()}
    most = max(len({name for name, _ in pairs}), len({code for _, code in pairs}))
    if len(pairs) > most:
        raise ValueError(
            f"The Epochs in X give their conditions different codes: {sorted(pairs)}. "
            "Epoch them with one event_id, or pass each epoch's condition by name as y."
        )
    return np.concatenate([run.events[:, 2] for run in signal.runs])


def _as_array(y: Any, signal: Signal) -> np.ndarray:
    if isinstance(y, np.ndarray) and y.ndim > 1 and not signal.is_trials:
        if len(y) > 1 and [y.shape[1]] * len(y) == signal.run_sizes():
            y = list(y)  # a row for each Raw
    per_run = isinstance(y, list | tuple) and len(y) == len(signal.runs)
    if not per_run or signal.is_array or any(np.size(part) < 2 for part in y):
        return np.asarray(y)
    sizes = signal.run_sizes()
    if (
        signal.is_trials and max(sizes) == 1
    ):  # rows of several targets, one-trial Epochs
        return np.asarray(y)
    lengths = [len(part) for part in y]
    dropped = signal.kept is not None and sum(lengths) == len(signal.kept)
    if lengths != sizes and not dropped:
        raise ValueError(
            f"The runs in X have {sizes} rows, but the arrays in y have the lengths "
            f"{lengths}. Give one target row for each row of each run."
        )
    return np.concatenate([np.asarray(part) for part in y])


def _as_rows(y: Any, signal: Signal) -> np.ndarray:
    """Return ``y`` as an array, less the rows of epochs that loading dropped."""
    values = _as_array(y, signal)
    offered = signal.kept is not None and values.shape[:1] == signal.kept.shape
    return values[signal.kept] if offered else values


def read_target(
    y: Any, signal: Signal, classify: bool, event_id: dict[str, int] | None = None
) -> np.ndarray:
    """Return the target as an array of ``signal.n_rows`` rows.

    Labels that are taken from events get the codes of a model's ``event_id``.
    """
    if y is None:
        if not classify or signal.is_array:
            raise ValueError(
                "This estimator requires y to be passed, but the target y is None. "
                "Only the classifier can take it from an Epochs' events or a Raw's "
                "annotations."
            )
        labels = _default_labels(signal)
        if codes := other_codes(signal, event_id):
            return np.array([codes.get(label, label) for label in labels])
        return labels
    if names := names_in(y, signal, classify):
        values = _read_named(names, signal)
        flat = isinstance(y, str) or (classify and len(names) == 1)
        return values[:, 0] if flat else values
    values = _as_rows(y, signal)
    if values.ndim not in (1, 2):
        remedy = f" {AS_RAWS.format('x')}" if signal.is_trials and values.ndim else ""
        raise ValueError(
            f"y must have one or two dimensions; got {values.shape}.{remedy}"
        )
    if len(values) != signal.n_rows:
        unit = "epochs" if signal.is_trials else "samples"
        if values.shape[-1] == signal.n_rows:
            remedy = "It looks transposed: pass y.T."
        elif len(values) == signal.n_rows * (signal.n_times or 1):
            remedy = f"{AS_RAWS.format('x')} First split y: np.split(y, len(raws))."
        elif signal.is_trials:
            remedy = "Give one value for each epoch."
        elif len(values) == len(signal.runs) > 1:
            remedy = (
                "That is one value for each Raw, but a row of a Raw is a sample. Crop "
                "trials of unequal length to one length and pass them as Epochs, or "
                "repeat each value for every sample of its Raw."
            )
        else:
            remedy = "For a target at another rate use align_target(y, raw, sfreq=...)."
        raise ValueError(
            f"X and y have inconsistent lengths: X has {signal.n_rows} {unit}, and y "
            f"has shape {values.shape}. {remedy}"
        )
    return values


def read_weights(sample_weight: Any, signal: Signal) -> np.ndarray:
    """Return one weight for each row, without those of epochs dropped on loading."""
    if sample_weight is None:
        return np.ones(signal.n_rows)
    weight = np.atleast_1d(_as_rows(sample_weight, signal))
    if weight.shape != (signal.n_rows,):
        raise ValueError(
            f"sample_weight has shape {weight.shape}, but X has {signal.n_rows} rows. "
            "Give one weight for each epoch, or each sample of continuous data."
        )
    return weight


def one_hot(y: np.ndarray, n_classes: int) -> np.ndarray:
    """Expand a column of class indices, keeping NaN; without classes, return ``y``."""
    return np.where(np.isnan(y), y, y == np.arange(n_classes)) if n_classes else y


def as_numbers(values: np.ndarray) -> np.ndarray:
    """Return a regression target as floats, with NaN where it is missing."""
    if values.dtype == object:
        values = np.where(pd.isna(values), np.nan, values)
    try:
        if np.iscomplexobj(values):
            raise TypeError("Complex data not supported")
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"y must hold real numbers ({error}). For labels use CompactCNNClassifier."
        ) from error
    if np.isinf(numbers).any():
        row = np.argwhere(np.isinf(numbers))[0, 0]
        raise ValueError(f"y contains infinity in row {row}. Mark gaps with NaN.")
    return numbers


def as_labels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return class labels in one dimension, and a mask of those that are given."""
    if values.ndim == 2:
        if values.shape[1] != 1:
            raise ValueError(
                f"y should be a 1d array of labels; got shape {values.shape}. Fit one "
                "classifier a column, or undo one-hot coding with y.argmax(axis=1)."
            )
        values = values[:, 0]
    if values.dtype.kind == "T":  # pandas cannot see its missing values
        values = values.astype(object)
    given = ~pd.isna(values)
    if values.dtype.kind in "UO":
        given[given] = values[given] != ""
    return values, given


def known_labels(labels: np.ndarray) -> np.ndarray:
    """Check that the given labels are classes; give objects their natural dtype."""
    if labels.dtype == object:
        if len({isinstance(label, str) for label in labels}) > 1:
            raise ValueError("y mixes strings and numbers. Use one kind of label.")
        labels = np.array(labels.tolist())
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise ValueError("y contains infinity. Mark unlabelled rows with NaN.")
    if labels.dtype.kind == "c" or labels.dtype.kind == "f" and (labels % 1).any():
        raise ValueError(
            "Unknown label type: continuous. y holds fractions, which scikit-learn's "
            "scorers and splitters do not take for classes. If they are classes, such "
            "as flicker frequencies, pass y.astype(str); else use CompactCNNRegressor."
        )
    return labels
