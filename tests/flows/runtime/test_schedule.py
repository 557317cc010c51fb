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


def test_an_evening_run_keeps_its_local_date_after_midnight_in_utc():
    moment = datetime(2024, 7, 6, 1, 0, tzinfo=UTC)
    assert local_date(ScheduleConfig(), moment) == date(2024, 7, 5)
    assert local_date(ScheduleConfig(timezone="Asia/Tokyo"), moment) == date(2024, 7, 6)


def test_the_time_zone_defaults_to_the_exchanges():
    assert time_zone(ScheduleConfig(calendar="XLON")) == "Europe/London"


def test_an_unknown_exchange_suggests_the_nearest():
    with pytest.raises(ConfigError, match="Did you mean XLON"):
        time_zone(ScheduleConfig(calendar="xlon"))
