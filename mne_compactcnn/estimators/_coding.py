"""Between the user's labels or targets and the network's outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.exceptions import DataConversionWarning

from .._checks import check_number
from .._warnings import warn
from ..io import as_labels, as_numbers, known_labels
from ..readout import Curve


@dataclass(kw_only=True)
class Coding:
    """Between the network's outputs and the user's targets.

    A classifier has ``classes``. A regressor has ``center`` and ``scale``, which are
    scalars if ``y`` had one dimension. It may have ``curves``, one or None a target.
    ``names`` are for captions, and ``event_id`` is that of Epochs whose events were
    the labels.
    """

    classes: np.ndarray | None = None
    center: np.ndarray | None = None
    scale: np.ndarray | None = None
    curves: Sequence[Curve | None] = ()
    names: list[str] = field(default_factory=list)
    event_id: dict[str, int] | None = None

    @property
    def n_classes(self) -> int:
        """The number of classes; 0 for a regressor."""
        return 0 if self.classes is None else len(self.classes)

    def bend(self, output: np.ndarray) -> np.ndarray:
        """Pass ``(n, n_outputs)`` through any curves; it stays standardised."""
        if not any(self.curves):
            return output
        pairs = zip(self.curves, output.T, strict=True)
        return np.column_stack([curve(z) if curve else z for curve, z in pairs])

    def decode(self, output: np.ndarray) -> np.ndarray:
        """Turn ``(n, n_outputs)`` into labels or targets."""
        if self.classes is not None:
            return self.classes[output.argmax(1)]
        assert self.center is not None and self.scale is not None
        output = self.bend(output)
        return (output if self.center.ndim else output[:, 0]) * self.scale + self.center


def encode(
    values: np.ndarray, usable: np.ndarray, classifies: bool, coding: Coding | None
) -> tuple[np.ndarray, Coding]:
    """Return float32 targets ``(n_rows, n_columns)``, NaN where not ``usable``.

    A new coding is fitted unless one is given.
    """
    return (_encode_labels if classifies else _encode_numbers)(values, usable, coding)


def _encode_labels(
    values: np.ndarray, usable: np.ndarray, coding: Coding | None
) -> tuple[np.ndarray, Coding]:
    labels, given = as_labels(values)
    if values.ndim == 2:
        warn(
            "A column-vector y was passed when a 1d array was expected. It is "
            "used as y.ravel().",
            DataConversionWarning,
        )
    given &= usable
    labels = known_labels(labels[given])
    present = np.unique(labels)
    if len(present) < 2:
        raise ValueError(
            f"y has {len(present)} class outside bad spans ({present.tolist()}), "
            "and one class leaves nothing to tell apart. Include two or more; "
            "labels_from_annotations(raw, fill='rest') labels the time between."
        )
    classes = present if coding is None else np.asarray(coding.classes)
    if new := set(present.tolist()) - set(classes.tolist()):
        raise ValueError(
            f"y has the labels {sorted(new)}, which are not among "
            f"{classes.tolist()}. Use fit to start afresh with other classes."
        )
    y = np.full((len(given), 1), np.nan, np.float32)
    y[given, 0] = np.searchsorted(classes, labels)
    return y, Coding(classes=classes)


def class_weights(y: np.ndarray, coding: Coding, choice: Any) -> np.ndarray:
    """Return each class's weight for the parameter ``class_weight``; rows average 1."""
    classes = np.asarray(coding.classes).tolist()
    counts = np.bincount(y[~np.isnan(y)].astype(int), minlength=len(classes))
    choice = {} if choice is None else choice
    if isinstance(choice, Mapping):
        # As in scikit-learn, a fold may lack a class that has a weight.
        if set(choice) - set(classes) and set(classes) - set(choice):
            raise ValueError(
                f"class_weight has the keys {list(choice)}, but the classes are "
                f"{classes}. Use the labels as they are in y."
            )
        for label, value in choice.items():
            check_number(f"class_weight[{label!r}]", value, 0, above=True)
        weight = np.array([choice.get(label, 1.0) for label in classes])
    elif isinstance(choice, str) and choice == "balanced":
        weight = 1 / np.maximum(counts, 1)
    else:
        raise ValueError(
            f"class_weight must be a dict, 'balanced' or None; got {choice!r}."
        )
    return weight * counts.sum() / (weight @ counts)


def target_columns(values: np.ndarray, coding: Coding | None) -> np.ndarray:
    """Return a regression target with two dimensions, if it suits any ``coding``."""
    columns = values if values.ndim == 2 else values[:, None]
    if coding is not None and columns.shape[1] != np.asarray(coding.center).size:
        raise ValueError(
            f"y has {columns.shape[1]} targets, but the model was fitted on "
            f"{np.asarray(coding.center).size}. Pass the same targets."
        )
    return columns


def _encode_numbers(
    values: np.ndarray, usable: np.ndarray, coding: Coding | None
) -> tuple[np.ndarray, Coding]:
    columns = target_columns(as_numbers(values), coding)
    moments = np.empty((2, columns.shape[1]))
    for j, column in enumerate(columns.T):
        known = column[usable & ~np.isnan(column)]
        if len(known) < 2 or known.std() <= 1e-12 * abs(known.mean()):
            raise ValueError(
                f"Target {j} is constant or missing outside bad spans, so there is "
                "nothing to decode. Leave it out, or check y."
            )
        moments[:, j] = known.mean(), known.std()
    if coding is None:
        mean, spread = (row.reshape(values.shape[1:]) for row in moments)
        coding = Coding(center=mean, scale=spread)
    center, scale = np.array([coding.center, coding.scale]).reshape(2, -1)
    y = np.full(columns.shape, np.nan, np.float32)
    for j, column in enumerate(columns.T):
        y[usable, j] = (column[usable] - center[j]) / scale[j]
    return y, coding
