"""MNE objects that hold the patterns and know how to draw them."""

from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure
from mne.time_frequency import SpectrumArray

from ..viz import Caption, branch_name, plot_captioned_maps, plot_maps, plot_spectra
from ._findings import Findings

# A value has changed if it has moved by this share of its channel's largest.
_ROUNDING = 1e-6
_CHANGED = (
    "These maps were combined or changed after the fit, so its bands and p-values do "
    "not apply. To compare subjects, use interpret.group_patterns."
)


class SpatialPatterns(mne.EvokedArray):
    """Spatial patterns as an :class:`mne.EvokedArray`, one "time" a branch.

    ``data`` has shape ``(n_channels, n_branches)`` and the sensors' SI units.
    ``times`` holds the branch indices 0, 1, 2, ... One index is not one source in
    different fits, so average subjects with
    :func:`~mne_compactcnn.interpret.group_patterns`.
    """

    _findings: Findings | None = None
    _noun = "Branch"
    _all_channels: mne.Info  # those of the findings, whatever is picked later

    def plot_topomap(
        self,
        times: Any = "auto",
        *,
        branches: Any = None,
        ch_type: str | None = None,
        axes: Any = None,
        show: bool = True,
        **kwargs: Any,
    ) -> Figure:
        """Draw a map of each supported source, for each channel type.

        EEG and MEG are drawn on the scalp, gradiometers as the root mean square of
        each pair, and OPMs with several axes as the radial one. A grid is drawn in
        its own plane, its first contact top left, and strips and shafts contact by
        contact. A few channels without a position are named beside the map. A lone
        shaft, and channels whose positions are mostly missing or coincide, are drawn
        as labelled bars. Maps that were combined with others, as by
        :func:`mne.grand_average`, get no captions.

        Parameters
        ----------
        times : int | array of int | "auto"
            Indices of branches to draw as plain maps, without captions.
        branches : "supported" | "all" | int | list of int | None
            The branches to draw with captions, as in ``plot_patterns``. None means
            ``"supported"``, unless ``times`` or ``axes`` is given; ``axes`` alone get
            a plain map of every branch.
        ch_type : str | None
            The channel type to draw; by default each in turn.
        axes : Axes | array of Axes, shape (n_channel_types, n_branches) | None
            Where to draw; None makes a new figure. With one channel type, one
            further Axes takes a colour bar shared by all maps.
        show : bool
            Whether to show the figure.
        **kwargs
            As in :meth:`mne.Evoked.plot_topomap`, for example ``cmap``, ``vlim``,
            ``mask``, ``show_names``, ``colorbar``, ``size`` or ``sphere``. Each map
            has its own scale unless ``vlim="joint"``. ``average`` and ``proj`` are
            refused, since they would change the patterns.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        for name in ("average", "proj"):
            if kwargs.pop(name, None) not in (None, False):
                raise ValueError(f"{name} does not apply to patterns; leave it out.")
        kwargs.pop("time_unit", None)
        title = kwargs.pop("time_format", None)
        held = np.rint(self.times).astype(int).tolist()
        automatic = isinstance(times, str) and times == "auto"
        if branches is not None and not automatic:
            raise ValueError("Pass times or branches, but not both.")
        is_fitted = self._findings is not None and self._is_as_fitted(self._findings)
        changed = self._findings is not None and not is_fitted
        if changed and branches is not None:
            if isinstance(branches, str) and branches != "all":
                raise ValueError(f"{_CHANGED} Pass branches='all' or indices.")
            times, branches = None if isinstance(branches, str) else branches, None
        elif branches is None and automatic and axes is None and is_fitted:
            branches = "supported"
        if branches is None:
            columns = _find_branches(times, held)
            titles = [branch_name(held[column], self._noun) for column in columns]
        else:
            captions, note = self._describe(branches, held)
            columns = [held.index(caption.branch) for caption in captions]
            titles = [branch_name(caption.branch) for caption in captions]
        if title is not None:
            titles = [title and title % held[column] for column in columns]
        if kwargs.get("mask") is not None:
            mask = np.asarray(kwargs["mask"], dtype=bool)
            if mask.shape != self.data.shape:
                raise ValueError(
                    f"mask must have shape (n_channels, n_branches) = "
                    f"{self.data.shape}; got {mask.shape}."
                )
            kwargs["mask"] = mask.T[columns]
        kwargs.update(ch_type=ch_type, axes=axes, show=show)
        maps = self.data.T[columns]
        if branches is None:
            return plot_maps(maps, self.info, titles, note=_CHANGED * changed, **kwargs)
        return plot_captioned_maps(maps, self.info, titles, captions, note, **kwargs)

    def save(self, fname: Any, *, overwrite: bool = False, verbose: Any = None) -> None:
        """Save the patterns as an Evoked, without projectors that are not applied.

        :func:`mne.read_evokeds` would apply those, and so change the patterns.

        Parameters
        ----------
        fname : path-like
            The file, ending in ``-ave.fif``.
        overwrite : bool
            Whether to replace an existing file.
        verbose : bool | str | int | None
            The MNE log level.
        """
        plain = without_pending(self)
        mne.write_evokeds(fname, plain, overwrite=overwrite, verbose=verbose)

    def _is_as_fitted(self, findings: Findings) -> bool:
        """Tell whether the data are still the maps that the findings describe.

        MNE combines Evokeds in a copy of the first. Picking, cropping, a new reference
        and a few interpolated channels leave a map what it was.
        """
        names, fitted = self._all_channels.ch_names, findings.table.patterns.T
        if len(names) == len(self.ch_names) and set(names) != set(self.ch_names):
            names = self.ch_names  # renamed
        held = np.rint(self.times).astype(int)
        known = [name in names for name in self.ch_names]
        is_held = 0 <= held[0] and held[-1] < fitted.shape[1]
        if not (self.nave == 1 and any(known) and is_held):
            return False
        fitted = fitted[[names.index(name) for name in self.ch_names if name in names]]
        change = self.data[known] - fitted[:, held]
        if (is_eeg := np.array(self.get_channel_types())[known] == "eeg").sum() > 1:
            change[is_eeg] -= np.median(change[is_eeg], axis=0)
        same = np.abs(change) <= _ROUNDING * np.abs(fitted).max(1, keepdims=True)
        return bool((same.mean(0) > 0.5).all())

    def _describe(self, branches: Any, held: list[int]) -> tuple[list[Caption], str]:
        """Caption those of the ``branches`` that cropping has left."""
        if self._findings is None:
            raise ValueError("These patterns have no p-values. Choose them with times.")
        whole = self.ch_names == self._all_channels.ch_names
        info = self.info if whole else self._all_channels
        captions = self._findings.captions(branches, info)
        if not isinstance(branches, str):
            _find_branches(branches, held)
        captions = [caption for caption in captions if caption.branch in held]
        return captions, self._findings.note(captions)


def without_pending(evoked: mne.Evoked) -> mne.Evoked:
    """Return a copy that has only the projectors that were applied."""
    pending = [i for i, proj in enumerate(evoked.info["projs"]) if not proj["active"]]
    return evoked.copy().del_proj(pending) if pending else evoked.copy()


def _find_branches(times: Any, branches: list[int]) -> list[int]:
    """Return the columns of the requested branches."""
    if times is None or (isinstance(times, str) and times in ("auto", "peaks")):
        return list(range(len(branches)))
    wanted = np.ravel(times).tolist()
    if not wanted or any(branch not in branches for branch in wanted):
        raise ValueError(
            f"times must be 'auto' or branch indices among {branches}; got {times!r}."
        )
    return [branches.index(branch) for branch in wanted]


class SpectralPatterns(SpectrumArray):
    """Spectral patterns as an MNE Spectrum whose channels are the branches.

    The data, of shape ``(n_branches, n_freqs)``, are power spectral densities of
    signals with unit variance, in 1/Hz. MNE has no unitless data channel, so the
    branches are typed as EEG: :func:`mne.time_frequency.read_spectrum` returns the
    same numbers, but its plots label them as volts.
    """

    def units(self, latex: bool = False) -> dict[str, str]:
        """Return the unit of the data for each channel type, which is 1/Hz."""
        unit = r"$\mathrm{1/Hz}$" if latex else "1/Hz"
        return dict.fromkeys(self.get_channel_types(unique=True), unit)

    def plot(
        self,
        *,
        picks: Any = None,
        exclude: Any = (),
        dB: bool = False,
        amplitude: bool = False,
        xscale: str = "linear",
        axes: Any = None,
        show: bool = True,
    ) -> Figure:
        """Draw one labelled curve a branch, over the frequencies that hold the power.

        Parameters
        ----------
        picks : int | str | list | slice | None
            Indices or names (``"Branch 0"``) of the branches; by default all.
        exclude : list of str
            Names of branches to leave out.
        dB : bool
            Whether to draw decibels rather than a linear scale.
        amplitude : bool
            Whether to draw the square root of the density.
        xscale : "linear" | "log"
            Scale of the frequency axis.
        axes : Axes | None
            Where to draw; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        chosen = self.copy().pick(picks, exclude=exclude)
        return plot_spectra(
            chosen.get_data(exclude=()),
            chosen.freqs,
            chosen.ch_names,
            dB=dB,
            amplitude=amplitude,
            xscale=xscale,
            axes=axes,
            show=show,
        )


def make_spatial_patterns(
    patterns: np.ndarray,
    info: mne.Info,
    findings: Findings | None = None,
    noun: str = "Branch",
) -> SpatialPatterns:
    """Wrap a copy of ``patterns``, ``(n_branches, n_channels)`` in SI units."""
    fields: dict[str, Any] = dict(info.copy(), sfreq=1.0, highpass=0.0, lowpass=0.5)
    evoked = SpatialPatterns(
        np.array(patterns, dtype=float).T,
        mne.Info(fields),
        comment="Spatial patterns",
        verbose="error",
    )
    evoked._findings, evoked._all_channels, evoked._noun = findings, info, noun
    return evoked


def make_spectral_patterns(
    data: np.ndarray, freqs: np.ndarray, sfreq: float, noun: str = "Branch"
) -> SpectralPatterns:
    """Wrap a copy of ``data``, ``(n_branches, n_freqs)`` in 1/Hz."""
    names = [branch_name(i, noun) for i in range(len(data))]
    info = mne.create_info(names, sfreq, "eeg")
    return SpectralPatterns(
        np.array(data, dtype=float), info, np.array(freqs, dtype=float), verbose="error"
    )
