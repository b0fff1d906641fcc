"""Other starts than the search's own: ICA, random or constant filters, and wavelets."""

import warnings
from dataclasses import replace

import numpy as np
from sklearn.decomposition import FastICA
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV

from ..._linalg import gram, standardise, whitener
from ..._settings import MAX_BRANCHES, Settings
from ...io import N_FOLDS
from ...nn import PASS_BAND, pass_band
from ._bands import given_bank, half_octaves
from ._covariances import band_whitener
from ._envelopes import band_power, held_out_envelopes
from ._find import Rhythms
from ._frames import MAX_TRIAL_VALUES
from ._source import Branch
from ._spectra import Spectra
from ._tangent import MAX_RANK

# FastICA sees this many values at most, to bound its time.
ICA_VALUES = 100_000
# Rhythms are nearly Gaussian, so its first steps are small. With the usual tolerance
# it would stop at its random start.
ICA_TOLERANCE = 1e-6
# A component, or a band of one, is used from this share of the largest LASSO weight.
ICA_SHARE = 0.25
# The wavelet network pairs each spatial filter with eight band-passes, so it takes
# this many filters at most; ICA keeps as many.
MAX_COMPONENTS = 12


def choose_branches(
    spectra: Spectra,
    found: Rhythms,
    count: int | None,
    settings: Settings,
    rng: np.random.Generator,
) -> list[Branch]:
    """Give what the search found the spatial filters that ``init`` asks for."""
    branches = [*found.sources, *found.remainder]
    if settings.init == "ica":
        branches = _independent_components(
            spectra, branches, count, settings.bands, rng
        )
    n_found = len(branches)
    # More branches may be asked for than the data hold; the rest start at random.
    branches += [branches[i % n_found] for i in range(n_found, count or 0)]
    for i, branch in enumerate(branches):
        if settings.init == "constant":
            branches[i] = _blind(branch, np.ones(spectra.coefs.shape[-1]))
        elif settings.init == "random" or i >= n_found:
            white = band_whitener(spectra, branch.gain)
            branches[i] = _blind(branch, white @ rng.standard_normal(white.shape[1]))
    return branches


def _blind(branch: Branch, filter_: np.ndarray) -> Branch:
    """Give a branch a filter that has seen no target, so every fold shares it."""
    return Branch(np.tile(filter_, (N_FOLDS + 1, 1)), branch.gain, 0 * branch.weights)


def _independent_components(
    spectra: Spectra,
    found: list[Branch],
    count: int | None,
    edges: np.ndarray | None,
    rng: np.random.Generator,
) -> list[Branch]:
    """Run FastICA; keep the components whose band power a LASSO uses.

    The bands are half octaves, or the user's ``edges``.
    """
    # In all bands, ICA would be spent on the background that holds most power.
    passed = np.max([branch.strength * branch.gain for branch in found], axis=0)
    step = spectra.coefs.size // MAX_TRIAL_VALUES + 1
    bins = passed >= PASS_BAND * passed.max()
    # ICA tells rhythms apart by their loud moments, so those get their size back.
    size = np.sqrt(spectra.scales[::step][:, bins, None, None])
    rows = (spectra.coefs[::step][:, bins] * size).reshape(-1, spectra.coefs.shape[-1])
    white = whitener(gram(rows))[:, -MAX_RANK:]
    rows = rows[rows.any(1)]
    rows = rows[rng.permutation(len(rows))[:ICA_VALUES]] @ white
    halves = half_octaves(spectra.freqs)
    bands = [spectra.box(bins) for bins in halves if spectra.usable[bins].any()]
    if edges is not None:
        bands = [spectra.box(band.bins) for band in given_bank(spectra.freqs, edges)]
    seed = int(rng.integers(2**31))
    with warnings.catch_warnings():
        # Gaussian background never converges, and a start need not.
        warnings.simplefilter("ignore", ConvergenceWarning)
        ica = FastICA(max_iter=100, tol=ICA_TOLERANCE, random_state=seed)
        filters = ica.fit(rows.astype(np.float32)).components_ @ white.T
        powers = [band_power(spectra, gain, filters, slice(None)) for gain in bands]
        logs = standardise(np.log(np.hstack(powers) + 1e-20))
        lasso = LassoCV(
            eps=0.05, cv=min(N_FOLDS, len(logs)), tol=1e-3, random_state=seed
        )
        is_old = lasso.get_params().get("n_alphas") == 100  # scikit-learn 1.6
        lasso.set_params(**{"n_alphas" if is_old else "alphas": 8})
        weights = np.array(
            [lasso.fit(logs, y).coef_ for y in spectra.design.contrasts.T]
        )
    if not weights.any():
        weights = spectra.design.contrasts.T @ logs
    weights = np.abs(weights).sum(0).reshape(len(bands), -1)
    total = weights.sum(0)
    count = count or min(int(np.sum(total >= ICA_SHARE * total.max())), MAX_COMPONENTS)
    branches = []
    for i in np.argsort(-total)[:count]:
        used = weights[:, i] >= ICA_SHARE * weights[:, i].max()
        gain = np.max(np.array(bands)[used], axis=0)
        branches.append(_blind(replace(found[0], gain=gain), filters[i]))
    return branches


def pair_with_wavelets(
    spectra: Spectra, branches: list[Branch], gains: np.ndarray, count: int | None
) -> tuple[list[Branch], list[int]]:
    """Apply each wavelet filter to every spatial filter.

    ``gains`` is ``(n_filters, n_freqs)`` at the spectra's frequencies. A given
    ``count`` keeps the pairs whose power follows the target best. Returns the
    branches and the wavelet filter of each.
    """
    if count is None:
        branches, count = branches[:MAX_COMPONENTS], MAX_BRANCHES
    filters = np.stack([branch.filters for branch in branches], axis=1)
    pairs, indices, scores = [], [], []
    for index, gain in enumerate(map(pass_band, gains)):
        envelopes = standardise(held_out_envelopes(spectra, gain, filters))
        scores += np.square(spectra.design.targets.T @ envelopes).sum(0).tolist()
        pairs += [Branch(b.filters, gain, 0 * b.weights) for b in branches]
        indices += [index] * len(branches)
    best = np.argsort(scores)[::-1][:count]
    return [pairs[i] for i in best], [indices[i] for i in best]
