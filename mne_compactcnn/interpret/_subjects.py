"""The models of a study, with their places in the brain and their shared channels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._warnings import warn
from ..anatomy import Anatomy, Places, contact_positions
from ..estimators import Model
from ..inference import ALPHA
from ..viz import IMPLANTS, is_implanted, positions
from ._fitted import fitted_model

# Implanted contacts of one name are at one place if they lie within this many metres.
_SAME_CONTACT = 0.01


@dataclass(frozen=True, eq=False)
class Subject:
    """A model, with the ``places`` of its ``supported`` branches.

    ``contacts`` are ``(n_channels, 3)`` in MNI millimetres, or NaN. ``problem`` says
    why those or a source's position are unknown.
    """

    name: Any
    model: Model
    info: mne.Info
    supported: np.ndarray
    places: Places
    contacts: np.ndarray
    problem: str


def read_subjects(models: Any, anatomy: Anatomy) -> list[Subject]:
    """Check a dict or a list of estimators, and locate each one's sources."""
    if isinstance(models, Sequence | np.ndarray):
        models = dict(enumerate(models))
    elif not isinstance(models, Mapping):
        raise TypeError(
            "models must be a dict or a list of fitted estimators, one for each "
            f"subject; got {type(models).__name__}. fit_by_group returns such a dict."
        )
    if len(set(map(id, models.values()))) < max(len(models), 2):
        raise ValueError(
            "models must hold two or more different estimators. fit returns the "
            "estimator itself, so fit a clone for each subject, or use fit_by_group."
        )
    if old := [n for n, e in models.items() if not fitted_model(e).findings().tested]:
        raise ValueError(
            f"The models {old} were saved without p-values. Fit them again."
        )
    pairs = zip(models.items(), anatomy.each(list(models)), strict=True)
    return [_subject(name, estimator, own) for (name, estimator), own in pairs]


def _subject(name: Any, estimator: Any, anatomy: Anatomy) -> Subject:
    model, info = fitted_model(estimator), estimator.info_
    supported = np.flatnonzero(model.branches.pvalues < ALPHA)
    places = model.locate(supported, info, anatomy, always_fit=True)
    contacts, problem = np.full((info["nchan"], 3), np.nan), places.problem
    if is_implanted(info).any():
        try:
            contacts = contact_positions(info, anatomy)
        except ValueError as error:
            problem = str(error)
    problem = problem and f"In the model {name!r}: {problem}"
    if problem and anatomy.is_given:
        raise ValueError(problem)
    return Subject(name, model, info, supported, places, contacts, problem)


def shared_info(subjects: list[Subject]) -> mne.Info | None:
    """Return the channels that all have, as the one with the lowest rate has them.

    There are none if the implants differ, and MNI positions take their place.
    """
    if not all(s.model.layout.named for s in subjects):
        if len({tuple(s.model.layout.names) for s in subjects}) > 1:
            raise ValueError(
                "Some models were fitted on arrays without channel names, and their "
                "channels differ. Fit them with info=."
            )
    infos = [s.info for s in subjects]
    kinds = dict(
        set.intersection(
            *({*zip(i.ch_names, i.get_channel_types(), strict=True)} for i in infos)
        )
    )
    contacts = [name for name, kind in kinds.items() if kind in IMPLANTS]
    places = np.array(
        [positions(i)[[i.ch_names.index(n) for n in contacts]] for i in infos]
    )
    moved = (np.linalg.norm(places - places[0], axis=2) > _SAME_CONTACT).any()
    differ = moved or any(2 * len(contacts) < is_implanted(i).sum() for i in infos)
    unplaced = [s.problem for s in subjects if np.isnan(s.contacts).all()]
    if differ and not unplaced:
        return None
    reason = next(filter(None, unplaced), "") if differ else ""
    remedy = reason and f" Implants that differ are matched in MNI. {reason}"
    if not kinds:
        raise ValueError(
            "The models share no channel of one name and type. Give the recordings the "
            f"same names, or interpolate them to one montage, before fitting.{remedy}"
        )
    if moved:
        warn(
            "Implanted contacts of the same name lie at different places in these "
            f"models, so their maps cannot be compared.{remedy}"
        )
    first = min(infos, key=lambda info: info["sfreq"])
    picks = [i for i, name in enumerate(first.ch_names) if name in kinds]
    return mne.pick_info(first, picks, verbose="error")
