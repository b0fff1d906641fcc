"""What a fit makes of its input, without the search and the training that follow."""

from types import SimpleNamespace
from unittest import mock

import numpy as np

from mne_compactcnn.estimators._training_data import TrainingData


class _Done(Exception):
    """Carries the training data out of a fit."""


def read(estimator, X, y=None, groups=None):
    """Run ``fit``, with its refusals and warnings, until it has its training data.

    ``segments`` and ``y`` are standardised, by ``gain`` and by ``center`` and
    ``scale``. Segment ``i`` begins at the row ``origins[i]`` of ``X``. ``groups`` is
    each row's index, or None.
    """
    original = TrainingData.read

    def stop(*args, **kwargs):
        raise _Done(original(*args, **kwargs))

    try:
        with mock.patch.object(TrainingData, "read", stop):
            estimator.fit(X, y, groups=groups)
    except _Done as done:
        (data,) = done.args
    recording, coding = data.recording, data.coding
    return SimpleNamespace(
        segments=[np.asarray(segment) for segment in recording.segments],
        origins=recording.origins,
        y=recording.y,
        folds=recording.folds,
        groups=recording.groups.index,
        is_trials=recording.is_trials,
        sfreq=recording.sfreq,
        ch_names=data.layout.names,
        gain=data.conditioner.gain,
        classes=coding.classes,
        center=coding.center,
        scale=coding.scale,
        names=data.names,
    )


def assert_same_training(found, expected, atol=0):
    """Check that two results of ``read`` give the search the same to work on."""
    assert found.is_trials == expected.is_trials
    np.testing.assert_allclose(found.sfreq, expected.sfreq, rtol=1e-7)
    for a, b in zip(found.segments, expected.segments, strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=atol)
    np.testing.assert_allclose(found.y, expected.y, rtol=0, atol=atol)
    np.testing.assert_array_equal(found.folds, expected.folds)
    np.testing.assert_array_equal(found.groups, expected.groups)
