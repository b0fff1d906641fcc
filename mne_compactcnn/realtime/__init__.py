"""Online decoding."""

from ._base import EventStream
from ._calibration import Calibration
from ._lsl import LSLBridge
from ._stream import OnlineDecoder

__all__ = ["LSLBridge", "OnlineDecoder"]
