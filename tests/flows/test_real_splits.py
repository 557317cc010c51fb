"""A real account's export and prices around a split, through the command."""

import numpy as np
import pandas as pd
import pytest

from tests.support.accounts import (
    DAYS,
    LAST,
    TARGETS,
    account,
    exported,
    orders,
    quiet_prices,
)

pytestmark = pytest.mark.usefixtures("lean")


def split_today(folder, export, settings=""):
    """A splits four for one on the last day."""
    prices = quiet_prices()
    project = account(folder, prices, export, f'data.traded = "traded.csv"\n{settings}')
    prices.assign(A=np.append(prices["A"][:-1] * 4, 100)).to_csv(folder / "traded.csv")
    return project


@pytest.mark.parametrize("stated", [False, True])
def test_an_export_from_before_a_split_is_refused(tmp_path, stated):
    (tmp_path / "actions.csv").write_text(f"date,asset,split\n{LAST},A,4\n")
    settings = 'data.actions = "actions.csv"' * stated
    project = split_today(tmp_path, "A,15;B,30;C,10;Cash,0", settings)
    assert "a split of 4 for 1" in project.run("rebalance", code=3).err
    project.run("rebalance", "--as-of", "2024-03-27")
    # A broker may show the new price before the new shares.
    exported(project, "symbol,quantity,price;A,15,100;B,30,100;C,10,100;Cash,0,1")
    assert "still has 15 shares" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,60,100;B,30,100;C,10,100;Cash,0,1")
    project.run("rebalance")
    assert orders(project) == {}


def test_a_split_that_only_restated_prices_show_is_caught_too(tmp_path):
    prices = quiet_prices()
    project = account(tmp_path, prices.assign(A=prices["A"] * 4), "A,15;B,30;C,10;Cash,0")
    project.run("rebalance", "--as-of", "2024-03-28")
    project.write_prices(prices)
    assert "still has 15 shares" in project.run("rebalance", code=3).err


@pytest.mark.parametrize("as_of", [(), ("--as-of", LAST)])
@pytest.mark.parametrize(
    ("export", "contract"),
    [
        ("symbol,quantity,date;B,30,2024-03-29;Cash,7000,2024-03-29", "observed_prices"),
        ("symbol,quantity,date;A,240,2024-04-01;Cash,0,2024-04-01", "fresh_export"),
    ],
)
def test_a_split_on_the_next_trading_day_stops_orders(tmp_path, export, contract, as_of):
    settings = 'data.actions = "actions.csv"\ndata.adjusted = "none"'
    project = account(tmp_path, quiet_prices(), export, settings)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-04-01,A,4\n")
    assert contract in project.run("rebalance", *as_of, code=3).err


def test_shares_that_were_bought_before_a_split_must_be_shown_split(tmp_path):
    prices = quiet_prices()
    prices.loc[:"2024-02-29", "A"] *= 4
    settings = 'data.actions = "actions.csv"\ndata.adjusted = "none"\nportfolio.lot_size = 1'
    project = account(tmp_path, prices, "Cash,10100", settings)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-03-01,A,4\n")
    project.run("rebalance", "--as-of", "2024-02-01")
    bought = orders(project, "quantity")["A"]
    exported(project, f"A,{bought};B,30;C,10;Cash,0")
    assert "fresh_export" in project.run("rebalance", code=3).err
    exported(project, f"A,{4 * bought};B,30;C,10;Cash,0")
    project.run("rebalance")


@pytest.mark.parametrize(("first", "later"), [(2.0, 1.0), (1.0, 0.88)])
def test_a_restatement_that_the_export_cannot_have_missed_passes(tmp_path, first, later):
    rows = "symbol,quantity,price;A,60,100;B,30,100;C,10,100;Cash,{},1"
    early, late = quiet_prices(), quiet_prices()
    early.loc[:"2024-01-31", "A"] *= first
    late["A"] *= np.minimum(later * 1.004 ** (np.arange(len(DAYS)) - 23).clip(min=0), 1)
    project = account(tmp_path, early, rows.format(0), "portfolio.lot_size = 1")
    project.run("rebalance", "--as-of", "2024-02-01")
    project.write_prices(late)
    exported(project, rows.format(1000))
    project.run("rebalance")
    assert orders(project, "quantity") == {"A": 6, "B": 3, "C": 1}


def split_unseen(folder, export, settings, blank="A"):
    """A splits 2 for 1 on the last date, when `blank` has no number."""
    adjusted = quiet_prices().assign(EURUSD=1.0)
    adjusted.loc[LAST, blank] = np.nan
    traded = adjusted[["A", "B", "C"]].copy()
    traded.loc[:"2024-03-28", "A"] *= 2
    project = account(
        folder, adjusted[["A", "B", "C"]], export, f'data.traded = "t.csv"\n{settings}'
    )
    traded.to_csv(folder / "t.csv")
    adjusted[["EURUSD"]].to_csv(folder / "rates.csv")
    (folder / "actions.csv").write_text(f"date,asset,split\n{LAST},A,2\n")
    return project


STATED = 'data.actions = "actions.csv"'
IN_EUROS = 'data.base_currency = "USD"\ndata.currencies = {A = "EUR"}\ndata.rates = "rates.csv"'


@pytest.mark.parametrize(("settings", "blank"), [(STATED, "A"), (IN_EUROS, "EURUSD")])
def test_split_shares_are_not_valued_at_a_price_from_before(tmp_path, settings, blank):
    project = split_unseen(tmp_path, "A,300;B,300;C,100;Cash,0", settings, blank)
    project.run("rebalance", "--as-of", "2024-03-15")
    exported(project, "A,600;B,200;C,100;Cash,10000")
    assert "last usable price is from before" in project.run("rebalance", code=3).err
    project.configure('book.positions = "held.csv"', TARGETS)
    project.write_prices(quiet_prices())
    project.run("rebalance")
    assert orders(project) == pytest.approx({"B": 10_000})


def test_an_undated_export_may_have_a_split_before_the_next_weekly_row(tmp_path):
    weeks = quiet_prices(pd.date_range("2023-09-01", "2024-03-22", freq="W-FRI"))
    project = account(tmp_path, weeks, "A,1200;B,300;C,100;Cash,0", STATED)
    (tmp_path / "actions.csv").write_text("date,asset,split\n2024-03-27,A,2\n")
    assert "may have the split of 2024-03-27" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,500,100;B,300,100;C,100,100;Cash,10000,1")
    project.run("rebalance")
    assert orders(project) == pytest.approx({"A": 10_000})


def test_a_traded_price_that_jumps_alone_sizes_no_order(tmp_path):
    project = split_today(tmp_path, "Cash,10000")
    assert "the adjusted price does not show" in project.run("rebalance", code=3).err
