"""One value a channel, drawn on the scalp, on the implant or as bars."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from inspect import signature
from typing import Any

import mne
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Circle
from mne.defaults import DEFAULTS, HEAD_SIZE_DEFAULT
from mne.io.constants import FIFF

from ._figure import as_text
from ._implants import Device, arrange_devices
from ._sites import find_sites, positions, radial_axes

_SCALP = ("eeg", "csd", "mag", "grad")
IMPLANTS = ("ecog", "seeg", "dbs")
_TYPE_NAMES = {"eeg": "EEG", "ecog": "ECoG", "seeg": "sEEG", "dbs": "DBS", "csd": "CSD"}
_MAX_BAR_LABELS = 16
# A map from fewer sensors than this would be all interpolation.
FEWEST_MAPPED = 6
# Of the channels that a map leaves out, this many are drawn and named beside it.
_MAX_ASIDE = 2
# A contact within this many spacings of a grid's top or bottom is named at that edge.
_LABEL_REACH = 1.5


def split_by_type(info: mne.Info) -> dict[str, tuple[np.ndarray, mne.Info]]:
    """Return the indices and the info of each channel type, bad channels included."""
    types = np.array(info.get_channel_types())
    picks = {str(kind): np.flatnonzero(types == kind) for kind in dict.fromkeys(types)}
    return {
        kind: (idx, mne.pick_info(info, idx, verbose="error"))
        for kind, idx in picks.items()
    }


def is_implanted(info: mne.Info) -> np.ndarray:
    """Mark the channels that are ECoG, sEEG or DBS contacts."""
    return np.isin(info.get_channel_types(), IMPLANTS)


def type_name(ch_type: str) -> str:
    """Spell a channel type for a title."""
    return _TYPE_NAMES.get(ch_type, ch_type)


def map_size(info: mne.Info) -> float:
    """Return the height in inches at which the maps of these channels are legible."""
    return 3.0 if is_implanted(info).sum() > 64 else 2.2


def draw_map(
    values: np.ndarray,
    info: mne.Info,
    ax: Axes,
    *,
    unit: str | None = None,
    scaling: float | None = None,
    vlim: tuple[float | None, float | None] = (None, None),
    cmap: Any = None,
    cnorm: Normalize | None = None,
    colorbar: bool | Axes = True,
    cbar_fmt: str | None = None,
    show_names: bool | Callable[[str], str] = False,
    mask: np.ndarray | None = None,
    fewest_mapped: int = 4,
    **topomap_kwargs: Any,
) -> ScalarMappable:
    """Draw one value a channel, for channels of one type, into one Axes.

    EEG and MEG go on the scalp: a gradiometer pair as its root mean square, and an
    OPM as its radial axis. Implants are drawn contact by contact. A few channels
    without a position are drawn beside the map, as is an OPM's other axis if it
    exceeds the map. Where the positions allow no map, the values become labelled bars.

    Parameters
    ----------
    values : array, shape (n_channels,)
        In the sensors' SI unit, unless ``unit`` is given.
    info : mne.Info
        The channels, all of one type; see ``split_by_type``.
    ax : matplotlib.axes.Axes
        Where to draw. Its title is left to the caller.
    unit : str | None
        Label of the scale. None converts to MNE's display unit, such as µV. With a
        string (``""`` or ``"r"`` for unitless values) nothing is converted.
    scaling : float | None
        Factor applied to the values, in place of the one that ``unit`` implies.
    vlim : tuple
        Limits of the scale, after scaling. By default they are symmetric about
        zero, and start at zero for gradiometer pairs.
    cmap, cnorm
        Matplotlib's colour map and normalisation.
    colorbar : bool | matplotlib.axes.Axes
        Whether or where to draw the colour bar. Bars have an axis instead.
    cbar_fmt : str | None
        Format of the colour bar's ticks.
    show_names : bool | callable
        Whether to name every sensor of a map, or a function that shortens names.
    mask : array of bool, shape (n_channels,) | None
        Channels to mark.
    fewest_mapped : int
        Fewer sensors than this are drawn as bars, and not on the scalp.
    **topomap_kwargs
        For :func:`mne.viz.plot_topomap`; they affect scalp maps only.

    Returns
    -------
    matplotlib.cm.ScalarMappable
        The colour scale.
    """
    # A misspelt keyword must fail for implants and bars as it does on the scalp.
    signature(mne.viz.plot_topomap).bind(None, None, **topomap_kwargs)
    ch_type, *others = info.get_channel_types(unique=True)
    values = np.asarray(values, dtype=float)
    if others or values.shape != (info["nchan"],):
        raise ValueError(
            "A map needs one value for each channel of a single type; got shape "
            f"{values.shape} for {info['nchan']} channels of {[ch_type, *others]}."
        )
    if scaling is None:
        scaling = DEFAULTS["scalings"].get(ch_type, 1.0) if unit is None else 1.0
    if unit is None:
        unit = DEFAULTS["units"].get(ch_type, "AU")
    values = values * scaling
    marked = np.zeros(len(values), bool) if mask is None else np.array(mask, bool)
    names = [
        as_text(show_names(name) if callable(show_names) else name)
        for name in info["ch_names"]
    ]

    unplaced = np.isnan(positions(info)[:, 0])
    sites, devices, kept = [], [], np.flatnonzero(~unplaced)
    is_enough = not unplaced.any() or len(kept) >= max(FEWEST_MAPPED, unplaced.sum())
    if ch_type in IMPLANTS:
        devices = _arrange_placed(info, is_enough)
    elif ch_type in _SCALP and is_enough and np.isfinite(values).all():
        sites = find_sites(info)
    radial = []
    if ch_type == "mag" and 0 < len(sites) < len(kept):
        radial = radial_axes(info, sites)
        sites = radial or sites
    if len(sites) < fewest_mapped:
        sites, radial = [], []
    paired = any(len(site) > 1 for site in sites)
    unit = f"{unit}{' (pair RMS)' * paired}{' (radial)' * bool(radial)}".strip()
    if paired:
        values = np.abs(values)
        for site in sites:
            values[site] = np.sqrt(np.mean(values[site] ** 2))
            marked[site] = marked[site].any()

    scale = _colour_scale(values, vlim, cmap, cnorm, signed=not paired)
    if sites:
        first = [site[0] for site in sites]
        if ch_type in ("mag", "grad") and topomap_kwargs.get("sphere") is None:
            topomap_kwargs["sphere"] = _head_in_helmet(info)
        image, _ = mne.viz.plot_topomap(
            values[first],
            _site_info(info, first),
            names=[names[i] for i in first] if show_names else None,
            mask=marked[first] if marked.any() else None,
            cmap=scale.cmap,
            axes=ax,
            show=False,
            **topomap_kwargs,
        )
        image.set_norm(scale.norm)
    elif devices:
        _draw_contacts(values, names, marked, devices, scale, ax, bool(show_names))
    else:
        _draw_bars(values, names, marked, scale, unit, ax)
        if colorbar is True:
            return scale
    if drawn := sites or [device.picks for device in devices]:
        _draw_aside(values, names, np.concatenate(drawn), unplaced, scale, ax)
    if colorbar:
        where: dict[str, Any] = {"ax": ax, "shrink": 0.75, "aspect": 15}
        if isinstance(colorbar, Axes):
            where = {"cax": colorbar}
        bar = ax.figure.colorbar(scale, format=cbar_fmt, **where)
        bar.set_label(unit, fontsize="small")
        bar.ax.tick_params(labelsize="small")
    return scale


def _arrange_placed(info: mne.Info, is_enough: bool) -> list[Device]:
    """Lay out the contacts; without those of unknown position if the rest suffice."""
    places = np.array([ch["loc"][:3] for ch in info["chs"]])
    surface = mne.channel_type(info, 0) == "ecog"
    devices = arrange_devices(info.ch_names, places, surface=surface)
    if is_enough and not devices:
        kept = np.flatnonzero(~np.isnan(positions(info)[:, 0]))
        names = [info.ch_names[i] for i in kept]
        devices = arrange_devices(names, places[kept], surface=surface)
        for device in devices:
            device.picks = kept[device.picks]
    return devices


def _site_info(info: mne.Info, picks: list[int]) -> mne.Info:
    """Return an info with one channel a site."""
    info = mne.pick_info(info, picks, verbose="error")
    for ch in info["chs"]:
        # MNE would pair gradiometers again, and drop those that lost their partner.
        if ch["unit"] == FIFF.FIFF_UNIT_T_M:
            ch["unit"] = FIFF.FIFF_UNIT_T
    return info


def _head_in_helmet(info: mne.Info) -> tuple[float, float, float, float]:
    """Return the head's outline in device coordinates, where MEG sensors are given."""
    x = y = 0.0
    if info["dev_head_t"] is not None:
        x, y = np.linalg.inv(info["dev_head_t"]["trans"])[:2, 3]
    return x, y, 0.0, HEAD_SIZE_DEFAULT


