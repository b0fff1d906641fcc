"""An empty figure advises nothing that a speech decoder lacks."""

import pickle

import numpy as np
import pytest

from mne_compactcnn.speech import SpeechDecoder, simulate_speech

pytest.importorskip("librosa")


def test_no_option_of_the_other_estimators_is_advised():
    raw, audio, truth = simulate_speech(40, sfreq=500, n_words=2, random_state=0)
    rng = np.random.default_rng(0)
    raw.apply_function(lambda x: 1e-5 * rng.standard_normal(x.shape))
    decoder = SpeechDecoder(
        2, kind="mfcc", bands=[(70, 170)], max_epochs=0, word_epochs=1, random_state=0
    ).fit(raw, audio, truth.audio_sfreq)
    for model in decoder, pickle.loads(pickle.dumps(decoder)):
        for fig in model.plot_patterns(), model.spatial_patterns_.plot_topomap():
            text = " ".join(fig.axes[0].texts[0].get_text().split())
            assert text.startswith("No branch is supported")
            assert text.endswith("branches='all' draws them nonetheless.")
