"""
Which sources do the subjects share?
====================================

This example takes a study from its subjects' epochs to one group figure, and then tests
a decoder on people whom it has not seen. In this real EEG, seven people imagine moving
both fists or both feet. :doc:`/studies` explains each step.

These are a few of the dataset's 109 subjects, and this package's defaults were
developed on them. We chose this task because it shows more shared sources than left
against right does. So it shows the method, and is no sample from which to generalise.

Data: Schalk et al. (2004), PhysioNet EEG Motor Movement/Imagery Dataset, ODC-By 1.0.
"""

# %%
# Read the subjects
# -----------------
# Each subject has three runs of 15 trials.

import mne
from mne.datasets import eegbci

from mne_compactcnn import CompactCNNClassifier, evaluate, fit_by_group
from mne_compactcnn.interpret import add_to_report, group_patterns, plot_brain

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


subjects = {
    f"S{subject}": [read_run(subject, run) for run in (6, 10, 14)]
    for subject in (1, 6, 8, 56, 58, 60, 62)
}

# %%
# Find the shared sources
# -----------------------
# Each subject gets a model of their own. The branches that are significant in it are
# then matched with the other subjects' by their dipoles and their spectra.

models = fit_by_group(CompactCNNClassifier(random_state=0), subjects)
sources = group_patterns(models)
print(sources.table[["n_subjects", "peak_channel", "peak_frequency", "similarity"]])
sources.plot()

# %%
# Each row is one source, with its mean map, spectrum and time course, and the subjects'
# own maps on the right. The central sources are mu rhythms over the left and the right
# hand area, with less power when the fists are imagined.
#
# The posterior source is an alpha rhythm, and should not be reported as motor. The cue
# stays at the top of the screen for the fists and at the bottom for the feet, so gaze
# or visual attention could explain it.
#
# Each source is found in only a few subjects. A dash means that this subject's trials
# did not single the source out, and not that they lack it. The means describe branches
# that were chosen for being alike, so they are no test.
#
# Place them on a brain
# ---------------------
# Each dot is one subject's dipole. The electrode positions and the head are templates,
# so the places are rough, and their depth most of all.

plot_brain(sources)

# %%
# Write a report
# --------------
# The table and the figures go into an ``mne.Report``, which
# ``report.save("study.html")`` would write to a file.

report = mne.Report(title="Motor imagery")
add_to_report(report, sources)

# %%
# Decode new subjects
# -------------------
# Here one model is fitted across people, and ``groups`` keeps the test subjects out of
# its training. ``align=True`` standardises each subject by their own signal. It uses
# a test subject's EEG but none of their labels, which your methods should say.

pooled = [mne.concatenate_epochs(runs) for runs in subjects.values()]
clf = CompactCNNClassifier(align=True, random_state=0)
print(evaluate(clf, pooled, groups=list(subjects), cv=3))
