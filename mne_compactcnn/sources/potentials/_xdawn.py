"""Xdawn spatial filters for potentials, with their tests and their unmixing.

The components solve ``Σ γ e eᵀ w = λ C w``, for the effect ``e`` and the weight ``γ``
of each basis function in time, and the noise's covariance ``C``. That is Xdawn (Rivet
et al. 2009, IEEE TBME 56, 2035-2043) for the part of the response that follows the
target, at the times at which it does.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._linalg import standardise, whitener
from ...inference import ALPHA, effective_size, p_values, t_values
from ...io import N_FOLDS, Groups
from ..rhythms import COHERENT
from ._basis import TemporalBasis, fit_basis
from ._waveforms import Waveforms

# The most components that the search chooses by itself.
MAX_AUTO = 8
# The readout, which shrinks them, gets components while their held-out z is above this.
USEFUL_Z = 1.0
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
    no correction for their number. They allow for drift, and so say nothing of trials
    that are stacked by class. What is kept for decoding rests on ``z`` instead.
    """

    waveforms: Waveforms
    basis: TemporalBasis
    components: np.ndarray  # (n_folds + 1, n, n_channels); row k has not seen fold k
    explained: np.ndarray  # (n,), the share of the contrasts' variance
    z: np.ndarray  # (n,), of that, pooled over the contrasts
    pvalues: np.ndarray  # (n,)

    @property
    def n_useful(self) -> int:
        """How many components are worth a branch."""
        useful = np.logical_and.accumulate(self.z[:MAX_AUTO] > USEFUL_Z)
        return max(int(useful.sum()), 1)

    @property
    def chances(self) -> np.ndarray:
        """How often noise would reach each ``z``, and all those before it."""
        return np.maximum.accumulate(special.ndtr(-self.z / np.sqrt(INFLATION)))

    @property
    def n_evident(self) -> int:
        """How many components decode beyond chance."""
        return int(np.sum(self.chances < ALPHA))

    @property
    def n_sources(self) -> int:
        """How many components the tests support."""
        return int(np.sum(self.pvalues < ALPHA))

    def relevance(self) -> np.ndarray:
        """Return the weight of the basis over each lag, with a peak of 1."""
        relevance = self.basis.shapes @ self.basis.weights[-1].sum(0)
        return relevance / relevance.max()

    def spectral_priors(self, count: int) -> np.ndarray:
        """Return each filter's own prior over cosines, ``(count, n_lags, n_lags)``.

        Behind a filter the flicker stands out far better than in the channels, and
        harmonics may have other sources than the fundamental.
        """
        data, priors = self.waveforms, []
        for filters in self.filters(count).astype(np.float32):
            source = filters[data.design.folds, None] @ data.windows
            source /= source.std() + 1e-30
            basis = fit_basis(replace(data, windows=source), is_periodic=True)
            priors.append(basis.prior())
        return np.array(priors)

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
        y = (data.contrasts * data.weights[:, None]).astype(np.float32)
        courses = (filters @ np.tensordot(y.T, data.windows, 1)).swapaxes(0, 1)
        if not data.has_level:  # taking out the trend has shifted the quiet times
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


def find_potentials(
    waveforms: Waveforms, n_wanted: int = 0, is_periodic: bool = False
) -> Potentials:
    """Fit the components without each fold, and test them on that fold."""
    basis = fit_basis(waveforms, is_periodic)
    # Many cosines measure the noise so well that it needs no shrinkage, as in TRCA.
    white = whitener(basis.noise, 0) if is_periodic else whitener(basis.noise)
    count = min(max(MAX_AUTO, n_wanted), white.shape[1])
    y, components = waveforms.contrasts, []
    scores = np.zeros((len(y), count, y.shape[1]))
    for k, (effects, weights) in enumerate(
        zip(basis.effects, basis.weights, strict=True)
    ):
        rows = white.T @ (effects * np.sqrt(weights)).reshape(len(white), -1)
        # Else the directions that the whitener shrinks would lose to mere noise.
        between = rows @ rows.T - basis.chance[k] * white.T @ basis.noise @ white
        filters = (white @ np.linalg.eigh(between)[1][:, ::-1][:, :count]).T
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
    explained, z = _decodability(scores, y, groups)
    return Potentials(
        waveforms=waveforms,
        basis=basis,
        components=np.array(components),
        explained=explained,
        z=z,
        pvalues=p,
    )


def _decodability(
    scores: np.ndarray, y: np.ndarray, groups: Groups
) -> tuple[np.ndarray, np.ndarray]:
    """Return the r² and z of ``scores`` ``(n, n_components, n_contrasts)`` for ``y``.

    Each z is the signed root of ``-n log(1 - r²)``, for Bartlett's effective ``n``.
    Those of the contrasts are pooled by Stouffer's method.
    """
    r, n = [], []
    for x, column in zip(np.moveaxis(scores, 2, 0), y.T, strict=True):
        within = groups.has_intercepts and groups.varies_within(column)
        r.append(column @ standardise(groups.deviations(x) if within else x) / len(y))
        n.append([effective_size(x, column, groups)])
    z = np.sign(r) * np.sqrt(-np.log1p(-np.minimum(np.square(r), 1 - 1e-9)) * n)
    return np.mean(np.maximum(r, 0) ** 2, 0), z.sum(0) / np.sqrt(len(z))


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
