"""The rising curve after a regressor's readout."""

import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from planted import BANDS, make_epochs, make_raw, pooled
from sklearn.base import clone

from mne_compactcnn import CompactCNNRegressor, read_compactcnn
from mne_compactcnn.estimators import _readout
from mne_compactcnn.estimators._prediction import compute_outputs
from mne_compactcnn.interpret import branch_importance
from mne_compactcnn.io._folds import block_folds
from mne_compactcnn.io._groups import NO_GROUPS, Groups
from mne_compactcnn.readout._curve import MIN_SLOPE, fit_curve, fit_curves, is_favoured
from mne_compactcnn.training._features import measure_envelopes

SHAPES = {"floor": lambda z: np.logaddexp(0, 4 * z) / 2, "ceilings": np.tanh}


def planted(shape, n=2000, noise=0.1, seed=0):
    """Return outputs, and a target of which they are the best straight line."""
    z, error = np.random.default_rng(seed).standard_normal((2, n))
    y = shape(z) + noise * error
    return np.polyval(np.polyfit(z, y, 1), z), y, shape(z)


def folds(n):
    return block_folds(np.ones(n, bool), 4)


def resting(y):
    return np.maximum(y, 0) ** 2


def regressor(**params):
    return CompactCNNRegressor(1, bands=BANDS, max_epochs=0, random_state=0, **params)


@pytest.mark.parametrize("name", SHAPES)
def test_planted_shape_is_found(name):
    z, y, true = planted(SHAPES[name])
    assert is_favoured(z, y, folds(len(z)), NO_GROUPS)
    assert np.std(fit_curve(z, y, NO_GROUPS)(z) - true) < 0.3 * np.std(z - true)


@pytest.mark.parametrize("shape", [np.sign, lambda z: z + 2 * np.sin(3 * z)])
def test_curve_is_smooth_and_rises_with_straight_ends(shape):
    z, y, _ = planted(shape)
    curve, grid = fit_curve(z, y, NO_GROUPS), np.linspace(-10, 10, 20001)
    slopes = np.diff(curve(grid)) / np.diff(grid)
    assert slopes.min() > 0.999 * MIN_SLOPE
    assert np.abs(np.diff(slopes)).max() < 0.01
    for end, far in (z.min(), -1e6), (z.max(), 1e6):
        slope = np.interp(end, grid[1:], slopes)
        assert (curve(far) - curve(end)) / (far - end) == pytest.approx(slope)


