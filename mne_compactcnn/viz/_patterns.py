"""Figures of the branches' spatial and spectral patterns."""

from collections.abc import Callable, Sequence
from typing import Any

import mne
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mne.defaults import DEFAULTS

from .._checks import check_number, check_option
from ._figure import add_note, as_text, finish, make_axes
from ._sensors import draw_map, map_size, split_by_type, type_name

_MAPS_IN_A_ROW = 5
_CAPTION_HEIGHT = 0.7  # inches
_PSD_LABEL = "PSD (1/Hz)"


def branch_name(index: int, noun: str = "Branch") -> str:
    """Name a branch, the same way in every figure and container."""
    return f"{noun} {index}"


def plot_maps(
    patterns: np.ndarray,
    info: mne.Info,
    titles: Sequence[str],
    *,
    ch_type: str | None = None,
    scalings: dict[str, float] | float | None = None,
    units: dict[str, str] | str | None = None,
    vlim: Any = (None, None),
    mask: np.ndarray | None = None,
    colorbar: bool = True,
    size: float = 1.0,
    nrows: int | str = "auto",
    ncols: int | str = "auto",
    styles: Sequence[dict[str, Any]] | None = None,
    decorate: Callable[[int, Axes], None] | None = None,
    note: str = "",
    axes: Any = None,
    show: bool = True,
    **kwargs: Any,
) -> Figure:
    """Draw each row of ``patterns`` ``(n_maps, n_channels)``, type by type.

    The keywords mean what they do in ``Evoked.plot_topomap``, but ``mask`` has the
    shape of ``patterns``. Further ones go to ``draw_map``, as do each map's ``styles``.
    ``decorate`` is then called with its index and its Axes. A new figure gets the
    ``note``.
    """
    types = split_by_type(info)
    name_types = len(types) > 1
    if ch_type is not None:
        check_option("ch_type", ch_type, types)
        types = {ch_type: types[ch_type]}
    n_maps = len(patterns)
    bar: bool | Axes = colorbar
    if axes is None:
        n_rows, n_cols = _grid_shape(n_maps, nrows, ncols)
    else:
        n_rows, n_cols = 1, n_maps
        axes = list(np.asarray(axes, dtype=object).ravel())
        if colorbar and len(types) == 1 and len(axes) == n_maps + 1:
            bar = axes.pop()  # as in MNE, the spare Axes takes a shared colour bar
    n_rows_all, height = n_rows * len(types), size * map_size(info)
    spare = 0.0 if decorate is None else _CAPTION_HEIGHT
    figsize = (n_cols * (height + 0.6), n_rows_all * (height + 0.2 + spare))
    fig, grid = make_axes(axes, n_rows_all, n_cols, figsize)

    blocks = grid.reshape(len(types), -1)
    for block, (kind, (picks, sensors)) in zip(blocks, types.items(), strict=True):
        scaling = _for_type(scalings, kind, DEFAULTS["scalings"].get(kind, 1.0))
        # MNE's display unit would be wrong beside any other scaling.
        usual = scaling == DEFAULTS["scalings"].get(kind, 1.0)
        si_unit = DEFAULTS["si_units"].get(kind, "AU")
        unit = (
            None if usual else si_unit if scaling == 1 else f"{si_unit} × {scaling:g}"
        )
        unit = _for_type(units, kind, unit)
        joint = isinstance(vlim, str)
        if joint:
            check_option("vlim", vlim, ["joint"])
        limits = (None, None) if joint else vlim
        scales = []
        for index, ax in enumerate(block[:n_maps]):
            shared = isinstance(bar, Axes)
            scale = draw_map(
                patterns[index, picks],
                sensors,
                ax,
                unit=unit,
                scaling=scaling,
                vlim=limits,
                mask=None if mask is None else mask[index, picks],
                colorbar=False if shared and index < n_maps - 1 else bar,
                **(styles[index] if styles else {}) | kwargs,
            )
            scales.append((scale, ax))
            suffix = f" ({type_name(kind)})" if name_types else ""
            ax.set_title(titles[index] + suffix, fontsize="medium")
            if decorate is not None:
                decorate(index, ax)
        if joint or isinstance(bar, Axes):
            _share_scale(scales)
        for ax in block[n_maps:]:
            ax.remove()
    if note and axes is None:
        add_note(fig, note)
    return finish(fig, show)


def _for_type(setting: Any, ch_type: str, default: Any) -> Any:
    """Read a setting that is None, one value, or a dict by channel type."""
    if isinstance(setting, dict):
        return setting.get(ch_type, default)
    return default if setting is None else setting


def _share_scale(scales: list[tuple[Any, Axes]]) -> None:
    """Widen every colour scale, and the axis of any bars, to the widest."""
    low = min(scale.norm.vmin for scale, _ in scales)
    high = max(scale.norm.vmax for scale, _ in scales)
    for scale, ax in scales:
        scale.set_clim(low, high)
        if ax.containers:
            ax.set_xlim(1.05 * low, 1.05 * high)


