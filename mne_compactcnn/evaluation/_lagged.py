"""The standard decoder of continuous data: a ridge on lagged band power."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.preprocessing import StandardScaler

from ..io import as_labels, as_numbers, from_mne, known_labels, read_target

# The data are read in steps of this many seconds, and this many of them back.
STEP, N_LAGS = 0.1, 10
PENALTIES = np.logspace(1, 6, 6)


def bin_means(x: np.ndarray, size: int) -> np.ndarray:
    """Average each ``size`` values of the last axis, and drop the rest."""
    return (
        x[..., : x.shape[-1] // size * size].reshape(*x.shape[:-1], -1, size).mean(-1)
    )


class _Lagged(BaseEstimator):
    """A ridge on the last second of each channel's log power and ``slow`` potential.

    It is causal but for ``lookahead``, and no filter reaches across a gap.
    """

    def __init__(
        self, names: list[str], bands: list[Any], slow: bool, lookahead: float
    ) -> None:
        self.names, self.bands, self.slow = names, bands, slow
        self.lookahead = lookahead

    def _features(self, X: Any) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return each span's ``(n_steps, n_features)``, and its steps' last rows."""
        data, features, rows = from_mne(X), [], []
        sfreq = data.info["sfreq"]
        size = max(round(STEP * sfreq), 1)
        for span in (span for span in data.spans if len(span) >= size):
            x = np.hstack(list(data.chunks(self.names, span)))
            x -= x[:, :1].copy()
            parts = []
            for band in self.bands:
                sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
                parts.append(
                    np.log(bin_means(signal.sosfilt(sos, x) ** 2, size) + 1e-60)
                )
            if self.slow:  # changes from step to step, since offsets drift
                parts.append(np.diff(bin_means(x, size), prepend=0))
            features.append(np.vstack(parts).T)
            rows.append(span.row + np.arange(size - 1, len(span), size))
        return features, rows

    def _with_lags(self, features: list[np.ndarray]) -> np.ndarray:
        n_ahead, parts = int(self.lookahead / STEP + 1e-6), []
        for x in map(self.scaler_.transform, features):
            padded = np.pad(x, [(N_LAGS - 1, n_ahead), (0, 0)])
            parts.append(
                np.hstack([padded[i:][: len(x)] for i in range(N_LAGS + n_ahead)])
            )
        return np.vstack(parts, dtype=np.float32)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the ridge, with the penalty that does best on contiguous folds."""
        classifies = isinstance(self, ClassifierMixin)
        features, rows = self._features(X)
        data, ends = from_mne(X), np.concatenate(rows)
        y = read_target(y, data, classifies)
        if classifies:
            y, known = as_labels(y[ends])
            y, ridge = known_labels(y[known]), RidgeClassifier(class_weight="balanced")
        else:
            size = max(round(STEP * data.info["sfreq"]), 1)  # for a sparse target
            y = pd.DataFrame(as_numbers(y)).ffill(limit=size).to_numpy()[ends]
            known = ~np.isnan(y).any(1)
            y, ridge = y[known], Ridge()
        self.scaler_ = StandardScaler().fit(np.vstack(features))
        self.ridge_ = GridSearchCV(
            ridge,
            dict(alpha=PENALTIES),
            cv=KFold(3),
            scoring="balanced_accuracy" if classifies else "r2",
        )
        self.ridge_.fit(self._with_lags(features)[known], y)
        return self

    def _held(self, method: str, X: Any) -> np.ndarray:
        """Hold each step's output until the next."""
        features, rows = self._features(X)
        outputs = getattr(self.ridge_, method)(self._with_lags(features))
        every = np.arange(from_mne(X).n_rows)
        steps = np.searchsorted(np.concatenate(rows), every, "right") - 1
        return outputs[np.maximum(steps, 0)]


class LaggedRegressor(RegressorMixin, _Lagged):
    """The ridge for numbers."""

    def predict(self, X: Any) -> np.ndarray:
        return self._held("predict", X)


class LaggedClassifier(ClassifierMixin, _Lagged):
    """The ridge for classes, which weighs them alike."""

    def decision_function(self, X: Any) -> np.ndarray:
        return self._held("decision_function", X)
