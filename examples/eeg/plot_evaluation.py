"""
Is the score above chance, and in which band?
=============================================

This example gets a decoding score that can go into a paper, with its confidence
interval, its p-value and a standard decoder to compare it with. In this real EEG,
people imagine moving both fists or both feet. :doc:`/evaluation` explains the tests.

These are a few of the dataset's 109 subjects, and this package's defaults were
developed on them, so expect lower scores on new data.

Data: Schalk et al. (2004), PhysioNet EEG Motor Movement/Imagery Dataset, ODC-By 1.0.
"""

# %%
# Read the runs
# -------------
# Trials of one run share its drifts and artefacts, so a test set should hold whole
# runs. ``evaluate`` makes such folds when it gets a list with one ``Epochs`` a run. The
# epochs start half a second after the visual cue, which leaves out most of the evoked
# response.

# sphinx_gallery_thumbnail_number = 2
import mne
from mne.datasets import eegbci

from mne_compactcnn import CompactCNNClassifier, evaluate

mne.set_log_level("WARNING")
# Older versions of MNE lack the spherical montage.
montages = mne.channels.get_builtin_montages()
montage = "spherical_1005" if "spherical_1005" in montages else "standard_1005"


def read_run(subject, run):
    (path,) = eegbci.load_data(subject, [run], update_path=False)
    raw = mne.io.read_raw_edf(path, preload=True)
    eegbci.standardize(raw)
    raw.set_montage(montage).filter(1, None)
    events, _ = mne.events_from_annotations(raw, dict(T1=1, T2=2))
    raw.set_annotations(None)
    return mne.Epochs(raw, events, dict(fists=1, feet=2), 0.5, 3.5, baseline=None)


runs = [read_run(1, run) for run in (6, 10, 14)]

# %%
# Evaluate one subject
# --------------------
# ``compare="baseline"`` runs the :ref:`standard decoder <baseline>` on the same folds,
# and ``by="band"`` repeats the cross-validation in each frequency band alone. The
# result prints as a sentence for your results section.

clf = CompactCNNClassifier(random_state=0)
result = evaluate(clf, runs, compare="baseline", by="band")
print(result)
result.plot()

# %%
# Both decoders are near the ceiling in this subject, so these data cannot rank them.
# The alpha band, which holds the mu rhythm, is enough by itself, and beta does less
# well. The other bands have wide intervals, so they are not shown to be uninformative.
#
# The lower row is the whole model's pattern: the correlation of each channel's power
# with the held-out predictions. Mu power over both hand areas is higher when the model
# predicts feet, as we expect if imagining the fists desynchronises it.
#
# Evaluate several subjects
# -------------------------
# With a dict, each subject is cross-validated alone, and the scores are then tested
# over subjects.

subjects = {
    f"S{subject}": [read_run(subject, run) for run in (6, 10, 14)]
    for subject in (1, 6, 8, 56, 58, 60, 62)
}
result = evaluate(clf, subjects, compare="baseline")
print(result)
result.plot()

# %%
# Most of these subjects are decoded very well, and one is not shown to be above chance.
# The network's mean is higher than the baseline's, but the interval of the paired
# difference includes zero, so these seven do not show that it is better. The mean
# pattern again has both hand areas. It also has a posterior part, which may be visual,
# since the cue's place on the screen differs between the classes.
