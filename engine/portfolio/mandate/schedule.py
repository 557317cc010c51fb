"""The rows on which a strategy decides."""

import datetime as dt
from itertools import pairwise

import numpy as np

from ..._types import Bools, Ints
from ...errors import InputError
from ...estimation.history import Dates
from ...estimation.labels import local_dates
from ..market.closes import closes_of
from ..market.market import Market
from ..strategy import Strategy
from .mandate import Mandate


def decision_dates(market: Market, strategy: Strategy) -> list[dt.date]:
    """The dates on which a backtest of `strategy` decides."""
    mandate = Mandate(closes_of(market, strategy.rebalance.delist_after).history, strategy)
    rows = scheduled_rows(mandate, strategy, last_row(market, strategy, None))
    return market.dates[from_first_ready(rows, mandate, strategy)].tolist()


def last_row(market: Market, strategy: Strategy, until: dt.date | None) -> int:
    until = until or strategy.rebalance.end
    row = len(market.dates) - 1 if until is None else market.row_on_or_before(until)
    if row < 0:
        raise InputError(f"The run ends on {until}, but the prices start on {market.dates[0]}.")
    return row


def scheduled_rows(mandate: Mandate, strategy: Strategy, last: int) -> Ints:
    """The first trading row of each period, from `start` to `end`."""
    settings, dates = strategy.rebalance, mandate.history.dates
    rows = np.flatnonzero(_starts_period(dates, settings.every))
    if settings.every != "day":
        rows = _past_holidays(rows, mandate)
    if settings.start:
        rows = rows[dates[rows] >= np.datetime64(settings.start)]
    if settings.end:
        rows = rows[dates[rows] <= np.datetime64(settings.end)]
    return rows[rows <= last]


def _past_holidays(starts: Ints, mandate: Mandate) -> Ints:
    """Files may keep a blank row for a holiday, which must not cost a period its decision."""
    firsts = (
        next((row for row in range(start, stop) if not mandate.is_holiday(row)), None)
        for start, stop in pairwise([*starts.tolist(), len(mandate.history.dates)])
    )
    return np.array([row for row in firsts if row is not None], dtype=np.int64)


def _starts_period(dates: Dates, every: str) -> Bools:
    days = dates.astype(np.int64)
    months = dates.astype("datetime64[M]").astype(np.int64)
    period = {
        "day": days,
        "week": (days + 3) // 7,  # Day 0 was a Thursday, and weeks start on Monday.
        "month": months,
        "quarter": months // 3,
        "year": months // 12,
    }[every]
    return np.diff(period, prepend=period[0] - 1) != 0


def from_first_ready(rows: Ints, mandate: Mandate, strategy: Strategy) -> Ints:
    """`rows` less those at the start on which there is too little to decide from."""
    history = mandate.history
    tables = strategy.estimate.forecast_tables
    starts = [local_dates(t.index, "estimate.forecasts").min() for t in tables if len(t)]
    first_forecast = max(starts, default=history.dates[0])
    for skipped, row in enumerate(rows):
        if history.dates[row] >= first_forecast and mandate.is_ready(row):
            return rows[skipped:]
    span = f"The prices run from {history.dates[0]} to {history.dates[-1]}"
    if not len(rows):
        raise InputError(
            f"{span}, and no {strategy.rebalance.every} starts within them between "
            "rebalance.start and rebalance.end. Change those keys, or rebalance.every."
        )
    if history.dates[rows[-1]] < first_forecast:
        raise InputError(f"{span}, but the forecasts start only on {first_forecast}.")
    raise too_little_history(mandate, int(rows[-1]))


def too_little_history(mandate: Mandate, row: int) -> InputError:
    history = mandate.history
    return InputError(
        f"By {history.dates[row]}, {mandate.eligible(row).sum()} of {len(history.assets)} assets "
        f"may be bought, too few to start. An asset needs {mandate.min_history} rows of returns "
        f"(the longest history has {max(history.length[row].max(), 0)}) and, if "
        "constraints.membership is set, to be a member. Shorten estimate.window, or give more data."
    )
