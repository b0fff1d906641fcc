"""When each branch follows the target, and the spectrum of a potential."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.signal import find_peaks
from scipy.signal.windows import tukey

from ..sources import BranchSet
from ..viz import Timing

# The share of a time course that is tapered before it is transformed.
TAPER = 0.2
# A lobe counts from this share of the largest.
LOBE = 0.5
# A lobe's top and its tip lie above these shares of it. It is no peak if either lasts
# longer than this many seconds, or if the course ends within the top.
TOP, LONGEST_TOP = 0.8, 0.3
TIP, LONGEST_TIP = 0.9, 0.2
# A course oscillates if it has the lobes of this many cycles, and a sinusoid of as many
# explains this share of it. Two flickers in half of an epoch explain 0.25 each.
MIN_CYCLES, LINE_SHARE = 3, 0.2
# Frequencies are sought on a grid of this many Hz, and are one if they drift apart by
# less than this many cycles in the whole course.
FREQ_STEP, SAME_LINE = 0.02, 0.25


@dataclass(frozen=True, eq=False)
class Courses:
    """Each branch's slope on each output, over time.

    ``times`` are in seconds: the epochs' own if ``is_trials``, or else from the target.
    Outside its row of ``seen`` a branch's filters lack data, and its course is level.
    """

    times: np.ndarray  # (n_times,)
    values: np.ndarray  # (n_branches, n_outputs, n_times)
    seen: np.ndarray  # (n_branches, 2)
    is_trials: bool

    @classmethod
    def of(cls, branches: BranchSet, is_trials: bool) -> "Courses":
        """Return the courses in a table of branches."""
        return cls(branches.times, branches.courses, branches.seen, is_trials)

    def latencies(self) -> np.ndarray:
        """Return the time of each branch's largest slope, within what it has seen."""
        peaks = self.times[np.abs(self.values).max(1).argmax(1)]
        return np.clip(peaks, *self.seen.T)

    def peaks(self, i: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and values of up to two lobes of a branch's top course."""
        course = self.values[i, np.abs(self.values[i]).max(1).argmax()]
        lobes = _lobes(course)
        # Among many lobes the second is nothing special.
        lobes = np.sort(lobes[: 2 if len(lobes) < 2 * MIN_CYCLES else 1])
        return np.clip(self.times[lobes], *self.seen[i]), course[lobes]

    def lines(self, i: int) -> dict[int, np.ndarray]:
        """Map outputs to their frequencies, if most of the large courses oscillate."""
        sizes = np.abs(self.values[i]).max(1)
        large = np.flatnonzero(sizes >= LOBE * sizes.max()).tolist()
        lines = {j: _lines(self.values[i, j], self.times) for j in large}
        lines = {j: freqs for j, freqs in lines.items() if len(freqs)}
        if 2 * len(lines) <= len(large):
            return {}
        # Among many classes, slow noise passes for a line in a few, far below the rest.
        low, high = np.percentile([freqs[0] for freqs in lines.values()], [25, 75])
        return {j: freqs for j, freqs in lines.items() if freqs[0] >= 2 * low - high}

    def timing(self, i: int, lines: dict[int, np.ndarray]) -> Timing:
        """Return a branch's peaks, and those of its ``lines`` that differ."""
        freqs = np.sort(np.concatenate([[], *lines.values()]))
        if len(freqs) and np.ptp(freqs) * np.ptp(self.times) < SAME_LINE:
            freqs = np.median(freqs, keepdims=True)
        peaks = tuple(self.peaks(i)[0])
        return Timing(peaks, tuple(freqs), self.is_trials, self._level(i))

    def _level(self, i: int) -> tuple[float, float] | None:
        """Return the ends of the largest lobe's top, if that is no clear peak."""
        course = self.values[i, np.abs(self.values[i]).max(1).argmax()]
        start, stop = np.clip(self.times[[0, -1]], *self.seen[i])
        # In milliseconds, so that a coarse course does not seem narrower than it is.
        times = np.linspace(start, stop, round(1000 * (stop - start)) + 1)
        course = np.interp(times, self.times, course)
        peak = np.abs(course).argmax()
        course *= np.sign(course[peak])
        # Noise may dip below the top, so only a fall out of the lobe ends it.
        lobes = np.cumsum(course < LOBE * course[peak])
        own = lobes == lobes[peak]
        top, tip = (times[own & (course >= x * course[peak])] for x in (TOP, TIP))
        is_narrow = np.ptp(top) <= LONGEST_TOP and np.ptp(tip) <= LONGEST_TIP
        is_whole = start < top[0] and top[-1] < stop
        return None if is_narrow and is_whole else (top[0], top[-1])


def _lobes(course: np.ndarray) -> np.ndarray:
    """Index the largest value, and then the peaks that compare with it, by size."""
    sizes = np.abs(course)
    options = dict(height=LOBE * sizes.max(), prominence=LOBE * sizes.max())
    # Level tops are found by their left edge, as argmax finds them.
    found = [find_peaks(x, plateau_size=1, **options)[1] for x in (course, -course)]
    lobes = np.union1d(np.hstack([f["left_edges"] for f in found]), sizes.argmax())
    return lobes[np.argsort(-sizes[lobes], kind="stable")]


def _lines(course: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the frequencies of the sinusoids that make up a course, if any do."""
    course = course - course.mean()
    if len(_lobes(course)) < 2 * MIN_CYCLES:
        return np.empty(0)
    step = times[1] - times[0]
    n_fft = max(round(1 / (FREQ_STEP * step)), len(course))
    freqs = fft.rfftfreq(n_fft, step)
    shares = 2 * np.abs(fft.rfft(course, n_fft)) ** 2 / (len(course) * course @ course)
    shares[freqs * np.ptp(times) < MIN_CYCLES] = 0
    return freqs[find_peaks(shares, height=max(LINE_SHARE, LOBE * shares.max()))[0]]


def course_spectra(courses: Courses, freqs: np.ndarray) -> np.ndarray:
    """Return the spectra of potentials with unit area, ``(n_branches, n_freqs)``.

    In trials it is that of the response, ``abs(S(f))²``. Over lags the course is a
    cross-covariance, whose transform has the source's spectrum in its first power.
    """
    times, values = courses.times, courses.values.copy()
    for i, own in enumerate(values):
        if courses.lines(i):  # its level is only the phase at which the baseline fell
            own -= own.mean(1, keepdims=True)
    waves = np.exp(-2j * np.pi * np.outer(times, freqs))
    # The taper is wider than the course, so that even a few values survive it.
    sizes = np.abs(values * tukey(len(times) + 2, TAPER)[1:-1] @ waves)
    spectra = np.sum(sizes ** (2 if courses.is_trials else 1), axis=1)
    if len(times) > 1:  # above the values' own Nyquist frequency it only repeats
        spectra *= freqs <= 0.5 / (times[1] - times[0])
    return spectra / (spectra.sum(1, keepdims=True) * freqs[1] + 1e-300)
