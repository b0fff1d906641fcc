"""The regressor."""

from typing import Any, Self

import mne
import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from ..io import as_numbers
from ._base import BaseCompactCNN
from ._coding import target_columns
from ._docs import fill_doc


@fill_doc
class CompactCNNRegressor(RegressorMixin, BaseCompactCNN):
    """Decode continuous targets from the rhythms or the potentials of a few sources.

    Parameters
    ----------
    {parameters}
    output_curve : bool | "auto"
        Whether a learned, smooth, rising function follows the readout, one for each
        target. It suits a target that rests at a floor or saturates. "auto" uses it
        where the inner folds favour it. Even True gives none to an output that does not
        rise with its target. The network and its patterns stay as they are. See
        :ref:`output-curve`.

    Attributes
    ----------
    {attributes}
    has_curve_ : ndarray of bool, shape (n_targets,)
        Whether each target's predictions pass through an output curve.

    References
    ----------
    Petrosyan, Sinkin, Lebedev and Ossadtchi (2021). J. Neural Eng. 18, 026019.
    """

    _classifies = False

    def __init__(
        self,
        n_branches: int | str = "auto",
        *,
        activity: str = "rhythms",
        bands: Any = None,
        history: float | str = "auto",
        lookahead: float = 0.0,
        filter_length: float | str = "auto",
        envelope_rate: float | str = "auto",
        temporal: str = "fir",
        envelope: str = "auto",
        pool_window: float | str = "auto",
        head: str = "linear",
        hidden_size: int = 32,
        dropout: float | str = "auto",
        init: str = "auto",
        max_epochs: int | str = "auto",
        learning_rate: float | str = "auto",
        group_by: str | None = None,
        align: bool = False,
        picks: Any = None,
        info: mne.Info | None = None,
        sfreq: float | None = None,
        callbacks: list[Any] | None = None,
        device: str = "cpu",
        random_state: Any = None,
        verbose: bool | str | int | None = None,
        output_curve: bool | str = "auto",
    ) -> None:
        self.n_branches = n_branches
        self.activity = activity
        self.bands = bands
        self.history = history
        self.lookahead = lookahead
        self.filter_length = filter_length
        self.envelope_rate = envelope_rate
        self.temporal = temporal
        self.envelope = envelope
        self.pool_window = pool_window
        self.head = head
        self.hidden_size = hidden_size
        self.dropout = dropout
        self.init = init
        self.max_epochs = max_epochs
        self.learning_rate = learning_rate
        self.group_by = group_by
        self.align = align
        self.picks = picks
        self.info = info
        self.sfreq = sfreq
        self.callbacks = callbacks
        self.device = device
        self.random_state = random_state
        self.verbose = verbose
        self.output_curve = output_curve

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.regressor_tags.poor_score = True  # on tables, which hold no rhythms
        return tags

    @fill_doc
    def fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """Fit the network and compute its patterns.

        Parameters
        ----------
        {X}
        y : array-like, shape (n_rows,) or (n_rows, n_targets) | str | list
            The targets; a list of one array a run; or the names of channels of a Raw,
            or of columns of ``epochs.metadata``. NaN is skipped.
        {groups}

        Returns
        -------
        self : CompactCNNRegressor
            The fitted estimator.
        """
        return self._fit(X, y, groups)

    @fill_doc
    def partial_fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """Recalibrate on a new recording, and refresh the patterns from it.

        Training goes on from the present weights, with the same channels and
        architecture. Output curves are chosen and fitted anew, on the new data. An
        estimator that is not fitted yet is fitted.

        Parameters
        ----------
        {X}
        y : array-like | str | list
            As in ``fit``, with the same targets.
        {groups}

        Returns
        -------
        self : CompactCNNRegressor
            The recalibrated estimator.
        """
        return self._fit(X, y, groups, vars(self).get("_model"))

    @fill_doc
    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, groups: Any = None
    ) -> float:
        """Return R², averaged over the targets, without bad spans and NaN targets.

        Parameters
        ----------
        {X}
        y : array-like | str | list
            As in ``fit``.
        sample_weight : array-like, shape (n_rows,) | None
            The weight of each row.
        {new_groups}

        Returns
        -------
        float
            The coefficient of determination.
        """
        true, predicted, weight = self._pairs(X, y, sample_weight, groups)
        true = target_columns(as_numbers(true), self._fitted().coding)
        scores = []
        for a, b in zip(true.T, predicted.reshape(true.shape).T, strict=True):
            known = ~np.isnan(a)
            if not known.any():
                raise ValueError("A target is NaN in every good row: nothing to score.")
            scores.append(r2_score(a[known], b[known], sample_weight=weight[known]))
        return float(np.mean(scores))
