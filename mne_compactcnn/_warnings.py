"""Warnings that point at the user's own line."""

import inspect
import warnings

# A call passes through these packages on its way from the user to a warning.
_BETWEEN = "mne_compactcnn contextlib sklearn joblib mne skorch torch tqdm".split()


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Warn at the nearest caller outside this package and those that call it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