def _grid_shape(n_maps: int, nrows: Any, ncols: Any) -> tuple[int, int]:
    """Return the rows and columns for the maps of one channel type."""
    check_number("nrows", nrows, 1, integer=True, auto=True)
    check_number("ncols", ncols, 1, integer=True, auto=True)
    if nrows == "auto":
        nrows = -(-n_maps // (_MAPS_IN_A_ROW if ncols == "auto" else ncols))
    if ncols == "auto":
        ncols = -(-n_maps // nrows)
    if nrows * ncols < n_maps:
        raise ValueError(
            f"{n_maps} maps do not fit in nrows={nrows} by ncols={ncols}. "
            "Raise one of them, or leave it 'auto'."
        )
    return nrows, ncols


def frequency_limits(spectra: np.ndarray, freqs: np.ndarray) -> tuple[float, float]:
    """Return a range that holds the peaks and most of the power of every branch."""
    power = np.cumsum(spectra, axis=1)
    needed = power - spectra < 0.95 * power[:, -1:]
    needed |= spectra > 0.1 * spectra.max(axis=1, keepdims=True)
    if not needed.any():
        return freqs[0], freqs[-1]
    last = np.flatnonzero(needed.any(axis=0))[-1]
    high = max(1.25 * freqs[last], freqs[min(last + 2, len(freqs) - 1)])
    return freqs[0], min(high, freqs[-1])


def plot_spectra(
    spectra: np.ndarray,
    freqs: np.ndarray,
    names: Sequence[str],
    *,
    dB: bool = False,
    amplitude: bool = False,
    xscale: str = "linear",
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Draw the rows of ``spectra`` ``(n_branches, n_freqs)``, in 1/Hz, together."""
    check_option("xscale", xscale, ["linear", "log"])
    n_columns = -(-len(names) // 15)
    fig, grid = make_axes(axes, 1, 1, (5.5 + 1.3 * n_columns, 3.6))
    ax = grid[0, 0]
    if xscale == "log":
        spectra, freqs = spectra[:, freqs > 0], freqs[freqs > 0]
    shown, label = spectra, _PSD_LABEL
    if dB:
        shown = 10 * np.log10(np.where(spectra > 0, spectra, np.nan))
        label = "PSD (dB re 1/Hz)"
    elif amplitude:
        shown, label = np.sqrt(spectra), "Amplitude (1/√Hz)"
    for index, (name, curve) in enumerate(zip(names, shown, strict=True)):
        dashes = ("-", "--", ":", "-.")[index // 10 % 4]
        ax.plot(freqs, curve, dashes, color=_colour(index), label=as_text(name))
    ax.set(xscale=xscale, xlabel="Frequency (Hz)", ylabel=label)
    ax.set_xlim(frequency_limits(spectra, freqs))
    if not dB:
        ax.set_ylim(bottom=0)
    ax.spines[["top", "right"]].set_visible(False)
    beside = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if axes is None else {}
    ax.legend(ncols=n_columns, fontsize="small", frameon=False, **beside)
    return finish(fig, show)


def _colour(branch: int) -> Any:
    return colormaps["tab10"](branch % 10)


def plot_patterns(
    patterns: np.ndarray,
    info: mne.Info,
    spectra: np.ndarray,
    freqs: np.ndarray,
    importances: np.ndarray,
    *,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Draw one row a branch: its map for each channel type, then its spectrum.

    Parameters
    ----------
    patterns : array, shape (n_branches, n_channels)
        Spatial patterns in the sensors' SI units.
    info : mne.Info
        The channels.
    spectra : array, shape (n_branches, n_freqs)
        Spectral patterns in 1/Hz.
    freqs : array, shape (n_freqs,)
        Frequencies in Hz.
    importances : array, shape (n_branches,)
        Each branch's share, from 0 to 1.
    axes : array of Axes, shape (n_branches, n_channel_types + 1) | None
        Where to draw; None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    types, height = split_by_type(info), map_size(info)
    n_rows, n_cols = len(patterns), len(types) + 1
    figsize = (n_cols * (height + 1.0), n_rows * (height + 0.2))
    fig, grid = make_axes(axes, n_rows, n_cols, figsize)
    limits = frequency_limits(spectra, freqs)
    rows = zip(grid, patterns, spectra, importances, strict=True)
    for index, (row, pattern, spectrum, importance) in enumerate(rows):
        title = f"{branch_name(index)}, importance {importance:.0%}"
        for ax, (kind, (picks, sensors)) in zip(row[:-1], types.items(), strict=True):
            draw_map(pattern[picks], sensors, ax)
            lines = [title if ax is row[0] else ""]
            lines += [type_name(kind)] if len(types) > 1 else []
            ax.set_title("\n".join(lines), fontsize="medium")
        draw_spectrum(spectrum, freqs, row[-1], _colour(index), limits)
        peak = round(float(freqs[np.argmax(spectrum)]), 1)
        row[-1].set_title(f"Peak at {peak:g} Hz", fontsize="medium")
    return finish(fig, show)


def draw_spectrum(
    spectrum: np.ndarray,
    freqs: np.ndarray,
    ax: Axes,
    colour: Any,
    limits: tuple[float, float],
    filled: bool = True,
) -> None:
    """Draw one spectral pattern between these frequencies."""
    ax.plot(freqs, spectrum, color=colour)
    if filled:
        ax.fill_between(freqs, spectrum, color=colour, alpha=0.2, linewidth=0)
    ax.set(xlim=limits, ylim=(0, None))
    ax.set_xlabel("Frequency (Hz)", fontsize="small")
    ax.set_ylabel(_PSD_LABEL, fontsize="small")
    ax.tick_params(labelsize="small")
    ax.spines[["top", "right"]].set_visible(False)
