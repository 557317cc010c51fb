import pandas as pd
import pytest

from tests.support.markets import FREE, daily, fixed, simulate, synthetic_prices, wide


def at_once(prices, objective, costs=FREE, constraints=(), **portfolio):
    return simulate(
        prices,
        objective=objective,
        costs=costs,
        constraints=dict(constraints),
        portfolio={"lot_size": 1, **portfolio},
        rebalance={"lag": 0},
    )


def orders_of(run):
    return list(zip(run.orders["asset"], run.orders["quantity"], strict=True))


@pytest.mark.parametrize(("bps", "shares", "cash"), [(0, 10, 0), (10, 9, 99.10)])
def test_whole_shares_leave_room_for_their_cost(bps, shares, cash):
    run = at_once(daily(A=[100]), fixed(A=1), {"buy_bps": bps}, cash=1000)
    assert orders_of(run) == [("A", shares)]
    assert run.book.cash == pytest.approx(cash, abs=1e-12)


def test_sales_come_first_and_pay_for_the_buys_and_the_fees():
    prices = daily(B=[50], A=[100])
    run = at_once(prices, fixed(A=0.5, B=0.5), FREE | {"fee": 1}, holdings={"A": 10})
    assert orders_of(run) == [("A", -5), ("B", 9)]
    assert run.book.cash == 48
    assert run.orders["weight_before"].tolist() == [1, 0]
    assert run.orders["weight_after"].tolist() == [0.5, 0.45]
    assert run.solves["reason"][0].startswith("Sells 50% and buys 45% of the portfolio")


@pytest.mark.parametrize("order", ["AB", "BA"])
def test_the_last_lot_goes_to_the_buy_that_is_nearest_to_it(order):
    prices = synthetic_prices(41, 2)
    prices = (prices / prices.iloc[-1] * [700, 600])[list(order)]
    run = simulate(
        prices,
        objective={"kind": "tracking_error", "benchmark": {"A": 0.45, "B": 0.55}},
        estimate={"window": 40},
        portfolio={"cash": 1000, "lot_size": 1},
        on=[40],
    )
    assert orders_of(run) == [("B", 1)]


def test_shrinking_does_not_take_a_lot_from_every_buy():
    prices = daily(A=[100], B=[100], C=[100], D=[100])
    run = at_once(prices, fixed(A=0.25, B=0.25, C=0.25, D=0.25), {"buy_bps": 10}, cash=2000)
    assert sorted(run.orders["quantity"]) == [4, 5, 5, 5]


def test_closing_a_position_sells_its_odd_shares_too():
    lots = pd.Series({"A": 100.0})
    run = at_once(daily(A=[10], B=[7]), fixed(B=1), holdings={"A": 130.5}, lots=lots)
    assert orders_of(run) == [("A", -130.5), ("B", 186)]


@pytest.mark.parametrize(("cash", "orders"), [(15, [("A", pytest.approx(9))]), (10, [])])
def test_buys_are_given_up_when_cash_cannot_pay_their_fees(cash, orders):
    """Of 10, the fee would leave a buy of 4, and no order is worth less than its fee."""
    fee = FREE | {"fee": 6}
    run = at_once(daily(A=[1], B=[1]), fixed(A=0.6, B=0.4), fee, cash=cash, lot_size=0)
    assert orders_of(run) == orders


def test_lots_are_rounded_toward_the_limits():
    prices, holdings = daily(A=[100], B=[100], C=[1]), {"A": 5, "B": 5}
    near = fixed(A=0.27, B=0.27, C=0.46) | {"tolerance": 0.2}
    table = pd.DataFrame({"max_weight": [0.27]}, ["A"])
    capped = at_once(prices, near, constraints={"table": table}, holdings=holdings)
    assert capped.book.quantities["A"] == 2
    group = {"groups": [{"assets": ["A", "B"], "max": 0.54}]}
    grouped = at_once(prices, near, constraints=group, holdings=holdings)
    assert grouped.book.quantities["A"] + grouped.book.quantities["B"] == 5
    assert grouped.portfolios["order_excess"].tolist() == [0]


def test_a_limit_that_lots_cannot_meet_is_reported():
    limits = {"min_weight": 0.4}
    run = at_once(daily(A=[700], B=[1]), fixed(A=0.5, B=0.5), constraints=limits, cash=1000)
    review = run.portfolios.iloc[0]
    assert (review["order_limit"], review["limit_excess"]) == ("min_weight of B", 0)
    assert review["order_excess"] == pytest.approx(0.1)
    assert orders_of(run) == [("A", 1), ("B", 300)]


def test_cash_that_a_dear_lot_cannot_use_goes_to_the_other_buys():
    run = simulate(
        daily(A=[500, 800], B=[1, 1]),
        objective=fixed(A=0.5, B=0.5),
        costs=FREE,
        portfolio={"cash": 1000, "lot_size": 1},
    )
    assert run.book.quantities == {"B": 500}


