"""What is said of faults, and of data on another scale than the training data."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from .._warnings import warn
from ._faults import Onset
from ._levels import MOST, OTHER_UNIT, ROUNDING, is_prefix_step, listed

# Clean recordings of one person differ from each other by up to a factor of two.
OTHER_SCALE = 3.0
# Muscles do not keep a channel raised for this many blocks.
STEADY = 300
# A signal is too small only if its liveliest tenth is, since it may be flat in part.
LIVELY = 0.9
# The steps of a signal change from one to the next by more than this share of their
# size. Those of a filter's tail do not.
ROUGH = 0.2


def warn_of_faults(faults: Iterable[tuple[Onset, str]], names: Sequence[str]) -> None:
    """Warn once of each kind of fault; each comes with the words for its place."""
    places, channels = defaultdict(list), defaultdict(set)
    for onset, place in faults:
        kind = onset.channel is None, onset.flat
        places[kind].append(place)
        channels[kind].add(onset.channel or 0)
    for (whole, flat), found in places.items():
        where = listed(list(dict.fromkeys(found)))
        state = "flat" if flat else "far larger than in training"
        if whole:
            message = (
                f"Most channels are {state} ({where}), so the output there means "
                "little. Check the amplifier and the unit, or mark it as bad."
            )
        else:
            named = [names[i] for i in sorted(channels[whole, flat])]
            cause = "the reference" if flat else "mains"
            message = (
                f"The channels {named} are {state} ({where}). They are replaced from "
                f"the others while that lasts. Check their contacts, and {cause}."
            )
        warn(message)


def steadily_raised(counts: np.ndarray, n_blocks: int) -> np.ndarray:
    """Tell the channels that were raised in most of enough blocks."""
    return (counts > MOST * n_blocks) & (n_blocks >= STEADY)


def warn_of_raised(raised: np.ndarray, names: Sequence[str]) -> None:
    """Warn of channels that stay too large, but not so large as to be replaced."""
    if raised.any():
        warn(
            f"The channels {np.array(names)[raised].tolist()} stay several times "
            "larger or noisier than in training, which may bias the output. Check "
            "their contacts and gains, and interpolate them."
        )


def warn_of_offsets(first_samples: Sequence[np.ndarray], usual: float) -> None:
    """Warn if trials begin much further from zero than the ``usual`` of training."""
    if (ratio := np.median(np.abs(first_samples)) / usual) > OTHER_SCALE:
        warn(
            f"The model reads the level of each epoch, and these begin {ratio:.2g} "
            "times as far from zero as in training, so the output means little. Give "
            "them the baseline correction and the high-pass of the training data."
        )


def typical_scale(levels: np.ndarray) -> float:
    """Return the size beside the training data's, from blocks' quartiles ``(2, n)``."""
    lower, upper = np.median(levels[0]), np.quantile(levels[1], LIVELY)
    return float(lower if lower > 1 else min(upper, 1))


def is_off(ratio: float, factor: float) -> bool:
    """Tell a signal that is larger or smaller by over ``factor``, but not flat."""
    return ratio > factor or ROUNDING < ratio < 1 / factor


def warn_of_scale(ratio: float) -> None:
    """Warn of data that are ``ratio`` times the size of the training data."""
    warn(
        f"The data are about {ratio:.2g} times the size of the training data, so the "
        "output is biased. Check their unit, scale and filters, or recalibrate with "
        "partial_fit."
    )


def check_scale(levels: np.ndarray) -> bool:
    """Refuse a whole signal in another unit; warn of another scale, and say if so."""
    ratio = typical_scale(levels)
    if is_off(ratio, OTHER_UNIT):
        raise _other_unit(ratio)
    if off := is_off(ratio, OTHER_SCALE):
        warn_of_scale(ratio)
    return off


def check_first_steps(steps: np.ndarray) -> bool:
    """Refuse a stream's first scaled steps in another unit; False if they are flat."""
    ratio = np.median(np.median(np.abs(steps), axis=1))
    rough = np.median(np.abs(np.diff(steps))) > ROUGH * ratio
    if ratio > OTHER_UNIT or (rough and is_prefix_step(ratio)):
        raise _other_unit(ratio)
    return bool(ratio)


def _other_unit(ratio: float) -> ValueError:
    return ValueError(
        f"The data are about {ratio:.1g} times the size of the training data, so they "
        "seem to be in another unit. Rescale them to the unit used in fit, or "
        "recalibrate with partial_fit."
    )
