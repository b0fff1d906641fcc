"""The figure that sets each branch's weights beside its patterns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.defaults import DEFAULTS

from .._checks import check_option
from ._figure import add_note, as_text, finish, make_axes
from ._patterns import branch_name, frequency_limits
from ._sensors import draw_map, map_size, split_by_type, type_name

Curves = tuple[np.ndarray, np.ndarray]  # the abscissa, and one row a branch


class Readout(NamedTuple):
    """The readout's weights, with their times for each branch."""

    times: np.ndarray
    weights: np.ndarray
    output_names: Sequence[str]
    unit: str
    time_label: str | None  # None means from the target


_MAPS = {"weights": "Weights", "naive": "Naive pattern", "pattern": "Pattern"}
_STYLES: dict[str, dict[str, Any]] = {
    "abs(H)": dict(color="C0", linestyle="--", linewidth=1.2),
    "Input PSD": dict(color="0.6", linewidth=1),
    "Output PSD": dict(color="C2", linewidth=1),
    "Pattern": dict(color="C3", linewidth=2),
    "Perturbation": dict(color="C4", linewidth=0.8, zorder=1),
}
_MAX_NAMED_OUTPUTS = 10


def display_unit(ch_type: str) -> tuple[float, str]:
    """Return the factor from SI to MNE's display unit, and that unit."""
    return DEFAULTS["scalings"].get(ch_type, 1.0), DEFAULTS["units"].get(ch_type, "AU")


def mark_target(ax: Axes) -> None:
    """Label an axis of time from the target, and draw a line at the target."""
    ax.axvline(0, color="0.5", linewidth=0.8, linestyle=":")
    ax.set_xlabel("Time from the target (s)\n← leads | follows →", fontsize="small")


def plot_branches(
    info: mne.Info,
    maps: Mapping[str, np.ndarray],
    spectra: Mapping[str, Curves],
    temporal: Curves,
    readout: Readout | None,
    *,
    peak_channels: np.ndarray,
    branches: Sequence[int],
    panels: Sequence[str],
    axes: Any,
    show: bool,
    noun: str = "Branch",
    remarks: Sequence[str] | None = None,
    note: str = "",
    in_si: bool = True,
) -> Figure:
    """Draw one row a branch, and one column a panel or a map's channel type.

    Each branch's remark goes under the title of its pattern, or else of its first
    panel. A new figure gets the ``note``. Values that are not ``in_si`` get no unit.
    """
    allowed = [*_MAPS, "spectra", "psd", "temporal"] + ["readout"] * bool(readout)
    for panel in panels or [""]:
        check_option("panels", panel, allowed)
    types, height = split_by_type(info), map_size(info)
    columns = [(p, kind) for p in panels for kind in (types if p in _MAPS else [""])]
    width = sum(height + 0.4 if kind else 3.3 for _, kind in columns)
    figsize = (max(width, 5.5), len(branches) * (height + 0.2) + 0.4 + 0.4 * bool(note))
    remarked = next((c for c in columns if c[0] == "pattern"), columns[0])
    fig, grid = make_axes(axes, len(branches), len(columns), figsize)
    freqs, patterns = spectra["Pattern"]
    limits = frequency_limits(patterns[list(branches)], freqs)
    for row, branch in zip(grid, branches, strict=True):
        peak = peak_channels[branch]
        channel = as_text(info.ch_names[peak])
        scaling, unit = display_unit(mne.channel_type(info, peak) if in_si else "")
        for ax, (panel, kind) in zip(row, columns, strict=True):
            if kind:
                picks, sensors = types[kind]
                values = maps[panel][branch, picks]
                _draw_map(ax, values, sensors, panel == "weights", in_si)
                title = _MAPS[panel] + f" ({type_name(kind)})" * (len(types) > 1)
            elif panel == "spectra":
                title = "Spectra"
                _draw_spectra(ax, spectra, branch, limits)
            elif panel == "psd":
                title = f"Spectra at {channel}"
                _draw_psds(ax, spectra, branch, limits, scaling)
                ax.set_ylabel(f"PSD ({f'({unit})' if '/' in unit else unit}²/Hz)")
            elif panel == "temporal":
                title = f"Temporal pattern at {channel}"
                ax.plot(temporal[0], scaling * temporal[1][branch], color="C3")
                ax.set(xlabel="Lag (s)", ylabel=f"Amplitude ({unit})")
            else:
                title = "Readout"
                assert readout is not None
                _draw_readout(ax, readout, branch)
            if remarks and remarks[branch] and (panel, kind) == remarked:
                title += f"\n{remarks[branch]}"
            prefix = f"{branch_name(branch, noun)}: " if ax is row[0] else ""
            ax.set_title(prefix + title, fontsize="medium")
            if not kind:
                ax.spines[["top", "right"]].set_visible(False)
                ax.tick_params(labelsize="small")
    if note and axes is None:
        add_note(fig, note)
    return finish(fig, show)


