"""The figure of a fit's findings: captioned maps and spectra."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from ._courses import Course, draw_course
from ._figure import add_note, finish, make_axes, p_text, wrapped
from ._patterns import branch_name, draw_spectrum, frequency_limits, plot_maps
from ._sensors import FEWEST_MAPPED, draw_map, map_size, split_by_type, type_name
from ._sites import positions

# Rows from which the figure gets a second column of them, and a third.
_MORE_COLUMNS = (6, 21)
_MAX_LISTED = 3
_MARGIN = 0.2  # inches to the right of the last panel
SUPPORTED, _WARNING, GREY = "tab:blue", "#b3400b", "0.45"
GREYS = LinearSegmentedColormap.from_list("greys", ["0.88", "0.2"])
# Electrodes cover a part of the head if their mean is this many metres off its axis.
_OFF_AXIS = 0.04


@dataclass(frozen=True)
class Caption:
    """What is said of one branch; ``others`` are its source again, in other bands."""

    branch: int
    others: list[int]
    importance: float
    band: tuple[float, float]
    pvalue: float
    rejected: bool
    direction: str
    artefact: str
    noisy: bool = False
    kind: str = "rhythm"
    course: Course | None = None
    spread: bool = False

    @property
    def name(self) -> str:
        """The branch, and its kind if that is not the usual one."""
        return branch_name(self.branch) + f" ({self.kind})" * (self.kind != "rhythm")

    @property
    def also(self) -> str:
        """The other branches that it stands for."""
        if len(self.others) > _MAX_LISTED:
            return f"also {len(self.others)} more branches"
        noun = "branches" if len(self.others) > 1 else "branch"
        return f"also {noun} {', '.join(map(str, self.others))}" if self.others else ""

    @property
    def band_text(self) -> str:
        """The band, widened to whole hertz."""
        return f"{np.floor(self.band[0]):g}–{np.ceil(self.band[1]):g} Hz"

    @property
    def p_text(self) -> str:
        """The p-value, to no more digits than its approximations bear."""
        if np.isnan(self.pvalue):
            return "not tested"
        return p_text(self.pvalue, not self.rejected)

    @property
    def claim(self) -> str:
        """What may be concluded."""
        if not self.rejected:
            return self.direction
        return (
            f"NOT SUPPORTED: {'spread, no source' if self.spread else 'may be chance'}"
        )

    @property
    def warning(self) -> str:
        """What it may be instead of the brain, or else that its map is uncertain."""
        if self.artefact:
            return f"Looks like {self.artefact}"
        return "Noisy map: more data may change it" * self.noisy


def mark(ax: Axes, caption: Caption, inches: float) -> None:
    """Grey the title of a rejected branch, and write any warning under its map."""
    if caption.rejected:
        ax.title.set_color(GREY)
    warn_under(ax, caption.warning, inches)


def warn_under(ax: Axes, warning: str, inches: float) -> None:
    """Write a warning, if there is one, under a map."""
    if warning:
        ax.annotate(
            wrapped([warning], 0.8 * inches),
            (0.5, 0),
            (0, -2),
            xycoords=("axes fraction", ax.xaxis.label if ax.get_xlabel() else ax),
            textcoords="offset points",
            ha="center",
            va="top",
            color=_WARNING,
            fontsize="small",
            fontweight="bold",
        )


def _style(caption: Caption, info: mne.Info) -> dict[str, Any]:
    """Give a rejected branch no colour."""
    return map_style(info) | ({"cmap": GREYS} if caption.rejected else {})


def map_style(info: mne.Info) -> dict[str, Any]:
    """Return the keywords of ``draw_map`` that draw no field far from the sensors."""
    style: dict[str, Any] = {}
    places = positions(info)[mne.pick_types(info, eeg=True, exclude=()), :2]
    places = places[~np.isnan(places[:, 0])]
    if len(places) and np.hypot(*places.mean(0)) > _OFF_AXIS:
        style |= {"extrapolate": "local", "contours": 0}
    return style | {"fewest_mapped": FEWEST_MAPPED}


def plot_words(note: str, axes: Any, show: bool) -> Figure:
    """Draw nothing but this note, in the first of any ``axes``."""
    count = 1 if axes is None else np.asarray(axes, dtype=object).size
    text = fill(note, 64)
    size = 6.4, max(1.4, 0.2 * text.count("\n") + 0.6)
    fig, grid = make_axes(axes if count else None, max(count, 1), 1, size)
    for ax in grid.flat:
        ax.set_axis_off()
    grid[0, 0].text(0.5, 0.5, text, ha="center", va="center", wrap=True)
    return finish(fig, show)


def plot_captioned_maps(
    patterns: np.ndarray,
    info: mne.Info,
    titles: list[str],
    captions: list[Caption],
    note: str,
    *,
    axes: Any = None,
    show: bool = True,
    **kwargs: Any,
) -> Figure:
    """Draw maps as ``plot_maps`` does, each under its title and its caption."""
    if not captions:
        return plot_words(note, axes, show)
    inches = kwargs.get("size", 1.0) * map_size(info) + 0.4

    def decorate(index: int, ax: Axes) -> None:
        caption = captions[index]
        facts = f"{caption.band_text}, {caption.p_text}"
        if caption.kind == "potential" and caption.course is not None:
            facts = f"{caption.course.timing.text}, {caption.p_text}"
        # The colour bar takes a third of the panel.
        text = wrapped([caption.also, facts, caption.claim], 2 / 3 * inches)
        ax.set_title(f"{ax.get_title()}\n{text}", fontsize=9)
        mark(ax, caption, inches)

    kwargs.update(decorate=decorate, note=note, axes=axes, show=show)
    cmap = kwargs.pop("cmap", None)
    styles = [{"cmap": cmap} | _style(caption, info) for caption in captions]
    return plot_maps(patterns, info, titles, styles=styles, **kwargs)


def plot_findings(
    patterns: np.ndarray,
    info: mne.Info,
    spectra: np.ndarray,
    freqs: np.ndarray,
    captions: list[Caption],
    note: str,
    *,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Draw a row for each caption: a map a channel type, the spectrum and any course.

    ``patterns`` ``(n_branches, n_channels)`` are in SI units, and ``spectra``
    ``(n_branches, n_freqs)`` in 1/Hz.
    """
    if not captions:
        return plot_words(note, axes, show)
    types, height = split_by_type(info), map_size(info)
    n_blocks = 1 + sum(len(captions) >= n for n in _MORE_COLUMNS) * (axes is None)
    n_cols = len(types) + 1 + (captions[0].course is not None)
    n_rows, width = -(-len(captions) // n_blocks), height + 1.3
    figsize = (n_blocks * n_cols * width, n_rows * (height + 0.3) + 0.3)
    fig, grid = make_axes(axes, n_rows, n_blocks * n_cols, figsize)
    rows = grid.reshape(-1, n_cols)
    limits = {}
    for caption in captions:  # beside high gamma, a potential would be a mere line
        alike = [other for other in captions if other.kind == caption.kind]
        drawn = [i for other in alike for i in (other.branch, *other.others)]
        limits[caption.kind] = frequency_limits(spectra[drawn], freqs)
    for row, caption in zip(rows, captions, strict=False):
        title = [
            f"{caption.name}, importance {caption.importance:.0%}",
            caption.also and f"{caption.also} (dashed)",
        ]
        for ax, (kind, (picks, sensors)) in zip(row, types.items(), strict=False):
            draw_map(
                patterns[caption.branch, picks], sensors, ax, **_style(caption, sensors)
            )
            lines = [*title * (ax is row[0]), type_name(kind) * (len(types) > 1)]
            ax.set_title(wrapped(lines, width), fontsize="medium")
        mark(row[0], caption, width)
        _draw_spectra(
            spectra, freqs, caption, row[len(types)], limits[caption.kind], width
        )
        if caption.course is not None:
            colour = GREY if caption.rejected else None
            draw_course(
                caption.course,
                patterns[caption.branch],
                info,
                row[-1],
                colour,
                0.84 * width,
            )
    for ax in rows[len(captions) :].flat:
        ax.remove()
    if axes is None:
        # A curve that ends at the figure's edge looks cut off.
        fig.set_layout_engine("constrained", rect=(0, 0, 1 - _MARGIN / figsize[0], 1))
        add_note(fig, note)
    return finish(fig, show)


def _draw_spectra(
    spectra: np.ndarray,
    freqs: np.ndarray,
    caption: Caption,
    ax: Axes,
    limits: tuple[float, float],
    inches: float,
) -> None:
    """Draw a branch's spectrum, and dashed those of the same source in other bands."""
    own = spectra[caption.branch]
    colour = GREY if caption.rejected else SUPPORTED
    for other in spectra[caption.others]:
        scaled = other * min(own.max() / other.max(), 1)
        ax.plot(freqs, scaled, "--", color=colour, linewidth=0.8)
    draw_spectrum(own, freqs, ax, colour, limits)
    facts = f"{caption.band_text}, peak {freqs[own.argmax()]:.0f} Hz, {caption.p_text}"
    ax.set_title(wrapped([facts, caption.claim], 0.84 * inches), fontsize=9)
    if caption.rejected:
        ax.title.set_color(GREY)
        ax.set_facecolor("0.93")
