"""Alignment: each group's covariance is moved towards that of the average group.

He and Wu (2020, IEEE TBME 67, 399-410) and Zanini et al. (2018, IEEE TBME 65,
1107-1116) whiten each group. Here the aim is the reference's correlations instead, so
that a channel stays the place that it was. ``SHRINKAGE`` stops the map short of that
aim, most of all in directions of little variance. No label is used.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from .._warnings import warn
from ..io import Signal
from ._bads import N_ROUNDS, bad_throughout, index_of_bads
from ._scaler import SLOW_STEP, Scaler
from ._screening import Stretch, find_dropouts, without
from ._signal import PreprocessedSignal

# The least that a group must hold: trials, or seconds of continuous data. With less,
# its statistics are mostly those of whatever it happened to be doing.
MIN_TRIALS, MIN_SECONDS = 5, 10.0
# The share of that which must be left without its dropouts.
MIN_LEFT = 0.5
# Added to the diagonal of correlations, so that what a group lacks, such as a component
# that ICA has removed, is not blown up.
SHRINKAGE = 0.1
# Seconds of continuous data that count as one trial.
BLOCK = 2.0


@dataclass(kw_only=True)
class Aligner(Scaler):
    """One group's own statistics, and the ``transport`` that follows them."""

    transport: np.ndarray  # (n_channels, n_channels)
    dropouts: list[Stretch]  # of the group's view, which were not measured

    def finish(self, samples: np.ndarray) -> np.ndarray:
        """Map the channels' rows towards the reference, in place."""
        n = len(self.gain)
        samples[:n] = self.transport @ samples[:n]
        return samples

    def to_sensors(self, patterns: np.ndarray) -> np.ndarray:
        """Turn aligned patterns ``(..., n_channels)`` into this group's fields.

        They are 0 at the channels that it lacks.
        """
        live, found = self.transport.any(0), np.zeros(patterns.shape)
        inverse = np.linalg.inv(self.transport[live][:, live]) / self.gain[live, None]
        found[..., live] = patterns[..., live] @ inverse.T
        return found

    def replacing(self) -> np.ndarray:
        """Return what the replacement of channels does to an aligned field."""
        live, found = self.transport.any(0), np.zeros(self.transport.shape)
        among = self.transport[live][:, live]
        found[:, live] = self.transport[:, live] @ np.linalg.inv(among)
        return found


@dataclass
class GroupStatistics:
    """A group's statistics; ``size`` is the RMS of each channel's scaled changes."""

    scaler: Scaler
    size: np.ndarray
    correlation: np.ndarray
    dropouts: list[Stretch]
    marked: frozenset[str]

    @property
    def gain(self) -> np.ndarray:
        """What brings each channel's changes to a size of 1; 0 if it is flat."""
        return self.scaler.gain / np.where(self.size > 0, self.size, np.inf)


def measure_groups(signal: Signal, names: Sequence[str]) -> dict[int, GroupStatistics]:
    """Measure each group by itself, unless one holds too little."""
    views, found = signal.by_group(), {}
    for group, view in views.items():
        _check_size(view, _called(signal, group))
    for group, whole in views.items():
        whole = bad_throughout(whole)
        view = without(whole, dropouts := find_dropouts(whole, names))
        _check_size(view, f"{_called(signal, group)} without its dropouts", MIN_LEFT)
        scaler = Scaler.fit(view, names)
        cov = covariance(
            _blocks(PreprocessedSignal(view, names, scaler)), view.info["sfreq"]
        )
        size = np.sqrt(np.diag(cov))
        scale = np.where(size > 0, size, np.inf)
        correlation, marked = (
            cov / scale / scale[:, None],
            view.partly_bad,
        )
        found[group] = GroupStatistics(scaler, size, correlation, dropouts, marked)
    return found


def as_if_recorded(maps: np.ndarray, source: PreprocessedSignal) -> np.ndarray:
    """Undo what replaced channels do to standardised ``(n, n_channels)`` mean maps.

    A replacement lacks what only its channel sees, so a field ``a`` shows as ``M a``,
    with the rows' mean ``M`` of the matrices that replace.
    """
    signal, gain, each = source.signal, source.scaler.gain, {}
    if source.aligners:
        index = signal.groups_at(np.arange(signal.n_rows))
        each = {
            g: a.replacing()
            for g, a in source.aligners.items()
            if isinstance(a, Aligner)
        }
    else:
        marks, index = index_of_bads(signal)
        for i, marked in enumerate(marks):
            bad, each[i] = np.isin(source.names, list(marked)), np.eye(len(gain))
            if marked:
                weights = source.scaler.to_sensors(signal.stand_ins[marked])
                each[i][bad] = gain[bad, None] * weights
    counts = np.bincount(index[signal.usable()])
    mean = (
        sum(each[i] * counts[i] for i in np.flatnonzero(counts).tolist()) / counts.sum()
    )
    seen, found = np.diag(mean) > 0, maps.copy()
    found[:, seen] = np.linalg.solve(mean[seen][:, seen], maps[:, seen].T).T
    return found


def has_dropouts(source: PreprocessedSignal) -> bool:
    """Tell whether an alignment has left out part of a signal."""
    aligners = (source.aligners or {}).values()
    return any(isinstance(own, Aligner) and own.dropouts for own in aligners)


def measured_part(
    view: Signal, names: Sequence[str], aligner: Scaler
) -> Iterable[np.ndarray]:
    """Return one group's aligned trials or spans, without its dropouts."""
    assert isinstance(aligner, Aligner)
    source = PreprocessedSignal(without(view, aligner.dropouts), names, aligner)
    return source.trials() if view.is_trials else source.segments()


