"""The training data, as every stage of a fit takes them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ._design import Design
from ._store import MappedTrials, hold, segment_lengths


@dataclass(kw_only=True)
class Recording:
    """Standardised trials or unbroken stretches, which no window may leave.

    Segment ``i`` is ``(n_channels, n_times)``, and begins at row ``rows[i]`` of the
    ``design``. With a look-ahead, each target has been moved ``n_ahead`` samples on
    within its segment.
    """

    segments: Sequence[np.ndarray]
    rows: np.ndarray
    design: Design
    sfreq: float
    n_ahead: int = 0
    tmin: float = 0.0  # the time of a trial's first sample, in seconds
    line_freq: float | None = None  # these two as in ``mne.Info``
    lowpass: float = np.inf
    aligned_groups: np.ndarray | None = None  # of each segment, if they were aligned
    replaced: np.ndarray | bool = False  # the channels that some runs mark as bad
    levels: np.ndarray | None = None  # (n, n_channels), lost as each trial began at 0

    @property
    def aligned(self) -> bool:
        """Whether each group has been standardised by itself."""
        return self.aligned_groups is not None

    @cached_property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.segments[0])

    @cached_property
    def lengths(self) -> np.ndarray:
        """The number of samples in each segment."""
        return segment_lengths(self.segments)

    def row_at(self, segment: np.ndarray | int, sample: np.ndarray) -> np.ndarray:
        """Return the design's row for samples of segments: theirs, or the trial's."""
        return self.rows[segment] + (0 if self.design.is_trials else 1) * sample

    def held(self, trials: Iterable[np.ndarray]) -> Sequence[np.ndarray]:
        """Keep altered ``trials`` as these are kept, in memory or on disk."""
        shape = len(self.segments), self.n_channels, int(self.lengths[0])
        return hold(trials, shape, isinstance(self.segments, MappedTrials))
