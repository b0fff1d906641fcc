from . import datasets, interpret, patterns, realtime, speech
from ._reader import read_compactcnn
from .estimators import CompactCNNClassifier, CompactCNNRegressor, fit_by_group
from .evaluation import (
    Evaluation,
    ModelPattern,
    TimeEvaluation,
    evaluate,
    evaluate_over_time,
)
from .io import RawSamples, align_target, labels_from_annotations
from .nn import CompactCNN

__version__: str

__all__ = [
    "CompactCNN",
    "CompactCNNClassifier",
    "CompactCNNRegressor",
    "Evaluation",
    "ModelPattern",
    "RawSamples",
    "TimeEvaluation",
    "align_target",
    "datasets",
    "evaluate",
    "evaluate_over_time",
    "fit_by_group",
    "interpret",
    "labels_from_annotations",
    "patterns",
    "read_compactcnn",
    "realtime",
    "speech",
]
