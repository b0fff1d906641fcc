"""Each source's mean course in each class, and the difference between two."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._branches import display_unit, legend_above
from ._figure import add_note, as_text, finish, make_axes, wrapped
from ._findings import Caption, mark, plot_words

# Inches of one panel.
_WIDTH, _HEIGHT = 4.6, 2.6
# Sources from which the figure gets a second column of them.
_TWO_COLUMNS = 4
# More classes than the usual colours get a ramp, whose legend names this many.
_N_COLOURS = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class CoursePanel:
    """A branch's ``means`` ``(n_classes, n_times)``, in per cent or in SI units.

    ``intervals`` are ``(n_classes, 2, n_times)``. A ``difference`` is one such pair.
    """

    caption: Caption
    channel: str
    ch_type: str
    baseline: tuple[float, float] | None
    means: np.ndarray
    intervals: np.ndarray
    difference: tuple[np.ndarray, np.ndarray] | None


def plot_class_courses(
    times: np.ndarray,
    panels: list[CoursePanel],
    classes: dict[str, int],
    time_label: str,
    note: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw a row for each panel; ``classes`` holds each one's number of trials."""
    if not panels:
        return plot_words(note, axes, show)
    n_cols = 1 + (panels[0].difference is not None)
    n_blocks = 1 + (axes is None and len(panels) >= _TWO_COLUMNS)
    n_rows = -(-len(panels) // n_blocks)
    width = max(n_blocks * n_cols * _WIDTH, 6.0)
    fig, grid = make_axes(
        axes, n_rows, n_blocks * n_cols, (width, n_rows * _HEIGHT + 0.8)
    )
    rows = grid.reshape(-1, n_cols)
    for row, panel in zip(rows, panels, strict=False):
        _draw_row(row, times, panel, classes, time_label)
    for ax in rows[len(panels) :].flat:
        ax.remove()
    if axes is None:
        add_note(fig, note)
    return finish(fig, show)


def _draw_row(
    row: np.ndarray,
    times: np.ndarray,
    panel: CoursePanel,
    classes: dict[str, int],
    time_label: str,
) -> None:
    caption, count = panel.caption, len(classes)
    if caption.kind == "potential":
        scaling, unit = display_unit(panel.ch_type)
        label, facts = f"Source at {panel.channel} ({unit})", ""
    else:
        scaling, unit = 1.0, "percentage points"
        origin = "baseline" if panel.baseline else "mean of all classes"
        label, facts = f"Power change from\n{origin} (%)", f", {caption.band_text}"
    colours: Any = [f"C{i}" for i in range(count)]
    if count > _N_COLOURS:
        colours = colormaps["viridis"](np.linspace(0, 0.9, count))
    lines = [
        _draw_band(row[0], times, scaling * mean, scaling * ends, colour)
        for mean, ends, colour in zip(
            panel.means, panel.intervals, colours, strict=True
        )
    ]
    names = [as_text(f"{name} ({n} trials)") for name, n in classes.items()]
    step = -(-count // _N_COLOURS)
    lines, names = lines[::step], names[::step]
    if panel.difference is not None:
        mean, ends = panel.difference
        _draw_band(row[1], times, scaling * mean, scaling * ends, "0.15")
        sides = [f"({name})" if " or " in name else name for name in classes]
        row[1].set_title(wrapped([" − ".join(sides)], _WIDTH), fontsize=10)
        row[1].set_ylabel(f"Difference ({unit})", fontsize="small")
    for ax in row:
        if panel.baseline:
            span = ax.axvspan(*panel.baseline, color="0.92", zorder=0)
        ax.axhline(0, color="k", linewidth=0.6)
        if times[0] < 0 < times[-1]:
            ax.axvline(0, color="0.5", linewidth=0.8, linestyle=":")
        ax.set_xlim(times[0], times[-1])
        ax.set_xlabel(time_label, fontsize="small")
        ax.tick_params(labelsize="small")
        ax.spines[["top", "right"]].set_visible(False)
    if panel.baseline:
        lines, names = [*lines, span], [*names, "baseline"]
    legend_above(row[0], lines, names)
    # The fit's p-value is left out, or it would pass for a test of these classes.
    title = f"{caption.name}{facts}, largest at {panel.channel}"
    doubt = (
        "Not tested" if np.isnan(caption.pvalue) else caption.claim * caption.rejected
    )
    row[0].set_title(wrapped([title, doubt], _WIDTH), fontsize=10)
    row[0].set_ylabel(as_text(label), fontsize="small")
    mark(row[0], caption, _WIDTH)


def _draw_band(
    ax: Axes, times: np.ndarray, mean: np.ndarray, ends: np.ndarray, colour: Any
) -> Any:
    ax.fill_between(times, *ends, color=colour, alpha=0.2, linewidth=0)
    return ax.plot(times, mean, color=colour, linewidth=1.4)[0]
