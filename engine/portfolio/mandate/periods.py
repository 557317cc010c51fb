"""Calendar periods: where they start and end in the data, and the dates of recurring flows."""

import datetime as dt
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np
import pandas as pd

from ..._types import Ints
from ...errors import InputError
from ...estimation.history import Dates, first_year
from ..settings import Flow

_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "half_year": 6, "year": 12}
_USUAL_CALENDAR = "XNYS"
# Day 0 was a Thursday.
_FRIDAY, _SUNDAY, _MONDAY = 1, 3, 4


def first_rows(dates: Dates, every: str) -> Ints:
    periods = _periods(dates, every, _first_weekday(dates))
    return np.flatnonzero(np.diff(periods, prepend=periods[0] - 1))


def last_rows(dates: Dates, every: str, calendar: str | None) -> Ints:
    """The row of each period's last session, or the next row. No later row tells which it is."""
    first, last = dates[0], dates[-1]
    ahead = np.arange(last, last + np.timedelta64(367, "D"))
    week = _first_weekday(dates)
    end = ahead[_periods(ahead, every, week) == _periods(ahead[:1], every, week)][-1]
    sessions = _sessions(
        calendar or _USUAL_CALENDAR,
        (first, max(end, first + 7)),
        'rebalance.on = "last"',
        'shorten the data, or use rebalance.on = "first"',
    )
    periods = _periods(sessions, every, week)
    ends = sessions[np.diff(periods, append=periods[-1] + 1) != 0]
    rows = np.unique(np.searchsorted(dates, ends[ends <= end]))
    return rows[rows < len(dates)]


def sessions_left_in_year(day: np.datetime64, calendar: str) -> int:
    year = day.astype("datetime64[Y]")
    span = day - 14, (year + 1).astype("datetime64[D]") - 1
    return int((_sessions(calendar, span, "tax.gain_budget", "or name no calendar") > day).sum())


def _sessions(code: str, span: tuple[np.datetime64, np.datetime64], key: str, remedy: str) -> Dates:
    import exchange_calendars

    if code not in exchange_calendars.get_calendar_names():
        raise InputError(
            f'rebalance.calendar: {code!r} is not an exchange-calendars code, such as "XNYS".'
        )
    try:
        exchange = exchange_calendars.get_calendar(code, str(span[0]), str(span[1]))
    except ValueError as error:
        raise InputError(
            f"{key} needs the sessions of {code} from {span[0]} to {span[1]}. {error} "
            f"Upgrade exchange-calendars, {remedy}."
        ) from None
    return exchange.sessions.to_numpy().astype("datetime64[D]")


def flows_by_date(flows: Iterable[Flow], until: dt.date) -> dict[str, float]:
    """The net amount on each ISO date, in order."""
    amounts: dict[str, float] = {}
    for flow in flows:
        for date in _occurrences(flow, min(flow.end or until, until)):
            amounts[str(date)] = amounts.get(str(date), 0.0) + flow.amount
    return dict(sorted(amounts.items()))


def tax_date(year: int) -> dt.date:
    """When an account that pays its own tax pays that of `year`."""
    return dt.date(year + 1, 4, 15)


def last_year_due(date: dt.date) -> int:
    return date.year - 1 if date >= tax_date(date.year - 1) else date.year - 2


def _occurrences(flow: Flow, last: dt.date) -> Iterator[dt.date]:
    """Counted from the first, so that the 31st is the 31st again after a short month."""
    for number in count() if flow.every else [0]:
        every = flow.every or "day"
        step = pd.DateOffset(
            days=number * _DAYS.get(every, 0), months=number * _MONTHS.get(every, 0)
        )
        if (date := (pd.Timestamp(flow.date) + step).date()) > last:
            return
        yield date


def _first_weekday(dates: Dates) -> int:
    """A market that works on Sunday and rests on Friday starts its week on Sunday."""
    weekdays = np.bincount(first_year(dates).astype(np.int64) % 7, minlength=7)
    return _SUNDAY if weekdays[_SUNDAY] > 2 * weekdays[_FRIDAY] + 1 else _MONDAY


def _periods(dates: Dates, every: str, first_weekday: int) -> Ints:
    if every in _DAYS:
        return (dates.astype(np.int64) - first_weekday) // _DAYS[every]
    return dates.astype("datetime64[M]").astype(np.int64) // _MONTHS[every]
