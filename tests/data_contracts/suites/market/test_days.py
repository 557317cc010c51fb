from datetime import timedelta

import exchange_calendars
import pandas as pd

from tests.support.gates import calm_prices, failures, gate


def test_before_a_calendar_starts_the_weekdays_count(tmp_path):
    sessions = exchange_calendars.get_calendar("XTKS", "1997-01-01", "1997-02-28").sessions
    days = pd.bdate_range("1996-11-01", "1996-12-31").append(sessions)
    gaps = ["1996-11-06", "1996-12-03", "1996-12-04", "1996-12-05", "1997-02-05"]
    days = days.drop(pd.to_datetime(gaps))
    prices = calm_prices(len(days)).set_axis(days)
    found = failures(gate(tmp_path, prices, as_of=days[-1].date(), calendar="XTKS"))
    assert [day for _, day in found.pop("missing_days")] == ["1996-12-03", "1997-02-05"]
    assert found == {}


def test_after_a_calendar_ends_freshness_is_judged_without_it(tmp_path):
    end = exchange_calendars.get_calendar("XSHG").bound_max()
    days = pd.bdate_range(end + timedelta(days=100), periods=30)
    prices, last = calm_prices(30).set_axis(days), days[-1].date()
    assert failures(gate(tmp_path, prices, as_of=last + timedelta(days=4), calendar="XSHG")) == {}
    late = gate(tmp_path, prices, as_of=last + timedelta(days=9), calendar="XSHG")
    assert list(failures(late)) == ["fresh_data"]
