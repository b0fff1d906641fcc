"""Each source's course over the trials of each class, on any data."""

from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np
import torch
from matplotlib.figure import Figure
from scipy.ndimage import convolve1d

from .._ambient import kept_log_level
from .._checks import check_number
from .._settings import is_auto
from ..estimators import Model, apply_by_group, compute_courses
from ..io import Groups, Signal
from ..nn import filter_delays, front_end, hann_low_pass
from ..training import finished_net
from ..viz import Caption, CoursePanel, plot_class_courses
from ._averages import class_averages
from ._fitted import fitted_model
from ._trials import Trials, read_trials

# The filters reach as far as leaves this share of their weight on either side. Beyond
# that, the end of a trial changed the mean power of real EEG by about 1%.
TAIL = 0.005
# Without a baseline, a potential is zero over this first share of a trial, as in a fit.
FIRST_SHARE = 0.1
# Seconds over which power is smoothed by default, as a model of trials does by itself.
# The faster envelopes of a continuous model are mostly noise in a mean of few trials.
SMOOTHING = 0.2

Period = tuple[float, float]


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeCourses:
    """The sources' mean courses in each class, from :func:`time_courses`.

    A rhythm's values are per cent change of power. A potential's are in the SI unit of
    its peak channel. Intervals are 95% intervals at each time, lower end first, and
    are not corrected for the number of times.

    Attributes
    ----------
    times : ndarray, shape (n_times,)
        Seconds on the trials' axis, without the ``smear`` at each end. Beside a
        potential, whose smear is less, a rhythm is NaN within its own.
    branches : ndarray of int, shape (n_shown,)
        The branch of each row.
    kinds, peak_channels : list of str
        Each row's ``"rhythm"`` or ``"potential"``, and where its pattern is largest.
    class_names : list of str
        The classes, or the two sides of the contrast.
    n_trials : ndarray of int, shape (n_classes,)
        The trials in each.
    courses : ndarray, shape (n_shown, n_classes, n_times)
        The means.
    intervals : ndarray, shape (n_shown, n_classes, 2, n_times)
        Their intervals; NaN for a class that only one of a sample of groups has.
    difference : ndarray, shape (n_shown, n_times) | None
        The first side of the contrast minus the second, for a rhythm in percentage
        points. It is None without a contrast.
    difference_intervals : ndarray, shape (n_shown, 2, n_times) | None
        Its intervals.
    over : "trials" | "groups"
        What the means and intervals are taken over.
    baselines : list of (float, float) | None
        The period in seconds that each row is referred to, or None if it has none.
    smear : ndarray, shape (n_shown,)
        Seconds by which each row's filters may spread a change, both ways.
    """

    times: np.ndarray = field(repr=False)
    branches: np.ndarray
    kinds: list[str]
    peak_channels: list[str]
    class_names: list[str]
    n_trials: np.ndarray
    courses: np.ndarray = field(repr=False)
    intervals: np.ndarray = field(repr=False)
    difference: np.ndarray | None = field(repr=False)
    difference_intervals: np.ndarray | None = field(repr=False)
    over: str
    baselines: list[Period | None]
    smear: np.ndarray
    _captions: list[Caption] = field(repr=False)
    _ch_types: list[str] = field(repr=False)
    _time_label: str = field(repr=False)
    _note: str = field(repr=False)

    def plot(self, axes: Any = None, show: bool = True) -> Figure:
        """Draw each source's classes with their intervals, and any difference beside.

        Parameters
        ----------
        axes : array of Axes, shape (n_shown,) or (n_shown, 2) | None
            Where to draw, with two columns for a contrast; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure. If no source is supported, it says so.
        """
        panels = []
        for i, caption in enumerate(self._captions):
            difference = None
            if self.difference is not None and self.difference_intervals is not None:
                difference = self.difference[i], self.difference_intervals[i]
            panels.append(
                CoursePanel(
                    caption=caption,
                    channel=self.peak_channels[i],
                    ch_type=self._ch_types[i],
                    baseline=self.baselines[i],
                    means=self.courses[i],
                    intervals=self.intervals[i],
                    difference=difference,
                )
            )
        classes = dict(zip(self.class_names, self.n_trials.tolist(), strict=True))
        return plot_class_courses(
            self.times, panels, classes, self._time_label, self._note, axes, show
        )


