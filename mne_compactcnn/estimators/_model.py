"""All that a fit produces."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from ..anatomy import MNI_COLUMNS, Anatomy, Places, locate
from ..io import Layout
from ..nn import CompactCNN, Runner
from ..patterns import Courses, Findings
from ..preprocessing import Scaler
from ..sources import BranchSet
from ..training import Net
from ..viz import is_implanted
from ._coding import Coding
from ._procedure import Procedure


@dataclass(kw_only=True)
class Model:
    """A fitted decoder.

    ``n_times`` and ``tmin`` are those of its trials, if it had any. An output describes
    the sample ``n_ahead`` before the last one that it uses. ``procedures`` are its
    fits, oldest first; a model from an older file lacks those before it was read.
    """

    layout: Layout
    scaler: Scaler
    net: Net
    coding: Coding
    branches: BranchSet
    n_times: int | None
    tmin: float | None = None
    n_ahead: int = 0
    procedures: tuple[Procedure, ...] = ()

    def findings(self) -> Findings:
        """Return what figures and the report may say of the branches."""
        is_timed = self.branches.is_potential.any() or self.n_ahead
        return Findings(
            table=self.branches,
            maps=self.branches.patterns * type_scales(self),
            names=self.coding.names,
            classifies=self.coding.classes is not None,
            courses=self.courses() if is_timed else None,
        )

    def locate(
        self, branches: np.ndarray, info: mne.Info, anatomy: Anatomy, **options: bool
    ) -> Places:
        """Return where some branches lie, if the channels lie as in ``info``."""
        maps, peaks = self.branches.patterns[branches], self.findings().peak_channels
        return locate(
            maps, peaks[branches], info, self.layout.compensated, anatomy, **options
        )

    def summary(self, info: mne.Info, anatomy: Anatomy) -> tuple[pd.DataFrame, str]:
        """Return the table of the branches, and why any position in it is missing."""
        findings = self.findings()
        table = findings.summary(info)
        # A dipole takes time, and means nothing for a branch that may be chance.
        is_contact = is_implanted(info)[findings.peak_channels]
        rows = np.flatnonzero(table["supported"] | is_contact)
        places = self.locate(rows, info, anatomy)
        found = np.c_[places.positions, places.gof]
        found = pd.DataFrame(found, rows, [*MNI_COLUMNS, "gof"])
        return table.join(found), places.problem

    def courses(self) -> Courses:
        """Return the branches' time courses."""
        return Courses.of(self.branches, self.n_times is not None)

    @property
    def is_aligned(self) -> bool:
        """Whether each group of new data is aligned to the training groups."""
        return self.scaler.reference is not None

    @property
    def module(self) -> CompactCNN:
        """The torch module."""
        return self.net.module_

    @property
    def n_pool(self) -> int:
        """How many outputs one prediction averages."""
        if self.n_times is None:
            return 1
        spare = self.n_times - self.module.receptive_field
        return spare // self.module.config["stride"] + 1

    def runner(self) -> Runner:
        """Start a pass over continuous data."""
        return Runner(self.module, self.n_pool)


def type_scales(model: Model) -> np.ndarray:
    """Return factors that make channel types comparable and keep each type's map."""
    gain, types = model.scaler.gain, model.layout.info.get_channel_types()
    scales = np.zeros(len(gain))
    for kind in set(types):
        members = (np.array(types) == kind) & (gain > 0)
        scales[members] = np.median(gain[members]) if members.any() else 0
    return scales
