"""Settings of the whole process that must not change a result, nor be changed by us."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from warnings import warn

import mne
import numpy as np
import torch

from ._threads import Shared


@contextmanager
def _restored_log_level() -> Iterator[None]:
    level = mne.utils.logger.level
    try:
        yield
    finally:
        mne.utils.logger.setLevel(level)


_log_level = Shared(_restored_log_level)


@contextmanager
def kept_log_level() -> Iterator[None]:
    """Leave MNE's log level as it was, when the last of any threads is done.

    MNE's ``verbose`` sets the one global level and restores it. Calls that overlap in
    threads restore each other's temporary levels.
    """
    with _log_level.use():
        yield


@contextmanager
def trainable() -> Iterator[None]:
    """Make tensors on the CPU that can be trained, whatever torch's defaults are."""
    # A default device slows every call to torch, so none is set without need.
    on_cpu = nullcontext() if torch.empty(0).is_cpu else torch.device("cpu")
    with torch.inference_mode(False), on_cpu:
        yield


class _InvalidValues:
    """Passes NumPy's reports of invalid values on, but for those of products."""

    def __init__(self, mode: str) -> None:
        self.mode = mode

    def write(self, message: str) -> None:
        message = message.removeprefix("Warning: ").strip()
        if message.endswith((" matmul", " dot")):
            return
        if self.mode == "raise":
            raise FloatingPointError(message)
        warn(message, RuntimeWarning, stacklevel=2)


@contextmanager
def trusted_products() -> Iterator[None]:
    """Ignore NumPy's "invalid" flag after a matrix product, and nowhere else.

    With AVX-512, OpenBLAS 0.3.31 multiplies a float32 matrix of five columns by a
    vector partly in uninitialised stack memory. It discards those lanes, so the result
    is right, but whatever lay there can raise the flag.
    """
    mode = np.geterr()["invalid"]
    if mode not in ("warn", "raise") or np.geterrcall() is not None:
        yield
        return
    with np.errstate(invalid="log", call=_InvalidValues(mode)):
        yield
