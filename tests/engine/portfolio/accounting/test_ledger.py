import datetime as dt

import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE, daily, fixed, simulate, synthetic_prices, wide
from trimtab.engine import InputError
from trimtab.engine.portfolio import metrics

NOW = {"lag": 0}


def all_in_a(prices, on=(0,), costs=FREE, rebalance=NOW, portfolio=(), **keys):
    portfolio = {"cash": 1000, **dict(portfolio)}
    sections = {"costs": costs, "rebalance": rebalance, "portfolio": portfolio}
    return simulate(prices, objective=fixed(A=1), on=on, **sections, **keys)


def test_weights_drift_between_rebalances():
    prices = daily(A=[100, 200, 100], B=[100, 100, 100])
    run = simulate(prices, objective=fixed(A=0.5, B=0.5), costs=FREE, rebalance=NOW, on=[0])
    assert run.ledger["value"].tolist() == [1e6, 1.5e6, 1e6]
    assert metrics(run.ledger)["total_return"] == pytest.approx(0, abs=1e-15)


def test_an_order_fills_at_the_close_after_the_lag_and_shrinks_to_the_cash():
    run = all_in_a(daily(A=[100, 110, 121]), on=[1], rebalance={"lag": 1})
    assert run.orders["quantity"].tolist() == pytest.approx([1000 / 110])
    trade = run.trades.iloc[0]
    assert (trade["date"], trade["price"]) == (pd.Timestamp("2024-01-03"), 121)
    assert trade["quantity"] == pytest.approx(1000 / 121)
    assert run.ledger["cash"].tolist() == [1000, 0]


def test_a_blank_price_is_valued_at_the_last_one():
    run = all_in_a(daily(A=[100, np.nan, 90]))
    assert run.ledger["value"].tolist() == [1000, 1000, 900]
    assert metrics(run.ledger)["drawdown"] == pytest.approx(0.1)


def test_an_order_waits_for_a_price_until_the_next_decision_overtakes_it():
    prices = daily(A=[100, np.nan, np.nan, 80], B=[10, 10, 10, 10])
    keys = {"objective": fixed(A=0.5, B=0.5), "costs": FREE, "portfolio": {"cash": 1000}}
    waited = simulate(prices, on=[0], **keys).trades
    assert waited[["asset", "quantity", "price"]].to_numpy().tolist() == [
        ["B", 50, 10],
        ["A", 5, 80],
    ]
    assert set(simulate(prices, on=[0, 2], **keys).trades["asset"]) == {"B"}


@pytest.mark.parametrize(("haircut", "cash"), [(0, 100), (0.3, 70)])
def test_a_delisted_asset_is_closed_at_its_last_price(haircut, cash):
    run = simulate(
        daily(A=[10, np.nan, np.nan, np.nan], B=[1, 1, 1, 1]),
        objective=fixed(A=1),
        portfolio={"holdings": {"A": 10}},
        rebalance={"delist_after": 2, "delist_haircut": haircut},
        on=[0],
    )
    assert run.ledger["cash"].tolist() == pytest.approx([0, 0, cash, cash])
    assert run.ledger["value"].tolist() == pytest.approx([100, 100, cash, cash])
    assert run.trades[["quantity", "kind"]].to_numpy().tolist() == [[-10, "delisting"]]


def test_a_dividend_is_no_loss_and_orders_are_sized_at_the_traded_price():
    adjusted, traded = daily(A=[98, 98]), daily(A=[100, 98])
    assert all_in_a(adjusted, traded=traded).ledger["value"].tolist() == pytest.approx([1000, 1000])
    order = all_in_a(daily(A=[49, 49]), traded=traded, on=[1]).orders.iloc[0]
    assert (order["price"], order["quantity"]) == (98, pytest.approx(1000 / 98))


def test_whole_shares_stay_whole_through_dividends_splits_and_rounded_prices():
    traded = daily(A=[100, 100, 98, 98, 65.33, 65.33])
    adjusted = daily(A=[65.33, 65.32, 65.33, 65.33, 65.33, 65.33])
    run = all_in_a(adjusted, traded=traded, portfolio={"cash": 1100, "lot_size": 1})
    np.testing.assert_allclose(run.ledger["value"], 1100 * adjusted["A"] / 65.33)
    assert run.ledger["cash"].tolist()[:4] == pytest.approx([0, 0, 22, 22])
    assert run.book.quantities == {"A": 16}


