"""From the frame that positions are stored in to an MRI's, and on to MNI.

MNI is FreeSurfer's and MNE's: MNI305, the frame of the template fsaverage.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache
from os import PathLike
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

TEMPLATE = "fsaverage"
_FRAMES = {
    FIFF.FIFFV_COORD_HEAD: "head",
    FIFF.FIFFV_COORD_MRI: "mri",
    FIFF.FIFFV_MNE_COORD_MNI_TAL: "mni_tal",
    FIFF.FIFFV_MNE_COORD_RAS: "ras",
    FIFF.FIFFV_MNE_COORD_MRI_VOXEL: "mri_voxel",
}
# Stored positions are equal within this many metres. People differ by millimetres.
ROUNDING = 1e-4


@dataclass(frozen=True)
class Anatomy:
    """What the user has said of a head, in MNE's terms."""

    trans: Any = None
    subject: Any = None
    subjects_dir: Any = None
    bem: Any = None

    @property
    def is_given(self) -> bool:
        """Whether the user has said anything."""
        return any(x is not None for x in (self.trans, self.subject, self.bem))

    @property
    def has_own_mri(self) -> bool:
        """Whether the MRI is the subject's own, and not the template."""
        return self.subject not in (None, TEMPLATE)

    @property
    def is_template(self) -> bool:
        """Whether nothing but the template's head has been named."""
        is_own = self.trans is not None and not _is_template(self._transform())
        return not (is_own or self.has_own_mri or self.bem is not None)

    def completed(self, info: mne.Info) -> "Anatomy":
        """Add the template's ``trans`` if the electrodes have its fiducials.

        They do after ``add_mni_fiducials``. The head frame of MEG is its own.
        """
        is_open = self.trans is None and not self.has_own_mri
        has_meg = len(mne.pick_types(info, meg=True, exclude=()))
        if is_open and not has_meg and _has_template_fiducials(info):
            return replace(self, trans=TEMPLATE)
        return self

    def each(self, names: list[Any]) -> list["Anatomy"]:
        """Return every subject's own, where a dict has an entry for each."""
        columns = []
        for field in fields(self):
            value = getattr(self, field.name)
            # Transforms and head models are subclasses of dict.
            mne_types = mne.transforms.Transform, mne.bem.ConductorModel
            if not isinstance(value, Mapping) or isinstance(value, mne_types):
                value = dict.fromkeys(names, value)
            elif unknown := [key for key in value if key not in names]:
                raise ValueError(
                    f"{field.name} has the keys {unknown}, but the models are {names}. "
                    "Use the models' keys."
                )
            columns.append([value.get(name) for name in names])
        return [Anatomy(*row) for row in zip(*columns, strict=True)]

    def matrix(self, frame: str, *, to_mni: bool = True) -> np.ndarray:
        """Return the 4 x 4 matrix from ``frame`` to MNI, or else to the subject's MRI.

        It takes and gives metres. A ValueError says what is missing.
        """
        trans, matrix = self._transform(), np.eye(4)
        if trans is not None and _name(trans["from"]) == frame != "mni_tal":
            matrix, frame = trans["trans"], _name(trans["to"])
            if _is_template(trans) and not self.has_own_mri:
                frame = "mni_tal"
        if frame not in ("mri", "mni_tal"):
            raise ValueError(_no_way_from(frame, trans))
        if frame == ("mni_tal" if to_mni else "mri") or self.subject == TEMPLATE:
            return matrix
        talairach = self._talairach()
        return (talairach if to_mni else np.linalg.inv(talairach)) @ matrix

    def _transform(self) -> Any:
        """Read ``trans``, and turn it to point away from the head."""
        if (trans := self.trans) is None:
            return None
        if isinstance(trans, str | PathLike):
            trans = template_trans() if trans == TEMPLATE else mne.read_trans(trans)
        if not isinstance(trans, mne.transforms.Transform):
            raise TypeError(
                "trans must be an mne.Transform, which names its two frames, a file "
                f"that holds one, or 'fsaverage'; got {type(trans).__name__}."
            )
        if _name(trans["to"]) == "head" or _name(trans["from"]) == "mni_tal":
            return mne.transforms.invert_transform(trans)
        return trans

    def _talairach(self) -> np.ndarray:
        if self.subject is None:
            raise ValueError(
                "The positions are in the frame of an MRI, but not of which. Pass its "
                "FreeSurfer subject= and subjects_dir=, or subject='fsaverage' if it "
                "is the template."
            )
        try:
            return np.asarray(mne.read_talxfm(self.subject, self.subjects_dir)["trans"])
        except (OSError, KeyError) as error:
            raise ValueError(
                f"FreeSurfer's way from the MRI of {self.subject!r} to MNI cannot be "
                f"read ({error}). Check subjects_dir. Without it, plot_brain can still "
                "draw on the subject's own cortex, with style='surface'."
            ) from error


