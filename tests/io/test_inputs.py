"""Recordings as labs have them give the same result as clean ones."""

import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from planted import (
    BANDS,
    NAMES,
    SFREQ,
    TOPOGRAPHY,
    corr,
    make_epochs,
    make_raw,
    with_channels,
)
from rates import slow_but
from reading import assert_same_training, read

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, RawSamples

RAW, Y = make_raw(0, 40)
TEST, Y_TEST = make_raw(1, 40)
EPOCHS, LABELS = make_epochs(0, 30)
TEST_EPOCHS, TEST_LABELS = make_epochs(1, 30)


def regressor(**options):
    return CompactCNNRegressor(
        **dict(history=0.5, max_epochs=1, random_state=0) | options
    )


def classifier(**options):
    return CompactCNNClassifier(**{"max_epochs": 1, "random_state": 0, **options})


@pytest.fixture(scope="module")
def clean():
    return regressor().fit(RAW, Y)


@pytest.fixture(scope="module")
def clean_clf():
    return classifier().fit(EPOCHS)


@pytest.fixture(scope="module")
def reading():
    return read(regressor(), RAW, Y)


def assert_same(a, b):
    np.testing.assert_allclose(a, b, atol=5e-3)


def altered(inst, change):
    """Apply a function of the data and their times, along the joined epochs too."""
    data = inst.get_data()
    joined = data if data.ndim == 2 else np.hstack(data)
    joined = change(joined, np.arange(joined.shape[1]) / SFREQ)
    if data.ndim == 2:
        return mne.io.RawArray(joined, inst.info)
    trials = np.stack(np.split(joined, len(data), axis=1))
    return mne.EpochsArray(trials, inst.info, inst.events)


def spikes(x, t):
    for channel, at in enumerate([700, 1900, 3000, 4100]):
        x[channel, at : at + channel + 1] += 0.05
    return x


GAINS = np.linspace(0.5, 1.5, 8)[:, None]
DIRT = {
    "drift": lambda x, t: x + 2e-3 * GAINS * np.sin(2 * np.pi * 0.05 * t + 9 * GAINS),
    "mains 50": lambda x, t: x + 5e-4 * GAINS * np.sin(2 * np.pi * 50 * t + GAINS),
    "mains 60": lambda x, t: x + 5e-4 * GAINS * np.sin(2 * np.pi * 60 * t + GAINS),
    "spikes": spikes,
    "electrode pop": lambda x, t: x + 0.01 * np.eye(8)[2, :, None] * (t > 17.3),
}


@pytest.mark.parametrize("dirt", slow_but(DIRT, "spikes"))
def test_dirt_in_continuous_data(clean, dirt):
    reg = regressor().fit(altered(RAW, DIRT[dirt]), Y)
    score = reg.score(altered(TEST, DIRT[dirt]), Y_TEST)
    assert score > clean.score(TEST, Y_TEST) - 0.03
    assert corr(reg.patterns_[0], TOPOGRAPHY) > 0.98
    assert corr(reg.spectral_patterns_[0][0], clean.spectral_patterns_[0][0]) > 0.9


@pytest.mark.parametrize("dirt", slow_but(DIRT, "mains 60", "electrode pop"))
def test_dirt_in_epochs(clean_clf, dirt):
    clf = classifier().fit(altered(EPOCHS, DIRT[dirt]))
    assert clf.score(altered(TEST_EPOCHS, DIRT[dirt])) > 0.95
    assert corr(clf.patterns_[0], TOPOGRAPHY) > 0.98
    assert corr(clf.spectral_patterns_[0][0], clean_clf.spectral_patterns_[0][0]) > 0.9


def rescaled(inst, exponent, offsets, order):
    shift = 1e-5 * np.array(offsets)[:, None]
    inst = altered(inst, lambda x, t: (x + shift) * 10**exponent)
    return inst.reorder_channels(order)


@settings(max_examples=8)
@given(
    exponent=st.floats(-9, 12),
    offsets=st.lists(st.floats(-1e3, 1e3), min_size=8, max_size=8),
    order=st.permutations(NAMES),
)
def test_scale_offset_and_order_are_gone_after_reading(exponent, offsets, order):
    for estimator, X, y in (regressor(), RAW, Y), (classifier(), EPOCHS, None):
        found = read(estimator, rescaled(X, exponent, offsets, order), y)
        assert found.ch_names == order
        back = [order.index(name) for name in NAMES]
        found.segments = [segment[back] for segment in found.segments]
        expected = read(estimator, X, y)
        assert_same_training(found, expected, atol=1e-4)
        np.testing.assert_allclose(found.gain[back] * 10**exponent, expected.gain)


