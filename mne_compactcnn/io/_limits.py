"""The most channels, targets and classes, and labels that are really a quantity."""

import numpy as np

from .._warnings import warn
from ._target_checks import RELATED, neighbours
from ._targets import as_labels

# Above the densest ECoG grids, the usual embeddings of words and pictures, and the
# 1,854 concepts of the THINGS images.
MAX_CHANNELS = MAX_TARGETS = MAX_CLASSES = 2048
# Continuous data hold a value for each sample and class, so they can carry fewer.
MAX_SAMPLE_CLASSES = 256
# Labels that look like a quantity get a warning if there are more than the first number
# of them, and are refused above the second, which leaves room for a speller's keys.
SOME, MANY = 20, 50
# Labels are nearly as many as the trials above this share. Two trials a class stay
# below it, even if some are rejected.
CROWDED = 2 / 3
# A measurement of trials leaves at least this share of its values with one trial.
LONE = 0.2
# A quantity of samples falls in at least this share of its changes, and rises in as
# many, unless it changes within this many seconds. Cues in their order do neither.
BOTH_WAYS, FLEETING = 0.25, 0.1

_REGRESS = "If y is a quantity, such as a force or a time, use CompactCNNRegressor."


def check_n_channels(count: int) -> None:
    """Refuse more input channels than a fit can hold the covariances of."""
    if count > MAX_CHANNELS:
        raise ValueError(
            f"X has {count} input channels, and the limit is {MAX_CHANNELS}. Choose "
            "some with picks=, or reduce them by PCA. An array may be transposed: its "
            "second axis must be the channels."
        )


def check_size_of_y(values: np.ndarray, classifies: bool, is_trials: bool) -> None:
    """Refuse at a glance a target that would take long even to code."""
    if classifies and values.dtype.kind in "UOT":  # strings are slow to sort
        labels, given = as_labels(values[:: len(values) // (4 * MAX_CLASSES) + 1])
        check_n_classes(len(set(labels[given])), is_trials)
    elif values.ndim == 2 and values.shape[1] > MAX_TARGETS:
        raise ValueError(
            f"y has {values.shape[1]} targets, and the limit is {MAX_TARGETS}. Reduce "
            "them, as by PCA, or fit them in parts."
        )


def check_n_classes(count: int, is_trials: bool) -> None:
    """Refuse too many classes."""
    most = MAX_CLASSES if is_trials else MAX_SAMPLE_CLASSES
    if count > most:
        raise ValueError(
            f"y has at least {count} classes, and the limit is {most} for "
            f"{'epochs' if is_trials else 'continuous data'}. {_REGRESS} Otherwise "
            "merge some classes."
        )


def check_are_classes(
    y: np.ndarray, classes: np.ndarray, is_trials: bool, sfreq: float
) -> None:
    """Point to the regressor if the coded labels ``y`` look like a quantity."""
    if (count := len(classes)) <= SOME:
        return
    index, numeric = y[~np.isnan(y)].astype(int), classes.dtype.kind in "iuf"
    refuse = count > MANY
    if is_trials and count > CROWDED * len(index):
        sign = f"{count} different labels for {len(index)} epochs"
        remedy = "Classes need several epochs each."
    elif is_trials and numeric and refuse and np.mean(np.bincount(index) == 1) > LONE:
        sign, refuse = f"{count} different numbers, many in one epoch only", False
        remedy = "If they are classes, pass y.astype(str)."
    elif not is_trials and numeric and _glides(index, sfreq):
        sign = f"{count} different numbers, and moves gradually through them"
        remedy = "If they are classes, pass y.astype(str)."
    else:
        return
    message = f"y has {sign}. {_REGRESS} {remedy}"
    if refuse:
        raise ValueError(message)
    warn(message)


def _glides(index: np.ndarray, sfreq: float) -> bool:
    """Tell whether labels give way to their neighbours, as a rounded curve does."""
    changes = np.flatnonzero(np.diff(index, prepend=-1))
    visited = index[changes]
    if neighbours(visited[:, None]) < RELATED:
        return False
    falls = np.mean(np.diff(visited) < 0)
    fleeting = np.median(np.diff(changes)) < FLEETING * sfreq
    return bool(fleeting or BOTH_WAYS < falls < 1 - BOTH_WAYS)
