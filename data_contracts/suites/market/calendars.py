"""An exchange's sessions, as far as its holidays are recorded."""

from dataclasses import dataclass
from datetime import date, timedelta
from difflib import get_close_matches
from typing import Any

import numpy as np

from ...config import ConfigError

# Long enough to hold a session on either side of any holiday.
_MARGIN = timedelta(days=45)


@dataclass(frozen=True)
class Calendar:
    """`exchange` is exchange-calendars' object. Nothing is known outside `first` to `last`."""

    exchange: Any
    first: date
    last: date

    @property
    def sessions(self) -> np.ndarray:
        return self.exchange.sessions.to_numpy().astype("datetime64[D]")

    def covers(self, day: date) -> bool:
        return self.first <= day <= self.last


def load_calendar(key: str, code: str, start: date, end: date) -> Calendar:
    """The calendar that the config's `key` names, with its sessions around `start` to `end`."""
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    if code not in known:
        near = get_close_matches(code.upper(), known, n=1)
        hint = f"Did you mean {near[0]}?" if near else 'Examples: "XNYS", "XLON", "24/7".'
        raise ConfigError(f"{key}: there is no exchange {code!r} in exchange-calendars. {hint}")
    try:
        exchange = exchange_calendars.get_calendar(code, start - _MARGIN, end + _MARGIN)
    except ValueError:
        first, last = _bounds(exchange_calendars.get_calendar(code))
        start = min(max(start, first + _MARGIN), last - _MARGIN)
        end = max(min(end, last - _MARGIN), first + _MARGIN)
        exchange = exchange_calendars.get_calendar(code, start - _MARGIN, end + _MARGIN)
    return Calendar(exchange, *_bounds(exchange))


def _bounds(exchange: Any) -> tuple[date, date]:
    """Without bounds of its own, a calendar is limited by pandas' nanosecond timestamps."""
    first, last = exchange.bound_min(), exchange.bound_max()
    return first.date() if first else date(1680, 1, 1), last.date() if last else date(2260, 1, 1)
