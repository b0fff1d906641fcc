"""Default settings on real and semi-synthetic recordings."""

from contextlib import nullcontext

import mne
import numpy as np
import pandas as pd
import pytest
from planted import corr
from sklearn.model_selection import KFold, LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    RawSamples,
    read_compactcnn,
)
from mne_compactcnn._montages import montage_name

FINGERS = ["thumb", "index", "middle", "ring", "little"]


@pytest.fixture(scope="module")
def fists_and_feet(data_dir):
    runs = []
    for run in (6, 10, 14):
        raw = mne.io.read_raw(
            data_dir / f"eegmmidb/S001/S001R{run:02}.edf", preload=True
        )
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage(montage_name("spherical_1005")).filter(8, 32)
        events, _ = mne.events_from_annotations(raw, dict(T1=1, T2=2))
        runs.append(mne.Epochs(raw.set_annotations(None), events, None, 0.5, 3.5, None))
    epochs = mne.concatenate_epochs(runs)
    return epochs, epochs.events[:, 2], np.repeat([0, 1, 2], 15)


@pytest.mark.parametrize("as_array", [False, True])
def test_fists_against_feet(fists_and_feet, as_array):
    X, y, runs = fists_and_feet
    model = CompactCNNClassifier(random_state=0)
    if as_array:
        model = make_pipeline(
            mne.decoding.Scaler(X.info), model.set_params(info=X.info)
        )
        X = X.get_data()
    cv = LeaveOneGroupOut()
    assert (
        cross_val_score(model, X, y, groups=runs, cv=cv, scoring="roc_auc").mean()
        >= 0.9
    )


def test_both_mu_sources_lead_and_are_supported(fists_and_feet):
    clf = CompactCNNClassifier(random_state=0).fit(fists_and_feet[0])
    spectrum = clf.spectral_patterns_
    peaks = [clf.info_.ch_names[i] for i in clf.patterns_[:2].argmax(1)]
    assert sorted(name.removeprefix("F") for name in peaks) == ["C3", "C4"]
    assert (abs(spectrum.freqs[spectrum.get_data()[:2].argmax(1)] - 11) <= 3).all()
    assert clf.branch_pvalues_[:2].max() < 0.001


def test_shuffled_labels_give_no_finding(fists_and_feet):
    (epochs, y, _), rng = fists_and_feet, np.random.default_rng(0)
    for _ in range(3):
        clf = CompactCNNClassifier(random_state=0).fit(epochs, rng.permutation(y))
        assert clf.branch_pvalues_.min() > 0.05


@pytest.fixture(scope="module")
def ecog(data_dir):
    return mne.io.read_raw(data_dir / "planted_ecog/planted_ecog_raw.fif")


def test_planted_ecog(ecog, data_dir):
    reg = CompactCNNRegressor(random_state=0).fit(ecog.copy().crop(0, 200), FINGERS)
    test = ecog.copy().crop(200)
    assert np.mean([*map(corr, reg.predict(test).T, test.get_data(FINGERS))]) >= 0.85
    truth = pd.read_csv(data_dir / "planted_ecog/true_topographies.csv")[FINGERS]
    sources = reg.branch_roles_ == "source"
    likeness = np.abs(np.corrcoef(truth.T, reg.patterns_[sources])[:5, 5:])
    assert likeness.shape == (5, 5)
    assert likeness.max(1).min() >= 0.98
    assert ((likeness > 0.9).sum(1) == 1).all()  # no duplicates
    assert reg.branch_pvalues_[sources].max() < 0.05


def test_finger_ecog_peaks_within_its_bands_and_off_mains(data_dir):
    raw = mne.io.read_raw(next(data_dir.glob("finger_ecog/*.fif.gz")), preload=True)
    reg = CompactCNNRegressor(random_state=0).fit(raw.crop(0, 200), FINGERS)
    spectrum, leading = reg.spectral_patterns_, reg.branch_importances_ > 0.05
    peaks = spectrum.freqs[spectrum.get_data()[leading].argmax(1)]
    low, high = reg.bands_[leading].T
    assert abs(peaks[:, None] - np.arange(60, 500, 60)).min() > 3
    assert ((peaks > 0.8 * low) & (peaks < 1.2 * high)).all()


def test_planted_ecog_cross_validates(ecog):
    reg, y = CompactCNNRegressor(random_state=0), ecog.get_data(FINGERS).T
    assert cross_val_score(reg, RawSamples(ecog), y, cv=KFold(3)).min() > 0.4


def assert_plots(est):
    plots = est.plot_patterns, est.spatial_patterns_.plot_topomap
    figures = [plot(branches=which) for plot in plots for which in (None, "all")]
    for figure in (*figures, est.spectral_patterns_.plot()):
        figure.canvas.draw()
        assert figure.axes


def test_grip_force(data_dir):
    raw = mne.io.read_raw(next(data_dir.glob("gripforce/**/*.vhdr")))
    reg = CompactCNNRegressor(random_state=0).fit(raw, "MOV_RIGHT")
    assert "MOV_RIGHT" not in reg.info_.ch_names
    assert corr(reg.predict(raw), raw.get_data("MOV_RIGHT")) > 0.5  # on training data
    assert_plots(reg)


@pytest.mark.parametrize(
    "name",
    [
        "test.vhdr",
        "test.edf",
        "test.bdf",
        "test_ctf_comp_raw.fif",
        "sample_ecog_ieeg.fif",
    ],
)
def test_file_formats(data_dir, name, tmp_path):
    raw = mne.io.read_raw(data_dir / "formats" / name, verbose="error")
    # The EDF file has a train of pulses in a channel that MNE takes for EEG.
    pulses = pytest.warns(RuntimeWarning, match=r"\['Ergo-Right'\] are over 10 times")
    with pulses if name == "test.edf" else nullcontext():
        reg = CompactCNNRegressor(2, random_state=0).fit(raw, np.sin(9 * raw.times))
    assert not {"stim", "misc", "ref_meg"} & set(reg.info_.get_channel_types())
    predicted = reg.predict(raw)
    assert predicted.shape == raw.times.shape and np.isfinite(predicted).all()
    assert_plots(reg)
    reg.save(tmp_path / "model.h5")
    np.testing.assert_array_equal(
        read_compactcnn(tmp_path / "model.h5").predict(raw), predicted
    )
