"""What a fit makes of its input, without the search and the training that follow."""

from types import SimpleNamespace
from unittest import mock

import numpy as np

from mne_compactcnn.estimators import _fit
from mne_compactcnn.estimators._inputs import load_recording


class _Done(Exception):
    """Carries the training data out of a fit."""


def read(estimator, X, y=None, groups=None):
    """Run ``fit``, with its refusals and warnings, until it has its training data.

    ``segments`` and ``y`` are standardised, by ``gain`` and by ``center`` and
    ``scale``. Segment ``i`` begins at the row ``origins[i]`` of ``X``. ``groups`` is
    each row's index, or None.
    """

    def stop(source, targets, coding, *args):
        origins = source.signal.origins()
        if source.signal.is_trials:
            origins = np.flatnonzero(~np.isnan(targets).all(1))
        recording = load_recording(source, targets, coding, *args)
        raise _Done(recording, origins, source, coding)

    try:
        with mock.patch.object(_fit, "load_recording", stop):
            estimator.fit(X, y, groups=groups)
    except _Done as done:
        recording, origins, source, coding = done.args
    return SimpleNamespace(
        segments=[np.asarray(segment) for segment in recording.segments],
        origins=origins,
        y=recording.design.y,
        folds=recording.design.folds,
        groups=recording.design.groups.index,
        is_trials=recording.design.is_trials,
        sfreq=recording.sfreq,
        ch_names=source.names,
        gain=source.scaler.gain,
        classes=coding.classes,
        center=coding.center,
        scale=coding.scale,
        names=coding.names,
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
