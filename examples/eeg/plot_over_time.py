"""
Is it above chance, and when?
=============================

One subject imagines moving both fists or both feet for four seconds after a cue. We ask
whether the EEG tells which, in which band, and from what time on.

Data: Schalk et al. (2004), PhysioNet EEG Motor Movement/Imagery Dataset, ODC-By 1.0.
"""

# %%
# The epochs begin before the cue, where there should be nothing to decode. Each run
# stays an item of a list, so that whole runs are held out.

import mne
from mne.datasets import eegbci

from mne_compactcnn import CompactCNNClassifier, evaluate, evaluate_over_time, interpret

mne.set_log_level("WARNING")


def read_run(number):
    (path,) = eegbci.load_data(1, [number], update_path=False)
    raw = mne.io.read_raw_edf(path, preload=True)
    eegbci.standardize(raw)
    raw.set_montage("spherical_1005").filter(1, None)
    events, _ = mne.events_from_annotations(raw, dict(T1=1, T2=2))
    return mne.Epochs(raw, events, dict(fists=1, feet=2), -1.5, 4, baseline=None)


runs = [read_run(number) for number in (6, 10, 14)]
clf = CompactCNNClassifier(random_state=0)

# %%
# The whole epoch
# ---------------
# The lower row is the whole model's pattern, which shows what its predictions follow.

result = evaluate(clf, runs, compare="baseline")
print(result)
result.plot()

# %%
# Each time of the epoch
# ----------------------
# The black bar marks the times that are significant after correction. On the right, the
# readout of each time is tested at all the others. A square means that the same
# activity carries the effect throughout.

result = evaluate_over_time(clf, runs, generalize=True, random_state=0)
print(result)
result.plot()

# %%
# What the sources do
# -------------------
# On the training data the difference between the classes would be biased. So we draw
# the sources in three other runs, in which the same person really moved.

moved = [read_run(number) for number in (5, 9, 13)]
interpret.time_courses(clf.fit(runs), moved, contrast=("fists", "feet")).plot()
