"""The regressor."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from ..data._targets import as_numbers
from ._base import BaseCompactCNN
from ._docs import fill_doc
from ._model import Coding


@fill_doc
class CompactCNNRegressor(RegressorMixin, BaseCompactCNN):
    """Decode continuous targets from the rhythms or the potentials of a few sources.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    {attributes}

    References
    ----------
    Petrosyan, Sinkin, Lebedev and Ossadtchi (2021). J. Neural Eng. 18, 026019.
    """

    _classifies = False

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
        return self._fit(X, y, groups, None, None)

    @fill_doc
    def partial_fit(self, X: Any, y: Any, *, groups: Any = None) -> Self:
        """Recalibrate on a new recording, and refresh the patterns from it.

        Training goes on from the present weights, with the same channels and
        architecture. An estimator that is not fitted yet is fitted.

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
        old = vars(self).get("_model")
        return self._fit(X, y, groups, old, old and old.coding)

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
        true = self._columns(as_numbers(true), self._fitted().coding)
        scores = []
        for a, b in zip(true.T, predicted.reshape(true.shape).T, strict=True):
            known = ~np.isnan(a)
            if not known.any():
                raise ValueError("A target is NaN in every good row: nothing to score.")
            scores.append(r2_score(a[known], b[known], sample_weight=weight[known]))
        return float(np.mean(scores))

    @staticmethod
    def _columns(values: np.ndarray, coding: Coding | None) -> np.ndarray:
        columns = values if values.ndim == 2 else values[:, None]
        if coding is not None and columns.shape[1] != np.asarray(coding.center).size:
            raise ValueError(
                f"y has {columns.shape[1]} targets, but the model was fitted on "
                f"{np.asarray(coding.center).size}. Pass the same targets."
            )
        return columns

    def _encode(
        self, values: np.ndarray, usable: np.ndarray, coding: Coding | None
    ) -> tuple[np.ndarray, Coding]:
        columns = self._columns(as_numbers(values), coding)
        moments = np.empty((2, columns.shape[1]))
        for j, column in enumerate(columns.T):
            known = column[usable & ~np.isnan(column)]
            if len(known) < 2 or known.std() <= 1e-12 * abs(known.mean()):
                raise ValueError(
                    f"Target {j} is constant or missing outside bad spans, so there is "
                    "nothing to decode. Leave it out, or check y."
                )
            moments[:, j] = known.mean(), known.std()
        if coding is None:
            coding = Coding(None, *(row.reshape(values.shape[1:]) for row in moments))
        center, scale = np.array([coding.center, coding.scale]).reshape(2, -1)
        y = np.full(columns.shape, np.nan, np.float32)
        for j, column in enumerate(columns.T):
            y[usable, j] = (column[usable] - center[j]) / scale[j]
        return y, coding
