import pytest

from tests.support.reading import days_of, read
from trimtab.engine.errors import InputError


def dates(folder, cells, **keys):
    rows = (f'"{cell}",{n}.5' for n, cell in enumerate(cells, 1))
    return days_of(read(folder, "\n".join(["Date,AAA", *rows]), **keys).prices)


@pytest.mark.parametrize(
    "cell",
    [
        *("2024/1/31", "2024.01.31", "20240131", "31/01/2024", "1/31/2024", "31.01.2024"),
        *("31-01-2024", "1/31/24", "31 Jan 2024", "31-Jan-24", "31JAN2024", "Jan 31, 2024"),
        *("Wednesday, January 31st, 2024", "31. Januar 2024", "31 janv. 2024", "31 sty 2024"),
        *("2024年1月31日", "45322", "45322.0", "45322.67", "1706659200", "1706659200000"),
        *("2024-01-31 00:00:00", "2024-01-31T23:30:00.000-05:00", "2024-01-31T00:00:00+0900"),
        *("2024-01-31T00:00:00Z", "1/31/2024 4:00:00 PM", "2024-01-31 16:00 EST"),
        *("202401", "2024-01", "2024M01", "01/2024", "Jan 2024", "Jan-24"),
    ],
)
def test_each_spelling_gives_the_same_day(tmp_path, cell):
    assert dates(tmp_path, [cell]) == ["2024-01-31"]


def test_a_period_is_dated_at_its_end(tmp_path):
    assert dates(tmp_path, ["2023", "2024"]) == ["2023-12-31", "2024-12-31"]
    assert dates(tmp_path, ["2024Q1", "Q2 2024"]) == ["2024-03-31", "2024-06-30"]


def test_the_whole_column_settles_day_and_month(tmp_path):
    assert dates(tmp_path, ["01/02/2024", "13/02/2024"]) == ["2024-02-01", "2024-02-13"]
    assert dates(tmp_path, ["01/02/2024", "01/13/2024"]) == ["2024-01-02", "2024-01-13"]
    assert dates(tmp_path, ["01.02.2024", "02.02.2024"]) == ["2024-02-01", "2024-02-02"]


@pytest.mark.parametrize("form", ["01/{month:02}/{year}", "{month}/1/{year}"])
def test_the_first_of_each_month_settles_it_too(tmp_path, form):
    cells = [form.format(month=month, year=year) for year in (2022, 2023) for month in range(1, 13)]
    assert dates(tmp_path, cells)[:2] == ["2022-01-01", "2022-02-01"]


def test_an_open_order_is_asked_for(tmp_path):
    cells = ["01/02/2024", "01/03/2024"]
    with pytest.raises(InputError, match=r"1 February 2024 or 2 January 2024.*date_order"):
        dates(tmp_path, cells)
    assert dates(tmp_path, cells, date_order="day_first") == ["2024-02-01", "2024-03-01"]
    assert dates(tmp_path, cells, date_order="month_first") == ["2024-01-02", "2024-01-03"]


def test_a_short_year_in_front_is_not_taken_for_the_day(tmp_path):
    cells = ["24/01/04", "24/01/05", "24/01/09"]
    with pytest.raises(InputError, match="year_first"):
        dates(tmp_path, cells)
    assert dates(tmp_path, cells, date_order="year_first")[0] == "2024-01-04"
    assert dates(tmp_path, ["15/01/24", "16/01/24"]) == ["2024-01-15", "2024-01-16"]


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (["2024-02-28", "2024-02-30"], "line 3: '2024-02-30' is not a day of the calendar"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], "line 4.*when read day first"),
        (["2024-02-28", "0224-02-29"], "line 3: '0224-02-29' is not a day of the calendar"),
        (["2024-02-28", "2024-02"], "line 3: '2024-02' is less exact"),
    ],
)
def test_a_date_that_does_not_fit_is_refused(tmp_path, cells, reason):
    with pytest.raises(InputError, match=reason):
        dates(tmp_path, cells)


def test_midnight_in_two_zones_is_one_local_date(tmp_path):
    text = (
        "date,ticker,close\n2024-01-04T00:00:00+09:00,7203,2500\n2024-01-04T00:00:00-05:00,F,12\n"
    )
    prices = read(tmp_path, text).prices
    assert days_of(prices) == ["2024-01-04"]
    assert prices.to_dict("list") == {"7203": [2500], "F": [12]}


def test_eastern_dates_saved_in_utc_need_their_zone(tmp_path):
    cells = [f"2024-01-{day} 15:00:00+00:00" for day in range(14, 19)]
    with pytest.raises(InputError, match=r"Sundays.*timezone"):
        dates(tmp_path, cells)
    assert dates(tmp_path, cells, timezone="Asia/Tokyo") == [f"2024-01-{d}" for d in range(15, 20)]


@pytest.mark.parametrize("joint", [" ", ","])
def test_intraday_rows_are_refused_unless_the_last_is_asked_for(tmp_path, joint):
    rows = ["2024-01-04 16:00,11,5", "2024-01-04 09:30,10,7", "2024-01-05 09:30,12,1"]
    text = "\n".join(["Date Time,Close,Volume", *rows]).replace(" ", joint)
    with pytest.raises(InputError, match=r'intraday.*2024-01-04.*intraday = "last"'):
        read(tmp_path, text)
    market = read(tmp_path, text, intraday="last")
    assert market.prices.iloc[:, 0].tolist() == [11, 12]
    assert market.volumes.iloc[:, 0].tolist() == [12, 1]


def test_intraday_returns_are_compounded(tmp_path):
    text = "Date,AAA\n2024-01-04 10:00,0.1\n2024-01-04 11:00,0.1\n"
    market = read(tmp_path, text, kind="returns", intraday="last")
    assert market.prices["AAA"].tolist() == pytest.approx([100, 121])


def test_prices_that_could_be_dates_are_not_taken_for_them(tmp_path):
    market = read(tmp_path, ",DAY,BTC\n2024-01-04,2001,45000\n2024-01-05,2002,45001\n")
    assert market.prices.to_dict("list") == {"BTC": [45000, 45001], "DAY": [2001, 2002]}
    with pytest.raises(InputError, match="date_column"):
        read(tmp_path, "BTC,ETH\n45000,2001\n45001,2002\n")
