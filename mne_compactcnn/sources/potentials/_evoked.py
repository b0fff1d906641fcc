"""The maps and time courses of potential branches, by regression on the target.

A potential is a small part of a single window. The covariance ``R w``, which serves for
a rhythm, would so show mostly how far ``w`` is from its optimum.
"""

from dataclasses import replace

import numpy as np

from ..._linalg import centre
from ...inference import t_values
from ...io import N_FOLDS, Recording
from ._waveforms import Waveforms, huber_weights, outlier_weights, weighted_inverse
from ._xdawn import Potentials

# A channel's loud windows follow the target from this t. They then keep their weight,
# since the map of a branch that decodes an artefact must show it.
FOLLOWS_T = 3.0
# A trial's time course is zero, on average, over this first share of it.
BASELINE_SHARE = 0.1
# Its slope is believed from this many standard errors; drift gives it one too.
SLOPE_Z = 2.0


def potential_maps(found: Potentials, filters: np.ndarray) -> np.ndarray:
    """Return ``A = E Γ Sᵀ (S Γ Sᵀ)⁻¹``, ``(n_folds + 1, n_filters, n_channels)``.

    ``E`` is the channels' effect in each basis function, ``Γ`` holds their weights, and
    ``S`` is the filters' effect. A source of size 1 behind its filter has the field
    ``A``. Row ``k`` has the ``E`` of the data without fold ``k``, and the last of all.
    """
    data, basis = found.waveforms, found.basis

    def effect(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
        slopes = regress(x, data.contrasts, weights) @ basis.matched
        return (slopes * np.sqrt(basis.weights[-1])).reshape(len(slopes), -1).T

    sources = filters.astype(np.float32) @ data.windows
    plain = np.broadcast_to(data.weights[:, None], sources.shape[:2])
    inverse = np.linalg.pinv(effect(sources, plain), rtol=1e-4)
    weights, folds = _channel_weights(data), data.design.folds[:, None]
    kept = (weights * (folds != k) for k in range(N_FOLDS + 1))
    return np.array([inverse @ effect(data.windows, own) for own in kept])


def map_reliability(maps: np.ndarray) -> np.ndarray:
    """Estimate each map's cosine with the true one, ``√(1 - error² / size²)``.

    The error is the jackknife's over the rows of ``potential_maps``. A small p-value
    does not bound it: that rests on the directions with least noise, and a map on all.
    """
    error = (N_FOLDS - 1) * maps[:-1].var(0).sum(1)
    return np.sqrt(np.maximum(1 - error / (np.square(maps[-1]).sum(1) + 1e-300), 0))


def _channel_weights(data: Waveforms) -> np.ndarray:
    """Weigh each channel's windows, so that a blink counts little where it shows."""
    weights = huber_weights(np.einsum("ncl,ncl->nc", data.windows, data.windows))
    t = np.abs(
        [t_values(weights, y, data.design.groups)[0] for y in data.design.contrasts.T]
    ).max(0)
    weights = np.where(t > FOLLOWS_T, 1, weights * outlier_weights(1 / weights))
    # Beside its replacements, which are smaller, a channel itself would look loud.
    return np.where(data.replaced, data.weights[:, None], weights)


def regress(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the slope of ``x`` ``(n, n_rows, n_lags)`` on each column of ``y``.

    ``weights`` is ``(n, n_rows)``, and the result ``(n_rows, n_columns, n_lags)``.
    """
    weights = (weights / (weights.sum(0) + 1e-30)).T[:, None]
    centred = y.T - np.vecdot(weights, y.T)[..., None]
    variance = np.vecdot(weights, centred**2)[..., None]
    return (weights * centred / (variance + 1e-30)).astype(x.dtype) @ x.swapaxes(0, 1)


def potential_courses(data: Waveforms, filters: np.ndarray) -> np.ndarray:
    """Return each filter's slope on each target, ``(n_filters, n_outputs, n_lags)``."""
    sources, y = filters.astype(np.float32) @ data.windows, data.design.targets
    weights = np.broadcast_to(data.weights[:, None], sources.shape[:2])
    courses = regress(sources, y, weights).astype(float)
    n_ends = max(round(BASELINE_SHARE * courses.shape[2]), 1)
    if data.slopes is not None:
        lags = np.arange(courses.shape[2])
        rise = courses[..., -n_ends:].mean(-1) - courses[..., :n_ends].mean(-1)
        level = -rise / max(len(lags) - n_ends, 1)
        courses += _slope(data.slopes @ filters.T, y, weights, level)[..., None] * lags
    if not data.has_level:
        courses -= courses[..., :n_ends].mean(-1, keepdims=True)
    spreads = np.maximum(centre(data.design.groups.centred(data.design.y)).std(0), 1e-9)
    return courses / spreads[:, None]


def _slope(
    slopes: np.ndarray, y: np.ndarray, weights: np.ndarray, level: np.ndarray
) -> np.ndarray:
    """Return the part of the trials' ``slopes`` ``(n, n_filters)`` that follows ``y``.

    It is shrunk towards ``level``, with which a course ends where it began.
    """
    measured = regress(slopes[..., None], y, weights)[..., 0]
    errors = (slopes - slopes.mean(0))[..., None] - measured * y[:, None]
    shares = (weights / weights.sum(0))[..., None] * y[:, None]
    chance = SLOPE_Z**2 * np.sum(np.square(shares * errors), axis=0)
    shrinkage = np.maximum(1 - chance / ((measured - level) ** 2 + 1e-300), 0)
    return level + shrinkage * (measured - level)


def without_evoked(recording: Recording, found: Potentials) -> Recording:
    """Copy trials without the part of the sources' response that follows the target.

    Its power would pass for a slow rhythm. What is left is the induced activity.
    Continuous data, and trials without such a source, are returned as they are.
    """
    if not (found.n_evident and recording.design.is_trials):
        return recording
    filters, data = found.filters(found.n_evident)[:, -1], found.waveforms
    sources = np.array([filters @ trial for trial in recording.segments])
    regressors = np.c_[np.ones(len(sources)), data.design.targets]
    slopes = np.tensordot(weighted_inverse(regressors, data.weights)[1:], sources, 1)
    maps = potential_maps(found, filters)[-1].T
    pairs = zip(recording.segments, data.design.targets, strict=True)
    trials = (trial - maps @ np.tensordot(y, slopes, 1) for trial, y in pairs)
    return replace(recording, segments=recording.held(trials))
