"""Causal standardisation of the input, by statistics of the training data alone.

It works on differences between samples. That removes offsets before anything is
rounded to float32, and lets a spike be dropped without looking ahead.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from ._baseline import Baseline
from ._conditioner import Conditioner
from ._faults import Monitor, Onset
from ._levels import block_size, chunk_size
from ._masks import streaks
from ._reports import check_scale, steadily_raised, warn_of_faults, warn_of_raised
from ._signal import Signal, Span

# Whether to start afresh, and standardised samples.
Piece = tuple[bool, np.ndarray]
# Seconds in which an electrode settles after a pop.
SETTLING = 2.0


class Conditioning:
    """A conditioner's pass over a recording, chunk by chunk or trial by trial.

    Rows beyond the conditioner's channels only lose the steps that those lose.
    """

    def __init__(self, conditioner: Conditioner, sfreq: float) -> None:
        self.conditioner = conditioner
        self.monitor = Monitor(conditioner, block_size(sfreq))
        n_baseline, self._n_settling = conditioner.n_baseline, round(SETTLING * sfreq)
        self._baseline = Baseline(n_baseline) if n_baseline else None
        self.restart()

    def restart(self) -> None:
        """Begin a new stretch."""
        self._last: np.ndarray | None = None
        self._level: np.ndarray | float = 0.0
        self._replaced: np.ndarray | None = None
        self._n_calm = self._n_settling
        self.monitor.restart()
        if self._baseline is not None:
            self._baseline.restart()

    def push(self, data: np.ndarray) -> list[Piece]:
        """Standardise the next ``(n_channels, n)`` samples, ``n`` at least 1.

        They are cut where a channel is found to be bad. What came before is spoilt, so
        the filters should start afresh there.
        """
        steps = self._steps(data)
        replaced = self.monitor.mend(steps[: len(self.conditioner.gain)])
        out, glitches = self._integrate(self._adapt(steps, replaced))
        if replaced is None:
            self._replaced = None
            return [(False, self._without_baseline(out, glitches))]
        before = 0 if self._replaced is None else self._replaced
        begins = np.diff(replaced.view(np.int8), prepend=before).max(0) > 0
        self._replaced = replaced[:, -1:].astype(np.int8)
        out = self._without_baseline(out, glitches | begins)
        edges = [0, *np.flatnonzero(begins[1:]) + 1, len(begins)]
        return [(bool(begins[a]), out[:, a:b]) for a, b in pairwise(edges)]

    def _without_baseline(self, samples: np.ndarray, jumps: np.ndarray) -> np.ndarray:
        """Remove any baseline in place; it starts afresh at each of the ``jumps``.

        It does so again once things have settled, since a pop whose jump was dropped
        decays to another level, and the baseline would long remember the way there.
        """
        if self._baseline is None:
            return samples
        calm = streaks(~jumps[None], self._n_calm)[0]
        self._n_calm, starts = int(calm[-1]), jumps | (calm == self._n_settling)
        for a, b in pairwise([0, *np.flatnonzero(starts[1:]) + 1, len(starts)]):
            if starts[a]:
                self._baseline.restart()
            samples[:, a:b] = self._baseline.remove(samples[:, a:b])
        return samples

    def trial(self, data: np.ndarray) -> np.ndarray:
        """Standardise one whole trial, ``(n_channels, n_times)``."""
        self.restart()
        steps = self._steps(data)
        self.monitor.mend_trial(steps[: len(self.conditioner.gain)])
        return self._integrate(steps)[0]

    def _steps(self, data: np.ndarray) -> np.ndarray:
        steps, gain = np.empty(data.shape), self.conditioner.gain
        np.subtract(data[:, 1:], data[:, :-1], out=steps[:, 1:])
        steps[:, 0] = 0 if self._last is None else data[:, 0] - self._last
        self._last = data[:, -1].copy()
        steps[: len(gain)] *= gain[:, None]
        return steps

    def _adapt(self, steps: np.ndarray, replaced: np.ndarray | None) -> np.ndarray:
        return steps

    def _integrate(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Sum the steps in place, without the glitches; also return a mask of those.

        A glitch is dropped from all channels, so spatial filters still cancel what
        they cancelled before.
        """
        limit = self.conditioner.limit
        glitches = (np.abs(steps[: len(limit)]) > limit[:, None]).any(0)
        if glitches.any():
            steps[:, glitches] = 0
        steps[:, 0] += self._level
        out = np.cumsum(steps, axis=1, out=steps)
        self._level = out[:, -1].copy()
        return self.conditioner.finish(out), glitches


