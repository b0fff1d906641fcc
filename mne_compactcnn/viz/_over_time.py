"""Scores over the time of an epoch."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from ._evaluation import add_verdict, draw_chance, score_label
from ._figure import finish, make_axes


def plot_over_time(
    times: np.ndarray,
    scores: np.ndarray,
    errors: np.ndarray,
    significant: np.ndarray,
    subjects: list[np.ndarray],
    *,
    idle: np.ndarray,
    scoring: str,
    chance: float,
    smear: tuple[float, float],
    note: str,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw scores ``(n_times,)``, or a matrix of them beside its diagonal.

    The rows of the matrix that are ``idle`` are faded.
    """
    is_matrix, label = scores.ndim == 2, score_label(scoring)
    fig, grid = make_axes(axes, 1, 1 + is_matrix, (11 if is_matrix else 7, 4.4))
    if is_matrix:
        _draw_matrix(times, scores, significant, idle, chance, label, grid[0, 1])
        scores, errors, significant = map(np.diagonal, (scores, errors, significant))
        subjects = [own.diagonal() for own in subjects]
    ax = grid[0, 0]
    for i, own in enumerate(subjects):
        ax.plot(times, own, color="0.75", linewidth=0.6, label="Subjects" * (not i))
    ax.fill_between(times, scores - errors, scores + errors, alpha=0.25, linewidth=0)
    ax.plot(times, scores, color="C0", label="Mean ± SE")
    draw_chance(ax, chance)
    _mark_event(times, ax.axvline)
    low, high = ax.get_ylim()
    height = high - low
    ax.set(xlim=times[[0, -1]], ylim=(low - 0.08 * height, high))
    half = (times[1] - times[0]) / 2
    if significant.any():
        ax.bar(
            times[significant],
            0.025 * height,
            2 * half,
            low - 0.05 * height,
            color="k",
            antialiased=False,
            label="p < 0.05, corrected",
        )
    # Around the event, it shows where an effect of that one moment would appear.
    event = np.clip(0, times[0] + smear[0], times[-1] - smear[1])
    span = event - smear[0], event + smear[1]
    ax.axvspan(*span, 0.0, 0.02, color="C1", linewidth=0, label="Filters' smear")
    ax.set(xlabel="Time (s)", ylabel=label)
    ax.legend(
        ncols=4 if len(subjects) == 0 else 3,
        columnspacing=1,
        handlelength=1.3,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        fontsize="small",
        frameon=False,
    )
    ax.spines[["top", "right"]].set_visible(False)
    if axes is None:
        add_verdict(fig, note)
    return finish(fig, show)


def _mark_event(times: np.ndarray, line: Any) -> None:
    if times[0] < 0 < times[-1]:
        line(0, color="0.4", linewidth=0.8, linestyle=":")


def _draw_matrix(
    times: np.ndarray,
    scores: np.ndarray,
    significant: np.ndarray,
    idle: np.ndarray,
    chance: float,
    label: str,
    ax: Axes,
) -> None:
    half = (times[1] - times[0]) / 2
    extent = (times[0] - half, times[-1] + half) * 2
    style: dict[str, Any] = dict(origin="lower", extent=extent)
    image = ax.imshow(scores, cmap="RdBu_r", norm=CenteredNorm(chance), **style)
    veil = np.ones((*scores.shape, 4))
    veil[..., 3] = 0.75 * idle[:, None]
    ax.imshow(veil, **style)
    if significant.any() and not significant.all():
        ax.contour(significant, [0.5], colors="k", linewidths=0.8, **style)
    _mark_event(times, ax.axvline)
    _mark_event(times, ax.axhline)
    bar = ax.figure.colorbar(image, ax=ax, label=label, shrink=0.85)
    if np.ptp(scores):  # the scale is even about chance, but scores below it are rare
        bar.ax.set_ylim(scores.min(), scores.max())
    if idle.any():
        ax.set_title("Faded: readouts at chance at their own time", fontsize="small")
    ax.set(xlabel="Time of testing (s)", ylabel="Time of training (s)")
