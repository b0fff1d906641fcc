"""A whole model's correlation with each channel, as curves and as maps."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ._figure import as_text, finish, make_axes, wrapped
from ._findings import map_style
from ._sensors import draw_map, map_size, split_by_type, type_name

_TICKS = np.array([1, 2, 5, 10, 20, 30, 50, 100, 200])


@dataclass(frozen=True, eq=False)
class PatternRow:
    """Correlations ``(n_channels, n)`` along an ``axis`` of the kind "freq" or "time".

    The map is their mean over the ``mapped`` part of it.
    """

    r: np.ndarray
    axis: np.ndarray
    mapped: slice
    output: str
    kind: str


def plot_pattern_rows(
    rows: list[PatternRow], info: mne.Info, axes: Any, show: bool
) -> Figure:
    """Draw each row's curves, and a map for each type of channel."""
    n_cols, height = 1 + len(split_by_type(info)), map_size(info) + 0.5
    figsize = (1.35 * height * n_cols + 0.5, height * len(rows))
    fig, grid = make_axes(axes, len(rows), n_cols, figsize)
    draw_pattern_rows(rows, info, grid)
    return finish(fig, show)


def draw_pattern_rows(rows: list[PatternRow], info: mne.Info, grid: np.ndarray) -> None:
    """Draw into axes ``(n_rows, 1 + n_channel_types)``."""
    types = split_by_type(info)
    for row, (first, *others) in zip(rows, grid, strict=True):
        values = row.r[:, row.mapped].mean(1)
        _draw_curves(row, values, info.ch_names, first)
        form, unit = ("{:g}", "Hz") if row.kind == "freq" else ("{:.2f}", "s")
        ends = dict.fromkeys(map(form.format, row.axis[row.mapped][[0, -1]]))
        most = np.abs(values).max() or 1.0
        for ax, (kind, (picks, sensors)) in zip(others, types.items(), strict=True):
            limits = (None if kind == "grad" else -most, most)
            draw_map(
                values[picks], sensors, ax, unit="r", vlim=limits, **map_style(sensors)
            )
            name = f"{type_name(kind)} at" if len(types) > 1 else "At"
            ax.set_title(f"{name} {' to '.join(ends)} {unit}", fontsize="medium")


def _draw_curves(
    row: PatternRow, values: np.ndarray, names: list[str], ax: Axes
) -> None:
    """Name the map's most positive and most negative channel; the others are grey."""
    ax.plot(row.axis, row.r.T, color="0.75", linewidth=0.5)
    ends = {int(values.argmax()): "tab:red"} if values.max() >= 0 else {}
    ends |= {int(values.argmin()): "tab:blue"} if values.min() < 0 else {}
    lines = [ax.plot(row.axis, row.r[i], color=colour)[0] for i, colour in ends.items()]
    labels = [as_text(names[i]) for i in ends]
    ax.legend(lines, labels, fontsize="small", frameon=False, handlelength=1.2)
    ax.axhline(0, color="k", linewidth=0.6)
    ax.axvspan(*row.axis[row.mapped][[0, -1]], color="0.5", alpha=0.3, linewidth=1.5)
    if row.kind == "freq":
        ticks = _TICKS[(_TICKS >= row.axis[0]) & (_TICKS <= row.axis[-1])]
        ax.set(xscale="log", xlabel="Frequency (Hz)")
        ax.set_xticks(ticks, map(str, ticks))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_xlabel("Time (s)")
    ax.margins(x=0)
    ax.set_ylabel(f"r with {'log power' if row.kind == 'freq' else 'the signal'}")
    ax.set_title(wrapped([f"Pattern of {row.output}"], 3), fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
