"""A branch's time course, on the epochs' time axis or over lags."""

from dataclasses import dataclass

import mne
import numpy as np
from matplotlib.axes import Axes

from ._branches import display_unit, legend_above, mark_target
from ._figure import as_text

# A peak within this many seconds of the target neither leads nor follows it.
_AT_TARGET = 0.015


@dataclass(frozen=True, eq=False)
class Course:
    """Slopes ``(n_lines, n_times)`` on the outputs in ``labels``; times are in seconds.

    A potential's are in units of its pattern, whose peak is at ``channel``.
    """

    times: np.ndarray
    values: np.ndarray
    labels: list[str]
    latency: float
    is_trials: bool
    channel: int | None

    @property
    def timing(self) -> str:
        """When it peaks, in words."""
        if self.is_trials:
            return f"Largest at {1000 * self.latency:.0f} ms"
        if abs(self.latency) < _AT_TARGET:
            return "Largest at the target"
        verb = "Leads" if self.latency < 0 else "Follows"
        return f"{verb} the target by {abs(self.latency):.2f} s"


def draw_course(
    course: Course, pattern: np.ndarray, info: mne.Info, ax: Axes, colour: str | None
) -> None:
    """Draw a course, a potential's at its peak channel; no ``colour`` cycles them."""
    values, label = course.values, "Envelope (SD)"
    if course.channel is not None:
        scaling, unit = display_unit(mne.channel_type(info, course.channel))
        values = values * pattern[course.channel] * scaling
        label = f"{as_text(info.ch_names[course.channel])} ({unit})"
    ax.axhline(0, color="k", linewidth=0.6)
    lines = ax.plot(course.times, values.T, color=colour)
    if course.is_trials:
        ax.set_xlabel("Time (s)", fontsize="small")
    else:
        mark_target(ax)
    ax.margins(x=0)
    legend_above(ax, lines, [as_text(name) for name in course.labels])
    ax.set_ylabel(label, fontsize="small")
    ax.set_title(course.timing, fontsize=9)
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
