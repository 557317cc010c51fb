"""Decisions in a taxable account, and its ledger against an independent one."""

import numpy as np
import pandas as pd
import pytest

from tests.support.lot_ledger import assert_same_gains, gains_of
from tests.support.markets import FREE, daily, fixed, simulate, synthetic_prices
from tests.support.shared import shared_file
from trimtab.engine import InfeasibleError, InputError, backtest
from trimtab.engine.portfolio import Book, Market, Strategy, advance

US = {"regime": "us", "short_rate": 0.37, "long_rate": 0.2}
TRACKING = {"kind": "tracking_error", "benchmark": "equal", "risk_aversion": 50}


def lots_of(*rows):
    table = pd.DataFrame(rows, columns=["symbol", "quantity", "acquired", "basis"])
    return table.assign(acquired=pd.to_datetime(table["acquired"]))


def twins(rows=110):
    """A and B move almost alike, and end where they began."""
    moves = np.random.default_rng(0).normal(0, 0.01, (rows, 1)) + np.random.default_rng(1).normal(
        0, 0.001, (rows, 2)
    )
    moves[41:] *= 0.05
    prices = np.exp(moves.cumsum(axis=0))
    return pd.DataFrame(
        100 * prices / prices[40], pd.bdate_range("2024-01-01", periods=rows), ["A", "B"]
    )


def harvest(on=(40,), lots=None, **tax):
    lots = lots or [("A", 50, "2023-06-01", 6000), ("B", 50, "2023-06-01", 4000)]
    return simulate(
        twins(),
        estimate={"window": 40},
        objective=TRACKING,
        tax=US | {"lots": lots_of(*lots)} | tax,
        rebalance={"lag": 0},
        on=on,
    )


@pytest.mark.parametrize(("min_loss", "sold"), [(None, 0), (0.2, 0), (0.1, 50)])
def test_a_loss_is_harvested_only_from_the_least_that_the_user_sets(min_loss, sold):
    assert harvest(min_loss=min_loss).gains["quantity"].sum() == pytest.approx(sold)


def test_nothing_is_bought_back_within_thirty_days():
    run = harvest(on=range(40, 70), min_loss=0.1)
    again = run.trades.query("asset == 'A' and quantity > 0")["date"].min()
    assert (again - run.gains["date"].iloc[0]).days == 31
    assert not run.gains["disallowed"].any()


def test_no_loss_is_sold_soon_after_a_purchase_here_or_in_a_related_account():
    recent = [
        ("A", 45, "2023-06-01", 5400),
        ("A", 5, "2024-02-20", 490),
        ("B", 50, "2023-06-01", 4000),
    ]
    assert harvest(lots=recent, min_loss=0.1).gains.empty
    related = pd.DataFrame({"date": ["2024-03-15"], "symbol": ["A"], "quantity": [1]})
    assert harvest(related=related, min_loss=0.1).gains.empty
    assert harvest(identical=[["A", "B"]], min_loss=0.1).gains.empty


def test_a_wash_sale_that_a_limit_forces_is_said_and_recorded():
    lots = lots_of(("A", 95, "2023-06-01", 11_400), ("A", 5, "2023-12-20", 600))
    run = simulate(
        daily(A=[100], B=[100]),
        objective=fixed(A=0.5, B=0.5),
        constraints={"groups": [{"assets": ["A"], "max": 0.5}]},
        costs=FREE,
        tax=US | {"lots": lots},
        rebalance={"lag": 0},
    )
    assert "no way around a wash sale" in run.solves["reason"][0]


@pytest.mark.parametrize("objective", [TRACKING | {"risk_aversion": 1e6}, fixed(A=0.5, B=0.5)])
@pytest.mark.parametrize("lot_size", [0, 1])
def test_a_yearly_budget_limits_the_net_gains(objective, lot_size):
    prices = synthetic_prices(330, 2)
    prices["A"] = 100 * (prices["A"] / prices["A"].iloc[0]) ** 0.2
    run = backtest(
        prices,
        estimate={"window": 40},
        objective=objective,
        costs=FREE,
        portfolio={"lot_size": lot_size},
        tax=US | {"lots": lots_of(("A", 1000, "2010-01-04", 10_000)), "gain_budget": 5000},
        rebalance={"lag": 0},
    )
    yearly = run.gains.groupby(run.gains["date"].dt.year)["gain"].sum()
    assert len(yearly) == 2 and yearly.between(4900, 5000.01).all()


def test_a_budget_that_a_withdrawal_must_break_is_refused():
    tax = US | {"lots": lots_of(("A", 100, "2010-01-04", 0)), "gain_budget": 100}
    with pytest.raises(InfeasibleError, match=r"gains of 500.*tax\.gain_budget"):
        simulate(
            daily(A=[100]), objective=fixed(A=1), costs=FREE, tax=tax, portfolio={"cash": -500}
        )


