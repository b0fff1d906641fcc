"""Causal scaling of the channels, their health, mains, and the alignment of groups."""

from ._alignment import (
    MIN_SECONDS,
    MIN_TRIALS,
    as_if_recorded,
    grand_average,
    has_dropouts,
    measured_part,
)
from ._bads import index_of_bads, with_stand_ins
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
from ._screening import (
    find_dropouts,
    screen,
    screen_each_group,
    warn_of_dropouts,
    without,
    without_invalid,
)
from ._signal import PreprocessedSignal
from ._watch import StreamMonitor
