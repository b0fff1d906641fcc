"""Potentials: Xdawn on low-passed windows, at the times that follow the target."""

from ._baseline import choose_memory
from ._evoked import without_evoked
from ._search import PotentialSearch, search_potentials
from ._waveforms import MEMORY, decimated
