"""A fitted estimator's view of new data, shared by the analyses."""

from typing import Any

import numpy as np
import torch

from ..estimators import BaseCompactCNN, Model, check_trials, preprocessed
from ..io import Signal


def fitted_model(estimator: Any) -> Model:
    """Return the model of a fitted regressor or classifier."""
    if not isinstance(estimator, BaseCompactCNN):
        raise TypeError(
            "estimator must be a fitted CompactCNNRegressor or CompactCNNClassifier; "
            f"got {type(estimator).__name__}. From a Pipeline pass the last step, with "
            "X as it reaches that step; from a search, best_estimator_."
        )
    return estimator._fitted()


def read_segments(model: Model, signal: Signal) -> list[np.ndarray]:
    """Standardise each trial or good span as training does, in float32."""
    with preprocessed(model, signal) as source:
        return source.segments()


def require_length(segments: list[np.ndarray], n_times: int, sfreq: float) -> None:
    """Refuse data without one unbroken stretch of ``n_times`` samples."""
    longest = max((segment.shape[1] for segment in segments), default=0)
    if longest < n_times:
        raise ValueError(
            f"X is too short: its longest epoch or good stretch lasts "
            f"{longest / sfreq:.3g} s, and this analysis needs "
            f"{n_times / sfreq:.3g} s. Pass longer data."
        )


def require_same_kind(model: Model, signal: Signal) -> None:
    """Refuse epochs for a continuous model, and the reverse."""
    if signal.is_trials:
        check_trials(model, signal)
    elif model.n_times is not None:
        raise ValueError(
            "The model was fitted on epochs, so this analysis needs epochs too. Cut X "
            "with the same tmin and tmax."
        )


def as_trials(model: Model, signal: Signal) -> np.ndarray:
    """Return standardised trials; continuous data are cut into adjacent windows."""
    sfreq, size = model.layout.info["sfreq"], model.module.receptive_field
    if model.n_times is not None:
        require_same_kind(model, signal)
    if not signal.is_trials:  # whole seconds put a frequency bin on every hertz
        size = round(np.ceil(size / sfreq + 0.5) * sfreq)
    segments = read_segments(model, signal)
    require_length(segments, size, sfreq)
    if signal.is_trials:
        return np.array(segments)
    from_zero = not model.scaler.n_baseline  # like a trial, unless levels count
    return np.array(
        [
            x[:, start : start + size] - from_zero * x[:, start, None]
            for x in segments
            for start in range(0, x.shape[1] - size + 1, size)
        ]
    )


@torch.no_grad()
def head_windows(model: Model, segment: np.ndarray) -> torch.Tensor:
    """Return what the readout sees, ``(n_steps, n_branches, n_lags)``.

    The steps are a stride apart, and the last ends at the segment's last sample.
    """
    module = model.module
    sources = module.spatial(torch.from_numpy(segment)[None])
    return module.windows(module.features(module.envelopes(sources)))[0]


def correlate(a: np.ndarray, b: np.ndarray, *, center: bool = True) -> np.ndarray:
    """Correlate each row of ``a`` with each of ``b``; a constant row gives 0."""
    units = []
    for rows in (a, b):
        rows = rows - rows.mean(1, keepdims=True) if center else rows
        norm = np.linalg.norm(rows, axis=1, keepdims=True)
        units.append(rows / np.where(norm > 0, norm, np.inf))
    return np.clip(units[0] @ units[1].T, -1, 1)