def _colour_scale(
    values: np.ndarray,
    vlim: tuple[float | None, float | None],
    cmap: Any,
    cnorm: Normalize | None,
    *,
    signed: bool,
) -> ScalarMappable:
    """Fill in the limits and colours that the caller left open."""
    peak = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
    low = (-peak if signed else 0.0) if vlim[0] is None else vlim[0]
    high = peak if vlim[1] is None else vlim[1]
    if isinstance(cmap, tuple):  # MNE's (colormap, interactive)
        cmap = cmap[0]
    if cmap is None or cmap == "interactive":
        cmap = "RdBu_r" if low < 0 else "Reds"
    norm = Normalize(low, high) if cnorm is None else deepcopy(cnorm)
    norm.autoscale_None([low, high])
    return ScalarMappable(norm, colormaps.get_cmap(cmap))


def _draw_contacts(
    values: np.ndarray,
    names: Sequence[str],
    marked: np.ndarray,
    devices: list[Device],
    scale: ScalarMappable,
    ax: Axes,
    show_names: bool,
) -> None:
    """Draw a disc for each contact, and name the ends of each device."""
    xy = np.empty((len(values), 2))
    drawn = np.sort(np.concatenate([device.picks for device in devices]))
    style: dict[str, Any] = {"fontsize": 7, "color": "0.25"}
    for device in devices:
        xy[device.picks] = device.xy
        first, last = (names[pick] for pick in device.picks[[0, -1]])
        (left, bottom), (right, top) = device.xy.min(axis=0), device.xy.max(axis=0)
        if device.is_grid and len(devices) == 1:
            # Naming contacts where they lie shows which way round the grid is.
            for name, (x, y) in ((first, device.xy[0]), (last, device.xy[-1])):
                above = y > (top + bottom) / 2
                inward = x < (left + right) / 2
                if min(top - y, y - bottom) > _LABEL_REACH:  # scattered contacts
                    x += -0.7 if inward else 0.7
                    ha, va = "right" if inward else "left", "center"
                else:
                    x += -0.5 if inward else 0.5
                    y = top + 0.55 if above else bottom - 0.6
                    ha, va = "left" if inward else "right", "bottom" if above else "top"
                ax.text(x, y, name, ha=ha, va=va, **style)
        else:
            end = last.removeprefix(first.rstrip("0123456789"))
            label = first if first == last else f"{first}–{end}"
            ax.text(left - 0.5, top + 0.55, label, va="bottom", **style)
    strongest = names[int(np.argmax(np.nan_to_num(np.abs(values))))]
    xy, marked = xy[drawn], marked[drawn]
    discs = PatchCollection(
        [Circle((x, y), 0.47) for x, y in xy],
        cmap=scale.cmap,
        norm=scale.norm,
        edgecolors=np.where(marked, "black", "0.6").tolist(),
        linewidths=np.where(marked, 1.5, 0.3).tolist(),
    )
    discs.set_array(values[drawn])
    ax.add_collection(discs)
    if show_names:
        for index, (x, y) in zip(drawn, xy, strict=True):
            ax.text(x, y, names[index], ha="center", va="center", fontsize=4)
    (left, bottom), (right, top) = xy.min(axis=0), xy.max(axis=0)
    ax.set(xlim=(left - 0.7, right + 0.7), ylim=(bottom - 1.4, top + 1.8))
    ax.set(aspect="equal", xticks=[], yticks=[], frame_on=False)
    ax.set_xlabel(f"Largest at {strongest}", fontsize="small")