def test_curve_keeps_the_mean_and_the_gain_of_the_network():
    z, y, _ = planted(SHAPES["floor"])
    curve = fit_curve(z, 5 * y + 3, NO_GROUPS)
    np.testing.assert_allclose(np.polyfit(z, curve(z), 1), [1, 0], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("n", [15, 40, 1000])
def test_straight_line_loses_next_to_nothing(n):
    # The outputs are shrunk, as a ridge leaves them, which is no reason for a curve.
    new, truth, _ = planted(lambda z: z, 5000, 1, 100)
    errors = []
    for z, y, _ in (planted(lambda z: z, n, 1, seed) for seed in range(100)):
        favoured = is_favoured(z / 2, y, folds(n), NO_GROUPS)
        curve = fit_curve(z / 2, y, NO_GROUPS) if favoured else None
        errors.append(np.mean(((curve(new / 2) if curve else new / 2) - truth) ** 2))
    assert np.mean(errors) < 1.03 * np.mean((new / 2 - truth) ** 2)


def test_nothing_rising_gives_no_curve():
    z, y, _ = planted(np.tanh)
    assert fit_curve(z, -y, NO_GROUPS) is None
    assert fit_curve(np.full(len(z), 0.3), y, NO_GROUPS) is None
    assert fit_curve(z[:1], y[:1], NO_GROUPS) is None
    assert not is_favoured(z, y, np.zeros(len(z)), NO_GROUPS)


def test_groups_at_different_levels_share_one_curve():
    rng, groups = np.random.default_rng(0), Groups(np.arange(2000) // 400, True)
    z = 0.5 * rng.standard_normal(2000) + np.linspace(-1, 1, 5)[groups.index]
    true = SHAPES["floor"](z)
    y = groups.deviations(true + 0.1 * rng.standard_normal(2000))
    assert np.corrcoef(fit_curve(z, y, groups)(z), true)[0, 1] > 0.995
    assert is_favoured(z, y, groups.index, groups)
    line = groups.deviations(z + 0.1 * rng.standard_normal(2000))
    np.testing.assert_allclose(fit_curve(z, line, groups)(z), z, atol=0.05)


@pytest.mark.parametrize("value", ["yes", "True", None, 1, 0.5, [True]])
def test_bad_value_is_refused(value):
    with pytest.raises(ValueError, match="output_curve must be 'auto', True or False"):
        regressor(output_curve=value).fit(*make_raw(duration=5))


@pytest.fixture(scope="module")
def fits():
    """Fit with and without curves; of two targets with gaps, the second is noise."""
    raw, y = make_raw()
    y = np.c_[resting(y), np.random.default_rng(0).standard_normal(len(y))]
    y[1000:1500, 0] = y[3000:4000, 1] = np.nan
    bent = regressor(lookahead=0.1)
    return bent.fit(raw, y), clone(bent).set_params(output_curve=False).fit(raw, y)


def test_curve_changes_its_own_target_and_nothing_else(fits):
    (bent, plain), (raw, y) = fits, make_raw(1, 30)
    assert bent.has_curve_.tolist() == [True, False]
    assert plain.has_curve_.tolist() == [False, False]
    a, b = bent.predict(raw), plain.predict(raw)
    assert np.std(a[:, 0] - resting(y)) < 0.8 * np.std(b[:, 0] - resting(y))
    np.testing.assert_array_equal(a[:, 1], b[:, 1])
    np.testing.assert_array_equal(bent.transform(raw), plain.transform(raw))
    np.testing.assert_array_equal(bent.patterns_, plain.patterns_)
    np.testing.assert_array_equal(bent.branch_pvalues_, plain.branch_pvalues_)
    for name, weight in plain.net_.module_.state_dict().items():
        np.testing.assert_array_equal(bent.net_.module_.state_dict()[name], weight)


def test_curve_is_saved_pickled_and_streamed(fits, tmp_path):
    bent, (raw, _) = fits[0], make_raw(1, 10)
    expected = bent.predict(raw)
    bent.save(tmp_path / "model.h5")
    for again in (
        read_compactcnn(tmp_path / "model.h5"),
        pickle.loads(pickle.dumps(bent)),
    ):
        np.testing.assert_array_equal(again.predict(raw), expected)
        assert again.get_params() == bent.get_params()
        assert again.has_curve_.tolist() == [True, False]
    stream, late = bent.stream(), bent.n_lookahead_
    chunks = np.split(raw.get_data(), [1, 1, 50, 700], axis=1)
    found = np.concatenate([stream.push(chunk) for chunk in chunks])
    np.testing.assert_allclose(found[late:], expected[:-late], atol=1e-5)


def test_importance_scores_the_model_with_its_curve(fits):
    raw, y = make_raw(1, 30)
    y = np.c_[resting(y), np.random.default_rng(1).standard_normal(len(y))]
    found = [branch_importance(m, raw, y, n_permutations=1).score for m in fits]
    gain = fits[0].score(raw, y) - fits[1].score(raw, y)
    assert found[0] - found[1] == pytest.approx(gain, rel=0.25)


def test_partial_fit_takes_the_curve_from_the_new_data():
    raw, y = make_raw()
    est = regressor(output_curve=True).fit(raw, resting(y))
    floor = est._fitted().coding.curves[0].slopes
    ceiling = est.partial_fit(raw, 1 - resting(-y))._fitted().coding.curves[0].slopes
    assert floor[0] < 0.5 < floor[-1] and ceiling[0] > 0.5 > ceiling[-1]
    assert not est.set_params(output_curve=False).partial_fit(raw, y).has_curve_.any()


@pytest.fixture
def measured(monkeypatch):
    """Collect the outputs and the rows to which curves are fitted."""
    found = SimpleNamespace()

    def measure(*args, **options):
        envelopes, found.rows = measure_envelopes(*args, **options)
        return envelopes, found.rows

    def fit(outputs, *args):
        found.outputs = outputs
        return fit_curves(outputs, *args)

    monkeypatch.setattr(_readout, "measure_envelopes", measure)
    monkeypatch.setattr(_readout, "fit_curves", fit)
    return found


def test_curve_is_fitted_to_what_aligned_trials_will_give(measured):
    parts = [make_epochs(i, 20, np.linspace(0.3, 1.5, 5) * (1 + i)) for i in range(3)]
    epochs, y = pooled([part[0] for part in parts])
    params = dict(group_by="subject", align=True, envelope="abs", history=0.5)
    est = regressor(output_curve=True, **params).fit(epochs, 2.0**y)
    assert est.has_curve_.all()
    np.testing.assert_allclose(
        measured.outputs, est._rows(compute_outputs, epochs, None), atol=1e-4
    )


@pytest.mark.slow
def test_curve_is_fitted_to_what_aligned_runs_and_an_lstm_will_give(measured):
    raws, ys = zip(*(make_raw(seed, 30) for seed in range(3)), strict=True)
    est = regressor(output_curve=True, align=True, head="lstm", lookahead=0.1)
    # An LSTM's output is held between envelope values, so every sample gets one.
    est.set_params(envelope_rate=raws[0].info["sfreq"], history=0.2)
    est.set_params(max_epochs=1).fit(list(raws), [resting(y) for y in ys])
    outputs, rows = measured.outputs, measured.rows
    predicted = est._rows(compute_outputs, list(raws), None)[rows - est.n_lookahead_]
    assert est.has_curve_.all()
    np.testing.assert_allclose(outputs, predicted, atol=1e-4)


@pytest.mark.parametrize("version", [1, 2])
def test_older_files_have_no_curve(version):
    est = read_compactcnn(Path(__file__).parents[1] / f"data/v{version}-regressor.h5")
    assert est.output_curve is False and not est.has_curve_.any()
