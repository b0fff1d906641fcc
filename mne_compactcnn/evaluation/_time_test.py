"""The scores at all times, and their test by the largest z without an effect."""

from typing import Any

import numpy as np

from .._linalg import standardise
from .._progress import progress
from ..inference import max_corrected
from ..io import MIN_SAMPLE
from ._held_out import HeldOut, group_doubt
from ._table import setting_of, subject_of
from ._time_readout import TimeReadout
from ._time_result import TimeEvaluation

# Draws of the largest z without an effect. A p of 0.05 is then known to within 0.005.
N_DRAWS = 2000


class _MaxTest:
    """Z-scores and draws of their maximum, gathered a time of training at a time.

    The diagonal is one family, as it is without generalisation, and all pairs another.
    """

    def __init__(self) -> None:
        self.z: list[np.ndarray] = []
        self.of_diagonal, self.of_all = np.full((2, N_DRAWS), -np.inf)

    def add(self, z: np.ndarray, draws: np.ndarray) -> None:
        self.of_diagonal = np.maximum(self.of_diagonal, draws[:, len(self.z)])
        self.of_all = np.maximum(self.of_all, draws.max(1))
        self.z.append(z)

    @property
    def diagonal(self) -> np.ndarray:
        return np.diagonal(self.z) if len(self.z) > 1 else self.z[0]

    def pvalues(self) -> np.ndarray:
        p = max_corrected(np.array(self.z), self.of_all)
        if len(p) == 1:
            return p[0]
        np.fill_diagonal(p, max_corrected(self.diagonal, self.of_diagonal))
        # A readout that has learned nothing still weighs a branch, with a sign that is
        # luck, and so scores high or low wherever that branch has an effect.
        return np.maximum(p, p.diagonal()[:, None])


class _Subject:
    """One subject's scores and their test.

    Without an effect the z-scores are a Gaussian field, correlated as the trials'
    shares in them are. Random weights on those shares draw from it (the multiplier
    bootstrap; Chernozhukov, Chetverikov and Kato 2013).
    """

    def __init__(
        self, held: HeldOut, readouts: list[TimeReadout], rng: np.random.Generator
    ) -> None:
        self.held, self.readouts, self.test = held, readouts, _MaxTest()
        self.weights = rng.standard_normal((N_DRAWS, len(held.y)), np.float32)
        self.targets = standardise(held.groups.centred(held.unitless))[:, held.tested]
        self.scores: list[np.ndarray] = []

    def outputs(self, time: int | None) -> np.ndarray:
        return self.held.gather([fold.outputs(time) for fold in self.readouts])

    def add(self, time: int | None) -> np.ndarray:
        """Score one readout at all times; return draws ``(N_DRAWS, n_times)``."""
        held, outputs = self.held, self.outputs(time)
        x = held.predictors(outputs, held.metric.reads)
        draws = self.weights @ _unit_columns(np.vecdot(x, self.targets[:, None]))
        self.scores.append(held.unit_means(outputs))
        self.test.add(held.test(x)[1], draws)
        return draws

    def result(self, times: np.ndarray) -> TimeEvaluation:
        after, before = np.max([fold.reach for fold in self.readouts], axis=0).tolist()
        return _result(
            [self.held],
            np.swapaxes(self.scores, 0, 1),
            self.test.pvalues(),
            self.held.doubt,
            times=times,
            chance=float(self.held.chance(self.outputs(None)).mean()),
            smear=(before, after),
            _own_z=self.test.diagonal,
        )


def _unit_columns(x: np.ndarray) -> np.ndarray:
    return (x / (np.linalg.norm(x, axis=0) + 1e-30)).astype(np.float32)


def judge_times(
    study: dict[Any, HeldOut],
    readouts: dict[Any, list[TimeReadout]],
    times: np.ndarray,
    generalize: bool,
    rng: np.random.Generator,
) -> TimeEvaluation:
    """Test each subject, and a group as ``Estimate.of_group`` does.

    Flipping the subjects' signs would not do alone. Without an effect, cross-validated
    scores are skewed, and most lie a little above chance.
    """
    subjects = {name: _Subject(study[name], readouts[name], rng) for name in study}
    n, fixed, random = len(study), _MaxTest(), _MaxTest()
    signs = rng.choice([-1.0, 1.0], (N_DRAWS, n))
    for time in progress(range(len(times)) if generalize else [None], "Scoring"):
        draws = np.sum([subject.add(time) for subject in subjects.values()], axis=0)
        z = np.array([subject.test.z[-1] for subject in subjects.values()])
        fixed.add(z.sum(0), draws)
        z = _unit_columns(z)  # its sum then rises with Student's t over the subjects
        random.add(z.sum(0), signs @ z)
    results = {name: subject.result(times) for name, subject in subjects.items()}
    if None in results:
        return results[None]
    return _result(
        list(study.values()),
        np.array([result.scores for result in results.values()]),
        np.maximum(fixed.pvalues(), random.pvalues() if n >= MIN_SAMPLE else 0),
        group_doubt(study),
        times=times,
        chance=float(np.mean([result.chance for result in results.values()])),
        smear=tuple(np.max([r.smear for r in results.values()], axis=0).tolist()),
        subjects=results,
        _own_z=fixed.diagonal / np.sqrt(n),
    )


def _result(
    study: list[HeldOut], scores: np.ndarray, p: np.ndarray, doubt: str, **rest: Any
) -> TimeEvaluation:
    """Average the ``scores`` of the folds or subjects along the first axis."""
    scores = scores.reshape(-1, *p.shape)
    count = np.isfinite(scores).sum(0)
    return TimeEvaluation(
        scores=np.nanmean(scores, 0),
        errors=np.sqrt(np.nanvar(scores, 0) / np.where(count > 1, count - 1, np.nan)),
        pvalues=np.ones_like(p) if doubt else p,
        scoring=study[0].metric.name,
        note=doubt and f"The data cannot tell whether that is chance, as {doubt}.",
        _task=(subject_of(study[0].data), setting_of(study)),
        **rest,
    )
