"""The figure of an evaluation: scores, predictions, parts and the pattern."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ._figure import add_note, as_text, finish, make_axes
from ._model_pattern import PatternRow, draw_pattern_rows
from ._sensors import split_by_type

# Inches of a panel.
_WIDTH, _HEIGHT = 4.3, 3.5
# A panel names this many folds or classes, ranks this many parts, and has this many
# targets, at most.
_MAX_NAMED, _MAX_PARTS, _MAX_TRACES = 20, 16, 5
# A confusion matrix of up to this many classes has its numbers written in.
_MAX_WRITTEN = 8


@dataclass(frozen=True, eq=False)
class Confusion:
    """How often each true class (a row) got each label."""

    counts: np.ndarray
    names: list[str]


@dataclass(frozen=True, eq=False)
class Traces:
    """Targets and predictions, ``(n, n_outputs)``; trials have no ``times``."""

    true: np.ndarray
    predicted: np.ndarray
    names: list[str]
    times: np.ndarray | None
    whose: str = ""


def score_label(scoring: str) -> str:
    """Spell a score's name for an axis."""
    return "Pearson's r" if scoring == "r" else scoring[:1].upper() + scoring[1:]


def draw_chance(ax: Axes, chance: float, vertical: bool = False) -> None:
    """Draw the level of chance."""
    line = ax.axvline if vertical else ax.axhline
    line(chance, color="0.3", linestyle="--", linewidth=0.9, label="Chance", zorder=1)


def add_verdict(fig: Figure, sentence: str) -> None:
    """Write a result's sentence under its figure, with no break within a p-value."""
    add_note(fig, re.sub("p ([<=]) ", "p\N{NBSP}\\1\N{NBSP}", sentence))


