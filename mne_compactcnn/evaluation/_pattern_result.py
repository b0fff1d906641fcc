"""The whole model's pattern, as the user gets it."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from .._checks import check_number
from ..viz import PatternRow, plot_pattern_rows, plot_words

# A figure has at most this many outputs, those with the largest correlations.
MAX_DRAWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class ModelPattern:
    """The correlation of a model's held-out predictions with each channel.

    It is the pattern of the whole model (Haufe et al. 2014), so it also shows an effect
    that is spread over many sources. It describes what the model follows, and is no
    test of any channel: the score carries the claim.

    Attributes
    ----------
    power : ndarray, shape (n_outputs, n_channels, n_freqs) | None
        The correlation with log power, if the model reads rhythms. Sixteen or more EEG
        or ECoG channels are referenced to their average first.
    freqs : ndarray, shape (n_freqs,)
        The frequencies in Hz.
    potential : ndarray, shape (n_outputs, n_channels, n_times) | None
        The correlation with the signal, if the model reads potentials. Each epoch loses
        its mean before time 0, or else its whole mean.
    times : ndarray, shape (n_times,)
        The epochs' times, or for continuous data the seconds from the prediction.
    outputs : list of str
        The targets or classes. Two classes have one output, which rises towards the
        second.
    info : mne.Info
        The channels.
    is_significant : bool
        Whether the model's score is above chance. If not, the pattern is that of noise.
    """

    power: np.ndarray | None
    freqs: np.ndarray
    potential: np.ndarray | None
    times: np.ndarray
    outputs: list[str]
    info: mne.Info
    is_significant: bool
    _decoded: tuple[str, ...] = ()  # the targets that are significant by themselves

    def __repr__(self) -> str:
        return f"<ModelPattern | {self.info['nchan']} channels, for {self.outputs}>"

    def plot(
        self,
        axes: Any = None,
        show: bool = True,
        *,
        freq: Any = None,
        time: Any = None,
    ) -> Figure:
        """Draw every channel's correlation, and a map of it, for up to six outputs.

        If the score is not above chance, the figure says so instead. If only some of
        several targets are, the others are left out.

        Parameters
        ----------
        axes : array of Axes, shape (n_rows, 1 + n_channel_types) | None
            Where to draw, with a row for each output's power and then its potential.
        show : bool
            Whether to show the figure.
        freq, time : float | (float, float) | None
            The frequency in Hz and the time in seconds of the maps, or a range to
            average. None takes that of the largest correlation.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if not self.is_significant:
            note = "The score is not significant, so the model has no pattern to show."
            return plot_words(note, axes, show)
        return plot_pattern_rows(
            self._rows(MAX_DRAWN, freq, time), self.info, axes, show
        )

    def _rows(self, most: int, freq: Any = None, time: Any = None) -> list[PatternRow]:
        shown = np.flatnonzero(np.isin(self.outputs, self._decoded or self.outputs))
        rows = []
        for name, r, axis, at in (
            ("freq", self.power, self.freqs, freq),
            ("time", self.potential, self.times, time),
        ):
            if r is None:
                continue
            for k in np.sort(shown[np.argsort(-np.abs(r[shown]).max((1, 2)))[:most]]):
                ends = np.ravel(
                    axis[np.abs(r[k]).max(0).argmax()] if at is None else at
                )
                for end in ends.tolist():
                    check_number(name, end, axis[0], axis[-1])
                first, last = np.abs(axis - np.sort(ends)[[0, -1], None]).argmin(1)
                mapped = slice(first, last + 1)
                rows.append(PatternRow(r[k], axis, mapped, self.outputs[k], name))
        return rows
