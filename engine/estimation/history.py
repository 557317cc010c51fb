"""Returns and listing spells, derived from prices row by row without looking ahead."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats

Dates = NDArray[np.datetime64]
Counts = NDArray[np.int32]

DAYS_PER_YEAR = 365.25


@dataclass(frozen=True)
class History:
    """Arrays of dates × assets, in which a row depends on no later row.

    Attributes:
        prices: The last known price; NaN before the first.
        returns: Simple returns of `prices`: 0 in a gap, which the next priced row makes up.
        length: The rows of returns since the asset was listed; -1 while it is not listed.
        priced: Whether the row has a price of its own.
    """

    dates: Dates
    assets: tuple[str, ...]
    periods_per_year: float
    prices: Floats
    returns: Floats
    length: Counts
    priced: Bools

    def date(self, row: int) -> dt.date:
        return self.dates[row].item()


@dataclass(frozen=True)
class Universe:
    """The market's columns that a decision is about. Caches recognise it by identity."""

    columns: NDArray[np.int64]
    assets: tuple[str, ...]

    def names(self, chosen: Bools) -> list[str]:
        return [self.assets[i] for i in np.flatnonzero(chosen)]


def build_history(
    dates: Dates, assets: tuple[str, ...], prices: Floats, per_year: float, delist_after: int
) -> History:
    """An asset is listed from its first price until `delist_after` rows in a row have none."""
    priced = np.isfinite(prices)
    last_priced = last_row_where(priced)
    rows = np.arange(len(dates), dtype=np.int32)[:, None]
    listed = (last_priced >= 0) & (rows - last_priced < delist_after)
    length = rows - last_row_where(~listed) - np.int32(1)
    carried = np.take_along_axis(prices, np.maximum(last_priced, 0), axis=0)
    returns = np.zeros(prices.shape)
    with np.errstate(over="ignore"):  # The estimates' check reports what overflows.
        np.divide(carried[1:], carried[:-1], out=returns[1:])
    returns -= 1.0
    returns[length < 1] = 0.0
    return History(dates, assets, per_year, carried, returns, length, priced)


def last_row_where(condition: Bools) -> Counts:
    """For each cell, the latest row up to its own in which the column's condition held, or -1."""
    rows = np.arange(len(condition), dtype=np.int32)[:, None]
    return np.maximum.accumulate(np.where(condition, rows, np.int32(-1)), axis=0)


def carry_forward(values: Floats) -> Floats:
    """Each NaN replaced by the last number above it, where there is one."""
    return np.take_along_axis(values, np.maximum(last_row_where(~np.isnan(values)), 0), axis=0)


def periods_per_year(dates: Dates) -> float:
    """Rows a year, from the usual step between dates. Markets open at weekends have 365."""
    if len(dates) < 2:
        return 252.0
    step = float(np.median(np.diff(dates).astype("timedelta64[D]").astype(np.int64)))
    if step < 4:
        return 365.0 if np.is_busday(dates.astype("datetime64[D]")).mean() < 0.8 else 252.0
    usual = min((52, 26, 12, 4, 2, 1), key=lambda rows: abs(np.log(rows * step / DAYS_PER_YEAR)))
    return float(usual)
