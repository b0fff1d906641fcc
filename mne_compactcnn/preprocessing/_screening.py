"""Rejection of epochs or stretches in which most channels are flat or loud."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._progress import progress
from .._warnings import warn
from ..io import Signal, Span, one_hot, true_stretches
from ._levels import (
    FLAT,
    LASTING,
    LOUD,
    OTHER_UNIT,
    ROUNDING,
    block_size,
    chunk_size,
    in_blocks,
    is_prefix_step,
    lasting_in,
    listed,
    quartiles,
)
from ._scaler import GLITCH, LARGE

# These many channels, evenly spread, stand for all.
N_CHANNELS = 16
# The usual level is this quantile over blocks, so that it is that of an active brain.
USUAL = 0.75
# Of two units, the smaller is kept if this share of the data is in it: MNE's is volts.
SMALLER_UNIT = 0.4
# Blocks that a burst fills in continuous data. Anything briefer is left to the cap on
# the envelopes.
BURST = 2
# Stretches recur with the target if there are this many, and the target's mean in them
# is this many standard errors from its mean.
MIN_RECURRING, RECURRING_Z = 3, 3.0

Stretch = tuple[int, int, int]  # a trial or span, and the samples within it


def screen(
    signal: Signal,
    names: Sequence[str],
    y: np.ndarray,
    n_classes: int,
    by_majority: bool = False,
) -> Signal:
    """Return ``signal`` without its flat and loud stretches, and warn of them.

    ``y`` is coded as in a ``Recording``. Stretches that recur with it are kept, since
    they may be the effect.
    """
    flat, loud = _flag_blocks(signal, names, by_majority)
    left_out = []
    for state, found in (
        ("flat, or far smaller than elsewhere", _stretches(signal, flat, LASTING)),
        ("far larger than elsewhere", _stretches(signal, loud)),
    ):
        if not found:
            continue
        if _recur_with_target(signal, found, y, n_classes):
            outcome = "That recurs with the target, so it is kept and may be decoded."
        else:
            outcome = "That is skipped in training."
            left_out += found
        warn(
            f"Most channels are {state} ({listed(_places(signal, found))}). {outcome} "
            "Check for a dropout, an artefact or another unit there."
        )
    return without(signal, left_out)


def screen_each_group(
    signal: Signal, names: Sequence[str], y: np.ndarray, n_classes: int
) -> Signal:
    """Screen each group against its own usual level."""
    views = list(signal.by_group().values())
    good = [screen(view, names, y, n_classes, by_majority=True) for view in views]
    pairs = list(zip(good, views, strict=True))
    if all(after is before for after, before in pairs):
        return signal
    skipped = signal.skipped.union(*(a.skipped - b.skipped for a, b in pairs))
    spans = sorted((s for view in good for s in view.spans), key=lambda s: s.row)
    return replace(signal, skipped=skipped, spans=spans)


def find_dropouts(signal: Signal, names: Sequence[str]) -> list[Stretch]:
    """Find what one group must not be aligned on, without labels.

    Brief ones count too, since they would rule the mean of an envelope.
    """
    flat, loud = _flag_blocks(signal, names, by_majority=True)
    if not signal.is_trials:
        return sorted(_stretches(signal, flat, BURST) + _stretches(signal, loud))
    counts = np.sum(np.logical_or(flat, loud), axis=1)
    whole = counts == len(flat[0])
    # What most trials have, such as padding or a stimulus artefact, is no dropout.
    usual = np.median(counts[~whole]) if not whole.all() else 0
    rows = signal.origins()[whole | (counts >= usual + BURST)]
    return [(row, 0, 1) for row in rows.tolist()]


def warn_of_dropouts(signal: Signal, names: Sequence[str]) -> None:
    """Name those dropouts of a calibration of which ``screen`` would warn."""
    flat, loud = _flag_blocks(signal, names, by_majority=True)
    if found := sorted(_stretches(signal, flat, LASTING) + _stretches(signal, loud)):
        warn(
            "Most channels are flat or far larger than elsewhere in the calibration "
            f"({listed(_places(signal, found))}). The alignment leaves that out."
        )


def without_invalid(signal: Signal, names: Sequence[str]) -> Signal:
    """Leave out the trials or samples with NaN or infinity in a good channel."""
    found: list[Stretch] = []
    names = [name for name in names if name not in signal.info["bads"]]
    if signal.is_trials:
        rows = [(i, r) for i, n in enumerate(signal.run_sizes()) for r in range(n)]
        for index, (run, row) in enumerate(rows):
            if not np.isfinite(signal.read_trials(names, run, np.array([row]))).all():
                found.append((index, 0, 1))
    for index, span in enumerate(signal.spans):
        valid = np.isfinite(signal.read(names, span.run, span.start, span.stop)).all(0)
        found += [(index, a, b) for a, b in true_stretches(~valid).tolist()]
    return without(signal, found)


def _flag_blocks(
    signal: Signal, names: Sequence[str], by_majority: bool
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return which blocks of each trial or span are flat, and which are loud.

    ``by_majority`` lets a fault fill up to half of the signal, or more if it is dead.
    """
    size = block_size(signal.info["sfreq"])
    means = list(_block_means(signal, names[:: -(-len(names) // N_CHANNELS)], size))
    joined, edges = np.hstack(means), np.cumsum([part.shape[1] for part in means])[:-1]
    ordinary = joined[:, _majority(joined)] if by_majority else joined
    scale = np.quantile(ordinary, USUAL, axis=1)
    if not (live := scale > ROUNDING * np.median(scale)).any():
        nothing = np.split(np.zeros(joined.shape[1], bool), edges)
        return nothing, nothing
    lower, upper = quartiles(joined[live] / scale[live, None])
    usual = np.quantile(upper, SMALLER_UNIT)
    if is_prefix_step(usual):
        usual = np.quantile(upper[upper < OTHER_UNIT * usual], USUAL)
    else:
        usual = 1.0
    return np.split(upper < usual / FLAT, edges), np.split(lower > usual * LOUD, edges)


def _majority(means: np.ndarray) -> np.ndarray:
    """Tell the blocks that are neither dead nor far above the median of the rest."""
    level = quartiles(means)[1]
    if not (alive := level > ROUNDING * np.quantile(level, LARGE)).any():
        return ~alive
    return alive & (level < GLITCH * np.quantile(level[alive], 0.5, method="lower"))


def _block_means(
    signal: Signal, names: Sequence[str], size: int
) -> Iterator[np.ndarray]:
    """Yield each trial's or span's mean steps, ``(n_channels, n_blocks)``."""

    def means(x: np.ndarray) -> np.ndarray:
        return in_blocks(np.diff(x, prepend=x[:, :1]), size).mean(-1)

    if signal.is_trials:
        n_trials = int(signal.usable().sum())
        yield from map(means, progress(signal.trials(names), "Screening", n_trials))
    n_read = chunk_size(signal.info["sfreq"])
    for span in signal.spans:
        yield np.hstack([*map(means, signal.chunks(names, span, n_read))])


def _stretches(
    signal: Signal, flags: list[np.ndarray], n_flat: int | None = None
) -> list[Stretch]:
    """Return the trials, or the parts of spans, whose blocks are flagged.

    The flags are of loud blocks, or of flat ones that count from ``n_flat`` on.
    """
    found, size = [], block_size(signal.info["sfreq"])
    indices = np.flatnonzero(signal.usable()) if signal.is_trials else range(len(flags))
    for index, own in zip(map(int, indices), flags, strict=True):
        if signal.is_trials:  # the search and the patterns withstand a burst in a trial
            if own.sum() >= (lasting_in(len(own)) if n_flat else len(own) / 2):
                found.append((index, 0, 1))
            continue
        for start, stop in true_stretches(own):
            if stop - start >= (n_flat or BURST):
                # The blocks on either side are spoilt in part.
                end = min((stop + 1) * size, len(signal.spans[index]))
                found.append((index, int(max(start - 1, 0) * size), int(end)))
    return found


def _recur_with_target(
    signal: Signal, found: list[Stretch], y: np.ndarray, n_classes: int
) -> bool:
    values = np.ma.masked_invalid(one_hot(y, n_classes))
    firsts = [i if signal.is_trials else signal.spans[i].row for i, _, _ in found]
    parts = [values[r + a : r + b] for r, (_, a, b) in zip(firsts, found, strict=True)]
    if n_classes and (sum(p.filled(0).sum(0) for p in parts) > values.sum(0) / 2).any():
        return True  # most of a class would be lost
    means = np.ma.vstack([part.mean(0) for part in parts])
    z = abs(means.mean(0) - values.mean(0)) / values.std(0) * np.sqrt(means.count(0))
    return len(found) >= MIN_RECURRING and bool(z.filled(0).max() > RECURRING_Z)


def _places(signal: Signal, found: list[Stretch]) -> list[str]:
    if signal.is_trials:
        return [f"epoch {index}" for index, _, _ in found]
    places, sfreq = [], signal.info["sfreq"]
    for index, start, stop in found:
        span = signal.spans[index]
        end = signal.place(span.run, span.start + stop)
        places.append(f"from {(span.start + start) / sfreq:.1f} to {end}")
    return places


def without(signal: Signal, stretches: list[Stretch]) -> Signal:
    """Return a signal that skips these of its stretches; itself, if there are none."""
    if not stretches:
        return signal
    if signal.is_trials:
        return replace(
            signal, skipped=signal.skipped | {row for row, _, _ in stretches}
        )
    spans = []
    for index, span in enumerate(signal.spans):
        start, own = 0, sorted(s[1:] for s in stretches if s[0] == index)
        for onset, offset in [*own, (len(span), len(span))]:
            if onset > start:
                edges = span.start + start, span.start + onset
                spans.append(Span(span.run, *edges, span.row + start))
            start = max(start, offset)
    return replace(signal, spans=spans)
