"""Robust scaling of each channel, from the first differences of the training data.

Differences, called steps here, are free of offsets and drift. Their statistics also say
what a glitch, a flat channel and a noisy one look like.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import mne
import numpy as np
from scipy.spatial.distance import pdist, squareform

from .._warnings import warn
from ..io import Signal, Span
from ._levels import FLAT, ROUNDING, block_size, cut_blocks, in_blocks, quartiles

# A step this many times a channel's large steps is a glitch, not brain activity.
GLITCH = 10.0
# A channel's large steps and quiet moments are these quantiles over its blocks.
LARGE, QUIET = 0.95, 0.05
# In blocks this far below its large ones, a channel is not recording.
DEAD = 1e-4
# Trials, or stretches of a second, that are measured.
N_EXCERPTS = 40
# Steps at a high rate are mostly sensor noise, so the correlations also use changes
# over this many seconds.
SLOW_STEP = 0.01
# Added to the correlations' diagonal, so that a replacement does not amplify noise.
RIDGE = 0.01
# Steps of each block from which its residuals are measured, to save time.
N_REGRESSED = 16
# Where they were not measured: correlations fall by 1/e over this many spacings of the
# sensors, and without positions all channels share this much.
REACH, SHARED = 4.0, 0.5


@dataclass(kw_only=True)
class Scaler:
    """Statistics of the steps between samples, each ``(n_channels,)``.

    ``gain`` brings the mean absolute step to 1, and is 0 for a flat channel. After it,
    ``limit`` is the largest step that is passed on, and a block whose mean step is
    below ``floor`` is flat. ``correlation`` is ``(n_channels, n_channels)``, and
    ``residual`` is the large size of what the others leave unexplained of a channel.
    ``n_baseline`` is the memory of a ``Baseline`` in samples, or 0 if none is removed.
    Trials begin at zero, unless they keep their level, whose usual size is ``level``.
    With alignment these are the average group's, with its ``reference`` correlations.
    """

    gain: np.ndarray
    limit: np.ndarray
    floor: np.ndarray
    correlation: np.ndarray
    residual: np.ndarray
    n_baseline: int = 0
    level: float = 0.0
    reference: np.ndarray | None = None

    @classmethod
    def fit(cls, signal: Signal, names: Sequence[str]) -> "Scaler":
        """Measure the steps in short blocks spread over the recording."""
        sfreq, pieces = signal.info["sfreq"], excerpts(signal, names)
        means, peaks = [], []
        for piece in pieces:
            blocks = in_blocks(np.diff(piece), block_size(sfreq))
            means.append(blocks.mean(-1))
            peaks.append(blocks.max(-1))
        mean, peak = np.hstack(means), np.hstack(peaks)
        large = np.quantile(mean, LARGE, axis=1, method="lower")
        if not large.any():
            raise ValueError(
                "Every input channel is flat. Check the recording, and picks."
            )
        gain, limit, floor = np.zeros(len(mean)), np.ones(len(mean)), 0 * large
        for i in np.flatnonzero(_recording(large, signal.info, names)):
            live = mean[i] > DEAD * large[i]
            most = GLITCH * np.quantile(peak[i, live], LARGE, method="lower")
            usual = mean[i, live & (peak[i] <= most)]
            gain[i] = 1 / usual.mean()
            limit[i], floor[i] = most * gain[i], np.quantile(usual, QUIET) * gain[i]
        _warn_of_unsteady(mean[gain > 0], np.array(names)[gain > 0])
        correlation = _correlation(pieces, gain, limit, round(SLOW_STEP * sfreq))
        found = cls(
            gain=gain,
            limit=limit,
            floor=floor / FLAT,
            correlation=correlation,
            residual=np.ones(len(gain)),
        )
        steps = (np.diff(piece) * gain[:, None] for piece in pieces)
        sizes = np.hstack([found.unexplained(x, block_size(sfreq)) for x in steps])
        found.residual = np.where(
            gain > 0, np.quantile(sizes, LARGE, 1) + RIDGE, np.inf
        )
        return found

    @classmethod
    def assume(cls, gain: np.ndarray, limit: np.ndarray, info: mne.Info) -> "Scaler":
        """Complete the statistics of a model that was saved with these two alone."""
        positions = np.array([channel["loc"][:3] for channel in info["chs"]])
        distances = squareform(pdist(np.nan_to_num(positions)))
        spacing = np.median(np.sort(distances)[:, 1:2]) if len(gain) > 1 else 0
        if spacing > 0:
            correlation = np.exp(-distances / (REACH * spacing))
        else:
            correlation = SHARED + (1 - SHARED) * np.eye(len(gain))
        kinds = np.where(gain > 0, info.get_channel_types(), "flat")
        # The quiet moments of a steady channel have about a third of its mean step.
        floor = (gain > 0) / 3 / FLAT
        correlation *= kinds == kinds[:, None]
        return cls(
            gain=gain,
            limit=limit,
            floor=floor,
            correlation=correlation,
            residual=np.full(len(gain), np.inf),
        )

    def to_sensors(self, patterns: np.ndarray) -> np.ndarray:
        """Undo the scaling in patterns ``(..., n_channels)``."""
        return patterns / np.where(self.gain > 0, self.gain, np.inf)

    def finish(self, samples: np.ndarray) -> np.ndarray:
        """Take standardised samples through a last stage, which only alignment has."""
        return samples

    @cached_property
    def _to_residuals(self) -> np.ndarray:
        precision = np.linalg.inv(self.correlation + RIDGE * np.eye(len(self.gain)))
        return precision / np.diag(precision)[:, None]

    def unexplained(self, steps: np.ndarray, size: int) -> np.ndarray:
        """Regress each channel on the others; return each block's mean residual.

        The result is ``(n_channels, n_blocks)``, in units of ``residual``.
        """
        some = cut_blocks(steps, size)[..., :N_REGRESSED]
        left = self._to_residuals @ some.reshape(len(some), -1)
        return np.abs(left).reshape(some.shape).mean(-1) / self.residual[:, None]

    def replacement(self, bad: np.ndarray) -> np.ndarray:
        """Regress the ``bad`` channels' steps on the others': ``C_bg C_gg⁻¹``."""
        among = self.correlation[~bad][:, ~bad] + RIDGE * np.eye(np.sum(~bad))
        return np.linalg.solve(among, self.correlation[~bad][:, bad]).T


def _recording(large: np.ndarray, info: mne.Info, names: Sequence[str]) -> np.ndarray:
    """Tell the channels that hold more than rounding, beside those of their type."""
    kinds, live = np.array(info.get_channel_types(list(names))), large > 0
    for kind in set(kinds):
        live[kinds == kind] &= (own := large[kinds == kind]) > ROUNDING * np.median(own)
    if dead := np.array(names)[~live & (large > 0)].tolist():
        warn(
            f"The channels {dead} are flat but for rounding, as after filtering a "
            "railed channel. The model does not use them."
        )
    return live


def _warn_of_unsteady(means: np.ndarray, names: np.ndarray) -> None:
    """Name the channels that are loud so often that it counts as their usual size."""
    levels = means / np.maximum(np.median(means, 1), DEAD * means.max(1))[:, None]
    levels /= np.maximum(quartiles(levels)[0], 1)  # what all share is no one's fault
    large = np.quantile(levels, LARGE, axis=1, method="lower")
    if unsteady := names[large > GLITCH].tolist():
        warn(
            f"The channels {unsteady} are over {GLITCH:g} times their usual size in "
            "part of the data, so a later fault of theirs may go unnoticed. Unless "
            "that is the effect, mark those channels or stretches as bad."
        )


def _correlation(
    pieces: list[np.ndarray], gain: np.ndarray, limit: np.ndarray, lag: int
) -> np.ndarray:
    """Sum the products of scaled steps, to a mean of 1 on the diagonal."""
    total = np.zeros((len(gain), len(gain)))
    for k in {1, max(lag, 1)}:
        part = np.zeros_like(total)
        for piece in pieces:
            steps = (piece[:, k:] - piece[:, :-k]) * gain[:, None]
            steps = steps[:, (np.abs(steps) <= k * limit[:, None]).all(0)]
            part += steps @ steps.T
        total += part / (np.trace(part) + 1e-300)
    total *= np.count_nonzero(gain) / (np.trace(total) + 1e-300)
    # After an average reference the others add up to the bad channel, fault and all.
    # Allowing for a common mode leaves it to its neighbours.
    to_sum = np.divide(1, gain, out=0 * gain, where=gain > 0)
    if to_sum @ total @ to_sum < RIDGE**2 * (to_sum @ to_sum):
        total += np.outer(gain, gain) / np.mean(gain**2)
    return total


def excerpts(signal: Signal, names: Sequence[str]) -> list[np.ndarray]:
    """Read trials, or stretches of a second, that are evenly spread."""
    if signal.is_trials:
        rows = np.flatnonzero(signal.usable())
        return list(signal.trials(names, rows[:: -(-len(rows) // N_EXCERPTS)]))
    size = max(64, round(signal.info["sfreq"]))
    pieces = [
        Span(span.run, start, min(start + size, span.stop), 0)
        for span in signal.spans
        for start in range(span.start, span.stop - 1, size)
    ]
    pieces = pieces[:: -(-len(pieces) // N_EXCERPTS)]
    return [chunk for piece in pieces for chunk in signal.chunks(names, piece)]
