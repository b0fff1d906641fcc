"""A source's own spectrum, and the band-pass that follows from it.

Where a source's amplitude follows the target, the covariance of a bin's power with the
target is proportional to the source's power ``S(f)`` there. Dividing by the bin's mean
power ``P(f)`` gives the Wiener gain ``S / P``. Dividing by ``√P`` as well levels the
output, which gives its envelope the most independent samples.
"""

import numpy as np
from scipy import ndimage

from ._spectra import Spectra, extent

# A bin this far below the band's mean power holds only what leaks in from elsewhere.
SILENT = 0.2
# A bin always counts as the source's where its effect is this many standard errors.
SURE = 2.5
# And never where it is less than this share of the band's.
NEGLIGIBLE = 0.1
# Bins that a frame's window blurs together.
BLUR = 3
# Over a flat S, the gain S / P^1.5 goes as this power of the effect S / P. Dips are
# filled only that far, so that the one at an interferer stays.
DIP_POWER = 1.5


def wiener_gain(
    spectra: Spectra,
    out: np.ndarray,
    gain: np.ndarray,
    y: np.ndarray,
    foreign: np.ndarray,
) -> np.ndarray:
    """Estimate anew the ``gain`` of a source whose power rises with ``y``.

    ``out`` is its spatial filter's output. The band keeps out of ``foreign`` bins.
    """
    out = np.square(out)
    power = (out[..., 0] + out[..., 1]) * spectra.scales
    mean = power.mean(0).astype(float) + 1e-30
    mean = np.maximum(mean, SILENT * np.average(mean, weights=gain**2))
    # The logarithm bounds what one loud frame can do.
    relative = np.log1p(power / mean.astype(np.float32))
    effect = y @ relative / len(y) * (spectra.usable | (gain > 0))
    effect[foreign] = np.minimum(effect[foreign], 0)
    error = np.average(relative.std(0), weights=gain**2) * y.std() / np.sqrt(len(y))
    kept = gain**2 * ~foreign
    typical = effect @ kept / (kept.sum() + 1e-30)
    if not typical > 0:
        return gain
    # Halfway between no effect and the band's is where a bin is as likely in as out.
    threshold = np.clip(SURE * error, NEGLIGIBLE * typical, typical / 2)
    surplus = np.where(foreign, -typical, effect - threshold)
    low, high = spectra.freqs[extent(gain)][[0, -1]]
    # Unless it grows by an octave at most, a band may leap to another rhythm.
    surplus[(spectra.freqs < low / 2) | (spectra.freqs > 2 * high)] = -np.inf
    bins = best_interval(surplus, int(np.argmax(effect * gain)))

    new = np.zeros(len(gain))
    new[bins] = shrink_detail(effect[bins], error) / np.sqrt(mean[bins])
    # Levelling would notch out a strong source's own peak, and spoil its patterns.
    own = np.clip(effect / typical, 0, 1) ** DIP_POWER * (effect > SURE * error)
    root = np.sqrt(spectra.level)
    new = np.maximum(new, own * fill_dips(new / root) * root)
    return new / new.max() if new.any() else gain


def fill_dips(gain: np.ndarray) -> np.ndarray:
    """Raise each value to the lower of the highest values on its two sides."""
    rising, falling = np.maximum.accumulate(gain), np.maximum.accumulate(gain[::-1])
    return np.minimum(rising, falling[::-1])


def best_interval(values: np.ndarray, through: int) -> slice:
    """Return the run of ``values`` with the largest sum that holds this index."""
    before = np.r_[0, np.cumsum(values[:through][::-1])]
    return slice(
        through - int(before.argmax()),
        through + int(np.cumsum(values[through:]).argmax()) + 1,
    )


def shrink_detail(effect: np.ndarray, error: float) -> np.ndarray:
    """Keep a spectrum's coarse and fine detail as far as each exceeds its error.

    Each is multiplied by ``1 - error² / variance``, or 0 (James and Stein 1961).
    """
    smooth = ndimage.uniform_filter1d(effect, BLUR, mode="nearest")
    shape = np.full(len(effect), effect.mean())
    for estimate in (smooth, effect):
        detail = estimate - shape
        shape += detail * max(1 - error**2 / (np.mean(detail**2) + 1e-300), 0)
    return np.maximum(shape, 0)
