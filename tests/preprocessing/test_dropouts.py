"""With ``align=True``, a dropout does not spoil the good data beside it."""

import numpy as np
import pytest
from planted import BANDS, SFREQ, make_epochs, make_raw, make_study
from rates import slow_but
from sklearn.base import clone
from sklearn.metrics import r2_score

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor

QUICK = dict(align=True, bands=BANDS, max_epochs=0, sfreq=SFREQ, random_state=0)
# The size of the noise that takes the signal's place, which is about 2e-5.
SIZES = dict(zeros=0, faint=1e-7, loud=2e-4, louder=2e-2, nan=np.nan)
FINITE = list(SIZES)[:-1]
GAP = np.s_[:, 256:1024]  # 6 s


def spoilt(data, where, kind):
    data = data.copy()
    data[where] = SIZES[kind] * np.random.default_rng(0).normal(size=data[where].shape)
    return data


@pytest.fixture(scope="module")
def clf():
    return CompactCNNClassifier(1, group_by="subject", **QUICK).fit(make_study(3)[0])


@pytest.fixture(scope="module")
def reg():
    return CompactCNNRegressor(1, **QUICK).fit(*make_raw(0, 60))


@pytest.fixture(scope="module")
def day():
    raw, y = make_raw(9, 50)
    return raw.get_data(), lambda found: r2_score(y[-3000:], found[-3000:])


@pytest.mark.parametrize("n_bad", slow_but([8, 16], 16))
@pytest.mark.parametrize("kind", slow_but(FINITE, "zeros", "louder"))
def test_good_trials_are_decoded_as_without_the_bad_ones(clf, kind, n_bad):
    X = make_epochs(9)[0].get_data()
    with pytest.warns(RuntimeWarning, match="Most channels are .*epoch 0"):
        found = clf.decision_function(spoilt(X, np.s_[:n_bad], kind))
    np.testing.assert_allclose(found[n_bad:], clf.decision_function(X[n_bad:]))


def test_a_brief_dropout_in_a_trial_counts_but_padding_in_all_does_not(clf):
    epochs, y = make_epochs(9)
    X = spoilt(epochs.get_data(), np.s_[:8, :, 100:170], "zeros")
    np.testing.assert_allclose(clf.predict_proba(X)[8:], clf.predict_proba(X[8:]))
    assert clf.score(spoilt(epochs.get_data(), np.s_[..., -40:], "zeros"), y) > 0.9


def test_a_group_with_hardly_any_good_trial_is_refused(clf):
    X = spoilt(make_epochs(9)[0].get_data(), np.s_[2:], "zeros")
    with pytest.raises(ValueError, match="X without its dropouts has 2"):
        clf.predict(X)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["zeros", "louder"])
def test_dropouts_that_training_keeps_do_not_move_the_levels(clf, kind):
    epochs, y = make_study(3, 40)
    rows = np.flatnonzero(y == 1)[::2]
    X, groups = spoilt(epochs.get_data(), rows, kind), epochs.metadata["subject"]
    with pytest.warns(RuntimeWarning, match="Most channels"):
        fitted = clone(clf).fit(X, y, groups=groups)
    new, y = make_epochs(9)
    assert fitted.score(new.get_data(), y) > 0.9


@pytest.mark.parametrize("kind", slow_but(FINITE, "zeros"))
def test_a_gap_does_not_spoil_the_rest_of_a_recording(reg, day, kind):
    data, score = day
    with pytest.warns(RuntimeWarning, match="Most channels"):
        found = reg.predict(spoilt(data, GAP, kind).T)
    assert score(found) > score(reg.predict(data.T)) - 0.05


@pytest.mark.parametrize("by", ["seconds", "data"])
@pytest.mark.parametrize("kind", slow_but(list(SIZES), "nan", "louder"))
def test_a_gap_does_not_spoil_a_calibration(reg, day, kind, by):
    data, score = day
    broken = spoilt(data, GAP, kind)
    said = (
        "NaN or infinity"
        if kind == "nan"
        else r"calibration \(from 1\.[89] to 8\.[012] s"
    )
    with pytest.warns(RuntimeWarning, match=said):
        decoder = reg.stream(calibration=20 if by == "seconds" else broken.T[:2560])
        found = decoder.push(broken if by == "seconds" else data)
    clean = reg.stream(calibration=np.delete(data[:, :2560], GAP[1], 1).T).push(data)
    assert score(found) > max(score(clean) - 0.05, 0.5)
    assert decoder.n_invalid == 768 * (kind == "nan" and by == "seconds")


@pytest.mark.parametrize("kind", slow_but(["nan", "zeros", "louder"], "nan"))
def test_a_calibration_waits_for_ten_good_seconds_however_it_is_cut(reg, day, kind):
    data, decoder = spoilt(day[0], GAP, kind), reg.stream(calibration=10)
    with pytest.warns(RuntimeWarning):
        parts = [decoder.push(x) for x in np.array_split(data[:, :2000], 30, 1)]
        assert decoder.calibrating
        parts.append(decoder.push(data[:, 2000:2200]))
        assert not decoder.calibrating
        whole = reg.stream(calibration=10).push(data[:, :2200])
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-6)


def test_a_calibration_does_without_a_channel_that_stays_invalid(reg, day):
    data, score = day
    with pytest.warns(RuntimeWarning) as caught:
        found = reg.stream(calibration=20).push(spoilt(data, 6, "nan"))
    assert any("['P4'] are flat" in str(warning.message) for warning in caught)
    assert score(found) > 0.5
