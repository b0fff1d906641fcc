"""The whole model's pattern: what in the data goes with its held-out predictions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from scipy.signal import welch

from .._threads import serial_blas
from ..io import Span
from ..viz import IMPLANTS
from ._bands import TOP
from ._held_out import HeldOut
from ._pattern_result import ModelPattern

# Seconds in a segment of a spectrum, and around a prediction in continuous data.
WINDOW = 1.0
# Those are read this many seconds apart, or further if there would be more than this.
HOP, MAX_WINDOWS = 0.25, 2000
# Frequencies lie 1 Hz apart, and then this ratio. Each is the power within 1 Hz, or
# within twice that ratio, since fast rhythms are broad.
FREQS = np.unique(np.rint(np.r_[1:20, 20 * 1.05 ** np.arange(48)]))
WIDTH = 0.1
# From this many EEG or ECoG channels on, their average is a fair reference for power.
# Without it, what all of them share can hide a source.
MIN_AVERAGED = 16
# Windows that are transformed at once.
BATCH = 32


@serial_blas()
def model_pattern(
    held: HeldOut, outputs: np.ndarray, activity: str
) -> ModelPattern | None:
    """Correlate outputs ``(n, n_outputs)`` with the data in each unit, and average."""
    data, info = held.data, held.data.info
    sfreq, signal = info["sfreq"], held.data.signal
    size = signal.n_times or 2 * round(WINDOW * sfreq / 2)
    first = (signal.tmin or 0) if signal.is_trials else -size / 2 / sfreq
    times = first + np.arange(size) / sfreq
    lowest, highest = (
        max(info["highpass"], sfreq / size),
        min(info["lowpass"], TOP * sfreq),
    )
    freqs = FREQS[(FREQS >= lowest) & (FREQS <= highest)]
    kinds = {}
    if activity != "potentials" and len(freqs):
        kinds["power"] = lambda x: _log_power(x, info, freqs)
    if activity != "rhythms":
        before = times < 0 if signal.is_trials and first < 0 else slice(None)
        kinds["potential"] = lambda x: x - x[..., before].mean(-1, keepdims=True)

    reads = "ranks" if data.n_classes else "values"
    x = held.predictors(outputs[:, None], reads)[:, 0]
    sums: dict[str, Any] = dict.fromkeys(kinds, 0.0)
    total = np.zeros((info["nchan"], 1))
    for unit in held.units.values():
        moments = {kind: _Moments() for kind in kinds}
        for rows, windows in _windows(held, unit, size):
            live = np.ptp(windows, axis=-1, keepdims=True) > 0
            total += live.sum(0)
            for kind, features in kinds.items():
                moments[kind].add(x[rows], features(windows), live)
        for kind in kinds:
            sums[kind] = sums[kind] + moments[kind].n * moments[kind].correlation()
    if not total.any() or not kinds:
        return None
    found = {kind: sums[kind] / np.maximum(total, 1) for kind in kinds}
    names = data.outputs
    if data.n_classes == 2:
        names = [f"{names[1]} against {names[0]}"]
    power, potential = found.get("power"), found.get("potential")
    return ModelPattern(
        power, freqs, potential, times, names, info, is_significant=False
    )


class _Moments:
    """The running sums of a correlation, which skip channels that are flat or bad."""

    def __init__(self) -> None:
        self.n: Any = 0
        self.sums: list[Any] = [0.0] * 5

    def add(self, x: np.ndarray, features: np.ndarray, live: np.ndarray) -> None:
        f = features * live
        self.n = self.n + live.sum(0)
        pairs = (x, live), (x**2, live), (x, f)
        new = [*(np.tensordot(a.T, b, 1) for a, b in pairs), f.sum(0), (f**2).sum(0)]
        self.sums = [a + b for a, b in zip(self.sums, new, strict=True)]

    def correlation(self) -> np.ndarray:
        x, xx, xf, f, ff = (total / np.maximum(self.n, 1) for total in self.sums)
        product = np.maximum(xx - x**2, 0) * np.maximum(ff - f**2, 0)
        return np.clip(
            (xf - x * f) / np.sqrt(np.where(product, product, np.inf)), -1, 1
        )


def _windows(
    held: HeldOut, unit: np.ndarray, size: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield batches of a unit's members, and the data of each or around each."""
    signal, names = held.data.signal, held.data.info.ch_names
    unit = unit[np.argsort(held.rows[unit])]
    if signal.is_trials:
        windows = signal.trials(names, held.rows[unit])
    else:
        hop = max(round(HOP * signal.info["sfreq"]), len(held.rows) // MAX_WINDOWS)
        unit = unit[np.unique(held.rows[unit] // hop, return_index=True)[1]]
        spans, starts = {}, held.rows[unit] - size // 2
        for span in signal.spans:
            offsets = starts - span.row
            for i in np.flatnonzero((offsets >= 0) & (offsets + size <= len(span))):
                start = span.start + offsets[i]
                spans[unit[i]] = Span(span.run, start, start + size, starts[i])
        unit = np.array(list(spans), int)
        windows = (next(signal.chunks(names, span, size)) for span in spans.values())
    for start in range(0, len(unit), BATCH):
        members = unit[start : start + BATCH]
        yield members, np.array([next(windows) for _ in members])


def _log_power(windows: np.ndarray, info: mne.Info, freqs: np.ndarray) -> np.ndarray:
    """Return ``(n, n_channels, n_freqs)``, by Welch's method."""
    windows, types = windows.copy(), np.array(info.get_channel_types())
    for own in (types == kind for kind in ("eeg", "ecog")):
        if own.sum() >= MIN_AVERAGED:
            windows[:, own] -= windows[:, own].mean(1, keepdims=True)
    n_fft = 2 * round(WINDOW * info["sfreq"] / 2)
    size = min(n_fft, windows.shape[-1])
    bins, power = welch(windows, info["sfreq"], nperseg=size, nfft=n_fft)
    reach = np.maximum(WIDTH * freqs, 1.01 / WINDOW)
    return np.log(power @ (np.abs(bins[:, None] - freqs) <= reach) + 1e-60)


def mean_pattern(
    patterns: Sequence[ModelPattern | None],
) -> ModelPattern | None:
    """Average subjects over the sensors, frequencies and times that all have."""
    known = [pattern for pattern in patterns if pattern is not None]
    if len(known) < len(patterns):
        return None
    first, info = known[0], known[0].info
    # Like names on two patients' implants are not like places.
    names = [
        name
        for name, kind in zip(info.ch_names, info.get_channel_types(), strict=True)
        if all(name in p.info.ch_names for p in known)
        and (kind not in IMPLANTS or len(known) == 1)
    ]
    if not names:
        return None
    picks = [[p.info.ch_names.index(name) for name in names] for p in known]
    found: dict[str, Any] = {}
    for kind, axis in ("power", "freqs"), ("potential", "times"):
        axes = [getattr(p, axis).round(6) for p in known]
        shared = axes[0][np.all([np.isin(axes[0], own) for own in axes], axis=0)]
        found[axis], found[kind] = shared, None
        if len(shared) and getattr(first, kind) is not None:
            each = zip(known, picks, axes, strict=True)
            r = [
                getattr(p, kind)[:, i][..., np.isin(own, shared)] for p, i, own in each
            ]
            found[kind] = np.mean(r, axis=0)
    if found["power"] is None and found["potential"] is None:
        return None
    info = mne.pick_info(info, picks[0], verbose="error")
    return replace(first, **found, info=info)
