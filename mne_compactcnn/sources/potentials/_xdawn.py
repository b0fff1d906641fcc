"""Xdawn spatial filters for potentials, with their tests and their unmixing.

The components solve ``Σ γ e eᵀ w = λ C w``, for the effect ``e`` and the weight ``γ``
of each basis function in time, and the noise's covariance ``C``. That is Xdawn (Rivet
et al. 2009, IEEE TBME 56, 2035-2043) for the part of the response that follows the
target, at the times at which it does.
"""

from dataclasses import dataclass

import numpy as np

from ..._linalg import whitener
from ...inference import ALPHA, p_values, t_values
from ...io import N_FOLDS
from ..rhythms import COHERENT
from ._basis import TemporalBasis, fit_basis
from ._waveforms import Waveforms

# The most components that the search chooses by itself.
MAX_AUTO = 8
# The readout, which shrinks them, gets components while their held-out t is above this.
USEFUL_T = 1.0
# Cross-validation doubles a covariance's variance, as each pair of folds meets twice.
# Folds that agree on one latency by chance lengthen its upper tail, which takes a
# third.
INFLATION = 3.0
# Varimax converges in far fewer rounds than this.
N_ROTATIONS = 50


@dataclass(kw_only=True)
class Potentials:
    """The components by falling eigenvalue, with their tests on held-out windows.

    A component is tested only if all before it are real, so ``pvalues`` rise and need
    no correction for their number.
    """

    waveforms: Waveforms
    basis: TemporalBasis
    components: np.ndarray  # (n_folds + 1, n, n_channels); row k has not seen fold k
    t: np.ndarray  # (n,), for the contrast that each follows best
    pvalues: np.ndarray  # (n,)

    @property
    def n_useful(self) -> int:
        """How many components are worth a branch."""
        useful = np.logical_and.accumulate(self.t[:MAX_AUTO] > USEFUL_T)
        return max(int(useful.sum()), 1)

    @property
    def n_sources(self) -> int:
        """How many components the tests support."""
        return int(np.sum(self.pvalues < ALPHA))

    def relevance(self) -> np.ndarray:
        """Return the weight of the basis over each lag, with a peak of 1."""
        relevance = self.basis.shapes @ self.basis.weights[-1].sum(0)
        return relevance / relevance.max()

    def filters(self, count: int) -> np.ndarray:
        """Return ``(count, n_folds + 1, n_channels)``, with the sources unmixed."""
        whole, filters = self.components[-1, :count], []
        for own in self.components[:, :count]:
            # Close eigenvalues mix their vectors anew in each fold (Procrustes).
            u, _, vt = np.linalg.svd(whole @ self.basis.noise @ own.T)
            filters.append(u @ vt @ own)
        stacked, n = np.stack(filters, 1), min(self.n_sources, count)
        if n > 1:
            unmixing = compact_in_time(self._courses(whole[:n]))
            stacked[:n] = np.tensordot(unmixing, stacked[:n], 1)
        return stacked

    def _courses(self, filters: np.ndarray) -> np.ndarray:
        """Return each filter's effect over contrasts and lags, ``(n_filters, n)``."""
        data = self.waveforms
        y = (data.design.contrasts * data.weights[:, None]).astype(np.float32)
        courses = (filters @ np.tensordot(y.T, data.windows, 1)).swapaxes(0, 1)
        if data.design.is_trials:  # taking out the trend has shifted the quiet times
            courses -= np.median(courses, axis=2, keepdims=True)
        return courses.reshape(len(filters), -1)

    def test(self, filters: np.ndarray) -> np.ndarray:
        """Give each filter the p-value of the fewest components that it carries."""
        noise, tested = self.basis.noise, self.components[-1]
        # The first k columns of this basis span the first k components.
        values, vectors = np.linalg.eigh(noise)
        root = vectors * np.sqrt(np.maximum(values, 0))
        basis, own = np.linalg.qr((tested @ root).T)[0], filters @ root
        shares = np.square(own @ basis).cumsum(1) / (
            np.vecdot(own, own)[:, None] + 1e-300
        )
        return np.where(shares >= COHERENT, self.pvalues, 1).min(1)


def find_potentials(waveforms: Waveforms, n_wanted: int = 0) -> Potentials:
    """Fit the components without each fold, and test them on that fold."""
    basis = fit_basis(waveforms)
    white = whitener(basis.noise)
    count = min(max(MAX_AUTO, n_wanted), white.shape[1])
    y, components = waveforms.design.contrasts, []
    scores = np.zeros((len(y), count, y.shape[1]))
    for k, (effects, weights) in enumerate(
        zip(basis.effects, basis.weights, strict=True)
    ):
        rows = white.T @ (effects * np.sqrt(weights)).reshape(len(white), -1)
        filters = (white @ np.linalg.eigh(rows @ rows.T)[1][:, ::-1][:, :count]).T
        components.append(filters)
        if k < N_FOLDS:
            readouts = np.tensordot(filters, effects * weights, 1) @ basis.matched.T
            readouts /= np.linalg.norm(readouts, axis=2, keepdims=True) + 1e-300
            own = waveforms.design.folds == k
            sources = filters.astype(np.float32) @ waveforms.windows[own]
            scores[own] = np.einsum("nml,mjl->nmj", sources, readouts)
    scores *= waveforms.weights[:, None, None]
    groups = waveforms.design.groups
    tests = [t_values(scores[..., j], column, groups) for j, column in enumerate(y.T)]
    p = np.min([p_values(t / np.sqrt(INFLATION), dof) for t, dof in tests], axis=0)
    t = np.max([t for t, _ in tests], axis=0)
    p = np.maximum.accumulate(np.where(t > 0, np.minimum(p * y.shape[1], 1), 1))
    return Potentials(
        waveforms=waveforms,
        basis=basis,
        components=np.array(components),
        t=t,
        pvalues=p,
    )


def compact_in_time(courses: np.ndarray) -> np.ndarray:
    """Return the matrix that makes the rows orthonormal, and as brief as they can be.

    Components mix the sources, so that their maps are no source's. Sources that are
    active at other times, or for other targets, come apart under varimax (Kaiser 1958),
    as in the temporal PCA of evoked potentials.
    """
    values, vectors = np.linalg.eigh(courses @ courses.T)
    white = (vectors / np.sqrt(values + 1e-12 * values[-1])).T
    rows, rotation = white @ courses, np.eye(len(courses))
    for _ in range(N_ROTATIONS):
        turned = rotation @ rows
        slope = turned**3 - turned * np.mean(turned**2, axis=1, keepdims=True)
        u, _, vt = np.linalg.svd(slope @ rows.T)
        rotation = u @ vt
    return rotation @ white
