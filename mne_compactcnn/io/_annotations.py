"""What annotations and side recordings say about each sample of a Raw."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number


def _spans(raw: mne.io.BaseRaw) -> Iterator[tuple[int, int, str]]:
    """Yield each annotation as ``(start, stop, description)``, in samples."""
    annotations = raw.annotations
    onsets = annotations.onset - raw.first_time
    edges = np.c_[onsets, onsets + annotations.duration] * raw.info["sfreq"]
    # EEGLAB puts a join halfway between two samples, where rounding goes either way.
    pairs = zip(map(str, annotations.description), annotations.duration, strict=True)
    joins = np.array([is_break(t) and not (d and _is_bad(t)) for t, d in pairs], bool)
    edges[joins] = np.ceil(edges[joins] - 0.25)
    edges = np.clip(np.rint(edges), 0, raw.n_times).astype(int)
    for (start, stop), text in zip(edges, annotations.description, strict=True):
        yield int(start), int(stop), str(text)


def _is_bad(description: str) -> bool:
    return description.lower().startswith("bad")


def is_break(description: str) -> bool:
    """Tell bad spans, and the joins that MNE, EEGLAB and BrainVision mark."""
    text = description.lower()
    return text.startswith(("bad", "edge", "new segment")) or text == "boundary"


def good_spans(raw: mne.io.BaseRaw, start: int, stop: int) -> list[tuple[int, int]]:
    """Split a stretch of samples at run boundaries, and leave out bad spans."""
    spans, nan_ends = [], set()
    for onset, offset, description in sorted(_spans(raw)):
        if is_break(description) and onset < stop:
            if onset > start:
                spans.append((start, onset))
            # The duration of a join is the time cut out, not a span of these samples.
            start = max(start, offset if _is_bad(description) else onset)
            if description == "BAD_NAN":
                nan_ends.add(offset)
    if start < stop:
        spans.append((start, stop))
    # annotate_nan cannot cover a run's last sample.
    return [(a, b) for a, b in spans if not (b - a == 1 and a in nan_ends)]


def labels_from_annotations(
    raw: mne.io.BaseRaw,
    event_id: Mapping[str, Any] | Collection[str] | None = None,
    *,
    fill: Any = None,
) -> np.ndarray:
    """Turn annotations into one class label for each sample.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording. Annotations need a duration to cover any sample.
    event_id : dict | list of str | None
        The descriptions to use, or a dict from description to label. None uses all
        but bad spans and run boundaries.
    fill : str | int | None
        The label of samples that no annotation covers, such as ``"rest"``. None
        leaves them unlabelled: ``""`` among strings and NaN among numbers. The
        classifier skips those in ``fit`` and ``score``.

    Returns
    -------
    ndarray, shape (n_times,)
        The labels. Where annotations overlap, the one that starts later wins.
    """
    spans = [span for span in _spans(raw) if span[1] > span[0]]
    present = sorted({text for *_, text in spans if not is_break(text)})
    if event_id is None:
        event_id = present
    elif isinstance(event_id, str):
        event_id = [event_id]
    if not isinstance(event_id, Mapping):
        event_id = {text: text for text in event_id}
    spans = [span for span in spans if span[2] in event_id]
    if not spans:
        raise ValueError(
            f"No sample is covered by the annotations {list(event_id)}; those with a "
            f"duration are {present}. Give them one with "
            "raw.annotations.set_durations, or pass the labels as y."
        )
    labels = list(event_id.values())
    if fill is None:
        fill = "" if isinstance(labels[0], str) else np.nan
    index = np.full(raw.n_times, -1)
    position = {text: i for i, text in enumerate(event_id)}
    for start, stop, text in spans:
        index[start:stop] = position[text]
    return np.array(labels if index.min() >= 0 else [*labels, fill])[index]


def align_target(
    y: ArrayLike, raw: mne.io.BaseRaw, *, sfreq: float, tmin: float = 0.0
) -> np.ndarray:
    """Bring a target recorded at its own rate onto the samples of a Raw.

    Parameters
    ----------
    y : array-like, shape (n_values,) or (n_values, n_targets)
        The target, such as a glove's readings. NaN marks missing values.
    raw : mne.io.Raw
        The neural recording.
    sfreq : float
        The target's sampling rate, in Hz.
    tmin : float
        The time of the target's first value, in seconds of ``raw.times``.

    Returns
    -------
    ndarray, shape (n_times,) or (n_times, n_targets)
        The target, linearly interpolated; the last value is held for one period.
        Samples outside the target's time span are NaN, which ``fit`` skips.
    """
    check_number("sfreq", sfreq, 0, above=True)
    values = np.asarray(y, dtype=float)
    if values.ndim not in (1, 2) or len(values) < 2:
        raise ValueError(
            "y must have shape (n_values,) or (n_values, n_targets), with time "
            f"first; got {values.shape}."
        )
    times = tmin + np.arange(len(values) + 1) / sfreq
    columns = [
        np.interp(raw.times, times, np.r_[column, column[-1]], np.nan, np.nan)
        for column in values.reshape(len(values), -1).T
    ]
    return np.stack(columns, axis=1).reshape(-1, *values.shape[1:])
