"""The figure of a few scattered contacts, with a time course as its last panel."""

import mne
import numpy as np
import pytest

from mne_compactcnn.viz import Caption, Course, Timing, plot_findings

# In mm: three pairs, far apart, of which the first is at neither end.
PLACES = {
    "E14": (64, 0, 17),
    "E15": (65, 9.5, 22),
    "E35": (40, -29, 60),
    "E38": (53, -26.5, 34),
    "E53": (4, 72, 7.6),
    "E63": (-3, 68, 8.7),
}


@pytest.fixture
def figure():
    info = mne.create_info(list(PLACES), 1000, "ecog")
    for channel, place in zip(info["chs"], PLACES.values(), strict=True):
        channel["loc"][:3] = np.array(place) / 1000
    times, freqs = np.linspace(-1, 0.35, 50), np.arange(200.0)
    timing = Timing((0.1,), (), False)
    course = Course(times, np.cos(times - 0.1)[None], ["loudness"], timing, None, "")
    caption = Caption(0, [], 1, (60, 150), 0.001, False, "", "", course=course)
    spectra = np.exp(-(((freqs[None] - 100) / 40) ** 2))
    fig = plot_findings(1e-6 * np.eye(1, 6), info, spectra, freqs, [caption], "Note")
    fig.canvas.draw()
    return fig


def test_the_last_panel_ends_clear_of_the_edge(figure):
    assert figure.get_figwidth() - figure.get_tightbbox().x1 > 0.15


def test_a_name_stands_by_its_contact(figure):
    ax = figure.axes[0]
    discs = [path.get_extents() for path in ax.collections[0].get_paths()]
    centres = {n: d.get_points().mean(0) for n, d in zip(PLACES, discs, strict=True)}
    assert [text.get_text() for text in ax.texts] == ["E14", "E63"]
    for text in ax.texts:
        assert np.linalg.norm(text.get_position() - centres[text.get_text()]) < 1
