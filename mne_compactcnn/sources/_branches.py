"""The table of branches, which the stages of a fit fill in and the model keeps."""

from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline


def _column() -> Any:
    return field(default_factory=lambda: np.empty(0), metadata=dict(by_branch=True))


def _shared() -> Any:
    return field(default_factory=lambda: np.empty(0))


@dataclass(kw_only=True)
class BranchSet:
    """Columns with one row a branch, and their axes. What is not known yet is empty."""

    kinds: np.ndarray = _column()  # "rhythm" or "potential"

    # The start, from the search. These are dropped once the network has replaced them.
    filters: np.ndarray = _column()  # (n, n_folds + 1, n_channels); row k lacks fold k
    gains: np.ndarray = _column()  # (n, n_freqs), on the flattened spectrum
    kernels: np.ndarray = _column()  # (n, n_taps), where the taps are given
    strengths: np.ndarray = _column()  # (n,), the size of the slopes
    slopes: np.ndarray = _column()  # (n, n_outputs), standardised
    background: np.ndarray = _shared()  # (n_freqs,), the spectrum that was flattened

    # The statistics of the trained branches.
    importances: np.ndarray = _column()  # (n,), which sum to 1
    is_source: np.ndarray = _column()  # (n,); the others are the spread remainder
    pvalues: np.ndarray = _column()  # (n,)
    effects: np.ndarray = _column()  # (n, n_outputs), the direction of each effect
    reliability: np.ndarray = _column()  # (n,), of a potential's map; else NaN
    mean_features: np.ndarray = _column()  # (n,), which alignment restores in a group
    courses: np.ndarray = _column()  # (n, n_outputs, n_times), slopes on the outputs
    seen: np.ndarray = _column()  # (n, 2), the times between which those were measured
    times: np.ndarray = _shared()  # (n_times,), in seconds
    testable: np.ndarray = _shared()  # whether each contrast allows a p-value

    # Their patterns.
    patterns: np.ndarray = _column()  # (n, n_channels), in the sensors' units
    robust: np.ndarray = _column()  # (n,), whether artefacts weigh less in those
    spectra: np.ndarray = _column()  # (n, n_freqs), in 1/Hz
    bands: np.ndarray = _column()  # (n, 2), in Hz
    freqs: np.ndarray = _shared()  # (n_freqs,), in Hz
    lines: np.ndarray = _shared()  # of mains, in Hz
    fingerprint: np.ndarray = _shared()  # the top branch's R_y w; it tells the data

    @property
    def is_potential(self) -> np.ndarray:
        """Whether each branch is a potential, and not a rhythm."""
        return self.kinds == "potential"

    def take(self, rows: np.ndarray) -> "BranchSet":
        """Return some of the branches, by a mask or in the order of indices."""
        known = {name: values for name, values in vars(self).items() if len(values)}
        return replace(self, **{n: known[n][rows] for n in _COLUMNS if n in known})


_COLUMNS = [column.name for column in fields(BranchSet) if column.metadata]


def concatenate(tables: Iterable[BranchSet]) -> BranchSet:
    """Join tables, whose rows get zeros in a column that only the others have."""
    tables, joined = [table for table in tables if len(table.kinds)], {}
    for name in vars(tables[0]):
        parts = [getattr(table, name) for table in tables]
        joined[name] = known = max(parts, key=len)
        if name in _COLUMNS and len(known):
            zeros = np.zeros_like(known[:1])
            joined[name] = np.concatenate(
                [
                    part if len(part) else zeros.repeat(len(table.kinds), 0)
                    for part, table in zip(parts, tables, strict=True)
                ]
            )
    return BranchSet(**joined)


def resampled(curves: np.ndarray, knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Interpolate ``(n_outputs, n_knots)`` by a cubic spline, and hold its ends."""
    spline = make_interp_spline(knots, curves, min(3, len(knots) - 1), axis=1)
    return spline(np.clip(times, knots[0], knots[-1]))
