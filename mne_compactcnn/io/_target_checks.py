"""Targets that can be read, but that are unlikely to be what the user meant."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._checks import AS_RAWS
from .._warnings import warn
from ._columns import column_names
from ._signal import Signal
from ._targets import as_numbers, names_in, one_hot

# A value is out of all range this many ranges beyond the rest, which is all but this
# share on either side, or all but the value's own repeats.
FAR, TAIL = 20, 0.01
# From this rate in Hz, behaviour hardly changes from one sample to the next.
FAST = 50
# Neighbours that correlate less than this are unrelated.
RELATED = 0.5
# An array of unrelated rows is a table if it would last fewer seconds than this.
BRIEF = 5
# Shuffled rows correlate with their neighbours by fewer standard errors than this.
SHUFFLED = 4
# At most about this many pairs of neighbours are compared.
MAX_PAIRS = 10_000


def warn_of_marks(values: np.ndarray, target: int) -> None:
    """Warn of a few ``values`` of a continuous target that dwarf all others."""
    # Impulses rest at one value nearly always, which says nothing of their range.
    middle = np.median(values)
    low, high = np.quantile(values[values != middle], [TAIL, 1 - TAIL])
    rests = [np.array([min(low, middle), max(high, middle)])]
    for extreme in values.min(), values.max():
        others = values[values != extreme]
        if len(np.unique(others[:: len(others) // 1000 + 1])) > 1:
            if 2 * len(others) > len(values):
                rests.append(np.array([others.min(), others.max()]))
    for low, high in rests:
        far = np.maximum(low - values, values - high) > FAR * (high - low)
        if high > low and far.any():
            worst = values[np.abs(values - low).argmax()]
            warn(
                f"Target {target} has {far.sum()} extreme values such as {worst:g}, "
                f"while the rest lie between {low:.3g} and {high:.3g}. These outliers "
                "will dominate the fit. If they mark missing values, set them to NaN."
            )
            return


def warn_of_table(signal: Signal, y: np.ndarray, n_classes: int) -> None:
    """Warn of a 2-D array whose rows cannot be consecutive samples."""
    sfreq = signal.info["sfreq"]
    if signal.is_trials or not signal.is_array or sfreq < FAST:
        return
    x, adjacent = signal.runs[0], ~np.isnan(y[1:] + y[:-1]).any(1)
    jumps = adjacent.any() and neighbours(y, adjacent, n_classes) < RELATED
    if signal.n_rows < BRIEF * sfreq:
        unrelated = jumps or neighbours(x) < RELATED
    else:
        # Onsets and white noise jump too, so the signal must also lack an order. Labels
        # are more often those of trials, whose drift gives them a little.
        least = RELATED if n_classes else SHUFFLED / min(len(x), MAX_PAIRS) ** 0.5
        # A band around a quarter of the rate shows only in every second sample.
        unrelated = jumps and all(abs(neighbours(x[::k])) < least for k in (1, 2))
    if unrelated:
        warn(
            "X has two dimensions, so its rows are taken for consecutive samples, but "
            "neighbouring rows are unrelated. If they are trials, as under "
            "SlidingEstimator or after a Vectorizer, pass whole epochs of shape "
            "(n_epochs, n_channels, n_times): one time point holds no rhythm. If they "
            "are shuffled samples, keep them in order."
        )


def neighbours(
    x: np.ndarray, pairs: np.ndarray | None = None, n_classes: int = 0
) -> float:
    """Return the columns' mean correlation between a row and the next, in ``pairs``."""
    rows = np.arange(len(x) - 1) if pairs is None else np.flatnonzero(pairs)
    rows = rows[:: len(rows) // MAX_PAIRS + 1]
    a, b = (one_hot(x[r].astype(float), n_classes) for r in (rows, rows + 1))
    varies = (spread := a.var(0) + b.var(0)) > 0
    return (
        float(np.mean(1 - (a - b).var(0)[varies] / spread[varies]))
        if varies.any()
        else 1
    )


def refuse_time_first(X: Any, y: Any, info: mne.Info | None) -> None:
    """Refuse trials ``(n_times, n_channels)`` with a target for each of their rows."""
    kinds = list | tuple | np.ndarray
    if not all(
        isinstance(a, kinds) and getattr(a, "ndim", 1) and len(a) for a in (X, y)
    ):
        return
    if not isinstance(X[0], np.ndarray | pd.DataFrame) or X[0].ndim != 2:
        return
    if np.shape(y[0])[:1] != (shape := X[0].shape)[:1]:
        return
    if shape[0] > shape[1] if info is None else shape[0] != info["nchan"] == shape[1]:
        raise ValueError(
            f"X holds trials of shape {shape}, which look like (n_times, n_channels), "
            f"and y has a target for each of their samples. {AS_RAWS.format('x.T')}"
        )


def check_one_a_trial(
    signal: Signal, y: Any, values: np.ndarray, classifies: bool
) -> None:
    """Tell a target for each sample of a trial from several targets of the trial."""
    if not signal.is_trials or values.ndim < 2:
        return
    # MNE's epochs include tmax, so a target that was cut by hand may be a sample off.
    if abs(values.shape[1] - signal.longest) > 1 or values.shape[1] == 1:
        return
    if not classifies and (column_names(y) or names_in(y, signal)):
        return  # named columns are targets of their own
    message = (
        f"y has {values.shape[1]} values for each epoch of {signal.longest} samples, "
        f"but its columns count as separate targets. {AS_RAWS.format('x')}"
    )
    if classifies:
        raise ValueError(message)
    message += " If they are separate targets, pass a DataFrame with named columns."
    courses = as_numbers(values[:: len(values) // 100 + 1]).T
    adjacent = ~np.isnan(courses[1:] + courses[:-1]).any(1)
    if adjacent.any() and neighbours(courses, adjacent) >= RELATED:
        raise ValueError(message)
    warn(message)


def warn_of_codes(signal: Signal, y: np.ndarray) -> None:
    """Warn of a target that follows event codes on which the Epochs do not agree."""
    if not signal.is_epochs or len(signal.runs) < 2 or y.shape[1] > 1:
        return
    files = np.repeat(range(len(signal.runs)), signal.run_sizes())
    codes = np.concatenate([run.events[:, 2] for run in signal.runs])
    table = pd.DataFrame(dict(file=files, code=codes, y=y[:, 0]))
    table = table.dropna().drop_duplicates()
    if _most(table, "y", "code") > 1 or _most(table, "y", "file") == 1:
        return  # it was not made from the codes, or it tells whole files apart
    names = [
        (file, code, name.casefold())
        for file, run in enumerate(signal.runs)
        for name, code in run.event_id.items()
        if name != str(code)  # MNE's stand-in for a name
    ]
    table = table.merge(pd.DataFrame(names, columns=["file", "code", "name"]))
    meanings = table.groupby(["code", "file"])["name"].min().reset_index()
    if _most(table, "y", "name") > 1 or _most(meanings, "name", "code") > 1:
        found = dict.fromkeys(str(run.event_id) for run in signal.runs)
        warn(
            "y follows the event codes, but the Epochs in X differ in their event_id: "
            f"{' and '.join(found)}. So conditions may be mixed up. Epoch them with "
            "one event_id, or pass each epoch's condition by name as y."
        )


def _most(table: pd.DataFrame, column: str, by: str) -> int:
    """Return the most values that a ``column`` takes for one value of another."""
    return max(table.groupby(by)[column].nunique(), default=0)


def warn_of_copies(signal: Signal, names: Sequence[str], y: np.ndarray) -> None:
    """Warn of input channels that are a target, up to scale and offset."""
    step = max(1, signal.n_rows // 5000)
    inputs, targets = [], []
    for span in signal.spans:
        # Glitch removal would flatten a step-like target, so the raw values are read.
        for start in range(0, len(span), 2000 * max(1, step // 20)):
            stop = min(start + 2000, len(span))
            data = signal.read(names, span.run, span.start + start, span.start + stop)
            inputs.append(data[:, :: min(step, 20)].copy())
            targets.append(y[span.row + start : span.row + stop : min(step, 20)])
    x = np.hstack(inputs)
    copies = np.zeros(len(names), bool)
    for target in np.vstack(targets).T.astype(float):
        known = ~np.isnan(target)
        if known.sum() >= 30:
            a = x[:, known] - x[:, known].mean(1, keepdims=True)
            b = target[known] - target[known].mean()
            copies |= np.abs(a @ b) > 0.99 * np.linalg.norm(a, axis=1) * np.sqrt(b @ b)
    if copies.any():
        warn(
            f"The input channels {np.array(names)[copies].tolist()} are a copy of the "
            "target, so a score would not reflect the brain. Set their type to 'misc', "
            "or leave them out with picks=."
        )
