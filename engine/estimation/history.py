"""Returns and listing spells, derived from prices row by row without looking ahead."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._types import Bools, Floats

Dates = NDArray[np.datetime64]
Counts = NDArray[np.int32]

DAYS_PER_YEAR = 365.25

# The customary rows a year of a market that is open on up to five, six or seven days a week.
_DAILY_ROWS = np.array([252.0, 302.0, 365.0])
_WEEKS = 52


@dataclass(frozen=True)
class History:
    """Arrays of dates × assets, in which a row depends on no later row.

    Attributes:
        periods_per_year: Of the first year. It sets the default window and horizon.
        rows_a_year: For each row, the count that annualises it.
        prices: The last known price; NaN before the first.
        returns: Simple returns of `prices`: 0 in a gap, which the next priced row makes up.
        length: The rows of returns since the asset was listed; -1 while it is not listed.
        priced: Whether the row has a price of its own.
        suspect: Whether the last known price is likelier a fault than a fact.
    """

    dates: Dates
    assets: tuple[str, ...]
    periods_per_year: float
    rows_a_year: Floats
    prices: Floats
    returns: Floats
    length: Counts
    priced: Bools
    suspect: Bools | None = None

    def day(self, row: int) -> int:
        """Counted from 1970."""
        return int(self.dates[row].astype(np.int64))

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
    return History(
        dates, assets, per_year, _rows_a_year(dates, per_year), carried, returns, length, priced
    )


def last_row_where(condition: Bools) -> Counts:
    """For each cell, the latest row up to its own in which the column's condition held, or -1."""
    rows = np.arange(len(condition), dtype=np.int32)[:, None]
    return np.maximum.accumulate(np.where(condition, rows, np.int32(-1)), axis=0)


def carry_forward(values: Floats) -> Floats:
    """Each NaN replaced by the last number above it, where there is one."""
    return np.take_along_axis(values, np.maximum(last_row_where(~np.isnan(values)), 0), axis=0)


def periods_per_year(dates: Dates) -> float:
    """Rows a year: from the usual step between dates, and for daily rows the days open a week."""
    if len(dates) < 2:
        return float(_DAILY_ROWS[0])
    days = dates.astype("datetime64[D]").astype(np.int64)
    step = float(np.median(np.diff(days)))
    if step < 4:
        usual_days = np.bincount(days % 7, minlength=7) > (days[-1] - days[0] + 1) / 7 / 2
        return float(_DAILY_ROWS[max(int(usual_days.sum()) - 5, 0)])
    usual = min((52, 26, 12, 4, 2, 1), key=lambda rows: abs(np.log(rows * step / DAYS_PER_YEAR)))
    return float(usual)


def first_year(dates: Dates) -> Dates:
    """What later rows cannot change. Yearly rows need two."""
    return dates[: max(int(np.searchsorted(dates, dates[0] + np.timedelta64(7 * _WEEKS, "D"))), 2)]


def _rows_a_year(dates: Dates, per_year: float) -> Floats:
    """`per_year`, until a market with other days, such as a coin, joins the data or leaves it."""
    days = dates.astype("datetime64[D]").astype(np.int64)
    if per_year < _DAILY_ROWS[0]:
        return np.full(len(days), per_year)
    counted = np.arange(len(days)) - np.searchsorted(days, days - 7 * _WEEKS, side="right") + 1.0
    # Holidays and gaps take rows from a five-day year, and must not pass for a change of market.
    counted = np.maximum(counted, _DAILY_ROWS[0])
    is_usual = (abs(counted / per_year - 1) < 0.05) | (days - days[0] < 7 * _WEEKS)
    nearest = _DAILY_ROWS[abs(counted[:, None] - _DAILY_ROWS).argmin(axis=1)]
    return np.where(
        is_usual, per_year, np.where(abs(counted / nearest - 1) < 0.05, nearest, counted)
    )
