"""Targets whose trades are near the size of a lot, of `min_order` or of a fee."""

from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE
from tests.support.targets import MIX, bought, chosen, decide
from trimtab.engine import InputError, SolverError, solve
from trimtab.engine.portfolio.deciding import resizing

EQUAL, WHOLE = dict.fromkeys("ABCD", 0.25), {"lot_size": 1}
SMALLEST = {"min_order": 0.02}


def test_buys_that_cash_shrinks_below_the_smallest_order_are_not_all_lost():
    run = decide(dict.fromkeys("ABCD", 0.25), (280, 269, 225, 226), rebalance={"min_order": 0.02})
    share = 100 / 3
    assert bought(run) == {"A": -3000 + share, "B": -2000, "C": 2500 + share, "D": 2400 + share}


def test_what_rounding_leaves_over_buys_nothing_that_has_no_target():
    prices, keys = {"A": [590], "B": [410], "C": [12]}, {"rebalance": {"min_order": 0}}
    lots = {"lot_size": 1}
    run = decide({"A": 0.6, "B": 0.4}, (100, 100), 1000, prices=prices, portfolio=lots, **keys)
    assert set(run.orders["asset"]) <= {"A", "B"}


def test_a_small_withdrawal_sells_no_dear_share():
    prices, lots = {"A": [7143], "B": [100]}, {"lot_size": 1}
    run = decide({"A": 0.5, "B": 0.5}, (7, 500), -600, prices=prices, portfolio=lots)
    assert bought(run, "quantity") == {"B": -6}


@pytest.mark.parametrize(
    ("held", "cash", "orders"),
    [((280, 240, 240, 240), 0, [-25, 20]), ((250, 250, 250, 250), -3000, [-31])],
)
def test_small_orders_are_pooled_in_whole_shares_too(held, cash, orders):
    run = decide(EQUAL, held, cash, costs={}, portfolio=WHOLE, rebalance=SMALLEST)
    assert run.orders["quantity"].tolist() == orders


def test_a_sale_grows_by_the_costs_that_would_take_its_buy_below_the_smallest_order():
    run = decide({"A": 0.6, "B": 0.4}, (620.02, 379.98), costs={}, rebalance=SMALLEST)
    assert bought(run) == {"A": -2000 * 1.001 / 0.999, "B": 2000}


def test_a_withdrawal_takes_no_dear_holding_out_of_its_band():
    prices, bands = {"A": [7143], "B": [100]}, {"tolerance": 0.03}
    run = decide({"A": 0.5, "B": 0.5}, (7, 490), -600, bands, prices=prices, portfolio=WHOLE)
    assert bought(run, "quantity") == {"B": -6}


def test_cash_that_rounding_leaves_over_is_no_broken_limit():
    prices, targets = {"A": [312], "B": [356]}, {"A": 5223 / 8931, "B": 3708 / 8931}
    run = decide(targets, (15, 11.4), 192, costs={"fee": 5}, prices=prices, portfolio=WHOLE)
    assert bought(run, "quantity") == {"A": 1, "B": -1}


def test_a_sale_just_below_the_smallest_grows_and_no_other_stands_in_for_it():
    run = decide(EQUAL, (277, 269, 204, 250), portfolio=WHOLE, rebalance=SMALLEST)
    assert bought(run, "quantity") == {"A": -27, "B": -20, "C": 47}


def test_small_sales_are_pooled_to_pay_for_a_large_buy():
    run = decide(EQUAL, (265, 265, 265, 205), rebalance=SMALLEST)
    assert sorted(run.orders["value"]) == pytest.approx([-2000, -2000, 4000])


@pytest.mark.parametrize(("floor", "sold"), [(0.05, 5000), (0.01, 0)])
def test_small_sales_are_pooled_for_a_cash_floor_or_its_miss_is_said(floor, sold):
    run = decide(EQUAL, [250] * 4, rebalance=SMALLEST, constraints={"min_cash": floor})
    assert -run.orders["value"].sum() == pytest.approx(sold)
    assert ("Cash is 1,000.00 short of min_cash" in run.solves["reason"][0]) == (not sold)


@pytest.mark.parametrize(
    ("cash", "floor", "least"), [(-3000, {}, 0.51), (0, {"min_cash": 0.03}, 0.495)]
)
def test_pooled_sales_keep_a_groups_limit(cash, floor, least):
    limits = {"groups": [{"assets": ["A", "B"], "min": least}]} | floor
    run = decide(EQUAL, (251, 249, 250, 250), cash, rebalance=SMALLEST, constraints=limits)
    assert run.orders["asset"].item() in "CD" and run.orders["value"].item() == pytest.approx(-3000)


