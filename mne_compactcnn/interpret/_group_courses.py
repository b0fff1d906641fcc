"""The time courses of a source in the subjects who show it, on one axis."""

import mne
import numpy as np

from ..estimators import Model
from . import _matching
from ._pool import Pool


def common_axes(models: list[Model]) -> tuple[np.ndarray, list[str]]:
    """Return the times that all models span, on the finest grid, and shared outputs."""
    names = [
        n for n in models[0].coding.names if all(n in m.coding.names for m in models)
    ]
    axes = [model.branches.times for model in models]
    kinds = {(m.n_times is None, m.coding.classes is None) for m in models}
    if not names or len(kinds) > 1 or min(map(len, axes)) == 0:
        return np.empty(0), names
    start, stop = max(times[0] for times in axes), min(times[-1] for times in axes)
    return max((t[(t >= start) & (t <= stop)] for t in axes), key=len), names


def own_courses(
    pool: Pool,
    rows: np.ndarray,
    channel: str,
    times: np.ndarray,
    names: list[str],
) -> tuple[np.ndarray, str]:
    """Return ``(n_rows, n_outputs, n_times)``, NaN where a branch's filters lack data.

    A potential is taken at ``channel``, or without one at each subject's strongest
    contact. The type of that channel is returned too; it is empty for a rhythm.
    """
    courses, ch_type = np.full((len(rows), len(names), len(times)), np.nan), ""
    for out, owner, i in zip(
        courses, pool.owners[rows], pool.indices[rows], strict=True
    ):
        model, info = pool.subjects[owner].model, pool.subjects[owner].info
        table, scale = model.branches, 1.0
        if table.is_potential[i]:
            peak = model.findings().peak_channels[i]
            peak = info.ch_names.index(channel) if channel else peak
            scale = table.patterns[i, peak]
            ch_type = mne.channel_type(info, peak)
        seen = (times >= table.seen[i, 0]) & (times <= table.seen[i, 1])
        for row, name in zip(out, names, strict=True) if seen.any() else ():
            course = table.courses[i, model.coding.names.index(name)]
            row[seen] = scale * np.interp(times[seen], table.times, course)
    if ch_type and not channel:  # its polarity depends on which side a contact is on
        turns = _matching.signs(np.nan_to_num(courses).reshape(len(rows), -1))
        courses *= (turns if turns.sum() >= 0 else -turns)[:, None, None]
    return courses, ch_type
