"""When each branch follows the target, and the spectrum of a potential."""

from dataclasses import dataclass

import numpy as np
from scipy.signal.windows import tukey

from ..sources import BranchSet

# The share of a time course that is tapered before it is transformed.
TAPER = 0.2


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


def course_spectra(courses: Courses, freqs: np.ndarray) -> np.ndarray:
    """Return the spectra of potentials with unit area, ``(n_branches, n_freqs)``.

    In trials it is that of the response, ``abs(S(f))²``. Over lags the course is a
    cross-covariance, whose transform has the source's spectrum in its first power.
    """
    times = courses.times
    waves = np.exp(-2j * np.pi * np.outer(times, freqs))
    # The taper is wider than the course, so that even a few values survive it.
    sizes = np.abs(courses.values * tukey(len(times) + 2, TAPER)[1:-1] @ waves)
    spectra = np.sum(sizes ** (2 if courses.is_trials else 1), axis=1)
    if len(times) > 1:  # above the values' own Nyquist frequency it only repeats
        spectra *= freqs <= 0.5 / (times[1] - times[0])
    return spectra / (spectra.sum(1, keepdims=True) * freqs[1] + 1e-300)
