"""The dates themselves: trading days that are missing, and data too old to trade on."""

import datetime
from difflib import get_close_matches

import numpy as np
import pandas as pd

from ....engine.errors import InputError
from ...config.contracts import ContractsConfig
from ...market_data import DAYS_PER_ROW, MarketData
from ..rules import Rule
from .gaps import row_shares

# With no calendar, Good Friday and Easter Monday together must pass as holidays.
_LONGEST_HOLIDAY = 2
_LONGEST_WEEKEND = 5


def day_rules(
    market: MarketData, config: ContractsConfig, as_of: datetime.date | None
) -> list[Rule]:
    days = market.prices.index.to_numpy().astype("datetime64[D]")
    sessions = None
    if config.calendar is not None and market.frequency == "daily":
        sessions = _sessions(
            config.calendar, days[0].item(), max(days[-1].item(), as_of or days[-1].item())
        )
    rules = [_missing(market, days, sessions)]
    return rules if as_of is None else [*rules, _fresh(market, config, as_of, sessions)]


def _sessions(name: str, first: datetime.date, last: datetime.date) -> np.ndarray:
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if name not in names:
        near = get_close_matches(name.upper(), names, n=1) or ["XNYS"]
        raise InputError(
            f"contracts.calendar: there is no exchange {name!r}. Did you mean {near[0]}?"
        )
    try:
        # A calendar must span at least one session.
        start = min(first, last - datetime.timedelta(days=30))
        calendar = exchange_calendars.get_calendar(name, start=str(start), end=str(last))
    except ValueError as error:
        raise InputError(f"contracts.calendar does not cover the data: {error}") from None
    return calendar.sessions.to_numpy().astype("datetime64[D]")


def _missing(market: MarketData, days: np.ndarray, sessions: np.ndarray | None) -> Rule:
    after, before = days[:-1] + np.timedelta64(1, "D"), days[1:]
    if market.frequency != "daily":
        steps = np.diff(days).astype(float) / DAYS_PER_ROW[market.frequency]
        absent, allowed, unit = np.round(steps) - 1, 0, f"{market.frequency} row"
    elif sessions is None:
        absent, allowed, unit = np.busday_count(after, before), _LONGEST_HOLIDAY, "weekday"
    else:
        first = np.searchsorted(sessions, after)
        absent, allowed, unit = np.searchsorted(sessions, before) - first, 0, "trading day"
        after = sessions[np.minimum(first, len(sessions) - 1)]
    return Rule(
        "missing_days",
        pd.DataFrame({"date": after, "next": before, "measure": absent}),
        lambda row: (
            f"{row.measure:,.0f} {unit}{'s are' if row.measure > 1 else ' is'} missing "
            f"before {row.next.date()}"
        ),
        "Fetch the missing rows. If the exchange was closed, name it in contracts.calendar.",
        high=allowed,
    )


def _fresh(
    market: MarketData, config: ContractsConfig, as_of: datetime.date, sessions: np.ndarray | None
) -> Rule:
    rows = row_shares(market.prices)
    # A last row with a handful of prices does not make the rest fresh.
    full = (rows["priced"] > 0) & (rows["priced"] >= config.min_row_share * rows["recent"])
    last = rows.loc[full, "date"].max() if full.any() else rows["date"].min()
    allowed = config.max_age_days
    if allowed is None and sessions is not None:
        # A run before the close has only the previous session.
        allowed = (as_of - sessions[sessions < np.datetime64(as_of, "D")][-1].item()).days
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