def frame_of(info: mne.Info, pick: int) -> str:
    """Name the frame of an electrode's position.

    MNE marks every electrode as in head coordinates, even where a montage had no
    fiducials to take it there. The digitised points then keep the true frame.
    """
    points = [point["coord_frame"] for point in info["dig"] or []]
    frames = map(_name, [*points, info["chs"][pick]["coord_frame"]])
    return next((frame for frame in frames if frame != "head"), "head")


def _has_template_fiducials(info: mne.Info) -> bool:
    points = [p for p in info["dig"] or [] if p["kind"] == FIFF.FIFFV_POINT_CARDINAL]
    own = [point["r"] for point in sorted(points, key=lambda point: point["ident"])]
    return len(own) == 3 and np.allclose(
        mne.transforms.apply_trans(template_trans(), own), _fiducials(), 0, ROUNDING
    )


@cache
def template_trans() -> Any:
    """Return the transform from the template's head coordinates to its MRI."""
    lpa, nasion, rpa = _fiducials()
    montage = mne.channels.make_dig_montage(None, nasion, lpa, rpa, coord_frame="mri")
    return mne.transforms.invert_transform(mne.channels.compute_native_head_t(montage))


@cache
def _fiducials() -> np.ndarray:
    return np.array([point["r"] for point in mne.coreg.get_mni_fiducials(TEMPLATE)])


def _is_template(trans: Any) -> bool:
    return np.allclose(trans["trans"], template_trans()["trans"], 0, ROUNDING)


def _name(frame: int) -> str:
    return _FRAMES.get(frame, "unknown")


def _no_way_from(frame: str, trans: Any) -> str:
    problem = "nothing says where that lies in the brain"
    if trans is not None:
        problem = f"trans leads from {_name(trans['from'])!r} to {_name(trans['to'])!r}"
    return (
        f"The positions cannot be taken to MNI: they are in the frame {frame!r}, and "
        f"{problem}. Pass the coregistration as trans=, with the FreeSurfer subject= "
        "and subjects_dir= that it leads to. If the numbers are that subject's surface "
        f"coordinates already, trans=mne.Transform({frame!r}, 'mri') says so; if they "
        f"are MNI coordinates, trans=mne.Transform({frame!r}, 'mni_tal'). For EEG or "
        "MEG without an MRI, trans='fsaverage' takes the template's head."
    )


def check_unit(stored: np.ndarray) -> None:
    """Refuse positions ``(n, 3)`` that cannot be in metres."""
    farthest = np.linalg.norm(stored, axis=1).max()
    if not 0.001 < farthest < 1:
        remedy = (
            "millimetres, so divide" if farthest >= 1 else "kilometres, so multiply"
        )
        raise ValueError(
            f"The positions reach {farthest:.3g} m from the origin, and MNE needs "
            f"metres. They look like {remedy} them by 1000 and set the montage again, "
            "on the data or with estimator.info_.set_montage(...)."
        )
