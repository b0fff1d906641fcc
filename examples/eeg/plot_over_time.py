"""
When can the classes be decoded?
================================

This example scores a decoder at each time of the epoch, and then looks at what carries
the score. In this real EEG, one person imagines a movement for four seconds after a
visual cue. :ref:`over-time` explains the method.

This is one of the dataset's 109 subjects, and this package's defaults were developed on
a few that include this one, so expect lower scores on new data.

Data: Schalk et al. (2004), PhysioNet EEG Motor Movement/Imagery Dataset, ODC-By 1.0.
"""

# %%
# Read the runs
# -------------
# The epochs begin before the cue, where there should be nothing to decode. Each run
# stays an item of a list, so that whole runs are held out.

import mne
from mne.datasets import eegbci

from mne_compactcnn import CompactCNNClassifier, evaluate_over_time, interpret

mne.set_log_level("WARNING")
# Older versions of MNE lack the spherical montage.
montages = mne.channels.get_builtin_montages()
montage = "spherical_1005" if "spherical_1005" in montages else "standard_1005"


def read_run(run, event_id, tmin=-1.5, tmax=4):
    (path,) = eegbci.load_data(1, [run], update_path=False)
    raw = mne.io.read_raw_edf(path, preload=True)
    eegbci.standardize(raw)
    raw.set_montage(montage).filter(1, None)
    events, _ = mne.events_from_annotations(raw, dict(T1=1, T2=2))
    return mne.Epochs(raw, events, event_id, tmin, tmax, baseline=None)


imagined = [read_run(run, dict(fists=1, feet=2)) for run in (6, 10, 14)]

# %%
# Score each time
# ---------------

clf = CompactCNNClassifier(random_state=0)
result = evaluate_over_time(clf, imagined, generalize=True, random_state=0)
print(result)
result.plot()

# %%
# The score varies around chance before the cue, and is high for most of the imagery.
# The black bars mark the times that are significant after correction. With so few
# trials they have gaps, and the first bar is no estimate of the effect's onset. Nor is
# the first rise of the curve, since the filters smear an effect both ways in time.
#
# On the right, the readout of each time is tested at all the others (temporal
# generalisation). The square block suggests that one sustained pattern carries the
# effect, and not a sequence of different ones.
#
# See what the source does
# ------------------------
# On the training data the difference between the classes would be biased. So we draw
# the source in three other runs, in which the same person really moved. Its mu rhythm
# desynchronises when the fists move, and grows when the feet do.

moved = [read_run(run, dict(fists=1, feet=2)) for run in (5, 9, 13)]
interpret.time_courses(clf.fit(imagined), moved, contrast=("fists", "feet")).plot()

# %%
# Beware of the cue
# -----------------
# In other runs the person imagines the left or the right fist, and the cue appears on
# that side of the screen. We now decode those from potentials instead of rhythms.

sides = [read_run(run, dict(left=1, right=2), -0.5, 1.5) for run in (4, 8, 12)]
clf = CompactCNNClassifier(activity="potentials", random_state=0)
evaluate_over_time(clf, sides, random_state=0).plot()
clf.fit(sides).plot_patterns()

# %%
# The score is high and significant within half a second of the cue, but it is no
# evidence of motor imagery. The maps have opposite signs beside the two eyes, as a
# glance at the cue would give, and the figure warns of that. A lateral cue also evokes
# a lateral visual response. Our zero-phase high-pass spreads such a deflection
# backwards in time, which can raise the score before the eyes have moved.
