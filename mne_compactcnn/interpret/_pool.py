"""The supported branches of several models, on common channels and frequencies."""

from collections import Counter
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from ..anatomy import MNI_COLUMNS, Places
from ..estimators import Model, type_scales
from ..patterns import resemblance_of_peak_type
from ..viz import Timing, listed
from . import _matching
from ._subjects import Subject

# A patient's implant covers a source if a contact is within this many millimetres.
COVERED = 15.0


class Pool:
    """Each supported branch's map, spectrum and place.

    The maps are on the channels of ``info``. Without it they are empty, and contacts
    are matched by their places.
    """

    def __init__(self, subjects: list[Subject], info: mne.Info | None) -> None:
        self.subjects, self.info = subjects, info
        self.owners = np.concatenate(
            [np.full(len(s.supported), i) for i, s in enumerate(subjects)]
        )
        self.indices = np.concatenate([s.supported for s in subjects])
        self.places = Places.joined([s.places for s in subjects])
        self.freqs = min(
            (s.model.branches.freqs for s in subjects), key=lambda f: f[-1]
        )
        names, types = [], []
        if info is not None:
            names, types = info.ch_names, info.get_channel_types()
        picks = [[s.info.ch_names.index(n) for n in names] for s in subjects]
        scales = np.array(
            [type_scales(s.model)[p] for s, p in zip(subjects, picks, strict=True)]
        )
        largest = scales.max(1, keepdims=True, initial=1e-300)
        self.scales = np.median(scales / largest, 0)
        self.patterns = np.empty((len(self.owners), len(names)))
        self.spectra = np.empty((len(self.owners), len(self.freqs)))
        self.is_potential = np.empty(len(self.owners), bool)
        for row, (owner, i) in enumerate(zip(self.owners, self.indices, strict=True)):
            table = subjects[owner].model.branches
            self.patterns[row] = table.patterns[i, picks[owner]]
            self.spectra[row] = np.interp(self.freqs, table.freqs, table.spectra[i])
            self.is_potential[row] = table.is_potential[i]
        self.spectra /= self.spectra.sum(1, keepdims=True) * self.freqs[1] + 1e-300
        self.shapes = _matching.shapes(self.patterns * self.scales, np.array(types))

    def find_sources(self, least: int) -> tuple[list[np.ndarray], np.ndarray]:
        """Index the rows of each source that this many subjects show, and the rest."""
        places = _matching.in_cortex(self.places.offsets)
        places[self.places.is_vague] = np.nan
        sides = np.zeros(len(places))
        if self.info is None:
            own = self.places.is_contact
            places[own] = self.places.positions[own] / _matching.CONTACT_REACH
            # The left and the right subthalamic nucleus, for one, are within reach.
            sides[own] = np.where(places[own, 0] < 0, -1, 1)
        branches = _matching.Branches(
            self.owners,
            self.shapes,
            _matching.profiles(self.spectra, self.freqs, ~self.is_potential),
            places,
            sides,
            self.is_potential,
        )
        return _matching.find_sources(branches, least)

    def members(self, rows: np.ndarray) -> list[tuple[Model, int]]:
        """Return the model of each of these rows, and its branch there."""
        return [(self.subjects[self.owners[r]].model, self.indices[r]) for r in rows]

    def mean_map(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Average maps of one size; also return the sign that each was given."""
        patterns, signs = self.patterns[rows], _matching.signs(self.shapes[rows])
        if self.info is None:
            return np.empty(0), signs
        sizes = np.linalg.norm(patterns * self.scales, axis=1)
        mean = (signs / sizes) @ patterns / len(rows) * np.median(sizes)
        sign = np.sign(mean[np.abs(mean * self.scales).argmax()])
        return sign * mean, sign * signs

    def centre(self, rows: np.ndarray) -> np.ndarray:
        """Return the mean MNI position of those that have a credible one."""
        positions = self.places.positions[rows]
        positions[self.places.is_vague[rows]] = np.nan
        return _matching.mean_place(positions)

    def describe(
        self,
        rows: np.ndarray,
        signs: np.ndarray,
        mean_map: np.ndarray,
        spectrum: np.ndarray,
    ) -> dict[str, Any]:
        """Return a source's row of the table."""
        own, is_potential = self.members(rows), self.is_potential[rows[0]]
        effects = Counter(
            m.findings().direction(i, sign)
            for (m, i), sign in zip(own, signs, strict=True)
        )
        effect, count = effects.most_common(1)[0]
        latency, timing = np.nan, ""
        if is_potential:
            latency, timing = _typical_timing(
                [m.findings().timing(i) for m, i in own],
                np.median([m.courses().latencies()[i] for m, i in own]),
            )
        peak, similarity, looks = "", np.nan, ""
        covered, centre = np.ones(len(self.subjects), bool), self.centre(rows)
        if self.info is not None:
            band = np.median([m.branches.bands[i] for m, i in own], axis=0)
            scaled = mean_map * self.scales
            peak = self.info.ch_names[np.abs(scaled).argmax()]
            similarity = _matching.likeness(self.shapes[rows] * signs[:, None])
            looks = resemblance_of_peak_type(
                scaled, spectrum, self.freqs, band, self.info
            )
        elif self.places.is_contact[rows[0]]:
            gaps = [np.linalg.norm(s.contacts - centre, axis=1) for s in self.subjects]
            covered = np.array([np.nanmin(gap) <= COVERED for gap in gaps])
            covered[self.owners[rows]] = True
        return dict(
            kind="potential" if is_potential else "rhythm",
            n_subjects=len(rows),
            subjects=[self.subjects[owner].name for owner in self.owners[rows]],
            peak_channel=peak,
            peak_frequency=self.freqs[spectrum.argmax()],
            latency=latency,
            timing=timing,
            effect=f"{effect} ({count} of {len(rows)})",
            similarity=similarity,
            warning=looks and f"Looks like {looks}",
            n_covered=covered.sum(),
            **dict(zip(MNI_COLUMNS, centre, strict=True)),
        )


def _typical_timing(timings: list[Timing], latency: float) -> tuple[float, str]:
    """Return the subjects' latency, and the commonest shape of their courses in words.

    The median ``latency`` is moved to a lobe, since it may lie between two.
    """
    freqs = [timing.freqs for timing in timings if timing.freqs]
    if 2 * len(freqs) > len(timings):
        typical = np.median(_commonest_length(freqs), axis=0)
        return np.nan, replace(timings[0], freqs=tuple(typical)).text
    peaks = np.median(_commonest_length([timing.peaks for timing in timings]), axis=0)
    if len(peaks) == 1:
        peaks = np.array([latency])
    text = f"Potential at {listed([f'{peak:.2f} s' for peak in peaks])}"
    if 2 * sum(timing.level is not None for timing in timings) > len(timings):
        text = "Potential with no clear peak"
    return peaks[np.abs(peaks - latency).argmin()], text


def _commonest_length(rows: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
    length = Counter(map(len, rows)).most_common(1)[0][0]
    return [row for row in rows if len(row) == length]
