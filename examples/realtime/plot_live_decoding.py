"""
Decode a live stream
====================

This example decodes a stream as it arrives over Lab Streaming Layer (LSL). A decoder is
fitted on **simulated** ECoG, and the rest of the recording is replayed in real time, as
an amplifier would send it. The example needs the ``realtime`` extra.
"""

# %%
# Keep LSL on this machine
# ------------------------
# LSL searches the local network unless told otherwise, and reads its settings once, so
# they come before the import. Leave this out to reach an amplifier on another machine.

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

folder = TemporaryDirectory()
config = Path(folder.name) / "lsl_api.cfg"
config.write_text("""
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
LinkAddresses = {}
SiteAddresses = {}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
""")
os.environ["LSLAPICFG"] = str(config)

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne_lsl.player import PlayerLSL
from mne_lsl.stream import StreamLSL

from mne_compactcnn import CompactCNNRegressor
from mne_compactcnn.datasets import simulate_finger_ecog
from mne_compactcnn.realtime import LSLBridge

mne.set_log_level("WARNING")

# %%
# Fit on the first minute
# -----------------------

raw, truth = simulate_finger_ecog(90, n_fingers=2, grid=(4, 4), snr=3, random_state=0)
raw.set_annotations(None)
train, later = raw.copy().crop(0, 60, include_tmax=False), raw.copy().crop(60)
model = CompactCNNRegressor(random_state=0).fit(train, truth.names)

# %%
# Replay and decode
# -----------------
# The bridge finds the model's channels in the stream and publishes its predictions as
# another stream, which any LSL program can read. ``step`` also returns them. A second
# reader records the glove, which only the figure needs.

name, steps, n_samples = f"ecog-{uuid4().hex[:8]}", [], 0
with PlayerLSL(later, chunk_size=20, name=name):
    glove = StreamLSL(bufsize=60, name=name).connect(acquisition_delay=0.1, timeout=10)
    with LSLBridge(model.stream(), name, output_labels=truth.names) as bridge:
        while n_samples < 9 * raw.info["sfreq"]:
            steps.append(bridge.step())
            n_samples += len(steps[-1][0])
    flexion, glove_times = glove.get_data(picks=truth.names)
    glove.disconnect()
folder.cleanup()

# %%
# Compare the traces
# ------------------
# Each prediction carries the timestamp of the last sample that it used, so the streams
# line up. The first predictions lack a full history and are left out.

decoded, times = (
    np.concatenate(p)[model.n_warmup_ :] for p in zip(*steps, strict=True)
)
recorded = times <= glove_times[-1]
decoded, times = decoded[recorded], times[recorded]

fig, axes = plt.subplots(
    2, sharex=True, sharey=True, figsize=(8, 4.5), layout="constrained"
)
for ax, finger, trace, output in zip(
    axes, truth.names, flexion, decoded.T, strict=True
):
    true = np.interp(times, glove_times, trace)
    ax.plot(times - times[0], true, color="0.3", label="true")
    ax.plot(times - times[0], output, color="C1", label="decoded live")
    r = np.corrcoef(true, output)[0, 1]
    ax.set(title=f"{finger} (simulated), r = {r:.2f}", ylabel="Flexion (1 = full)")
axes[-1].set_xlabel("Time (s)")
fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
plt.show()