@kept_log_level()
def time_courses(
    model: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    contrast: Any = None,
    baseline: Any = "auto",
    smoothing: float | str = "auto",
    tmin: float | None = None,
    tmax: float | None = None,
    branches: Any = "supported",
) -> TimeCourses:
    """Average each source's power or potential over the trials of each class.

    The trials may have any length, start and classes, whatever the model was fitted
    on. **On the training data, differences between the classes are biased**, since the
    filters were chosen for them. Use other trials to show that a difference is real.

    A rhythm is given as event-related (de)synchronisation, ``100 (A - R) / R``. ``A``
    is its power, the squared envelope, averaged over a class's trials, and ``R`` is the
    mean of ``A`` in the baseline. A potential is the source's part of the signal at
    its peak channel. The filters' delay is taken out of both.

    Parameters
    ----------
    model : CompactCNNRegressor | CompactCNNClassifier
        The fitted estimator.
    X : Epochs | Raw | RawSamples | list of those | array-like
        Trials, for an array ``(n_trials, n_channels, n_times)``. Continuous data are
        cut around the onsets of their annotations, whose descriptions are the classes;
        trials that reach into a bad span or beyond a run are left out.
    y : array-like, shape (n_trials,) | str | None
        Each trial's class, or a column of ``epochs.metadata``; NaN, None and ``""`` are
        skipped. None takes the events of Epochs, and makes one class of an array.
    groups : array-like, shape (n_rows,) | None
        The subject or day of each row, as in ``fit``. From six on, each group is
        averaged and referred to its baseline by itself, and the means and intervals
        are over groups. Fewer are pooled, and the intervals are over trials, which are
        taken to be independent. An aligned model aligns each group.
    contrast : tuple of length 2 | None
        Two classes to compare in place of all, by name or label; the first minus the
        second is added. As in MNE, ``"left"`` also takes ``"left/fast"``. A list on
        either side pools its classes' trials.
    baseline : (float | None, float | None) | "auto" | None
        The period in seconds, as in MNE, to which each class is referred. ``"auto"``
        is the time before 0, less the filters' smear at both ends. With None, a rhythm
        is referred to its mean over all classes and times, and a potential keeps the
        data's zero. ``"auto"`` does the same for a rhythm if too little time is left;
        a potential is then zero over the first tenth of the trial, unless the model
        reads the level.
    smoothing : float | "auto"
        Seconds of a Hann window that smooths each trial's course further. ``"auto"``
        adds to a rhythm what the model's own smoothing lacks of 0.2 s, and leaves a
        potential as it is.
    tmin, tmax : float | None
        The seconds from each onset between which continuous data are cut. For an array
        ``tmin`` is the time of the first sample, by default 0.
    branches : "supported" | "all" | int | list of int
        As in ``plot_patterns``. A source that has several branches is shown by its
        most important one.

    Returns
    -------
    TimeCourses
        The result, without rows if no source is supported.

    References
    ----------
    Pfurtscheller and Lopes da Silva (1999). Clin. Neurophysiol. 110, 1842-1857.
    """
    fitted, info = fitted_model(model), model.info_
    findings = model._findings()
    captions = [replace(c, others=[]) for c in findings.captions(branches, info)]
    shown = np.array([caption.branch for caption in captions], int)
    trials = read_trials(model._open_any(X, groups), y, tmin, tmax)
    classes, signal = trials.classes(contrast), trials.signal
    masks = list(classes.values())
    among = Groups(signal.groups).take(np.any(masks, 0))
    units = signal.groups if among.are_sample else None

    peaks, kinds = findings.peak_channels[shown], fitted.branches.kinds[shown]
    windows = _windows(fitted, smoothing, signal.longest)
    reach = _reaches(fitted, windows)[shown]
    times = _inner(trials, min(reach, default=0))
    valid = [_inner(trials, n) for n in reach]
    periods = [
        _period(baseline, trials, n, kind == "rhythm", bool(fitted.scaler.level))
        for n, kind in zip(reach, kinds, strict=True)
    ]
    single = _single_trials(fitted, signal, shown, peaks) if len(shown) else []
    # Each class, and last any difference, as its mean and the ends of its interval.
    found = np.full((len(shown), len(masks) + 1, 3, signal.longest), np.nan)
    for row, values, own, period, kind in zip(
        found, single, valid, periods, kinds, strict=True
    ):
        is_power, before = kind == "rhythm", None if period is None else period[own]
        scale, zero = (100, 1) if is_power else (1, 0)
        smooth = convolve1d(values, windows[kind])[:, own]
        averages = class_averages(smooth, masks, units, before, is_power)
        for out, average in zip(row, averages, strict=False):
            ends = average.interval(log=is_power and units is None)
            out[:, own] = scale * (np.vstack([average.mean, ends]) - zero)
        if contrast is not None:
            change = averages[0] - averages[1]
            row[-1][:, own] = scale * np.vstack([change.mean, change.interval()])

    found, smear = found[..., times], reach / info["sfreq"]
    note = findings.note(captions)
    if captions:
        note += _explanation(among, dict(zip(kinds, smear, strict=True)))
    is_timed = signal.is_epochs or tmin is not None
    return TimeCourses(
        times=trials.times[times],
        branches=shown,
        kinds=kinds.tolist(),
        peak_channels=[info.ch_names[i] for i in peaks],
        class_names=list(classes),
        n_trials=np.sum(masks, 1),
        courses=found[:, :-1, 0],
        intervals=found[:, :-1, 1:],
        difference=None if contrast is None else found[:, -1, 0],
        difference_intervals=None if contrast is None else found[:, -1, 1:],
        over="trials" if units is None else "groups",
        baselines=[
            None if p is None else tuple(trials.times[p][[0, -1]].tolist())
            for p in periods
        ],
        smear=smear,
        _captions=captions,
        _ch_types=[mne.channel_type(info, i) for i in peaks],
        _time_label="Time (s)" if is_timed else "Time from the first sample (s)",
        _note=note,
    )


