from datetime import UTC, date, datetime

import pytest

from trimtab.data_contracts.config import ConfigError
from trimtab.data_contracts.config.operations import ScheduleConfig
from trimtab.flows.runtime.schedule import is_open, local_date, time_zone


@pytest.mark.parametrize(
    ("calendar", "day", "expected"),
    [
        ("XNYS", date(2024, 7, 4), False),
        ("XLON", date(2024, 7, 4), True),
        ("XNYS", date(2024, 7, 5), True),
        ("XNYS", date(2024, 7, 6), False),
        ("24/7", date(2024, 7, 6), True),
    ],
)
def test_each_exchange_has_its_own_closed_days(calendar, day, expected):
    assert is_open(ScheduleConfig(calendar=calendar), day) is expected


@pytest.mark.parametrize(
    ("calendar", "zone", "moment", "day"),
    [
        ("XNYS", None, (6, 1), 5),
        ("XNYS", "Asia/Singapore", (5, 22), 5),  # Saturday morning there, after Friday's close
        ("XNYS", "Asia/Singapore", (7, 22), 7),  # Monday morning there is Sunday in New York
        ("XTKS", "America/New_York", (8, 1), 8),  # Sunday evening there is Monday in Tokyo
        ("XTKS", "America/New_York", (5, 22), 5),  # Friday evening there still means Friday
    ],
)
def test_the_exchanges_date_counts(calendar, zone, moment, day):
    schedule = ScheduleConfig(calendar=calendar, timezone=zone)
    assert local_date(schedule, datetime(2024, 7, *moment, tzinfo=UTC)) == date(2024, 7, day)


def test_the_time_zone_defaults_to_the_exchanges():
    assert time_zone(ScheduleConfig(calendar="XLON")) == "Europe/London"


def test_an_unknown_exchange_suggests_the_nearest():
    with pytest.raises(ConfigError, match="Did you mean XLON"):
        time_zone(ScheduleConfig(calendar="xlon"))