def test_a_limit_that_only_too_small_an_order_would_meet_is_named():
    run = decide(EQUAL, (260, 240, 250, 250), rebalance=SMALLEST, constraints={"max_weight": 0.25})
    assert run.orders.empty and "max_weight of A is broken by 0.01" in run.solves["reason"][0]


def test_a_cap_on_one_pooled_buy_does_not_cancel_the_others():
    targets, limits = {"A": 0.4, "B": 0.2, "C": 0.2, "D": 0.2}, {"max_weight": 0.4}
    run = decide(targets, (382, 184, 184, 184), 6600, rebalance=SMALLEST, constraints=limits)
    assert "A" not in set(run.orders["asset"]) and run.orders["value"].sum() > 4400


@pytest.mark.parametrize("limits", [{}, {"groups": [{"assets": ["A"], "min": 0.25}]}])
def test_sales_are_pooled_where_the_limits_allow_and_no_more_for_their_costs(limits):
    held = (264, 263, 263, 210)
    run = decide(EQUAL, held, costs={}, portfolio=WHOLE, rebalance=SMALLEST, constraints=limits)
    orders = run.orders.set_index("asset")["quantity"]
    assert sorted(orders) == [-20, -20, 39] and not (limits and "A" in orders)


def test_a_floor_that_is_out_of_reach_and_too_small_a_sale_are_both_said():
    limits = {"min_cash": 0.1, "max_turnover": 0.005}
    run = decide(EQUAL, [250] * 4, rebalance=SMALLEST, constraints=limits)
    assert run.orders.empty and "short of min_cash" in run.solves["reason"][0]


def test_a_sale_that_is_made_anyway_grows_to_reach_the_cash_floor():
    run = decide(EQUAL, (270, 245, 243, 242), rebalance=SMALLEST, constraints={"min_cash": 0.04})
    assert bought(run) == {"A": -4000}


@pytest.mark.parametrize(("cash", "bought_for"), [(2500, 2500), (1500, 0)])
def test_cash_above_its_cap_is_invested_or_else_named(cash, bought_for):
    run = decide(EQUAL, [250] * 4, cash, rebalance=SMALLEST, constraints={"max_cash": 0.001})
    assert run.orders["value"].sum() == pytest.approx(bought_for)
    review = run.portfolios.iloc[0]
    assert (review["order_excess"] > review["cost_allowance"]) == (not bought_for)
    assert ("cash band is broken by 0.0138" in run.solves["reason"][0]) == (not bought_for)


def test_a_breach_that_is_larger_than_an_order_is_mended_by_pooled_ones():
    limits = {"groups": [{"assets": ["A", "B"], "max": 0.5, "name": "cash"}]}
    run = decide(EQUAL, (266, 264, 236, 234), rebalance=SMALLEST, constraints=limits)
    assert run.orders["value"].clip(upper=0).sum() <= -3000 + 1e-6
    assert run.portfolios["order_excess"][0] <= 1e-9


@pytest.mark.parametrize("shares", [62, 64, 82])
def test_fractions_follow_the_whole_lots_that_they_pay_for(shares):
    prices, lots = {"A": [100], "B": [1000]}, {"lots": pd.Series({"B": 1.0})}
    run = decide({"A": 0.5, "B": 0.5}, (shares, 5), prices=prices, portfolio=lots)
    lots_bought = round((shares - 50) / 20)
    assert bought(run, "quantity") == {"A": -10 * lots_bought, "B": lots_bought}


@pytest.mark.parametrize("seed", range(12))
def test_pooled_buys_are_the_nearest_that_cvxpy_finds_within_the_limits(seed):
    random = np.random.default_rng(seed)
    held, cash = random.integers(232, 243, 4), float(random.uniform(4500, 6500))
    value = 100 * held.sum() + cash
    limits = {"max_sell": 0, "groups": [{"assets": ["A", "B"], "max": 0.505}]}
    run = decide(EQUAL, held, cash, rebalance=SMALLEST, constraints=limits)
    wanted, nearest = chosen(run) - 100 * held / value, np.inf
    for placed in product((0, 1), repeat=4):
        x = cp.Variable(4)
        rows = [x >= 0.02 * np.array(placed), x <= np.array(placed), cp.sum(x) == cash / value]
        rows.append(cp.sum(x[:2]) <= 0.505 - 100 * held[:2].sum() / value)
        misses = 100 * cp.hstack([x - wanted, cp.sum(x - wanted)])
        nearest = min(nearest, cp.Problem(cp.Minimize(cp.sum_squares(misses)), rows).solve())
    found = run.orders.set_index("asset")["value"].reindex([*"ABCD"], fill_value=0) / value
    misses = 100 * (found - wanted)
    assert misses @ misses + misses.sum() ** 2 == pytest.approx(nearest, rel=1e-3)


