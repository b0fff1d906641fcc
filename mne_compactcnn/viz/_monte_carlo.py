"""Pattern recovery against decoding accuracy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ._figure import finish, make_axes

_FEW_TRIALS = 20


def plot_recovery(
    snrs: np.ndarray,
    decoding: np.ndarray,
    recovery: Mapping[str, np.ndarray],
    *,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw one panel a noise level, and in it one dot a trial for each estimate."""
    levels = np.unique(snrs)[::-1]
    fig, grid = make_axes(axes, 1, len(levels), (1.5 + 2.8 * len(levels), 3.2))
    lowest = min(0, *(values.min() for values in recovery.values()))
    for ax, level in zip(grid[0], levels, strict=True):
        rows = snrs == level
        # Small, faint marks keep many trials apart, but a few would be lost.
        size, alpha = (50, 0.85) if rows.sum() <= _FEW_TRIALS else (16, 0.6)
        for (name, values), color, marker in zip(
            recovery.items(), ("C0", "C1", "C3"), "s^o", strict=True
        ):
            x, y = decoding[rows], values[rows]
            ax.scatter(x, y, size, color, marker=marker, alpha=alpha, lw=0, label=name)
        ax.set_title("No noise" if np.isinf(level) else f"SNR {level:g}")
        ax.set(xlabel="Decoding (r)", ylim=(lowest, 1.05))
        ax.locator_params(axis="x", nbins=3)
        ax.margins(x=0.1)
        ax.spines[["top", "right"]].set_visible(False)
    grid[0, 0].set_ylabel("Correlation with the truth (r)")
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return finish(fig, show)