@pytest.mark.slow
@pytest.mark.parametrize("exponent", [-9.0, 12.0])
def test_invariance_to_scale_offset_and_order(clean, clean_clf, exponent):
    order = NAMES[3:] + NAMES[2::-1]

    def change(inst):
        return rescaled(inst, exponent, np.linspace(-1e3, 1e3, 8), order)

    reg, clf = regressor().fit(change(RAW), Y), classifier().fit(change(EPOCHS))
    assert_same(reg.predict(change(TEST)), clean.predict(TEST))
    assert_same(
        clf.predict_proba(change(TEST_EPOCHS)), clean_clf.predict_proba(TEST_EPOCHS)
    )
    expected = clean.patterns_[0, [NAMES.index(name) for name in order]]
    np.testing.assert_allclose(reg.patterns_[0] / 10**exponent, expected, rtol=0.01)


@pytest.fixture(scope="module")
def in_nanovolts():
    return regressor(info=RAW.info).fit(RAW.get_data().T * 1e9, Y)


@pytest.mark.parametrize("form", ["int", "float32", "read-only", "memmap", "frame"])
def test_array_forms(clean, reading, in_nanovolts, form, tmp_path):
    data = RAW.get_data().T * 1e9
    if form == "memmap":
        np.save(tmp_path / "x.npy", data)
        data = np.load(tmp_path / "x.npy", mmap_mode="r")
    elif form == "read-only":
        data.flags.writeable = False
    elif form == "frame":
        data = pd.DataFrame(data, columns=NAMES)
    else:
        data = data.astype(np.int32 if form == "int" else np.float32)
    assert_same_training(read(regressor(sfreq=SFREQ), data, Y), reading, atol=1e-3)
    assert_same(in_nanovolts.predict(data), clean.predict(RAW))


def test_int16_steps_do_not_overflow():
    data = (EPOCHS.get_data() / np.abs(EPOCHS.get_data()).max() * 32767).astype(
        np.int16
    )
    a, b = (
        read(classifier(sfreq=SFREQ), x, LABELS) for x in (data, data.astype(float))
    )
    assert_same_training(a, b)
    np.testing.assert_array_equal(a.gain, b.gain)


def projected(inst, rank):
    noise = np.random.default_rng(0).standard_normal((8, rank - 1))
    basis = np.linalg.qr(np.c_[TOPOGRAPHY, noise])[0]
    return altered(inst, lambda x, t: basis @ basis.T @ x)


def interpolated(inst):
    inst.info["bads"] = ["Cz"]
    return inst.interpolate_bads(origin=(0, 0, 0))


RANK_LOSS = {
    "average reference": lambda inst: inst.set_eeg_reference(),
    "projector": lambda inst: inst.set_eeg_reference(projection=True).apply_proj(),
    "components removed": lambda inst: projected(inst, 6),
    "most dimensions removed, as by SSS": lambda inst: projected(inst, 3),
    "interpolated": interpolated,
    "duplicate": lambda inst: altered(inst, lambda x, t: x[[0, 0, 2, 3, 4, 5, 6, 7]]),
    "flat": lambda inst: altered(inst, lambda x, t: np.r_[x[:7], 0 * x[7:] + 1e-3]),
}


@pytest.mark.parametrize("case", slow_but(RANK_LOSS, "average reference"))
def test_rank_loss(case):
    change = RANK_LOSS[case]
    reg, clf = (
        regressor().fit(change(RAW.copy()), Y),
        classifier().fit(change(EPOCHS.copy())),
    )
    assert reg.score(change(TEST.copy()), Y_TEST) > 0.75
    assert clf.score(change(TEST_EPOCHS.copy())) > 0.9
    source = altered(RAW, lambda x, t: np.outer(TOPOGRAPHY, np.sin(t)))
    expected = np.diff(change(source).get_data())[:, 0]
    assert min(abs(corr(est.patterns_[0], expected)) for est in (reg, clf)) > 0.97


@pytest.mark.slow
def test_more_channels_than_trials():
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((100, 8))
    train, test = (
        mixing @ e.get_data() + 1e-5 * rng.standard_normal((len(e), 100, 256))
        for e in (EPOCHS[:12], TEST_EPOCHS)
    )
    assert (
        classifier(sfreq=SFREQ).fit(train, LABELS[:12]).score(test, TEST_LABELS) > 0.9
    )


