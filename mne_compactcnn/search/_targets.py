"""The target as the search sees it: one value a frame, at one lag."""

import numpy as np

from ..data._recording import Recording

# More targets than this are reduced to as many principal components, to save time.
MAX_CONTRASTS = 12
# Added to the eigenvalues of the targets' correlation before it is inverted, so that
# the difference of two nearly equal targets is not blown up.
TARGET_SHRINKAGE = 0.2
# Points at which the target is read within a frame, more than the window can resolve.
N_POINTS = 24


def centre(y: np.ndarray) -> np.ndarray:
    """Give each column zero mean; NaN becomes the mean."""
    known = ~np.isnan(y)
    y = np.where(known, y, 0).astype(float)
    return known * (y - y.sum(0) / np.maximum(known.sum(0), 1))


def standardise(y: np.ndarray) -> np.ndarray:
    """Give each column zero mean and unit variance; NaN becomes the mean."""
    y = centre(y)
    return y / np.maximum(y.std(0), 1e-9)


def make_contrasts(targets: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the combinations of the targets that spatial filters are sought for.

    For classes, each against the rest. For correlated targets, what each does not
    share with the others, which singles out its own source.
    """
    if n_classes == 2:
        return targets[:, 1:]
    values, vectors = np.linalg.eigh(targets.T @ targets / len(targets))
    if targets.shape[1] > MAX_CONTRASTS:
        return standardise(targets @ vectors[:, : -MAX_CONTRASTS - 1 : -1])
    if n_classes:
        return targets
    return standardise(targets @ (vectors / (values + TARGET_SHRINKAGE)) @ vectors.T)


def frame_targets(
    recording: Recording, segment: np.ndarray, start: np.ndarray, size: int, lag: int
) -> np.ndarray:
    """Average the targets ``lag`` samples after each frame, under its squared window.

    Returns ``(n_frames, n_outputs)``, NaN where a frame has no target.
    """
    offsets = np.linspace(0, size, N_POINTS + 2)[1:-1].astype(int)
    taper = np.sin(np.pi * offsets / size, dtype=np.float32) ** 4
    samples = start[:, None] + offsets + lag
    first, length = recording.rows[segment, None], recording.lengths[segment, None]
    y = recording.numeric(recording.y[first + np.minimum(samples, length - 1)])
    known = ~np.isnan(y) & (samples < length)[..., None]
    total = taper @ known
    mean = taper @ np.where(known, y, 0) / np.maximum(total, 1e-9)
    return np.where(total > 0, mean, np.nan)
