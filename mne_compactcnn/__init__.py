"""Compact, interpretable convolutional decoders for MNE-Python."""

from . import datasets, interpret, patterns, realtime, speech
from ._reader import read_compactcnn
from .data._annotations import align_target, labels_from_annotations
from .data._samples import RawSamples
from .estimators._classifier import CompactCNNClassifier
from .estimators._regressor import CompactCNNRegressor
from .estimators._study import fit_by_group
from .nn import CompactCNN

__version__ = "0.1.0"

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