def test_other_channel_types_and_bads_are_left_out(clean, reading):
    kinds = ["stim", "eog", "ecg", "emg", "misc", "ref_meg", "eeg"]
    raw = with_channels(RAW, np.full((7, RAW.n_times), np.nan), kinds, kinds)
    raw.info["bads"] = ["eeg"]
    found = read(regressor(), raw, Y)
    assert found.ch_names == NAMES
    assert_same_training(found, reading)
    assert_same(clean.predict(raw), clean.predict(RAW))


@pytest.mark.parametrize(
    ("picks", "names"),
    [
        ("eeg", NAMES),
        (["C4", "C3"], ["C4", "C3"]),
        ([2], ["C3"]),
        (slice(2), NAMES[:2]),
    ],
)
def test_picks(picks, names):
    clf = classifier(picks=picks, info=EPOCHS.info, bands=BANDS)
    clf.fit(EPOCHS.get_data(), LABELS)
    assert clf.info_.ch_names == names
    expected = clf.predict_proba(TEST_EPOCHS)
    np.testing.assert_array_equal(clf.predict_proba(TEST_EPOCHS.get_data()), expected)


@pytest.mark.parametrize(
    ("kinds", "scales"),
    [
        (("mag", "grad"), (1e-8, 1e-6)),
        (("mag", "eeg"), (1e-8, 1)),
        (("ecog", "seeg"), (9, 1)),
    ],
)
def test_mixed_types_decode_together_and_plot_apart(clean_clf, kinds, scales):
    info, scales = mne.create_info(NAMES, SFREQ, list(kinds) * 4), np.tile(scales, 4)
    train, test = (e.get_data() * scales[:, None] for e in (EPOCHS, TEST_EPOCHS))
    clf = classifier(info=info).fit(train, LABELS)
    assert_same(clf.predict_proba(test), clean_clf.predict_proba(TEST_EPOCHS))
    assert abs(corr(clf.patterns_[0] / scales, TOPOGRAPHY)) > 0.98
    assert (
        len(clf.plot_patterns().axes) == 3 * np.sum(clf.branch_roles_ == "source") == 3
    )


def test_channels_are_matched_by_name(clean):
    other = with_channels(TEST, Y_TEST, ["new"], "eeg").reorder_channels(
        ["new", *NAMES[::-1]]
    )
    np.testing.assert_array_equal(clean.predict(other), clean.predict(TEST))
    frame = TEST.to_data_frame(scalings=dict(eeg=1)).iloc[:, ::-1]
    np.testing.assert_allclose(clean.predict(frame), clean.predict(TEST))


def test_single_channel_without_a_position():
    raw = RAW.copy().pick("C3").set_montage(None)
    reg = regressor().fit(raw, Y)
    assert reg.score(TEST, Y_TEST) > 0.7
    assert reg.plot_patterns().axes[0].containers  # bars


def test_target_channel_is_never_an_input(reading):
    raw = with_channels(RAW, Y, ["force"], "eeg")
    found = read(regressor(picks="all"), raw, "force")
    assert found.ch_names == NAMES and found.names == ["force"]
    assert_same_training(found, reading)


@pytest.mark.parametrize("dated", [False, True])
def test_bad_spans_in_a_cropped_raw_are_left_out(dated):
    raw = mne.io.RawArray(RAW.get_data(), RAW.info, first_samp=1234)
    raw.set_meas_date(1e9 if dated else None)
    raw.set_annotations(mne.Annotations([20], [4], ["bad_movement"]))
    raw[:, 20 * 128 : 24 * 128] = np.nan
    y = np.where(np.isnan(raw.get_data()[0]), 1e6, Y)
    reg = regressor(n_branches=1, bands=BANDS, max_epochs=0).fit(raw.crop(2), y[256:])
    runs = [RAW.copy().crop(2, 20, include_tmax=False), RAW.copy().crop(24)]
    apart = regressor(n_branches=1, bands=BANDS, max_epochs=0).fit(
        runs, [Y[256 : 20 * 128], Y[24 * 128 :]]
    )
    np.testing.assert_allclose(reg.patterns_, apart.patterns_, rtol=1e-3)
    predicted = reg.predict(raw)
    assert np.isfinite(predicted).all()
    assert_same(predicted[22 * 128 :], apart.predict(runs[1]))
    assert np.isnan(reg.get_envelopes(raw)[0]).sum() == 4 * 128
    assert reg.score(raw, y[256:]) > 0.8


