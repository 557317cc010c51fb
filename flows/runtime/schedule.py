"""The schedule's time zone, and the exchange's open days."""

from datetime import date, datetime, timedelta
from difflib import get_close_matches
from zoneinfo import ZoneInfo

import exchange_calendars

from ...data_contracts.config import Config, ConfigError, with_settings
from ...data_contracts.config.operations import ScheduleConfig

# Long enough to hold a session on either side of any holiday.
_MARGIN = timedelta(days=45)


def time_zone(schedule: ScheduleConfig) -> str:
    exchange = _calendar(schedule.calendar, date.today())
    return schedule.timezone or str(exchange.tz)


def local_date(schedule: ScheduleConfig, moment: datetime) -> date:
    """The date of a moment in the schedule's time zone."""
    return moment.astimezone(ZoneInfo(time_zone(schedule))).date()


def is_open(schedule: ScheduleConfig, day: date) -> bool:
    return day in set(_calendar(schedule.calendar, day).sessions.date)


def has_closed(schedule: ScheduleConfig, day: date, moment: datetime) -> bool:
    """Whether the session of `day`, an open day, is over by `moment`."""
    return moment >= _calendar(schedule.calendar, day).session_close(day)


def on_the_exchange(config: Config) -> Config:
    """The config with the schedule's exchange as the contracts' calendar, unless they name one."""
    calendar = config.contracts.calendar or config.schedule.calendar
    return with_settings(config, {"contracts.calendar": calendar})


def _calendar(code: str, around: date) -> exchange_calendars.ExchangeCalendar:
    known = exchange_calendars.get_calendar_names()
    if code not in known:
        near = get_close_matches(code.upper(), known, n=1)
        hint = f"Did you mean {near[0]}?" if near else 'Examples: "XNYS", "XLON", "24/7".'
        raise ConfigError(f"schedule.calendar: {code!r} is not an exchange-calendars code. {hint}")
    try:
        return exchange_calendars.get_calendar(code, around - _MARGIN, around + _MARGIN)
    except ValueError:
        # Some exchanges' holidays are recorded only to the end of a year; take all that is known.
        exchange = exchange_calendars.get_calendar(code)
        last = exchange.bound_max()
        if last is not None and around > last.date():
            raise ConfigError(
                f"schedule.calendar: the holidays of {code} are known only up to {last.date()}. "
                "Upgrade exchange-calendars."
            ) from None
        return exchange
