"""A caption gives no latency unless the time course has a peak."""

import numpy as np
import pytest

from mne_compactcnn.interpret._pool import _typical_timing
from mne_compactcnn.patterns import Courses

TIMES = np.arange(-50, 81) / 100
PLATEAU = np.interp(TIMES, [-0.21, -0.2, 0.06, 0.55, 0.56], [0, 0.9, 1, 0.9, 0])


def timing(course, is_trials=False, seen=(-0.5, 0.8)):
    return Courses(TIMES, course[None, None], np.array([seen]), is_trials).timing(0, {})


@pytest.mark.parametrize("sign", [1, -1])
def test_a_plateau_is_given_by_its_ends(sign):
    dipped = sign * PLATEAU * np.where(np.isin(TIMES, [0, 0.1]), 0.7, 1)
    assert timing(dipped).text == "No clear peak: largest from -0.20 to +0.55 s"
    assert timing(dipped, True).text == "No clear peak: largest from -201 to 551 ms"


def test_a_short_flat_top_is_no_peak():
    course = np.interp(TIMES, [0, 0.03, 0.2, 0.24, 0.27], [0, 0.95, 1, 0.95, 0])
    assert timing(course).text.startswith("No clear peak")


def test_a_peak_needs_both_of_its_flanks():
    course = np.exp(-(((TIMES - 0.1) / 0.1) ** 2))
    assert timing(course).text == "Follows the target by 0.10 s"
    cut = timing(course, seen=(-0.5, 0.1))
    assert cut.text == "No clear peak: largest from +0.05 to +0.10 s"


def test_a_group_of_plateaus_has_no_latency_in_its_caption():
    found = _typical_timing([timing(PLATEAU)] * 3, 0.06)
    assert found == (0.06, "Potential with no clear peak")
