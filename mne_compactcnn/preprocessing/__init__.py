"""Causal scaling of the channels, their health, mains, and the alignment of groups."""

from ._alignment import MIN_SECONDS, grand_average
from ._baseline import Baseline
from ._causal import CausalPreprocessor
from ._mains import (
    GRIDS,
    HIGHEST,
    SHORTEST,
    TOLERANCE,
    Line,
    find_lines,
    line_basis,
    surviving_power,
)
from ._pipeline import apply_preprocessing, fit_preprocessing
from ._scaler import Scaler
from ._screening import screen, screen_each_group
from ._signal import PreprocessedSignal
from ._watch import StreamMonitor
