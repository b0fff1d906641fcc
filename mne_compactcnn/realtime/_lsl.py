"""A bridge from a Lab Streaming Layer stream to an outlet of predictions."""

from collections.abc import Sequence
from time import monotonic
from typing import Any, Self

import numpy as np

from .._checks import check_number, import_extra
from .._warnings import warn
from ._base import Stream
from ._matching import match_stream
from ._outlets import output_of

# Seconds in one blocking call, during which Ctrl-C has to wait.
_SEARCH, _POLL = 1.0, 0.1


class LSLBridge:
    """Decode a Lab Streaming Layer stream, and publish the predictions as another.

    It connects at once, and then works only within ``step`` or ``run``. Use it in a
    ``with`` block, or call ``close``. It needs the ``realtime`` extra.

    Parameters
    ----------
    decoder : OnlineDecoder | mne_compactcnn.speech.OnlineWordDecoder
        From an estimator's ``stream`` method. The bridge resets and advances it. Words
        are published as a marker stream, each stamped at its middle.
    name : str
        The input stream. It needs the model's sampling rate, and the model's channels
        under their names, in any order and among any others.
    source_id : str | None
        Chooses among streams of the same name. Those that also share their source and
        format cannot be told apart.
    output_name : str | None
        The outlet's name; None appends ``"-decoded"`` to ``name``.
    output_labels : sequence of str | None
        The outlet's channel names. None takes the classes, or numbers the targets.
        Markers have one channel, ``"word"``.
    scale : float | None
        The factor from the stream's values to the unit of the training data. None
        derives it for each channel from the unit that the stream declares: V, T, T/m or
        T/cm, with a prefix from milli to femto, or mne-lsl's power of ten.
    max_gap : float
        A timestamp this many seconds earlier or later than the previous sample leads
        one to expect marks a gap. Keep it above the sender's jitter.
    timeout : float
        Seconds to wait for the stream to appear, to come back, or to send.

    Attributes
    ----------
    output_name : str
        The outlet's name.
    n_gaps : int
        Gaps in the timestamps so far.
    n_reconnections : int
        How often the stream was connected to anew.

    Raises
    ------
    TimeoutError
        If the stream does not appear.
    ValueError
        If several streams match, or the rate, channels or units do not fit the model.
    """

    def __init__(
        self,
        decoder: Stream,
        name: str,
        *,
        source_id: str | None = None,
        output_name: str | None = None,
        output_labels: Sequence[str] | None = None,
        scale: float | None = None,
        max_gap: float = 0.1,
        timeout: float = 10.0,
    ) -> None:
        self._output = output = output_of(decoder, output_labels)
        self.output_name = f"{name}-decoded" if output_name is None else output_name
        for key, value in (("name", name), ("output_name", self.output_name)):
            if not isinstance(value, str) or not value:
                raise ValueError(f"{key} must be a non-empty string; got {value!r}.")
        if self.output_name == name:
            raise ValueError(f"output_name must differ from name; both are {name!r}.")
        if scale is not None:
            check_number("scale", scale, 0, above=True)
        check_number("max_gap", max_gap, 0, above=True)
        check_number("timeout", timeout, 0, above=True)
        self._lsl = import_extra("mne_lsl.lsl", "realtime")
        self._decoder, self._name, self._source_id = decoder, name, source_id
        self._scale, self._max_gap, self._timeout = scale, max_gap, timeout
        self.n_gaps = self.n_reconnections = self._n_decoded = 0
        self._inlet: Any = None
        self._uid = ""
        self._last: float | None = None
        self._waiting: np.ndarray | None = None
        self._connect()
        sinfo = self._lsl.StreamInfo(
            self.output_name,
            output.stype,
            len(output.labels),
            output.sfreq,
            output.dtype,
            f"mne-compactcnn:{self.output_name}:{source_id or ''}",
        )
        sinfo.set_channel_names(output.labels)
        self._outlet: Any = self._lsl.StreamOutlet(sinfo)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnect from the input and withdraw the outlet."""
        self._inlet = self._outlet = None  # mne-lsl destroys them with the reference

    def run(self, duration: float | None = None) -> None:
        """Call ``step`` again and again.

        Parameters
        ----------
        duration : float | None
            Stop once at least this many seconds of signal are decoded. None goes on
            until Ctrl-C or an error.
        """
        if duration is not None:
            check_number("duration", duration, 0, above=True)
        wanted = np.inf if duration is None else duration * self._decoder.info["sfreq"]
        stop = self._n_decoded + wanted
        while self._n_decoded < stop:
            self.step()

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """Wait for samples, decode those that have arrived, and publish the result.

        After a gap the filters start afresh. A lost sender is waited for, checked like
        a new one, and decoded from a ``reset``. Both give a warning, and nothing is
        published for the missing time.

        Returns
        -------
        predictions : ndarray, shape (n, n_outputs) or (n,)
            Targets, or a classifier's probabilities, where ``n`` is at least 1. From a
            word decoder, the words that are due, which are mostly none.
        timestamps : ndarray, shape (n,)
            Those of the input samples that the rows describe, in seconds on this
            machine's LSL clock. They are ``decoder.delay`` before the newest ones.

        Raises
        ------
        TimeoutError
            If the stream is absent or silent for ``timeout`` seconds. Calling again
            looks for it anew, and the outlet stays open meanwhile.
        """
        if self._outlet is None:
            raise RuntimeError("The bridge is closed. Make a new LSLBridge.")
        samples, stamps, offset = self._receive()
        decoder = self._decoder
        data = samples[:, self._picks].T * self._factors[:, None]
        period = 1 / decoder.info["sfreq"]
        previous = stamps[0] - period if self._last is None else self._last
        jumps = np.diff(stamps, prepend=previous) - period
        gaps = np.flatnonzero(np.abs(jumps) > self._max_gap)
        parts = []
        for index, part in enumerate(np.split(data, gaps, axis=1)):
            if index:
                decoder._interrupt()
            parts.append(decoder._advance(part))
        self._last = stamps[-1]
        self.n_gaps += len(gaps)
        self._n_decoded += len(stamps)
        published = self._output.publish(
            self._outlet, np.concatenate(parts), self._described(stamps) + offset
        )
        if len(gaps):
            warn(
                f"The timestamps of {self._name!r} jump by {jumps[gaps[0]]:.3g} s, so "
                "the filters start afresh. If that is only jitter, raise max_gap."
            )
        return published

    def _described(self, stamps: np.ndarray) -> np.ndarray:
        """Hold the timestamps back by as many samples as the decoder's output is."""
        if self._waiting is None:
            before = np.arange(-self._decoder.n_delay, 0) / self._decoder.info["sfreq"]
            self._waiting = stamps[0] + before
        described, self._waiting = np.split(np.r_[self._waiting, stamps], [len(stamps)])
        return described

    def _receive(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return samples ``(n, n_columns)``, their stamps and the clocks' offset."""
        while True:
            if self._inlet is None:
                self._connect()
                self.n_reconnections += 1
            try:
                return self._pull()
            except TimeoutError:
                self._inlet = None
                raise
            except RuntimeError as error:  # also mne-lsl's private LostError
                self._inlet, reason = None, str(error)
            warn(
                f"{self._name!r} stopped: {reason} Waiting {self._timeout:g} s for it; "
                "decoding then starts afresh."
            )

    def _pull(self) -> tuple[np.ndarray, np.ndarray, float]:
        deadline, search = monotonic() + self._timeout, monotonic() + _SEARCH
        while True:
            # pull_chunk would wait until its whole buffer is full.
            first, stamp = self._inlet.pull_sample(_POLL)
            if stamp is not None:
                break
            if monotonic() > deadline:
                raise TimeoutError(
                    f"The LSL stream {self._name!r} sent nothing for "
                    f"{self._timeout:g} s. Check the sender, or raise timeout."
                )
            if monotonic() > search:  # a sender that lost power closes no connection
                uids = [stream.uid for stream in self._search()[0]]
                if uids and self._uid not in uids:
                    raise RuntimeError("Another sender has taken its place.")
                search = monotonic() + _SEARCH
        rest, stamps = self._inlet.pull_chunk(0.0)
        offset = self._inlet.time_correction(self._timeout)
        return np.vstack([first, rest]), np.append(stamp, stamps), offset

    def _connect(self) -> None:
        # liblsl's own recovery would hide a restart, and skip the checks.
        inlet = self._lsl.StreamInlet(self._find(), recover=False)
        patience = max(self._timeout, 5.0)
        try:
            inlet.open_stream(patience)
            sinfo = inlet.get_sinfo(patience)
            inlet.time_correction(patience)  # only the first estimate takes time
            matched = match_stream(sinfo, self._decoder.info, self._scale)
            self._inlet, (self._picks, self._factors) = inlet, matched
        except (RuntimeError, TimeoutError) as error:
            raise TimeoutError(
                f"The LSL stream {self._name!r} was found but does not answer. Check "
                "the sender, and any firewall on the way."
            ) from error
        finally:
            del inlet  # or a traceback keeps a refused stream subscribed
        self._uid, self._last, self._waiting = sinfo.uid, None, None
        self._decoder.reset()

    def _search(self) -> tuple[list[Any], list[Any]]:
        """Return the streams that match, and all streams."""
        # Listing all streams, not the first to answer, reveals namesakes.
        streams = self._lsl.resolve_streams(_SEARCH)
        named = [stream for stream in streams if stream.name == self._name]
        return [s for s in named if self._source_id in (None, s.source_id)], streams

    def _find(self) -> Any:
        deadline = monotonic() + self._timeout
        while True:
            found, streams = self._search()
            if len(found) == 1:
                return found[0]
            if found:
                raise ValueError(
                    f"{len(found)} LSL streams are named {self._name!r}. Choose with "
                    f"source_id= among {sorted(s.source_id for s in found)}."
                )
            if monotonic() > deadline:
                source = f" from {self._source_id!r}" if self._source_id else ""
                seen = sorted((stream.name, stream.source_id) for stream in streams)
                raise TimeoutError(
                    f"No LSL stream {self._name!r}{source} appeared in "
                    f"{self._timeout:g} s; the names and sources on offer are {seen}. "
                    "Start the sender, correct the name, or raise timeout."
                )
