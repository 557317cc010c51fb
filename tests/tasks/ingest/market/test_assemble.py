import datetime

import numpy as np
import pandas as pd
import pytest

from tests.support.reading import CLEAN, DAYS, days_of, read, save
from trimtab.engine.errors import InputError


def test_prices_below_one_are_prices(tmp_path):
    prices = read(tmp_path, "Date,AAA\n2024-01-04,0.80\n2024-01-05,0.84\n").prices
    assert prices["AAA"].pct_change().iloc[-1] == pytest.approx(0.05)


def test_returns_compound_from_the_row_before_each_first_one(tmp_path):
    text = "Date,OLD,NEW\n2024-01-08,-0.1,\n2024-01-09,,\n2024-01-10,0,0.5\n"
    prices = read(tmp_path, text, kind="returns").prices
    assert days_of(prices)[0] == "2024-01-05"
    np.testing.assert_allclose(prices["OLD"], [100, 90, np.nan, 90])
    np.testing.assert_allclose(prices["NEW"], [np.nan, np.nan, 100, 150])


@pytest.mark.parametrize(
    ("step", "frequency", "added"),
    [
        ("B", "daily", "2019-12-31"),
        ("W-FRI", "weekly", "2019-12-27"),
        ("ME", "monthly", "2019-12-31"),
        ("MS", "monthly", "2019-12-01"),
        ("QE", "quarterly", "2019-12-31"),
        ("YE", "yearly", "2019-12-31"),
    ],
)
def test_the_frequency_is_found_and_told(tmp_path, step, frequency, added):
    returns = pd.DataFrame({"AAA": 0.01}, pd.date_range("2020-01-01", periods=8, freq=step))
    market = read(tmp_path, returns.to_csv(), kind="returns")
    assert (market.frequency, days_of(market.prices)[0]) == (frequency, added)
    assert any(f"9 {frequency} rows" in note for note in market.notes)


def test_impossible_numbers_never_reach_the_prices(tmp_path):
    market = read(tmp_path, CLEAN.replace("100.5", "0").replace("99.5", "inf"))
    np.testing.assert_equal(market.prices["AAA"].to_numpy(), [np.nan, 101.25, np.nan])
    assert market.raw.values["AAA"].tolist() == [0, 101.25, np.inf]


def test_nothing_after_the_as_of_date_is_kept(tmp_path):
    market = read(tmp_path, CLEAN + "2024-01-15,1,2\n", as_of=datetime.date(2024, 1, 14))
    assert days_of(market.prices) == DAYS[:2]
    assert market.raw.conflicts.empty
    with pytest.raises(InputError, match="starts on 2024-01-11"):
        read(tmp_path, CLEAN, as_of=datetime.date(2024, 1, 1))


def test_assets_are_chosen_and_take_only_their_own_days(tmp_path):
    text = CLEAN + "2024-01-13,,1245.5\n"
    for keys in ({"assets": ["AAA"]}, {"exclude": ["BBB"]}):
        market = read(tmp_path, text, **keys)
        assert (market.assets, days_of(market.prices)) == (("AAA",), DAYS)
    with pytest.raises(InputError, match=r"'aaa' \(did you mean 'AAA'"):
        read(tmp_path, text, assets=["aaa"])
    with pytest.raises(InputError, match="leaves no asset"):
        read(tmp_path, text, exclude=["AAA", "BBB"])


def test_volumes_join_by_label_and_date(tmp_path):
    text = "Date;BBB;ZZZ;AAA\n15.01.2024;2K;9;1,5M\n11.01.2024;20;9;10\n10.01.2024;1;1;1\n"
    market = read(tmp_path, CLEAN, volumes=save(tmp_path, text, "volumes.csv"))
    np.testing.assert_equal(market.volumes.to_numpy(), [[10, 20], [np.nan] * 2, [1.5e6, 2000]])
    assert len(market.hashes) == 2


