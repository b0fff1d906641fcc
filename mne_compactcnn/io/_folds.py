"""The inner folds, on which a fit tries what it has learned from the others."""

import numpy as np

from ._groups import Groups

N_FOLDS = 5
# A group with more than this share of the rows cannot be spared from training.
MAX_SHARE = 0.75
# With fewer groups than this, one alone would be left to learn from.
MIN_GROUPS = 3


def block_folds(known: np.ndarray, min_size: float) -> np.ndarray:
    """Deal contiguous blocks out to the folds, so that each spans the recording."""
    n_known = int(known.sum())
    n_blocks = N_FOLDS * int(np.clip(n_known / min_size // N_FOLDS, 1, 4))
    rank = np.maximum(np.cumsum(known) - 1, 0)
    return (rank * n_blocks // n_known % N_FOLDS).astype(np.int8)


def trial_folds(y: np.ndarray, n_classes: int) -> np.ndarray:
    """Split each class in time order, since neighbouring trials resemble each other."""
    if not n_classes:
        return block_folds(np.ones(len(y), bool), 4)
    folds = np.empty(len(y), np.int8)
    for label in range(n_classes):
        members = np.flatnonzero(y[:, 0] == label)
        folds[members] = np.arange(len(members)) * N_FOLDS // max(len(members), 1)
    return folds


def group_folds(groups: Groups, y: np.ndarray, n_classes: int) -> np.ndarray | None:
    """Give each row its whole group's fold, for targets ``(n, n_outputs)``.

    Returns None if the others would teach too little without one of the groups.
    """
    if groups.index is None:
        return None
    sizes, means = groups.sums(~np.isnan(y).all(1)), groups.means(y)
    present = np.flatnonzero(sizes)
    lone_class = n_classes and ((means > 0).sum(0) == 1).any()
    too_few = len(present) < MIN_GROUPS
    if lone_class or too_few or sizes.max() > MAX_SHARE * sizes.sum():
        return None
    if groups.between:
        of_groups = np.where(groups.within, 0 * y, y)
        return stratified_group_folds(groups, of_groups, N_FOLDS).astype(np.int8)
    folds, loads = np.zeros(len(sizes), np.int8), np.zeros(N_FOLDS)
    for group in present[np.argsort(-sizes[present], kind="stable")]:
        folds[group] = loads.argmin()
        loads[folds[group]] += sizes[group]
    return folds[groups.index]


def stratified_group_folds(groups: Groups, y: np.ndarray, n_folds: int) -> np.ndarray:
    """Deal out groups by their mean target, so that each fold has its whole range."""
    present = np.flatnonzero(groups.sums(~np.isnan(y).all(1)))
    ranked = present[np.lexsort(groups.means(y)[present].T[::-1])]
    folds = np.zeros(len(groups.sizes), int)
    folds[ranked] = np.arange(len(ranked)) % n_folds
    return folds[groups.index]


def leave_out(sums: np.ndarray) -> np.ndarray:
    """Turn sums by fold into the sum without each fold, followed by the whole.

    With one trial a class all lie in one fold, which then cannot be left out.
    """
    whole = sums.sum(0, keepdims=True)
    if np.count_nonzero(sums.reshape(len(sums), -1).any(1)) == 1:
        return np.repeat(whole, len(sums) + 1, axis=0)
    return np.concatenate([whole - sums, whole])


def training_means(y: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Return the mean of ``y`` ``(n,)`` without each fold, and then of all."""
    counts = leave_out(np.bincount(folds, minlength=N_FOLDS))
    return leave_out(np.bincount(folds, y, N_FOLDS)) / np.maximum(counts, 1)
