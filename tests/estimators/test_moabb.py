"""MOABB's evaluations, on its FakeDataset with a planted rhythm."""

import os
from unittest import mock

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

from mne_compactcnn import CompactCNNClassifier


@pytest.fixture
def moabb(tmp_path):
    """Keep MOABB's folders and settings out of the user's home."""
    folders = dict.fromkeys(("HOME", "USERPROFILE", "MNE_DATA"), str(tmp_path))
    with mock.patch.dict(os.environ, folders):
        for part in "datasets.fake", "evaluations", "paradigms":
            pytest.importorskip(f"moabb.{part}")
        yield pytest.importorskip("moabb")


def plant_rhythm(raw):
    codes = raw.get_data()[-1].astype(int)
    for start in np.flatnonzero(codes):
        place = (
            raw.ch_names.index(["C3", "C4"][codes[start] - 1]),
            slice(start, start + 3 * 128),
        )
        data, times = raw[place]
        raw[place] = data + 2e-5 * np.sin(2 * np.pi * 11 * times)


@pytest.mark.slow
@pytest.mark.filterwarnings(  # both come from MOABB 1.7 itself
    "ignore:Montage name 'standard_1005'", "ignore:Creating a dataset without passing"
)
@pytest.mark.parametrize(
    "kind, n_subjects, n_sessions",
    [
        pytest.param("WithinSession", 1, 1, marks=pytest.mark.slow),
        ("CrossSession", 1, 2),
        pytest.param("CrossSubject", 4, 1, marks=pytest.mark.slow),
    ],
)
def test_an_evaluation_finds_the_rhythm(moabb, kind, n_subjects, n_sessions, tmp_path):
    class Planted(moabb.datasets.fake.FakeDataset):
        def _get_single_subject_data(self, subject):  # MOABB's hook for data sets
            sessions = super()._get_single_subject_data(subject)
            for runs in sessions.values():
                plant_rhythm(runs["0"])
            return sessions

    dataset = Planted(
        ("left_hand", "right_hand"), n_sessions, 1, n_subjects, n_events=30, seed=0
    )
    options = dict(n_branches=1, bands=[(8, 14)], max_epochs=0, random_state=0)
    pipelines = {
        "alone": make_pipeline(CompactCNNClassifier(**options)),
        "features": make_pipeline(
            CompactCNNClassifier(group_by="subject", align=True, **options),
            LinearDiscriminantAnalysis(),
        ),
    }
    evaluation = getattr(moabb.evaluations, f"{kind}Evaluation")(
        moabb.paradigms.LeftRightImagery(),
        [dataset],
        return_epochs=True,
        hdf5_path=str(tmp_path),
        random_state=0,
    )
    results = evaluation.process(pipelines)
    assert len(results) == 2 * n_subjects * n_sessions
    assert results["score"].min() > 0.95
