"""What the figure on a brain shows of each source, for one model or for a study."""

from typing import Any

import numpy as np

from ..anatomy import MNI_COLUMNS, Places
from ..viz import BrainRow, Caption, display_unit, mni_text
from ._pool import Pool

_NONE = np.empty((0, 3))
_SHARE = "Share of each patient's peak"


def branch_row(
    caption: Caption,
    i: int,
    places: Places,
    mni: np.ndarray,
    contacts: np.ndarray,
    pattern: np.ndarray,
    channel: str,
) -> BrainRow:
    """Return the row of the ``i``-th of a model's ``places``, which is at ``mni``."""
    placed = ~np.isnan(contacts[:, 0]) & places.is_contact[i]
    dipole = [] if places.is_contact[i] else [i]
    where = f"Dipole, goodness of fit {places.gof[i]:.0f}%"
    if places.is_contact[i]:
        lacks = ", which has no position" * bool(np.isnan(places.positions[i, 0]))
        where = f"Largest at {channel}{lacks}"
    facts = caption.name, caption.also, caption.band_text, caption.p_text
    scaling, unit = display_unit("ecog")  # one scale, for contacts of all types
    return BrainRow(
        title=[_joined(*facts), caption.claim, _joined(where, mni_text(mni))],
        warning=". ".join(filter(None, [caption.warning, places.doubts[i]])),
        rejected=caption.rejected,
        contacts=contacts[placed],
        values=scaling * pattern[placed],
        unit=unit,
        dipoles=places.positions[dipole],
        axes_of_dipoles=places.axes[dipole],
    )


def coverage_row(title: list[str], contacts: np.ndarray) -> BrainRow:
    """Return a row that shows where the contacts are, and nothing else."""
    placed = contacts[~np.isnan(contacts[:, 0])]
    return BrainRow(
        title=title,
        contacts=placed,
        values=np.full(len(placed), np.nan),
        dipoles=_NONE,
        axes_of_dipoles=_NONE,
    )


def shared_row(
    pool: Pool, rows: np.ndarray, title: list[str], facts: dict[str, Any]
) -> BrainRow:
    """Return a source's dipoles, or all patients' contacts, with its ``facts``."""
    centre = np.array([facts[column] for column in MNI_COLUMNS])
    dipoles = rows[~np.isnan(pool.places.axes[rows, 0])]
    contacts, values = _NONE, np.empty(0)
    if pool.places.is_contact[rows].any():
        contacts, values = _contacts(pool, rows)
    doubts = sum(pool.places.doubts[rows] != "")
    poor = f"Deep or poorly fitting dipoles: {doubts}" * bool(doubts)
    return BrainRow(
        title=title,
        warning=". ".join(filter(None, [facts["warning"], poor])),
        contacts=contacts,
        values=values,
        unit=_SHARE,
        dipoles=pool.places.positions[dipoles],
        axes_of_dipoles=pool.places.axes[dipoles],
        centre=None if np.isnan(centre).any() else centre,
    )


def remaining_row(pool: Pool, rest: np.ndarray, any_shared: bool) -> list[BrainRow]:
    """Return a row for the branches of no source, or for contacts that no row shows."""
    contacts, values = _contacts(pool, rest)
    dipoles = rest[~np.isnan(pool.places.axes[rest, 0])]
    if not len(rest) and (any_shared or not len(contacts)):
        return []
    count = len(set(pool.owners[rest]))
    title = f"Not shared: {len(rest)} supported branch{'es' * (len(rest) != 1)}"
    return [
        BrainRow(
            title=[f"{title}, in {count} of {len(pool.subjects)} subjects"],
            contacts=contacts,
            values=values,
            unit=_SHARE,
            dipoles=pool.places.positions[dipoles],
            axes_of_dipoles=pool.places.axes[dipoles],
        )
    ]


def _contacts(pool: Pool, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all contacts, with the largest share of a peak among these branches."""
    values = [np.full(len(subject.contacts), np.nan) for subject in pool.subjects]
    rows = rows[pool.places.is_contact[rows]]
    for owner, (model, i) in zip(pool.owners[rows], pool.members(rows), strict=True):
        pattern = model.branches.patterns[i]
        share = pattern / pattern[model.findings().peak_channels[i]]
        is_larger = np.abs(values[owner]) > np.abs(share)
        values[owner] = np.where(is_larger, values[owner], share)
    contacts = np.vstack([subject.contacts for subject in pool.subjects])
    placed = ~np.isnan(contacts[:, 0])
    return contacts[placed], np.concatenate(values)[placed]


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
