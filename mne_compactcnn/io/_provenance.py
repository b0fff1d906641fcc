"""Projectors, reference and compensation, which must match between recordings."""

from collections.abc import Iterator
from dataclasses import dataclass

import mne
import numpy as np

from .._warnings import warn
from ._signal import Signal

ELECTRODES = ("eeg", "ecog", "seeg", "dbs")
AVERAGE, CUSTOM, RECORDED = "the average", "a custom one", "as recorded"
# All that an array can tell otherwise.
NOT_AVERAGE = "not the average"
# Channels are their own reference if their sum is below this share of a typical one.
CANCELLED = 0.01
# The reference is read from this many pieces of a run, of this many samples.
N_PIECES, PIECE = 3, 128


@dataclass
class Provenance:
    """What was done to some channels of one run; None is unknown.

    ``projectors`` tells for each description whether it has been applied.
    """

    projectors: dict[str, bool] | None = None
    reference: str | None = None
    grade: int | None = None

    @classmethod
    def of_info(cls, info: mne.Info, names: list[str]) -> "Provenance":
        """Read what an ``Info`` records, which is not the reference."""
        used = set(names)
        projs = [p for p in info["projs"] if used & set(p["data"]["col_names"])]
        has_meg = {"mag", "grad"} & set(info.get_channel_types(names))
        grade = info.compensation_grade if has_meg else None
        return cls({p["desc"]: bool(p["active"]) for p in projs}, None, grade)

    @classmethod
    def of_run(cls, signal: Signal, run: int, info: mne.Info) -> "Provenance":
        """Describe the channels of ``info`` in one run."""
        source, names = signal.runs[run], info.ch_names
        found = cls() if signal.is_array else cls.of_info(source.info, names)
        kinds = zip(names, info.get_channel_types(), strict=True)
        if electrodes := [name for name, kind in kinds if kind in ELECTRODES]:
            found.reference = _reference(signal, run, electrodes)
        return found


def _reference(signal: Signal, run: int, names: list[str]) -> str | None:
    """Tell the reference by what cancels in the data, or else by MNE's flag."""
    source = signal.runs[run]
    good = ~np.isin(names, [] if signal.is_array else source.info["bads"])
    good |= not good.any()
    pieces = [x for x in _pieces(signal, run, names) if np.isfinite(x[good]).all()]
    with np.errstate(invalid="ignore"):  # a bad channel may hold anything
        steps = np.hstack([np.empty((len(names), 0)), *map(np.diff, pieces)])
        # MNE's average leaves out the channels that were marked by then.
        left = np.fmin(*(np.abs(x.sum(0)).sum() for x in (steps, steps[good])))
    steps, names = steps[good], np.array(names)[good].tolist()
    sizes = np.abs(steps).sum(1)
    if not np.median(sizes) > 0:
        return None
    if len(names) > 1 and left < CANCELLED * np.median(sizes):
        return AVERAGE
    if signal.is_array:
        return NOT_AVERAGE
    if not source.info["custom_ref_applied"]:
        return RECORDED
    if not sizes.all():
        return " or ".join(np.array(names)[sizes == 0])
    unit = steps / np.linalg.norm(steps, axis=1, keepdims=True)
    linked = (unit @ unit.T < CANCELLED**2 - 1).any(1)
    return " and ".join(np.array(names)[linked]) or CUSTOM


def _pieces(signal: Signal, run: int, names: list[str]) -> list[np.ndarray]:
    if signal.is_trials:
        rows = np.arange(min(N_PIECES, len(signal.runs[run])))
        return list(signal.read_trials(names, run, rows)[..., :PIECE])
    span = max((s for s in signal.spans if s.run == run), key=len, default=None)
    if span is None:
        return []
    starts = np.linspace(span.start, span.stop, N_PIECES, endpoint=False, dtype=int)
    return [signal.read(names, run, a, min(a + PIECE, span.stop)) for a in starts]


def describe_runs(signal: Signal, info: mne.Info) -> list[Provenance]:
    """Describe the channels of ``info`` in each run."""
    return [Provenance.of_run(signal, i, info) for i in range(len(signal.runs))]


def compare(
    runs: list[Provenance], other: Provenance, name: str, *, refuse: bool
) -> None:
    """Warn once of each way in which a run differs from the one called ``name``.

    ``refuse`` makes an error of a projector that one side has but has not applied.
    """
    told: dict[str, str] = {}
    for index, run in enumerate(runs):
        where = f"item {index} of X" if len(runs) > 1 else "X"
        for kind, message, certain in _differences(run, other, where, name):
            if certain and refuse:
                raise ValueError(message)
            told.setdefault(kind, message)
    for message in told.values():
        warn(message)


def _differences(
    a: Provenance, b: Provenance, here: str, there: str
) -> Iterator[tuple[str, str, bool]]:
    """Yield each one's kind, its message, and whether it is surely a mistake."""
    both_average = a.reference == b.reference == AVERAGE
    if a.projectors is not None and b.projectors is not None:
        for desc in sorted(a.projectors.keys() | b.projectors.keys()):
            states = a.projectors.get(desc), b.projectors.get(desc)
            is_average = "average" in desc.lower() and "reference" in desc.lower()
            if bool(states[0]) != bool(states[1]) and not (is_average and both_average):
                message = (
                    f"The projector {desc!r} is applied in only one of {here} and "
                    f"{there}. Give it to both, and call apply_proj() on both."
                )
                yield "projector", message, None not in states
    if _other_reference(a.reference, b.reference):
        message = (
            f"The reference is {a.reference} in {here}, but {b.reference} in {there}. "
            "Call set_eeg_reference in the same way on both."
        )
        yield "reference", message, False
    if None not in (a.grade, b.grade) and a.grade != b.grade:
        message = (
            f"The compensation grade is {a.grade} in {here}, but {b.grade} in {there}. "
            f"Call apply_gradient_compensation({b.grade})."
        )
        yield "grade", message, False


def _other_reference(a: str | None, b: str | None) -> bool:
    if a is None or b is None or a == b:
        return False
    return NOT_AVERAGE not in (a, b) or AVERAGE in (a, b)
