"""The table of branches and the methods paragraph, against what each fit did."""

import pickle
import re
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from planted import BANDS, make_epochs, make_evoked, make_raw, make_study, make_timed
from sklearn.exceptions import NotFittedError
from skorch.callbacks import EarlyStopping

from mne_compactcnn import CompactCNNClassifier, CompactCNNRegressor, read_compactcnn

FIXTURES = Path(__file__).parents[1] / "data"
QUICK = dict(bands=BANDS, max_epochs=0, random_state=0)


def paragraph(estimator):
    """Return the paragraph, if its citations are just the references below it."""
    text, references = estimator.describe().split("\n\nReferences\n")
    cited = re.findall(r"(?:\w+ et al\.|\w+ and \w+|\w+), \d{4}\b", text)
    assert set(cited) == {
        re.match(r".*?\d{4}", line)[0] for line in references.split("\n")
    }
    return text


def words(figure):
    return " ".join(" ".join(t.get_text() for t in figure.findobj(Text)).split())


@pytest.fixture(scope="module")
def clf():
    return CompactCNNClassifier(**QUICK).fit(*make_epochs())


def test_summary_holds_the_planted_source(clf):
    table = clf.summary()
    assert table.index.tolist() == list(range(clf.n_branches_))
    (row,) = table[table.supported].itertuples()
    assert (row.role, row.kind, row.peak_channel) == ("source", "rhythm", "C3")
    assert row.source == row.Index and 18 <= row.peak_frequency <= 26
    assert "rises with class 2" in row.effect and np.isnan(row.latency)
    assert table.source.isna().tolist() == (~table.supported).tolist()
    np.testing.assert_array_equal(table[["fmin", "fmax"]], clf.bands_)
    np.testing.assert_array_equal(table.pvalue, clf.branch_pvalues_)


def test_summary_follows_the_info_and_is_a_copy(clf):
    clf = deepcopy(clf)
    clf.info_.rename_channels({"C3": "left"})
    table = clf.summary()
    table.loc[0, "pvalue"] = 0.5
    assert clf.summary().loc[0, "pvalue"] < 0.05 and table.peak_channel[0] == "left"


def test_paragraph_has_the_chosen_values_and_no_other_methods(clf):
    text = paragraph(clf)
    for fact in (
        "2 classes",
        "epochs (0 to 1.992 s) of 8 EEG channels, sampled at 128 Hz",
        f"FIR, {clf.temporal_filters_.shape[1]} taps",
        "log-transformed",
        "at 15–30 Hz",
        "No gradient descent",
        "one branch was significant",
    ):
        assert fact in text
    assert not re.search(
        r"auto\b|DAWN|LSTM|align|Hastie|Xie|spline|mains|recalib", text
    )


def test_later_parameters_change_nothing_even_in_a_file(clf, tmp_path):
    changed = deepcopy(clf).set_params(
        init="random", head="lstm", activity="both", align=True, bands=[(1, 4)]
    )
    assert pickle.loads(pickle.dumps(changed)).describe() == clf.describe()
    changed.save(tmp_path / "model.h5")
    read = read_compactcnn(tmp_path / "model.h5")
    assert read.describe() == clf.describe()
    assert read.summary().equals(clf.summary())


def test_it_claims_neither_an_exact_p_value_nor_a_whole_alignment(clf):
    assert re.search("approximate p-value: a truncated.*harmonic mean", paragraph(clf))
    aligned = read_compactcnn(FIXTURES / "v2-classifier.h5")
    assert "moved part of the way" in paragraph(aligned)


