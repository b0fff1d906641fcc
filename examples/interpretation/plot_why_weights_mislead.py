"""
Why weights mislead
===================

This example shows why you should report a decoder's patterns and not its weights. A
filter must suppress noise as well as pass its source, so its weights show both. A
pattern shows the source alone (Petrosyan et al. 2021). The data are **simulated**, so
both can be set beside the truth.
"""

# %%
# One channel: the Wiener filter
# ------------------------------
# The source spans 50-150 Hz, and unrelated rhythms cover its lower half. The best
# filter turns that half down. Read as a spectrum, it would misplace the source. The
# spectral pattern multiplies its gain by the input's PSD, which fills the dip.

import matplotlib.pyplot as plt
import numpy as np

from mne_compactcnn import CompactCNNRegressor
from mne_compactcnn.datasets import simulate_rhythms
from mne_compactcnn.interpret import amplitude_perturbation, compute_patterns

raw, truth = simulate_rhythms(
    300, n_channels=1, bands=[(50, 150)], interferer_bands=[(50, 100)], random_state=0
)
model = CompactCNNRegressor(1, random_state=0, verbose=False).fit(raw, "target")
result = compute_patterns(model, raw)

curves = {
    "True source": truth.spectra[0],
    "Input PSD": result.input_psd[0],
    "Gain of the filter": result.gains[0],
    "Spectral pattern": result.spectral_patterns[0],
}
noisy = (result.freqs >= 60) & (result.freqs <= 90)
clean = (result.freqs >= 110) & (result.freqs <= 140)
fig, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for (name, curve), color in zip(curves.items(), ["k", "0.6", "C0", "C3"], strict=True):
    ax.plot(result.freqs, curve / curve[clean].mean(), color=color, label=name)
    ratio = curve[noisy].mean() / curve[clean].mean()
    print(f"{name}: 60-90 Hz is {ratio:.2f} times 110-140 Hz")
ax.set(xlim=(0, 200), xlabel="Frequency (Hz)", ylabel="Relative to 110-140 Hz")
ax.legend()

# %%
# Five channels, four sources
# ---------------------------
# The naive pattern multiplies the weights by the covariance of the unfiltered data,
# which mixes in sources from other bands. The pattern uses the covariance after the
# branch's own band-pass. Here all are computed on data that the fit has not seen.

raw, truth = simulate_rhythms(180, random_state=0)
train, test = raw.copy().crop(0, 135), raw.copy().crop(135.001)
model = CompactCNNRegressor(4, random_state=0, verbose=False).fit(train, "target")
result = compute_patterns(model, test, output_names=["target"])

for name in ("weights", "naive_patterns", "patterns"):
    r = np.corrcoef(truth.topographies, getattr(result, name))[:4, 4:]
    print(f"{name}: best r with each true topography {abs(r).max(1).round(2)}")

# %%
# The comparison figure adds the perturbation curve. It shows which frequencies move
# the branch, and so follows the output's PSD more than the source's.

perturbation = amplitude_perturbation(
    model, test, layers="envelope", n_repeats=60, random_state=0
)
result.plot(
    panels=["weights", "naive", "pattern", "spectra"],
    perturbation=perturbation["envelope"],
)
