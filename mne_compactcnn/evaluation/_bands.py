"""The clinical bands, as far as some data hold them."""

import mne

# In Hz.
BANDS = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 70),
    "high gamma": (70, 170),
}
# No filter reaches beyond this share of the sampling rate.
TOP = 0.45


def bands_in(info: mne.Info) -> dict[str, tuple[float, float]]:
    """Return the bands of which the data hold at least a third."""
    top, found = min(info["lowpass"], TOP * info["sfreq"]), {}
    for name, (low, high) in BANDS.items():
        band = max(low, info["highpass"]), min(high, top)
        if 3 * (band[1] - band[0]) >= high - low:
            found[name] = band
    return found or {"all": (max(info["highpass"], top / 10), top)}
