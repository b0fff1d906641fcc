"""The sources that the models of several subjects share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from .._checks import check_number
from ..anatomy import MNI_COLUMNS, Anatomy
from ..estimators import fill_doc
from ..inference import ALPHA
from ..patterns import drawn_outputs, make_spatial_patterns, make_spectral_patterns
from ..viz import BrainRow, SharedSource, mni_text, plot_shared_sources
from . import _matching
from ._brain_rows import remaining_row, shared_row
from ._group_courses import common_axes, own_courses
from ._pool import Pool
from ._subjects import read_subjects, shared_info

_COLUMNS = (
    "kind n_subjects subjects peak_channel peak_frequency latency effect similarity "
    "warning n_covered"
).split() + MNI_COLUMNS
_INTERVALS = (
    " Bands are 95% intervals over those who show a source; a spectrum's is cut to "
    "their range. They come from the training data, and are no test."
)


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
        positive. None if no source is shared, or if the subjects' implants differ.
    spectral_patterns : mne.time_frequency.Spectrum | None
        The mean spectra, ``(n_sources, n_freqs)`` in 1/Hz, or None.
    spectral_interval : ndarray, shape (2, n_sources, n_freqs)
        The lower and upper 95% limit of each mean, over the subjects who show it. It
        is cut to the range of their own spectra, so with fewer than six subjects it
        holds the true value less often than that.
    subject_patterns : ndarray, shape (n_sources, n_subjects, n_channels)
        Each subject's own map in the sensors' unit, with the sign of the mean. NaN
        where the subject does not show the source. Implants that differ share no
        channel.
    branches : ndarray of int, shape (n_sources, n_subjects)
        The branch of each subject's model that is the source, or -1.
    table : pandas.DataFrame
        One row a source: its ``kind``, ``n_subjects``, ``subjects``, ``peak_channel``
        and ``peak_frequency`` in Hz; a potential's median ``latency`` in seconds (of
        one lobe if it has several, and NaN if it oscillates); the
        commonest ``effect``, with how many subjects have it; the mean cosine of a
        subject's map with the others' mean (``similarity``); a ``warning`` if it
        looks like an artefact; how many subjects could show it (``n_covered``), which
        with different implants takes a contact within 15 mm; and its mean position in
        millimetres (``mni_x``, ``mni_y``, ``mni_z``), or NaN.
    min_subjects : int
        How many subjects had to show a source.
    subject_positions : ndarray, shape (n_sources, n_subjects, 3)
        Each subject's own strongest contact or dipole in MNI millimetres, or NaN.
    times : ndarray, shape (n_times,)
        The seconds that all models' ``times_`` span.
    output_names : list of str
        The classes or targets that all models have.
    time_courses : ndarray, shape (n_sources, n_outputs, n_times)
        The mean of the subjects' ``time_courses_``, NaN where the filters of any lack
        data. A rhythm's is in standard deviations of its envelope. A potential's is in
        the sensors' unit at the peak channel; with different implants it is at each
        patient's strongest contact, and turned to the commoner polarity.
    time_course_interval : ndarray, shape (2, n_sources, n_outputs, n_times)
        The lower and upper 95% limit at each time, over the subjects who show it.
    """

    names: list[Any]
    spatial_patterns: mne.EvokedArray | None = field(repr=False)
    spectral_patterns: mne.time_frequency.Spectrum | None = field(repr=False)
    spectral_interval: np.ndarray = field(repr=False)
    subject_patterns: np.ndarray = field(repr=False)
    branches: np.ndarray = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    min_subjects: int
    subject_positions: np.ndarray = field(repr=False)
    times: np.ndarray = field(repr=False)
    output_names: list[str] = field(repr=False)
    time_courses: np.ndarray = field(repr=False)
    time_course_interval: np.ndarray = field(repr=False)
    _verdict: str = field(repr=False)
    _is_trials: bool = field(repr=False)
    _rows: list[SharedSource] = field(repr=False)
    _brain_rows: list[BrainRow] = field(repr=False)
    _unplaced: str = field(repr=False)  # why they cannot be drawn, if so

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

    def plot(
        self, axes: Any = None, show: bool = True, *, sources: Any = None
    ) -> Figure:
        """Draw each source's mean map, spectrum and course, and the subjects' own maps.

        Each subject has the same place in every row, which is empty if they do not show
        that source. Their maps are each on their own scale, and of the channel type in
        which the source peaks. Implants that differ are drawn on a brain instead, as
        by :func:`plot_brain`.

        Parameters
        ----------
        axes : array of Axes, shape (n_sources, n_channel_types + 3) | None
            Where to draw, with three columns if the implants differ; None makes a new
            figure.
        show : bool
            Whether to show the figure.
        sources : int | list of int | None
            The sources to draw; None means all.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which says so if no source is shared.
        """
        picks = range(len(self)) if sources is None else np.ravel(sources).tolist()
        for i in picks if len(self) else ():
            check_number("sources", i, 0, len(self) - 1, integer=True)
        maps, spectra = self.spatial_patterns, self.spectral_patterns
        return plot_shared_sources(
            [self._rows[i] for i in picks if len(self)],
            None if maps is None else maps.info,
            np.empty(0) if spectra is None else spectra.freqs,
            self.times,
            self._is_trials,
            self.names,
            self._verdict + _INTERVALS * bool(len(self)),
            axes,
            show,
        )