@pytest.mark.parametrize(("a", "cash", "orders"), [(64, -100, {"B": -100}), (74, 0, {})])
def test_a_budget_that_binds_does_not_lift_the_bands(a, cash, orders):
    rows = ("A", a, "2010-01-04", 0), ("B", 32, "2010-01-04", 3200), ("C", 4, "2010-01-04", 400)
    run = simulate(
        daily(A=[100], B=[100], C=[100]),
        objective=fixed(A=0.6, B=0.3, C=0.1) | {"tolerance": 0.07},
        costs=FREE,
        tax=US | {"lots": lots_of(*rows), "gain_budget": 0},
        portfolio={"cash": cash},
    )
    assert run.orders.set_index("asset")["value"].to_dict() == pytest.approx(orders)


def test_a_weight_sets_tax_against_risk():
    lots = [("A", 90, "2010-01-04", 5000), ("B", 10, "2010-01-04", 1000)]
    prices, keys = synthetic_prices(41, 2), {"estimate": {"window": 40}, "objective": TRACKING}
    prices = 100 * prices / prices.iloc[-1]
    sold = [
        -simulate(prices, tax=US | {"lots": lots_of(*lots), "weight": w}, on=[40], **keys)
        .orders["quantity"]
        .min()
        for w in (0, 0.5, 1)
    ]
    assert sold[0] > sold[1] > sold[2] > 0


@pytest.mark.parametrize(
    ("lot_size", "lots"), [(0, [[15, 500], [1, 50]]), (1, [[7, 500 * 7 / 7.5]])]
)
def test_lots_follow_splits_and_dividends(lot_size, lots):
    held = 5 if lot_size else 10
    actions = pd.DataFrame(
        {
            "date": ["2024-01-02", "2024-01-03"],
            "asset": "A",
            "split": [1.5, 1],
            "dividend": [0, 10 / 3],
        }
    )
    run = backtest(
        daily(A=[50, 50, 50]),
        traded=daily(A=[80, 160 / 3, 50]),
        actions=actions,
        objective=fixed(A=1),
        portfolio={"lot_size": lot_size},
        tax=US | {"lots": lots_of(("A", held, "2020-01-02", 500))},
    )
    np.testing.assert_allclose(run.tax_lots[["quantity", "basis"]], lots)
    assert run.gains["quantity"].tolist() == [0.5] * lot_size


def test_a_delisting_is_a_sale():
    run = simulate(
        daily(A=[10, np.nan, np.nan], B=[1, 1, 1]),
        objective=fixed(A=1),
        rebalance={"delist_after": 2, "delist_haircut": 0.3},
        tax=US | {"lots": lots_of(("A", 10, "2020-01-02", 90))},
    )
    assert run.gains[["proceeds", "gain", "term"]].to_numpy().tolist() == [[70, -20, "long"]]
    assert run.tax_lots.empty


def test_an_account_can_pay_its_own_tax():
    prices = pd.DataFrame(100.0, pd.bdate_range("2023-01-02", "2024-06-03"), ["A", "B"])
    tax = US | {"lots": lots_of(("A", 100, "2020-01-02", 5000)), "paid_from": "account"}
    run = backtest(
        prices, objective=fixed(A=0.5, B=0.5), costs=FREE, tax=tax, rebalance={"every": "year"}
    )
    flows = run.ledger.query("flow != 0")
    assert flows[["date", "flow"]].to_numpy().tolist() == [[pd.Timestamp("2024-04-15"), -500]]
    assert run.ledger[["value", "owed"]].iloc[-1].tolist() == pytest.approx([9500, 0])
    assert run.taxes["paid"].tolist() == [500, 0]


@pytest.mark.parametrize(
    ("lots", "message"),
    [
        (None, r"needs the lots of A\. Set tax\.lots"),
        (lots_of(("A", 9, "2020-01-02", 90)), r"A \(9 against 10\)"),
        (lots_of(("A", 10, "2020-01-02", np.nan)), "not taken as zero"),
        (lots_of(("A", 10, "2025-01-02", 1)), "a date after 2024-01-01"),
    ],
)
def test_lots_that_are_unknown_or_differ_from_the_positions_are_refused(lots, message):
    with pytest.raises(InputError, match=message):
        simulate(
            daily(A=[10]),
            objective=fixed(A=1),
            portfolio={"holdings": {"A": 10}},
            tax=US | {"lots": lots},
        )


def random_strategy(seed):
    random = np.random.default_rng(seed)
    tax = US | {
        "regime": ("us", "us", "fifo", "average_cost")[seed % 4],
        "min_loss": [None, 0.02][random.integers(2)],
        "avoid_wash_sales": bool(random.integers(2)),
    }
    held = [
        (
            a,
            random.integers(5, 90),
            f"2019-{random.integers(1, 13):02}-10",
            random.uniform(500, 5000),
        )
        for a in "AABC"
    ]
    flows = [{"date": "2020-03-10", "amount": float(random.choice([-500, 500])), "every": "month"}]
    return {
        "estimate": {"window": 30, "mean": "sample"},
        "objective": [TRACKING, {"risk_aversion": 30}, fixed(A=0.2, B=0.3, D=0.5)][seed % 3],
        "portfolio": {"lot_size": int(random.integers(2)), "flows": flows, "cash": 3000},
        "tax": tax | {"lots": lots_of(*held), "weight": float(random.choice([0, 1]))},
        "rebalance": {"every": "week", "lag": int(random.integers(2))},
    }


