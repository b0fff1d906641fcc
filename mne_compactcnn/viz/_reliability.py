"""Figures of the branches' stability, importance and confounds."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from ._branches import display_unit
from ._figure import as_text, finish, make_axes
from ._patterns import branch_name, frequency_limits
from ._sensors import split_by_type, type_name

Estimate = tuple[np.ndarray, np.ndarray, np.ndarray]  # values, interval and scores
_MAX_TICKS = 64


def plot_stability(
    info: mne.Info,
    freqs: np.ndarray,
    spatial: Estimate,
    spectral: Estimate,
    similar: Sequence[tuple[int, int]],
    *,
    branches: Sequence[int],
    axes: Any,
    show: bool,
) -> Figure:
    """Draw one row a branch: intervals by channel for each type, then by frequency."""
    types = split_by_type(info)
    width = 6.5 if info["nchan"] > 32 else 4.5
    figsize = ((len(types) + 1) * width, 2.3 * len(branches) + 0.2)
    fig, grid = make_axes(axes, len(branches), len(types) + 1, figsize)
    limits = frequency_limits(spectral[0][list(branches)], freqs)
    for row, branch in zip(grid, branches, strict=True):
        color = f"C{branch % 10}"
        for ax, (kind, (picks, sensors)) in zip(row[:-1], types.items(), strict=True):
            scaling, unit = display_unit(kind)
            at = np.arange(len(picks))
            ax.axhline(0, color="k", linewidth=0.6)
            ax.vlines(at, *scaling * spatial[1][:, branch, picks], color, alpha=0.5)
            ax.plot(at, scaling * spatial[0][branch, picks], ".", color=color)
            ticks = at[:: -(-len(at) // _MAX_TICKS)]
            labels = [as_text(sensors.ch_names[tick]) for tick in ticks]
            ax.set_xticks(ticks, labels, rotation=90, fontsize=6 if len(at) > 16 else 8)
            ax.set(xlim=(-1, len(at)), ylabel=f"{type_name(kind)} pattern ({unit})")
        title = f"{branch_name(branch)}: spatial score {spatial[2][branch]:.2f}"
        row[0].set_title(title, fontsize="medium")
        ax = row[-1]
        ax.plot(freqs, spectral[0][branch], color=color)
        ax.fill_between(freqs, *spectral[1][:, branch], color=color, alpha=0.25, lw=0)
        ax.set(
            xlim=limits, ylim=(0, None), xlabel="Frequency (Hz)", ylabel="PSD (1/Hz)"
        )
        title = f"Spectral score {spectral[2][branch]:.2f}"
        if twins := [str(sum(pair) - branch) for pair in similar if branch in pair]:
            title += f"; band shared with branch {', '.join(twins)}"
        ax.set_title(title, fontsize="medium")
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return finish(fig, show)


def plot_importance(
    losses: np.ndarray, p_values: np.ndarray, metric: str, *, axes: Any, show: bool
) -> Figure:
    """Draw the mean and the central 90% of ``losses``, one row a branch."""
    at = np.arange(len(losses))
    fig, ((ax,),) = make_axes(axes, 1, 1, (6.5, 1.3 + 0.35 * len(at)))
    ax.barh(at, losses.mean(1), color=[f"C{branch % 10}" for branch in at], alpha=0.7)
    ax.hlines(at, *np.quantile(losses, [0.05, 0.95], axis=1), color="k")
    ax.axvline(0, color="k", linewidth=0.6)
    ax.set_yticks(
        at, [f"{branch_name(i)}, p = {p:.2g}" for i, p in enumerate(p_values)]
    )
    ax.set(xlabel=f"Loss of held-out {metric}", ylim=(len(at) - 0.4, -0.6))
    ax.set_title("Branch misaligned: mean and central 90%", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    return finish(fig, show)


def plot_confounds(
    shares: Mapping[str, tuple[np.ndarray, float]],
    names: Sequence[str],
    *,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw each ``(n_branches, n_confounds)`` array as bars, with its limit."""
    fig, grid = make_axes(axes, 1, len(shares), (10, 3.2))
    width = 0.8 / max(len(names), 1)
    for ax, (title, (values, limit)) in zip(grid[0], shares.items(), strict=True):
        at = np.arange(len(values))
        for column, (name, share) in enumerate(zip(names, values.T, strict=True)):
            left = at - 0.4 + column * width
            bars = ax.bar(left, 100 * share, width, align="edge", label=as_text(name))
            if values.size <= 32:  # a share of zero has no bar to see
                labels = ["" if np.isnan(s) else f"{100 * s:.0f}" for s in share]
                ax.bar_label(bars, labels, fontsize="x-small")
        ax.axhline(100 * limit, color="k", linestyle="--", lw=1, label="Flagged above")
        if np.isnan(values).all():
            note = "No artefact channels to check"
            if not all(name.startswith("Mains") for name in names):
                note = "Potentials have no envelope"
            ax.text(0.5, 0.75, note, ha="center", transform=ax.transAxes)
        ax.set(title=title, xlabel="Branch", ylabel="Variance explained (%)")
        ax.set(xticks=at, xlim=(-0.6, len(at) - 0.4), ylim=(0, 108))
        ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return finish(fig, show)
