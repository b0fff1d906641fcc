"""The electrodes that stand in for MNE's spherical montage in its older releases."""

import mne
import numpy as np
import pytest

from mne_compactcnn._montages import SPHERICAL, ten_ten
from mne_compactcnn.datasets._head import cap_info


def test_the_electrodes_lie_on_the_sphere_at_their_angles():
    places = ten_ten()
    np.testing.assert_allclose(np.linalg.norm(list(places.values()), axis=1), 1)
    for name, degrees in dict(Cz=0, C3=-36, T7=-72, C4=36).items():
        angle = np.radians(degrees)
        expected = np.sin(angle), 0, np.cos(angle)
        np.testing.assert_allclose(places[name], expected, atol=1e-12)


def test_the_simulated_cap_is_the_same_without_that_montage(monkeypatch):
    names = mne.channels.get_builtin_montages()
    if SPHERICAL not in names:
        pytest.skip("this MNE has no spherical montage to compare with")
    expected = cap_info(128.0)
    older = [name for name in names if name != SPHERICAL]
    monkeypatch.setattr(mne.channels, "get_builtin_montages", lambda: older)
    for found, known in zip(cap_info(128.0)["chs"], expected["chs"], strict=True):
        np.testing.assert_allclose(found["loc"][:3], known["loc"][:3], atol=1e-5)
