"""What an evaluation needs to know of an estimator, ours or another library's."""

from typing import Any

from sklearn.base import clone, is_classifier, is_regressor

from ..estimators import BaseCompactCNN
from ._lagged import LaggedClassifier, LaggedRegressor


def compact_cnn_in(estimator: Any) -> BaseCompactCNN | None:
    """Return our estimator, also from within a Pipeline or a search."""
    parts = estimator, *estimator.get_params().values()
    return next((part for part in parts if isinstance(part, BaseCompactCNN)), None)


def setting(estimator: Any, name: str, default: Any = None) -> Any:
    """Return a parameter of our estimator; another library's has the ``default``."""
    return getattr(compact_cnn_in(estimator), name, default)


def check_estimator(estimator: Any, name: str) -> bool:
    """Refuse what is neither a classifier nor a regressor; say if it classifies."""
    if not isinstance(estimator, type) and hasattr(estimator, "__sklearn_tags__"):
        if is_classifier(estimator) or is_regressor(estimator):
            return is_classifier(estimator)
    raise TypeError(
        f"{name} must be a scikit-learn classifier or regressor, such as "
        f"CompactCNNClassifier(); got {estimator!r:.80}."
    )


def takes_mne(estimator: Any) -> bool:
    """Say whether an estimator is to get MNE objects, and not arrays.

    Ours within a Pipeline or a search expects arrays if it has been told their rate.
    """
    if isinstance(estimator, BaseCompactCNN | LaggedClassifier | LaggedRegressor):
        return True
    is_told = setting(estimator, "info") or setting(estimator, "sfreq")
    return compact_cnn_in(estimator) is not None and not is_told


def seeded(estimator: Any, seed: int | None) -> Any:
    """Copy an estimator, and give this seed to those of its parts that have none."""
    params = estimator.get_params().items()
    free = [k for k, v in params if k.split("__")[-1] == "random_state" and v is None]
    return clone(estimator).set_params(**dict.fromkeys(free, seed))
