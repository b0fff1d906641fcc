"""The supported branches of several models, on common channels and frequencies."""

from collections import Counter
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._warnings import warn
from ..estimators import Model, type_scales
from ..inference import ALPHA
from ..patterns import resemblance_of_peak_type
from ..viz import IMPLANTS, Timing, listed
from . import _matching

# Implanted contacts of one name are at one place if they lie within this many metres.
_SAME_CONTACT = 0.01


def shared_info(infos: list[mne.Info], models: list[Model]) -> mne.Info:
    """Return the channels that all have, as the one with the lowest rate has them."""
    if not all(model.layout.named for model in models):
        if len({tuple(model.layout.names) for model in models}) > 1:
            raise ValueError(
                "Some models were fitted on arrays without channel names, and their "
                "channels differ. Fit them with info=."
            )
    first = min(infos, key=lambda info: info["sfreq"])
    shared = set.intersection(
        *({*zip(i.ch_names, i.get_channel_types(), strict=True)} for i in infos)
    )
    kinds = dict(shared)
    if not (picks := [i for i, name in enumerate(first.ch_names) if name in kinds]):
        raise ValueError(
            "The models share no channel of one name and type. Give the recordings "
            "the same names, or interpolate them to one montage, before fitting."
        )
    info = mne.pick_info(first, picks, verbose="error")
    contacts = [name for name in info.ch_names if kinds[name] in IMPLANTS]
    places = np.array(
        [[i["chs"][i.ch_names.index(n)]["loc"][:3] for n in contacts] for i in infos]
    )
    if contacts and (np.linalg.norm(places - places[0], axis=2) > _SAME_CONTACT).any():
        warn(
            "Implanted contacts of the same name lie at different places in these "
            "models, so their maps cannot be compared. Report each subject alone."
        )
    return info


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
        return latency, f"Potential at {latency:.2f} s"
    times = listed([f"{peak:.2f} s" for peak in peaks])
    return peaks[np.abs(peaks - latency).argmin()], f"Potential at {times}"


def _commonest_length(rows: list[tuple[float, ...]]) -> list[tuple[float, ...]]:
    length = Counter(map(len, rows)).most_common(1)[0][0]
    return [row for row in rows if len(row) == length]


class Pool:
    """Each supported branch's map and spectrum, on the channels of ``info``."""

    def __init__(self, models: list[Model], info: mne.Info) -> None:
        self.models, self.info = models, info
        self.freqs = min((m.branches.freqs for m in models), key=lambda f: f[-1])
        picks = [[m.layout.names.index(n) for n in info.ch_names] for m in models]
        scales = np.array(
            [type_scales(m)[p] for m, p in zip(models, picks, strict=True)]
        )
        self.scales = np.median(scales / (scales.max(1, keepdims=True) + 1e-300), 0)
        pairs = [
            (subject, index)
            for subject, model in enumerate(models)
            for index in np.flatnonzero(model.branches.pvalues < ALPHA).tolist()
        ]
        subjects, self.indices = np.reshape(pairs, (-1, 2)).astype(int).T
        self.patterns = np.empty((len(pairs), info["nchan"]))
        self.spectra = np.empty((len(pairs), len(self.freqs)))
        for row, (subject, i) in enumerate(pairs):
            table = models[subject].branches
            self.patterns[row] = table.patterns[i, picks[subject]]
            self.spectra[row] = np.interp(self.freqs, table.freqs, table.spectra[i])
        self.spectra /= self.spectra.sum(1, keepdims=True) * self.freqs[1] + 1e-300
        self.branches = _matching.Branches(
            subjects,
            _matching.shapes(
                self.patterns * self.scales, np.array(info.get_channel_types())
            ),
            _matching.profiles(self.spectra, self.freqs),
            np.array([i in models[s].module.config["potentials"] for s, i in pairs]),
        )

    def mean_map(self, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Average maps of one size; also return the sign that each was given."""
        patterns = self.patterns[members]
        sizes = np.linalg.norm(patterns * self.scales, axis=1)
        signs = _matching.signs(self.branches.maps[members])
        mean = (signs / sizes) @ patterns / len(members) * np.median(sizes)
        sign = np.sign(mean[np.abs(mean * self.scales).argmax()])
        return sign * mean, sign * signs

    def describe(
        self,
        members: np.ndarray,
        signs: np.ndarray,
        mean_map: np.ndarray,
        spectrum: np.ndarray,
    ) -> dict[str, Any]:
        """Return a source's row of the table."""
        models = [self.models[s] for s in self.branches.subjects[members]]
        own = list(zip(models, self.indices[members], signs, strict=True))
        is_potential = self.branches.is_potential[members[0]]
        effects = Counter(m.findings().direction(i, sign) for m, i, sign in own)
        effect, count = effects.most_common(1)[0]
        latency, timing = np.nan, ""
        if is_potential:
            latency, timing = _typical_timing(
                [m.findings().timing(i) for m, i, _ in own],
                np.median([m.courses().latencies()[i] for m, i, _ in own]),
            )
        band = np.median([m.branches.bands[i] for m, i, _ in own], axis=0)
        scaled = mean_map * self.scales
        looks = resemblance_of_peak_type(scaled, spectrum, self.freqs, band, self.info)
        return dict(
            kind="potential" if is_potential else "rhythm",
            n_subjects=len(members),
            peak_channel=self.info.ch_names[np.abs(scaled).argmax()],
            peak_frequency=self.freqs[spectrum.argmax()],
            latency=latency,
            timing=timing,
            effect=f"{effect} ({count} of {len(members)})",
            similarity=_matching.likeness(self.branches.maps[members] * signs[:, None]),
            warning=looks and f"Looks like {looks}",
        )
