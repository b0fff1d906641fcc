"""A spatial filter with its band, and one that has been found to be a source."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Branch:
    """The start of one branch of the network.

    Row ``k`` of ``filters`` was fitted without fold ``k``, and the last on all data.
    ``gain`` multiplies each bin of the flattened spectra. ``weights`` is how far each
    contrast moves, in its standard deviations, with one of the branch's envelope.
    """

    filters: np.ndarray  # (n_folds + 1, n_channels)
    gain: np.ndarray  # (n_freqs,)
    weights: np.ndarray  # (n_contrasts,)

    @property
    def strength(self) -> float:
        """The size of the weights."""
        return float(np.linalg.norm(self.weights))


@dataclass(kw_only=True)
class Source(Branch):
    """One map and one band, whose power rises or falls with one ``contrast``."""

    contrast: int
    sign: float  # 1 if it rises, and -1 if it falls
    log_prior: float  # of the filter from which it began
    envelope: np.ndarray  # (n_frames,), through filters that had not seen the frame
    cov: np.ndarray  # (n_channels, n_channels), in its band
    pvalue: float = 1.0

    @property
    def pattern(self) -> np.ndarray:
        """Its map: the band's covariance times the spatial filter."""
        return self.cov @ self.filters[-1]


def source_envelopes(sources: list[Source], n_frames: int) -> np.ndarray:
    """Stack the sources' envelopes, ``(n_frames, n_sources)``."""
    return np.reshape([s.envelope for s in sources], (len(sources), n_frames)).T