def test_volumes_that_lack_an_asset_are_refused(tmp_path):
    volumes = save(tmp_path, CLEAN.replace("BBB", "bbb"), "volumes.csv")
    with pytest.raises(InputError, match=r"nothing for 'BBB'.*did you mean 'BBB'"):
        read(tmp_path, CLEAN, volumes=volumes)


def test_one_file_can_have_keys_of_its_own(tmp_path):
    volumes = save(tmp_path, "Date;AAA;BBB\n2024-01-11;1.234;2.345\n", "volumes.csv")
    with pytest.raises(InputError, match=r'under \[data.files."volumes.csv"\]'):
        read(tmp_path, CLEAN, volumes=volumes)
    market = read(tmp_path, CLEAN, volumes=volumes, files={"vol*": {"decimal": ","}})
    assert market.volumes.iloc[0].tolist() == [1234, 2345]


def test_a_blank_first_row_of_returns_is_the_base(tmp_path):
    prices = read(tmp_path, "Date,A\n2024-01-08,\n2024-01-09,0.5\n", kind="returns").prices
    assert days_of(prices) == ["2024-01-08", "2024-01-09"]
    assert prices["A"].tolist() == [100, 150]


@pytest.mark.parametrize(("step", "name"), [("BME", "monthly"), ("W-FRI", "weekly")])
def test_a_lasting_change_of_frequency_is_refused(tmp_path, step, name):
    days = pd.date_range(end="2023-03-31", periods=30, freq=step)
    text = pd.DataFrame({"A": 1.5}, days.union(pd.bdate_range("2023-04-03", periods=4))).to_csv()
    with pytest.raises(InputError, match=f"{name} rows up to 2023-03-31, and daily rows"):
        read(tmp_path, text)
    assert read(tmp_path, text, as_of=datetime.date(2023, 4, 3)).frequency == name


def test_an_exclusion_under_another_spelling_is_asked_about(tmp_path):
    text, keys = "Date,AAA,BRK-B\n2024-01-11,1,2\n2024-01-12,1,2\n", {"exclude": ["BRK.B"]}
    with pytest.raises(InputError, match=r'"BRK\.B" = "BRK-B" if they are one'):
        read(tmp_path, text, **keys)
    for alias, count in (("BRK-B", 1), ("BRK.B", 2)):
        assert len(read(tmp_path, text, aliases={"BRK.B": alias}, **keys).assets) == count


def test_tables_under_two_titles_are_not_one_history(tmp_path):
    text = "AAA 2023\nDate,Close\n2023-12-28,1\n2023-12-29,2\n\n{}\nDate,Close\n2024-01-02,3\n"
    with pytest.raises(InputError, match="line 7: the table under 'BBB' may be another asset's"):
        read(tmp_path, text.format("BBB"))
    assert len(read(tmp_path, text.format("BBB"), table=1).prices) == 2
    for title in ("AAA 2024", "Page 2", "Source: a vendor\nAAA"):
        assert len(read(tmp_path, text.format(title)).prices) == 3


def test_a_cumulative_factor_states_the_splits(tmp_path):
    rows = "2024-01-11,A,150,1.5\n2024-01-12,A,100,1\n2024-01-15,A,101,1\n"
    market = read(tmp_path, f"datadate,tic,prccd,ajexdi\n{rows}")
    assert market.actions["split"].tolist() == [1.5]
    assert market.prices["A"].pct_change().tolist()[1:] == pytest.approx([0, 0.01])


def test_a_large_dividend_must_show_in_the_price(tmp_path):
    actions = save(tmp_path, "date,asset,dividend\n2024-01-12,A,45\n", "actions.csv")
    text = "Date,A\n" + "".join(f"2024-01-{day:02},{89 + day}\n" for day in range(1, 12))
    keys = {"actions": actions, "adjusted": "none"}
    with pytest.raises(InputError, match=r"actions\.csv: 'A' pays 45 on 2024-01-12"):
        read(tmp_path, f"{text}2024-01-12,99.5\n", **keys)
    prices = read(tmp_path, f"{text}2024-01-12,55\n", **keys).prices
    assert prices["A"].tolist()[-2:] == pytest.approx([100, 100])
