"""Opening a saved estimator."""

from os import PathLike
from typing import TYPE_CHECKING, Any

from .estimators import CompactCNNClassifier, CompactCNNRegressor, build_model
from .io import read_file

if TYPE_CHECKING:
    from .speech import SpeechDecoder

    Estimator = CompactCNNClassifier | CompactCNNRegressor | SpeechDecoder


def read_compactcnn(fname: str | PathLike[str]) -> "Estimator":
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


def _build(content: dict[str, Any]) -> "Estimator":
    if any(name.startswith("word_") for name in content):
        from .speech import build_decoder  # it is loaded when it is needed

        return build_decoder(content)
    model, params = build_model(content)
    if model.coding.classes is None:
        return CompactCNNRegressor(**params)._adopt(model)
    return CompactCNNClassifier(**params)._adopt(model)
