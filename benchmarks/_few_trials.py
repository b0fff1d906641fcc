"""Two peers that are made for few trials. Each maker takes a training fold."""

from itertools import product

import numpy as np
from _peers import band_pass
from pyriemann.estimation import TimeDelayCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.covariance import ledoit_wolf
from sklearn.metrics.pairwise import linear_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

ORDERS, LAGS = (2, 3, 4, 6, 8), (1, 2, 4)  # copies of the channels; samples between
MAX_ROWS = 192  # of an augmented covariance, whose cost grows with their cube
PENALTIES = dict(C=[0.1, 1, 10])
ERP_BAND, ERP_RATE = (0.5, 16), 40  # Hz; what block-Toeplitz LDA reads of a trial


class AugmentedCovariance(ClassifierMixin, BaseEstimator):
    """The augmented covariance method (Carrara and Papadopoulo, arXiv:2302.04508).

    A trial is stacked with delayed copies of itself. The OAS covariance of that stack
    goes to the tangent space, and then to a linear SVM. The number of copies, their
    lag and the penalty are chosen by cross-validation within the training trials.
    """

    def fit(self, X, y):
        """Try each stack, and keep the one whose SVM does best in three folds."""
        orders = [order for order in ORDERS if order * X.shape[1] <= MAX_ROWS]
        scoring = "roc_auc" if len(set(y)) == 2 else "accuracy"
        fits = []
        for order, lag in [(1, 1), *product(orders, LAGS)]:
            delays = list(range(lag, order * lag, lag))
            space = make_pipeline(TimeDelayCovariances(delays, "oas"), TangentSpace())
            vectors = space.fit_transform(X)
            svm = GridSearchCV(
                SVC(kernel="precomputed"), PENALTIES, scoring=scoring, cv=3
            )
            fits.append((space, vectors, svm.fit(linear_kernel(vectors), y)))
        self.space_, self.vectors_, self.svm_ = max(
            fits, key=lambda f: f[2].best_score_
        )
        self.classes_ = self.svm_.classes_
        return self

    def kernel(self, X):
        """Return the inner products with the training trials in the tangent space."""
        return linear_kernel(self.space_.transform(X), self.vectors_)

    def decision_function(self, X):
        """Return the SVM's margins."""
        return self.svm_.decision_function(self.kernel(X))

    def predict(self, X):
        """Return the SVM's classes."""
        return self.svm_.predict(self.kernel(X))


def augmented_covariance(band, fold):
    """Apply the augmented covariance method in one band; None passes all."""
    return make_pipeline(band_pass(band, fold.sfreq), AugmentedCovariance())


class ToeplitzLDA(ClassifierMixin, BaseEstimator):
    """Block-Toeplitz LDA (Sosulski and Tangermann 2022), on all samples of a trial.

    The background is taken to be stationary, so the covariance of two times depends
    only on their lag. The Ledoit-Wolf covariance of the residuals is averaged over all
    pairs of times with the same lag, and tapered by ``1 - abs(lag) / n_times``. The
    authors' package needs NumPy 1, and so cannot be installed beside ours.
    """

    def fit(self, X, y):
        """Solve for each class's weights, ``covariance⁻¹ mean``."""
        _, n_channels, n_times = X.shape
        self.classes_, codes, counts = np.unique(
            y, return_inverse=True, return_counts=True
        )
        flat = X.reshape(len(X), -1)
        means = np.array([flat[y == label].mean(0) for label in self.classes_])
        residuals = flat - means[codes]
        scale = residuals.std(0)
        shrunk = ledoit_wolf(residuals / scale)[0] * np.outer(scale, scale)
        blocks = shrunk.reshape(n_channels, n_times, n_channels, n_times)
        # A lag has n_times - abs(lag) pairs, so its tapered mean is its sum / n_times.
        lags = range(1 - n_times, n_times)
        by_lag = np.array([np.trace(blocks, lag, 1, 3) for lag in lags]) / n_times
        times = np.arange(n_times)
        toeplitz = by_lag[times - times[:, None] + n_times - 1].transpose(2, 0, 3, 1)
        self.coef_ = np.linalg.solve(toeplitz.reshape(shrunk.shape), means.T).T
        self.intercept_ = np.log(counts) - np.sum(self.coef_ * means, 1) / 2
        return self

    def scores(self, X):
        """Return each class's log posterior, up to a constant for each trial."""
        return X.reshape(len(X), -1) @ self.coef_.T + self.intercept_

    def decision_function(self, X):
        """Return the log odds of the second of two classes."""
        return self.scores(X) @ [-1, 1]

    def predict(self, X):
        """Return the most probable classes."""
        return self.classes_[self.scores(X).argmax(1)]


def toeplitz_lda(fold):
    """Apply block-Toeplitz LDA at 0.5-16 Hz, to about 40 samples a second."""
    step = round(fold.sfreq / ERP_RATE)
    thin = FunctionTransformer(lambda X: X[..., ::step])
    return make_pipeline(band_pass(ERP_BAND, fold.sfreq), thin, ToeplitzLDA())