def _single_trials(
    model: Model, signal: Signal, shown: np.ndarray, peaks: np.ndarray
) -> list[np.ndarray]:
    """Return each branch's power, or its potential at its peak, in each trial."""
    # The spread remainder would take most of the time and the memory.
    module = model.module.select(torch.from_numpy(shown))
    table = model.branches.take(shown)
    few = replace(model, net=finished_net(module, []), branches=table)
    courses, runner = apply_by_group(compute_courses, few, signal), few.runner()
    # What a source with each pattern as its field puts out.
    sizes = np.vecdot(table.patterns * model.scaler.gain, runner.spatial)
    return [
        (values + runner.mean[i]) * table.patterns[i, peaks[i]] / sizes[i]
        if table.is_potential[i]
        else values**2
        for i, values in enumerate(courses.swapaxes(0, 1))
    ]


def _windows(model: Model, smoothing: Any, n_times: int) -> dict[str, np.ndarray]:
    """Return the taps that smooth each kind of branch; they are odd, for no delay."""
    sfreq = model.layout.info["sfreq"]
    if is_auto(smoothing):
        spans = SMOOTHING * sfreq - model.module.config["n_smooth"], 0
    else:
        check_number("smoothing, in seconds,", smoothing, 0, n_times / sfreq)
        spans = smoothing * sfreq, smoothing * sfreq
    rhythm, potential = (hann_low_pass(2 * max(round(n / 2), 1)) for n in spans)
    return dict(rhythm=rhythm, potential=potential)