def independent_gains(run, tax):
    keys = {key: value for key, value in tax.items() if key != "weight"}
    return gains_of(run.trades, **keys)


@pytest.mark.parametrize("seed", range(24))
def test_an_independent_ledger_finds_the_same_gains(seed):
    sections = random_strategy(seed)
    run = simulate(synthetic_prices(170, 4, seed), **sections)
    assert len(run.gains) > 0
    assert_same_gains(run.gains, independent_gains(run, sections["tax"]))
    held = run.tax_lots.groupby("asset")["quantity"].sum().to_dict()
    assert held == pytest.approx(run.book.quantities)


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_runs_date_by_date_adjust_earlier_sales_and_equal_one_backtest(seed):
    sections = random_strategy(seed)
    sections["tax"] |= {"avoid_wash_sales": False, "weight": 0}
    market, strategy = Market.from_frames(synthetic_prices(120, 4, seed)), Strategy.of(**sections)
    book = Book(3000, strategy.portfolio.holdings.to_dict())
    whole, parts = advance(market, strategy, book), []
    for day in [*whole.ledger["date"].dt.date[:-1:4], None]:
        parts.append(advance(market, strategy, book, until=day))
        book = Book.from_json(parts[-1].book.to_json())
    gains = pd.concat([part.gains for part in parts])
    assert (gains["quantity"] == 0).any() and (whole.gains["quantity"] > 0).all()
    assert_same_gains(gains, whole.gains)
    assert parts[-1].book == whole.book


@pytest.mark.parametrize("lag", [0, 1])
def test_a_weekly_harvest_through_2008_matches_the_independent_ledger(lag):
    prices = pd.read_csv(
        shared_file("sp500_2007_2016_prices.csv.gz"), index_col=0, parse_dates=True
    )
    tax = US | {"min_loss": 0.05}
    run = backtest(
        prices.loc[:"2009-03-31"].iloc[:, :60],
        objective=TRACKING,
        tax=tax,
        rebalance={"every": "week", "lag": lag},
    )
    assert_same_gains(run.gains, independent_gains(run, tax))
    losses = -run.gains["gain"].clip(upper=0).sum()
    assert losses > 300_000
    # Only a price that falls before the fill can turn a sale into a washed loss.
    assert lag or run.gains["disallowed"].sum() < 1e-3 * losses
    assert run.variants["ignoring taxes"].gains["gain"].sum() > run.gains["gain"].sum()


@pytest.mark.parametrize(("calendar", "sold"), [("XNYS", 0), ("XETR", 20)])
def test_the_budget_is_that_of_the_year_of_the_next_session(calendar, sold):
    prices = pd.DataFrame(100.0, pd.bdate_range("2024-12-02", "2024-12-30"), ["A", "B"])
    run = simulate(
        prices,
        objective=fixed(A=0.5, B=0.5),
        costs=FREE,
        tax=US | {"lots": lots_of(("A", 100, "2020-01-02", 5000)), "gain_budget": 1000},
        rebalance={"calendar": calendar},
        on=[0, len(prices) - 1],
    )
    last = run.orders.query("asset == 'A' and date >= '2024-12-30'")
    assert -last["quantity"].sum() == pytest.approx(sold, abs=1e-2)


@pytest.mark.parametrize("later_basis", [66_500, 73_500])
def test_a_budget_is_used_up_though_the_dearest_lot_must_go_first(later_basis):
    lots = lots_of(
        ("A", 100, "2015-01-02", 2000),
        ("A", 700, "2020-01-02", later_basis),
        ("B", 200, "2020-01-02", 20_000),
    )
    tax = US | {"regime": "fifo", "lots": lots, "gain_budget": 5000}
    run = simulate(daily(A=[100], B=[100]), objective=fixed(A=0.6, B=0.4), costs=FREE, tax=tax)
    assert run.orders["quantity"].tolist() == pytest.approx([-62.5, 62.5], abs=1e-3)


@pytest.mark.parametrize(("cash", "least_sold"), [(0, 350), (-20_000, 190)])
def test_a_small_dear_lot_does_not_keep_the_rest_from_being_sold(cash, least_sold):
    rows = (
        ("A", 2, "2010-02-03", 20),
        ("A", 498, "2022-02-03", 49_800),
        ("B", 500, "2020-02-03", 35_000),
    )
    run = simulate(
        daily(A=[100], B=[100], C=[100]),
        objective=fixed(A=0.2, B=0.3, C=0.5),
        tax=US | {"regime": "fifo", "lots": lots_of(*rows), "gain_budget": 1000},
        portfolio={"cash": cash},
    )
    assert run.orders.set_index("asset")["quantity"]["A"] < -least_sold