def _called(signal: Signal, group: int) -> str:
    return "X" if signal.groups is None else f"the group {signal.group_names[group]!r}"


def _check_size(view: Signal, name: str, share: float = 1.0) -> None:
    count, sfreq = int(view.usable().sum()), view.info["sfreq"]
    if view.is_trials and count < share * MIN_TRIALS:
        lack = f"trials to align: {name} has {count}, and {MIN_TRIALS} are needed"
    elif not view.is_trials and count < share * MIN_SECONDS * sfreq:
        lack = f"samples to align: {name} has {count / sfreq:.3g} s of good signal, "
        lack += f"and {MIN_SECONDS:g} s are needed"
    else:
        return
    raise ValueError(
        f"Too few {lack}. With align=True each group is standardised by its own data, "
        "so pass all of them at once. To decode data as they arrive, use "
        "stream(calibration=...), or fit with align=False."
    )


def _blocks(source: PreprocessedSignal) -> Iterator[np.ndarray]:
    if source.signal.is_trials:
        yield from source.trials()
    size = BLOCK * source.signal.info["sfreq"]
    for span in source.signal.spans:
        for _, x in source.chunks(span):
            yield from np.array_split(x, max(round(x.shape[1] / size), 1), axis=1)


def covariance(blocks: Iterator[np.ndarray], sfreq: float) -> np.ndarray:
    """Return the covariance of changes over 10 ms, in which drift counts little.

    Each block ``(n_channels, n_times)`` is scaled to the median block's trace, so that
    an artefact weighs no more than any other.
    """
    lag, total, traces, counts = max(round(SLOW_STEP * sfreq), 1), 0.0, [], []
    for x in blocks:
        steps = x[:, lag:] - x[:, :-lag]
        if trace := np.vdot(steps, steps):
            counts.append(steps.shape[1])
            traces.append(trace / counts[-1])
            total = total + steps @ steps.T / traces[-1]
    if not traces:
        raise ValueError("A group is flat, so it cannot be aligned. Leave it out.")
    return np.asarray(total) / sum(counts) * np.median(traces)


def average_group(groups: Sequence[GroupStatistics]) -> Scaler:
    """Return the mean statistics (geometric for gains), with the mean correlations."""
    gains = np.ma.masked_equal([group.gain for group in groups], 0)
    means = {
        name: np.mean([getattr(group.scaler, name) for group in groups], 0)
        for name in ("limit", "floor", "correlation", "residual")
    }
    total = np.sum([group.correlation for group in groups], 0)
    scale = np.sqrt(np.maximum(np.diag(total), 1))  # a flat channel adds nothing
    gain = np.exp(np.ma.log(gains).mean(0)).filled(0)
    return Scaler(**means, gain=gain, reference=total / scale / scale[:, None])


def make_aligners(
    signal: Signal,
    names: Sequence[str],
    groups: dict[int, GroupStatistics],
    average: Scaler,
) -> dict[int, Scaler]:
    """Return what takes each group towards the ``average`` one.

    A channel that is flat or marked bad in a group is regressed on its others there.
    """
    found: dict[int, Scaler] = {}
    reference = average.reference
    assert reference is not None
    used, ridge = np.diag(reference) > 0, SHRINKAGE * np.eye(len(reference))
    for group, own in groups.items():
        live, matrix = used & (own.size > 0), np.zeros(reference.shape)
        among = np.ix_(live, live)
        wanted = (reference + ridge)[among]
        moved = transport((own.correlation + ridge)[among], wanted) / own.size[live]
        matrix[:, live] = np.linalg.solve(wanted, (reference + ridge)[live]).T @ moved
        if flat := [
            n for n in np.array(names)[used & ~live].tolist() if n not in own.marked
        ]:
            warn(
                f"The channels {flat} are flat in {_called(signal, group)}. They are "
                "replaced from the others. Check their contacts, and the reference."
            )
        plain = replace(own.scaler, n_baseline=average.n_baseline, level=average.level)
        parts = {field.name: getattr(plain, field.name) for field in fields(plain)}
        found[group] = Aligner(**parts, transport=matrix, dropouts=own.dropouts)
    return found


def transport(cov: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return ``A = (R C⁻¹)^½``, for which ``A C Aᵀ = R``.

    Of all such maps it is the one along the geodesic from ``C`` to ``R`` (parallel
    transport; Yair et al. 2019, IEEE Trans. Signal Process. 67, 1797-1811).
    """
    root, inverse = _power(reference, 0.5), _power(reference, -0.5)
    return root @ _power(inverse @ cov @ inverse, -0.5) @ inverse


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def grand_average(
    patterns: Sequence[np.ndarray], weights: np.ndarray | None = None
) -> np.ndarray:
    """Average the groups' patterns, each ``(n_branches, n_channels)`` in its own unit.

    Each is first brought to their geometric mean size, so that none rules. A channel
    that a group lacks is 0. Its size then allows for the share of the field that it
    misses, and it counts less, since a filter without that share lets in other sources.
    """
    stacked = np.array(patterns)
    weights = np.ones(len(stacked)) if weights is None else weights
    norms = np.linalg.norm(stacked, axis=2, keepdims=True) + 1e-300
    present, seen = stacked != 0, np.ones(norms.shape)
    for _ in range(N_ROUNDS):
        sizes = norms / np.sqrt(seen)
        shares = present * weights[:, None, None] * seen**2
        mean = np.sum(shares * stacked / sizes, 0) / (shares.sum(0) + 1e-300)
        power = mean**2 + 1e-30
        seen = np.sum(power * present + 1e-60, 2, keepdims=True) / power.sum(1)[:, None]
    return mean * np.exp(np.average(np.log(sizes), 0, weights))
