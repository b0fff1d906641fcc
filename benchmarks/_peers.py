"""The decoders that ours is measured against. Each maker takes a training fold."""

import mne
import numpy as np
import torch
from _common import mean_r
from numpy.lib.stride_tricks import sliding_window_view
from pyriemann.estimation import Covariances, XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import TLCenter, encode_domains
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.multioutput import MultiOutputRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from skorch import NeuralNetClassifier
from skorch.callbacks import LRScheduler

BIN, N_LAGS = 40, 25  # one second of history at 25 Hz, for data at 1 kHz
TIME_CONSTANTS = (1, 2.5, 6, 12, 25, 50)  # in bins


def lda():
    """Return LDA with Ledoit-Wolf shrinkage."""
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")


def band_pass(band, sfreq):
    """Return a zero-phase Butterworth filter for trials; None passes all."""
    if band is None:
        return FunctionTransformer()
    sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
    return FunctionTransformer(lambda X: signal.sosfiltfilt(sos, X))


def csp(fold):
    """Six CSP components and LDA, both with shrinkage."""
    return make_pipeline(mne.decoding.CSP(6, reg="ledoit_wolf"), lda())


def tangent_space(bands, fold):
    """Feed a logistic regression with a tangent space of OAS covariances a band."""
    spaces = [
        make_pipeline(band_pass(band, fold.sfreq), Covariances("oas"), TangentSpace())
        for band in bands
    ]
    return make_pipeline(make_union(*spaces), LogisticRegression(max_iter=1000))


class Recentred:
    """A filter bank of tangent spaces in which each subject's mean is the identity.

    This is pyRiemann's re-centring (Zanini et al. 2018). Whatever is predicted at once
    is one subject.
    """

    def __init__(self, bands, fold):
        self.groups = fold.groups
        self.covariances = [
            make_pipeline(band_pass(band, fold.sfreq), Covariances("oas"))
            for band in bands
        ]

    def features(self, X, groups):
        """Re-centre each group, without its labels, and map to the tangent space."""
        domains = encode_domains(X, np.zeros(len(X), int), groups)[1]
        parts = []
        for pipeline in self.covariances:
            covs = TLCenter("").fit_transform(pipeline.fit_transform(X), domains)
            parts.append(TangentSpace().fit(np.eye(X.shape[1])[None]).transform(covs))
        return np.hstack(parts)

    def fit(self, X, y):
        """Fit a logistic regression on all subjects."""
        features = self.features(X, self.groups)
        self.regression = LogisticRegression(max_iter=1000).fit(features, y)
        return self

    def predict_proba(self, X):
        """Return the probabilities of one subject's trials."""
        return self.regression.predict_proba(self.features(X, ["new"] * len(X)))

    def predict(self, X):
        """Label one subject's trials."""
        return self.regression.classes_[self.predict_proba(X).argmax(1)]


def log_powers(bands, fold):
    """Return what gives each channel's log power in each band."""
    log_power = FunctionTransformer(lambda X: np.log(X.var(-1)))
    powers = [make_pipeline(band_pass(band, fold.sfreq), log_power) for band in bands]
    return make_union(*powers)


def band_power(bands, fold):
    """Each channel's log power in each band, under a strongly shrunk regression."""
    return make_pipeline(
        log_powers(bands, fold), StandardScaler(), LogisticRegression(C=0.01)
    )


def band_power_lda(bands, fold):
    """Shrinkage LDA on each channel's log power in each band."""
    return make_pipeline(log_powers(bands, fold), lda())


def cca(flickers, fold):
    """LDA on the canonical correlation with each flicker and its second harmonic."""
    phase = 2j * np.pi * np.arange(fold.X.shape[-1])[:, None] / fold.sfreq
    waves = [np.exp(phase * f * np.array([1, 2])) for f in flickers]
    references = [np.linalg.qr(np.c_[wave.real, wave.imag])[0] for wave in waves]

    def correlations(X):
        basis = np.linalg.qr((X - X.mean(-1, keepdims=True)).mT)[0]
        return np.transpose([np.linalg.svdvals(basis.mT @ r)[:, 0] for r in references])

    return make_pipeline(FunctionTransformer(correlations), lda())


