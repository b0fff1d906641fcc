"""The sources of a model or of a study, on a brain."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
from matplotlib.figure import Figure

from .._checks import check_option
from ..anatomy import Anatomy, contact_positions
from ..estimators import fill_doc
from ..viz import BrainRow, is_implanted, plot_brain_rows, read_cortex
from ._brain_rows import branch_row, coverage_row
from ._fitted import fitted_model
from ._group import GroupPatterns, group_patterns

_STUDIES = Mapping, Sequence, np.ndarray, GroupPatterns
_DIPOLES = (
    " A dipole is the centre of a source. Its depth is the least certain, and a wide "
    "source fits too deep."
)
_THROUGH = " What lies under the surface is drawn through it."


@fill_doc
def plot_brain(
    models: Any,
    *,
    branches: Any = "supported",
    style: str = "glass",
    trans: Any = None,
    subject: Any = None,
    subjects_dir: Any = None,
    bem: Any = None,
    axes: Any = None,
    show: bool = True,
) -> Figure:
    """Draw the sources of a model, or those that several share, on a brain.

    ECoG, sEEG and DBS contacts are coloured by each source's pattern. For EEG and MEG
    each source is a dipole. Contacts in MNI coordinates and EEG with one of MNE's
    montages need no further argument; see :doc:`/anatomy`. This needs nilearn, from
    the ``brain`` extra, but no download and no 3-D display.

    Parameters
    ----------
    models : CompactCNNRegressor | CompactCNNClassifier | dict | list | GroupPatterns
        A fitted estimator gets a row for each source. One for each subject, or their
        :func:`group_patterns`, get a row for each shared source, and a last one for
        all that is not shared. Every patient's contacts are in every row, as small
        dots if the patient does not show that source. ``trans``, ``subject`` and
        ``bem`` may then each be a dict with the models' keys.
    branches : "supported" | "all" | int | list of int
        The rows of one model, as in ``plot_patterns``.
    style : {"glass", "surface"}
        The outline of a template brain, or the cortex. That is the template's, unless
        one model is drawn and ``subject`` names its own.
    {anatomy}
    axes : Axes | list of Axes | None
        One for each row, about three times as wide as high; None makes a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. The left hemisphere is on the left.

    Raises
    ------
    ValueError
        If the positions cannot be taken to MNI. The message says what to pass.
    """
    check_option("style", style, ("glass", "surface"))
    anatomy, folder = Anatomy(trans, subject, subjects_dir, bem), None
    if isinstance(models, Mapping | Sequence) and len(models) == 1:
        (name,) = models if isinstance(models, Mapping) else [0]
        models, (anatomy,) = models[name], anatomy.each([name])
    if style == "surface" and anatomy.has_own_mri and not isinstance(models, _STUDIES):
        folder = _folder(anatomy)
    rows, note = brain_rows(models, branches, anatomy, to_mni=folder is None)
    cortex = read_cortex(folder) if style == "surface" else None
    note += _THROUGH * bool(cortex and rows)
    return plot_brain_rows(rows, cortex, note, axes, show)


def brain_rows(
    models: Any, branches: Any, anatomy: Anatomy, *, to_mni: bool = True
) -> tuple[list[BrainRow], str]:
    """Return the figure's rows and note; one model's may be in its own MRI."""
    if isinstance(models, _STUDIES):
        rows, note = _study_rows(models, branches, anatomy)
    else:
        rows, note = _model_rows(models, branches, anatomy, to_mni)
    return rows, note + _DIPOLES * any(len(row.dipoles) for row in rows)


def _model_rows(
    estimator: Any, branches: Any, anatomy: Anatomy, to_mni: bool
) -> tuple[list[BrainRow], str]:
    model, info = fitted_model(estimator), estimator.info_
    findings = estimator._findings()
    captions = findings.captions(branches, info)
    shown = np.array([caption.branch for caption in captions], int)
    places = model.locate(shown, info, anatomy, to_mni=to_mni)
    if places.problem:
        raise ValueError(places.problem)
    mni = (places if to_mni else model.locate(shown, info, anatomy)).positions
    contacts, note = np.full((info["nchan"], 3), np.nan), findings.note(captions)
    implanted = is_implanted(info)
    if places.is_contact.any() or implanted.all():
        contacts = contact_positions(info, anatomy, to_mni=to_mni)
        if missing := np.sum(implanted & np.isnan(contacts[:, 0])):
            note += f" Contacts without a position, and so not drawn: {missing}."
    patterns, peaks = model.branches.patterns, findings.peak_channels
    rows = [
        branch_row(c, i, places, mni[i], contacts, patterns[b], info.ch_names[peaks[b]])
        for i, (c, b) in enumerate(zip(captions, shown, strict=True))
    ]
    if not rows and implanted.all():
        rows = [coverage_row(["No source is supported"], contacts)]
    return rows, note


def _study_rows(
    models: Any, branches: Any, anatomy: Anatomy
) -> tuple[list[BrainRow], str]:
    if not (isinstance(branches, str) and branches == "supported"):
        raise ValueError(
            "branches chooses among those of one model. A study is drawn by its shared "
            "sources, so leave it out."
        )
    if not isinstance(models, GroupPatterns):
        models = group_patterns(models, **vars(anatomy))
    elif anatomy.is_given:
        raise ValueError(
            "These sources were placed by group_patterns. Give trans, subject and bem "
            "to that call."
        )
    if models._unplaced:
        raise ValueError(models._unplaced)
    return models._brain_rows, models._verdict


def _folder(anatomy: Anatomy) -> Path:
    root = anatomy.subjects_dir or mne.get_config("SUBJECTS_DIR")
    if root is None:
        raise ValueError(
            f"The cortex of {anatomy.subject!r} is read from FreeSurfer's folder of "
            "subjects. Pass it as subjects_dir=."
        )
    return Path(root).expanduser() / anatomy.subject
