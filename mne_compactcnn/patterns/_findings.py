"""Which branches a figure shows, and what it says of each."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._checks import check_number, check_option
from ..inference import ALPHA
from ..sources import BranchSet
from ..viz import Caption, Course, Timing, listed
from ._artefacts import resemblance_of_peak_type
from ._courses import Courses

# Two branches are one source if their maps have this cosine, with and without their
# means; their effects have this one; and their bands lie within this ratio, as mu and
# beta do.
SAME_MAP, SAME_EFFECT, NEIGHBOURING = 0.9, 0.7, 1.6
# A map on fewer channels than this says too little once its mean is gone.
FEW_CHANNELS = 8
# A figure of the supported branches has at most this many sources.
MAX_SHOWN = 12
# A caption names at most this many outputs: those with this share of the top effect.
MAX_NAMED, NAMED_SHARE = 3, 0.7
NAME_LENGTH = 24
# A map is called noisy if its expected cosine with the true one is below this.
NOISY_MAP = 0.9
# A time course is drawn for this many outputs at most.
MAX_LINES = 5
# An oscillation is drawn for this many cycles at most, since more would be a blur.
MAX_CYCLES = 12
# A rhythm may be a potential's own power if this share of its spectrum lies in the
# potential's band, widened by this ratio for the blur of the band-passes.
WITHIN_POTENTIAL, BLUR = 0.5, 1.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What may be said of a ``table`` of branches, whose outputs have these ``names``.

    ``maps`` are its patterns in like units for all channel types. Figures draw any
    ``courses``. ``sought_potentials`` says that the fit looked for some, found or not,
    and ``from_scratch`` that its branches did not start as the sources of a search.
    ``advises`` is False for a decoder that lacks the options which the advice names.
    """

    table: BranchSet
    maps: np.ndarray
    names: list[str]
    classifies: bool = False
    courses: Courses | None = None
    sought_potentials: bool = False
    from_scratch: bool = False
    advises: bool = True

    @property
    def potentials(self) -> list[int]:
        """The branches that are potentials."""
        return np.flatnonzero(self.table.is_potential).tolist()

    @property
    def tested(self) -> bool:
        """Whether there are p-values; models from older files have none."""
        return not np.isnan(self.table.pvalues).any()

    @property
    def peak_channels(self) -> np.ndarray:
        """The index of the channel at which each map is largest."""
        return np.abs(self.maps).argmax(1)

    @property
    def is_binary(self) -> bool:
        """Whether the two outputs are one contrast, for which the second stands."""
        return self.classifies and len(self.names) == 2

    def sources(self) -> dict[int, list[int]]:
        """Map each source's most important supported branch to its other ones."""
        kinds = self.table.kinds
        same = self._same_maps() & (kinds == kinds[:, None])
        same &= _cosines(self.table.effects, signed=True) > SAME_EFFECT
        near = self.table.bands[:, :1] <= NEIGHBOURING * self.table.bands[:, 1]
        sources: dict[int, list[int]] = {}
        for i in np.flatnonzero(self.table.pvalues < ALPHA).tolist():
            for leader, others in sources.items():
                if same[i, leader] and (near & near.T)[i, [leader, *others]].any():
                    others.append(i)
                    break
            else:
                sources[i] = []
        return sources

    def _same_maps(self) -> np.ndarray:
        same = _cosines(self.maps, signed=False) > SAME_MAP
        if self.maps.shape[1] >= FEW_CHANNELS:
            centred = self.maps - self.maps.mean(1, keepdims=True)
            same &= _cosines(centred, signed=False) > SAME_MAP
        return same

    def captions(self, branches: Any, info: mne.Info) -> list[Caption]:
        """Describe the ``"supported"`` sources, ``"all"`` branches, or some."""
        everyone = range(len(self.table.pvalues))
        if isinstance(branches, str):
            check_option("branches", branches, ("supported", "all"))
            if branches == "supported" and self.tested:
                shown = list(self.sources().items())[:MAX_SHOWN]
                return [self._caption(i, others, info) for i, others in shown]
            branches = sorted(everyone, key=lambda i: self.table.pvalues[i] >= ALPHA)
        return [
            self._caption(i, [], info) for i in pick_branches(branches, len(everyone))
        ]

    def summary(self, info: mne.Info) -> pd.DataFrame:
        """Return what the captions say as a table, with one row a branch."""
        table, everyone = self.table, range(len(self.table.pvalues))
        captions = self.captions(everyone, info)
        leaders = {i: k for k, others in self.sources().items() for i in (k, *others)}
        timings = [caption.course and caption.course.timing for caption in captions]
        latencies = np.full(len(captions), np.nan)
        if self.courses is not None:  # the peak of an oscillation is any of its cycles
            has_peak = [bool(timing and not timing.freqs) for timing in timings]
            latencies[has_peak] = self.courses.latencies()[has_peak]
        columns = dict(
            role=np.where(table.is_source, "source", "spread"),
            kind=table.kinds,
            pvalue=table.pvalues,
            supported=table.pvalues < ALPHA,
            source=pd.array([leaders.get(i) for i in everyone], "Int64"),
            importance=table.importances,
            fmin=table.bands[:, 0],
            fmax=table.bands[:, 1],
            peak_frequency=table.freqs[table.spectra.argmax(1)],
            peak_channel=[info.ch_names[i] for i in self.peak_channels],
            effect=[caption.direction for caption in captions],
            latency=latencies,
            timing=[timing.text if timing else "" for timing in timings],
            artefact=[caption.artefact for caption in captions],
            noisy_map=[caption.noisy for caption in captions],
        )
        return pd.DataFrame(columns).rename_axis("branch")

    def verdict(self) -> str:
        """Say in a sentence how many branches are supported."""
        if not self.tested:
            return "This model was saved without p-values. Fit it again to test them."
        count, level = np.sum(self.table.pvalues < ALPHA), f"p < {ALPHA}, corrected"
        if not count and not self.table.testable.any():
            return (
                "No branch is supported: the target changes too seldom to tell a "
                "source from a drift, so no pattern should be read as one. If you "
                "sorted trials by class, pass them in the order of recording."
            )
        if not count:
            return (
                f"No branch is supported by the data ({level}), so no pattern should "
                "be read as a source."
            )
        verb = "is" if count == 1 else "are"
        return (
            f"{count} of {len(self.table.pvalues)} branches {verb} supported ({level})."
        )

    def note(self, captions: list[Caption]) -> str:
        """Return the verdict, and how to see what a figure with ``captions`` lacks."""
        shown = {i for caption in captions for i in (caption.branch, *caption.others)}
        if not captions:
            return (
                f"{self.verdict()} branches='all' draws them nonetheless.{self._next}"
            )
        if missing := len(set(np.flatnonzero(self.table.pvalues < ALPHA)) - shown):
            return f"{self.verdict()} Not shown: {missing} of those."
        return self.verdict()

    @property
    def _next(self) -> str:
        """What else may show an effect, if no branch is supported."""
        if not self.advises or np.any(self.table.pvalues < ALPHA):
            return ""
        advice = (
            " The model may still decode: mne_compactcnn.evaluate tests its score, and "
            "its pattern also shows an effect that is spread over many sources."
        )
        if self.from_scratch:
            return (
                f"{advice} From scratch, a branch often mixes a source with other "
                "activity; the default init finds more sources."
            )
        if self.potentials or self.sought_potentials:
            return advice
        return (
            f"{advice} Only rhythms were sought; for an evoked response or a slow "
            "potential, fit with activity='potentials'."
        )

    def _caption(self, i: int, others: list[int], info: mne.Info) -> Caption:
        supported, (low, high) = self.table.pvalues[i] < ALPHA, self.table.bands[i]
        looks = resemblance_of_peak_type(
            self.maps[i],
            self.table.spectra[i],
            self.table.freqs,
            self.table.bands[i],
            info,
        )
        return Caption(
            branch=i,
            others=others,
            importance=float(self.table.importances[i]),
            band=(float(low), float(high)),
            pvalue=float(self.table.pvalues[i]),
            rejected=self.tested and not supported,
            direction=self.direction(i) if supported else "",
            artefact=looks or self._evoked_power(i),
            noisy=bool(supported and self.table.reliability[i] < NOISY_MAP),
            spread=not self.table.is_source[i],
            kind=str(self.table.kinds[i]),
            course=None if self.courses is None else self._course(i, self.courses),
        )

    def _evoked_power(self, i: int) -> str:
        """Name a supported potential that has this rhythm's map and frequencies."""
        for j in () if i in self.potentials else self.potentials:
            share = self.table.spectra[i] @ (
                self.table.freqs <= BLUR * self.table.bands[j, 1]
            )
            within = share > WITHIN_POTENTIAL * self.table.spectra[i].sum()
            if within and self.table.pvalues[j] < ALPHA and self._same_maps()[i, j]:
                return f"the power of the potential in branch {j}"
        return ""

    def _lines(self, i: int) -> dict[int, np.ndarray]:
        """Map outputs to their frequencies, if a supported potential oscillates."""
        if self.courses and i in self.potentials and self.table.pvalues[i] < ALPHA:
            lines = self.courses.lines(i)
            return {j: lines[j] for j in lines if j or not self.is_binary}
        return {}

    def timing(self, i: int) -> Timing:
        """Return when a branch peaks, or how fast it oscillates."""
        assert self.courses is not None
        return self.courses.timing(i, self._lines(i))

    def _course(self, i: int, courses: Courses) -> Course:
        """Choose the outputs to draw, and the times that the branch has seen."""
        values = courses.values[i]
        drawn, labels = drawn_outputs(values, self.names, self.is_binary)
        times, extent = np.unique(np.clip(courses.times, *courses.seen[i])), []
        if lines := self._lines(i):  # the slowest and the fastest, around the peak
            order = sorted(lines, key=lambda j: lines[j][0])
            drawn = sorted({order[0], order[-1]})
            span = MAX_CYCLES / lines[order[-1]][-1]
            if span < np.ptp(times):
                start = courses.latencies()[i] - span / 2
                start = np.clip(start, times[0], times[-1] - span)
                times = times[(times >= start) & (times <= start + span)]
                extent.append(f"{span:.2g} s")
        if len(drawn) < len(labels) - self.is_binary:
            noun = "classes" if self.classifies else "targets"
            extent.append(f"{len(drawn)} of {len(labels)} {noun}")
        return Course(
            times=times,
            values=np.array(
                [np.interp(times, courses.times, values[j]) for j in drawn]
            ),
            labels=[labels[j] for j in drawn],
            timing=courses.timing(i, lines),
            channel=int(self.peak_channels[i]) if i in self.potentials else None,
            extent=f"({' of '.join(extent)} drawn)" if extent else "",
        )

    def direction(self, i: int, sign: float = 1.0) -> str:
        """Say with what a branch rises and falls, if its map is drawn with ``sign``."""
        effects = self.table.effects[i] * (sign if i in self.potentials else 1)
        if self._lines(i):  # its sign turns with every half cycle
            return "Phase-locked potential"
        order = np.argsort(-np.abs(effects).round(6), kind="stable")[:MAX_NAMED]
        named = order[np.abs(effects[order]) >= NAMED_SHARE * np.abs(effects).max()]
        words = "Power", "rises", "falls"
        if i in self.potentials:  # where its map is positive
            words = "Potential", "more positive", "more negative"
            if self.is_binary:
                named = np.array([1])
            lobes = self.courses.peaks(i)[1] if self.courses else np.ones(1)
            if lobes.min() < 0 < lobes.max():  # the effects are those of the larger
                if len(named) == 1:
                    is_rising = effects[named[0]] * lobes[0] * lobes.sum() > 0
                    verbs = words[1:] if is_rising else words[:0:-1]
                    name = _shortened(self.names[named[0]])
                    return f"Potential {', then '.join(verbs)} with {name}"
                words = "Larger peak", *words[1:]
        parts = []
        for verb, own in (words[1], effects[named] > 0), (words[2], effects[named] < 0):
            if names := [_shortened(self.names[j]) for j in named[own]]:
                parts.append(f"{verb} with {listed(names)}")
        return f"{words[0]} {', '.join(parts)}"


def drawn_outputs(
    courses: np.ndarray, names: list[str], is_binary: bool
) -> tuple[list[int], list[str]]:
    """Choose the largest of ``(n_outputs, n_times)``, and label all of them."""
    labels = [_shortened(name) for name in names]
    if is_binary:
        return [1], [labels[0], f"{labels[1]} − {labels[0]}"]
    largest = np.argsort(-np.abs(courses).max(1, initial=0))[:MAX_LINES]
    return np.sort(largest).tolist(), labels


def pick_branches(branches: Any, n_branches: int, name: str = "branches") -> list[int]:
    """Check branch indices; None means all."""
    picks = range(n_branches) if branches is None else np.ravel(branches).tolist()
    for pick in picks or [branches]:
        check_number(name, pick, 0, n_branches - 1, integer=True)
    return list(picks)


def _shortened(name: str) -> str:
    """Cut the middle out of a long name, since names often differ at their ends."""
    half = NAME_LENGTH // 2
    return name if len(name) <= NAME_LENGTH else f"{name[:half]}…{name[-half:]}"


def _cosines(rows: np.ndarray, *, signed: bool) -> np.ndarray:
    units = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
    return units @ units.T if signed else np.abs(units @ units.T)
