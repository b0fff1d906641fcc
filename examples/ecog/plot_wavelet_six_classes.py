"""
Rest and five fingers with the wavelet network
==============================================

This example tells rest and five fingers apart with the wavelet network of Xie et al.
(2018), and compares it with two linear classifiers. That network starts its temporal
filters from a wavelet packet and its spatial filters from ICA, and we also try random
and constant starts. The ECoG is **simulated**. The example needs the ``wavelet`` extra.
"""

# %%
# Label the samples from the glove
# --------------------------------
# A sample belongs to the most flexed finger if that passes a threshold, else to rest.
# The first two thirds train. Every decoder sees 1 s of history every 40 ms.

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.linear_model import SGDClassifier
from sklearn.metrics import ConfusionMatrixDisplay, balanced_accuracy_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from mne_compactcnn import CompactCNNClassifier
from mne_compactcnn.datasets import simulate_finger_ecog

mne.set_log_level("WARNING")
sfreq, grid, step = 500, (5, 5), 20
raw, truth = simulate_finger_ecog(180, sfreq=sfreq, grid=grid, random_state=0)
names = ["rest", *truth.names]
glove = raw.get_data(truth.names)
labels = np.where(glove.max(0) > 0.25, glove.argmax(0) + 1, 0)

train, test = raw.copy().crop(0, 120, include_tmax=False), raw.copy().crop(120)
y_train, y_test = np.split(labels, [train.n_times])
train_rows, test_rows = (np.arange(2 * sfreq, x.n_times, step) for x in (train, test))

# %%
# ERD/ERS
# -------
# Power around each finger's cue at the contact over its source, relative to the rest
# before it. The simulation plants a rise in high gamma (ERS) and no fall (ERD).

events, event_id = mne.events_from_annotations(train, regexp="(?!rest)")
epochs = mne.Epochs(train, events, event_id, -0.9, 1.9, baseline=None, preload=True)
freqs = np.arange(10, 221, 10)
fig, axes = plt.subplots(1, 5, figsize=(11, 2.8), sharey=True, layout="constrained")
for ax, finger, field in zip(axes, truth.names, truth.topographies, strict=True):
    contact = raw.ch_names[field.argmax()]
    power = epochs[finger].compute_tfr(
        "multitaper", freqs, n_cycles=freqs / 4, picks=contact, average=True, decim=10
    )
    power.apply_baseline((-0.7, -0.1), mode="logratio").crop(-0.7, 1.7)
    mesh = ax.pcolormesh(
        power.times, freqs, 10 * power.data[0], cmap="RdBu_r", vmin=-6, vmax=6
    )
    ax.set(title=f"{finger} ({contact})", xlabel="Time from cue (s)")
axes[0].set_ylabel("Frequency (Hz)")
fig.colorbar(mesh, ax=axes, label="Power change (dB)")

# %%
# Train from three starts
# -----------------------
# With the same seed, ``max_epochs=0`` gives the filters that training starts from.

before, after, predictions = {}, {}, {}
for init in ("ica", "random", "constant"):
    network = CompactCNNClassifier(
        16,
        temporal="wavelet",
        envelope="log_power",
        init=init,
        history=1,
        envelope_rate=25,
        max_epochs=12,
        class_weight="balanced",
        random_state=0,
    )
    before[init] = clone(network).set_params(max_epochs=0).fit(train, y_train)
    after[init] = network.fit(train, y_train)
    predictions[f"network, {init} start"] = network.predict(test)[test_rows]

# %%
# Linear classifiers
# ------------------
# They get each contact's causal log power in three bands, in ten pools of 100 ms.
# Their penalties are fixed, not tuned.


def band_power(part, rows):
    data, pool = part.get_data("ecog"), sfreq // 10
    bands = [
        mne.filter.filter_data(data, sfreq, *band, method="iir", phase="forward")
        for band in [(8, 30), (30, 70), (70, 170)]
    ]
    power = lfilter(np.ones(pool), pool, np.vstack(bands) ** 2)
    windows = sliding_window_view(power, 9 * pool + 1, axis=1)[..., ::pool]
    return np.log(windows[:, rows - 9 * pool]).swapaxes(0, 1).reshape(len(rows), -1)


x_train, x_test = band_power(train, train_rows), band_power(test, test_rows)
shared = dict(class_weight="balanced", random_state=0)
for name, model in {
    "linear SVM": LinearSVC(C=0.001, **shared),
    "L1 logistic regression": SGDClassifier(
        "log_loss",
        penalty="l1",
        alpha=0.003,
        learning_rate="adaptive",
        eta0=0.003,
        **shared,
    ),
}.items():
    model = make_pipeline(StandardScaler(), model).fit(x_train, y_train[train_rows])
    predictions[name] = model.predict(x_test)

print("Balanced accuracy on simulated held-out time (chance 17%)")
for name, predicted in predictions.items():
    print(f"{name:>25}: {balanced_accuracy_score(y_test[test_rows], predicted):.0%}")

# %%
# Confusion matrix
# ----------------

fig, ax = plt.subplots(figsize=(5.5, 4.5), layout="constrained")
display = ConfusionMatrixDisplay.from_predictions(
    y_test[test_rows],
    predictions["network, ica start"],
    display_labels=names,
    normalize="true",
    values_format=".2f",
    cmap="Blues",
    ax=ax,
)
display.im_.colorbar.set_label("Share of the true class")
ax.set_title("Wavelet network, ICA start (simulated)")

# %%
# The filters before and after training
# -------------------------------------
# Each fit sorts its branches by importance, so rows do not correspond between panels.
# Weights show what training changed; to locate sources, use ``plot_patterns``.

fig, axes = plt.subplots(3, 4, figsize=(11, 7), sharey=True, layout="constrained")
bins = np.fft.rfftfreq(512, 1 / sfreq)
for row, init in zip(axes, after, strict=True):
    for i, (stage, fits) in enumerate({"before": before, "after": after}.items()):
        weights = fits[init].filters_
        gains = np.abs(np.fft.rfft(fits[init].temporal_filters_, 512))
        weights, gains = (x / np.abs(x).max(1, keepdims=True) for x in (weights, gains))
        branches, contacts = np.arange(len(weights)), 1 + np.arange(weights.shape[1])
        spatial = row[i].pcolormesh(
            contacts, branches, weights, cmap="RdBu_r", vmin=-1, vmax=1
        )
        temporal = row[2 + i].pcolormesh(bins, branches, gains, vmin=0, vmax=1)
        row[i].set(title=f"{init}: spatial, {stage}", xlabel="Contact")
        row[2 + i].set(title=f"{init}: temporal, {stage}", xlabel="Frequency (Hz)")
    row[0].set(ylabel="Branch", yticks=branches[::3], ylim=(len(branches) - 0.5, -0.5))
options = dict(location="bottom", shrink=0.6)
fig.colorbar(spatial, ax=axes[:, :2], label="Weight (relative to peak)", **options)
fig.colorbar(temporal, ax=axes[:, 2:], label="Gain (relative to peak)", **options)
