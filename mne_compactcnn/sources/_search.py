"""The search for both kinds of source, and the branches that it starts."""

from typing import Any

import numpy as np

from .._settings import Settings
from ..io import Recording
from ..preprocessing import Line
from ._branches import BranchSet, concatenate
from ._lengths import choose_lengths
from .potentials import PotentialSearch, search_potentials, without_evoked
from .rhythms import RhythmSearch, search_rhythms

# Each offers ``design``, ``surviving_share``, ``start``, ``lag_priors``, ``whitener``
# and ``assess``. They are kept by the name of their kind, with any rhythms first.
Searches = dict[str, RhythmSearch | PotentialSearch]


def find_sources(
    recording: Recording,
    settings: Settings,
    lines: list[Line],
    config: dict[str, Any] | None = None,
) -> Searches:
    """Search for what ``activity`` asks for, or for the kinds that a ``config`` has."""
    if config is None:
        count, activity = settings.n_wanted, settings.activity
        of_potentials, of_rhythms = activity != "rhythms", activity != "potentials"
        if of_rhythms:
            choose_lengths(settings, recording)  # refuses early what cannot fit
    else:
        count, n = 0, len(config["potentials"])
        of_potentials, of_rhythms = n > 0, n < config["n_branches"]
    searches: Searches = {}
    mains, n_left = [line.freq for line in lines], count or None
    if of_potentials:
        potentials = search_potentials(recording, settings, mains, config)
        searches["potential"], n_left = potentials, n_left and n_left - potentials.count
    if of_rhythms and n_left != 0:
        induced = recording
        if of_potentials:
            induced = without_evoked(recording, potentials.found)
        rhythms = search_rhythms(recording, settings, mains, n_left, induced)
        searches = {"rhythm": rhythms, **searches}
        if of_potentials and not count:
            potentials.has_rival = bool(rhythms.found.sources)
    return searches


def start_branches(searches: Searches, rng: np.random.Generator) -> BranchSet:
    """Return the branches of a new network, in the order of the searches."""
    # Potentials draw first, since a seed must keep giving the model that it gave.
    return concatenate([s.start(rng) for s in reversed(searches.values())][::-1])
