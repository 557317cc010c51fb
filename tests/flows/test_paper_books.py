"""A paper book heals when the vendor mends its data."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.support.accounts import DAYS, TARGETS, quiet_prices
from tests.support.project import Project

pytestmark = pytest.mark.usefixtures("lean")

BANDED = TARGETS.replace("}}", "}, tolerance = 0.05}")


def opened(folder, prices, settings=""):
    project = Project.create(folder, prices)
    project.configure(f"portfolio.cash = 100_000\nrebalance.lag = 0\n{settings}", BANDED)
    project.run("rebalance", "--as-of", "2024-03-01")
    return project


def run_on(project, prices, day):
    project.write_prices(prices.loc[:day])
    return project.run("rebalance", "--as-of", day).out


def book(project):
    return json.loads(max(project.store.glob("runs/book-*/book.json")).read_text())


def value(project):
    return project.query("from ledger order by date")["value"].iloc[-1]


def test_prices_that_arrive_late_and_lower_are_no_split(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-03-26":, "C"] *= 0.9
    late = prices.copy()
    late.loc["2024-03-26":, "C"] = np.nan
    clean, delayed = (opened(tmp_path / name, prices) for name in "ab")
    for day in ("2024-03-26", "2024-03-27"):
        run_on(clean, prices, day)
        run_on(delayed, late, day)
    for project in (clean, delayed):
        run_on(project, prices, "2024-03-28")
    assert value(delayed) == pytest.approx(value(clean), rel=1e-12)


@pytest.mark.parametrize("days_late", [1, 3])
def test_a_split_that_is_adjusted_late_doubles_the_shares_and_trades_nothing(tmp_path, days_late):
    adjusted = quiet_prices()
    raw = adjusted.copy()
    raw.loc[:"2024-03-22", "A"] *= 2
    project = opened(tmp_path, raw)
    shares = book(project)["quantities"]["A"]
    days = [str(day.date()) for day in DAYS[DAYS >= "2024-03-25"]]
    for day in days[:days_late]:
        run_on(project, raw, day)
    assert "A (× 2)" in run_on(project, adjusted, days[days_late])
    assert book(project)["quantities"]["A"] == pytest.approx(2 * shares)
    assert project.count("orders where date > '2024-03-01'") == 0
    assert project.query("from ledger")["value"].between(98_000, 102_000).all()


def test_a_price_that_was_cut_short_leaves_no_trace(tmp_path):
    prices = quiet_prices(A=386.57)
    cut = prices.copy()
    cut.loc["2024-03-28", "A"] = 38
    clean, glitched = (opened(tmp_path / name, prices) for name in "ab")
    run_on(glitched, cut, "2024-03-28")
    for project in (clean, glitched):
        run_on(project, prices, "2024-03-29")
    assert book(glitched)["quantities"] == book(clean)["quantities"]
    assert glitched.query("from ledger")["value"].min() > 98_000


@pytest.mark.parametrize(
    ("action", "drop", "shares", "cash"), [("1.2,0", 1 / 1.2, 120, 0), ("1,25", 0.75, 100, 2500)]
)
def test_stated_actions_are_exact_in_whole_shares(tmp_path, action, drop, shares, cash):
    raw = pd.DataFrame({"A": 100.0}, DAYS[-6:]).rename_axis("date")
    raw.iloc[3:] *= drop
    project = Project.create(tmp_path, raw)
    (tmp_path / "held.csv").write_text("symbol,quantity\nA,100\n")
    (tmp_path / "actions.csv").write_text(f"date,asset,split,dividend\n2024-03-27,A,{action}\n")
    project.configure(
        'data.actions = "actions.csv"\ndata.adjusted = "none"\n'
        'portfolio = {holdings = "held.csv", lot_size = 1}',
        'objective = {kind = "fixed_weights", benchmark = {A = 1}}',
    )
    project.run("rebalance", "--as-of", "2024-03-22")
    assert "guess" not in project.run("rebalance", "--if-due").out
    assert (book(project)["quantities"], book(project)["cash"]) == (
        {"A": shares},
        pytest.approx(cash),
    )
    assert project.query("from actions")["source"].tolist() == ["stated"]


def test_a_withdrawal_is_raised_by_a_run_that_is_not_due(tmp_path):
    flows = "portfolio.flows = [{date = 2024-03-12, amount = -5000}]"
    project = opened(tmp_path, quiet_prices(), flows)
    assert "to raise cash" in project.run("rebalance", "--if-due", "--as-of", "2024-03-12").out
    sales = project.query("from orders where date = '2024-03-12'")["value"]
    assert (sales < 0).all() and sales.sum() == pytest.approx(-5000)


def test_an_emptied_book_goes_no_further(tmp_path):
    flows = "portfolio.flows = [{date = 2024-03-12, amount = -500_000}]"
    project = opened(tmp_path, quiet_prices(), flows)
    assert "The money ran out on 2024-03-12" in project.run("rebalance").out
    assert "was emptied on 2024-03-12" in project.run("rebalance", code=2).err


def test_a_slip_of_the_hand_cannot_empty_a_book(tmp_path):
    project = opened(tmp_path, quiet_prices())
    assert "cannot be withdrawn" in project.run("rebalance", "--deposit", -500_000, code=2).err


def test_a_paper_book_that_holds_an_excluded_asset_is_told_what_to_do(tmp_path):
    project = opened(tmp_path, quiet_prices())
    project.configure(
        'data.exclude = ["C"]', 'objective = {kind = "fixed_weights", benchmark = "equal"}'
    )
    assert "constraints.do_not_hold" in project.run("rebalance", code=2).err


def test_a_recurring_flow_that_is_moved_is_not_booked_twice(tmp_path):
    flows = 'portfolio.flows = [{date = 2024-02-01, amount = 1000, every = "month"}]'
    project = opened(tmp_path, quiet_prices(), flows)
    project.config.write_text(project.config.read_text().replace("02-01", "02-05"))
    assert "would be booked on top" in project.run("rebalance", code=2).err


def test_a_withdrawal_is_raised_when_its_missing_price_is_filled_in(tmp_path):
    prices, gappy = quiet_prices(), quiet_prices()
    gappy.loc["2024-03-15", "A"] = np.nan
    project = opened(tmp_path, prices, "portfolio.flows = [{date = 2024-03-15, amount = -50_000}]")
    for known, day in ((gappy, "2024-03-15"), (prices, "2024-03-18")):
        project.write_prices(known)
        project.run("rebalance", "--as-of", day, "--if-due")
    assert book(project)["owed"] == 0


def test_a_book_keeps_the_currency_that_its_cash_is_in(tmp_path):
    keys = 'data.currencies = {A = "EUR", B = "USD", C = "USD"}\ndata.rates = "rates.csv"\n'
    (quiet_prices()["A"] / 80).rename("EURUSD").to_csv(tmp_path / "rates.csv")
    project = opened(tmp_path, quiet_prices(), f'{keys}data.base_currency = "USD"')
    project.config.write_text(project.config.read_text().replace('cy = "USD"', 'cy = "EUR"'))
    assert "is kept in USD" in project.run("rebalance", code=2).err


def test_interest_runs_from_the_books_date_when_its_row_has_moved(tmp_path):
    months = pd.date_range("2022-01-31", "2024-02-29", freq="ME")
    project = Project.create(tmp_path)
    keys = "portfolio = {cash = 100_000, cash_rate = 0.05}\nconstraints.min_cash = 0.5"
    project.configure(f"{keys}\nrebalance.lag = 0", BANDED)
    for day in ("2024-03-15", "2024-03-22"):
        run_on(project, quiet_prices(months.append(pd.DatetimeIndex([day]))), day)
    assert value(project) == pytest.approx(50_000 * (1 + 1.05 ** (7 / 365)), abs=0.1)


def test_cash_that_a_dropped_buy_in_flight_spares_may_be_spent(tmp_path):
    project = Project.create(tmp_path, quiet_prices())
    project.configure("portfolio.cash = 100_000\nrebalance = {lag = 2, min_order = 0.03}", TARGETS)
    project.run("rebalance", "--as-of", "2024-03-01")
    project.run("rebalance", "--as-of", "2024-03-11", "--deposit", 50_000)
    project.run("rebalance", "--as-of", "2024-03-12", "--deposit", -41_000)
    assert project.count("checks where contract = 'enough_cash' and success") == 3


@pytest.mark.parametrize("delist_after", [2, 10])
def test_a_crash_on_the_last_day_of_trading_is_borne(tmp_path, delist_after):
    prices = quiet_prices()
    prices.iloc[-16:, 2] = [100, 10] + [np.nan] * 14
    project = Project.create(tmp_path, prices)
    project.configure(f"rebalance.delist_after = {delist_after}", TARGETS)
    project.run("backtest")
    assert project.query("from trades where kind = 'delisting'")["price"].tolist() == [10]


def test_a_corrected_exchange_rate_is_not_taken_for_a_split(tmp_path):
    keys = 'data.currencies = {A = "EUR"}\ndata.rates = "rates.csv"\ndata.base_currency = "USD"'
    rates = (quiet_prices()["A"] / 125).rename("EURUSD")
    rates.to_csv(tmp_path / "rates.csv")
    project = opened(tmp_path, quiet_prices(), keys)
    (1 / rates).to_csv(tmp_path / "rates.csv")
    assert "holds A, whose currency or past exchange rates" in project.run("rebalance", code=2).err
