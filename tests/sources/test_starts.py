"""What the network starts from: its spatial filters and its history."""

import mne
import numpy as np
from planted import BANDS, SFREQ
from scenes import TOPOGRAPHIES, scene
from scipy import ndimage

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor


def test_ica_unmixes_rhythms_of_one_band_by_their_waxing_and_waning():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((2, 8, 120 * 128))
    slow = ndimage.gaussian_filter1d(noise[0], 0.5 * SFREQ)
    slow /= slow.std()
    sources = np.exp(0.25 * slow) * mne.filter.filter_data(noise[1], SFREQ, 15, 30)
    mixing = rng.standard_normal((8, 8))
    raw = mne.io.RawArray(1e-5 * mixing @ sources, mne.create_info(8, SFREQ, "ecog"))
    model = CompactCNNRegressor(1, init="ica", max_epochs=0, random_state=0)
    passed = model.fit(raw, slow[0]).filters_[0] @ mixing
    assert abs(passed[0]) > 0.95 * np.linalg.norm(passed)


def lasting(seed, seconds):
    """Return a weak rhythm whose size follows classes that last so long, and those."""
    rng, size = np.random.default_rng(seed), round(seconds * SFREQ)
    n = round(240 / seconds)
    labels = np.repeat(np.arange(n) % 2, size)
    source = (TOPOGRAPHIES[0], (18, 26), 0.12 + 0.1 * labels)
    return scene(rng, n * size, [source]).T, labels


def test_classes_that_last_are_decoded_from_a_longer_history():
    options = dict(bands=BANDS, sfreq=SFREQ, max_epochs=0, random_state=0)
    train, test = lasting(0, 20), lasting(1, 20)
    adapted = CompactCNNClassifier(1, **options).fit(*train)
    brief = CompactCNNClassifier(1, **options).fit(*lasting(0, 0.5))
    fixed = CompactCNNClassifier(1, history=brief.n_warmup_ / SFREQ, **options)
    assert adapted.score(*test) > fixed.fit(*train).score(*test) + 0.02
    assert brief.n_warmup_ < adapted.n_warmup_ < 20 * SFREQ / 4
