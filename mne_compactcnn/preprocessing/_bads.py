"""Channels that are marked bad in some runs, and regressed there on the others.

Regression needs no positions, so it also serves implants and bare arrays.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..io import Signal
from ._scaler import RIDGE, Scaler, excerpts

# Rounds of expectation-maximisation. Each shrinks the error by the share that is bad.
N_ROUNDS = 20


def with_stand_ins(signal: Signal, names: Sequence[str], scaler: Scaler) -> Signal:
    """Return a signal whose bad channels are replaced as a faulty one would be."""
    stand_ins = {}
    for marked in set(filter(None, signal.bads)):
        bad = np.isin(names, list(marked))
        weights = np.zeros((bad.sum(), len(bad)))
        weights[:, ~bad] = scaler.replacement(bad) * scaler.gain[~bad]
        gain = scaler.gain[bad, None]
        stand_ins[marked] = weights / np.where(gain > 0, gain, np.inf)
    return replace(signal, stand_ins=stand_ins)


def with_first_stand_ins(signal: Signal, names: Sequence[str]) -> Signal:
    """Replace bad channels before there is a scaler, though no run may have them all.

    The steps' covariance comes from expectation-maximisation (Dempster et al. 1977).
    """
    if not any(signal.bads) or signal.stand_ins:
        return signal
    marks, covs = zip(*_covariances(signal, names), strict=True)
    variances = np.ma.masked_equal([np.diag(cov) for cov in covs], 0)
    variances /= np.ma.median(variances / np.ma.median(variances, 0), 1)[:, None]
    gain = (np.ma.median(variances, 0) ** -0.5).filled(0)
    ones, ridge = np.ones(len(gain)), RIDGE * np.eye(len(gain))
    scaler = Scaler(
        gain=gain, limit=ones, floor=ones, correlation=np.diag(ones), residual=ones
    )
    for _ in range(N_ROUNDS):
        total = np.zeros(ridge.shape)
        for marked, cov in zip(marks, covs, strict=True):
            bad, own = np.isin(names, list(marked)), cov * np.outer(gain, gain)
            own *= np.sum(~bad) / (np.trace(own) + 1e-300)  # so that no run rules
            mend = np.diag(1.0 * ~bad)
            mend[np.ix_(bad, ~bad)] = scaler.replacement(bad)
            left = np.diag(ones) - mend
            total += mend @ own @ mend.T + left @ scaler.correlation @ left.T
        scaler.correlation = total / len(covs)
    return with_stand_ins(signal, names, scaler)


def _covariances(
    signal: Signal, names: Sequence[str]
) -> list[tuple[frozenset[str], np.ndarray]]:
    """Measure the steps of the runs that share their bad channels."""
    (marks, index), found = index_of_bads(signal), []
    for i, view in replace(signal, groups=index).by_group().items():
        steps = np.hstack([np.diff(x) for x in excerpts(view, names)])
        sizes = np.abs(steps)
        usual = sizes.mean(1, keepdims=True) + 1e-300
        weights = 1 / np.maximum((sizes / usual).max(0), 1)  # glitches count little
        found.append((marks[i], (steps * weights) @ (steps * weights).T / len(weights)))
    return found


def index_of_bads(signal: Signal) -> tuple[list[frozenset[str]], np.ndarray]:
    """Return the different sets of bad channels, and each row's index into them."""
    bads = signal.bads or [frozenset()]
    marks = list(dict.fromkeys(bads))
    return marks, np.repeat([marks.index(own) for own in bads], signal.run_sizes())


def bad_throughout(view: Signal) -> Signal:
    """Mark a channel in all runs of one group's ``view``, if one of them marks it."""
    if not any(view.bads):
        return view
    edges = np.cumsum(view.run_sizes())
    runs = np.unique(np.searchsorted(edges, view.origins(), "right"))
    marked = frozenset().union(*(view.bads[run] for run in runs))
    return replace(view, bads=[marked] * len(view.runs))
