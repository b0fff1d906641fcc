"""
Motor imagery in a Pipeline
===========================

One subject imagines moving both fists or both feet. The classifier goes where CSP and
LDA would, and its patterns are drawn the same way.

Data: Schalk et al. (2004), PhysioNet EEG Motor Movement/Imagery Dataset, ODC-By 1.0.
"""

# %%

import mne
import numpy as np
from mne.datasets import eegbci
from mne.decoding import Scaler
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from mne_compactcnn import CompactCNNClassifier

mne.set_log_level("WARNING")
runs = []
for path in eegbci.load_data(1, [6, 10, 14], update_path=False):
    raw = mne.io.read_raw_edf(path, preload=True)
    eegbci.standardize(raw)
    raw.set_montage("spherical_1005").filter(8, 32)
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
# Patterns
# --------
# The classifier scales its input itself. Fitted directly on the Epochs, its patterns
# are in the sensors' unit and not in that of the ``Scaler``'s output. Only the branches
# that the data support are drawn.

clf.fit(epochs)
print(f"Importances: {clf.branch_importances_.round(2)}")
print(f"p-values: {clf.branch_pvalues_.round(3)}")
clf.plot_patterns()

# %%
# With shuffled labels the network still has branches, and some look like brain rhythms.
# None is supported, and so they are grey. These are the first five.

shuffled = np.random.default_rng(0).permutation(epochs.events[:, 2])
clf.fit(epochs, shuffled).spatial_patterns_.plot_topomap(branches=[0, 1, 2, 3, 4])
