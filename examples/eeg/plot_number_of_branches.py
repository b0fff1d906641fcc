"""
Choose the number of branches
=============================

This example checks whether the number of branches needs tuning. The default,
``n_branches="auto"``, keeps a branch for each source that it finds, and some more for
activity that is spread over the head. ``GridSearchCV`` compares it with fixed numbers
on **simulated** motor imagery with four sources.
"""

# %%

import matplotlib.pyplot as plt
import mne
from sklearn.model_selection import GridSearchCV

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn.datasets import simulate_motor_imagery

mne.set_log_level("WARNING")
epochs, _ = simulate_motor_imagery(160, random_state=0)
train, test = epochs[:100], epochs[100:]

options = [1, 2, 4, 8, "auto"]
search = GridSearchCV(
    CompactCNNClassifier(random_state=0), dict(n_branches=options), scoring="roc_auc"
)
search.fit(train, train.events[:, 2])

results = search.cv_results_
fig, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
ax.errorbar(
    [str(option) for option in options],
    results["mean_test_score"],
    results["std_test_score"],
    fmt="o",
    capsize=3,
)
ax.set(
    xlabel="n_branches", ylabel="AUC (mean and SD over folds)", title="Simulated EEG"
)

# %%
# The best of several scores is too high by chance. Report the score on trials that the
# search has not seen. A good score does not make every branch a source, so the figure
# shows only those that the data support.

print(f"Best: {search.best_params_}")
print(f"Held-out AUC: {search.score(test, test.events[:, 2]):.2f}")
search.best_estimator_.plot_patterns()
