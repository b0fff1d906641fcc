"""Causal scaling of the channels, their health, mains, and the alignment of groups."""

from ._alignment import MIN_SECONDS, grand_average
from ._baseline import Baseline
from ._causal import CausalPreprocessor
from ._faults import FaultMonitor, Log, Onset
from ._levels import LASTING, OTHER_UNIT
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
from ._reports import (
    OTHER_SCALE,
    STEADY,
    check_first_steps,
    is_off,
    steadily_raised,
    typical_scale,
    warn_of_faults,
    warn_of_raised,
    warn_of_scale,
)
from ._scaler import Scaler
from ._screening import screen, screen_each_group
from ._signal import PreprocessedSignal
