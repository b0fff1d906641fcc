"""The sources that the models of several subjects share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from .._checks import check_number
from ..inference import ALPHA
from ..patterns import make_spatial_patterns, make_spectral_patterns
from ..viz import SharedSource, plot_shared_sources
from . import _matching
from ._fitted import fitted_model
from ._pool import Pool, shared_info

_COLUMNS = (
    "kind n_subjects subjects peak_channel peak_frequency latency effect similarity "
    "warning"
).split()


@dataclass(frozen=True, eq=False)
class GroupPatterns:
    """The sources that several models share, the most widely shared first.

    Its length is the number of sources.

    Attributes
    ----------
    names : list
        All subjects: the keys of the models, or their places in the list.
    spatial_patterns : mne.EvokedArray | None
        The mean maps, one "time" a source, on the channels that all models have. Each
        has the median subject's size in the sensors' unit, and its largest entry is
        positive. None if no source is shared.
    spectral_patterns : mne.time_frequency.Spectrum | None
        The mean spectra, ``(n_sources, n_freqs)`` in 1/Hz, or None.
    spectral_interval : ndarray, shape (2, n_sources, n_freqs)
        The lower and upper 95% limit of each mean, over the subjects who show it.
    subject_patterns : ndarray, shape (n_sources, n_subjects, n_channels)
        Each subject's own map in the sensors' unit, with the sign of the mean. NaN
        where the subject does not show the source.
    branches : ndarray of int, shape (n_sources, n_subjects)
        The branch of each subject's model that is the source, or -1.
    table : pandas.DataFrame
        One row a source: its ``kind``, ``n_subjects``, ``subjects``, ``peak_channel``
        and ``peak_frequency`` in Hz; a potential's median ``latency`` in seconds (of
        one lobe if it has several, and NaN if it oscillates); the
        commonest ``effect``, with how many subjects have it; the mean cosine of a
        subject's map with the others' mean (``similarity``); and a ``warning`` if it
        looks like an artefact.
    min_subjects : int
        How many subjects had to show a source.
    """

    names: list[Any]
    spatial_patterns: mne.EvokedArray | None = field(repr=False)
    spectral_patterns: mne.time_frequency.Spectrum | None = field(repr=False)
    spectral_interval: np.ndarray = field(repr=False)
    subject_patterns: np.ndarray = field(repr=False)
    branches: np.ndarray = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    min_subjects: int
    _verdict: str = field(repr=False)
    _timings: list[str] = field(repr=False)  # in words; empty for a rhythm

    def __len__(self) -> int:
        return len(self.branches)

    @property
    def n_subjects(self) -> np.ndarray:
        """How many subjects show each source, ``(n_sources,)``."""
        return np.sum(self.branches >= 0, axis=1)

    @property
    def subjects(self) -> list[list[Any]]:
        """The names of the subjects who show each source."""
        return [[self.names[i] for i in np.flatnonzero(b >= 0)] for b in self.branches]

    def plot(self, *, sources: Any = None, show: bool = True) -> Figure:
        """Draw each source's mean map, its spectrum, and the subjects' own maps.

        Each subject has the same place in every row, which is empty if they do not show
        that source. Their maps are each on their own scale, and of the channel type in
        which the source peaks.

        Parameters
        ----------
        sources : int | list of int | None
            The sources to draw; None means all.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which says so if no source is shared.
        """
        picks = range(len(self)) if sources is None else np.ravel(sources).tolist()
        maps, spectra, rows = self.spatial_patterns, self.spectral_patterns, []
        if maps is None or spectra is None:
            return plot_shared_sources([], None, np.empty(0), [], self._verdict, show)
        for i in picks:
            check_number("sources", i, 0, len(self) - 1, integer=True)
            row = self.table.iloc[i]
            facts = self._timings[i] or f"Peak {row.peak_frequency:.0f} Hz"
            rows.append(
                SharedSource(
                    title=f"Source {i}: {row.n_subjects} of {len(self.names)} subjects",
                    facts=[facts, row.effect],
                    warning=row.warning,
                    mean=maps.data[:, i],
                    peak=maps.ch_names.index(row.peak_channel),
                    spectrum=spectra.get_data()[i],
                    interval=self.spectral_interval[:, i],
                    own=self.subject_patterns[i],
                )
            )
        return plot_shared_sources(
            rows, maps.info, spectra.freqs, self.names, self._verdict, show
        )


def group_patterns(
    models: Mapping[Any, Any] | Sequence[Any], *, min_subjects: int | str = "auto"
) -> GroupPatterns:
    """Find the sources that the models of several subjects share.

    Supported branches of one kind are matched by their maps, on the channels that all
    models have, and by their spectra. A subject counts once for each source.

    Parameters
    ----------
    models : dict | list
        One fitted estimator for each subject, such as those of
        :func:`~mne_compactcnn.fit_by_group`. They must have been fitted on separate
        data: the folds of one recording would agree on chance too.
    min_subjects : int | "auto"
        How many subjects must show a source, 2 at least. "auto" is the number that
        chance reaches in under 5% of studies: 2 of up to 7 subjects, 3 of up to 16,
        and 4 of up to 28.

    Returns
    -------
    GroupPatterns
        The result.

    Notes
    -----
    A branch matches a source if the cosine of their maps is 0.8 or more, and their
    spectra, blurred by 0.2 octaves, overlap by 0.6 or more. The mean and its interval
    describe the branches that were chosen for being alike, so they are no test. A
    subject without a source may have it too weakly for their own model to support it.
    """
    names, estimators = _named(models)
    fitted = [fitted_model(estimator) for estimator in estimators]
    check_number("min_subjects", min_subjects, 2, len(names), integer=True, auto=True)
    least = min_subjects
    if not isinstance(least, int | np.integer):
        least = _matching.least_subjects(len(names))
    if untested := [
        n for n, m in zip(names, fitted, strict=True) if not m.findings().tested
    ]:
        raise ValueError(
            f"The models {untested} were saved without p-values. Fit them again."
        )
    pool = Pool(fitted, shared_info([e.info_ for e in estimators], fitted))
    sources = _matching.find_sources(pool.branches, least)
    n_sources, n_channels = len(sources), pool.info["nchan"]
    maps = np.empty((n_sources, n_channels))
    own = np.full((n_sources, len(names), n_channels), np.nan)
    spectra = np.empty((3, n_sources, len(pool.freqs)))
    branches, rows = np.full((n_sources, len(names)), -1), []
    for i, members in enumerate(sources):
        subjects = pool.branches.subjects[members]
        maps[i], signs = pool.mean_map(members)
        own[i, subjects] = pool.patterns[members] * signs[:, None]
        branches[i, subjects] = pool.indices[members]
        spectra[:, i] = _mean_and_interval(pool.spectra[members])
        row = pool.describe(members, signs, maps[i], spectra[0, i])
        rows.append(row | dict(subjects=[names[s] for s in subjects]))
    spatial = spectral = None
    if n_sources:
        spatial = make_spatial_patterns(maps, pool.info, noun="Source")
        spectral = make_spectral_patterns(
            spectra[0], pool.freqs, pool.info["sfreq"], noun="Source"
        )
    return GroupPatterns(
        names=names,
        spatial_patterns=spatial,
        spectral_patterns=spectral,
        spectral_interval=spectra[1:],
        subject_patterns=own,
        branches=branches,
        table=pd.DataFrame(rows, columns=_COLUMNS).rename_axis("source"),
        min_subjects=int(least),
        _verdict=_verdict(
            n_sources, len(set(pool.branches.subjects)), len(names), least
        ),
        _timings=[str(row["timing"]) for row in rows],
    )


def _named(models: Any) -> tuple[list[Any], list[Any]]:
    if isinstance(models, Mapping):
        names, estimators = list(models), list(models.values())
    elif isinstance(models, Sequence | np.ndarray):
        names, estimators = list(range(len(models))), list(models)
    else:
        raise TypeError(
            "models must be a dict or a list of fitted estimators, one for each "
            f"subject; got {type(models).__name__}. fit_by_group returns such a dict."
        )
    if len(set(map(id, estimators))) < max(len(estimators), 2):
        raise ValueError(
            "models must hold two or more different estimators. fit returns the "
            "estimator itself, so fit a clone for each subject, or use fit_by_group."
        )
    return names, estimators


def _mean_and_interval(spectra: np.ndarray) -> np.ndarray:
    mean = spectra.mean(0)
    margin = stats.t.ppf(0.975, len(spectra) - 1) * stats.sem(spectra)
    return np.array([mean, np.maximum(mean - margin, 0), mean + margin])


def _verdict(n_sources: int, n_supported: int, n_subjects: int, least: int) -> str:
    found = {0: "No source is", 1: "1 source is"}.get(n_sources)
    return (
        f"{found or f'{n_sources} sources are'} shared by {least} or more of the "
        f"{n_subjects} subjects. Subjects with a supported branch (p < {ALPHA}, "
        f"corrected): {n_supported}."
    )
