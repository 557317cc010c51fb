"""Splits and dividends: as they are stated, or else as the two kinds of price imply them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Self

import numpy as np
import pandas as pd

from ..._types import Bools, Floats, Ints
from ...errors import InputError
from ...estimation.history import Dates
from ...estimation.labels import local_dates, require_known
from ...model.inputs import floats

# The smallest split that is guessed at is 11 for 10.
LEAST_SPLIT = 1.095
# Rounded prices miss a split's ratio by this much, and a dividend on the same day by that much.
_ROUNDING, _WITH_DIVIDEND = 3e-3, 0.03
# No dividend is taken to be more than this multiple of what it leaves.
_MOST_DIVIDEND = 1.45
# A smaller change between the two kinds of price is their rounding.
LEAST_ACTION = 1e-3


@dataclass(frozen=True)
class StatedActions:
    """One entry for each action, by rising ex-date.

    Attributes:
        splits: New shares for each old one.
        dividends: Cash for each share of that date.
        covers: By asset, whether it had no other action.
    """

    dates: Dates
    columns: Ints
    splits: Floats
    dividends: Floats
    covers: Bools

    @classmethod
    def of(cls, table: pd.DataFrame, assets: Sequence[str], stated: Collection[str] | None) -> Self:
        require_known(("date", "asset"), table.columns, "An action", "the columns of actions")
        require_known(table.columns, ("date", "asset", "split", "dividend"), "actions", "its keys")
        names = table["asset"].map(str)
        require_known(names.unique(), assets, "actions")
        numbers = table.reindex(columns=["split", "dividend"]).fillna({"split": 1, "dividend": 0})
        splits, dividends = floats("actions", numbers).reshape(-1, 2).T
        if not ((splits > 0) & (dividends >= 0) & np.isfinite(splits + dividends)).all():
            raise InputError("In actions, a split is above 0 and a dividend is 0 or more.")
        dates = local_dates(pd.DatetimeIndex(table["date"]), "actions")
        order, columns = (
            np.argsort(dates, kind="stable"),
            pd.Index(assets).get_indexer(pd.Index(names)),
        )
        covers = np.isin(assets, list(assets if stated is None else stated))
        return cls(dates[order], columns[order], splits[order], dividends[order], covers)


@dataclass(frozen=True)
class Actions:
    """What happens to a share on each row. An action waits for a row with a price.

    Attributes:
        growth: Rows × assets: the shares that one has become, with its dividend reinvested.
        splits: By row and column, the part of that which is a split.
        is_stated: By asset, whether its dividends are exact.
        stated_splits: The rows and columns of the splits that are no guess.
        unpaid: Rows × assets: dividends that the prices imply, and that the stated actions omit.
    """

    growth: Floats
    splits: dict[int, dict[int, float]]
    is_stated: Bools
    stated_splits: frozenset[tuple[int, int]]
    unpaid: Bools


def actions_by_row(
    ratio: Floats, marks: Floats, observed: Bools, dates: Dates, stated: StatedActions | None
) -> Actions:
    """`ratio` is the traded price over the adjusted one, as last observed."""
    growth = np.ones_like(ratio)
    growth[1:] = ratio[:-1] / ratio[1:]
    growth[np.isnan(growth)] = 1.0
    splits: dict[int, dict[int, float]] = {}
    for row, column in np.argwhere(abs(np.log(growth)) > np.log(LEAST_SPLIT)).tolist():
        if (split := guess_split(growth[row, column])) != 1:
            splits.setdefault(row, {})[column] = split
    covers = np.zeros(ratio.shape[1], dtype=bool) if stated is None else stated.covers
    unpaid = covers & (growth > 1 + LEAST_ACTION)
    growth[:, covers] = 1.0
    for row, guesses in splits.items():
        for column in filter(covers.__getitem__, guesses):
            growth[row, column], unpaid[row, column] = guesses[column], False
    given = {} if stated is None else _by_cell(stated, observed, dates)
    for (row, column), (shares, cash) in given.items():
        growth[row, column], unpaid[row, column] = shares + cash / marks[row, column], False
        splits.get(row, {}).pop(column, None)
        if shares != 1:
            splits.setdefault(row, {})[column] = shares
    return Actions(growth, splits, covers, frozenset(given), unpaid)


def _by_cell(
    stated: StatedActions, observed: Bools, dates: Dates
) -> dict[tuple[int, int], tuple[float, float]]:
    """By row and column, the shares and the cash that one share of the row before has become."""
    cells: dict[tuple[int, int], tuple[float, float]] = {}
    starts = np.searchsorted(dates, stated.dates).tolist()
    for start, column, split, dividend in zip(
        starts, stated.columns.tolist(), stated.splits, stated.dividends, strict=True
    ):
        later = observed[start:, column]
        if later.any() and observed[:start, column].any():
            cell = start + int(later.argmax()), column
            shares, cash = cells.get(cell, (1.0, 0.0))
            cells[cell] = shares * split, cash + shares * split * dividend
    return cells


def guess_split(growth: float) -> float:
    """The split that makes one share `growth` shares; 1 if it is likelier a dividend."""
    size = max(growth, 1 / growth)
    if size < LEAST_SPLIT:
        return 1.0
    ratios = (float(Fraction(size).limit_denominator(most)) for most in (1, 2, 5))
    misses = {ratio: abs(size / ratio - 1) for ratio in (*ratios, 1.1)}
    could_be_paid = 1 < growth < _MOST_DIVIDEND
    for allowed in (_ROUNDING,) if could_be_paid else (_ROUNDING, _WITH_DIVIDEND):
        for ratio in (ratio for ratio, miss in misses.items() if miss <= allowed):
            return ratio if growth > 1 else 1 / ratio
    return min(growth, 1.0)
