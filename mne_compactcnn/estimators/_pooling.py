"""Whose data an aligned model takes together, where ``groups`` do not say."""

import inspect
from typing import Any

import mne
import numpy as np
import pandas as pd
from sklearn.metrics import get_scorer
from sklearn.model_selection import cross_val_predict

from .._warnings import warn
from ..io import Signal
from ..preprocessing import MIN_TRIALS

# A test fold passes for one group within this factor of the training groups' sizes.
# Two of them would be twice as large.
SAME_SIZE = 1.25


def item_groups(X: Any) -> np.ndarray | None:
    """Make a group of each Epochs of a list; None for any other ``X``.

    Single epochs, which is how scikit-learn hands over a fold, are no groups. Nor are
    conditions, whose difference the alignment would remove.
    """
    items = X if isinstance(X, list | tuple) else []
    if len(items) < 2 or not all(isinstance(item, mne.BaseEpochs) for item in items):
        return None
    sizes = np.array([len(item.events) for item in items])
    codes = {frozenset(item.events[:, 2].tolist()) for item in items} - {frozenset()}
    if sizes.max() < 2 or len(codes) > 1 and max(map(len, codes)) == 1:
        return None
    if sizes[sizes > 0].min() < MIN_TRIALS:
        warn(
            f"An item of X has fewer than {MIN_TRIALS} epochs, so all are aligned as "
            "one group. If they are of several people or days, pass groups=."
        )
        return None
    return np.repeat(np.arange(len(items)), sizes)


def group_sizes(groups: Any) -> np.ndarray:
    """Count the rows of each of the ``groups`` that ``fit`` was given, if any."""
    return pd.Series(groups, dtype=object).value_counts().to_numpy()


def warn_of_pooling(signal: Signal, sizes: np.ndarray) -> None:
    """Warn of a test fold without groups, unless it has the ``sizes`` of a single one.

    scikit-learn passes no groups to a prediction, and its user cannot see that.
    """
    if signal.groups is not None or len(sizes) == 1 or not _is_test_fold():
        return
    if len(sizes) and min(sizes) / SAME_SIZE <= signal.n_rows <= max(sizes) * SAME_SIZE:
        return
    warn(
        "This test fold came without groups, so align=True takes it for one person on "
        "one day. If it holds several, pass Epochs and set group_by, or test one group "
        "a fold. Metadata routing takes groups to the default score, but neither to "
        "named scorers nor to the predictions of cross_val_predict."
    )


def _is_test_fold() -> bool:
    """Tell whether scikit-learn's cross-validation or one of its scorers is calling."""
    modules = cross_val_predict.__module__, get_scorer.__module__
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__") not in modules:
        frame = frame.f_back
    return frame is not None