def _draw_aside(
    values: np.ndarray,
    names: Sequence[str],
    drawn: np.ndarray,
    unplaced: np.ndarray,
    scale: ScalarMappable,
    ax: Axes,
) -> None:
    """Name the largest channels that a map lacks, and give each a disc in a corner."""
    sizes = np.nan_to_num(np.abs(values))
    aside = np.setdiff1d(np.flatnonzero(unplaced | (sizes > sizes[drawn].max())), drawn)
    if not len(aside):
        return
    shown = aside[np.argsort(-sizes[aside], kind="stable")[:_MAX_ASIDE]]
    ax.scatter(
        0.02 + 0.1 * np.arange(len(shown)),
        np.full(len(shown), 0.03),
        c=values[shown],
        cmap=scale.cmap,
        edgecolors="0.3",
        linewidths=0.5,
        transform=ax.transAxes,
        clip_on=False,
    ).set_norm(scale.norm)
    reason = "No position" if unplaced[aside].all() else "Not mapped"
    listed = [f"{names[i]} = {values[i]:.3g}".replace("= -", "= −") for i in shown]
    if more := len(aside) - len(shown):
        listed[-1] += f" and {more} more"
    lines = ax.get_xlabel(), f"{reason}: " + ",\n".join(listed)
    ax.set_xlabel("\n".join(filter(None, lines)), fontsize="small")