def test_a_recalibration_adds_to_the_first_fit_and_a_new_fit_replaces_it(clf):
    clf = deepcopy(clf).set_params(init="random", head="lstm", max_epochs=2)
    text = paragraph(clf.partial_fit(*make_epochs(1, 20)))
    first, second = text.split("recalibrated on further data.")
    assert "started as those of the search" in first and "No gradient" in first
    assert "2 rounds with one inner fold for validation" in second
    assert "LSTM" not in text and "random" not in text
    clf.set_params(head="linear", max_epochs=0).fit(*make_epochs(1, 20))
    assert "random weights" in paragraph(clf) and "recalib" not in paragraph(clf)


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("v1-classifier", "2 s epochs.*8 rounds", "significant|SPoC"),
        ("v1-regressor", "sinc.*was one bidirectional LSTM", "linear|log-"),
        ("v2-classifier", "aligned.*21.3 Hz.*offset and slope.*xDAWN", "Wang|Wilson"),
        ("v2-regressor", "at 50 Hz.*sum of a linear.*0.195 s after", "spline"),
        ("v3-regressor", "monotone spline.*no source to 2 branches", "favoured"),
    ],
)
def test_old_files(name, said, unsaid):
    estimator = read_compactcnn(FIXTURES / f"{name}.h5")
    text, table = paragraph(estimator), estimator.summary()
    assert re.search(said, text) and not re.search(unsaid, text)
    assert table.supported.any() != name.startswith("v1")
    if name == "v2-classifier":
        assert table.latency[1] == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("method", ["summary", "describe"])
def test_they_need_a_fit(method):
    with pytest.raises(NotFittedError):
        getattr(CompactCNNClassifier(), method)()


@pytest.mark.parametrize("activity", ["rhythms", "both"])
def test_an_empty_figure_says_what_to_try(activity):
    clf = CompactCNNClassifier(activity=activity, **QUICK)
    clf.fit(*make_epochs(n=20, levels=(1, 1))).set_params(activity="potentials")
    for plot in clf.plot_patterns, clf.spatial_patterns_.plot_topomap:
        text = words(plot(show=False))
        assert "mne_compactcnn.evaluate" in text
        assert ("activity='potentials'" in text) == (activity == "rhythms")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "data", "said", "unsaid"),
    [
        (dict(max_epochs="auto"), make_epochs, "3 rounds on all inner", "validation"),
        (dict(max_epochs=2), make_epochs, "2 rounds with one inner", "on all"),
        (
            dict(max_epochs=2, callbacks=[EarlyStopping()]),
            make_epochs,
            "callbacks",
            "keeping",
        ),
        (
            dict(max_epochs=2, head="lstm"),
            make_epochs,
            "left at zero.*descent on all inner.*LSTM was added last.*2 rounds",
            "sum of",
        ),
        (dict(temporal="wavelet", n_branches=2), make_epochs, "120 taps.*Xie", "sinc"),
        (dict(init="ica", envelope="log_power"), make_epochs, "Xie.*FastICA", "Wang"),
        (dict(history=0.5), make_epochs, "averaged over the epoch", "target"),
        (
            dict(class_weight="balanced"),
            lambda: make_epochs(levels=(0.5, 1, 2)),
            "3 classes.*Hastie.*classes were weighted",
            "DAWN",
        ),
        (dict(activity="both"), make_epochs, "xDAWN.*No potential was kept", "Haufe"),
        (
            dict(activity="potentials", temporal="wavelet", init="ica"),
            make_evoked,
            "xDAWN.*started as those of the search",
            "SPoC|ICA|wavelet|band-pass",
        ),
        (dict(align=True, group_by="subject"), make_study, "Zanini", "DAWN"),
    ],
)
def test_options_of_a_classifier(options, data, said, unsaid):
    text = paragraph(CompactCNNClassifier(**QUICK | options).fit(*data()))
    assert re.search(said, text) and not re.search(unsaid, text)


@pytest.mark.slow
def test_options_of_a_regressor():
    raw, y = make_raw(duration=30)
    reg = CompactCNNRegressor(sfreq=128, output_curve=True, lookahead=0.25, **QUICK)
    text = paragraph(reg.fit(raw.get_data().T, y))
    assert re.search("of 8 channels.*0.25 s after the target.*spline", text)
    assert not re.search("EEG|favoured|Platt", text)
    reg = CompactCNNRegressor(activity="potentials", output_curve=False, **QUICK)
    text = paragraph(reg.fit(*make_timed(potential=0.2)))
    assert "with a memory of" in text and not re.search("curve|spline|offset", text)
    assert reg.summary().latency[0] == pytest.approx(-0.2, abs=0.04)
