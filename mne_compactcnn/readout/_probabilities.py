"""From the scores of least squares to class probabilities: LDA, then Platt scaling."""

import numpy as np
from scipy import optimize, special

from .._linalg import gram
from ..io import Design

# Logits rise at least this much with a standard deviation of the scores, so that a
# chance result on held-out trials cannot turn the classes round. A class without any
# trial gets a finite bias.
MIN_SLOPE, MAX_LOGIT = 0.02, 30
# LDA on the classes' scores fits a weight for each pair of classes. It counts half with
# this many independent rows for each.
ROWS_A_PAIR = 2
# The share of a group that is given to a class which it lacks.
ABSENT = 0.01


def to_discriminants(
    scores: np.ndarray, labels: np.ndarray, n_effective: float
) -> np.ndarray:
    """Return the matrix that turns held-out least-squares ``scores`` into LDA's.

    Least squares lets the outer classes mask one that lies between them, as a middle
    contrast or force does. LDA on its scores undoes that (Hastie, Tibshirani and Buja
    1994): ``W⁺ Mᵀ``, for their covariance ``W`` within classes and the classes' means
    ``M``. With few rows the scores stay nearly as they are.
    """
    n_classes = scores.shape[1]
    if n_classes == 2:  # one variate, whose scale is calibrated anyway
        return np.eye(2)
    centring = np.eye(n_classes) - 1 / n_classes  # a common shift says nothing
    scores = scores @ centring
    means = np.linalg.pinv(np.eye(n_classes)[labels]) @ scores
    lda = np.linalg.pinv(gram(scores - means[labels]), rtol=1e-6) @ means.T @ centring
    share = 1 / (1 + (ROWS_A_PAIR * n_classes**2 / n_effective) ** 2)
    lda *= scores.std() / ((scores @ lda).std() + 1e-300)
    return share * lda + (1 - share) * centring


def platt_scaling(
    scores: np.ndarray, design: Design, shrinkage: float = 1.0
) -> tuple[float, np.ndarray]:
    """Fit one positive scale, and a bias a class, that turn scores into logits.

    The scale is then multiplied by ``shrinkage``, and the biases are fitted again. Each
    group starts from its own shares of the classes, so those earn no scale.
    """
    (n, n_classes), groups = scores.shape, design.groups
    labels, odds = design.y.argmax(1), np.zeros(1)
    if groups.has_intercepts:
        odds = np.log(groups.means(np.eye(n_classes)[labels]) + ABSENT)[groups.index]
        odds -= odds.mean(0)
    spread = scores.std() + 1e-12
    scores = scores / spread
    # Platt's soft targets keep the scale finite when the classes separate.
    soft = (
        np.eye(n_classes)[labels] + 2 * np.bincount(labels, minlength=n_classes) / n**2
    )
    soft = soft * design.class_weight / n

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        log_p = special.log_softmax(theta[0] * scores + theta[1:] + odds, axis=1)
        slope = np.exp(log_p) * soft.sum(1, keepdims=True) - soft
        return -np.sum(soft * log_p), np.r_[np.sum(slope * scores), slope.sum(0)]

    bounds = [(MIN_SLOPE, None)] + [(-MAX_LOGIT, MAX_LOGIT)] * n_classes
    start = np.r_[1, np.zeros(n_classes)]
    theta = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-10).x
    if shrinkage < 1:
        bounds[0] = (shrinkage * theta[0],) * 2
        theta = optimize.minimize(loss, theta, jac=True, bounds=bounds, tol=1e-10).x
    return theta[0] / spread, theta[1:]