def test_no_window_crosses_a_run_boundary(clean):
    second = altered(TEST, lambda x, t: x + 1e-4 * GAINS)
    joined = mne.concatenate_raws([RAW.copy(), second.copy()])
    runs = [RAW, second.copy().reorder_channels(NAMES[::-1])]
    found = read(regressor(), joined, np.r_[Y, Y_TEST])
    assert found.origins.tolist() == [0, RAW.n_times]
    assert_same_training(found, read(regressor(), runs, [Y, Y_TEST]))
    late = clean.predict(joined)[RAW.n_times :]
    np.testing.assert_array_equal(late, clean.predict(second))


def test_only_the_warm_up_depends_on_earlier_samples(clean):
    n = clean.n_warmup_
    whole, late = clean.predict(TEST)[1000:], clean.predict(RawSamples(TEST)[1000:])
    np.testing.assert_allclose(late[n:], whole[n:], atol=1e-7)  # float32 weights
    assert abs(late[n - 1] - whole[n - 1]) > 1e-7


def test_non_integer_rate_survives_a_file(tmp_path):
    raw, y = make_raw(0, 30, sfreq=600.614990234375 / 3)
    raw.save(tmp_path / "a_raw.fif")
    lazy = mne.io.read_raw(tmp_path / "a_raw.fif")
    reg = regressor(n_branches=1, bands=BANDS, max_epochs=0)
    assert_same_training(read(reg, lazy, y), read(reg, raw, y), atol=1e-4)
    assert_same(reg.fit(lazy, y).predict(raw), reg.fit(raw, y).predict(lazy))
    assert not lazy.preload


@pytest.mark.parametrize("labels", ["default", "before", "after"])
def test_epochs_dropped_on_loading(clean_clf, labels):
    data = np.hstack(EPOCHS.get_data())
    data[0, 3 * 256 + 9] = 1
    raw = mne.io.RawArray(data, EPOCHS.info)
    lazy = mne.Epochs(
        raw, EPOCHS.events, None, 0, 255 / SFREQ, baseline=None, reject=dict(eeg=0.1)
    )
    y = dict(default=None, before=LABELS, after=np.delete(LABELS, 3))[labels]
    expected = read(classifier(), EPOCHS.copy().drop(3))
    assert_same_training(read(classifier(), lazy, y), expected)
    with pytest.warns(RuntimeWarning, match=r"epochs \[3\] were rejected"):
        assert len(clean_clf.predict(lazy)) == 29
    assert not lazy.preload and len(lazy.events) == 30


@pytest.mark.parametrize("history", ["auto", 0.5])
def test_epochs_model_slides_over_a_raw(history):
    clf = classifier(history=history, bands=BANDS).fit(EPOCHS)
    raw = mne.io.RawArray(np.hstack(TEST_EPOCHS.get_data()), EPOCHS.info)
    assert_same(
        clf.decision_function(raw)[255::256], clf.decision_function(TEST_EPOCHS)
    )


@pytest.mark.parametrize("n", [2, 5, 33])
def test_few_trials(n):
    epochs, _ = make_epochs(0, n, levels=(0.3, 3))
    assert classifier().fit(epochs).score(make_epochs(1, levels=(0.3, 3))[0]) > 0.9


def test_rare_class():
    y = np.r_[9, LABELS[1:]]
    clf = classifier().fit(EPOCHS, y)
    assert clf.classes_.tolist() == [1, 2, 9]
    assert clf.score(TEST_EPOCHS) > 0.9


def test_refitting_starts_afresh(clean_clf):
    other = make_epochs(2, levels=(0.5, 1, 2))[0].pick(NAMES[:4])
    clf = classifier(bands=BANDS).fit(other).set_params(bands=None).fit(EPOCHS)
    np.testing.assert_array_equal(clf.patterns_, clean_clf.patterns_)
    assert clf.classes_.tolist() == [1, 2]


def test_callers_objects_are_unchanged():
    raw, epochs, y = RAW.copy(), EPOCHS.copy(), Y.copy()
    before = pickle.dumps((raw.get_data(), raw.info, epochs.get_data(), epochs.info, y))
    regressor().fit(raw, y).get_envelopes(raw)
    classifier(picks=["C3"]).fit(epochs).partial_fit(epochs).predict(epochs)
    after = pickle.dumps((raw.get_data(), raw.info, epochs.get_data(), epochs.info, y))
    assert before == after
