"""What ``evaluate`` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..viz import Confusion, Traces, plot_evaluation
from ._pattern_result import ModelPattern


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """A cross-validated score with its statistics; printing it gives a sentence.

    Attributes
    ----------
    score : float
        The mean over the outputs, and over the groups or else the folds. Where those
        lack a class or a change in the target, all predictions are scored at once. For
        a dict it is the mean over the subjects.
    interval : (float, float)
        Its 95% confidence interval. Where the data cannot tell, it is the whole scale.
    pvalue : float
        The one-sided p-value against chance. It is 1 where the data cannot tell.
    chance : float
        The score of predictions that are unrelated to the target.
    scoring : str
        The name of the score.
    note : str
        Why the data cannot tell whether the score is above chance; else empty.
    table : pandas.DataFrame
        A row for the model, and for each of several outputs, peer, band, channel,
        channel type and subject; the columns ``kind`` and ``name`` say which. Each has
        its ``score``, the interval from ``low`` to ``high``, and a ``pvalue``. That is
        corrected for the number of outputs, bands, channels or types. With peers,
        ``difference`` is the model's score less the peer's on the same data, with
        ``difference_low``, ``difference_high`` and a two-sided ``difference_pvalue``.
    fold_scores : pandas.DataFrame
        The scores that were averaged, with a column for the model and for each peer.
    predictions : ndarray, shape (n_rows,) or (n_rows, n_targets) | dict
        The held-out labels or targets in the order of ``X``, or those of each subject.
        A row that was not tested has NaN.
    probabilities : ndarray, shape (n_rows, n_classes) | dict | None
        A classifier's probabilities for the same rows, with the classes in sorted
        order. They are the softmax of its ``decision_function``, if it has one.
    splits : list of (ndarray, ndarray) | dict
        The training rows and the test rows of each fold, which can be passed as ``cv``.
    pattern : ModelPattern | None
        The whole model's map. For a dict it is the mean over subjects at the sensors
        that all have, and None if they have none in common or have implants.
    subjects : dict
        Each subject's own :class:`Evaluation`, if ``X`` was a dict.
    """

    score: float
    interval: tuple[float, float]
    pvalue: float
    chance: float
    scoring: str
    note: str
    table: pd.DataFrame
    fold_scores: pd.DataFrame
    predictions: Any
    probabilities: Any
    splits: Any
    pattern: ModelPattern | None
    subjects: dict[Any, "Evaluation"] = field(default_factory=dict)
    _sentence: str
    _detail: Confusion | Traces

    def __repr__(self) -> str:
        return self._sentence

    def plot(self, axes: Any = None, show: bool = True) -> Figure:
        """Draw the scores against chance and the peers, and the predictions.

        The predictions are a confusion matrix, or are drawn with the true target. Any
        bands or channels of ``by`` get a third panel. If the score is above chance, the
        pattern of the strongest output is drawn below; ``pattern.plot()`` draws more.

        Parameters
        ----------
        axes : array of Axes, shape (2,) or (3,) | None
            Where to draw the panels, without the pattern. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        pattern, rows = self.pattern, []
        if pattern is not None and pattern.is_significant and axes is None:
            rows = pattern._rows(1)
        return plot_evaluation(
            self.table,
            self.fold_scores,
            self.scoring,
            self.chance,
            self._detail,
            (rows, pattern and pattern.info),
            self._sentence,
            axes,
            show,
        )


def in_rows(values: np.ndarray, rows: np.ndarray, n_rows: int) -> np.ndarray:
    """Put values in their rows, and NaN in any others."""
    if len(rows) == n_rows:
        return values[np.argsort(rows)]
    dtype = float if values.dtype.kind in "iuf" else object
    whole = np.full((n_rows, *values.shape[1:]), np.nan, dtype)
    whole[rows] = values
    return whole