def _draw_bars(
    values: np.ndarray,
    names: Sequence[str],
    marked: np.ndarray,
    scale: ScalarMappable,
    unit: str,
    ax: Axes,
) -> None:
    """Draw a bar for each channel; of many, name the largest that have room."""
    n_channels = len(values)
    named = list(range(n_channels))
    crowded = n_channels > _MAX_BAR_LABELS
    if crowded:
        named = []
        for index in np.argsort(-np.abs(values), kind="stable"):
            if all(abs(index - i) >= n_channels / _MAX_BAR_LABELS for i in named):
                named.append(int(index))
        named.sort()
        ax.set_ylabel(f"{n_channels} channels", fontsize="small")
    # Two solid colours and an outline keep thin bars visible.
    colours = scale.cmap(np.where(values < 0, 0.12, 0.88))
    ax.barh(range(n_channels), values, color=colours, edgecolor=colours, linewidth=0.4)
    if marked.any():
        ax.plot(values[marked], np.flatnonzero(marked), "k*", markersize=5)
    ax.axvline(0, color="0.3", linewidth=0.6)
    ax.set_yticks(named, [names[index] for index in named], fontsize=7)
    margin = max(0.7, 0.02 * n_channels)
    ax.set_ylim(n_channels - 1 + margin, -margin)
    ax.set_xlim(*(1.05 * np.array(scale.get_clim())))
    ax.set_xlabel(unit, fontsize="small")
    ax.tick_params(axis="x", labelsize="small")
    ax.locator_params(axis="x", nbins=3)
    ax.spines[["top", "right"]].set_visible(False)
