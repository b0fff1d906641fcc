"""Whether the patterns come out the same when the model is fitted again."""

from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import fft, stats
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from .._checks import check_number, check_option, make_rng
from ..estimators import Model, encode, type_scales
from ..io import (
    MIN_GROUPS,
    Groups,
    Pieces,
    one_hot,
    read_groups,
    read_target,
    skip_copies,
    stratified_group_folds,
    true_stretches,
)
from ..nn import front_end
from ..patterns import pick_branches
from ..sources import BranchSet
from ..viz import plot_stability
from ._fitted import correlate, fitted_model, require_same_kind

_SAME_FILTER = 0.95  # the cosine between two band-passes' gains


@dataclass(frozen=True, eq=False)
class PatternStability:
    """A fitted model's patterns, and how well refits reproduce them.

    Attributes
    ----------
    over : str
        ``"folds"`` or ``"seeds"``.
    info : mne.Info
        The channels.
    freqs : ndarray, shape (n_freqs,)
        Frequencies in Hz.
    patterns : ndarray, shape (n_branches, n_channels)
        The estimator's spatial patterns, in the sensors' unit.
    spectral_patterns : ndarray, shape (n_branches, n_freqs)
        Its spectral patterns, in 1/Hz.
    spatial_scores, spectral_scores : ndarray, shape (n_branches,)
        Reproducibility, where 1 is best. Over seeds it is the mean correlation with
        each refit's matching branch. Over folds that correlation is first corrected
        for the data that the fits share. A refit without a match counts as 0.
    spatial_interval : ndarray, shape (2, n_branches, n_channels)
        The lower and upper 95% limit at each channel. They describe the pattern's
        shape: each refit is first given the sign and size of the original.
    spectral_interval : ndarray, shape (2, n_branches, n_freqs)
        The same at each frequency.
    matches : ndarray of int, shape (n_refits, n_branches)
        The matching branch of each refit, or -1.
    similar_filters : list of (int, int)
        Pairs of branches whose band-passes are nearly the same (the cosine between
        their gains exceeds 0.95). Such branches can mix their sources, so their
        spatial weights need not be unique.
    sources : list of int
        The branches that are sources. The others are the spread remainder, whose maps
        are not expected to come out again.
    """

    over: str
    info: mne.Info = field(repr=False)
    freqs: np.ndarray = field(repr=False)
    patterns: np.ndarray = field(repr=False)
    spectral_patterns: np.ndarray = field(repr=False)
    spatial_scores: np.ndarray
    spectral_scores: np.ndarray
    spatial_interval: np.ndarray = field(repr=False)
    spectral_interval: np.ndarray = field(repr=False)
    matches: np.ndarray = field(repr=False)
    similar_filters: list[tuple[int, int]]
    sources: list[int] = field(default_factory=list)

    def plot(
        self, *, branches: Any = None, axes: Any = None, show: bool = True
    ) -> Figure:
        """Plot each source's patterns within their intervals.

        Parameters
        ----------
        branches : int | list of int | None
            The branches to draw. None means the ``sources``, or all branches if there
            is no source or ``axes`` is given.
        axes : array of Axes, shape (n_branches, n_channel_types + 1) | None
            Where to draw; None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        if branches is None and axes is None and self.sources:
            branches = self.sources
        return plot_stability(
            self.info,
            self.freqs,
            (self.patterns, self.spatial_interval, self.spatial_scores),
            (self.spectral_patterns, self.spectral_interval, self.spectral_scores),
            self.similar_filters,
            branches=pick_branches(branches, len(self.patterns)),
            axes=axes,
            show=show,
        )


def pattern_stability(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    over: str = "folds",
    n_refits: int = 5,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> PatternStability:
    """Refit the model, match branches and signs, and compare the patterns.

    Branches are matched one to one within their kind, by the product of their spatial
    and spectral correlations.

    Parameters
    ----------
    estimator : CompactCNNRegressor | CompactCNNClassifier
        The fitted estimator, whose patterns are assessed. It is not changed.
    X : Epochs | Raw | RawSamples | list of those | array-like
        The data that it was fitted on.
    y : array-like | str | list | None
        The targets, as in ``fit``.
    groups : array-like, shape (n_rows,) | None
        The groups of ``X``, as in ``fit``.
    over : {"folds", "seeds"}
        ``"folds"`` leaves out one contiguous block of samples or trials at a time
        (of each class's trials, for a classifier), or whole groups if there are
        ``n_refits`` or more. The interval is the jackknife's confidence interval.
        ``"seeds"`` changes only the seed, and the interval is where another refit
        would fall.
    n_refits : int
        The number of folds or seeds, at least 2.
    n_jobs : int | None
        The number of refits to run at once, on joblib's current backend.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The source of the refits' seeds.

    Returns
    -------
    PatternStability
        The result.

    Notes
    -----
    A refit on four of five folds correlates 0.89 with the original even if the pattern
    is pure noise. So a correlation ``r`` over ``k`` folds is scored as
    ``max(0, 1 - (k - 1) * (1 / r**2 - 1))``: the jackknife's estimate of the
    correlation with an independent recording of the same size. It errs low where
    training itself is erratic. With ``init="auto"`` the start does not depend on the
    seed, so agreement over seeds says little.
    """
    check_option("over", over, ("folds", "seeds"))
    check_number("n_refits", n_refits, 2, integer=True)
    model, rng = fitted_model(estimator), make_rng(random_state)
    signal = read_groups(estimator._open(X, groups), groups, estimator.group_by)
    names = model.layout.names
    require_same_kind(model, signal)
    classifies = model.coding.classes is not None
    values = read_target(y, signal, classifies, model.coding.event_id)
    coded = encode(values, signal.usable(), classifies, model.coding)[0]
    # A copy would bring a trial back into the refit that is meant to lack it.
    signal = skip_copies(signal, names, coded, model.coding.n_classes)
    coded = coded[usable := signal.usable()]
    index = signal.groups_at(np.flatnonzero(usable))
    folds = np.full(len(coded), -1)
    if over == "folds" and len(np.unique(index)) >= n_refits:
        folds = stratified_group_folds(
            Groups(index), one_hot(coded, model.coding.n_classes), n_refits
        )
    elif over == "folds":
        folds = _folds(coded, classifies and signal.is_trials, n_refits)

    data: Any
    if signal.is_trials:
        data = np.array(list(signal.trials(names)))
    else:
        data = [np.hstack(list(signal.chunks(names, span))) for span in signal.spans]
    marks = np.array(signal.bads or [frozenset()])  # each refit replaces them anew
    bads = np.repeat(marks, signal.run_sizes())[signal.origins()]
    template = clone(estimator).set_params(
        info=model.layout.info, sfreq=None, picks=names, group_by=None, verbose=False
    )
    values, declared = values[usable], not signal.implied or model.is_aligned
    index *= declared or len(signal.runs) >= MIN_GROUPS
    with mne.use_log_level(False):
        refits = Parallel(n_jobs=n_jobs)(
            delayed(_refit)(
                template, data, bads, values, index, folds != fold, int(seed)
            )
            for fold, seed in enumerate(rng.integers(2**31, size=n_refits))
        )
    return _compare(model, estimator.info_.copy(), refits, over)


def _folds(coded: np.ndarray, stratify: bool, n_folds: int) -> np.ndarray:
    """Give each row the refit that leaves it out, or -1."""
    folds, known = np.full(len(coded), -1), ~np.isnan(coded).all(1)
    groups = (
        [coded[:, 0] == c for c in np.unique(coded[known])] if stratify else [known]
    )
    for group in groups:
        if (count := int(group.sum())) < n_folds:
            raise ValueError(
                f"n_refits={n_folds} folds need as many rows with a target, in every "
                f"class; got {count}. Lower n_refits, or use over='seeds'."
            )
        fold = np.maximum(np.cumsum(group) - 1, 0) * n_folds // count
        # Unlabelled samples go with their neighbours, so that a fold has no holes.
        folds = np.where(group, fold, folds) if stratify else fold
    return folds


def _refit(
    template: Any,
    data: Any,
    bads: np.ndarray,
    values: np.ndarray,
    groups: np.ndarray,
    keep: np.ndarray,
    seed: int,
) -> BranchSet:
    """Fit on the kept trials, or on each kept stretch as a run of its own.

    ``bads`` holds the marked channels of each trial or span.
    """

    def info(marked: frozenset[str]) -> mne.Info:
        own = template.info.copy()
        own["bads"] = sorted(marked)
        return own

    told = bool(groups.any())
    if isinstance(data, np.ndarray):
        X: Any = data[keep]
        if any(bads := bads[keep]):
            firsts, told = np.flatnonzero(np.r_[True, bads[1:] != bads[:-1]]), True
            X = [
                mne.EpochsArray(part, info(marked), proj=False, verbose="error")
                for part, marked in zip(
                    np.split(X, firsts[1:]), bads[firsts], strict=True
                )
            ]
    else:
        X, row = Pieces(), 0
        for span, marked in zip(data, bads, strict=True):
            mask = keep[row : row + span.shape[1]]
            X += [
                mne.io.RawArray(span[:, start:stop], info(marked), verbose="error")
                for start, stop in true_stretches(mask)
            ]
            row += span.shape[1]
    estimator = clone(template).set_params(random_state=seed)
    estimator.fit(X, values[keep], **{"groups": groups[keep]} if told else {})
    return estimator._fitted().branches


def _compare(
    model: Model,
    info: mne.Info,
    refits: list[BranchSet],
    over: str,
) -> PatternStability:
    own, scales = model.branches, type_scales(model)
    n, n_branches = len(refits), len(own.patterns)
    matches, scores = np.full((n, n_branches), -1), np.zeros((2, n, n_branches))
    maps, spectra = (
        np.zeros((n, *own.patterns.shape)),
        np.zeros((n, *own.spectra.shape)),
    )
    for index, refit in enumerate(refits):
        a, b = own.patterns * scales, refit.patterns * scales
        # Centred, two channels would always correlate perfectly.
        spatial = correlate(a, b, center=len(scales) > 2)
        spectral = correlate(own.spectra, refit.spectra)
        alike = own.kinds[:, None] == refit.kinds
        rows, columns = linear_sum_assignment(
            -abs(spatial) * spectral.clip(1e-3) * alike
        )
        rows, columns = rows[alike[rows, columns]], columns[alike[rows, columns]]
        matches[index, rows] = columns
        scores[:, index, rows] = abs(spatial[rows, columns]), spectral[rows, columns]
        a, b = a[rows], b[columns]
        sizes = np.linalg.norm(a, axis=1) / np.linalg.norm(b, axis=1).clip(1e-300)
        factors = np.copysign(sizes, np.vecdot(a, b))
        maps[index, rows] = refit.patterns[columns] * factors[:, None]
        spectra[index, rows] = refit.spectra[columns]
    if over == "folds":  # the jackknife's noise, as a share of the pattern's variance
        scores = np.clip(1 - (n - 1) * (1 / scores.clip(1e-3) ** 2 - 1), 0, 1)

    def interval(center: np.ndarray, samples: np.ndarray) -> np.ndarray:
        # About the original, so that refits which agree on something else widen it.
        variance = np.mean((samples - center) ** 2, axis=0)
        variance *= n - 1 if over == "folds" else 1
        margin = stats.t.ppf(0.975, n - 1) * np.sqrt(variance)
        return np.stack([center - margin, center + margin])

    kernels = front_end(model.module)[1]
    gains = np.abs(fft.rfft(kernels, 8 * kernels.shape[1]))
    gains[own.is_potential] = 0  # they all share one low-pass
    alike = np.triu(correlate(gains, gains, center=False) > _SAME_FILTER, 1)
    return PatternStability(
        over=over,
        info=info,
        freqs=own.freqs.copy(),
        patterns=own.patterns.copy(),
        spectral_patterns=own.spectra.copy(),
        spatial_scores=scores[0].mean(0),
        spectral_scores=scores[1].mean(0),
        spatial_interval=interval(own.patterns, maps),
        spectral_interval=interval(own.spectra, spectra).clip(0),
        matches=matches,
        similar_filters=[(int(i), int(j)) for i, j in np.argwhere(alike)],
        sources=np.flatnonzero(own.is_source).tolist(),
    )
