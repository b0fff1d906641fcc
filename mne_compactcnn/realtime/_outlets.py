"""What the bridge publishes: a row for each sample, or a marker for each event."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import softmax

from ._base import EventStream, Stream
from ._stream import OnlineDecoder


class Rows:
    """Targets or class probabilities, at the input's rate."""

    def __init__(self, decoder: OnlineDecoder, given: Sequence[str] | None) -> None:
        self.decoder = decoder
        self.stype = "Predictions" if decoder.classes is None else "Probabilities"
        self.sfreq, self.dtype = decoder.info["sfreq"], "float64"
        source: Any = decoder.classes if given is None else given
        if source is None:
            source = [f"target {index}" for index in range(decoder.n_outputs)]
        self.labels = [source] if isinstance(source, str) else list(map(str, source))
        if not len(self.labels) == len(set(self.labels)) == decoder.n_outputs:
            raise ValueError(
                f"output_labels must be {decoder.n_outputs} different names, one for "
                f"each target or class; got {given!r}."
            )

    def publish(
        self, outlet: Any, rows: np.ndarray, stamps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Send and return what the decoder's ``rows`` say, with its timestamps."""
        if self.decoder.classes is None:
            output = self.decoder._finish(rows).reshape(rows.shape)
        else:
            output = softmax(rows, axis=1)
        if len(output) == 1:  # mne-lsl warns of a chunk of one
            outlet.push_sample(output[0], stamps[0])
        else:
            outlet.push_chunk(output, stamps)
        return output, stamps


class Markers:
    """One string for each event, at no regular rate."""

    stype, sfreq, dtype = "Markers", 0.0, "string"

    def __init__(self, decoder: EventStream, given: Sequence[str] | None) -> None:
        self.decoder = decoder
        source = "word" if given is None else given
        self.labels = [source] if isinstance(source, str) else list(map(str, source))
        if len(self.labels) != 1:
            raise ValueError(
                f"A marker stream has one channel, so output_labels must be one name; "
                f"got {given!r}."
            )

    def publish(
        self, outlet: Any, rows: np.ndarray, stamps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Send and return the events that are due, with their timestamps."""
        due, names, _ = self.decoder._events(rows)
        for name, stamp in zip(names.tolist(), stamps[due], strict=True):
            outlet.push_sample([name], stamp)
        return names, stamps[due]


def output_of(decoder: Stream, labels: Sequence[str] | None) -> Rows | Markers:
    """Choose by the kind of decoder."""
    if isinstance(decoder, OnlineDecoder):
        return Rows(decoder, labels)
    if isinstance(decoder, EventStream):
        return Markers(decoder, labels)
    raise TypeError(
        "decoder must be an OnlineDecoder or an OnlineWordDecoder; got "
        f"{type(decoder).__name__}. Pass estimator.stream()."
    )
