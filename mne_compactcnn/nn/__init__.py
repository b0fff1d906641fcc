"""The torch modules. They know nothing of MNE or scikit-learn."""

from ._envelope import LOG_FLOOR
from ._filters import FIRFilter, SincFilter
from ._fir_design import (
    OVERSAMPLING,
    PASS_BAND,
    design_fir,
    equivalent_band,
    fine_gains,
    gains_at,
    occupied_band,
    pass_band,
    wavelet_packet,
)
from ._heads import LinearHead, RecurrentHead, ResidualHead
from ._lookahead import Lookahead
from ._network import ENVELOPES, CompactCNN, check_head
from ._potentials import damping, hann_low_pass, n_low_pass
from ._runner import Runner
from ._weights import branch_kinds, filter_bands, filter_delays, front_end

__all__ = ["CompactCNN"]
