"""Which channel each column of a DataFrame holds."""

from typing import Any

import pandas as pd


def column_names(X: Any) -> list[str] | None:
    """Return the channel names that a DataFrame carries, if X is one."""
    if isinstance(X, pd.DataFrame) and all(isinstance(c, str) for c in X.columns):
        return list(X.columns)
    return None


def match_columns(columns: list[str], names: list[str]) -> list[str]:
    """Return the column for each of as many channels.

    Names match whatever their case. Columns that are named otherwise, as by a
    transformer, go by position, unless a name shows that to be wrong.
    """
    if set(columns) == set(names):
        return list(names)
    spelt = {column.strip().casefold(): column for column in columns}
    found = [spelt.get(name.strip().casefold()) for name in names]
    if len(set(found) - {None}) == len(names):
        return [str(column) for column in found]
    if all(own in (None, column) for own, column in zip(found, columns, strict=True)):
        return list(columns)
    missing = [name for name, own in zip(names, found, strict=True) if own is None]
    raise ValueError(
        f"The columns of X are in another order than the channels of info, and lack "
        f"{missing}; {[c for c in columns if c not in found]} match no channel. Rename "
        "them, or pass X.to_numpy() in the order of info."
    )