@fill_doc
def group_patterns(
    models: Mapping[Any, Any] | Sequence[Any],
    *,
    min_subjects: int | str = "auto",
    trans: Any = None,
    subject: Any = None,
    subjects_dir: Any = None,
    bem: Any = None,
) -> GroupPatterns:
    """Find the sources that the models of several subjects share.

    Supported branches of one kind are matched by their spectra, and by where they are:
    their dipoles for EEG and MEG, and their strongest contacts in MNI for implants that
    differ. A subject counts once for each source. ``trans``, ``subject`` and ``bem``
    may each be a dict with the models' keys.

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
    {anatomy}

    Returns
    -------
    GroupPatterns
        The result.

    Notes
    -----
    :ref:`matching` has the rule. The means and their intervals describe branches that
    were chosen for being alike, so they are no test. A subject without a source may
    have it too weakly for their own model to support it.
    """
    subjects = read_subjects(models, Anatomy(trans, subject, subjects_dir, bem))
    n = len(subjects)
    check_number("min_subjects", min_subjects, 2, n, integer=True, auto=True)
    least = min_subjects
    if not isinstance(least, int | np.integer):
        least = _matching.least_subjects(n)
    pool = Pool(subjects, shared_info(subjects))
    sources, rest = pool.find_sources(least)
    first = subjects[0].model
    times, outputs = common_axes([s.model for s in subjects])
    is_binary = first.findings().is_binary and len(outputs) == 2

    own = np.full((len(sources), n, pool.patterns.shape[1]), np.nan)
    positions = np.full((len(sources), n, 3), np.nan)
    spectra = np.empty((3, len(sources), len(pool.freqs)))
    courses = np.empty((3, len(sources), len(outputs), len(times)))
    branches, table, rows = np.full((len(sources), n), -1), [], []
    for i, members in enumerate(sources):
        owners, (mean, signs) = pool.owners[members], pool.mean_map(members)
        own[i, owners] = pool.patterns[members] * signs[:, None]
        positions[i, owners] = pool.places.positions[members]
        branches[i, owners] = pool.indices[members]
        each = pool.spectra[members]
        spectra[:, i] = np.clip(_mean_and_interval(each), each.min(0), each.max(0))
        facts = pool.describe(members, signs, mean, spectra[0, i])
        each, ch_type = own_courses(
            pool, members, facts["peak_channel"], times, outputs
        )
        courses[:, i] = _mean_and_interval(each)
        drawn, labels = drawn_outputs(np.nan_to_num(courses[0, i]), outputs, is_binary)
        title, peak, where = _words(i, facts, n)
        rows.append(
            SharedSource(
                title=[title, where],
                facts=[peak, facts["timing"], facts["effect"]],
                warning=facts["warning"],
                mean=mean,
                channel=facts["peak_channel"],
                own=own[i],
                brain=shared_row(
                    pool, members, [". ".join(filter(None, [title, where]))], facts
                ),
                spectrum=spectra[:, i],
                courses=courses[:, i, drawn],
                labels=[labels[j] for j in drawn],
                ch_type=ch_type,
            )
        )
        table.append(facts)

    spatial = spectral = None
    if sources and pool.info is not None:
        maps = np.array([row.mean for row in rows])
        spatial = make_spatial_patterns(maps, pool.info, noun="Source")
    if sources:
        sfreq = min(s.info["sfreq"] for s in subjects)
        spectral = make_spectral_patterns(spectra[0], pool.freqs, sfreq, noun="Source")
    brain_rows = [
        replace(row.brain, title=[*row.brain.title, ". ".join(filter(None, row.facts))])
        for row in rows
    ]
    return GroupPatterns(
        names=[s.name for s in subjects],
        spatial_patterns=spatial,
        spectral_patterns=spectral,
        spectral_interval=spectra[1:],
        subject_patterns=own,
        branches=branches,
        table=pd.DataFrame(table, columns=_COLUMNS).rename_axis("source"),
        min_subjects=int(least),
        subject_positions=positions,
        times=times,
        output_names=outputs,
        time_courses=courses[0],
        time_course_interval=courses[1:],
        _verdict=_verdict(len(sources), len(set(pool.owners)), n, least),
        _is_trials=first.n_times is not None,
        _rows=rows,
        _brain_rows=brain_rows + remaining_row(pool, rest, bool(sources)),
        _unplaced=next((s.problem for s in subjects if s.problem), ""),
    )


def _mean_and_interval(values: np.ndarray) -> np.ndarray:
    """Return the mean over subjects, and the two ends of Student's interval."""
    n, mean = len(values), values.mean(0)
    error = np.sqrt(np.sum((values - mean) ** 2, axis=0) / (n * (n - 1)))
    margin = stats.t.isf(ALPHA / 2, n - 1) * error
    return np.array([mean, mean - margin, mean + margin])


def _words(i: int, facts: dict[str, Any], n: int) -> tuple[str, str, str]:
    """Say who shows a source, at which frequency it peaks, and where it is."""
    among = f"{n} subjects"
    if facts["n_covered"] < n:
        among = f"the {facts['n_covered']} subjects with contacts there"
    title = f"Source {i}: {facts['n_subjects']} of {among}"
    peak = f"Peak {facts['peak_frequency']:.0f} Hz"
    return title, peak, mni_text(np.array([facts[name] for name in MNI_COLUMNS]))


def _verdict(n_sources: int, n_supported: int, n_subjects: int, least: int) -> str:
    found = {0: "No source is", 1: "1 source is"}.get(n_sources)
    advice = (
        " An effect may still be spread over many sources. mne_compactcnn.evaluate "
        "tests the score over all subjects, and its pattern shows such an effect."
    )
    return (
        f"{found or f'{n_sources} sources are'} shared by {least} or more of the "
        f"{n_subjects} subjects. Subjects with a supported branch (p < {ALPHA}, "
        f"corrected): {n_supported}.{advice * (not n_sources)}"
    )
