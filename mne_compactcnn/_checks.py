"""Argument checks and optional imports shared by the whole package."""

from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np

# What to do with trials whose target changes within them; "{}" stands for one trial.
AS_RAWS = (
    "For a target at each sample, make each trial a Raw: "
    "raws = [mne.io.RawArray({}, info) for x in X], where info is epochs.info or "
    "mne.create_info(n_channels, sfreq, 'eeg'). Then call fit(raws, list(y)), with "
    "time first in each trial's y, and predict on Raws too."
)


def check_option(name: str, value: Any, allowed: Collection[Any]) -> None:
    """Refuse a value that is not one of the allowed strings."""
    if not isinstance(value, str) or value not in allowed:
        options = ", ".join(repr(option) for option in allowed)
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")


def check_number(
    name: str,
    value: Any,
    low: float,
    high: float = np.inf,
    *,
    integer: bool = False,
    above: bool = False,
    auto: bool = False,
) -> None:
    """Refuse anything but a finite number from ``low`` to ``high``.

    ``above`` excludes ``low`` itself, and ``auto`` also admits ``"auto"``.
    """
    if auto and isinstance(value, str) and value == "auto":
        return
    number: Any = value
    if (
        isinstance(value, Integral if integer else Real)
        and not isinstance(value, bool)
        and np.isfinite(number)
        and (low < number if above else low <= number)
        and number <= high
    ):
        return
    allowed = "an integer" if integer else "a number"
    allowed += f" above {low:g}" if above else f" of at least {low:g}"
    if np.isfinite(high):
        allowed += f" and at most {high:g}"
    if auto:
        allowed = f"'auto' or {allowed}"
    raise ValueError(f"{name} must be {allowed}; got {value!r}.")


def make_rng(random_state: Any) -> np.random.Generator:
    """Return a generator; None draws fresh entropy, not from NumPy's global state."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    if not (random_state is None or isinstance(random_state, np.random.Generator)):
        check_number("random_state", random_state, 0, integer=True)
    return np.random.default_rng(random_state)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {module}, from the {extra!r} extra. Install it with "
            f'`pip install "mne-compactcnn[{extra}]"`, or with '
            f'`pip install ".[{extra}]"` in a clone.'
        ) from error
