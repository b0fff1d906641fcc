"""Causal removal of the offset and drift that a potential must lose."""

import numpy as np
from scipy.signal import lfilter


class Baseline:
    """Subtracts from each sample a straight line that was fitted to those up to it.

    A sample ``k`` steps back has the weight ``exp(-k / n_memory)`` (discounted least
    squares; Brown 1963). With ``s_p = Σ w kᵖ x`` and ``m_p = Σ w kᵖ``, the line's value
    now is ``(m₂ s₀ - m₁ s₁) / (m₀ m₂ - m₁²)``. That is a second-order high-pass, but it
    removes any offset and any linear drift from the first sample on.
    """

    def __init__(self, n_memory: float) -> None:
        self.decay = np.exp(-1 / n_memory)
        self.restart()

    def restart(self) -> None:
        """Begin a new stretch."""
        self._states: dict[str, np.ndarray] = {}

    def remove(self, x: np.ndarray) -> np.ndarray:
        """Return the next ``(n_rows, n)`` samples without their baseline."""
        m0, m1 = self._moments("m", np.ones((1, x.shape[1])))
        m2 = self._discounted("m2", m0 + 2 * m1, delayed=True)
        s0, s1 = self._moments("s", x)
        determinant = m0 * m2 - m1**2
        # One sample fixes no slope, and is its own baseline.
        line = (m2 * s0 - m1 * s1) / np.where(determinant > 0, determinant, 1)
        return np.where(determinant > 0, x - line, 0)

    def _moments(self, name: str, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        plain = self._discounted(f"{name}0", x, delayed=False)
        return plain, self._discounted(f"{name}1", plain, delayed=True)

    def _discounted(self, name: str, x: np.ndarray, *, delayed: bool) -> np.ndarray:
        """Sum ``decayᵏ x[n - k]`` from ``k = 0``, or from 1 if ``delayed``."""
        state = self._states.get(name, np.zeros((len(x), 1)))
        taps = [0, self.decay] if delayed else [1]
        sums, self._states[name] = lfilter(taps, [1, -self.decay], x, zi=state)
        return sums
