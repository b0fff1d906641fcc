from . import datasets, interpret, patterns, realtime, speech
from ._reader import read_compactcnn
from .estimators import CompactCNNClassifier, CompactCNNRegressor, fit_by_group
from .io import RawSamples, align_target, labels_from_annotations
from .nn import CompactCNN

__version__: str

__all__ = [
    "CompactCNN",
    "CompactCNNClassifier",
    "CompactCNNRegressor",
    "RawSamples",
    "align_target",
    "datasets",
    "fit_by_group",
    "interpret",
    "labels_from_annotations",
    "patterns",
    "read_compactcnn",
    "realtime",
    "speech",
]