class Reading:
    """One pass over a whole signal, which ends by reporting its faults.

    ``conditioners`` is one for all of it, or one for each group.
    """

    def __init__(
        self,
        signal: Signal,
        names: Sequence[str],
        conditioners: Conditioner | Mapping[int, Conditioner],
    ) -> None:
        self.signal, self.names, self.conditioners = signal, names, conditioners
        self._by_group = not isinstance(conditioners, Conditioner)
        each = (
            {0: conditioners} if isinstance(conditioners, Conditioner) else conditioners
        )
        self._passes = {
            group: Conditioning(own, signal.info["sfreq"])
            for group, own in each.items()
        }
        self._faults: list[tuple[Onset, str]] = []
        self._levels: list[np.ndarray] = []
        self._raised = np.zeros(len(next(iter(each.values())).gain), int)

    def _pass_at(self, row: int) -> Conditioning:
        return self._passes[int(self.signal.groups_at(row)) if self._by_group else 0]

    @property
    def n_baseline(self) -> int:
        """The memory of the baseline, which all groups share."""
        return next(iter(self._passes.values())).conditioner.n_baseline

    def with_baseline(self, n_memory: int) -> "Reading":
        """Give the conditioners a baseline of this memory; return a fresh pass."""
        for conditioning in self._passes.values():
            conditioning.conditioner.n_baseline = n_memory
        return Reading(self.signal, self.names, self.conditioners)

    def trials(self, rows: np.ndarray | None = None) -> Iterator[np.ndarray]:
        """Yield the usable trials or some ``rows``, as ``(n_channels, n_times)``."""
        rows = np.flatnonzero(self.signal.usable()) if rows is None else rows
        trials = self.signal.trials(self.names, rows)
        for row, trial in zip(rows.tolist(), trials, strict=True):
            yield self._pass_at(row).trial(trial)
            self._faults += [(onset, f"epoch {row}") for onset in self._take(row)]

    def chunks(self, span: Span) -> Iterator[Piece]:
        """Yield one span in standardised pieces."""
        conditioning = self._pass_at(span.row)
        conditioning.restart()
        size = chunk_size(self.signal.info["sfreq"])
        for chunk in self.signal.chunks(self.names, span, size):
            yield from conditioning.push(chunk)
        for onset in self._take(span.row):
            place = self.signal.place(span.run, span.start + onset.position)
            self._faults.append((onset, f"from {place}"))

    def segments(self) -> list[np.ndarray]:
        """Return each trial or good span as float32, ``(n_channels, n_times)``."""
        if self.signal.is_trials:
            return [trial.astype(np.float32) for trial in self.trials()]
        segments = []
        for span in self.signal.spans:
            segment, start = np.empty((len(self.names), len(span)), np.float32), 0
            for _, chunk in self.chunks(span):
                segment[:, start : start + chunk.shape[1]] = chunk
                start += chunk.shape[1]
            segments.append(segment)
        return segments

    def report(self, *, training: bool = False) -> None:
        """Warn of what was found; refuse new data in another unit."""
        # Training data set the scale, and have been screened as a whole.
        told = training
        if self._levels and not training:
            levels = np.hstack(self._levels)
            told = check_scale(levels)
            raised = steadily_raised(self._raised, levels.shape[1])
            raised[[o.channel for o, _ in self._faults if o.channel is not None]] = (
                False
            )
            warn_of_raised(raised, self.names)
        faults = [f for f in self._faults if not (told and f[0].channel is None)]
        warn_of_faults(faults, self.names)

    def _take(self, row: int) -> list[Onset]:
        found = self._pass_at(row).monitor.take_log()
        self._levels += found.levels
        self._raised += found.raised
        return found.onsets
