"""Trials that were made from other trials, as by oversampling.

A copy in one inner fold is predicted from its original in another, which passes for an
effect. Each trial is reduced to a short linear sketch, in which copies stay copies and
blends stay blends (Charikar, Chen and Farach-Colton 2002).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._progress import progress
from .._warnings import warn
from ._signal import Signal

# Values in a sketch. Its distances are then true to about 4%.
SKETCH = 256
# A sketch below this share of the largest is rounding, which is all a flat trial has.
ROUNDING = 1e-12
# Mains, drift or a strong response make trials alike. So one component for every ten
# trials, and at most this many, is brought down to the size of the next.
TRIALS_A_COMPONENT, MAX_COMMON = 10, 20
# Noisy copies are this many times closer to each other than to any other trial. The
# distances between sliding windows grow by at most two times from one to the next.
GAP = 3.0
# In few dimensions the gap must be wider, so that chance gives one at most this often.
CHANCE = 1e-4
# One end of a blend's line is among this many nearest trials, and the cosine of the
# angle between both ends is within this of -1.
N_NEAREST, STRAIGHT = 4, 1e-6
# Trials that are compared with all others at once.
BATCH = 128


def skip_copies(
    signal: Signal, names: Sequence[str], y: np.ndarray, n_classes: int
) -> Signal:
    """Return ``signal`` with each trial once, and warn if that leaves any out.

    ``y`` is coded as in a ``Recording``. The first copy is kept, so appended copies
    give the original model. Noise of up to about 0.1 SD is seen through. Overlapping
    epochs count only if they are milliseconds apart and picked at random, and the
    trials of a nearly noiseless simulation can pass for copies.

    It misses noisy blends and repeated stretches of continuous data. It misses noisy
    copies in a few dozen very short trials, those of one original that fill over half
    of a class, and those that are under about 3% of several hundred trials.
    """
    if not signal.is_trials:
        return signal
    rows = np.flatnonzero(~np.isnan(y).all(1))
    x = _sketches(signal, names, rows)
    sizes = np.abs(x).max(1)
    live = sizes > ROUNDING * sizes.max()
    rows, x = rows[live], x[live]
    labels = y[rows, 0] if n_classes else np.zeros(len(rows))

    seen: dict[bytes, int] = {}
    twins = np.array([seen.setdefault(s.tobytes(), i) for i, s in enumerate(x)], int)
    if len(torn := np.flatnonzero(labels != labels[twins])):
        warn(
            f"{len(torn)} epochs are identical to one of another class, such as epoch "
            f"{rows[torn[0]]} to epoch {rows[twins[torn[0]]]}. They are used as they "
            "are. Check for events or files that were entered twice."
        )
    kept = np.sort(np.unique(np.c_[twins, labels], axis=0, return_index=True)[1])
    if len(seen) > 2:
        kept = kept[_originals(x[kept], labels[kept])]
    if not len(copies := np.delete(rows, kept)):
        return signal
    remedy = "To balance classes, set class_weight='balanced'. " if n_classes else ""
    warn(
        f"{len(copies)} of the {signal.n_rows} epochs, starting with epoch "
        f"{copies[0]}, are copies or blends of others, as after oversampling. They "
        "would pass for an effect, so they are skipped in training. Pass each trial "
        f"once. {remedy}A score is too high if copies lie on both sides of its split."
    )
    return replace(signal, skipped=signal.skipped.union(copies.tolist()))


def _sketches(signal: Signal, names: Sequence[str], rows: np.ndarray) -> np.ndarray:
    """Sum each trial's values, less its offsets, into bins with random signs."""
    size = len(names) * signal.longest
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(names), signal.longest))
    signed = np.zeros((-(-size // SKETCH), SKETCH))
    values = signed.ravel()[:size].reshape(signs.shape)
    sketches = np.empty((len(rows), SKETCH))
    trials = progress(signal.trials(names, rows), "Comparing", len(rows))
    for sketch, trial in zip(sketches, trials, strict=True):
        np.subtract(trial, trial[:, :1], out=values)  # exactly 0 if it is flat
        values -= values.mean(1, keepdims=True)
        values *= signs
        signed.sum(0, out=sketch)
    return sketches


def _originals(x: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return which of some distinct sketches are neither blends nor noisy copies."""
    x, n_dimensions = _level(x / np.abs(x).max())
    kept = np.arange(len(x))
    # A blend's nearest trials may all be other blends, until those are gone.
    while (blends := _flag(_are_blends, x[kept])).any():
        kept = kept[~blends]
    # In d dimensions, one neighbour is g times closer than the next with chance g^-d.
    gap = max(GAP, (len(x) / CHANCE) ** (1 / max(n_dimensions - 1, 1)))
    return kept[~_flag(partial(_are_echoes, labels=labels[kept], gap=gap), x[kept])]


def _level(x: np.ndarray) -> tuple[np.ndarray, float]:
    """Shrink what many trials share; return that, and its effective dimensions."""
    powers, axes = np.linalg.eigh(x.T @ x)
    powers = np.maximum(powers, ROUNDING * powers[-1])
    n_common = min(len(x) // TRIALS_A_COMPONENT + 1, MAX_COMMON)
    capped = np.minimum(powers, powers[-1 - n_common])
    return x @ (axes * np.sqrt(capped / powers)), capped.sum() ** 2 / (capped @ capped)


def _flag(test: Callable[..., np.ndarray], x: np.ndarray) -> np.ndarray:
    """Test all trials, unless a first random batch is clean, which keeps it linear."""
    order = np.random.default_rng(0).permutation(len(x))
    flags = np.zeros(len(x), bool)
    for start in range(0, len(x), BATCH):
        batch = order[start : start + BATCH]
        flags[batch] = test(x, batch)
        if not flags.any():
            break
    return flags


def _are_blends(x: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """Tell the trials that lie on the line between two others, as SMOTE's do."""
    own, powers = x[batch], np.vecdot(x, x)
    products = own @ x.T
    squares = powers[batch, None] + powers - 2 * products
    # An original may lie between two multiples of itself, so those are no ends.
    squares[products**2 > (1 - STRAIGHT) * powers[batch, None] * powers] = np.inf
    distances, found = np.sqrt(squares), np.zeros(len(batch), bool)
    for near in distances.argsort(1).T[:N_NEAREST]:
        step = (x[near] - own) / distances[np.arange(len(batch)), near, None]
        cosines = (step @ x.T - np.vecdot(step, own)[:, None]) / distances
        found |= cosines.min(1) < STRAIGHT - 1
    return found


def _are_echoes(
    x: np.ndarray, batch: np.ndarray, labels: np.ndarray, gap: float
) -> np.ndarray:
    """Tell the trials that repeat an earlier one, up to a factor and a little noise."""
    sizes = np.linalg.norm(x, axis=1)
    cosines = x[batch] @ x.T / np.outer(sizes[batch], sizes)
    found = np.zeros(len(batch), bool)
    for i, row in enumerate(batch):
        peers = np.flatnonzero(labels == labels[row])
        apart = np.sqrt(np.maximum(1 - np.abs(cosines[i, peers]), STRAIGHT))
        # What most of a class shares is its response.
        order = apart.argsort()[: len(peers) // 2 + 1]
        inner, outer = apart[order[:-1]], apart[order[1:]]
        # Two trials with the same large artefact still differ as much as any.
        close = gap * inner * max(sizes[row] / np.median(sizes), 1) < 1
        apart_from_rest = outer > np.maximum(gap * inner, 1 / GAP)
        if len(ends := np.flatnonzero(close & apart_from_rest)):
            found[i] = peers[order[: ends[-1] + 1]].min() < row
    return found
