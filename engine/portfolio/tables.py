"""Joining a strategy's labelled tables to the market's assets."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._settings import Settings
from .._types import Bools, Floats
from ..errors import InputError
from ..estimation.history import Dates
from ..estimation.labels import dated_rows, require_known, require_once
from ..model.inputs import floats, listing


def by_asset(
    values: Mapping[str, float] | pd.Series, assets: Sequence[str], where: str, default: float
) -> Floats:
    """One number per asset: `default` for those that are left out or blank."""
    if not len(values):
        return np.full(len(assets), float(default))
    if isinstance(values, pd.Series):
        require_once(values.index, where)
        values = dict(zip(values.index.tolist(), values.tolist(), strict=True))
    require_known(values, assets, where)
    given = floats(where, [values.get(asset, np.nan) for asset in assets])
    return np.where(np.isnan(given), default, given)


def overridden(
    section: Settings, name: str, keys: Sequence[str], assets: Sequence[str]
) -> dict[str, Floats]:
    """Per asset, each of a section's `keys`: from the section's table, or else its own value.

    A key that is not set is infinite.
    """
    table: pd.DataFrame | None = dict(section)["table"]
    if table is not None:
        require_known(table.columns, keys, f"{name}.table", f"its columns ({', '.join(keys)})")
    values = {}
    for key in keys:
        default = np.inf if (value := getattr(section, key)) is None else value
        column: Any = table[key] if table is not None and key in table else {}
        values[key] = by_asset(column, assets, f"{name}.table", default)
        if not key.endswith("_weight"):
            require_non_negative(values[key], assets, f"{key} in {name}.table")
    return values


def require_non_negative(values: Floats, assets: Sequence[str], what: str) -> None:
    if (values < 0).any():
        names = listing(assets[i] for i in np.flatnonzero(values < 0).tolist())
        raise InputError(f"{what} is negative for {names}. Give 0 or more.")


def is_among(labels: Sequence[str] | pd.DataFrame, assets: Sequence[str], where: str) -> Bools:
    names = list(labels.index if isinstance(labels, pd.DataFrame) else labels)
    if not names:
        return np.zeros(len(assets), dtype=bool)
    require_known(names, assets, where)
    listed = set(names)
    return np.array([asset in listed for asset in assets])


def membership_by_row(table: pd.DataFrame | None, dates: Dates, assets: Sequence[str]) -> Bools:
    """Dates × assets. A row of the table holds until its next; before its first, nobody is in."""
    if table is None:
        return np.broadcast_to(True, (len(dates), len(assets)))
    changes, members = dated_rows(table, assets, "constraints.membership")
    padded = np.vstack([np.zeros(len(assets), dtype=bool), members > 0])
    return padded[np.searchsorted(changes, dates, side="right")]
