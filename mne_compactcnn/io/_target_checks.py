"""Targets that can be read, but that are unlikely to be what the user meant."""

from collections.abc import Sequence

import numpy as np

from .._warnings import warn
from ._signal import Signal
from ._targets import one_hot

# A value is out of all range this many ranges beyond the rest, which is all but this
# share on either side, or all but the value's own repeats.
FAR, TAIL = 20, 0.01
# From this rate in Hz, behaviour hardly changes from one sample to the next.
FAST = 50
# Neighbours that correlate less than this are unrelated.
RELATED = 0.5
# An array of unrelated rows is a table if it would last fewer seconds than this.
BRIEF = 5


def warn_of_marks(values: np.ndarray, target: int) -> None:
    """Warn of a few ``values`` of a continuous target that dwarf all others."""
    rests = [np.quantile(values, [TAIL, 1 - TAIL])]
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
    coded = one_hot(y, n_classes)
    adjacent = ~np.isnan(y[1:] + y[:-1]).any(1)
    unrelated = adjacent.any() and _neighbours(coded, adjacent) < RELATED
    if not unrelated and signal.n_rows < BRIEF * sfreq:
        unrelated = _neighbours(signal.runs[0], np.ones(len(y) - 1, bool)) < RELATED
    if unrelated:
        warn(
            "X has two dimensions, so its rows are taken for consecutive samples, but "
            "neighbouring rows are unrelated. If they are trials, as under "
            "SlidingEstimator or after a Vectorizer, pass whole epochs of shape "
            "(n_epochs, n_channels, n_times): one time point holds no rhythm. If they "
            "are shuffled samples, keep them in order."
        )


def _neighbours(x: np.ndarray, pairs: np.ndarray) -> float:
    """Return the columns' mean correlation between a row and the next."""
    rows = np.flatnonzero(pairs)
    rows = rows[:: len(rows) // 10_000 + 1]
    a, b = x[rows].astype(float), x[rows + 1].astype(float)
    varies = (spread := a.var(0) + b.var(0)) > 0
    return (
        float(np.mean(1 - (a - b).var(0)[varies] / spread[varies]))
        if varies.any()
        else 1
    )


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