@pytest.mark.parametrize("lot_size", [0, 1])
def test_an_order_in_flight_follows_a_split(lot_size):
    keys = {"rebalance": {"lag": 1}, "portfolio": {"lot_size": lot_size}}
    run = all_in_a(daily(A=[50, 50]), traded=daily(A=[100, 50]), **keys)
    assert run.book.quantities == {"A": 20}


def test_cash_earns_interest_by_elapsed_time_and_shorts_pay_to_borrow():
    prices = pd.DataFrame({"A": 10.0, "B": 10.0}, pd.to_datetime(["2020-01-01", "2024-01-01"]))
    keys = {"costs": FREE | {"borrow_bps": 100}, "rebalance": NOW, "on": [0]}
    half = simulate(
        prices,
        objective=fixed(A=1),
        constraints={"budget": 0.5},
        portfolio={"cash_rate": 0.02},
        **keys,
    )
    assert half.ledger["cash"].iloc[-1] == pytest.approx(500_000 * 1.02**4)
    short = simulate(prices, objective=fixed(A=1.5, B=-0.5), constraints={"min_weight": -1}, **keys)
    last = short.ledger.iloc[-1]
    assert last[["value", "cash", "owed"]].tolist() == pytest.approx([980_000, 0, 20_000])
    rates = {"cash_rate": 0.02, "margin_rate": 0.05}
    geared = simulate(
        prices, objective=fixed(A=1), constraints={"budget": 1.5}, portfolio=rates, **keys
    )
    assert geared.ledger["cash"].iloc[-1] == pytest.approx(-500_000 * 1.05**4)


@pytest.mark.parametrize("lot_size", [0, 1])
def test_a_withdrawal_waits_for_the_sales_that_fund_it_and_flows_are_not_returns(lot_size):
    flows = [{"date": dt.date(2024, 1, 2), "amount": -400}, {"date": "2024-01-06", "amount": 900}]
    run = all_in_a(
        daily(A=[10] * 6),
        on=[0, 2],
        costs={"buy_bps": 0, "sell_bps": 100},
        portfolio={"flows": flows, "lot_size": lot_size},
    )
    assert run.ledger["flow"].tolist() == [0, -400, 0, 0, 0, 900]
    assert run.ledger["owed"].tolist() == [0, 400, 0, 0, 0, 0]
    cost = 4.1 if lot_size else 400 / 0.99 - 400
    assert metrics(run.ledger)["total_return"] == pytest.approx(-cost / 600)


def test_an_account_that_opens_with_nothing_is_refused():
    with pytest.raises(InputError, match=r"2024-01-01 the portfolio is worth -1,000\.00"):
        flows = [{"date": "2024-01-01", "amount": -2000}]
        all_in_a(daily(A=[10, 10]), on=[0, 1], portfolio={"flows": flows})


@pytest.mark.parametrize("seed", range(24))
def test_cash_is_never_overdrawn_and_every_close_follows_from_the_trades(seed):
    random = np.random.default_rng(seed)
    prices = synthetic_prices(70, 5, seed)
    prices = prices.mask(random.random(prices.shape) < 0.04)
    prices.iloc[55:, seed % 5] = np.nan
    lot_size = random.choice([0, 1, 10]).item()
    run = simulate(
        prices,
        estimate={"window": 20, "mean": "sample"},
        costs={
            "fee": random.choice([0, 3]).item(),
            "weigh_fee": False,
            "tiers": [{"above": 2000, "bps": 40}],
        },
        constraints={"max_weight": 0.6},
        portfolio={"cash": 20_000, "lot_size": lot_size},
        rebalance={
            "every": "day",
            "lag": seed % 4,
            "drift": seed % 3 > 0,
            "delist_after": 4,
            "on_infeasible": "hold",
        },
    )
    ledger, trades = run.ledger.set_index("date"), run.trades
    held = wide(trades, "quantity", prices).reindex(ledger.index, fill_value=0).cumsum()
    spent = (trades["quantity"] * trades["price"] + trades["cost"]).groupby(trades["date"]).sum()
    cash = 20_000 - spent.reindex(ledger.index, fill_value=0).cumsum()
    assert len(trades) > 20
    assert ledger["cash"].min() >= 0 and not ledger["owed"].any()
    assert held.min().min() > -1e-9 and min(run.book.quantities.values()) > 0
    assert run.portfolios["cash_after"].min() > -1e-8
    np.testing.assert_allclose(ledger["cash"], cash, atol=1e-6)
    positions = (held * prices.ffill().loc[ledger.index]).sum(axis=1)
    np.testing.assert_allclose(ledger["value"], positions + cash, atol=1e-6)
    if lot_size:
        assert not (trades["quantity"] % lot_size).any()
