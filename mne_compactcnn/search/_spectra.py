"""The training data as the search sees them: short-time spectra and their targets.

Any band's covariance, and how it changes with the target, is a sum over these
spectra. A hundred bands can so be tried for about the cost of filtering once.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage

from .._progress import tick
from ..data._disk import blocks, take
from ..data._folds import N_FOLDS
from ..data._groups import NO_GROUPS, Groups
from ..data._recording import Recording
from . import _frames
from ._bands import HIGHEST, LOWEST, half_octaves
from ._lags import find_lags, longest_lag
from ._spoc import SHRINKAGE, gram, symmetric_eigh, whitener
from ._targets import centre, frame_targets, make_contrasts, standardise

# A bin this far below the spectrum's top has been filtered out: 30 dB.
STOP_BAND = 1e-3
# Bins over which the spectrum's level is taken; a line fills less than half of them.
LEVEL_BINS = 9
# No bin is raised by more than 10 dB over the upper quartile of its neighbours, so that
# the slopes of the user's own filters are not blown up.
LEVEL_FLOOR, UPPER_QUARTILE = 0.1, 75
# Mains at 50 or 60 Hz, with its skirts, may be the top of a spectrum.
MAINS = (40.0, 70.0)
# A bin is left out if removing mains takes more than half of its power.
MIN_SPARED = 0.5
# With few channels a coefficient's size is the signal itself and must survive, so
# Tyler's weights act as if there were this many more channels of average size.
PRIOR_CHANNELS = 8
# Muscles and poor contacts show in this range, in Hz, above the classical rhythms.
MUSCLE = (28.0, 48.0)
# Their covariance weighs as much as the band's own where there are this many channels
# a frame, and fades as frames come to outnumber channels. It never weighs more than
# twice as much, so that a source under a muscle can still be found.
MUSCLE_CHANNELS, MAX_MUSCLE = 2.0, 2.0
# Added to a power of mean 1, this bounds the long lower tail of its logarithm.
POWER_FLOOR = 0.1
# This many values give a correlation to about 0.01.
ENOUGH_VALUES = 20_000
# And this many frames give an envelope's mean to a tenth of its spread.
ENOUGH_TO_CENTRE = 100


@dataclass
class Spectra:
    """Fourier coefficients of frames, in time order, with the target at each.

    The coefficients are divided by the root of ``level``, which flattens the spectrum.
    They are also divided by the root of their own ``size`` (one step of Tyler 1987),
    so that an artefact weighs less in a covariance.

    ``coefs`` may be a memory map, so all frames are only ever read in ``blocks``.
    Targets are centred within ``groups`` and envelopes are not, so that a filter in
    which the groups differ counts as noisy.
    """

    coefs: np.ndarray  # (n_frames, n_freqs, 2, n_channels), real and imaginary parts
    size: np.ndarray  # (n_frames, n_freqs)
    freqs: np.ndarray  # multiples of the first, with gaps at mains
    level: np.ndarray  # the median power at each frequency
    usable: np.ndarray  # whether each frequency is in range, and not filtered out
    folds: np.ndarray
    targets: np.ndarray  # (n_frames, n_outputs), standardised
    contrasts: np.ndarray  # (n_frames, n_contrasts), standardised
    classifies: bool
    lag_range: float = 0.0  # how many frames long the targets' lag might have been
    others: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    groups: Groups = NO_GROUPS  # of the frames

    def at_each_lag(self) -> list["Spectra"]:
        """Return these spectra, and again with each of the ``others``."""
        again = (replace(self, targets=y, contrasts=c) for y, c in self.others)
        return [self, *again]

    def box(self, bins: slice | range) -> np.ndarray:
        """Return the gain that passes these bins alike, and no others."""
        gain = np.zeros(len(self.freqs))
        gain[bins.start : bins.stop] = 1
        return gain

    def sample(self, gain: np.ndarray) -> int:
        """Return the step between frames that suffice for correlations in a band."""
        n_values = 2 * len(self.coefs) * np.count_nonzero(gain)
        return max(int(n_values) // ENOUGH_VALUES, 1)

    def rows(self, gain: np.ndarray, step: int) -> np.ndarray:
        """Return every ``step``-th frame in a band, ``(n, n_rows, n_channels)``."""
        return _as_rows(take(self.coefs, step, extent(gain)), gain)

    def row_blocks(self, gain: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield all frames in a band as ``rows`` does, in blocks after their places."""
        for block in blocks(self.coefs):
            yield block, _as_rows(self.coefs[block, extent(gain)], gain)

    def covariances(self, gain: np.ndarray) -> np.ndarray:
        """Return each fold's ``Σ x xᵀ`` in a band; ``x`` has one value a channel."""
        tick()
        bins, sums = extent(gain), self._zeros()
        for block in blocks(self.coefs):
            for fold in range(N_FOLDS):
                rows = self.coefs[block][self.folds[block] == fold, bins]
                sums[fold] += gram(_as_rows(rows, gain))
        return sums

    def effects(self, gain: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return each fold's ``Σ y x xᵀ`` in a band, for ``y`` ``(n_frames,)``."""
        tick()
        bins, sums = extent(gain), self._zeros()
        roots = (np.sqrt(np.abs(y))[:, None] * gain[bins]).astype(np.float32)
        for block in blocks(self.coefs):
            # Symmetric products cost half, so each sign of y is summed by itself.
            for fold, sign in product(range(N_FOLDS), (1, -1)):
                own = (self.folds[block] == fold) & (sign * y[block] > 0)
                rows = self.coefs[block][own, bins]
                rows *= roots[block][own, :, None, None]
                sums[fold] += sign * gram(rows)
        return sums

    def _zeros(self) -> np.ndarray:
        return np.zeros((N_FOLDS, *[self.coefs.shape[-1]] * 2), np.float32)

    def channel_power(self, bins: range) -> np.ndarray:
        """Return each channel's power in some bins, ``(n_frames, n_channels)``."""
        gain = self.box(bins)
        size = np.repeat(self.size[:, None, extent(gain)], 2, axis=2)
        parts = self.row_blocks(gain)
        return np.vstack([(size[b] @ np.square(rows))[:, 0] for b, rows in parts])

    @cached_property
    def muscle(self) -> np.ndarray:
        """The covariance in the range of muscle noise."""
        inside = (self.freqs >= MUSCLE[0]) & (self.freqs <= MUSCLE[1])
        roots, coefs = np.sqrt(self.size[:, inside, None, None]), self.coefs
        return np.sum([gram(coefs[b, inside] * roots[b]) for b in blocks(coefs)], 0)

    def whitener(
        self, gain: np.ndarray, cov: np.ndarray, shrinkage: float = SHRINKAGE
    ) -> np.ndarray:
        """Whiten a band whose summed outer products are ``cov``, to unit mean power.

        Muscles separate a few trials by chance. So in a band below their range, the
        directions that are full of them count as noisier than they are: their
        covariance, scaled to a median of 1 after whitening, is added to the band's.
        """
        cov = cov / len(self.coefs)
        white = whitener(cov, shrinkage)
        if self.freqs[extent(gain)].mean() > MUSCLE[0]:
            return white
        white = white.astype(np.float32)
        (loads,), (vectors,) = symmetric_eigh((white.T @ self.muscle @ white)[None])
        if not (usual := np.median(loads)) > 0:
            return white
        weight = min(white.shape[1] / len(self.coefs) / MUSCLE_CHANNELS, MAX_MUSCLE)
        noise = (1 + weight * np.maximum(loads, 0) / usual) / (1 + weight)
        return white @ vectors / np.sqrt(noise)

    def effect_maps(self, filter_: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return each fold's ``Σ y v x``, ``(n_folds, n_freqs, n_channels)``.

        It is the map of what changes with ``y`` in a spatial filter's output ``v``.
        """
        weights = ((self.folds == np.arange(N_FOLDS)[:, None]) * y).astype(np.float32)
        out, total = self.project(filter_), np.zeros(())
        for b in blocks(self.coefs):
            signed = out[b].transpose(1, 2, 0)[:, :, None] * weights[:, b]
            total = total + (signed @ self.coefs[b].transpose(1, 2, 0, 3)).sum(1)
        return total.swapaxes(0, 1)

    def power(
        self, gain: np.ndarray, filters: np.ndarray, frames: np.ndarray | slice
    ) -> np.ndarray:
        """Return the band power ``(n, m)`` of ``filters`` ``(m, n_channels)``."""
        bins, chosen, parts = extent(gain), np.zeros(len(self.coefs), bool), []
        chosen[frames] = True
        for block in blocks(self.coefs):
            own = slice(None) if chosen[block].all() else chosen[block]
            coefs = self.coefs[block][own, bins]
            rows = coefs.reshape(len(coefs), 2 * coefs.shape[1], coefs.shape[-1])
            out = rows @ filters.T.astype(np.float32)
            weights = self.size[block][own, bins] * np.square(gain[bins], dtype="f4")
            weights = np.repeat(weights, 2, 1)[:, None]
            parts.append((weights @ np.square(out, out=out))[:, 0])
        return np.vstack(parts)

    def project(self, filter_: np.ndarray) -> np.ndarray:
        """Return one spatial filter's coefficients, ``(n_frames, n_freqs, 2)``."""
        flat = (self.coefs[b].reshape(-1, len(filter_)) for b in blocks(self.coefs))
        out = np.hstack([part @ filter_.astype(np.float32) for part in flat])
        return out.reshape(self.coefs.shape[:-1])

    def compress(self, power: np.ndarray) -> np.ndarray:
        """Turn power of mean 1 into its logarithm for classes, or else its root."""
        return np.log(power + POWER_FLOOR) if self.classifies else np.sqrt(power)

    def envelopes(self, power: np.ndarray) -> np.ndarray:
        """Turn ``(n_frames, m)`` of power into centred envelopes."""
        return centre(self.compress(power / typical(power)))

    def held_out(self, gain: np.ndarray, filters: np.ndarray) -> np.ndarray:
        """Return centred envelopes ``(n_frames, m)`` through filters blind to them.

        ``filters`` is ``(n_folds + 1, m, n_channels)``, and each frame meets those that
        were fitted without its fold.
        """
        tick()
        # Each fold's filters are scaled and centred on the same frames, without labels.
        sample = slice(None, None, len(self.coefs) // ENOUGH_TO_CENTRE + 1)
        stacked = filters[:N_FOLDS].reshape(-1, filters.shape[-1])
        power = self.power(gain, stacked, sample).reshape(-1, N_FOLDS, filters.shape[1])
        scale = typical(power)
        center = self.compress(power / scale).mean(0)
        envelopes = np.empty((len(self.coefs), filters.shape[1]))
        for fold in np.unique(self.folds):
            own = self.folds == fold
            found = self.power(gain, filters[fold], own) / scale[fold]
            envelopes[own] = self.compress(found) - center[fold]
        return envelopes - envelopes.mean(0)


def _as_rows(coefs: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Apply a gain to the bins of its ``extent``; make rows of their parts."""
    if ((own := gain[extent(gain)]) != 1).any():
        coefs = coefs * own[:, None, None].astype(np.float32)
    return coefs.reshape(len(coefs), 2 * coefs.shape[1], coefs.shape[-1])


def typical(power: np.ndarray) -> np.ndarray:
    """Return the median over frames, kept above zero."""
    return np.median(power, axis=0) + 1e-6 * power.mean(0) + 1e-30


def extent(gain: np.ndarray) -> slice:
    """Return the bins from the first to the last that has any gain."""
    used = np.flatnonzero(gain)
    return slice(used[0], used[-1] + 1)


def make_spectra(
    recording: Recording, bands: np.ndarray | None = None, lines: Sequence[float] = ()
) -> Spectra:
    """Transform a recording, over the default range and any ``(n, 2)`` ``bands``.

    The bins at the ``lines`` of mains, in Hz, are left out, so that a band spans them.
    """
    sfreq, size = recording.sfreq, _frames.frame_size(recording)
    top = HIGHEST if bands is None else max(HIGHEST, bands.max())
    freqs = _frames.frame_freqs(size, sfreq, top)
    n_values = 2 * len(freqs) * recording.n_channels
    most = max(_frames.ENOUGH_FRAMES, _frames.MAX_VALUES // n_values)
    segment, start = _frames.place_frames(recording, size, most)
    if not len(start):
        raise ValueError(
            "The stretches that have a target are too short: none is longer than "
            f"{size / sfreq:.3g} s. Check y and the BAD annotations."
        )
    spared = _frames.spared_by_notches(recording, start, size, lines)[: len(freqs)]
    kept = np.flatnonzero(spared >= min(MIN_SPARED, spared[0]))
    coefs = _frames.fourier_coefficients(recording, segment, start, size, kept, lines)
    freqs = freqs[kept]
    if len(lines):
        _divide_power(coefs, spared[kept])

    parts = (coefs[block] for block in blocks(coefs))
    by_frame = np.vstack([np.einsum("nfrc,nfrc->nf", part, part) for part in parts])
    if not by_frame.any():
        raise ValueError("The signal is flat wherever there is a target. Check both.")
    level = np.median(by_frame[by_frame.any(1)], axis=0).astype(float)
    differencing = np.sin(np.pi * freqs / sfreq) ** 2
    usable = _has_signal(level, freqs) | _has_signal(level / differencing, freqs)
    # The first bin holds what is left of drift. A very low rate keeps two octaves.
    usable &= freqs >= max(min(LOWEST, sfreq / 8), freqs[:2].max())
    usable |= not usable.any()
    neighbours = ndimage.percentile_filter(level, UPPER_QUARTILE, LEVEL_BINS)
    level = np.maximum(level, np.maximum(LEVEL_FLOOR * neighbours, 1e-9 * level.max()))
    _divide_power(coefs, level)
    sizes, powers = _normalise(coefs, freqs)

    rows = _frames.frame_rows(recording, segment, start, size)
    groups = recording.groups.take(rows)
    if recording.is_trials:
        targets, lag_range = [recording.numeric(recording.y[rows])], 0.0
    else:
        lags = find_lags(recording, segment, start, size, powers)
        lag_range = longest_lag(recording) * len(start) / _covered(segment, start, size)
        targets = [frame_targets(recording, segment, start, size, lag) for lag in lags]
    targets = [standardise(groups.centred(y)) for y in targets]
    first, *others = [(y, make_contrasts(y, recording.n_classes)) for y in targets]
    return Spectra(
        coefs,
        sizes,
        freqs,
        level / differencing,
        usable,
        recording.folds[rows],
        *first,
        bool(recording.n_classes),
        lag_range,
        others,
        groups,
    )


def _divide_power(coefs: np.ndarray, power: np.ndarray) -> None:
    """Divide each bin's coefficients, in place, by the root of its ``power``."""
    for block in blocks(coefs):
        coefs[block] /= np.sqrt(power, dtype=np.float32)[:, None, None]


def _covered(segment: np.ndarray, start: np.ndarray, size: int) -> int:
    """Return how many samples lie in some frame."""
    steps = np.where(np.diff(segment), size, np.diff(start))
    return size + int(np.minimum(steps, size).sum())


def _has_signal(power: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Tell the bins that no filter has removed; mains and lines set no standard."""
    level = ndimage.median_filter(power, LEVEL_BINS, mode="mirror")
    away = (freqs < MAINS[0]) | (freqs > MAINS[1])
    return power > STOP_BAND * level[away].max(initial=0)


def _normalise(coefs: np.ndarray, freqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divide each coefficient, in place, by the root of its size.

    The size is ``zᴴ C⁻¹ z / n_channels``, where ``C`` is the covariance in its half
    octave. Returns the sizes, and the log power of each whitened channel in each half
    octave, ``(n_frames, n)``.
    """
    sizes, powers = np.ones(coefs.shape[:2], np.float32), []
    for bins in half_octaves(freqs):
        total = np.sum([gram(coefs[block, bins]) for block in blocks(coefs)], 0)
        columns = whitener(total / (2 * sizes[:, bins].size))
        # The symmetric whitener keeps each component near its own sensor.
        u, s, _ = np.linalg.svd(columns, full_matrices=False)
        by_bin, by_channel = [], []
        for block in blocks(coefs):
            rows = coefs[block, bins]
            white = rows.reshape(-1, len(u)) @ ((u * s) @ u.T).astype(np.float32)
            white = np.square(white, out=white).reshape(rows.shape)
            by_bin.append(np.einsum("nfrc->nf", white))
            by_channel.append(np.einsum("nfrc->nc", white))
        size = np.vstack(by_bin)
        size = size / (size.mean() + 1e-30) + PRIOR_CHANNELS / len(s)
        sizes[:, bins] = size / size.mean()
        for block in blocks(coefs):
            coefs[block, bins] /= np.sqrt(sizes[block, bins, None, None])
        powers.append(np.log(np.vstack(by_channel) + 1e-20))
    return sizes, np.hstack(powers)