def plot_evaluation(
    table: pd.DataFrame,
    folds: pd.DataFrame,
    scoring: str,
    chance: float,
    detail: Confusion | Traces,
    pattern: tuple[list[PatternRow], Any],
    note: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw an evaluation's ``table`` and ``folds``, above the rows of its pattern."""
    import matplotlib.pyplot as plt

    parts = table[table["kind"].isin(["band", "channel", "ch_type"])]
    n_cols, (rows, info) = 2 + bool(len(parts)), pattern
    figsize = n_cols * _WIDTH, _HEIGHT * (1 + 0.8 * len(rows)) + 0.6
    if rows:
        fig = plt.figure(figsize=figsize, layout="constrained")
        halves = fig.add_gridspec(2, height_ratios=[1, 0.8 * len(rows)])
        top, bottom = fig.add_subfigure(halves[0]), fig.add_subfigure(halves[1])
        grid = top.subplots(1, n_cols, squeeze=False)
        n_maps = len(split_by_type(info))
        draw_pattern_rows(
            rows,
            info,
            bottom.subplots(
                len(rows),
                1 + n_maps,
                squeeze=False,
                width_ratios=[n_cols - 1, *[1] * n_maps],
            ),
        )
    else:
        fig, grid = make_axes(axes, 1, n_cols, figsize)
    _draw_scores(table, folds, score_label(scoring), chance, grid[0, 0])
    if isinstance(detail, Confusion):
        _draw_confusion(detail, grid[0, 1])
    else:
        _draw_traces(detail, table[table["kind"] == "output"], scoring, grid[0, 1])
    if len(parts):
        _draw_parts(parts, score_label(scoring), chance, grid[0, 2])
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    if axes is None:
        add_verdict(fig, note)
    return finish(fig, show)


def _errors(rows: pd.DataFrame) -> np.ndarray:
    """Return the intervals as Matplotlib wants them; an unbounded one is not drawn."""
    ends = np.abs(rows[["low", "high"]].to_numpy().T - rows["score"].to_numpy())
    return np.where(np.isfinite(ends), ends, np.nan)


def _draw_scores(
    table: pd.DataFrame, folds: pd.DataFrame, label: str, chance: float, ax: Axes
) -> None:
    """Draw each decoder's folds or subjects, and then its mean with the interval."""
    decoders = table[table["kind"].isin(["model", "peer"])]
    n = len(folds) if len(folds) > 1 else 0
    last, handles = n + 0.3 + n / 12, []
    for i in range(len(decoders)):
        shift = 0.5 * (i - (len(decoders) - 1) / 2) / len(decoders)
        style: dict[str, Any] = dict(color=f"C{i}", marker="osD^v"[i % 5], linestyle="")
        ax.plot(np.arange(n) + shift, folds.iloc[:n, i], markersize=4, **style)
        row, x = decoders[i : i + 1], last + shift * (1 + n / 10)
        handles.append(ax.errorbar(x, row["score"], _errors(row), capsize=3, **style))
        if not i and len(subjects := table[table["kind"] == "subject"]) == n > 0:
            places, errors = np.arange(n) + shift, _errors(subjects)
            ax.errorbar(
                places, subjects["score"], errors, fmt="none", color="C0", alpha=0.4
            )
    draw_chance(ax, chance)
    named = np.arange(0, n, -(-n // _MAX_NAMED) or 1)
    names = [as_text(folds.index[i]) for i in named]
    is_long = sum(map(len, names)) > 30
    ax.set_xticks(
        [*named, last],
        [*names, "Mean" if n else "All"],
        fontsize="small",
        rotation=90 * is_long,
    )
    ax.set(xlim=(-0.7, last + 0.8 + n / 20), ylabel=label, xlabel=folds.index.name)
    ax.legend(
        [*handles, ax.lines[-1]],
        [*map(as_text, decoders["name"]), "Chance"],
        ncols=3 if len(decoders) < 3 else 2,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        fontsize="small",
        frameon=False,
        columnspacing=1,
        handletextpad=0.4,
    )


def _draw_confusion(confusion: Confusion, ax: Axes) -> None:
    counts, n = confusion.counts, len(confusion.names)
    shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    named = range(0, n, -(-n // _MAX_NAMED))
    names = [as_text(confusion.names[i]) for i in named]
    is_long = max(map(len, names)) * len(names) > 30
    ax.set_xticks(named, names, fontsize="small", rotation=90 * is_long)
    ax.set_yticks(named, names, fontsize="small")
    ax.set(xlabel="Predicted", ylabel="True")
    ax.set_title("Share of each true class", fontsize="medium")
    if n > _MAX_WRITTEN:
        ax.figure.colorbar(image, ax=ax, shrink=0.8)
        return
    for (i, j), share in np.ndenumerate(shares):
        colour = "w" if share > 0.6 else "k"
        ax.text(
            j,
            i,
            f"{share:.2f}",
            ha="center",
            va="center",
            color=colour,
            fontsize="small",
        )


def _draw_traces(traces: Traces, outputs: pd.DataFrame, scoring: str, ax: Axes) -> None:
    """Draw the first targets; several are each standardised by their true values."""
    true, predicted = traces.true[:, :_MAX_TRACES], traces.predicted[:, :_MAX_TRACES]
    names, n = [as_text(name) for name in traces.names[:_MAX_TRACES]], true.shape[1]
    if n > 1:
        masked = np.ma.masked_invalid(true)
        mean, spread = masked.mean(0).filled(0), masked.std(0).filled(0)
        spread = np.where(spread, spread, 1)
        true, predicted = (true - mean) / spread, (predicted - mean) / spread
    if len(outputs) and not traces.whose:
        pairs = zip(names, outputs["score"], strict=False)
        names = [f"{name}\n{scoring} {score:.2f}" for name, score in pairs]
    more = f"{n} of {len(traces.names)} targets" * (n < len(traces.names))
    if traces.times is None:
        dots = [
            ax.scatter(a, b, 10, alpha=0.6)
            for a, b in zip(true.T, predicted.T, strict=True)
        ]
        middle = float(np.nanmean(true))
        ax.axline((middle, middle), slope=1, color="0.3", linewidth=0.8)
        unit = " (SD)" if n > 1 else f" {names[0].removeprefix('the ')}"
        ax.set(xlabel=f"True{unit}", ylabel=f"Predicted{unit}")
        if n > 1:
            ax.legend(
                dots, [name.replace("\n", ", ") for name in names], fontsize="x-small"
            )
        title = ""
    else:
        steps = np.diff(traces.times)  # no line is drawn across a gap
        gaps = np.flatnonzero(steps > 1.5 * steps.min(initial=np.inf)) + 1
        offsets = -np.arange(n) * 0.9 * (np.nanmax(true) - np.nanmin(true))
        times = np.insert(traces.times, gaps, np.nan)
        for values, colour in (true, "0.3"), (predicted, "C0"):
            ax.plot(times, np.insert(values + offsets, gaps, np.nan, 0), colour, lw=0.8)
        ax.set_xlabel("Time (s)")
        ax.margins(x=0)
        if n > 1:
            ax.set_yticks(offsets, names, fontsize="small")
        else:
            ax.set_ylabel(names[0])
        title = "True (grey) and predicted (blue)"
    lines = filter(None, [title, more, as_text(traces.whose)])
    ax.set_title("\n".join(lines), fontsize="medium")


def _draw_parts(parts: pd.DataFrame, label: str, chance: float, ax: Axes) -> None:
    """Draw each band or type, or the best channels; significant ones are filled."""
    total, noun = len(parts), parts["kind"].iloc[0].replace("ch_", "channel ")
    if noun == "channel":
        parts = parts.sort_values("score", ascending=False)[:_MAX_PARTS]
    places, fills = np.arange(len(parts)), np.where(parts["pvalue"] < 0.05, "C0", "w")
    ax.errorbar(parts["score"], places, xerr=_errors(parts), fmt="none", color="C0")
    ax.scatter(parts["score"], places, c=fills.tolist(), edgecolors="C0", zorder=3)
    draw_chance(ax, chance, vertical=True)
    ax.set_yticks(places, map(as_text, parts["name"]), fontsize="small")
    ax.set(xlabel=label, ylim=(len(parts) - 0.4, -0.6))
    title = f"Each {noun} alone" + f", best {len(parts)} of {total}" * (
        len(parts) < total
    )
    ax.set_title(f"{title}\n(filled: p < 0.05, corrected)", fontsize="medium")
