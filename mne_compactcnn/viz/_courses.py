"""A branch's time course, on the epochs' time axis or over lags."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes

from ._branches import display_unit, legend_above, mark_target
from ._figure import as_text, listed, wrapped

# A peak within this many seconds of the target neither leads nor follows it.
_AT_TARGET = 0.015


@dataclass(frozen=True)
class Timing:
    """When a course peaks, in seconds, or else its ``freqs`` in Hz; both ascend.

    If the course has no clear peak, ``level`` holds the first and last time of its top.
    """

    peaks: tuple[float, ...]
    freqs: tuple[float, ...]
    is_trials: bool
    level: tuple[float, float] | None = None

    @property
    def text(self) -> str:
        """The peaks or the frequencies in words."""
        if self.freqs:
            low, high = (f"{round(self.freqs[i], 1):g}" for i in (0, -1))
            joint = " and " if len(self.freqs) == 2 else "–"
            return f"Oscillates at {joint.join(dict.fromkeys([low, high]))} Hz"
        if self.level is not None:
            start, stop = self.level
            span = f"{1000 * start:.0f} to {1000 * stop:.0f} ms"
            if not self.is_trials:
                span = f"{start:+.2f} to {stop:+.2f} s"
            return f"No clear peak: largest from {span}"
        if self.is_trials:
            times = listed([f"{1000 * peak:.0f} ms" for peak in self.peaks])
            return f"{'Peaks' if len(self.peaks) > 1 else 'Largest'} at {times}"
        if np.abs(self.peaks).max() < _AT_TARGET:
            return "Largest at the target"
        if self.peaks[0] < _AT_TARGET and self.peaks[-1] > -_AT_TARGET:
            times = listed([f"{peak:+.2f} s" for peak in self.peaks])
            return f"Peaks at {times} from the target"
        verb = "Leads" if self.peaks[0] < 0 else "Follows"
        return f"{verb} the target by {listed([f'{abs(t):.2f} s' for t in self.peaks])}"


@dataclass(frozen=True, eq=False)
class Course:
    """Slopes ``(n_lines, n_times)`` on the outputs in ``labels``; times are in seconds.

    A potential's are in units of its pattern, whose peak is at ``channel``. ``extent``
    says what was left out.
    """

    times: np.ndarray
    values: np.ndarray
    labels: list[str]
    timing: Timing
    channel: int | None
    extent: str


def draw_course(
    course: Course,
    pattern: np.ndarray,
    info: mne.Info,
    ax: Axes,
    colour: str | None,
    inches: float,
) -> None:
    """Draw a course, a potential's at its peak channel; no ``colour`` cycles them."""
    values, label = course.values, "Envelope (SD)"
    if course.channel is not None:
        scaling, unit = display_unit(mne.channel_type(info, course.channel))
        values = values * pattern[course.channel] * scaling
        label = f"{as_text(info.ch_names[course.channel])} ({unit})"
    ax.axhline(0, color="k", linewidth=0.6)
    lines = ax.plot(course.times, values.T, color=colour)
    label_course(ax, lines, course.labels, label, course.timing.is_trials)
    ax.set_title(wrapped([course.timing.text, course.extent], inches), fontsize=9)


def label_course(
    ax: Axes, lines: list[Any], names: list[str], label: str, is_trials: bool
) -> None:
    """Name the lines of a course, and its axes."""
    if is_trials:
        ax.set_xlabel("Time (s)", fontsize="small")
    else:
        mark_target(ax)
    ax.margins(x=0)
    legend_above(ax, lines, [as_text(name) for name in names])
    ax.set_ylabel(label, fontsize="small")
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
