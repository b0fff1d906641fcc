"""Figures and the report show what is supported, and say what the rest is."""

import pickle

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from planted import BANDS, make_epochs, make_info, make_raw

from mne_compactcnn import (
    CompactCNNClassifier,
    CompactCNNRegressor,
    interpret,
    read_compactcnn,
)
from mne_compactcnn.patterns._findings import MAX_SHOWN, Findings
from mne_compactcnn.sources._branches import BranchSet
from mne_compactcnn.viz._findings import plot_findings

FREQS = np.arange(65.0)
LEFT, RIGHT = np.array([[2, 0, 9, 3, 0, 3, 0, 1], [0, 2, 0, 3, 9, 0, 3, 1.0]])


def words(figure):
    figure.draw_without_rendering()
    texts = figure.findobj(plt.Text)
    return " ".join(" ".join(text.get_text() for text in texts).split())


def is_grey(figure):
    figure.canvas.draw()
    return np.ptp(np.array(figure.canvas.buffer_rgba())[..., :3], axis=2).max() == 0


@pytest.fixture(scope="module")
def epochs():
    epochs = make_epochs()[0]
    epochs.event_id = {"rest": 1, "$grasp_$": 2}
    return epochs


@pytest.fixture(scope="module")
def clf(epochs):
    clf = CompactCNNClassifier(3, random_state=0).fit(epochs)
    assert (clf.branch_pvalues_ < 0.05).tolist() == [True, False, False]
    return clf


@pytest.fixture(params=["plot_patterns", "plot_topomap"])
def plot(request):
    def plot(est, **options):
        owner = est if request.param == "plot_patterns" else est.spatial_patterns_
        return getattr(owner, request.param)(**options)

    return plot


def test_only_the_supported_are_drawn_with_their_facts(clf, plot):
    text, (low, high) = words(plot(clf)).replace("\\$", "$"), clf.bands_[0]
    assert "Branch 0" in text and "Branch 1" not in text
    assert f"{np.floor(low):g}–{np.ceil(high):g} Hz" in text and "p < 0.001" in text
    assert "Power rises with $grasp_$, falls with rest" in text
    assert "1 of 3 branches is supported" in text


def test_the_rest_are_grey_and_marked(clf, plot):
    text = words(plot(clf, branches="all"))
    assert text.count("NOT SUPPORTED") == 2 and text.count("Power rises") == 1
    assert is_grey(plot(clf, branches=[1, 2])) and not is_grey(plot(clf, branches=0))


def test_captions_keep_clear_of_the_edge_and_the_colour_bars(clf):
    figure = clf.spatial_patterns_.plot_topomap(branches=[2, 1])
    figure.draw_without_rendering()
    bars = [ax.bbox for ax in figure.axes if not ax.get_title()]
    boxes = [ax.title.get_window_extent() for ax in figure.axes if ax.get_title()]
    assert len(bars) == len(boxes) == 2
    assert not any(box.x0 < 0 or box.count_overlaps(bars) for box in boxes)


def test_with_none_supported_there_are_only_words(plot):
    figure = plot(
        CompactCNNClassifier(bands=BANDS, random_state=0).fit(
            make_epochs(levels=(1, 1))[0]
        )
    )
    assert "No branch is supported" in words(figure)
    assert not any(ax.has_data() for ax in figure.axes)


@pytest.mark.parametrize("branches", ["best", 3, [], [0.5]])
def test_unknown_branches_are_refused(clf, plot, branches):
    with pytest.raises((ValueError, TypeError), match="branches"):
        plot(clf, branches=branches)


def test_axes_and_times_draw_every_branch_plainly(clf):
    patterns = clf.spatial_patterns_
    figures = [
        clf.plot_patterns(axes=plt.subplots(3, 2)[1]),
        patterns.plot_topomap(axes=plt.subplots(1, 3)[1]),
        patterns.plot_topomap(times=[0, 1, 2]),
    ]
    for text in map(words, figures):
        assert "Branch 2" in text and "supported" not in text.lower()
    assert patterns.data.shape[1] == len(clf.spectral_patterns_.ch_names) == 3
    with pytest.raises(ValueError, match="not both"):
        patterns.plot_topomap(times=0, branches="all")


def test_captions_survive_saving_copying_and_picking(clf, tmp_path):
    clf.save(tmp_path / "model.h5")
    read = read_compactcnn(tmp_path / "model.h5")
    np.testing.assert_array_equal(read.branch_pvalues_, clf.branch_pvalues_)
    assert words(read.plot_patterns()) == words(clf.plot_patterns())
    patterns = pickle.loads(pickle.dumps(clf.spatial_patterns_))
    assert "falls with rest" in words(patterns.copy().pick(range(7)).plot_topomap())
    cropped = words(patterns.copy().crop(1, 2).plot_topomap(branches="all"))
    assert cropped.count("NOT SUPPORTED") == 2 and "Branch 0" not in cropped


@pytest.mark.parametrize(("sign", "verb"), [(1, "rises"), (-1, "falls")])
def test_a_regression_says_which_way_power_goes(sign, verb):
    raw, y = make_raw(sign=sign)
    reg = CompactCNNRegressor(1, bands=BANDS, max_epochs=0, random_state=0)
    reg.fit(raw, pd.Series(y, name="force"))
    assert f"Power {verb} with force" in words(reg.plot_patterns())


