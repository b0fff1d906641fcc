"""What the network starts from: its spatial filters and its history."""

import mne
import numpy as np
import pytest
from planted import SFREQ, make_raw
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


@pytest.mark.parametrize(("lasting", "history"), [(0.25, 1), (2, 2), (10, 3)])
def test_history_is_as_long_as_a_class_lasts_within_limits(lasting, history):
    raw, _ = make_raw(0, 40)
    labels = (raw.times // lasting).astype(int) % 2
    model = CompactCNNClassifier(1, max_epochs=0, random_state=0).fit(raw, labels)
    config = model.net_.module_.config
    assert config["n_lags"] * config["stride"] / SFREQ == pytest.approx(history, 0.1)
