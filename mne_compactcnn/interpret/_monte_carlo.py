"""The Monte-Carlo study of pattern recovery of Petrosyan et al. (2021)."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment
from sklearn.base import clone

from .._checks import check_number, check_option
from .._threads import serial_blas
from ..datasets import simulate_rhythms
from ..estimators import CompactCNNRegressor
from ..io import RawSamples
from ..viz import plot_recovery
from ._branches import compute_patterns
from ._fitted import correlate

Rows = list[dict[str, Any]]

_COLUMNS = {
    "spatial": {
        "weights": "Weights",
        "naive_patterns": "Naive pattern",
        "patterns": "Pattern",
    },
    "spectral": {
        "gains": "abs(H)",
        "output_psd": "Output PSD",
        "spectral_patterns": "Pattern",
    },
}
_STEP, _MAX_DELAY = 5, 300  # in samples at 1 kHz, for matching envelopes


def run_monte_carlo(
    estimator: CompactCNNRegressor | None = None,
    *,
    snrs: Sequence[float] = (np.inf, 3.0, 1.5, 0.75),
    n_trials: int = 100,
    duration: float = 120.0,
    fname: str | PathLike[str] | None = None,
    n_jobs: int | None = None,
    random_state: int = 0,
) -> pd.DataFrame:
    """Measure how well weights, naive patterns and patterns recover simulated sources.

    Each trial draws :func:`~mne_compactcnn.datasets.simulate_rhythms`, fits on its
    first half and decodes the second. Branches are matched to sources one to one by
    their envelopes there, so the match favours none of the estimates.

    Parameters
    ----------
    estimator : CompactCNNRegressor | None
        The model to clone; each trial sets its seed. None has four branches. The
        paper's own training is ``CompactCNNRegressor(4, init="scratch")``.
    snrs : sequence of float
        The noise levels; ``numpy.inf`` is no noise. A trial has the same sources at
        every level.
    n_trials : int
        The number of trials at each level.
    duration : float
        Seconds in a trial, both halves together. The paper uses 1200.
    fname : path-like | None
        A JSON Lines file that takes each trial as it ends. A second call computes
        only what is missing there, and is refused if any argument but ``n_jobs``
        differs. One call at a time may use a file. Start a new file after you upgrade
        the package.
    n_jobs : int | None
        The number of trials to run at once, on joblib's current backend. Each uses
        one thread, so this does not affect the result.
    random_state : int
        The seed of the study.

    Returns
    -------
    pandas.DataFrame
        One row for each ``snr``, ``trial`` and ``source``, with its ``branch`` and
        the trial's ``decoding`` r. The other columns are correlations: of the
        ``envelope`` with the source's; in absolute value, of ``weights``,
        ``naive_patterns`` and ``patterns`` with its topography; and of ``gains``,
        ``output_psd`` and ``spectral_patterns`` with its spectrum. A source left
        without a branch has the branch -1 and correlations of 0.
    """
    estimator = CompactCNNRegressor(4) if estimator is None else estimator
    if not isinstance(estimator, CompactCNNRegressor):
        raise TypeError(
            "estimator must be a CompactCNNRegressor or None; got "
            f"{type(estimator).__name__}."
        )
    levels = np.ravel(snrs).tolist()
    for snr in levels:
        if snr != np.inf:
            check_number("snrs", snr, 0, above=True)
    if not levels or len(set(levels)) < len(levels):
        raise ValueError(f"snrs must hold one or more distinct levels; got {snrs!r}.")
    check_number("n_trials", n_trials, 1, integer=True)
    check_number("duration", duration, 10)
    check_number("random_state", random_state, 0, integer=True)
    estimator = clone(estimator).set_params(random_state=None, verbose=False)
    params = estimator.get_params(deep=False)
    settings = dict(
        snrs=[float(snr) for snr in levels],
        n_trials=int(n_trials),
        duration=float(duration),
        random_state=int(random_state),
        estimator={k: repr(v) for k, v in params.items()},
    )

    path = None if fname is None else Path(fname).expanduser()
    done = [] if path is None else _resume(path, settings)
    found = {(rows[0]["snr"], rows[0]["trial"]): rows for rows in done}
    keys = [(float(snr), trial) for snr in levels for trial in range(n_trials)]
    missing = sorted(set(keys) - set(found), key=lambda key: key[::-1])
    with _one_thread(), mne.use_log_level(False):
        for rows in Parallel(n_jobs=n_jobs, return_as="generator_unordered")(
            delayed(_trial)(estimator, *key, duration, random_state) for key in missing
        ):
            found[rows[0]["snr"], rows[0]["trial"]] = rows
            if path is not None:
                with path.open("a", encoding="utf-8") as file:
                    file.write(json.dumps(rows) + "\n")
    return pd.DataFrame([row for key in keys for row in found[key]])


def plot_monte_carlo(
    table: pd.DataFrame, *, kind: str = "spatial", axes: Any = None, show: bool = True
) -> Figure:
    """Plot each trial's recovery, averaged over sources, against its decoding r.

    Parameters
    ----------
    table : pandas.DataFrame
        The result of :func:`run_monte_carlo`.
    kind : {"spatial", "spectral"}
        Whether to show the recovery of topographies or of spectra.
    axes : array of Axes, shape (n_snrs,) | None
        Where to draw; None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    check_option("kind", kind, _COLUMNS)
    columns = ["snr", "trial", "decoding", *_COLUMNS[kind]]
    if not isinstance(table, pd.DataFrame) or table.empty or set(columns) - set(table):
        raise ValueError(
            f"table must have rows and the columns {columns}. Pass the result of "
            "run_monte_carlo."
        )
    trials = table[columns].groupby(["snr", "trial"], as_index=False).mean()
    return plot_recovery(
        trials["snr"].to_numpy(),
        trials["decoding"].to_numpy(),
        {label: trials[name].to_numpy() for name, label in _COLUMNS[kind].items()},
        axes=axes,
        show=show,
    )


