"""Opening a saved estimator."""

from os import PathLike
from typing import Any

from .estimators._classifier import CompactCNNClassifier
from .estimators._regressor import CompactCNNRegressor
from .estimators._storage import build_model
from .io import read_file
from .speech._decoder import SpeechDecoder, build_decoder
from .speech._storage import holds_words

Estimator = CompactCNNClassifier | CompactCNNRegressor | SpeechDecoder


def read_compactcnn(fname: str | PathLike[str]) -> Estimator:
    """Read an estimator written by its ``save`` method, in this or an older release.

    No pickle and no code from the file is run, and no GPU is needed.

    Parameters
    ----------
    fname : path-like
        The HDF5 file.

    Returns
    -------
    CompactCNNClassifier | CompactCNNRegressor | SpeechDecoder
        The fitted estimator, with the same predictions and patterns.
    """
    return read_file(fname, _build)


def _build(content: dict[str, Any]) -> Estimator:
    if holds_words(content):
        return build_decoder(content)
    model, params = build_model(content)
    if model.coding.classes is None:
        return CompactCNNRegressor(**params)._adopt(model)
    return CompactCNNClassifier(**params)._adopt(model)
