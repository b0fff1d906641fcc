"""Backfitting: one source's band and SPoC filter, given the other sources."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._linalg import SHRINKAGE, residuals
from ...io import training_means
from ._covariances import (
    band_covariances,
    effect_maps,
    penalised_whitener,
    target_covariances,
)
from ._envelopes import held_out_envelopes
from ._maps import differs
from ._source import Source, source_envelopes
from ._spectra import Spectra, extent
from ._spoc import spoc
from ._wiener import wiener_gain

# A source's filter is tried with each of these shrinkages. The usual one cancels noise
# best, and the strong one keeps a loud source apart from the luck of many channels.
SHRINKAGES = (SHRINKAGE, 10.0)


def refit(
    spectra: Spectra, source: Source, others: list[Source], fixed_band: bool
) -> Source:
    """Fit a source's band and its filter to what ``others`` leave of the target.

    A filter can pass two sources at different frequencies, and its map is then
    neither's. So while the halves of its band have different maps, the source goes on
    with the stronger half, and leaves the other to be found by itself. The band then
    takes in the bins that have its map, but no new ones if that would mix two sources
    again.
    """
    y = source.sign * spectra.design.contrasts[:, source.contrast]
    left = residuals(y, source_envelopes(others, len(y)))
    if fixed_band:
        return fit_filter(spectra, source, left)
    while True:
        maps = effect_maps(spectra, source.filters[-1], y)
        if (half := stronger_half(spectra, source, maps)) is None:
            break
        source = fit_filter(spectra, replace(source, gain=half), left)
    out = spectra.project(source.filters[-1])

    def shaped(foreign: np.ndarray) -> Source:
        gain = wiener_gain(spectra, out, source.gain, left, foreign)
        return fit_filter(spectra, replace(source, gain=gain), left)

    foreign = differs(maps, source.gain**2 @ maps.sum(0), source)
    grown = shaped(ndimage.binary_opening(foreign, [1, 1]))  # a lone bin is chance
    maps = effect_maps(spectra, grown.filters[-1], y)
    if stronger_half(spectra, grown, maps) is None:
        return grown
    return shaped(source.gain == 0)


def stronger_half(
    spectra: Spectra, source: Source, maps: np.ndarray
) -> np.ndarray | None:
    """Cut a band at its geometric centre, if the ``effect_maps`` of the halves differ.

    Returns the gain of the half with the larger effect, or else None.
    """
    inside = spectra.freqs[extent(source.gain)]
    below = spectra.freqs < np.sqrt(inside[0] * inside[-1])
    halves = source.gain * np.array([below, ~below])
    by_half = np.square(halves) @ maps
    if not (
        halves.any(1).all() and differs(by_half, by_half.sum((0, 1)), source).any()
    ):
        return None
    return halves[np.argmax(by_half.sum(0) @ source.filters[-1])]


def fit_filter(spectra: Spectra, source: Source, y: np.ndarray) -> Source:
    """Solve SPoC for ``y`` in a source's band.

    Of the solutions, and the filter that the source had, it takes the one whose power
    changes most with ``y`` on held-out frames.
    """
    gain, means = source.gain, training_means(y, spectra.design.folds)
    covs = band_covariances(spectra, gain)
    effects = target_covariances(spectra, gain, y)
    cov, options = covs.sum(0), []
    for shrinkage in SHRINKAGES:
        white = penalised_whitener(spectra, gain, cov, shrinkage)
        values, vectors = spoc(covs, effects, means, white)
        # The same source is the component that carries most of the old one's effect.
        shares = np.vecdot(vectors, (source.filters @ cov @ white)[:, None])
        rows, best = np.arange(len(values)), np.argmax(values * shares**2, axis=1)
        signs = np.where(shares[rows, best, None] < 0, -1, 1)
        options.append(signs * vectors[rows, best] @ white.T)
    options.append(source.filters)
    found = held_out_envelopes(spectra, gain, np.stack(options, 1))
    best = np.argmax(y @ found)
    return replace(source, filters=options[best], envelope=found[:, best], cov=cov)
