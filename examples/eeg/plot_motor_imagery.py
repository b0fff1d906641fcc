"""
Decode motor imagery, and see its sources
=========================================

This example decodes motor imagery from real EEG, and draws the sources that the decoder
uses. One person imagines moving both fists or both feet. The classifier takes the place
of CSP and LDA in a scikit-learn pipeline.

This is one of the dataset's 109 subjects, and this package's defaults were developed on
a few that include this one, so expect lower scores on new data.

Data: Schalk et al. (2004), PhysioNet EEG Motor Movement/Imagery Dataset, ODC-By 1.0.
"""

# %%
# Read the runs
# -------------
# The epochs cover the imagery, from half a second after the visual cue.

import mne
import numpy as np
from mne.datasets import eegbci
from mne.decoding import Scaler
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from mne_compactcnn import CompactCNNClassifier

mne.set_log_level("WARNING")
# Older versions of MNE lack the spherical montage.
montages = mne.channels.get_builtin_montages()
montage = "spherical_1005" if "spherical_1005" in montages else "standard_1005"

runs = []
for path in eegbci.load_data(1, [6, 10, 14], update_path=False):
    raw = mne.io.read_raw_edf(path, preload=True)
    eegbci.standardize(raw)
    raw.set_montage(montage).filter(8, 32)
    events, _ = mne.events_from_annotations(raw, dict(T1=1, T2=2))
    raw.set_annotations(None)
    runs.append(mne.Epochs(raw, events, dict(fists=1, feet=2), 0.5, 3.5, baseline=None))
epochs = mne.concatenate_epochs(runs)
groups = np.repeat(range(len(runs)), [len(run.events) for run in runs])

# %%
# Leave one run out
# -----------------
# A Pipeline passes arrays, so the classifier is told their channels with ``info``.

clf = CompactCNNClassifier(info=epochs.info, random_state=0)
scores = cross_val_score(
    make_pipeline(Scaler(epochs.info), clf),
    epochs.get_data(),
    epochs.events[:, 2],
    groups=groups,
    cv=LeaveOneGroupOut(),
    scoring="roc_auc",
)
print(f"AUC of each run: {scores.round(2)}")

# %%
# Draw the sources
# ----------------
# The classifier scales its input itself. Fitted directly on the Epochs, its patterns
# are in the sensors' unit and not in that of the ``Scaler``'s output. A branch of the
# network is one spatial filter with one band-pass. Only the branches that the data
# support (p < 0.05, corrected) are drawn. Here they are mu rhythms over the two hand
# areas, with less power when the fists are imagined.

clf.fit(epochs)
print(f"Importances: {clf.branch_importances_.round(2)}")
print(f"p-values: {clf.branch_pvalues_.round(3)}")
clf.plot_patterns()

# %%
# Compare with shuffled labels
# ----------------------------
# With shuffled labels the network still has branches, and some look like brain rhythms.
# None is supported, and so they are grey. These are the first three.

shuffled = np.random.default_rng(0).permutation(epochs.events[:, 2])
clf.fit(epochs, shuffled).spatial_patterns_.plot_topomap(branches=[0, 1, 2])
