"""Any data as trials with a time axis and classes, and the classes of a contrast."""

from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._checks import check_number
from .._warnings import warn
from ..io import Signal, as_labels, conditions, is_break, output_names, read_target

# The fewest trials that have a spread.
MIN_TRIALS = 2


@dataclass(frozen=True, eq=False)
class Trials:
    """Trials with their ``times`` in seconds, and each one's class, or -1 for none.

    The classes have ``labels`` as in ``y``, and ``names`` as in a figure.
    """

    signal: Signal
    times: np.ndarray
    codes: np.ndarray
    labels: list[Any]
    names: list[str]

    def classes(self, contrast: Any) -> dict[str, np.ndarray]:
        """Map each class, or each side of a ``contrast``, to a mask of its trials."""
        if contrast is not None:
            return self._sides(contrast)
        masks = {name: self.codes == i for i, name in enumerate(self.names)}
        lone = [name for name, mask in masks.items() if mask.sum() < MIN_TRIALS]
        if 2 * len(lone) >= np.sum(self.codes >= 0):
            raise ValueError(
                "Most trials are alone in their class, so there is nothing to average. "
                "If y is continuous, sort it into a few classes, as with "
                "pandas.qcut(y, 3)."
            )
        if lone:
            warn(f"The classes {lone} have one trial each, and are left out.")
        return {name: mask for name, mask in masks.items() if name not in lone}

    def _sides(self, contrast: Any) -> dict[str, np.ndarray]:
        if not isinstance(contrast, list | tuple) or len(contrast) != 2:
            raise ValueError(
                f"contrast must be a pair (a, b) among {self.names}, for a minus b; "
                f"got {contrast!r}. A list in place of a or b pools classes."
            )
        names, masks = [], []
        for side in contrast:
            keys = list(side) if isinstance(side, list | tuple) else [side]
            found = [self._find(key) for key in keys]
            names.append(" or ".join(name for name, _ in found))
            masks.append(np.isin(self.codes, [i for _, own in found for i in own]))
            if masks[-1].sum() < MIN_TRIALS:
                raise ValueError(
                    f"{side!r} in contrast has {masks[-1].sum()} trial(s), and an "
                    f"interval needs {MIN_TRIALS}. Pass more trials, or pool classes."
                )
        if shared := [self.names[i] for i in np.unique(self.codes[np.all(masks, 0)])]:
            raise ValueError(
                f"Both sides of contrast hold {shared}. Give each class to one side."
            )
        return dict(zip(names, masks, strict=True))

    def _find(self, key: Any) -> tuple[str, list[int]]:
        """Return a name for ``key``, and the classes with that label or those tags."""
        if isinstance(key, str):
            tags = set(key.split("/"))
            if own := [i for i, n in enumerate(self.names) if tags <= {*n.split("/")}]:
                return key, own
        for i, label in enumerate(self.labels):
            if np.ndim(key) == 0 and key in (label, str(label)):
                return self.names[i], [i]
        raise ValueError(
            f"contrast names {key!r}, but the classes of X are {self.names}. Use those "
            "names, their '/' tags, or the labels in y."
        )


def read_trials(signal: Signal, y: Any, tmin: Any, tmax: Any) -> Trials:
    """Label Epochs or an array, or cut continuous data around their annotations."""
    if not signal.is_trials:
        signal, y = _around_annotations(signal, y, tmin, tmax)
    elif tmax is not None or tmin is not None and signal.is_epochs:
        raise ValueError(
            "X is cut into trials already, so leave out tmin and tmax, and crop X if "
            "need be. Only an array takes tmin, as the time of its first sample."
        )
    elif tmin is not None:
        check_number("tmin", tmin, -np.inf)
    if y is None and signal.is_array:
        y = np.full(signal.n_rows, "all trials")
    values, given = as_labels(read_target(y, signal, True))
    if not given.any():
        raise ValueError("No trial has a label. Give y a class for each trial.")
    codes = np.full(signal.n_rows, -1)
    codes[given], labels = pd.factorize(values[given], sort=True)
    names = output_names(y, conditions(y, signal), signal, labels, len(labels))
    start = signal.tmin if signal.is_epochs else tmin
    sfreq = signal.info["sfreq"]
    times = (round((start or 0) * sfreq) + np.arange(signal.longest)) / sfreq
    return Trials(signal, times, codes, labels.tolist(), names)


def _around_annotations(
    signal: Signal, y: Any, tmin: Any, tmax: Any
) -> tuple[Signal, np.ndarray]:
    """Return the trials that lie within a good span, and their descriptions."""
    if signal.is_array or y is not None:
        raise ValueError(
            "Continuous data are cut around the annotations of a Raw, which also name "
            "the classes. Pass an annotated Raw without y, or cut X into Epochs."
        )
    if tmin is None or tmax is None:
        raise ValueError(
            "A Raw is cut around the onsets of its annotations, so give tmin and tmax "
            "in seconds, such as tmin=-1, tmax=3."
        )
    check_number("tmin", tmin, -np.inf)
    check_number("tmax", tmax, tmin, above=True)
    sfreq = signal.info["sfreq"]
    first, last = round(tmin * sfreq), round(tmax * sfreq)
    runs, bads, rows, texts, n_onsets = [], [], [], [], 0
    for run, raw in enumerate(signal.runs):
        onsets = np.rint((raw.annotations.onset - raw.first_time) * sfreq).astype(int)
        pieces = []
        for onset, text in zip(onsets, raw.annotations.description, strict=True):
            start, stop = onset + first, onset + last + 1
            if is_break(text) or not any(
                s.run == run and s.start <= onset < s.stop for s in signal.held
            ):
                continue
            n_onsets += 1
            for span in signal.spans:
                if span.run == run and span.start <= start and stop <= span.stop:
                    pieces.append(signal.read(raw.ch_names, run, start, stop))
                    rows.append(span.row)
                    texts.append(str(text))
        if pieces:
            info = mne.create_info(raw.ch_names, sfreq)
            runs.append(
                mne.EpochsArray(pieces, info, None, first / sfreq, verbose=False)
            )
            bads.append(signal.bads[run])
    if not n_onsets:
        raise ValueError(
            "X has no annotations to cut around. Mark the events with "
            "raw.set_annotations, or pass Epochs."
        )
    if not rows:
        raise ValueError(
            f"None of the {n_onsets} annotations has good data from tmin={tmin:g} to "
            f"tmax={tmax:g} s around it. Shorten that, and check the BAD annotations."
        )
    if len(rows) < n_onsets:
        mne.utils.logger.info(
            f"{n_onsets - len(rows)} of {n_onsets} trials reach into a bad span or "
            "beyond a run, and are left out."
        )
    trials = replace(
        signal,
        runs=runs,
        bads=bads,
        n_rows=len(rows),
        n_times=last + 1 - first,
        held=[],
        spans=[],
        groups=None if signal.groups is None else signal.groups[rows],
    )
    return trials, np.array(texts)
