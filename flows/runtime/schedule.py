"""The schedule's time zone, and the exchange's dates."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from ...data_contracts.config import Config, ConfigError, with_settings
from ...data_contracts.config.operations import ScheduleConfig
from ...data_contracts.suites.market.calendars import Calendar, load_calendar

_NOTICE = timedelta(days=21)
_NEWER_HOLIDAYS = (
    'Upgrade exchange-calendars. Until it has them, set schedule.calendar = "24/5", with '
    "schedule.timezone, and a contracts.max_age_days that spans the longest holiday."
)


def time_zone(schedule: ScheduleConfig) -> str:
    """The zone in which the cron expression is read."""
    exchange = _calendar(schedule, date.today()).exchange
    return schedule.timezone or str(exchange.tz)


def local_date(schedule: ScheduleConfig, moment: datetime) -> date:
    """The date that a run at `moment` is for: the date at the exchange.

    A Friday evening far west of the exchange is already its Saturday, and still means Friday.
    """
    there = moment.astimezone(_calendar(schedule, moment.date()).exchange.tz).date()
    here = moment.astimezone(ZoneInfo(schedule.timezone)).date() if schedule.timezone else there
    if here < there and not is_open(schedule, there) and is_open(schedule, here):
        return here
    return there


def is_open(schedule: ScheduleConfig, day: date) -> bool:
    calendar = _calendar(schedule, day)
    if not calendar.covers(day):
        known = f"up to {calendar.last}" if day > calendar.last else f"from {calendar.first}"
        raise ConfigError(
            f"schedule.calendar: the holidays of {schedule.calendar} are known only {known}. "
            + _NEWER_HOLIDAYS
        )
    return day in calendar.sessions.tolist()


def has_closed(schedule: ScheduleConfig, day: date, moment: datetime) -> bool:
    """Whether the session of `day`, an open day, is over by `moment`."""
    return moment >= _calendar(schedule, day).exchange.session_close(day)


def calendar_warning(schedule: ScheduleConfig, day: date) -> str | None:
    """Notice that the calendar ends soon: some holidays are recorded a year at a time."""
    last = _calendar(schedule, day).last
    if day + _NOTICE < last:
        return None
    return (
        f"The holidays of {schedule.calendar} are known only up to {last}, and scheduled runs "
        f"will fail after it. {_NEWER_HOLIDAYS}"
    )


def on_the_exchange(config: Config) -> Config:
    """The config with the schedule's exchange as the contracts' calendar, unless they name one."""
    calendar = config.contracts.calendar or config.schedule.calendar
    return with_settings(config, {"contracts.calendar": calendar})


def _calendar(schedule: ScheduleConfig, around: date) -> Calendar:
    # By the month, since the library keeps only the calendar that was last asked for.
    month = around.replace(day=1)
    return load_calendar("schedule.calendar", schedule.calendar, month, month + timedelta(days=31))
