"""Which lines of mains the band-passes get a notch at."""

from typing import Any

import numpy as np
import torch

from .._settings import Settings
from ..io import Recording
from ..nn import CompactCNN
from ..preprocessing import SHORTEST, TOLERANCE, Line, find_lines
from ..sources import usual_taps

# Each notch takes two of a filter's degrees of freedom; all take this share at most.
MAX_NOTCHED = 0.5


def lines_to_avoid(
    recording: Recording, settings: Settings, config: dict[str, Any] | None
) -> list[Line]:
    """Return the lines of mains, unless the band-passes are too short to avoid them."""
    n_taps = config["n_taps"] if config else usual_taps(settings, recording)
    short = n_taps < SHORTEST * recording.sfreq
    return [] if short else find_lines(recording)


def choose_notches(
    lines: list[Line], filters: np.ndarray, n_taps: int, sfreq: float
) -> list[float]:
    """Return, in cycles a sample, the lines that hold more power than a notch costs.

    A notch takes about ``sfreq / n_taps`` Hz out of a source's band.
    """
    loud = [line.freq / sfreq for line in lines if line.width(filters) > sfreq / n_taps]
    return loud[: _most(n_taps)]


def with_notches(module: CompactCNN, lines: list[Line], sfreq: float) -> CompactCNN:
    """Return the network with any notches that it lacks for these ``lines``."""
    old, n_taps = module.config["notches"], module.config["n_taps"]
    wanted = choose_notches(
        lines, module.spatial.weight.detach().numpy(), n_taps, sfreq
    )
    new = [f for f in wanted if not np.isclose(old, f, rtol=2 * TOLERANCE).any()]
    if not new:
        return module
    module.config["notches"] = old + new[: max(_most(n_taps) - len(old), 0)]
    return module.select(torch.arange(module.config["n_branches"]))


def _most(n_taps: int) -> int:
    return int(MAX_NOTCHED * (n_taps - 3) / 2)
