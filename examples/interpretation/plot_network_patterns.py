"""
What has an EEGNet learned?
===========================

This example reads patterns from a network of another library, braindecode's ``EEGNet``.
That network is linear up to its first ELU, so each unit there is one spatial and one
temporal filter, and has a pattern. We train it on **simulated** imagery, find the units
that matter to its output, and compare their patterns with the planted sources. The
example needs the ``benchmark`` extra, and :doc:`/networks` explains the method.
"""

# %%
# Train the network
# -----------------
# The planted effect is strong, so that a short training finds it. Every channel is
# multiplied by one number, which brings volts to about unit variance.

import mne
import numpy as np
import torch
from braindecode import EEGClassifier
from skorch.callbacks import LRScheduler
from torch.nn.functional import cross_entropy

from mne_compactcnn.datasets import simulate_motor_imagery
from mne_compactcnn.interpret import network_patterns

mne.set_log_level("WARNING")
epochs, truth = simulate_motor_imagery(
    500, sfreq=100, duration=2, erd=0.6, random_state=0
)
epochs.filter(4, None, method="iir")
scale = 1e5
X, y = (scale * epochs.get_data()).astype(np.float32), epochs.events[:, 2] - 1
train, test = slice(400), slice(400, None)

torch.manual_seed(0)
net = EEGClassifier(
    "EEGNet",
    module__final_layer_with_constraint=True,
    optimizer=torch.optim.AdamW,
    optimizer__weight_decay=0.5,
    lr=0.01,
    batch_size=40,
    max_epochs=25,
    train_split=None,
    callbacks=[LRScheduler("CosineAnnealingLR", T_max=25)],
    verbose=0,
).fit(X[train], y[train])
print(f"Held-out accuracy: {net.score(X[test], y[test]):.2f}")

# %%
# Find the units that matter
# --------------------------
# Every unit has a pattern, even one that the network ignores. We give each unit in turn
# its output from another trial, and see how far the held-out loss rises.

layer = "bnorm_1"
found = network_patterns(net, epochs[train], layer=layer, scale=scale)


def loss_without(unit):
    def swap(module, inputs, output):
        output[:, unit] = output[:, unit].roll(1, 0)

    with net.module_.get_submodule(layer).register_forward_hook(swap):
        return cross_entropy(net.forward(X[test]), torch.tensor(y[test])).item()


losses = np.array([loss_without(unit) for unit in range(len(found.patterns))])
leading = np.argsort(-losses)[:4]

# %%
# Compare their weights with their patterns
# -----------------------------------------
# The weights also cancel noise, so they are hard to read. The patterns lie over the
# motor cortex, where the sources were planted.

found.plot(units=leading)

for unit in leading:
    pattern, weights = (
        np.abs(np.corrcoef(maps[unit], truth.topographies)[0, 1:])
        for maps in (found.patterns, found.weights)
    )
    source = pattern.argmax()
    print(
        f"Unit {unit} and {truth.names[source]}: r = {pattern[source]:.2f} for the "
        f"pattern, and {weights[source]:.2f} for the weights"
    )
