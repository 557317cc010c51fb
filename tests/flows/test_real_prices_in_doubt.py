"""A real account whose prices are missing, old or suspect, through the command."""

import numpy as np
import pandas as pd
import pytest

from tests.support.accounts import (
    LAST,
    TARGETS,
    account,
    exported,
    orders,
    quiet_prices,
    spent,
)

pytestmark = pytest.mark.usefixtures("lean")


def test_a_holding_whose_price_has_stopped_is_never_spent(tmp_path):
    prices = quiet_prices()
    prices.iloc[-13:, 2] = [100] + [np.nan] * 12
    project = account(tmp_path, prices, "C,300;Cash,500")
    assert "C on 2024-03-29: its price of 100 is from" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;C,300,100;Cash,500,1")
    for day in ("2024-03-28", LAST):
        project.run("rebalance", "--as-of", day)
        assert orders(project) == pytest.approx({"A": 1000 / 3, "B": 500 / 3})
    assert project.count("trades") == 0


def test_an_optimizer_leaves_such_a_holding_alone_too(tmp_path):
    prices = quiet_prices()
    prices.iloc[-13:, 2] = [100] + [np.nan] * 12
    export = "symbol,quantity,price;C,300,100;Cash,500,1"
    project = account(tmp_path, prices, export, base="estimate.window = 30")
    project.run("rebalance")
    assert "C" not in orders(project) and 499 < spent(project) <= 500


def test_the_share_of_a_fund_with_no_price_waits_in_cash(tmp_path):
    prices = quiet_prices()
    prices.iloc[-1, 0] = np.nan
    project = account(tmp_path, prices, "Cash,10000")
    assert "60% waits in cash" in project.run("rebalance").out
    assert orders(project) == pytest.approx({"B": 3000, "C": 1000})


@pytest.mark.parametrize("base", [TARGETS, 'estimate.window = 40\nobjective.kind = "min_variance"'])
def test_a_saturday_puts_no_more_into_the_coin_than_a_friday(tmp_path, base):
    prices = quiet_prices(pd.date_range("2024-01-01", "2024-03-30"))
    prices["C"] = 100 * (prices["C"] / 100) ** 4
    prices.loc[prices.index.day_of_week > 4, ["A", "B"]] = np.nan
    project = account(tmp_path, prices, "Cash,10000", base=base)
    project.run("rebalance")
    assert set(orders(project)) <= {"C"} and spent(project) <= 1000 + 1e-6


def test_a_price_that_was_cut_short_is_refused_unless_the_export_agrees(tmp_path):
    prices = quiet_prices(C=386.57)
    prices.iloc[-1, 2] = 38
    project = account(tmp_path, prices, "A,50;B,40;C,3;Cash,0")
    assert "has jumped" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,50,100;B,40,100;C,3,386.57;Cash,0,1")
    assert "prices it at 386.57, and the market data at 38" in project.run("rebalance", code=3).err
    exported(project, "symbol,quantity,price;A,50,100;B,40,100;C,3,38.1;Cash,0,1")
    project.run("rebalance")
    assert project.query("from ledger")["value"].tolist() == [9114]
    assert "C" not in orders(project)


def test_an_export_that_values_a_fund_otherwise_is_refused_naming_both(tmp_path):
    export = "symbol,quantity,market value;A,10,2800;Cash,,500"
    project = account(tmp_path, quiet_prices(A=186.67), export)
    assert "at 280, and the market data at 186.67" in project.run("rebalance", code=3).err
    assert project.count("orders") == 0


def test_a_target_that_has_never_had_a_price_is_refused(tmp_path):
    prices = quiet_prices()
    prices.iloc[:-1, 2] = np.nan
    project = account(tmp_path, prices, "Cash,500")
    assert project.run("rebalance", "--as-of", "2024-03-27", code=2).err.count("C") >= 1


def test_cash_waits_for_a_target_that_a_spike_has_put_in_quarantine(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-03-13", "A"] = 10
    project = account(tmp_path, prices, "Cash,10000", 'rebalance.every = "year"')
    project.run("rebalance", "--as-of", "2024-03-15", "--if-due")
    assert orders(project) == pytest.approx({"B": 3000, "C": 1000})
    exported(project, "B,30;C,10;Cash,6000")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 6000})


def test_a_price_that_is_filled_in_later_is_still_followed_up(tmp_path):
    prices, gappy = quiet_prices(), quiet_prices()
    gappy.loc["2024-03-28", "A"] = np.nan
    project = account(tmp_path, gappy, "Cash,10000", 'rebalance.every = "year"')
    project.run("rebalance", "--as-of", "2024-03-28", "--if-due")
    project.write_prices(prices)
    exported(project, "B,30;C,10;Cash,6000")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 6000})


def test_a_target_is_followed_up_however_long_it_had_no_price(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-03-01":"2024-03-21", "A"] = np.nan
    project = account(tmp_path, prices, "Cash,10000", 'rebalance.every = "year"')
    project.run("rebalance", "--as-of", "2024-03-20", "--if-due")
    exported(project, "B,30;C,10;Cash,6000")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 6000})


def test_longs_and_shorts_keep_their_targets_while_the_rest_is_frozen(tmp_path):
    prices = quiet_prices()
    prices.loc[LAST, "A"] = np.nan
    prices.loc["2024-03-28", "A"] = 100
    base = TARGETS.replace("A = 0.6, B = 0.3, C = 0.1", "A = 1, B = 0.3, C = -0.3")
    project = account(
        tmp_path, prices, "A,100;B,30;C,-30;Cash,0", "constraints.min_weight = -1", base
    )
    project.run("rebalance")
    assert orders(project) == {}