@pytest.mark.parametrize(("floor", "orders"), [(0.02, {}), (0.15, {"A": -100, "B": -100})])
def test_no_lot_is_sold_for_a_cash_floor_that_is_missed_by_less(floor, orders):
    keys = {"portfolio": {"lot_size": 100}, "constraints": {"min_cash": floor}}
    run = decide({"A": 0.6, "B": 0.4}, (600, 400), 2040, {"tolerance": 0.05}, **keys)
    assert bought(run, "quantity") == orders
    assert ("0.80 short of min_cash" in run.solves["reason"][0]) == (not orders)


@pytest.mark.parametrize(("cash", "sold"), [(100, []), (-100, [-1998])])
@pytest.mark.parametrize("tolerance", [0, 0.05])
def test_an_asset_that_cannot_take_the_cash_does_not_force_it_into_others(cash, sold, tolerance):
    limits = {"table": pd.DataFrame({"min_trade": 0.02}, ["A", "B"])}
    run = decide(
        {"A": 0.6, "B": 0.4}, (600, 400), cash, {"tolerance": tolerance}, constraints=limits
    )
    assert run.orders["value"].tolist() == pytest.approx(sold)


@pytest.mark.parametrize(("cash", "sizes"), [(5000, [2500] * 2), (-3000, [-3000]), (-500, [-1990])])
def test_orders_are_pooled_though_the_search_finds_nothing(monkeypatch, cash, sizes):
    def without_a_search(problem):
        if problem.discrete is not None:
            raise SolverError("Nothing was found.")
        return solve(problem)

    monkeypatch.setattr(resizing, "solve", without_a_search)
    run = decide(EQUAL, [250] * 4, cash, rebalance=SMALLEST)
    assert run.orders["value"].tolist() == pytest.approx(sizes)


def test_a_soft_floor_in_percent_is_refused():
    limits = {"groups": [{"assets": ["B"], "min": 30, "penalty": 1}]}
    with pytest.raises(InputError, match=r"the min of .* is 30, but it is a fraction"):
        decide(EQUAL, [250] * 4, constraints=limits)


@pytest.mark.parametrize(
    ("held", "cash", "left"), [((238, 238, 238, 186), 10_000, 10_000), ([250] * 4, 5000, 10_500)]
)
def test_the_cash_that_a_budget_keeps_pays_for_no_small_sale(held, cash, left):
    run = decide(EQUAL, held, cash, rebalance=SMALLEST, constraints={"budget": 0.9})
    assert cash - run.orders["value"].sum() == pytest.approx(left, abs=11)


def test_cash_that_waits_for_a_price_pays_for_no_small_sale():
    prices = {asset: [100, np.nan if asset == "E" else 100] for asset in "ABCDE"}
    targets, held = dict.fromkeys("ABCDE", 0.2), (215, 215, 215, 155)
    run = decide(targets, held, 20_000, prices=prices, on=[1], rebalance=SMALLEST)
    assert "D" in set(run.orders["asset"]) and abs(run.orders["value"].sum()) < 11


def test_the_fee_of_an_asset_that_is_not_bought_leaves_no_cash_idle():
    costs = FREE | {"table": pd.DataFrame({"fee": [50]}, ["D"])}
    run = decide(
        MIX, (600, 200, 200), 4000, {"tolerance": 0.05}, costs, constraints={"max_buy": 0.01}
    )
    assert bought(run) == {"A": 1040, "B": 800, "C": 800}


@pytest.mark.parametrize("lot", [0, 1])
def test_what_a_forced_sale_brings_waits_for_a_price_too(lot):
    keys = {"rebalance": {"min_order": 0.05}, "constraints": {"do_not_hold": ["D"]}}
    prices = {asset: [100, np.nan if asset == "A" else 100] for asset in "ABCD"}
    targets, held = {"A": 0.4, "B": 0.3, "C": 0.3}, (200, 270, 300, 230)
    run = decide(targets, held, prices=prices, on=[1], portfolio={"lot_size": lot}, **keys)
    assert bought(run, "quantity") == {"D": -230}
