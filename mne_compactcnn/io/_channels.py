"""Which channels a model uses, and finding them again in new data."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._warnings import warn
from ._columns import column_names, match_columns
from ._provenance import Provenance, compare, describe_runs
from ._signal import Signal, as_array, check_sfreq, from_array, from_mne, is_mne

BRAIN_TYPES = ("eeg", "csd", "mag", "grad", "ecog", "seeg", "dbs")
_SHAPES = "Arrays are (n_epochs, n_channels, n_times) or (n_times, n_channels)"


def open_signal(X: Any, info: mne.Info | None, sfreq: float | None) -> Signal:
    """Wrap training data; ``info`` or ``sfreq`` describes an array."""
    if is_mne(X):
        signal = from_mne(X)
    else:
        array = as_array(X)
        columns = names = column_names(X)
        named = info is not None or names is not None
        if info is None:
            info = _bare_info(array, names, sfreq)
        elif array.shape[1] != len(info.ch_names):
            raise ValueError(
                f"X has shape {array.shape}, but info has {len(info.ch_names)} "
                f"channels. {_SHAPES}: transpose X, or pass the info of its channels."
            )
        elif names is not None:
            columns = match_columns(names, info.ch_names)
            array = array if columns == names else as_array(X[columns])
        signal = replace(from_array(array, info, named), columns=columns)
    if sfreq is not None:
        check_sfreq(signal.info["sfreq"], sfreq, "the parameter sfreq says")
    return signal


def _bare_info(
    array: np.ndarray, names: list[str] | None, sfreq: float | None
) -> mne.Info:
    if sfreq is None:
        raise ValueError(
            "An array carries no sampling rate. Give the estimator info=epochs.info "
            "(or raw.info), or sfreq= in Hz."
        )
    n_channels, n_times = array.shape[1], array.shape[2 if array.ndim == 3 else 0]
    if n_channels > n_times > 1:
        raise ValueError(
            f"X has shape {array.shape}: {n_channels} channels of {n_times} samples, "
            f"so it looks transposed or too short. {_SHAPES}. If the shape is right, "
            "confirm it with info=."
        )
    return mne.create_info(names or n_channels, sfreq, "eeg")


@dataclass(kw_only=True)
class Layout:
    """The channels used (``info``) among all that training saw (``all_names``).

    ``columns`` are what a DataFrame called those. ``provenance`` is that of the
    training data. ``compensated`` is ``info`` with the reference sensors of
    compensated MEG, which a forward model needs.
    """

    info: mne.Info
    all_names: list[str]
    named: bool
    columns: list[str] | None = None
    provenance: Provenance | None = None
    compensated: mne.Info | None = None

    @classmethod
    def choose(cls, signal: Signal, picks: Any, targets: Collection[str]) -> "Layout":
        """Resolve ``picks`` as MNE does, and leave out the target's channels.

        A channel that is good in one run counts as good.
        """
        info, partly = signal.info.copy(), signal.partly_bad
        info["bads"] = [name for name in info["bads"] if name not in partly]
        types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        if picks is None:
            names = [n for n, kind in types.items() if kind in BRAIN_TYPES]
            names = [name for name in names if name not in info["bads"]]
        else:
            with mne.use_log_level("error"):
                blank = mne.EvokedArray(np.zeros((len(types), 1)), info)
                names = blank.pick(picks, exclude="bads").ch_names
        names = [name for name in names if name not in targets]
        if not names:
            raise ValueError(
                f"No input channel is left with picks={picks!r}. The data have the "
                f"types {sorted(set(types.values()))}; by default only good channels "
                f"of the types {BRAIN_TYPES} are used, and never the target. Set the "
                "channel types, or name the inputs with picks=."
            )
        signal.require(names)
        if replaced := [name for name in names if name in partly]:
            mne.utils.logger.info(
                f"The channels {replaced} are replaced from the others in the items "
                "of X that mark them as bad."
            )
        index = {name: i for i, name in enumerate(info.ch_names)}
        picked = mne.pick_info(info, [index[name] for name in names], verbose="error")
        picked["bads"] = []  # a bad channel picked by name is in use
        runs = describe_runs(signal, picked)
        compare(runs, runs[0], "item 0", refuse=False)
        compensated = None
        if info["comps"] and picked.compensation_grade:
            sensors = [n for n, kind in types.items() if kind == "ref_meg"]
            rows = [index[name] for name in dict.fromkeys(names + sensors)]
            compensated = mne.pick_info(info, rows, verbose="error")
            compensated["bads"] = []
        return cls(
            info=picked,
            all_names=list(info.ch_names),
            named=signal.named,
            columns=signal.columns,
            provenance=runs[0],
            compensated=compensated,
        )

    @property
    def names(self) -> list[str]:
        """The names of the channels used."""
        return self.info.ch_names

    def recalibrated(self, signal: Signal) -> "Layout":
        """Return the layout of a model that has gone on learning from ``signal``."""
        now = Provenance.of_run(signal, 0, self.info)
        return replace(self, provenance=now)

    def array_names(self, n_channels: int) -> list[str] | None:
        """Name an array's channels: all that training saw, or else those used."""
        for names in (self.all_names, self.names):
            if len(names) == n_channels:
                return names
        return None

    def open(self, X: Any, owner: str, picks: Any = None) -> Signal:
        """Wrap new data, checking its channels and rate against the model's.

        As in training, a channel that ``picks`` names is used though all runs mark it.
        """
        if is_mne(X):
            signal = from_mne(X)
            sfreq = self.info["sfreq"]
            check_sfreq(signal.info["sfreq"], sfreq, "the model was fitted at")
            if not self.named and not set(self.names) <= set(signal.info.ch_names):
                raise ValueError(
                    "The model was fitted on an array without channel names, so it "
                    "cannot find its channels in an MNE object. Pass an array in the "
                    "same channel order, or fit with info=."
                )
        else:
            array = as_array(X)
            names = column_names(X) if self.named else None
            if names and self.columns:
                channel = dict(zip(self.columns, self.all_names, strict=True))
                if not set(self.names) <= set(names):
                    names = [channel.get(name, name) for name in names]
            names = names or self.array_names(array.shape[1])
            if names is None:
                raise ValueError(
                    f"X has {array.shape[1]} features, but {owner} is expecting "
                    f"{len(self.all_names)} features as input (channels). {_SHAPES}; "
                    f"got {array.shape}, which may be transposed. Pass Raw or Epochs "
                    "to match channels by name."
                )
            info = mne.create_info(names, self.info["sfreq"], verbose="error")
            signal = from_array(array, info, self.named)
        signal.require(self.names)
        trained = self.provenance or Provenance()
        if trained.projectors is None and self.named:
            recorded = Provenance.of_info(self.info, self.names)
            trained = replace(recorded, reference=trained.reference)
        runs = describe_runs(signal, self.info)
        compare(runs, trained, "the training data", refuse=True)
        return signal if signal.is_array else self._with_bads(signal, picks)

    def _with_bads(self, signal: Signal, picks: Any) -> Signal:
        marks = [frozenset(run.info["bads"]) & set(self.names) for run in signal.runs]
        named = map(str, np.ravel(np.array(picks, object)))
        used = frozenset.intersection(*marks).intersection(named)
        for bads, outcome in (
            (used, "They are used as they are, since picks names them."),
            (frozenset.union(*marks) - used, "They are replaced from the others."),
        ):
            if bads:
                warn(
                    f"The model uses the channels {sorted(bads)}, which are marked bad "
                    f"in X. {outcome}"
                )
        return replace(signal, bads=[marked - used for marked in marks])
