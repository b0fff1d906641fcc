"""A view of a Raw that scikit-learn can split along time."""

from copy import copy
from typing import Any

import mne
import numpy as np


class RawSamples:
    """A lazy view of a Raw, with one row a sample, for cross-validation.

    scikit-learn indexes a bare Raw by channel. This view is indexed by sample and
    remembers which samples it holds, so no window of the network reaches across a
    gap into another fold. Split it into contiguous blocks, for example with
    ``KFold(5)``; the estimators refuse shuffled samples, which leak.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, preloaded or not. It is neither copied nor changed. Join
        several runs with :func:`mne.concatenate_raws`, which marks their boundaries.

    Attributes
    ----------
    raw : mne.io.Raw
        The recording.
    samples : ndarray of int, shape (n_times,)
        The samples in this view, counted from the start of ``raw``.
    """

    ndim = 2

    def __init__(self, raw: mne.io.BaseRaw) -> None:
        if not isinstance(raw, mne.io.BaseRaw):
            raise TypeError(
                f"RawSamples takes one Raw; got {type(raw).__name__}. Join several "
                "runs with mne.concatenate_raws; Epochs need no wrapper."
            )
        self.raw = raw
        self.samples = np.arange(raw.n_times)

    @property
    def shape(self) -> tuple[int, int]:
        """The size of the view, ``(n_times, n_channels)``."""
        return len(self.samples), len(self.raw.ch_names)

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, key: Any) -> "RawSamples":
        """Return the view of some samples, given as a slice, indices or a mask."""
        if isinstance(key, tuple):
            key, *rest = key
            whole = (
                k is ... or isinstance(k, slice) and k == slice(None) for k in rest
            )
            if not all(whole):
                raise IndexError(
                    "RawSamples is indexed by sample only. Choose channels with the "
                    "estimator's picks parameter."
                )
        view = copy(self)
        view.samples = np.atleast_1d(self.samples[key])
        return view

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if not len(self):
            return np.empty(self.shape, dtype)
        first, last = self.samples.min(), self.samples.max()
        data = self.raw.get_data(start=first, stop=last + 1)
        return np.asarray(data.T[self.samples - first], dtype=dtype)

    def __repr__(self) -> str:
        return f"<RawSamples | {len(self)} of {self.raw.n_times} samples>"


def contiguous_runs(view: RawSamples) -> list[tuple[int, int]]:
    """Return the view's ``(start, stop)`` stretches, unless it was shuffled."""
    samples = view.samples
    edges = np.r_[0, np.flatnonzero(np.diff(samples) != 1) + 1, len(samples)]
    lengths = np.diff(edges)
    if len(lengths) > 5 and np.median(lengths) < max(4, view.raw.info["sfreq"] / 10):
        raise ValueError(
            f"These samples are shuffled: they form {len(lengths)} pieces of typically "
            f"{np.median(lengths):g} samples. Neighbouring samples are nearly the "
            "same, so shuffled folds leak test data into training. Use contiguous "
            "folds: KFold(shuffle=False), TimeSeriesSplit, or GroupKFold over runs."
        )
    return [
        (int(samples[row]), int(samples[row] + n))
        for row, n in zip(edges[:-1], lengths, strict=True)
        if n
    ]
