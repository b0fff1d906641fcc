"""Decoders that fit in a millisecond, for tests of what happens around a fit."""

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer


def log_power(X):
    return np.log(np.diff(X).var(-1))


LDA = make_pipeline(FunctionTransformer(log_power), LinearDiscriminantAnalysis())
OLS = make_pipeline(FunctionTransformer(log_power), LinearRegression())
