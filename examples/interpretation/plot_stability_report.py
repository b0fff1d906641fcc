"""
Check the branches, and write a report
======================================

This example runs three checks that a pattern should pass before it is published. It
should come back when the model is refitted, help on held-out data, and not be an
artefact. In this **simulated** motor imagery the eyes flutter more in one class, and
the network makes use of it.
"""

# %%
# Plant an eye artefact
# ---------------------

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from mne_compactcnn import CompactCNNClassifier, interpret
from mne_compactcnn.datasets import simulate_motor_imagery

mne.set_log_level("WARNING")
clean, _ = simulate_motor_imagery(160, random_state=0)
rng = np.random.default_rng(0)
shape = len(clean), 1, len(clean.times)
eyes = mne.filter.filter_data(rng.standard_normal(shape), 160, 4, 7, method="iir")
eyes *= 1e-4 * rng.lognormal(0.4 * clean.events[:, 2], 0.3)[:, None, None]
front = np.array([channel["loc"][1] for channel in clean.info["chs"]])
field = 0.3 * np.exp((front - front.max()) / 0.03)

eog = eyes + rng.normal(0, 5e-6, shape)
epochs = mne.EpochsArray(
    clean.get_data() + field[:, None] * eyes,
    clean.info,
    clean.events,
    event_id=clean.event_id,
)
info = mne.create_info(["EOG"], 160, "eog")
epochs.add_channels([mne.EpochsArray(eog, info)], force_update_info=True)

train, test = epochs[:100], epochs[100:]
model = CompactCNNClassifier(6, random_state=0).fit(train)
model.plot_patterns()

# %%
# Does each pattern come back?
# ----------------------------
# Five refits each leave out one fold. The bars and bands are 95% intervals. We draw
# the three most important branches.

interpret.pattern_stability(model, train, random_state=0).plot(branches=[0, 1, 2])

# %%
# Does each branch help on held-out trials?
# -----------------------------------------

interpret.branch_importance(model, test, random_state=0).plot()

# %%
# Is it the brain?
# ----------------
# An artefact can be both stable and useful, so only this check exposes it.

confounds = interpret.check_confounds(model, train)
for branch, column in np.argwhere(confounds.flagged):
    print(f"Branch {branch} is flagged: {confounds.names[column]}")
confounds.plot()

# %%
# All in one report
# -----------------

report = mne.Report(title="Simulated motor imagery")
interpret.add_to_report(report, model, train, X_test=test, random_state=0)
with TemporaryDirectory() as folder:
    report.save(Path(folder) / "report.html", open_browser=False)
