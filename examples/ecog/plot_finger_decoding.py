"""
Finger movements from continuous ECoG
=====================================

This example decodes the flexion of five fingers from continuous ECoG, and finds the
contacts and the band that carry each. The regressor takes a ``Raw`` and the names of
its target channels, and returns one prediction for each sample. The ECoG is
**simulated**, with one high-gamma source for each finger.
"""

# %%

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.model_selection import KFold, cross_val_score

from mne_compactcnn import CompactCNNRegressor, RawSamples
from mne_compactcnn.datasets import simulate_finger_ecog

mne.set_log_level("WARNING")
raw, truth = simulate_finger_ecog(180, random_state=0)
fingers = truth.names

# %%
# Cross-validate
# --------------
# ``RawSamples`` lets scikit-learn split the recording in time. The folds must be
# contiguous, because neighbouring samples are nearly the same.

reg = CompactCNNRegressor(random_state=0)
scores = cross_val_score(reg, RawSamples(raw), raw.get_data(fingers).T, cv=KFold(3))
print(f"R² of each fold: {scores.round(2)}")

# %%
# Decode the last minute
# ----------------------

train, test = raw.copy().crop(0, 120, include_tmax=False), raw.copy().crop(120)
decoded = reg.fit(train, fingers).predict(test)

fig, axes = plt.subplots(
    5, sharex=True, sharey=True, figsize=(8, 7), layout="constrained"
)
for ax, finger, trace in zip(axes, fingers, decoded.T, strict=True):
    true = test.get_data(finger)[0]
    ax.plot(test.times, trace, color="C1", linewidth=0.8, label="decoded")
    ax.plot(test.times, true, color="0.2", linewidth=0.8, label="true")
    ax.set_title(f"{finger}, r = {np.corrcoef(true, trace)[0, 1]:.2f}", loc="left")
axes[-1].set_xlabel("Time (s)")
fig.supylabel("Flexion (1 = full), simulated")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)

# %%
# Find the contacts and the band
# ------------------------------
# The sources were planted at 70-170 Hz. A grid is drawn in its own plane. We draw the
# spectra of the branches that the data support.

reg.spatial_patterns_.plot_topomap()
reg.spectral_patterns_.plot(picks=np.flatnonzero(reg.branch_pvalues_ < 0.05))
likeness = np.corrcoef(truth.topographies, reg.patterns_)[:5, 5:]
for finger, row in zip(fingers, likeness, strict=True):
    print(
        f"{finger}: branch {row.argmax()} matches its source with r = {row.max():.3f}"
    )
