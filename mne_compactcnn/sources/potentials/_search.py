"""Potentials as the stages of a fit see them; ``rhythms`` has the same methods.

The search is Xdawn, with the number of components chosen on held-out folds.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._linalg import whitener
from ..._settings import Settings
from ...io import Design, Recording
from ...readout import LagPrior, potential_priors
from .._branches import BranchSet, resampled
from .._lengths import PotentialLengths, potential_lengths
from ._evoked import map_reliability, potential_courses, potential_maps
from ._waveforms import make_waveforms
from ._xdawn import Potentials, find_potentials

# Beside rhythms, potentials get branches if their p-value is below this. It is lax,
# since the readout can still give them no weight.
WORTH_TRYING = 0.2
# A trial keeps its slope, and so is open to drift, if that explains this many times as
# much of the target. That test has this share of the false alarms.
SLOPE_GAIN, SLOPE_SHARE = 1.15, 0.1


@dataclass(kw_only=True)
class PotentialSearch:
    """The potentials of a recording, and the lengths of the windows that hold them."""

    recording: Recording
    settings: Settings
    lengths: PotentialLengths
    found: Potentials
    shrinkage: float = 1.0  # each fold has fitted its own, so they earn no optimism

    @property
    def design(self) -> Design:
        """The windows that were searched."""
        return self.found.waveforms.design

    @property
    def count(self) -> int:
        """How many branches the potentials get."""
        found, wanted = self.found, self.settings.n_wanted
        if self.settings.activity != "both":
            return wanted or found.n_useful
        count = found.n_useful * bool(found.pvalues[0] < WORTH_TRYING)
        # A lone branch needs a real potential.
        return min(count, wanted // 2 or int(found.n_sources > 0)) if wanted else count

    def start(self, rng: np.random.Generator) -> BranchSet:
        """Return the filters that ``init`` asks for."""
        found, count, init = self.found, self.count, self.settings.init
        n_found = min(count, len(found.t)) * (init in ("auto", "ica"))
        filters = np.ones((count, *found.components[:, 0].shape))
        if n_found:
            filters[:n_found] = found.filters(n_found)
        if init != "constant":
            white = whitener(found.basis.noise)
            blind = rng.standard_normal((count - n_found, white.shape[1])) @ white.T
            filters[n_found:] = blind[:, None]
        return BranchSet(kinds=np.full(count, "potential"), filters=filters)

    def lag_priors(self, config: dict[str, Any], n_ahead: int) -> list[LagPrior]:
        """Return what the readout of a network may expect of its weights over lags."""
        # All folds chose the time, so without a source chance would pass for one.
        relevance = self.found.relevance() if self.found.n_sources else None
        is_trials = self.design.is_trials
        return potential_priors(config["n_lags"], n_ahead, is_trials, relevance)

    def whitener(self, kernel: np.ndarray) -> np.ndarray:
        """Return the coordinates in which the noise is white; all share one kernel."""
        return whitener(self.found.basis.noise)

    def assess(self, branches: BranchSet) -> BranchSet:
        """Give trained branches p-values, courses that peak at 1, and maps there."""
        found, filters = self.found, branches.filters[:, -1]
        knots = branches.times[-1] - found.waveforms.ages / self.recording.sfreq
        waves = potential_courses(found.waveforms, filters)
        courses = np.array([resampled(wave, knots, branches.times) for wave in waves])
        sizes, by_fold = np.abs(courses).max(1), potential_maps(found, filters)
        courses /= sizes.max(1)[:, None, None] + 1e-300
        return replace(
            branches,
            is_source=np.ones(len(filters), bool),
            pvalues=found.test(filters),
            effects=courses[np.arange(len(filters)), :, sizes.argmax(1)],
            reliability=map_reliability(by_fold),
            patterns=by_fold[-1] * sizes.max(1, keepdims=True),
            courses=courses,
            seen=np.tile(knots[[0, -1]], (len(filters), 1)),
        )


def search_potentials(
    recording: Recording,
    settings: Settings,
    lines: list[float],
    config: dict[str, Any] | None,
) -> PotentialSearch:
    """Search with the lengths of a network's ``config``, or else choose them.

    Trials then lose their slope, unless a slow potential clearly needs it.
    """
    if config is None:
        lengths = potential_lengths(settings, recording, lines)
        count = settings.n_wanted
    else:
        lengths = PotentialLengths(*(config[name] for name in PotentialLengths._fields))
        count = 0
    found = find_potentials(make_waveforms(recording, lengths), count)
    if config is None and recording.design.is_trials:
        keeping = lengths._replace(n_trends=1)
        sloped = find_potentials(make_waveforms(recording, keeping), count)
        sloped.pvalues = np.minimum(sloped.pvalues / SLOPE_SHARE, 1)
        found.pvalues = np.minimum(found.pvalues / (1 - SLOPE_SHARE), 1)
        t = np.maximum([found.t[0], sloped.t[0]], 0)
        explained = t**2 / (t**2 + len(recording.rows))
        if sloped.n_sources and explained[1] > SLOPE_GAIN * explained[0]:
            found, lengths = sloped, keeping
    return PotentialSearch(
        recording=recording, settings=settings, lengths=lengths, found=found
    )
