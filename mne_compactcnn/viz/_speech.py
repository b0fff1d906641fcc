"""Figures of word detection and of the checks on speech recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ._figure import as_text, finish, make_axes

_MAX_TICKS = 16
_MAX_COLOURS = 10


def plot_detection_curve(
    curve: tuple[np.ndarray, np.ndarray],
    chance: tuple[np.ndarray, np.ndarray],
    average_precision: float,
    *,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw two ``(recall, precision)`` curves."""
    fig, ((ax,),) = make_axes(axes, 1, 1, (5, 4.6))
    label = f"Decoder (average precision {average_precision:.2f})"
    ax.plot(*curve, marker=".", markersize=3, label=label)
    ax.plot(*chance, ".--", markersize=2, color="0.5", label="Chance (words shuffled)")
    ax.set(
        xlim=(-0.02, 1.02),
        ylim=(-0.02, 1.02),
        xlabel="Recall (share of utterances)",
        ylabel="Precision (share of detections)",
    )
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    return finish(fig, show)


def plot_contamination(
    ch_names: Sequence[str],
    freqs: np.ndarray,
    correlations: np.ndarray,
    scores: np.ndarray,
    null: np.ndarray,
    p_value: float,
    *,
    axes: Any,
    show: bool,
) -> Figure:
    """Draw the worst channel's matrix beside every channel's score."""
    fig, ((left, right),) = make_axes(axes, 1, 2, (10, 4.2))
    worst = int(scores.argmax())
    limit = np.abs(correlations[worst]).max() or 1
    mesh = left.pcolormesh(
        freqs, freqs, correlations[worst], cmap="RdBu_r", vmin=-limit, vmax=limit
    )
    left.set(
        aspect="equal",
        xlabel="Sound frequency (Hz)",
        ylabel="Neural frequency (Hz)",
        title=f"Worst channel: {as_text(ch_names[worst])}",
    )
    fig.colorbar(mesh, ax=left, label="Spectrogram correlation (r)")

    right.bar(np.arange(len(scores)), scores)
    right.axhline(0, color="k", linewidth=0.8)
    label = "95% of the shuffled maximum"
    right.axhline(np.quantile(null, 0.95), color="C3", linestyle="--", label=label)
    ticks = range(0, len(scores), -(-len(scores) // _MAX_TICKS))
    right.set_xticks(ticks, [as_text(ch_names[i]) for i in ticks], rotation=90)
    right.set(
        xlabel="Channel",
        ylabel="Same-frequency fine structure (r)",
        title=f"Corrected p = {p_value:.3g}",
    )
    right.margins(y=0.2)
    right.legend(loc="upper right", frameon=False)
    return finish(fig, show)


def plot_mutual_information(
    lags: np.ndarray, information: np.ndarray, *, axes: Any, show: bool
) -> Figure:
    """Draw one line a branch, the most informative ones in colour."""
    fig, ((ax,),) = make_axes(axes, 1, 1, (7, 4))
    order = np.argsort(-information.max(axis=1))
    for branch in order[_MAX_COLOURS:]:
        ax.plot(lags, information[branch], color="0.8", linewidth=0.8)
    for branch in np.sort(order[:_MAX_COLOURS]):
        ax.plot(lags, information[branch], label=str(branch))
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set(
        xlabel="Lag (s); negative: the brain leads the sound",
        ylabel="Mutual information (bits)",
        ylim=(0, None),
    )
    ax.legend(title="Envelope", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return finish(fig, show)
