"""Finding a model's channels in an LSL stream, and converting their units."""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from ..io import check_sfreq

_PREFIXES = {
    "": 0,
    **dict.fromkeys(("m", "milli"), -3),
    **dict.fromkeys(("u", "\N{GREEK SMALL LETTER MU}", "micro"), -6),
    **dict.fromkeys(("n", "nano"), -9),
    **dict.fromkeys(("p", "pico"), -12),
    **dict.fromkeys(("f", "femto"), -15),
}
_BASES = {
    **dict.fromkeys(("v", "volt", "volts"), (FIFF.FIFF_UNIT_V, 0)),
    **dict.fromkeys(("t", "tesla", "teslas"), (FIFF.FIFF_UNIT_T, 0)),
    "t/m": (FIFF.FIFF_UNIT_T_M, 0),
    "t/cm": (FIFF.FIFF_UNIT_T_M, 2),
}
# Spelling -> (SI unit, power of ten). mne-lsl writes the power alone, and
# takes "none" for the power 0.
_UNITS = {
    **{
        prefix + base: (unit, power + extra)
        for prefix, power in _PREFIXES.items()
        for base, (unit, extra) in _BASES.items()
    },
    **{str(power): (None, power) for power in range(-18, 19)},
    "none": (None, 0),
}


def match_stream(
    sinfo: Any, info: mne.Info, scale: float | None
) -> tuple[list[int], np.ndarray]:
    """Return the stream's column for each channel of ``info``, and its factor."""
    stream = f"The LSL stream {sinfo.name!r}"
    if isinstance(sinfo.dtype, str) or not sinfo.sfreq:
        raise ValueError(
            f"{stream} carries text or has no regular sampling rate, like a marker "
            "stream. Name the amplifier's stream."
        )
    check_sfreq(sinfo.sfreq, info["sfreq"], "the model was fitted at")
    names = sinfo.get_channel_names() or []
    if len(names) != sinfo.n_channels:
        raise ValueError(
            f"{stream} names {len(names)} of its {sinfo.n_channels} channels. Have the "
            "sender label all of them, as they were in the training data."
        )
    if unmatched := [name for name in info.ch_names if names.count(name) != 1]:
        raise ValueError(
            f"{stream} lacks or repeats the channels {unmatched}; it has {names}. "
            "Rename them in the sender, or fit on the channels that it sends."
        )
    picks = [names.index(name) for name in info.ch_names]
    if scale is not None:
        return picks, np.full(len(picks), float(scale))
    units = sinfo.get_channel_units() or [None] * len(names)
    factors = [
        unit_factor(units[i], c) for i, c in zip(picks, info["chs"], strict=True)
    ]
    return picks, np.array(factors)


def unit_factor(declared: str | None, channel: dict[str, Any]) -> float:
    """Return the factor from a stream's unit to that of an ``Info`` channel."""
    # casefold also turns the micro sign into the Greek letter.
    found = _UNITS.get((declared or "").strip().casefold())
    if found is None or found[0] not in (None, channel["unit"]):
        raise ValueError(
            f"The LSL stream gives the unit of {channel['ch_name']!r} as {declared!r}, "
            "which cannot be converted to that of the training data. Pass the factor "
            "as scale=, such as 1e-6 from microvolts to volts."
        )
    return 10.0 ** (found[1] - channel["unit_mul"])