def _draw_map(
    ax: Axes, values: np.ndarray, info: mne.Info, inverse: bool, in_si: bool
) -> None:
    scaling, unit = display_unit(mne.channel_type(info, 0) if in_si else "")
    if inverse:
        scaling, unit = 1 / scaling, f"1/({unit})" if "/" in unit else f"1/{unit}"
    draw_map(values, info, ax, unit=unit, scaling=scaling)
    if ax.containers:  # small weights have long tick labels
        ax.locator_params(axis="x", nbins=4)


def legend_above(ax: Axes, lines: Sequence[Any], labels: Sequence[str]) -> None:
    """Put a legend in room made for it above the curves."""
    low, high = ax.get_ylim()
    n_cols = 3 if max(map(len, labels)) < 13 else 1 if len(labels) < 3 else 2
    ax.set_ylim(low, high + 0.15 * -(-len(labels) // n_cols) * (high - low))
    ax.legend(
        lines,
        labels,
        ncols=n_cols,
        loc="upper center",
        fontsize="x-small",
        frameon=False,
        borderaxespad=0,
        columnspacing=0.8,
        handlelength=1.4,
        handletextpad=0.4,
    )


def _draw_spectra(
    ax: Axes, spectra: Mapping[str, Curves], branch: int, limits: tuple[float, float]
) -> None:
    lines = []
    freqs, patterns = spectra["Pattern"]
    band = freqs[patterns[branch] >= 0.1 * patterns[branch].max()]
    for name, (freqs, curves) in spectra.items():
        curve = curves[branch]
        # Drifts would dwarf the input's PSD where it matters.
        low, high = (band[0], band[-1]) if name == "Input PSD" else limits
        peak = curve[(freqs >= low) & (freqs <= high)].max(initial=0) or 1
        relative = np.where(curve > 1.05 * peak, np.nan, curve / peak)
        lines += ax.plot(freqs, relative, **_STYLES[name])
    ax.set(xlim=limits, xlabel="Frequency (Hz)", ylabel="Relative to peak")
    ax.set(ylim=(-0.1, 1.05), yticks=[0, 0.5, 1])
    legend_above(ax, lines, list(spectra))


def _draw_psds(
    ax: Axes,
    spectra: Mapping[str, Curves],
    branch: int,
    limits: tuple[float, float],
    scaling: float,
) -> None:
    top = 0.0
    for name in ("Input PSD", "Output PSD"):
        freqs, curves = spectra[name]
        curve = scaling**2 * curves[branch]
        ax.plot(freqs, curve, label=name, **_STYLES[name])
        top = max(top, curve.max())
    if top > 0:
        ax.set(yscale="log", ylim=(1e-5 * top, 10 * top))
    ax.set(xlim=limits, xlabel="Frequency (Hz)")
    ax.legend(fontsize="x-small", frameon=False, ncols=2, loc="upper right")


def _draw_readout(ax: Axes, readout: Readout, branch: int) -> None:
    lags, weights = readout.times[branch], readout.weights[branch]
    ax.axhline(0, color="k", linewidth=0.6)
    used = weights.any(0) | ~weights.any()  # a branch may leave some lags unread
    lines = ax.plot(lags[used], weights.T[used], marker="." if len(lags) < 20 else "")
    if len(readout.output_names) <= _MAX_NAMED_OUTPUTS:
        legend_above(ax, lines, [as_text(name) for name in readout.output_names])
    if readout.time_label is None:
        mark_target(ax)
    else:
        ax.set_xlabel(readout.time_label)
    ax.set_ylabel(f"Weight ({readout.unit}/SD)")
