"""
The paper's simulation, trained from scratch
============================================

This example tests the claim of Petrosyan et al. (2021) that a compact network can be
trained from random weights, and that its sources can then be read from those weights.
It repeats their experiment on **simulated** data, without noise and at a
signal-to-noise ratio of 1.5. :doc:`/papers` has the figures over many seeds.
"""

# %%
# Simulate and train
# ------------------
# Five sensors record four rhythms, and the target is a mixture of the rhythms'
# envelopes. The noise is mostly forty other rhythms in the same bands. The first ten
# minutes train, and everything below is measured on the second ten.

# sphinx_gallery_thumbnail_number = 2
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linear_sum_assignment

from mne_compactcnn import CompactCNNRegressor
from mne_compactcnn.datasets import simulate_rhythms
from mne_compactcnn.interpret import compute_patterns

fits = {}
for level, snr in {"No noise": np.inf, "SNR 1.5": 1.5}.items():
    raw, truth = simulate_rhythms(1200, snr=snr, random_state=0)
    train, test = raw.copy().crop(0, 600, include_tmax=False), raw.crop(600)
    model = CompactCNNRegressor(4, init="scratch", random_state=0, verbose=False)
    fits[level] = model.fit(train, "target"), test

# Both levels have the same sources.
names = [f"{low:g}-{high:g} Hz" for low, high in truth.bands]
true_envelopes = truth.envelopes[:, train.n_times :]

# %%
# The target and the four envelopes
# ---------------------------------
# The branches come in any order, and each is late by its filters' delay. So each source
# is paired with the branch, and the delay, that follow its envelope best.


def correlate(a, b):
    return np.corrcoef(a, b)[: len(a), len(a) :]


def match(envelopes, first=1000, n=20_000, n_delays=150):
    true = true_envelopes[:, first : first + n]
    r = [correlate(true, envelopes[:, first + d :][:, :n]) for d in range(n_delays)]
    pairs = linear_sum_assignment(-np.max(r, 0))
    return pairs[1], np.argmax(r, 0)[pairs]


shown, branches = slice(2000, 2600), {}
fig, axes = plt.subplots(5, 2, figsize=(9, 7), sharex=True, layout="constrained")
for column, (level, (model, test)) in zip(axes.T, fits.items(), strict=True):
    envelopes = model.get_envelopes(test)
    branches[level], delays = match(envelopes)
    rows = {"Target": (test.get_data("target")[0], model.predict(test))}
    for i, name in enumerate(names):
        found = np.roll(envelopes[branches[level][i]], -delays[i])
        rows[name] = true_envelopes[i], found * true_envelopes[i].mean() / found.mean()
    for ax, (name, (true, found)) in zip(column, rows.items(), strict=True):
        r = np.corrcoef(true[1000:-1000], found[1000:-1000])[0, 1]
        ax.plot(test.times[shown], true[shown], "k", label="True")
        ax.plot(test.times[shown], found[shown], "C3", label="Network")
        ax.set_title(f"{level}, {name}: r = {r:.3f}", fontsize="medium")
    column[-1].set_xlabel("Time (s)")
fig.supylabel("Arbitrary units", fontsize="medium")
fig.legend(handles=ax.lines, loc="outside upper center", ncols=2, frameon=False)

# %%
# Weights, naive patterns and patterns
# ------------------------------------
# A branch's weights must cancel the other sources and the noise, so they need not look
# like its own source. The naive pattern multiplies them by the covariance of the
# unfiltered data, which mixes in the other bands. The pattern uses the covariance after
# the branch's own band-pass. Each is drawn at the true map's size and sign, and the
# legends give the correlation with it.

results = {level: compute_patterns(*fit) for level, fit in fits.items()}
kinds = {
    "Weights": ("weights", "C0", ":"),
    "Naive": ("naive_patterns", "C2", "--"),
    "Pattern": ("patterns", "C3", "-"),
}
fig, axes = plt.subplots(2, 4, figsize=(11, 6.5), sharey=True, layout="constrained")
for row, (level, result) in zip(axes, results.items(), strict=True):
    for i, (ax, true) in enumerate(zip(row, truth.topographies, strict=True)):
        true = true / np.linalg.norm(true)
        ax.plot(result.info.ch_names, true, color="0.75", linewidth=6, label="True")
        for label, (attribute, color, style) in kinds.items():
            found = getattr(result, attribute)[branches[level][i]]
            r = np.corrcoef(true, found)[0, 1]
            found = found * np.sign(r) / np.linalg.norm(found)
            ax.plot(found, style, color=color, label=f"{label} {abs(r):.2f}")
        ax.set(title=f"{level}, {names[i]}", ylim=(-1, 1.8), yticks=[-1, 0, 1])
        ax.legend(loc="upper right", fontsize="small", frameon=False)
    row[0].set_ylabel("Map, with a norm of 1")
fig.supxlabel("Sensor", fontsize="medium")

# %%
# The same in frequency
# ---------------------
# A band-pass keeps a part of its random start wherever its input has little power. The
# spectral pattern multiplies the gain by the spectrum of that input, and so shows the
# source's band.

fig, axes = plt.subplots(2, 4, figsize=(11, 5), sharex=True, layout="constrained")
for row, (level, result) in zip(axes, results.items(), strict=True):
    for i, (ax, branch) in enumerate(zip(row, branches[level], strict=True)):
        true, band = truth.spectra[i], truth.spectra[i] > truth.spectra[i].max() / 2
        ax.fill_between(truth.freqs, true / true.max(), color="0.8", label="True")
        for label, curves, style in [
            ("Gain of the band-pass", result.gains, "C0:"),
            ("Spectral pattern", result.spectral_patterns, "C3-"),
        ]:
            curve = curves[branch] / curves[branch, band].mean()
            ax.plot(result.freqs, curve, style, label=label)
        ax.set(title=f"{level}, {names[i]}", xlim=(0, 300), ylim=(0, 1.8))
    row[0].set_ylabel("Relative size")
fig.supxlabel("Frequency (Hz)", fontsize="medium")
fig.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
