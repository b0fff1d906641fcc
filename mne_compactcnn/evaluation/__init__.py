"""Cross-validation with its statistics: whether, when and where decoding works."""

from ._evaluate import evaluate
from ._over_time import evaluate_over_time
from ._pattern_result import ModelPattern
from ._result import Evaluation
from ._time_result import TimeEvaluation
