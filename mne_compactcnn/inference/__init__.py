"""P-values and Bayes factors that allow for autocorrelation, drift and groups."""

from ._evidence import effective_size, evidence, posterior_weights
from ._scores import FOLD_INFLATION, Estimate, holm, max_corrected, score_test
from ._significance import (
    ALPHA,
    corrected_pvalues,
    cv_inflation,
    is_testable,
    n_stretches,
    p_values,
    t_values,
    without_drift,
)
