"""
Evoked potentials beside a rhythm
=================================

This example decodes evoked potentials and a rhythm with one network, by setting
``activity="both"``. In a **simulated** oddball task, a target evokes an N170 and a
P300, and weakens a beta rhythm in the motor cortex. The network finds all three, and
shows when each is active.
"""

# %%
# Compare the kinds of activity
# -----------------------------

import mne
from sklearn.model_selection import cross_val_score

from mne_compactcnn import CompactCNNClassifier, interpret
from mne_compactcnn.datasets import simulate_oddball

mne.set_log_level("WARNING")
epochs, truth = simulate_oddball(erd=0.7, random_state=0)
for activity in ("rhythms", "potentials", "both"):
    clf = CompactCNNClassifier(activity=activity, random_state=0)
    scores = cross_val_score(clf, epochs, epochs.events[:, 2], cv=3, scoring="roc_auc")
    print(f"{activity}: AUC {scores.mean():.3f}")

# %%
# Read the maps, spectra and time courses
# ---------------------------------------
# A potential's map and time course are those of the *difference* between the classes.
# The P100 follows every stimulus alike, so it has no branch.

clf.fit(epochs).plot_patterns()
print("Planted:", dict(zip(truth.names, truth.latencies.tolist(), strict=True)))

# %%
# Check the eyes
# --------------
# Here the brain does nothing, but the subject glances at each target. That is decoded
# just as well, and is just as significant. The map and the EOG give it away.

epochs, _ = simulate_oddball(amplitude=0, saccade=40e-6, random_state=0)
clf = CompactCNNClassifier(activity="potentials", random_state=0).fit(epochs)
clf.plot_patterns()
interpret.check_confounds(clf, epochs).plot()
