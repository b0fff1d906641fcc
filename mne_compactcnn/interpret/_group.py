"""The sources that the models of several subjects share."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from warnings import warn

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from .._checks import check_number
from ..estimators._model import Model, type_scales
from ..patterns._artefacts import resemblance_of_peak_type
from ..patterns._containers import make_spatial_patterns, make_spectral_patterns
from ..patterns._findings import ALPHA
from ..viz._group import SharedSource, plot_shared_sources
from . import _matching
from ._fitted import fitted_model

# Implanted contacts of one name are at one place if they lie within this many metres.
_SAME_CONTACT = 0.01
_IMPLANTS = ("ecog", "seeg", "dbs")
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
        and ``peak_frequency`` in Hz; a potential's median ``latency`` in seconds; the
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
        that source. Their maps are each on their own scale.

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
            facts = f"Peak {row.peak_frequency:.0f} Hz"
            if row.kind == "potential":
                facts = f"Potential at {row.latency:.2f} s"
            rows.append(
                SharedSource(
                    f"Source {i}: {row.n_subjects} of {len(self.names)} subjects",
                    [facts, row.effect],
                    row.warning,
                    maps.data[:, i],
                    spectra.get_data()[i],
                    self.spectral_interval[:, i],
                    self.subject_patterns[i],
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
    pool = _Pool(fitted, _shared_info([e.info_ for e in estimators], fitted))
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
        names,
        spatial,
        spectral,
        spectra[1:],
        own,
        branches,
        pd.DataFrame(rows, columns=_COLUMNS).rename_axis("source"),
        int(least),
        _verdict(n_sources, len(set(pool.branches.subjects)), len(names), least),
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


def _shared_info(infos: list[mne.Info], models: list[Model]) -> mne.Info:
    """Return the channels that all have, as the one with the lowest rate has them."""
    if not all(model.layout.named for model in models):
        if len({tuple(model.layout.names) for model in models}) > 1:
            raise ValueError(
                "Some models were fitted on arrays without channel names, and their "
                "channels differ. Fit them with info=."
            )
    first = min(infos, key=lambda info: info["sfreq"])
    shared = set.intersection(
        *({*zip(i.ch_names, i.get_channel_types(), strict=True)} for i in infos)
    )
    kinds = dict(shared)
    if not (picks := [i for i, name in enumerate(first.ch_names) if name in kinds]):
        raise ValueError(
            "The models share no channel of one name and type. Give the recordings "
            "the same names, or interpolate them to one montage, before fitting."
        )
    info = mne.pick_info(first, picks, verbose="error")
    contacts = [name for name in info.ch_names if kinds[name] in _IMPLANTS]
    places = np.array(
        [[i["chs"][i.ch_names.index(n)]["loc"][:3] for n in contacts] for i in infos]
    )
    if contacts and (np.linalg.norm(places - places[0], axis=2) > _SAME_CONTACT).any():
        warn(
            "Implanted contacts of the same name lie at different places in these "
            "models, so their maps cannot be compared. Report each subject alone.",
            RuntimeWarning,
            stacklevel=3,
        )
    return info


class _Pool:
    """The supported branches of all models, on common channels and frequencies."""

    def __init__(self, models: list[Model], info: mne.Info) -> None:
        self.models, self.info = models, info
        self.freqs = min((m.summary.freqs for m in models), key=lambda f: f[-1])
        picks = [[m.layout.names.index(n) for n in info.ch_names] for m in models]
        scales = np.array(
            [type_scales(m)[p] for m, p in zip(models, picks, strict=True)]
        )
        self.scales = np.median(scales / (scales.max(1, keepdims=True) + 1e-300), 0)
        pairs = [
            (subject, index)
            for subject, model in enumerate(models)
            for index in np.flatnonzero(model.summary.pvalues < ALPHA).tolist()
        ]
        subjects, self.indices = np.reshape(pairs, (-1, 2)).astype(int).T
        self.patterns = np.empty((len(pairs), info["nchan"]))
        self.spectra = np.empty((len(pairs), len(self.freqs)))
        for row, (subject, i) in enumerate(pairs):
            summary = models[subject].summary
            self.patterns[row] = summary.patterns[i, picks[subject]]
            self.spectra[row] = np.interp(self.freqs, summary.freqs, summary.spectra[i])
        self.spectra /= self.spectra.sum(1, keepdims=True) * self.freqs[1] + 1e-300
        self.branches = _matching.Branches(
            subjects,
            _matching.shapes(
                self.patterns * self.scales, np.array(info.get_channel_types())
            ),
            _matching.profiles(self.spectra, self.freqs),
            np.array([i in models[s].module.config["potentials"] for s, i in pairs]),
        )

    def mean_map(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Average maps of one size; also return the sign that each was given."""
        patterns = self.patterns[members]
        sizes = np.linalg.norm(patterns * self.scales, axis=1)
        signs = _matching.signs(self.branches.maps[members])
        mean = (signs / sizes) @ patterns / len(members) * np.median(sizes)
        sign = np.sign(mean[np.abs(mean * self.scales).argmax()])
        return sign * mean, sign * signs

    def describe(
        self,
        members: np.ndarray,
        signs: np.ndarray,
        mean_map: np.ndarray,
        spectrum: np.ndarray,
    ) -> dict[str, Any]:
        """Return a source's row of the table."""
        models = [self.models[s] for s in self.branches.subjects[members]]
        own = list(zip(models, self.indices[members], signs, strict=True))
        is_potential = self.branches.is_potential[members[0]]
        effects = Counter(m.findings().direction(i, sign) for m, i, sign in own)
        effect, count = effects.most_common(1)[0]
        latency = np.nan
        if is_potential:
            latency = np.median([m.courses().latencies()[i] for m, i, _ in own])
        band = np.median([m.summary.bands[i] for m, i, _ in own], axis=0)
        scaled = mean_map * self.scales
        looks = resemblance_of_peak_type(scaled, spectrum, self.freqs, band, self.info)
        return dict(
            kind="potential" if is_potential else "rhythm",
            n_subjects=len(members),
            peak_channel=self.info.ch_names[np.abs(scaled).argmax()],
            peak_frequency=self.freqs[spectrum.argmax()],
            latency=latency,
            effect=f"{effect} ({count} of {len(members)})",
            similarity=_matching.likeness(self.branches.maps[members] * signs[:, None]),
            warning=looks and f"Looks like {looks}",
        )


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
