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
from ._choice import best_model, other_models
from ._evoked import map_reliability, potential_courses, potential_maps
from ._waveforms import make_waveforms
from ._xdawn import Potentials, find_potentials

# Beside a rhythmic source, potentials get branches if noise would do as well less often
# than this. It is lax, since the readout can still give them no weight.
WORTH_TRYING = 0.2


@dataclass(kw_only=True)
class PotentialSearch:
    """The potentials of a recording, under the model that suits them best."""

    recording: Recording
    settings: Settings
    found: Potentials
    transient: Potentials  # the same, unless another model did better
    surviving_share: float = 1.0  # each fold has fitted its own, without optimism
    has_rival: bool = True  # false if the rhythms beside them have no source

    @property
    def lengths(self) -> PotentialLengths:
        """The lengths of the windows that hold the potentials."""
        return self.found.waveforms.lengths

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
        is_tried = found.chances[0] < WORTH_TRYING or not self.has_rival
        count = found.n_useful * bool(is_tried)
        # A lone branch needs a real potential.
        return min(count, wanted // 2 or int(found.n_evident > 0)) if wanted else count

    @property
    def n_found(self) -> int:
        """How many of those start as components, and not blindly."""
        is_blind = self.settings.init not in ("auto", "ica")
        return 0 if is_blind else min(self.count, len(self.found.z))

    def start(self, rng: np.random.Generator) -> BranchSet:
        """Return the filters that ``init`` asks for."""
        found, count, n_found = self.found, self.count, self.n_found
        filters = np.ones((count, *found.components[:, 0].shape))
        if n_found:
            filters[:n_found] = found.filters(n_found)
        if self.settings.init != "constant":
            white = whitener(found.basis.noise)
            blind = rng.standard_normal((count - n_found, white.shape[1])) @ white.T
            filters[n_found:] = blind[:, None]
        return BranchSet(kinds=np.full(count, "potential"), filters=filters)

    def lag_priors(self, config: dict[str, Any], n_ahead: int) -> list[LagPrior]:
        """Return what the readout of a network may expect of its weights over lags."""
        found, n_lags, is_trials = self.found, config["n_lags"], self.design.is_trials
        # All folds chose the functions, so without a source chance would pass for one.
        if not found.n_evident:
            return potential_priors(n_lags, n_ahead, is_trials, None)
        if found.basis.is_periodic:
            priors = np.array([found.basis.prior()] * self.count)
            if self.n_found:
                priors[: self.n_found] = found.spectral_priors(self.n_found)
            return [np.array([_last(prior, n_lags) for prior in priors])]
        relevance = _last(found.relevance()[:, None], n_lags)[:, 0]
        return potential_priors(n_lags, n_ahead, is_trials, relevance)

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
            pvalues=np.minimum(found.test(filters), self.transient.test(filters)),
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
    """Search with the lengths of a network's ``config``, or else choose them."""
    if config is None:
        lengths = potential_lengths(settings, recording, lines)
        count = settings.n_wanted
    else:
        lengths = PotentialLengths(*(config[name] for name in PotentialLengths._fields))
        count = 0
    transient = find_potentials(make_waveforms(recording, lengths), count)
    others = []
    if recording.design.is_trials and config is None:
        others = other_models(recording, settings, transient.waveforms)
    elif recording.design.is_trials:
        others = [(lengths, True)]
    return PotentialSearch(
        recording=recording,
        settings=settings,
        found=best_model(recording, transient, others, count),
        transient=transient,
    )


def _last(rows: np.ndarray, n: int) -> np.ndarray:
    """Cut or pad ``(n_lags, k)`` at its oldest end, to the ``n`` lags of a network."""
    return np.pad(rows[-n:], [(max(n - len(rows), 0), 0), (0, 0)])
