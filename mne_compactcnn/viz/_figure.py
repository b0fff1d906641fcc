"""The ``axes`` and ``show`` conventions of every plot, and its text."""

from textwrap import fill, wrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

# Characters of a small font in an inch.
_CHARACTERS = 14


def make_axes(
    axes: Any,
    n_rows: int,
    n_cols: int,
    figsize: tuple[float, float],
    widths: list[float] | None = None,
) -> tuple[Figure, np.ndarray]:
    """Return the figure and an ``(n_rows, n_cols)`` grid, new or the caller's."""
    import matplotlib.pyplot as plt

    if axes is None:
        fig = plt.figure(figsize=figsize, layout="constrained")
        return fig, fig.subplots(n_rows, n_cols, squeeze=False, width_ratios=widths)
    grid = np.asarray(axes, dtype=object)
    if grid.size != n_rows * n_cols:
        raise ValueError(
            f"This plot needs {n_rows} x {n_cols} axes; got {grid.size}. "
            "Pass that many, or axes=None for a new figure."
        )
    grid = grid.reshape(n_rows, n_cols)
    return grid[0, 0].figure, grid


def finish(fig: Figure, show: bool) -> Figure:
    """Show the figure if asked to and the backend can, and return it."""
    import matplotlib.pyplot as plt

    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return fig


def as_text(name: Any) -> str:
    """Keep Matplotlib from reading a user's name as mathtext."""
    return str(name).replace("$", r"\$")


def wrapped(lines: list[str], inches: float) -> str:
    """Join the lines that are not empty, wrapped to a width, as plain text."""
    width = round(_CHARACTERS * inches)
    return as_text("\n".join(_even(line, width) for line in lines if line))


def _even(text: str, width: int) -> str:
    """Wrap as narrowly as takes no more lines, so that no word is left alone."""
    count, longest = len(wrap(text, width)), max(map(len, text.split()), default=1)
    while width > longest and len(wrap(text, width - 1)) == count:
        width -= 1
    return fill(text, width)


def add_note(fig: Figure, note: str) -> None:
    """Write a note under a figure."""
    fig.supxlabel(wrapped([note], fig.get_figwidth()), fontsize="small", color="0.25")


def p_text(pvalue: float, is_significant: bool) -> str:
    """Give a p-value to no more digits than its approximations bear."""
    if pvalue < 0.001:
        return "p < 0.001"
    text = f"p = {pvalue:.2g}"
    # Rounding must not carry a significant one up to the level.
    return "p < 0.05" if text == "p = 0.05" and is_significant else text


def mni_text(position: np.ndarray) -> str:
    """Give MNI coordinates in whole millimetres, or nothing if they are unknown."""
    if np.isnan(position).any():
        return ""
    return f"MNI {', '.join(str(round(x)) for x in position)} mm".replace("-", "−")


def listed(words: list[str]) -> str:
    """Join words as in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