def test_the_report_folds_the_unsupported_away(clf, epochs, report, tmp_path):
    interpret.add_to_report(report, clf, epochs, n_refits=0, random_state=0)
    report.save(tmp_path / "report.html", open_browser=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    shown, folded = page.split("<summary>The other branches")
    assert "1 of 3 branches is supported" in shown and "falls with rest" in shown
    assert "NOT SUPPORTED" not in shown and folded.count("NOT SUPPORTED") == 2


def findings(rows, kind="rhythm", reliability=np.nan):
    """Build findings from rows of map, band, effect and p-value."""
    maps, bands, effects, pvalues = map(np.array, zip(*rows, strict=True))
    spectra = 1.0 * ((FREQS >= bands[:, :1]) & (FREQS <= bands[:, 1:]))
    table = BranchSet(
        kinds=np.full(len(rows), kind),
        importances=np.full(len(rows), 1 / len(rows)),
        is_source=np.ones(len(rows), bool),
        pvalues=pvalues,
        effects=effects[:, None],
        reliability=np.full(len(rows), reliability),
        spectra=spectra,
        bands=bands,
        freqs=FREQS,
    )
    return Findings(table=table, maps=maps, names=["y"])


def test_one_source_in_neighbouring_bands_gets_one_row():
    found = findings(
        [
            (LEFT, (9, 13), -0.5, 0.001),
            (RIGHT, (9, 13), -0.5, 0.001),  # another place
            (LEFT + 0.1 * RIGHT, (18, 24), -0.3, 0.01),
            (LEFT, (14, 17), 0.3, 0.01),  # the other way
            (LEFT, (50, 60), -0.3, 0.01),  # a distant band
            (LEFT, (9, 13), -0.1, 0.5),
        ]
    )
    assert found.sources() == {0: [2], 1: [], 3: [], 4: []}
    captions = found.captions("supported", make_info())
    assert captions[0].also == "also branch 2"
    data = np.tile(LEFT, (6, 1)), make_info(), found.table.spectra, FREQS
    figure = plot_findings(*data, captions[:1], "", show=False)
    (dashed,) = (x for x in figure.findobj(plt.Line2D) if x.get_linestyle() == "--")
    assert FREQS[dashed.get_ydata() > 0][[0, -1]].tolist() == [18, 24]


def test_a_noisy_map_is_said_to_be_so():
    rows = [(LEFT, (0, 5), 1.0, 0.01), (RIGHT, (0, 5), 1.0, 0.01)]
    captions = findings(rows, "potential", [0.99, 0.6]).captions("all", make_info())
    assert ["Noisy map" in caption.warning for caption in captions] == [False, True]


def test_rounding_does_not_put_a_supported_branch_at_the_level():
    found = findings([(LEFT, (9, 13), 0.5, p) for p in (0.0312, 0.0498, 0.0502)])
    texts = [caption.p_text for caption in found.captions("all", make_info())]
    assert texts == ["p = 0.031", "p < 0.05", "p = 0.05"]


def test_forty_sources_are_cut_short_and_the_figure_says_so():
    maps = np.random.default_rng(0).standard_normal((40, 64))
    found = findings([(g, (9, 13), 0.5, 0.01) for g in maps])
    info = mne.create_info(64, 128, "ecog")
    captions = found.captions("supported", info)
    assert [caption.branch for caption in captions] == list(range(MAX_SHOWN))
    assert f"Not shown: {40 - MAX_SHOWN}" in found.note(captions)
    borderline = findings([(g, (9, 13), 0.5, 0.05) for g in maps])
    assert not borderline.captions("supported", info)


def test_an_odd_number_of_sources_leaves_no_empty_axes():
    maps = np.random.default_rng(0).standard_normal((7, 8))
    found = findings([(g, (9, 13), 0.5, 0.01) for g in maps])
    info = mne.create_info(8, 128, "ecog")
    captions = found.captions("all", info)
    figure = plot_findings(
        maps, info, found.table.spectra, FREQS, captions, "", show=False
    )
    assert len(figure.axes) == 2 * 7 and all(ax.has_data() for ax in figure.axes)


def by_hand(a, b):
    a.data[:] = (a.data + b.data) / 2
    return a


@pytest.mark.parametrize(
    "combine",
    [
        lambda a, b: mne.grand_average([a, b]),
        lambda a, b: mne.combine_evoked([a, b], [0.6, 0.8]),  # whose nave stays 1
        lambda a, b: -a,
        by_hand,
    ],
)
def test_combined_maps_do_not_get_the_first_ones_captions(clf, combine):
    own, other = (clf.spatial_patterns_.copy().crop(0, 0) for _ in range(2))
    other.data *= np.linspace(0.98, 1.02, 8)[:, None]
    combined = combine(own, other)
    text = words(combined.plot_topomap(branches="all" if combine is by_hand else None))
    assert "Branch 0" in text and "combined or changed" in text
    assert not any(fact in text for fact in ("Hz", "p <", "Power", "supported"))
    with pytest.raises(ValueError, match="group_patterns"):
        combined.plot_topomap(branches="supported")


@pytest.mark.parametrize(
    "change",
    [
        lambda p: p.set_eeg_reference(),
        lambda p: p.reorder_channels(p.ch_names[::-1]),
        lambda p: p.rename_channels(str.lower),
    ],
)
def test_a_map_that_is_still_the_fitted_one_keeps_its_caption(clf, change):
    figure = change(clf.spatial_patterns_.copy()).plot_topomap()
    assert "p < 0.001" in figure.axes[0].get_title()