def test_a_buy_that_just_reaches_its_floor_is_not_the_one_to_pay_the_costs():
    forecasts = daily(A=[0.1], B=[0])
    run = simulate(
        daily(A=[1, 1, 1], B=[1, 1, 1]),
        estimate={"window": 2, "forecasts": forecasts},
        constraints={"min_weight": 0.2},
        on=[2],
    )
    assert run.orders["weight_after"].tolist() == pytest.approx([1 / 1.001 - 0.2, 0.2])


def test_a_cash_floor_survives_the_costs():
    run = at_once(daily(A=[1]), fixed(A=1), {"buy_bps": 100}, {"min_cash": 0.1}, lot_size=0)
    assert run.book.cash == pytest.approx(100_000)


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_an_asset_left_at_its_target_gets_no_order_and_no_order_is_dust(lag):
    prices = synthetic_prices(200)
    run = simulate(
        prices,
        estimate={"window": 60},
        costs={"buy_bps": 60, "sell_bps": 60},
        rebalance={"every": "day", "lag": lag},
    )
    moved = wide(run.weights, "optimal", prices) != wide(run.weights, "target", prices)
    ordered = wide(run.orders, "quantity", prices).reindex(moved.index, fill_value=0) != 0
    assert not (ordered & ~moved).any().any()
    assert run.orders["value"].abs().min() > 0.5
    quiet = run.solves[~moved.any(axis=1).to_numpy()]
    assert len(quiet) > len(run.solves) / 2
    assert set(quiet["degeneracy"]) == {"proved_no_trade"}
    assert quiet["reason"].str.startswith("No trade is best").all()


def test_orders_in_flight_are_not_placed_again():
    rebalance = {"every": "day", "lag": 3}
    run = simulate(daily(A=[10] * 6, B=[5] * 6), objective=fixed(A=0.4, B=0.6), rebalance=rebalance)
    assert run.orders["date"].nunique() == 1
    assert run.trades["date"].unique().tolist() == [pd.Timestamp("2024-01-04")]


def test_without_drift_the_previous_optimum_is_the_target_as_it_stands():
    prices = synthetic_prices()
    keys = {"estimate": {"window": 40}, "costs": FREE}
    run = simulate(prices, rebalance={"drift": False, "lag": 0}, **keys)
    optimal, target = (wide(run.weights, column, prices) for column in ("optimal", "target"))
    pd.testing.assert_frame_equal(target, optimal.shift(fill_value=0.0), check_exact=True)
    last = run.orders[run.orders["date"] == optimal.index[-1]].set_index("asset")["weight_after"]
    assert last.tolist() == pytest.approx(optimal.iloc[-1][last.index].tolist())


@pytest.mark.parametrize(("fee", "orders"), [(1, 2), (5, 0)])
def test_no_order_is_worth_less_than_its_fee(fee, orders):
    held = {"holdings": {"A": 503, "B": 497}, "lot_size": 0}
    run = at_once(daily(A=[1], B=[1]), fixed(A=0.5, B=0.5), FREE | {"fee": fee}, **held)
    assert len(run.orders) == orders
    assert (run.portfolios["order_excess"] <= run.portfolios["cost_allowance"]).all()


def test_a_debt_does_not_fall_on_the_one_sale_that_rounding_keeps():
    names = [f"S{i:02d}" for i in range(40)]
    held = dict.fromkeys(names, 10) | {"S00": 11}
    prices, targets = daily(**{a: [100] for a in names}), fixed(**dict.fromkeys(names, 0.025))
    sold = -at_once(prices, targets, holdings=held, cash=-1000).orders["quantity"]
    assert sold.sum() == 10 and sold.max() <= 2


def test_a_debt_does_not_fall_on_the_one_sale_above_min_order():
    held = dict(zip("ABCDE", (300, 250, 200, 135, 115), strict=True))
    run = simulate(
        daily(**{asset: [100] for asset in held}),
        objective=fixed(A=0.3, B=0.25, C=0.2, D=0.15, E=0.1) | {"tolerance": 0.03},
        costs=FREE,
        portfolio={"holdings": held, "cash": -6000},
        rebalance={"min_order": 0.02},
    )
    assert run.orders["value"].sum() == pytest.approx(-6000)
    assert run.orders.set_index("asset")["weight_after"]["E"] > 0.09


def test_a_cash_floor_that_turnover_keeps_out_of_reach_enlarges_no_sale():
    limits, held = {"min_cash": 0.1, "max_turnover": 0.02}, {"A": 700, "B": 300}
    run = at_once(daily(A=[100], B=[100]), fixed(A=0.6, B=0.4), FREE, limits, holdings=held, cash=0)
    assert run.orders["quantity"].tolist() == [-40]


def test_sales_that_fall_a_little_short_do_not_each_grow_by_a_lot():
    prices = synthetic_prices(41, 20)
    run = simulate(
        300 * prices / prices.iloc[-1],
        estimate={"window": 40},
        objective={"kind": "tracking_error", "benchmark": "equal", "risk_aversion": 1e4},
        portfolio={"holdings": dict.fromkeys(prices, 20), "cash": -30_000, "lot_size": 1},
        on=[40],
    )
    assert run.orders["quantity"].sum() == -101
