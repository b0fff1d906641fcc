"""The figure of a study: each shared source, beside the subjects' own maps."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._figure import add_note, as_text, finish, wrapped
from ._findings import SUPPORTED, map_style, plot_words, warn_under
from ._patterns import draw_spectrum, frequency_limits
from ._sensors import draw_map, map_size, split_by_type, type_name

# Inches of a subject's map, and the most of them in a line.
_SMALL, _MOST_IN_A_LINE = 0.62, 10
_NAME_LENGTH = 10


@dataclass(frozen=True)
class SharedSource:
    """One row; ``own`` is ``(n_subjects, n_channels)``, with NaN for who lacks it."""

    title: str
    facts: list[str]
    warning: str
    mean: np.ndarray
    peak: int  # the channel whose type the subjects' maps show
    spectrum: np.ndarray
    interval: np.ndarray  # (2, n_freqs)
    own: np.ndarray


def plot_shared_sources(
    sources: list[SharedSource],
    info: mne.Info,
    freqs: np.ndarray,
    names: list[Any],
    note: str,
    show: bool,
) -> Figure:
    """Draw a row for each source, with maps in SI units and spectra in 1/Hz."""
    import matplotlib.pyplot as plt

    if not sources:
        return plot_words(note, None, show)
    types, size = split_by_type(info), map_size(info)
    n_lines = max(min(len(names) // 3, 3), -(-len(names) // _MOST_IN_A_LINE))
    n_across, width = -(-len(names) // n_lines), size + 0.9
    widths = [width] * (len(types) + 1) + [n_across * _SMALL * 1.1]
    height = max(size + 0.3, n_lines * (_SMALL + 0.15))
    fig = plt.figure(
        figsize=(sum(widths), len(sources) * height + 0.3), layout="constrained"
    )
    grid = fig.add_gridspec(len(sources), len(widths), width_ratios=widths)
    limits = frequency_limits(np.array([source.spectrum for source in sources]), freqs)
    for row, source in enumerate(sources):
        for column, (kind, (picks, sensors)) in enumerate(types.items()):
            ax = fig.add_subplot(grid[row, column])
            draw_map(source.mean[picks], sensors, ax, **map_style(sensors))
            lines = [source.title * (not column), type_name(kind) * (len(types) > 1)]
            ax.set_title(wrapped(lines, width), fontsize="medium")
            warn_under(ax, source.warning * (not column), width)
        ax = fig.add_subplot(grid[row, len(types)])
        _draw_interval(source, freqs, ax, limits)
        ax.set_title(wrapped(source.facts, 0.9 * width), fontsize=9)
        frame = fig.add_subplot(grid[row, -1])
        kind = next(kind for kind, (picks, _) in types.items() if source.peak in picks)
        frame.set_title(type_name(kind) * (len(types) > 1), fontsize="medium")
        _draw_subjects(source.own, names, *types[kind], frame, n_lines)
    add_note(fig, note)
    return finish(fig, show)


def _draw_interval(
    source: SharedSource, freqs: np.ndarray, ax: Axes, limits: tuple[float, float]
) -> None:
    ax.fill_between(freqs, *source.interval, color=SUPPORTED, alpha=0.25, linewidth=0)
    draw_spectrum(source.spectrum, freqs, ax, SUPPORTED, limits, filled=False)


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
