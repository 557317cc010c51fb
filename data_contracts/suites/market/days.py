"""The dates themselves: trading days that are missing, and data too old to trade on."""

import datetime

import numpy as np
import pandas as pd

from ...config.contracts import ContractsConfig
from ...market_data import DAYS_PER_ROW, MarketData
from ..rules import Rule
from .calendars import Calendar, load_calendar
from .gaps import row_shares

# With no calendar, Good Friday and Easter Monday together must pass as holidays.
_LONGEST_HOLIDAY = 2
_LONGEST_WEEKEND = 5


def day_rules(
    market: MarketData, config: ContractsConfig, as_of: datetime.date | None
) -> list[Rule]:
    days = market.prices.index.to_numpy().astype("datetime64[D]")
    calendar = None
    if config.calendar is not None and market.frequency == "daily":
        first, last = days[0].item(), days[-1].item()
        first, last = min(first, as_of or first), max(last, as_of or last)
        calendar = load_calendar("contracts.calendar", config.calendar, first, last)
    rules = [_missing(market, days, calendar)]
    return rules if as_of is None else [*rules, _fresh(market, config, as_of, calendar)]


def _missing(market: MarketData, days: np.ndarray, calendar: Calendar | None) -> Rule:
    after, before = days[:-1] + np.timedelta64(1, "D"), days[1:]
    if market.frequency != "daily":
        steps = np.diff(days).astype(float) / DAYS_PER_ROW[market.frequency]
        absent, allowed, unit = np.round(steps) - 1, 0, f"{market.frequency} row"
    else:
        # Day 0 was a Thursday.
        friday, _, sunday = np.bincount(days.astype(int) % 7, minlength=7)[1:4]
        week = "Sun Mon Tue Wed Thu" if sunday > 2 * friday else "Mon Tue Wed Thu Fri"
        absent, allowed, unit = np.busday_count(after, before, week), _LONGEST_HOLIDAY, "weekday"
    if calendar is not None:
        # Where the calendar is not defined, a gap is judged as if there were none.
        known = (after >= np.datetime64(calendar.first)) & (before <= np.datetime64(calendar.last))
        sessions = calendar.sessions
        first = np.searchsorted(sessions, after)
        longer = np.where(absent > allowed, absent, 0)
        absent = np.where(known, np.searchsorted(sessions, before) - first, longer)
        after = np.where(known, sessions[np.minimum(first, len(sessions) - 1)], after)
        allowed, unit = 0, np.where(known, "trading day", unit)
    return Rule(
        "missing_days",
        pd.DataFrame({"date": after, "next": before, "measure": absent, "unit": unit}),
        lambda row: (
            f"{row.measure:,.0f} {row.unit}{'s are' if row.measure > 1 else ' is'} missing "
            f"before {row.next.date()}"
        ),
        "Fetch the missing rows. If the exchange was closed, name it in contracts.calendar.",
        high=allowed,
    )


def _fresh(
    market: MarketData, config: ContractsConfig, as_of: datetime.date, calendar: Calendar | None
) -> Rule:
    rows = row_shares(market.prices)
    # A last row with a handful of prices does not make the rest fresh.
    full = (rows["priced"] > 0) & (rows["priced"] >= config.min_row_share * rows["recent"])
    last = rows.loc[full, "date"].max() if full.any() else rows["date"].min()
    allowed = config.max_age_days
    earlier = []
    if calendar is not None and calendar.covers(as_of):
        earlier = calendar.sessions[calendar.sessions < np.datetime64(as_of, "D")]
    if allowed is None and len(earlier):
        # A run before the close has only the previous session.
        allowed = (as_of - earlier[-1].item()).days
    elif allowed is None:
        period = 0 if market.frequency == "daily" else round(DAYS_PER_ROW[market.frequency])
        allowed = period + _LONGEST_WEEKEND
    return Rule(
        "fresh_data",
        pd.DataFrame({"date": [last], "measure": [(as_of - last.date()).days]}),
        lambda row: (
            f"the data is stale: this is its last full row, {row.measure:,} days before {as_of}, "
            f"where {allowed} are allowed"
        ),
        "Update the data, give the date that you mean with --as-of, or raise "
        "contracts.max_age_days.",
        high=allowed,
    )