def _resume(path: Path, settings: dict[str, Any]) -> list[Rows]:
    """Return the finished trials, and leave the file ready for more."""
    content = path.read_bytes() if path.exists() else b""
    if not content:
        path.write_text(json.dumps(settings) + "\n", encoding="utf-8")
        return []
    whole = content[: content.rfind(b"\n") + 1]  # a killed run leaves half a line
    try:
        stored, *trials = (json.loads(line) for line in whole.splitlines())
        changed = [name for name in settings if stored[name] != settings[name]]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a Monte-Carlo study. Choose another fname."
        ) from error
    if changed:
        raise ValueError(
            f"{path} holds a study with other settings: "
            f"{ {name: stored[name] for name in changed} }. Repeat those to resume it, "
            "or choose another fname."
        )
    if len(whole) < len(content):
        with path.open("r+b") as file:
            file.truncate(len(whole))
    return trials


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sum in the same order in every process, then restore the thread counts."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with serial_blas():
            yield
    finally:
        torch.set_num_threads(before)


def _trial(estimator: Any, snr: float, trial: int, duration: float, seed: int) -> Rows:
    seeds = np.random.SeedSequence([seed, trial]).generate_state(2).tolist()
    with _one_thread():
        raw, truth = simulate_rhythms(duration, snr=snr, random_state=seeds[0])
        half, samples = raw.n_times // 2, RawSamples(raw)
        train, test = samples[:half], samples[half:]
        model = clone(estimator).set_params(random_state=seeds[1]).fit(train, "target")
        result, skip = compute_patterns(model, train), model.n_warmup_
        target = raw.get_data("target", start=half + skip)
        decoding = correlate(model.predict(test)[None, skip:], target).item()
        envelopes = model.get_envelopes(test)[:, skip:]
        scores = {"envelope": _follows(truth.envelopes[:, half + skip :], envelopes)}
        for name in _COLUMNS["spatial"]:
            scores[name] = abs(correlate(truth.topographies, getattr(result, name)))
        for name in _COLUMNS["spectral"]:
            scores[name] = correlate(truth.spectra, getattr(result, name))
    pairs = dict(zip(*linear_sum_assignment(-scores["envelope"]), strict=True))
    rows = []
    for source in range(len(truth.topographies)):
        branch = int(pairs.get(source, -1))
        row = dict(
            snr=snr, trial=trial, source=source, branch=branch, decoding=decoding
        )
        for name, r in scores.items():
            row[name] = float(r[source, branch]) if branch >= 0 else 0.0
        rows.append(row)
    return rows


def _follows(sources: np.ndarray, branches: np.ndarray) -> np.ndarray:
    """Correlate envelopes, ``(n_sources, n_branches)``, at each pair's best delay."""
    end = sources.shape[1] - _MAX_DELAY
    early = sources[:, :end:_STEP]
    delays = range(0, _MAX_DELAY, _STEP)
    return np.max(
        [correlate(early, branches[:, d : end + d : _STEP]) for d in delays], 0
    )
