"""The scikit-learn estimators."""

from ._adaptation import in_each_group
from ._base import BaseCompactCNN, forget_fit
from ._classifier import CompactCNNClassifier
from ._coding import encode
from ._docs import fill_doc
from ._model import Model, type_scales
from ._new_data import adapt_to_groups, check_trials, preprocessed, standardised_chunks
from ._patterns import own_patterns
from ._pooling import item_groups
from ._prediction import apply_by_group, compute_courses
from ._regressor import CompactCNNRegressor
from ._storage import build_model, model_content, pack_params
from ._study import fit_by_group, paired, portable