def test_returns_alone_size_no_real_order(tmp_path):
    project = account(tmp_path, quiet_prices().pct_change().dropna(), "Cash,10000")
    project.config.write_text(f'data.returns = "prices.csv"\nbook.positions = "held.csv"{TARGETS}')
    assert "no data.traded" in project.run("rebalance", code=3).err


def test_a_real_benchmark_is_not_rescaled_over_what_is_left(tmp_path):
    prices = quiet_prices()
    prices.iloc[:-10, 0] = np.nan
    base = TARGETS.replace("fixed_weights", "tracking_error")
    project = account(tmp_path, prices, "Cash,10000", "estimate.window = 40", base)
    assert "A has a target, but too few prices" in project.run("rebalance", code=2).err


def test_a_crash_that_is_followed_by_a_halt_is_valued_as_the_export_confirms(tmp_path):
    prices = quiet_prices()
    prices.iloc[-2:, 2] = [38, np.nan]
    project = account(tmp_path, prices, "symbol,quantity,price;A,50,100;C,100,38;Cash,1000,1")
    project.run("rebalance")
    assert project.query("from ledger")["value"].tolist() == [9800]


def test_an_adjusted_price_alone_values_no_real_share(tmp_path):
    prices, traded = quiet_prices(), quiet_prices()
    prices.iloc[-2:, 2], traded.iloc[-2:, 2] = [100, 38], [100, np.nan]
    project = account(tmp_path, prices, "A,50;C,100;Cash,1000", 'data.traded = "traded.csv"')
    traded.to_csv(tmp_path / "traded.csv")
    project.run("rebalance")
    assert project.query("from ledger")["value"].tolist() == [16_000]


def test_a_suspect_jump_stays_out_of_the_estimates_through_a_halt(tmp_path):
    prices = quiet_prices()
    prices.iloc[-2:, 2] = [38, np.nan]
    project = account(tmp_path, prices, "Cash,1000", base="estimate.window = 30")
    project.run("rebalance")
    assert project.query("from estimates")["volatility"].max() < 0.01


@pytest.mark.parametrize("needs", ["constraints.max_volume_share = 0.1", "costs.impact = 1e-6"])
def test_the_share_of_a_target_with_no_volume_waits_in_cash(tmp_path, needs):
    base = TARGETS.replace("costs = {buy_bps = 0, sell_bps = 0}", "costs.buy_bps = 0")
    settings = f'data.volumes = "volumes.csv"\n{needs}'
    project = account(tmp_path, quiet_prices(), "Cash,1000", settings, base)
    (1e4 * quiet_prices()).assign(A=0).to_csv(tmp_path / "volumes.csv")
    assert "and volume, and 60% waits in cash" in project.run("rebalance").out
    assert orders(project) == pytest.approx({"B": 300, "C": 100})


def test_a_target_that_any_check_quarantines_keeps_its_share_and_is_followed_up(tmp_path):
    prices = quiet_prices()
    prices.loc["2024-02-01":"2024-03-01", "A"] = 100.0
    settings = 'contracts.severity.frozen_prices = "quarantine"\nrebalance.every = "year"'
    project = account(tmp_path, prices, "Cash,1000", settings)
    project.run("rebalance", "--as-of", "2024-03-01", "--if-due")
    assert orders(project) == pytest.approx({"B": 300, "C": 100})
    exported(project, "B,3;C,1;Cash,600")
    project.run("rebalance", "--if-due")
    assert orders(project) == pytest.approx({"A": 600})


@pytest.mark.parametrize(
    ("export", "band", "expected"),
    [
        ("A,80;B,10;C,10", 0, {}),
        ("A,70;B,15;C,15", 0, {"C": -500, "B": 500}),
        ("A,64;B,33;C,3", 0.08, {}),
    ],
)
def test_no_order_is_undone_when_a_missing_price_comes(tmp_path, export, band, expected):
    prices = quiet_prices()
    prices.iloc[-2:, 0] = [100, np.nan]
    base = TARGETS.replace("}}", f"}}, tolerance = {band}}}")
    project = account(tmp_path, prices, f"{export};Cash,0", base=base)
    project.run("rebalance")
    assert orders(project) == pytest.approx(expected)


def monthly_prices():
    return 100 * (quiet_prices(pd.date_range("2020-01-31", "2024-02-29", freq="ME")) / 100) ** 8


def test_monthly_rows_excuse_no_more_than_a_days_move_in_a_later_export(tmp_path):
    rows = "symbol,quantity,price,date;A,1,118,{0};Cash,10000,1,{0}"
    project = account(tmp_path, monthly_prices(), rows.format("2024-03-04"))
    assert "prices it at 118" in project.run("rebalance", code=3).err
    exported(project, rows.format("2024-02-05"))
    project.run("rebalance")


def test_a_price_that_is_a_month_old_must_be_confirmed(tmp_path):
    prices = monthly_prices()
    prices.iloc[-1, 2] = np.nan
    project = account(tmp_path, prices, "C,30;Cash,1000")
    assert "is from 2024-01-31" in project.run("rebalance", code=3).err


@pytest.mark.parametrize("priced", [False, True])
def test_small_holdings_with_doubtful_prices_count_together(tmp_path, priced):
    small = [f"S{i}" for i in range(20)]
    prices = quiet_prices(**dict.fromkeys(small, 100))
    prices.loc["2024-03-21":, small] = np.nan
    rows = "".join(f"{asset},1,{120 if priced else ''};" for asset in small)
    project = account(tmp_path, prices, f"symbol,quantity,price;{rows}Cash,50000,1")
    project.config.write_text(f"{project.config.read_text()}contracts.min_row_share = 0.1\n")
    assert ("export_prices" if priced else "confirmed") in project.run("rebalance", code=3).err
