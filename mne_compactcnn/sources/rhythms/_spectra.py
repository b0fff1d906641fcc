"""Short-time spectra of the training data, from which any band can be read off."""

from dataclasses import dataclass, replace

import numpy as np

from ...io import Design, blocks, take

# Muscles and poor contacts show in this range, in Hz, above the classical rhythms.
MUSCLE = (28.0, 48.0)
# This many values give a correlation to about 0.01.
ENOUGH_VALUES = 20_000


@dataclass(kw_only=True)
class Spectra:
    """Fourier coefficients of frames, in time order, with the target at each.

    The coefficients are divided by the root of ``level``, which flattens the spectrum.
    They are also divided by the root of their own ``scales`` (one step of Tyler
    1987), so that an artefact weighs less in a covariance.

    ``coefs`` may be a memory map, so all frames are only ever read in ``blocks``.
    Targets are centred within groups and envelopes are not, so that a filter in
    which the groups differ counts as noisy.
    """

    coefs: np.ndarray  # (n_frames, n_freqs, 2, n_channels), real and imaginary parts
    scales: np.ndarray  # (n_frames, n_freqs)
    freqs: np.ndarray  # multiples of the first, with gaps at mains
    level: np.ndarray  # the median power at each frequency
    usable: np.ndarray  # whether each frequency is in range, and not filtered out
    muscle: np.ndarray  # the channels' covariance in the range of muscle noise
    designs: list[Design]  # of the frames, with the targets read at each of some lags

    @property
    def design(self) -> Design:
        """The frames' targets at the first lag, and their folds and groups."""
        return self.designs[0]

    def at_each_lag(self) -> list["Spectra"]:
        """Return these spectra with each of the ``designs`` alone."""
        return [replace(self, designs=[design]) for design in self.designs]

    def box(self, bins: slice | range) -> np.ndarray:
        """Return the gain that passes these bins alike, and no others."""
        gain = np.zeros(len(self.freqs))
        gain[bins.start : bins.stop] = 1
        return gain

    def sample(self, gain: np.ndarray) -> int:
        """Return the step between frames that suffice for correlations in a band."""
        n_values = 2 * len(self.coefs) * np.count_nonzero(gain)
        return max(int(n_values) // ENOUGH_VALUES, 1)

    def rows(self, gain: np.ndarray, step: int) -> np.ndarray:
        """Return every ``step``-th frame in a band, ``(n, n_rows, n_channels)``."""
        return as_rows(take(self.coefs, step, extent(gain)), gain)

    def project(self, filter_: np.ndarray) -> np.ndarray:
        """Return one spatial filter's coefficients, ``(n_frames, n_freqs, 2)``."""
        flat = (self.coefs[b].reshape(-1, len(filter_)) for b in blocks(self.coefs))
        out = np.hstack([part @ filter_.astype(np.float32) for part in flat])
        return out.reshape(self.coefs.shape[:-1])


def as_rows(coefs: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Apply a gain to the bins of its ``extent``; make rows of their parts."""
    if ((own := gain[extent(gain)]) != 1).any():
        coefs = coefs * own[:, None, None].astype(np.float32)
    return coefs.reshape(len(coefs), 2 * coefs.shape[1], coefs.shape[-1])


def extent(gain: np.ndarray) -> slice:
    """Return the bins from the first to the last that has any gain."""
    used = np.flatnonzero(gain)
    return slice(used[0], used[-1] + 1)
