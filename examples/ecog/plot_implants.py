"""
Patients with different implants, on one brain
==============================================

This example finds the sources that patients share when each has their own grids, strips
or depth electrodes. Their channels cannot be compared by name, but their contacts have
MNI coordinates. The ten patients are **simulated**, and they rest and move.
:doc:`/anatomy` explains the figures.
"""

# %%

import mne

from mne_compactcnn import CompactCNNClassifier, fit_by_group
from mne_compactcnn.datasets import simulate_implant_study
from mne_compactcnn.interpret import group_patterns, plot_brain

mne.set_log_level("WARNING")
patients, truth = simulate_implant_study(random_state=1)
models = fit_by_group(CompactCNNClassifier(random_state=0), patients)

# %%
# One patient
# -----------
# The montage has the frame ``"mni_tal"``, so nothing more is needed. The contacts are
# coloured by the pattern of the most important source. Without ``branches``, each
# supported source gets a row.

table = models["P02"].summary()
columns = ["peak_frequency", "mni_x", "mni_y", "mni_z"]
print(table.loc[table["supported"], ["peak_channel", *columns]].round())
leading = table.index[table["supported"]][0]
fig = plot_brain(models["P02"], branches=leading, style="surface")
fig.set_size_inches(1.3 * fig.get_size_inches())

# %%
# All patients
# ------------
# Sources are matched by their places and their spectra. The small dots are the contacts
# of patients who do not show that source. Each patient also has a source of their own,
# and those are in the last row.

fig = plot_brain(models, style="surface")
fig.set_size_inches(1.3 * fig.get_size_inches())

# %%
# The group's table counts the patients who show a source, and those who have contacts
# there at all. Its figure adds the mean spectra and time courses.

sources = group_patterns(models)
print(sources.table[["n_subjects", "n_covered", *columns]].round())
for name, position in zip(truth.names, truth.positions, strict=True):
    print(f"Planted: {name} at {position} mm")
sources.plot()
