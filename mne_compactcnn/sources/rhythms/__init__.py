"""Rhythms: filter-bank SPoC (for two classes, CSP) on short-time spectra."""

from ._search import RhythmSearch, search_rhythms
from ._support import COHERENT
from ._transform import LEVEL_BINS
