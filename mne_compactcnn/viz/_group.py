"""The figure of a study: each shared source, beside the subjects' own maps."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._brain import BrainRow, plot_brain_rows
from ._branches import display_unit
from ._courses import label_course
from ._figure import add_note, as_text, finish, make_axes, wrapped
from ._findings import SUPPORTED, map_style, plot_words, warn_under
from ._patterns import draw_spectrum, frequency_limits
from ._sensors import draw_map, map_size, split_by_type, type_name

# Inches of a subject's map, and the most of them in a line.
_SMALL, _MOST_IN_A_LINE = 0.62, 10
_NAME_LENGTH = 10
# Inches of the views of a brain with their colour bar.
_BRAIN_WIDTH, _BRAIN_HEIGHT = 6.4, 2.4
# The interval of two or three subjects is cut off at this many times the mean's peak.
_WIDEST = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class SharedSource:
    """One row; ``own`` is ``(n_subjects, n_channels)``, with NaN for who lacks it.

    A potential's ``courses`` are in the SI unit of ``ch_type``; a rhythm has none.
    """

    title: list[str]
    facts: list[str]
    warning: str
    mean: np.ndarray
    channel: str  # the peak, whose type the subjects' maps show
    own: np.ndarray
    brain: BrainRow
    spectrum: np.ndarray  # (3, n_freqs): the mean and its interval
    courses: np.ndarray  # (3, n_lines, n_times), likewise
    labels: list[str]
    ch_type: str


def plot_shared_sources(
    sources: list[SharedSource],
    info: mne.Info | None,
    freqs: np.ndarray,
    times: np.ndarray,
    is_trials: bool,
    names: list[Any],
    note: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw a row for each source; without ``info``, a brain stands for the maps."""
    if not sources:
        return plot_words(note, axes, show)
    size = _BRAIN_HEIGHT if info is None else map_size(info)
    n_lines = max(min(len(names) // 3, 3), -(-len(names) // _MOST_IN_A_LINE))
    width, types = size + 0.9, {} if info is None else split_by_type(info)
    widths, height = [_BRAIN_WIDTH, width, width], size + 0.3
    if types:
        widths = [width] * (len(types) + 2) + [-(-len(names) // n_lines) * _SMALL * 1.1]
        height = max(height, n_lines * (_SMALL + 0.15))
    figsize = sum(widths), len(sources) * height + 0.5
    fig, grid = make_axes(axes, len(sources), len(widths), figsize, widths)
    limits = frequency_limits(np.array([s.spectrum[0] for s in sources]), freqs)
    if not types:
        plot_brain_rows([s.brain for s in sources], None, "", grid[:, 0], False)
    for row, source in zip(grid, sources, strict=True):
        for ax, (kind, (picks, sensors)) in zip(row, types.items(), strict=False):
            draw_map(source.mean[picks], sensors, ax, **map_style(sensors))
            lines = [*source.title * (ax is row[0]), type_name(kind) * (len(types) > 1)]
            ax.set_title(wrapped(lines, width), fontsize="medium")
            warn_under(ax, source.warning * (ax is row[0]), width)
            if source.channel in sensors.ch_names:
                row[-1].set_title(lines[-1], fontsize="medium")
                _draw_subjects(source.own, names, picks, sensors, row[-1], n_lines)
        left, right = row[max(len(types), 1) :][:2]
        mean, *ends = source.spectrum
        left.fill_between(freqs, *ends, color=SUPPORTED, alpha=0.25, linewidth=0)
        draw_spectrum(mean, freqs, left, SUPPORTED, limits, filled=False)
        left.set_title(wrapped(source.facts[:1], 0.9 * width), fontsize=9)
        _draw_courses(source, times, is_trials, right)
        right.set_title(wrapped(source.facts[1:], 0.9 * width), fontsize=9)
    if axes is None:
        add_note(fig, note)
    return finish(fig, show)


def _draw_courses(
    source: SharedSource, times: np.ndarray, is_trials: bool, ax: Axes
) -> None:
    if np.sum(np.isfinite(source.courses[0]).any(0)) < 2:
        ax.text(0.5, 0.5, "No common time course", ha="center", color="0.45")
        ax.set_axis_off()
        return
    courses, label = source.courses, "Envelope (SD)"
    if source.ch_type:
        scaling, unit = display_unit(source.ch_type)
        where = as_text(source.channel) or "Strongest contact"
        courses, label = scaling * courses, f"{where} ({unit})"
    lines = []
    for mean, *ends in courses.swapaxes(0, 1):
        lines += ax.plot(times, mean)
        ax.fill_between(times, *ends, color=lines[-1].get_color(), alpha=0.25, lw=0)
    ax.axhline(0, color="k", linewidth=0.6)
    widest = _WIDEST * np.nanmax(np.abs(courses[0]))
    if widest:
        ax.set_ylim(*np.clip(ax.get_ylim(), -widest, widest))
    label_course(ax, lines, source.labels, label, is_trials)
    ax.set_xlim(times[0], times[-1])


def _draw_subjects(
    maps: np.ndarray,
    names: list[Any],
    picks: np.ndarray,
    sensors: mne.Info,
    frame: Axes,
    n_lines: int,
) -> None:
    """Fill a frame with small maps of one channel type."""
    frame.set_axis_off()
    n_across = -(-len(names) // n_lines)
    style = map_style(sensors)
    style.update(contours=0, sensors=False, res=32, colorbar=False)
    for i, (name, values) in enumerate(zip(names, maps[:, picks], strict=True)):
        line, place = divmod(i, n_across)
        box = (place + 0.04) / n_across, 1 - (line + 0.95) / n_lines
        ax = frame.inset_axes((*box, 0.92 / n_across, 0.78 / n_lines))
        shown, label = np.isfinite(values).all(), str(name)
        if shown:
            draw_map(values, sensors, ax, **style)
            for text in list(ax.texts):
                text.remove()
            for outline in ax.lines:
                outline.set_linewidth(0.4)
        else:
            ax.text(0.5, 0.5, "–", ha="center", va="center", color="0.6")
        ax.set_axis_off()
        label = label if len(label) <= _NAME_LENGTH else f"…{label[1 - _NAME_LENGTH :]}"
        ax.set_title(as_text(label), fontsize=7, pad=1, color="0.1" if shown else "0.6")
