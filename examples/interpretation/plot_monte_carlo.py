"""
Pattern recovery over noise levels
==================================

This example measures how well weights and patterns recover known sources as the noise
grows. It is a small version of the Monte-Carlo study of Petrosyan et al. (2021), on
**simulated** data. ``benchmarks/monte_carlo.py`` runs the full study.
"""

# %%
# Run the simulations
# -------------------
# Each trial simulates four sources with new topographies, fits four branches, and
# matches them to the sources one to one. With ``fname=`` each trial is saved as it
# ends, and an interrupted study resumes.

import matplotlib.pyplot as plt
import numpy as np

from mne_compactcnn.interpret import plot_monte_carlo, run_monte_carlo

levels = {"No noise": np.inf, "1.5": 1.5, "0.75": 0.75}
table = run_monte_carlo(snrs=list(levels.values()), n_trials=5, duration=60)

# %%
# Compare weights with patterns
# -----------------------------
# The patterns are closest to the true topographies, and lose some accuracy in strong
# noise. A naive pattern uses the covariance of the unfiltered data, and so mixes in
# sources from other bands.

estimates = {
    "patterns": ("Pattern", "C3o-"),
    "naive_patterns": ("Naive pattern", "C1^-"),
    "weights": ("Weights", "C0s-"),
}
means = table.groupby("snr")[list(estimates)].mean().loc[list(levels.values())]
fig, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
for column, (label, style) in estimates.items():
    ax.plot(list(levels), means[column], style, label=label)
ax.set(xlabel="Signal-to-noise ratio", ylabel="Mean r with the true topography")
ax.set(ylim=(0, 1.05), title="Simulated sources")
ax.legend(loc="lower right")

# %%
# Compare recovery with decoding
# ------------------------------
# Each dot is one trial's mean over its sources. A model can decode well while its
# weights look little like the sources.

plot_monte_carlo(table)