def _reaches(model: Model, windows: dict[str, np.ndarray]) -> np.ndarray:
    """Return the samples over which the filters spread a change, to either side.

    Branches of one kind get their largest, so that they share a baseline.
    """
    module, is_potential = model.module, model.branches.is_potential
    smoothing = module.envelope.kernel().double().numpy(force=True)
    reach, delays = np.zeros(len(is_potential), int), np.rint(filter_delays(module))
    for i, taps in enumerate(front_end(module)[1]):
        weight = np.abs(taps) if is_potential[i] else np.convolve(taps**2, smoothing[i])
        window = windows[model.branches.kinds[i]]
        weight = np.convolve(weight, window)
        ends = np.searchsorted(weight.cumsum() / weight.sum(), [TAIL, 1 - TAIL])
        reach[i] = np.abs(ends - delays[i] - len(window) // 2).max()
    return np.array([reach[is_potential == own].max() for own in is_potential])


def _inner(trials: Trials, reach: int) -> np.ndarray:
    """Mark the times at which the filters see the trial, and not its mirror image."""
    n_times, sfreq = len(trials.times), trials.signal.info["sfreq"]
    if n_times < 2 * reach + 2:
        raise ValueError(
            f"The trials last {n_times / sfreq:.3g} s, and the filters take "
            f"{reach / sfreq:.3g} s at each end. Cut longer trials."
        )
    return (np.arange(n_times) >= reach) & (np.arange(n_times) < n_times - reach)


def _period(
    baseline: Any, trials: Trials, reach: int, is_power: bool, has_level: bool
) -> np.ndarray | None:
    """Mark the times of the baseline, if there is one."""
    if baseline is None:
        return None
    sfreq, inner = trials.signal.info["sfreq"], _inner(trials, reach)
    samples = round(trials.times[0] * sfreq) + np.arange(len(inner))
    if is_auto(baseline):
        before = inner & (samples < -reach)
        # Less than the smear is hardly one value of power. And in trials that end by 0,
        # the time before it holds the effect.
        if before.sum() > reach * is_power and samples[inner][-1] > reach:
            return before
        if is_power or has_level:
            return None
        return inner & (inner.cumsum() <= np.ceil(FIRST_SHARE * inner.sum()))
    if not isinstance(baseline, list | tuple | np.ndarray) or len(baseline) != 2:
        raise ValueError(
            "baseline must be 'auto', None or (start, end) in seconds; got "
            f"{baseline!r}."
        )
    ends = samples[[0, -1]]
    for i, time in enumerate(baseline):
        if time is not None:
            check_number("Each end of baseline", time, -np.inf)
            ends[i] = round(time * sfreq)
    period = inner & (samples >= ends[0]) & (samples <= ends[1])
    if not period.any() or ends[0] < samples[0] - 1 or ends[1] > samples[-1] + 1:
        (first, last), usable = trials.times[[0, -1]], trials.times[inner]
        raise ValueError(
            f"baseline={baseline!r} must lie within the trials, {first:.3g} to "
            f"{last:.3g} s, and overlap {usable[0]:.3g} to {usable[-1]:.3g} s, where "
            "the filters are full. Change it, cut longer trials, or give an array its "
            "tmin."
        )
    return period


def _explanation(groups: Groups, smear: dict[str, float]) -> str:
    """Say what the intervals are, and what they do not allow for."""
    over = "trials"
    if groups.are_sample:
        over = f"{groups.count} groups"
    elif groups.count > 1:
        over = f"the pooled trials of {groups.count} groups"
    spreads = " and ".join(f"a {kind} by {s:.2g} s" for kind, s in smear.items())
    return (
        f" The 95% intervals are pointwise, over {over}. The filters smear {spreads}, "
        "both ways. On training data, differences are biased."
    )