def xdawn(fold, n_filters=2):
    """Xdawn covariances in a tangent space."""
    covariances = XdawnCovariances(n_filters, estimator="oas")
    return make_pipeline(covariances, TangentSpace(), LogisticRegression(max_iter=1000))


def slow_xdawn(fold):
    """Three Xdawn filters with a tangent space, at 1-20 Hz on every second sample."""
    return make_pipeline(
        band_pass((1, 20), fold.sfreq),
        FunctionTransformer(lambda X: X[..., ::2]),
        xdawn(fold, 3),
    )


def window_means(onset, fold):
    """Shrinkage LDA on the means of each 100 ms from ``onset`` seconds into a trial."""
    first, size = round(onset * fold.sfreq), round(0.1 * fold.sfreq)

    def means(X):
        return X[..., first:].reshape(len(X), -1, size).mean(2)

    return make_pipeline(FunctionTransformer(means), lda())


def waveform(fold):
    """Shrinkage LDA on every fourth sample."""
    flatten = FunctionTransformer(lambda X: X[..., ::4].reshape(len(X), -1))
    return make_pipeline(flatten, lda())


def adamw(module, **training):
    """Return a classifier that trains a torch module with AdamW, on all its trials."""
    return NeuralNetClassifier(
        module,
        criterion=torch.nn.CrossEntropyLoss,
        optimizer=torch.optim.AdamW,
        iterator_train__shuffle=True,
        train_split=None,
        verbose=0,
        **training,
    )


def cosine_decay(n_epochs, rate=2e-3):
    """Return the training options for a learning rate that decays from ``rate``."""
    decay = [LRScheduler("CosineAnnealingLR", T_max=n_epochs)]
    return dict(lr=rate, max_epochs=n_epochs, batch_size=40, callbacks=decay)


def network(name, fold, **training):
    """One of braindecode's networks, trained with AdamW."""
    from braindecode import models  # slow to import, and most runs need none

    torch.manual_seed(fold.seed)
    _, n_chans, n_times = fold.X.shape
    module = getattr(models, name)(
        n_chans=n_chans, n_outputs=int(fold.y.max()) + 1, n_times=n_times
    )
    net = adamw(module, **training)
    to_float32 = FunctionTransformer(lambda X: X.astype(np.float32))
    return make_pipeline(mne.decoding.Scaler(scalings="mean"), to_float32, net)


def short_training(name, fold):
    """Train for 40 epochs, as suits 30 trials."""
    return network(name, fold, lr=1e-3, max_epochs=40, batch_size=16)


def long_training(name, fold):
    """Train for 100 epochs with a cosine decay."""
    return network(name, fold, **cosine_decay(100))


