"""
Decode simulated speech from one sEEG shaft
===========================================

This example decodes 26 spoken words from six sEEG contacts, after Petrosyan et al.
(2022), and checks that the score does not come from the sound itself. The recording is
**simulated**, with less noise than the simulator's default. The example needs the
``speech`` extra.
"""

# %%
# Simulate, and hold out the end
# ------------------------------

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.signal import hilbert
from sklearn.metrics import ConfusionMatrixDisplay

from mne_compactcnn.speech import (
    SpeechDecoder,
    acoustic_contamination,
    mutual_information,
    simulate_speech,
)

mne.set_log_level("WARNING")
raw, audio, truth = simulate_speech(600, noise=0.7, random_state=5)
sfreq, audio_sfreq = raw.info["sfreq"], truth.audio_sfreq
cut = round(raw.annotations.onset[270] - 0.4, 1)  # in a pause
train, test = raw.copy().crop(0, cut, include_tmax=False), raw.copy().crop(cut)
train_audio, test_audio = np.split(audio, [round(cut * audio_sfreq)])

# %%
# Name the word in given segments
# -------------------------------
# Only the fit hears the sound. The held-out annotations say when to look.

decoder = SpeechDecoder(5, kind="mfcc", random_state=0)
decoder.fit(train, train_audio, audio_sfreq)
spoken, predicted = test.annotations.description.tolist(), decoder.predict(test)

fig, ax = plt.subplots(figsize=(7.5, 6.5), layout="constrained")
display = ConfusionMatrixDisplay.from_predictions(
    spoken, predicted, include_values=False, xticks_rotation=90, cmap="Blues", ax=ax
)
display.im_.colorbar.set_label("Utterances")
ax.set_title(f"Simulated: {decoder.score(test):.0%} correct (chance {1 / 26:.0%})")

# %%
# Read the patterns
# -----------------
# Five sources at 70-170 Hz were planted along the shaft. They overlap and are active
# together, so a branch can blend neighbours and a source can go without its own.

decoder.plot_patterns(show=False)
likeness = np.corrcoef(truth.topographies, decoder.regressor_.patterns_)[:5, 5:]
for name, row in zip(truth.names, likeness, strict=True):
    print(f"{name}: r = {row.max():.2f} with branch {row.argmax()}")

# %%
# Find words without being told when
# ----------------------------------
# Chance is a decoder that knows when a word is spoken, but not which.

found = decoder.detect(test)
print(f"{len(found)} detections for {len(spoken)} utterances")
decoder.detection_curve(test).plot()

# %%
# Check that the contacts do not record the sound
# -----------------------------------------------
# A microphone's leakage would raise the score for the wrong reason. This recording is
# clean; in the second one, leakage draws the diagonal.

acoustic_contamination(train, train_audio, audio_sfreq, random_state=0).plot()
leaky, leaky_audio, _ = simulate_speech(120, leakage=1, random_state=5)
acoustic_contamination(leaky, leaky_audio, audio_sfreq, random_state=0).plot()

# %%
# Check that the brain leads the sound
# ------------------------------------
# The network's own envelopes are causal and so delayed. Zero-phase filters in its
# bands keep the timing: the sources were planted 80 ms ahead of the sound.

stage_one = decoder.regressor_
sources = stage_one.filters_ @ test.get_data(stage_one.info_.ch_names)
envelopes = [
    np.abs(hilbert(mne.filter.filter_data(source, sfreq, *band)))
    for source, band in zip(sources, stage_one.bands_, strict=True)
]
information = mutual_information(envelopes, sfreq, test_audio, audio_sfreq)
print("Peak lags (s):", information.peak_lags)
information.plot()
