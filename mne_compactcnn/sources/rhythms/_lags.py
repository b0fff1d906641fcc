"""The lags between brain and behaviour, from the cross-correlation with band power."""

import numpy as np

from ..._linalg import standardise
from ...inference import effective_size
from ...io import Recording
from ._frames import frame_targets

# Seconds by which behaviour may follow the brain: a slow reaction time. In short
# stretches it is this share of the longest, so that most frames keep a target.
MAX_LAG, LAG_SHARE = 0.75, 0.25
# Lags tried for each frame length, which is finer than the window can resolve.
LAGS_A_FRAME = 8
# A lag suits a power that explains this share there of what it does at its best lag.
SUITS = 0.5
# A power asks for a lag of its own from this z, which chance gives once in two million.
CLEAR_Z = 5.0
# Each lag costs a search.
MAX_SEARCHES = 3


def longest_lag(recording: Recording) -> float:
    """Return the most samples by which the delayed targets may follow the brain."""
    own = min(MAX_LAG * recording.sfreq, LAG_SHARE * recording.lengths.max())
    return own + recording.n_ahead


def find_lags(
    recording: Recording,
    segment: np.ndarray,
    start: np.ndarray,
    size: int,
    powers: np.ndarray,
) -> list[int]:
    """Return the samples by which the targets follow ``powers`` ``(n_frames, n)``.

    The first lag maximises ``Σ r⁴`` over targets and powers. The fourth power favours a
    few strong correlations over many chance ones. Each further one does so over the
    powers that clearly follow a target, but at none of the lags so far.
    """
    groups = recording.design.groups.take(recording.row_at(segment, start + size // 2))
    powers = standardise(groups.adjusted(powers)).astype(np.float32)
    longest = longest_lag(recording)
    lags = np.arange(0, longest, max(size / LAGS_A_FRAME, 1)).astype(int)

    def targets(lag: int) -> np.ndarray:
        y = frame_targets(recording, segment, start, size, lag)
        return standardise(groups.centred(y))

    r = np.array([targets(lag).T.astype(np.float32) @ powers for lag in lags])
    squares = np.square(r / len(powers))
    scores, explained = np.sum(squares**2, 1), squares.max(1)
    chosen, best = [int(scores.sum(1).argmax())], explained.max(0)
    open_ = best * len(powers) > CLEAR_Z**2
    while len(chosen) < MAX_SEARCHES:
        open_ &= explained[chosen[-1]] < SUITS * best
        if open_.any():
            y = targets(lags[chosen[0]]).T
            n = min(effective_size(powers[:, open_], column, groups) for column in y)
            open_ &= best * n > CLEAR_Z**2
        if not open_.any() or (index := scores[:, open_].sum(1).argmax()) in chosen:
            break
        chosen.append(int(index))
    return lags[chosen].tolist()