def binned(data):
    """Average ``(n_rows, n_times)`` in bins, giving ``(n_bins, n_rows)``."""
    return data[:, : data.shape[1] // BIN * BIN].reshape(len(data), -1, BIN).mean(2).T


class LaggedRidge:
    """A ridge on one second of each channel's binned log power in some bands.

    Unless ``causal``, the filters have no delay and so see a little of the future.
    ``slow`` adds each bin's mean voltage, and ``lookahead`` seconds of later bins.
    """

    def __init__(self, bands, causal, slow=False, lookahead=0.0, n_lags=N_LAGS):
        self.bands, self.causal, self.slow, self.n_lags = bands, causal, slow, n_lags
        self.n_ahead = int(1000 * lookahead / BIN)

    def filtered(self, raw):
        """Yield the ECoG in each band."""
        data, sfreq = raw.get_data("ecog"), raw.info["sfreq"]
        for band in self.bands:
            if self.causal:
                sos = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
                yield signal.sosfilt(sos, data - data[:, :1])
            else:
                yield mne.filter.filter_data(data, sfreq, *band)

    def features(self, raw):
        """Return ``(n_bins, n_features)``."""
        parts = [np.log(binned(x**2)) for x in self.filtered(raw)]
        return np.hstack([*parts, binned(raw.get_data("ecog"))] if self.slow else parts)

    def lagged(self, features):
        """Give each bin its standardised history."""
        edges = [(self.n_lags - 1, self.n_ahead), (0, 0)]
        padded = np.pad(self.scaler.transform(features), edges)
        windows = sliding_window_view(padded, self.n_lags + self.n_ahead, axis=0)
        return windows.reshape(len(features), -1)

    def regressor(self, n_bins):
        """Return a ridge that chooses its penalty on the last fifth."""
        split = [np.split(np.arange(n_bins), [int(0.8 * n_bins)])]
        grid = dict(alpha=np.logspace(2, 5, 4))
        return GridSearchCV(Ridge(), grid, cv=split, scoring=make_scorer(mean_r))

    def fit(self, raw, targets):
        """Fit the regressor to the binned targets."""
        features = self.features(raw)
        self.scaler = StandardScaler().fit(features)
        self.model = self.regressor(len(features))
        self.model.fit(self.lagged(features), binned(raw.get_data(targets)))
        return self

    def predict(self, raw):
        """Hold each bin's output over its samples."""
        held = np.repeat(self.model.predict(self.lagged(self.features(raw))), BIN, 0)
        return held[np.minimum(np.arange(raw.n_times), len(held) - 1)]


class BoostedTrees(LaggedRidge):
    """Boosted trees on the same features, each smoothed at six time constants."""

    def lagged(self, features):
        """Return exponential moving averages."""
        x, rates = self.scaler.transform(features), 1 / np.array(TIME_CONSTANTS)
        return np.hstack([signal.lfilter([r], [1, r - 1], x, axis=0) for r in rates])

    def regressor(self, n_bins):
        """Return 100 shallow trees a target."""
        trees = HistGradientBoostingRegressor(
            learning_rate=0.05, max_depth=4, early_stopping=False
        )
        return MultiOutputRegressor(trees)


class LaggedLogistic(LaggedRidge):
    """A strongly shrunk logistic regression on the same causal features."""

    def __init__(self, bands, class_weight, n_lags=N_LAGS):
        super().__init__(bands, causal=True, n_lags=n_lags)
        self.model = LogisticRegression(C=0.01, class_weight=class_weight, max_iter=500)

    def fit(self, raw, labels):
        """Fit to the label at each bin's end."""
        features = self.features(raw)
        self.scaler = StandardScaler().fit(features)
        self.model.fit(self.lagged(features), labels[BIN - 1 :: BIN])
        return self


class SPoCRidge(LaggedRidge):
    """The same ridge on one SPoC component for each target and band."""

    def fit(self, raw, targets):
        """Fit SPoC on pieces of 250 samples, and then the ridge."""
        n = raw.n_times // 250
        y = raw.get_data(targets)[:, : n * 250].reshape(-1, n, 250).mean(2)
        self.filters, self.patterns_ = [], []
        for data in self.filtered(raw):
            pieces = data[:, : n * 250].reshape(-1, n, 250).swapaxes(0, 1)
            found = [mne.decoding.SPoC(1, rank="full").fit(pieces, row) for row in y]
            self.filters.append(np.array([spoc.filters_[0] for spoc in found]))
            self.patterns_ += [spoc.patterns_[0] for spoc in found]
        return super().fit(raw, targets)

    def features(self, raw):
        """Return each component's binned magnitude."""
        pairs = zip(self.filters, self.filtered(raw), strict=True)
        return np.hstack([binned(np.abs(filters @ data)) for filters, data in pairs])
