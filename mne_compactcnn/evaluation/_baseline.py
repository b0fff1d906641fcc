"""The standard decoder for each kind of data, from MNE and scikit-learn."""

from functools import partial
from typing import Any

import mne
import numpy as np
from scipy import signal
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.linear_model import RidgeCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ..viz import IMPLANTS
from ._bands import bands_in
from ._data import Dataset
from ._estimators import setting
from ._lagged import LaggedClassifier, LaggedRegressor, bin_means

# Spatial filters in each band, as in filter-bank CSP (Ang et al. 2012).
N_FILTERS = 4
# A waveform is this many principal components at most, each as the means of at most
# this many bins of at least this many seconds.
N_COMPONENTS, N_BINS, SHORTEST_BIN = 16, 40, 0.025
PENALTIES = np.logspace(0, 5, 6)

Band = tuple[float, float]


def make_baseline(estimator: Any, data: Dataset) -> Any:
    """Return a standard decoder that reads the same activity as the ``estimator``."""
    activity = setting(estimator, "activity", "both")
    bands = [] if activity == "potentials" else _bands(estimator, data)
    if not data.signal.is_trials:
        kind = LaggedClassifier if data.n_classes else LaggedRegressor
        lookahead = setting(estimator, "lookahead", 0.0)
        return kind(data.good_names, bands, activity != "rhythms", lookahead)
    parts = [("rhythms", _decoder(_filter_bank(bands, data), data))] if bands else []
    if activity != "rhythms":
        parts.append(("potentials", _decoder(_waveforms(data), data)))
    # In one model, the waveforms' many features would drown the rhythms.
    vote = (
        partial(VotingClassifier, voting="soft") if data.n_classes else VotingRegressor
    )
    model = vote(parts) if len(parts) > 1 else parts[0][1]
    return model if data.values.ndim == 1 else MultiOutputRegressor(model)


def _bands(estimator: Any, data: Dataset) -> list[Band]:
    if (given := setting(estimator, "bands")) is not None:
        return np.reshape(given, (-1, 2)).tolist()
    # Slow rhythms are mostly the eyes, and fast ones on the scalp the muscles.
    bands, left_out = bands_in(data.info), {"delta"}
    if not set(data.info.get_channel_types()) & set(IMPLANTS):
        left_out |= {"gamma", "high gamma"}
    used = [bands[name] for name in bands if name not in left_out] or [*bands.values()]
    if data.signal.is_trials and {"alpha", "beta"} <= set(bands):
        used.append((bands["alpha"][0], bands["beta"][1]))  # the usual one for CSP
    return used


def _decoder(features: Any, data: Dataset) -> Pipeline:
    readout = [StandardScaler(), RidgeCV(PENALTIES)]
    if data.n_classes:
        readout = [LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")]
    return make_pipeline(mne.decoding.Scaler(scalings="mean"), features, *readout)


def _filter_bank(bands: list[Band], data: Dataset) -> Any:
    spatial = mne.decoding.CSP if data.n_classes else mne.decoding.SPoC
    n_filters, sfreq = min(N_FILTERS, len(data.good_names)), data.info["sfreq"]
    return make_union(
        *(
            make_pipeline(
                FunctionTransformer(partial(_band_pass, band=band, sfreq=sfreq)),
                spatial(n_filters, reg="oas", log=True),
            )
            for band in bands
        )
    )


def _band_pass(X: np.ndarray, band: Band, sfreq: float) -> np.ndarray:
    sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sos, X, padlen=X.shape[-1] // 2)


def _waveforms(data: Dataset) -> Pipeline:
    info, n_times = data.info, data.signal.longest
    size = min(max(round(SHORTEST_BIN * info["sfreq"]), -(-n_times // N_BINS)), n_times)
    has_offsets, equalises = not info["highpass"], data.n_classes > 0
    pca = PCA(min(N_COMPONENTS, len(data.good_names)))
    return make_pipeline(
        FunctionTransformer(
            partial(_binned, size=size, has_offsets=has_offsets, equalises=equalises)
        ),
        mne.decoding.UnsupervisedSpatialFilter(pca),
        mne.decoding.Vectorizer(),
    )


def _binned(X: np.ndarray, size: int, has_offsets: bool, equalises: bool) -> np.ndarray:
    """Average in bins. For classes each trial gets one RMS, or artefacts would rule."""
    X = bin_means(X - has_offsets * X.mean(-1, keepdims=True), size)
    return (
        X / (np.linalg.norm(X, axis=(1, 2), keepdims=True) + 1e-30) if equalises else X
    )
