"""The standard decoder for each kind of data, from MNE and scikit-learn."""

from typing import Any, Self

import mne
import numpy as np
from scipy import signal
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, clone
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.linear_model import Ridge, RidgeClassifier, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ..io import (
    as_labels,
    as_numbers,
    from_mne,
    known_labels,
    read_target,
)
from ..viz import IMPLANTS
from ._data import Dataset, setting

# The clinical bands, in Hz.
BANDS = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 70),
    "high gamma": (70, 170),
}
# No filter reaches beyond this share of the sampling rate.
TOP = 0.45
# Spatial filters in each band, as in filter-bank CSP (Ang et al. 2012).
N_FILTERS = 4
# A waveform is this many principal components at most, each as the means of at most
# this many bins of at least this many seconds.
N_COMPONENTS, N_BINS, SHORTEST_BIN = 16, 40, 0.025
# Continuous data are read in steps of this many seconds, and this many of them back.
STEP, N_LAGS = 0.1, 10
PENALTIES = np.logspace(0, 5, 6)


def bands_in(info: mne.Info) -> dict[str, tuple[float, float]]:
    """Return the bands of which the data hold at least a third."""
    top, found = min(info["lowpass"], TOP * info["sfreq"]), {}
    for name, (low, high) in BANDS.items():
        band = max(low, info["highpass"]), min(high, top)
        if 3 * (band[1] - band[0]) >= high - low:
            found[name] = band
    return found or {"all": (max(info["highpass"], top / 10), top)}


def make_baseline(estimator: Any, data: Dataset) -> Any:
    """Return a standard decoder that reads the same activity as the ``estimator``."""
    info, activity = data.info, setting(estimator, "activity", "both")
    bands = bands_in(info)
    # Slow rhythms are mostly the eyes, and fast ones on the scalp the muscles.
    left_out = {"delta"}
    if not set(info.get_channel_types()) & set(IMPLANTS):
        left_out |= {"gamma", "high gamma"}
    used = [bands[name] for name in bands if name not in left_out] or [*bands.values()]
    used, slow = used * (activity != "potentials"), activity != "rhythms"
    if not data.signal.is_trials:
        kind = _LaggedClassifier if data.n_classes else _LaggedRegressor
        return kind(info.ch_names, used, slow, setting(estimator, "lookahead", 0.0))

    spatial = mne.decoding.CSP if data.n_classes else mne.decoding.SPoC
    rhythms = [
        make_pipeline(
            FunctionTransformer(
                _band_pass, kw_args=dict(band=band, sfreq=info["sfreq"])
            ),
            spatial(min(N_FILTERS, info["nchan"]), reg="oas", log=True),
        )
        for band in used
    ]
    n_times = data.signal.longest
    size = min(max(round(SHORTEST_BIN * info["sfreq"]), -(-n_times // N_BINS)), n_times)
    waveforms = make_pipeline(
        FunctionTransformer(
            _bin_means, kw_args=dict(size=size, has_offsets=not info["highpass"])
        ),
        mne.decoding.UnsupervisedSpatialFilter(PCA(min(N_COMPONENTS, info["nchan"]))),
        mne.decoding.Vectorizer(),
    )
    readout = [StandardScaler(), RidgeCV(PENALTIES)]
    if data.n_classes:
        readout = [LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")]
    kinds = {"rhythms": make_union(*rhythms)} if used else {}
    kinds |= {"potentials": waveforms} if slow else {}
    scaler = mne.decoding.Scaler(scalings="mean")
    parts = [
        (k, clone(make_pipeline(scaler, own, *readout))) for k, own in kinds.items()
    ]
    model = parts[0][1]
    if (
        len(parts) > 1
    ):  # in one model, the waveforms' many features would drown the rest
        model = (
            VotingClassifier(parts, voting="soft")
            if data.n_classes
            else VotingRegressor(parts)
        )
    return model if data.values.ndim == 1 else MultiOutputRegressor(model)


def _band_pass(X: np.ndarray, band: tuple[float, float], sfreq: float) -> np.ndarray:
    sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sos, X, padlen=X.shape[-1] // 2)


def _bin_means(X: np.ndarray, size: int, has_offsets: bool = False) -> np.ndarray:
    X = X[..., : X.shape[-1] // size * size].reshape(*X.shape[:-1], -1, size).mean(-1)
    return X - X.mean(-1, keepdims=True) if has_offsets else X


class _Lagged(BaseEstimator):
    """A ridge on the last second of each channel's log power and ``slow`` potential.

    It is causal but for ``lookahead``, and no filter reaches across a gap.
    """

    reads_raws = True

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
                    np.log(_bin_means(signal.sosfilt(sos, x) ** 2, size) + 1e-60)
                )
            if self.slow:  # changes from step to step, since offsets drift
                parts.append(np.diff(_bin_means(x, size), prepend=0))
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
        y = read_target(y, from_mne(X), classifies)[np.concatenate(rows)]
        if classifies:
            y, known = as_labels(y)
            y, ridge = known_labels(y[known]), RidgeClassifier(class_weight="balanced")
        else:
            y = as_numbers(y).reshape(len(y), -1)
            known = ~np.isnan(y).any(1)
            y, ridge = y[known], Ridge()
        self.scaler_ = StandardScaler().fit(np.vstack(features))
        self.ridge_ = GridSearchCV(ridge, dict(alpha=10 * PENALTIES), cv=KFold(3))
        self.ridge_.fit(self._with_lags(features)[known], y)
        return self

    def _held(self, method: str, X: Any) -> np.ndarray:
        """Hold each step's output until the next."""
        features, rows = self._features(X)
        outputs = getattr(self.ridge_, method)(self._with_lags(features))
        every = np.arange(from_mne(X).n_rows)
        steps = np.searchsorted(np.concatenate(rows), every, "right") - 1
        return outputs[np.maximum(steps, 0)]


class _LaggedRegressor(RegressorMixin, _Lagged):
    def predict(self, X: Any) -> np.ndarray:
        return self._held("predict", X)


class _LaggedClassifier(ClassifierMixin, _Lagged):
    def decision_function(self, X: Any) -> np.ndarray:
        return self._held("decision_function", X)
