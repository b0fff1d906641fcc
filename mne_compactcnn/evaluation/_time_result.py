"""What ``evaluate_over_time`` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from ..inference import ALPHA
from ..io import true_stretches
from ..viz import plot_over_time
from ._table import as_number, some


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TimeEvaluation:
    """Cross-validated scores over the epoch; printing them gives a sentence.

    Attributes
    ----------
    times : ndarray, shape (n_times,)
        Seconds on the epochs' time axis (from 0 for an array), about 50 a second.
    scores : ndarray, shape (n_times,) or (n_times, n_times)
        The score at each time, averaged as in :class:`Evaluation`. With ``generalize``
        the rows are the times of training, and the columns those of testing.
    pvalues : ndarray, shaped like ``scores``
        One-sided p-values against chance, corrected over the times, and off the
        diagonal over all pairs of times. They are 1 where the data cannot tell.
    significant : ndarray of bool, shaped like ``scores``
        Whether a p-value is below 0.05. Without any effect, at most 5% of data sets
        have one that is. A readout generalises only if it works at its own time.
    errors : ndarray, shaped like ``scores``
        The standard error over the folds or groups, or for a dict over the subjects.
    chance : float
        The score of predictions that are unrelated to the target.
    scoring : str
        The name of the score.
    smear : (float, float)
        At most how many seconds before its onset, and after its end, the network's
        filters let an effect show. Your own filters add theirs.
    note : str
        Why the data cannot tell whether the scores are above chance; else empty.
    subjects : dict
        Each subject's own :class:`TimeEvaluation`, if ``X`` was a dict.
    """

    times: np.ndarray
    scores: np.ndarray
    pvalues: np.ndarray
    errors: np.ndarray
    chance: float
    scoring: str
    smear: tuple[float, float]
    note: str
    subjects: dict[Any, "TimeEvaluation"] = field(default_factory=dict)
    _task: tuple[str, str]
    _own_z: np.ndarray

    @property
    def significant(self) -> np.ndarray:
        """Whether each score is above chance, corrected for all of them."""
        return self.pvalues < ALPHA

    def __repr__(self) -> str:
        scores, significant = self.scores, self.significant
        if scores.ndim == 2:
            scores, significant = scores.diagonal(), significant.diagonal()
        what, where = self._task
        latency = self.times[scores.argmax()]
        peak = f"{self.scoring} {as_number(scores.max())} at {latency:.2f} s"
        if self.note:
            return f"Decoding of {what} peaked at {peak} in {where}. {self.note}"
        spans = [
            f"from {self.times[a]:.2f} to {self.times[b - 1]:.2f} s"
            if b > a + 1
            else f"at {self.times[a]:.2f} s"
            for a, b in true_stretches(significant)
        ]
        when = "at no time"
        if spans:
            first, last = self.times[significant][[0, -1]]
            when = some(spans, f"stretches between {first:.2f} and {last:.2f} s")
            when = when if when[0] in "fa" else f"in {when}"
        return (
            f"Decoding of {what} was significantly above chance {when} in {where} "
            f"(peak {peak}, chance {as_number(self.chance)}, p < {ALPHA} corrected "
            f"over times); the filters can show an effect up to {self.smear[0]:.2f} s "
            f"before its onset and {self.smear[1]:.2f} s after its end."
        )

    def plot(self, axes: Any = None, show: bool = True) -> Figure:
        """Draw the scores over time, with the significant times and the filters' smear.

        With ``generalize`` the matrix is drawn beside its diagonal, and its significant
        parts are outlined. Readouts that are at chance at their own time, even without
        a correction, are faded.

        Parameters
        ----------
        axes : Axes | array of Axes, shape (2,) | None
            Where to draw: two with ``generalize``, else one. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        return plot_over_time(
            self.times,
            self.scores,
            self.errors,
            self.significant,
            [subject.scores for subject in self.subjects.values()],
            idle=ndtr(-self._own_z) >= ALPHA,
            scoring=self.scoring,
            chance=self.chance,
            smear=self.smear,
            note=repr(self),
            axes=axes,
            show=show,
        )
