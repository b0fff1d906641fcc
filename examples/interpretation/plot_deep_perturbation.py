"""
Phase and amplitude in the layers of a deep ConvNet
===================================================

This example measures whether each layer of braindecode's ``Deep4Net`` follows the phase
or the amplitude of real EEG. Hartmann, Schirrmeister and Ball (2018) found that the
early layers of such a network follow the phase, and the late ones the amplitude. The
example needs the ``benchmark`` extra.

**Its 120 trials are too few for the network to learn**, so what it shows is the
architecture's doing. :ref:`perturbation-figures` shows one that has learned.

Data: Schalk et al. (2004), PhysioNet EEG Motor Movement/Imagery Dataset, ODC-By 1.0.
"""

# %%
# Load the trials
# ---------------
# One subject moves a hand, or imagines it, or rests. The last two runs are held out.

from copy import deepcopy

import matplotlib.pyplot as plt
import mne
import numpy as np
import torch
from braindecode.models import Deep4Net
from mne.datasets import eegbci
from skorch import NeuralNetClassifier
from skorch.callbacks import LRScheduler

from mne_compactcnn.interpret import (
    amplitude_perturbation,
    most_activating_windows,
    phase_perturbation,
    summarize_perturbation,
)

mne.set_log_level("WARNING")
channels = ["FC3", "FC4", "C5", "C3", "C1", "C2", "C4", "C6", "CP3", "CP4"]
sfreq, n_times = 160.0, 640


def load(runs):
    trials, labels = [], []
    for path in eegbci.load_data(1, runs, update_path=False):
        raw = mne.io.read_raw_edf(path, preload=True)
        eegbci.standardize(raw)
        raw.set_eeg_reference("average").pick(channels).filter(4, 40)
        events, _ = mne.events_from_annotations(raw, {"T0": 0, "T1": 1, "T2": 1})
        epochs = mne.Epochs(
            raw, events, tmin=0, tmax=(n_times - 1) / sfreq, baseline=None
        )
        trials.append(epochs.get_data())
        labels.append(epochs.events[:, 2])
    return np.concatenate(trials).astype(np.float32), np.concatenate(labels)


(X_train, y_train), (X_test, y_test) = load([3, 4, 7, 8]), load([11, 12])
scale = X_train.std(axis=(0, 2))[:, None]
X_train, X_test = X_train / scale, X_test / scale

# %%
# Train the network
# -----------------

torch.manual_seed(0)
n_epochs = 15
untrained = Deep4Net(n_chans=len(channels), n_outputs=2, n_times=n_times)
net = NeuralNetClassifier(
    deepcopy(untrained),
    criterion=torch.nn.CrossEntropyLoss,
    optimizer=torch.optim.AdamW,
    lr=2e-3,
    batch_size=30,
    max_epochs=n_epochs,
    iterator_train__shuffle=True,
    train_split=None,
    callbacks=[LRScheduler("CosineAnnealingLR", T_max=n_epochs)],
    verbose=0,
).fit(X_train, y_train)
print(
    f"Held-out accuracy: {net.score(X_test, y_test):.2f} on {len(y_test)} trials "
    f"(larger class: {np.bincount(y_test).max() / len(y_test):.2f})"
)

# %%
# Perturb the held-out trials
# ---------------------------
# We read the convolution of each block. Amplitude is perturbed channel by channel and
# phase is not, so the two scales differ: compare each across layers, and with chance.

layers = ["conv_time_spat", "conv_2", "conv_3", "conv_4"]
options = dict(sfreq=sfreq, layers=layers, n_repeats=30, random_state=0)
phase = summarize_perturbation(phase_perturbation(net, X_test, **options))
amplitude = summarize_perturbation(amplitude_perturbation(net, X_test, **options))

fig, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
phase.plot(axes=axes[0], show=False)
amplitude.plot(axes=axes[1])

# %%
# Compare with the untrained network
# ----------------------------------
# The first convolution is linear, so it follows phase and has no mean response to
# amplitude whatever its weights, and pooling blurs phase. What this control shares with
# the trained network was not learned. It has measured no batch statistics, so a
# difference need not be learned either.

print(f"Mean absolute correlation, first block to last (chance {phase.chance:.3f})")
for own, perturb in (phase, phase_perturbation), (amplitude, amplitude_perturbation):
    control = summarize_perturbation(perturb(untrained, X_test, **options))
    print(f"{own.kind}: {own.by_layer.round(3)}, untrained {control.by_layer.round(3)}")

# %%
# What excites the second block?
# ------------------------------
# A filter that follows the phase of a rhythm has a median window close to a sinusoid.

windows = most_activating_windows(net, X_test, sfreq=sfreq, layers=["conv_2"])
windows["conv_2"].plot()
windows["conv_2"].fit_shapes().plot()
