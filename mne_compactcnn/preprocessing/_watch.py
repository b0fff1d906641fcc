"""What a stream tells its user about the signal's health, in constant memory."""

import mne
import numpy as np

from ..io import streaks
from ._faults import FaultMonitor, Log, Onset
from ._levels import LASTING, OTHER_UNIT
from ._reports import (
    OTHER_SCALE,
    STEADY,
    check_first_steps,
    is_off,
    steadily_raised,
    typical_scale,
    warn_of_faults,
    warn_of_raised,
    warn_of_scale,
)

# Samples from which the unit is judged.
N_PROBE = 16
# Blocks over which the scale is judged.
N_JUDGED = 100


class StreamMonitor:
    """Reports a stream's faults. One that ``adapts`` follows a change of scale."""

    def __init__(self, monitor: FaultMonitor, info: mne.Info, adapts: bool) -> None:
        self.monitor, self.info, self.adapts = monitor, info, adapts
        self.n_seen = 0
        self._probe: np.ndarray | None = np.empty((len(info.ch_names), 0))
        self._levels, self._n_levels = np.ones((2, N_JUDGED)), 0
        self._off_scale = False
        self._raised, self._n_counted = np.zeros(len(info.ch_names), int), 0
        self._named = np.zeros(len(info.ch_names), bool)
        self._n_invalid: np.ndarray | int = 0
        info["bads"] = []

    def bad_channels(self) -> list[str]:
        """Name the channels that are being replaced."""
        return [self.info.ch_names[i] for i in np.flatnonzero(self.monitor.bad)]

    def check_unit(self, data: np.ndarray) -> None:
        """Refuse first samples that are in another unit."""
        if self._probe is None:
            return
        probe, gain = np.hstack([self._probe, data]), self.monitor.scaler.gain
        steps = (np.diff(probe) * gain[:, None])[gain > 0]
        judged = probe.shape[1] >= N_PROBE and check_first_steps(steps)
        self._probe = None if judged else probe[:, -N_PROBE:]

    def release(
        self, data: np.ndarray, finite: np.ndarray, valid: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn NaN that lasts in some channels into a flat line, which gets replaced.

        ``valid`` is whether all is ``finite``. Returns the new data and mask.
        """
        if valid:
            self._n_invalid = 0
            return data, finite
        n_invalid = streaks(~finite, self._n_invalid)
        self._n_invalid = n_invalid[:, -1:].copy()
        lost = n_invalid > LASTING * self.monitor.size
        lost &= finite.mean(0) >= 0.5
        return np.where(lost, 0, data), finite | lost

    def report(self, n_samples: int) -> None:
        """Warn of what the monitor has found in the last ``n_samples``."""
        self.n_seen += n_samples
        if not self.monitor.found.levels:
            return
        found = self.monitor.take_log()
        if self.monitor.bad.any() or self.info["bads"]:
            self._update_bads()
        if found.onsets:
            onsets = [
                o for o in found.onsets if o.channel is not None or not self.adapts
            ]
            warn_of_faults(
                zip(onsets, map(self._place, onsets), strict=True), self.info.ch_names
            )
        levels = np.hstack(found.levels)
        self._count_raised(found, levels.shape[1])
        for column in levels.T:
            self._levels[:, self._n_levels] = column
            self._n_levels = (self._n_levels + 1) % N_JUDGED
            if not self._n_levels:
                self._judge_scale()

    def _update_bads(self) -> None:
        now = self.bad_channels()
        if recovered := [name for name in self.info["bads"] if name not in now]:
            mne.utils.logger.info(f"The channels {recovered} have recovered.")
        self.info["bads"] = now

    def _place(self, onset: Onset) -> str:
        sample = self.n_seen - self.monitor.n_seen + onset.position
        return f"from {sample / self.info['sfreq']:.1f} s"

    def _count_raised(self, found: Log, n_blocks: int) -> None:
        """Warn of a channel that stays large, unless it has been named."""
        self._raised += found.raised
        self._n_counted += n_blocks
        for onset in found.onsets:
            if onset.channel is not None:
                self._named[onset.channel] = True
        if self._n_counted >= STEADY and not self.adapts:
            raised = steadily_raised(self._raised, self._n_counted)
            new, self._named = raised & ~self._named, raised | self.monitor.bad
            self._raised[:], self._n_counted = 0, 0
            warn_of_raised(new, self.info.ch_names)

    def _judge_scale(self) -> None:
        """Warn when the scale goes off, and not again until it has come back."""
        ratio = typical_scale(self._levels)
        off = is_off(ratio, OTHER_UNIT if self.adapts else OTHER_SCALE)
        was_off, self._off_scale = self._off_scale, off
        if off and not was_off:
            warn_of_scale(ratio)
