"""The splits and dividends that a vendor gives in columns beside the prices."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .. import vocabulary
from ..files.table import Table
from ..values.numbers import read_numbers
from .actions import action_rows, read_ratios


def column_actions(
    table: Table, columns: Sequence[int], days: np.ndarray, assets: np.ndarray
) -> tuple[pd.DataFrame, set[str]]:
    """The actions in a vendor's `columns`, and the assets for which those state every one.

    `days` and `assets` have an entry for each row.
    """
    part = table.select(columns)
    splits = _column_splits(part, days, assets)
    paid = part.find_all(vocabulary.DIVIDEND)
    dividends = np.nansum(read_numbers(part, paid), axis=1)
    # Yahoo adds a fund's capital gains to its dividends on some dates and not on others.
    unsure = np.nansum(read_numbers(part, part.find_all(vocabulary.CAPITAL_GAINS)), axis=1) > 0
    whole = set(assets) - set(assets[unsure]) if splits is not None and paid else set()
    splits = np.ones(len(days)) if splits is None else splits
    rows = np.flatnonzero(((splits != 1) & (splits > 0)) | (dividends > 0))
    found = action_rows(days[rows], assets[rows], splits[rows], dividends[rows])
    return found.drop_duplicates(), whole


def _column_splits(table: Table, days: np.ndarray, assets: np.ndarray) -> np.ndarray | None:
    if (column := table.find(vocabulary.SPLIT)) is not None:
        return read_ratios(table, column)
    if (column := table.find(vocabulary.ADDED_SHARES)) is not None:
        return 1 + read_numbers(table, [column])[:, 0]
    if (column := table.find(vocabulary.LATER_SPLITS)) is not None:
        factors = pd.Series(read_numbers(table, [column])[:, 0])
        rising = factors.where(factors > 0).iloc[np.argsort(days, kind="stable")].dropna()
        before = rising.groupby(assets[rising.index]).shift()
        return (before / rising).reindex(factors.index).to_numpy()
    return None
