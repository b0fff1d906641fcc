"""One lazy reader over every form that ``X`` can take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import mne
import numpy as np
from sklearn.utils import check_array

from .._warnings import warn
from ._annotations import good_spans
from ._disk import mapping, release
from ._samples import RawSamples, contiguous_runs

# Values of trials that are read from disk at once.
BATCH_VALUES = 1_000_000


@dataclass(frozen=True)
class Span:
    """An unbroken stretch of one run, and the row of ``y`` where it begins."""

    run: int
    start: int
    stop: int
    row: int

    def __len__(self) -> int:
        return self.stop - self.start


class Pieces(list[mne.io.BaseRaw]):
    """Raws that were cut from one recording, and so are no groups."""


@dataclass
class Signal:
    """Trials or continuous runs, read by channel name and never changed.

    ``runs`` holds Raws, Epochs or one array. ``named`` is false where the channel
    names were made up for a bare array. For continuous data ``held`` covers every
    row and ``spans`` the good ones. For Epochs ``kept`` marks those that survived
    loading, and ``skipped`` holds the rows of trials that are not to be read.
    ``columns`` are what a DataFrame calls the channels. ``groups`` holds each row's
    index into ``group_names``; no span holds two groups. They are ``implied`` if they
    are just the Raws of a list. ``bads`` holds the channels that each run lacks. In
    ``chunks`` and ``trials`` they are 0, or the ``stand_ins`` of such a set weigh the
    model's channels, ``(n_bads, n_channels)``, to replace them.
    """

    runs: list[Any]
    info: mne.Info
    n_rows: int
    n_times: int | None = None
    named: bool = True
    held: list[Span] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    kept: np.ndarray | None = None
    skipped: frozenset[int] = frozenset()
    columns: list[str] | None = None
    groups: np.ndarray | None = None
    group_names: list[Any] = field(default_factory=list)
    implied: bool = False
    bads: list[frozenset[str]] = field(default_factory=list)
    stand_ins: dict[frozenset[str], np.ndarray] = field(default_factory=dict)

    @property
    def is_trials(self) -> bool:
        """Whether a row is a trial, and not a sample."""
        return self.n_times is not None

    @property
    def is_array(self) -> bool:
        """Whether the data came as an array."""
        return isinstance(self.runs[0], np.ndarray)

    @property
    def is_epochs(self) -> bool:
        """Whether the data came as Epochs, with events and times."""
        return self.is_trials and not self.is_array

    @property
    def tmin(self) -> float | None:
        """The time of an epoch's first sample in seconds, where that is known."""
        return float(self.runs[0].tmin) if self.is_epochs else None

    @property
    def longest(self) -> int:
        """The most samples that are unbroken and good."""
        return self.n_times or max(map(len, self.spans), default=0)

    @property
    def partly_bad(self) -> frozenset[str]:
        """The channels that some run lacks."""
        return frozenset().union(*self.bads)

    @property
    def on_disk(self) -> bool:
        """Whether some of the data are a memory map, or are not preloaded."""
        if self.is_array:
            return mapping(self.runs[0]) is not None
        return not all(run.preload for run in self.runs)

    def run_sizes(self) -> list[int]:
        """Return the rows of each run."""
        if self.is_trials:
            return [len(run) for run in self.runs]
        runs = range(len(self.runs))
        return [sum(len(s) for s in self.held if s.run == run) for run in runs]

    def groups_at(self, rows: Any) -> np.ndarray:
        """Return the group of one or more rows, which is 0 in data without groups."""
        return np.zeros_like(rows) if self.groups is None else self.groups[rows]

    def origins(self) -> np.ndarray:
        """Return the row at which each usable trial or good span begins."""
        if self.is_trials:
            return np.flatnonzero(self.usable())
        return np.array([span.row for span in self.spans], int)

    def by_group(self) -> dict[int, "Signal"]:
        """Return a view of each group that has usable rows, and skips all others."""
        if self.groups is None:
            return {0: self}
        views = {}
        for group in np.unique(self.groups[self.usable()]).tolist():
            others = np.flatnonzero((self.groups != group) & self.is_trials).tolist()
            spans = [s for s in self.spans if self.groups[s.row] == group]
            skipped = self.skipped.union(others)
            views[group] = replace(self, skipped=skipped, spans=spans)
        return views

    def usable(self) -> np.ndarray:
        """Return a mask of the rows outside bad spans."""
        mask = np.full(self.n_rows, self.is_trials)
        mask[list(self.skipped)] = False
        for span in self.spans:
            mask[span.row : span.row + len(span)] = True
        return mask

    def place(self, run: int, sample: int) -> str:
        """Word a moment of continuous data."""
        return f"{sample / self.info['sfreq']:.1f} s{self._of_run(run)}"

    def _of_run(self, run: int) -> str:
        return f" of run {run}" if len(self.runs) > 1 else ""

    def require(self, names: Sequence[str]) -> None:
        """Refuse data in which a run lacks one of these channels."""
        for i, run in enumerate(self.runs):
            present = set(self.info.ch_names if self.is_array else run.ch_names)
            if missing := [name for name in names if name not in present]:
                where = f"item {i} of X" if len(self.runs) > 1 else "X"
                raise ValueError(
                    f"The channels {missing} are missing from {where}. Restore them, "
                    "or fit on the channels that all recordings share with picks=."
                )

    def read(self, names: Sequence[str], run: int, start: int, stop: int) -> np.ndarray:
        """Return ``(n_channels, n_times)`` of a continuous run, finite or not."""
        source = self.runs[run]
        picks = self.picks(source, names)
        if self.is_array:
            return np.asarray(source[start:stop].T[picks], dtype=float)
        return source.get_data(picks, start=start, stop=stop, verbose=False)

    def chunks(
        self, names: Sequence[str], span: Span, size: int = 16384
    ) -> Iterator[np.ndarray]:
        """Yield a span in finite ``(n_channels, size)`` pieces."""
        for start in range(span.start, span.stop, size):
            data = self.read(names, span.run, start, min(start + size, span.stop))
            yield self._checked(data, names, span.run, start, self._of_run(span.run))

    def trials(
        self, names: Sequence[str], rows: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Yield the usable trials, or rising ``rows``, as ``(n_channels, n_times)``."""
        rows = np.flatnonzero(self.usable()) if rows is None else rows
        first = round((self.tmin or 0) * self.info["sfreq"])
        size = max(BATCH_VALUES // (self.info["nchan"] * self.longest), 1)
        edges = np.cumsum([0, *self.run_sizes()])
        for run, (start, stop) in enumerate(pairwise(edges)):
            own = rows[(rows >= start) & (rows < stop)]
            for batch in (own[i : i + size] for i in range(0, len(own), size)):
                data = self.read_trials(names, run, batch - start)
                for row, trial in zip(batch, data, strict=True):
                    yield self._checked(trial, names, run, first, f" of epoch {row}")

    def read_trials(
        self, names: Sequence[str], run: int, rows: np.ndarray
    ) -> np.ndarray:
        """Return ``(n, n_channels, n_times)`` of one run, finite or not."""
        source = self.runs[run]
        picks = self.picks(source, names)
        if not self.is_array:
            if not source.preload:
                return source.get_data(item=rows, verbose="error")[:, picks]
            source = source.get_data(copy=False, verbose=False)
        data = source[rows[:, None], picks].astype(float, copy=False)
        release(source)
        return data

    def picks(self, run: Any, names: Sequence[str]) -> list[int]:
        """Return where one of the runs holds these channels."""
        present = self.info.ch_names if self.is_array else run.ch_names
        position = {name: i for i, name in enumerate(present)}
        return [position[name] for name in names]

    def _checked(
        self, data: np.ndarray, names: Sequence[str], run: int, first: int, where: str
    ) -> np.ndarray:
        """Replace the run's bad channels in a fresh copy; the others must be finite."""
        marked = self.bads[run] if self.bads else frozenset()
        rows = [i for i, name in enumerate(names if marked else []) if name in marked]
        data[rows] = 0
        self._check_finite(data, names, first, where)
        weights = self.stand_ins.get(marked)
        if weights is not None and len(names) >= weights.shape[1]:
            data[rows] = weights @ data[: weights.shape[1]]
        return data

    def _check_finite(
        self, data: np.ndarray, names: Sequence[str], first: int, where: str
    ) -> None:
        if np.isfinite(data).all():
            return
        sample, channel = np.argwhere(~np.isfinite(data.T))[0]
        remedy = "Drop the epoch" if self.is_trials else "Annotate the span as BAD"
        raise ValueError(
            f"X contains NaN or infinity in channel {names[channel]!r} at "
            f"{(first + sample) / self.info['sfreq']:.3f} s{where}. {remedy}, or "
            "leave the channel out."
        )


def is_mne(X: Any) -> bool:
    """Tell MNE objects, and lists of them, from arrays."""
    first = X[0] if isinstance(X, list | tuple) and len(X) else X
    return isinstance(first, mne.io.BaseRaw | mne.BaseEpochs | RawSamples)


def as_array(X: Any) -> np.ndarray:
    """Return a numeric 2-D or 3-D array, without a copy where possible."""
    if isinstance(X, mne.Evoked):
        raise TypeError("X is an Evoked, which has no single trials. Pass the Epochs.")
    if isinstance(X, list | tuple) or getattr(X, "dtype", None) == np.dtype(object):
        _check_equal_trials(X)
    array = check_array(X, allow_nd=True, ensure_all_finite=False, input_name="X")
    if array.ndim > 3:
        raise ValueError(
            "X must have shape (n_epochs, n_channels, n_times) or (n_times, "
            f"n_channels); got {array.shape}."
        )
    return array


def _check_equal_trials(items: Any) -> None:
    if isinstance(items, np.ndarray) and items.ndim != 1:
        return
    if np.ndim(next(iter(items), 0)) != 2:
        return
    if len(shapes := {np.shape(item) for item in items}) > 1:
        raise ValueError(
            f"The trials in X have unequal lengths or channels, from {min(shapes)} to "
            f"{max(shapes)}. Crop them to one length, or pass each as a Raw with one "
            "label for each sample."
        )


def from_array(array: np.ndarray, info: mne.Info, named: bool) -> Signal:
    """Wrap an array whose second axis matches ``info``."""
    if array.ndim == 3:
        return Signal([array], info, len(array), n_times=array.shape[2], named=named)
    spans = [Span(0, 0, len(array), 0)]
    return Signal([array], info, len(array), named=named, held=spans, spans=spans)


def from_mne(X: Any) -> Signal:
    """Wrap Raw, RawSamples, Epochs, or a list of one of these."""
    items = list(X) if isinstance(X, list | tuple) else [X]
    if all(isinstance(item, mne.BaseEpochs) for item in items):
        return _from_epochs(items)
    if all(isinstance(item, mne.io.BaseRaw | RawSamples) for item in items):
        signal = _from_raws(items)
        if len(items) == 1 or isinstance(X, Pieces):
            return signal
        names = list(range(len(items)))
        groups = np.repeat(np.array(names, np.int32), signal.run_sizes())
        return replace(signal, groups=groups, group_names=names, implied=True)
    kinds = sorted({type(item).__name__ for item in items})
    raise TypeError(f"X mixes {kinds}. Pass a list of Raw, or a list of Epochs.")


def check_sfreq(found: float, expected: float, source: str) -> None:
    """Refuse a rate that differs by more than a file format's rounding."""
    if not np.isclose(found, expected, rtol=1e-5, atol=0):
        raise ValueError(
            f"The sampling rate is {found:g} Hz, but {source} {expected:g} Hz. "
            f"Resample the data to {expected:g} Hz."
        )


def _common_info(runs: list[Any]) -> mne.Info:
    """Return the first run's info, with the bad channels of all runs."""
    info = runs[0].info.copy()
    for run in runs[1:]:
        check_sfreq(run.info["sfreq"], info["sfreq"], "the first item of X has")
    bads = {name for run in runs for name in run.info["bads"]}
    info["bads"] = [name for name in info.ch_names if name in bads]
    return info


def _own_bads(runs: list[Any]) -> list[frozenset[str]]:
    """Return each run's bad channels that all runs have, and that are good in one."""
    marks = [frozenset(run.info["bads"]) for run in runs]
    partly = frozenset.union(*marks) - frozenset.intersection(*marks)
    partly = partly.intersection(*(run.ch_names for run in runs))
    return [marked & partly for marked in marks]


def _from_raws(items: list[Any]) -> Signal:
    runs, held, spans, row = [], [], [], 0
    for index, item in enumerate(items):
        is_view = isinstance(item, RawSamples)
        raw = item.raw if is_view else item
        runs.append(raw)
        for start, stop in contiguous_runs(item) if is_view else [(0, raw.n_times)]:
            held.append(Span(index, start, stop, row))
            for a, b in good_spans(raw, start, stop):
                spans.append(Span(index, a, b, row + a - start))
            row += int(stop - start)
    if not row:
        raise ValueError("X holds no samples. Check the indices that selected them.")
    info = _common_info(runs)
    return Signal(runs, info, row, held=held, spans=spans, bads=_own_bads(runs))


def _from_epochs(items: list[mne.BaseEpochs]) -> Signal:
    runs, kept = [], []
    for epochs in items:
        offered = epochs.selection
        if not epochs.preload:  # rejection drops epochs in place
            with mne.use_log_level("error"):
                epochs = epochs.copy()
                epochs.drop_bad()  # MNE 1.11 can return None
        kept.append(np.isin(offered, epochs.selection))
        if len(epochs):
            runs.append(epochs)
    if not runs:
        raise ValueError("X holds no epochs. See epochs.drop_log for the reasons.")
    info = _common_info(runs)
    windows = {(len(run.times), round(run.tmin * info["sfreq"])) for run in runs}
    if len(windows) > 1:
        raise ValueError(
            "The Epochs in X cover different times, but trials cannot have unequal "
            "lengths or starts. Crop them to one tmin and tmax."
        )
    mask, n_times = np.concatenate(kept), len(runs[0].times)
    return Signal(runs, info, int(mask.sum()), n_times, kept=mask, bads=_own_bads(runs))


def warn_if_dropped(signal: Signal) -> None:
    """Say so when the output has fewer rows than the caller has events."""
    if signal.kept is not None and not signal.kept.all():
        warn(
            f"The epochs {np.flatnonzero(~signal.kept).tolist()} were rejected on "
            "loading and get no row. Call epochs.drop_bad() first to keep "
            "epochs.events in step."
        )
