"""
A study, from its subjects to one figure
========================================

Twenty **simulated** subjects imagine moving a hand. Each has their own head, electrode
gains and peak frequencies. Does a decoder carry over to new people, and which sources
do they share? :doc:`/studies` explains each step.
"""

# %%

import mne
import numpy as np
from sklearn.model_selection import GroupKFold, cross_val_score

from mne_compactcnn import CompactCNNClassifier, fit_by_group
from mne_compactcnn.datasets import simulate_study
from mne_compactcnn.interpret import add_to_report, group_patterns, plot_brain

mne.set_log_level("WARNING")
epochs, truth = simulate_study(n_subjects=20, n_epochs=80, random_state=0)

# %%
# Decode new subjects
# -------------------
# The splitter's ``groups`` keep each test subject out of training. ``group_by`` does
# the same inside the fit, and tells ``align`` whose trials belong together. Alignment
# uses a test subject's signal, and none of their labels.

clf = CompactCNNClassifier(group_by="subject", align=True, random_state=0)
scores = cross_val_score(
    clf,
    epochs,
    epochs.events[:, 2],
    groups=epochs.metadata["subject"],
    cv=GroupKFold(2),
    scoring="roc_auc",
)
print(f"AUC in each half of the subjects: {scores.round(2)}")

# %%
# Find the shared sources
# -----------------------
# Each subject gets a model of their own, and its supported branches are matched with
# the others' by their dipoles and their spectra.

models = fit_by_group(clf.set_params(align=False), epochs, n_jobs=2)
sources = group_patterns(models)
print(sources.table[["n_subjects", "peak_channel", "peak_frequency", "similarity"]])
sources.plot()

# %%
# A subject who lacks a source has a dash. All of these subjects have all four, so a
# dash means only that their own model did not single it out. Where one branch takes mu
# and beta together, the spectrum has a second bump. The mean maps can be held against
# the planted ones:

planted = truth.topographies.mean(0)
for i, found in enumerate(sources.spatial_patterns.data.T):
    r = [np.corrcoef(found, true)[0, 1] for true in planted]
    print(f"Source {i}: {truth.names[np.argmax(r)]}, r = {max(r):.2f}")

# %%
# On the template's brain, each dot is one subject's dipole.

plot_brain(sources)

# %%
# Report them
# -----------
# ``report.save("study.html")`` then writes the table and the figures.

report = mne.Report(title="Motor imagery")
add_to_report(report, sources)
