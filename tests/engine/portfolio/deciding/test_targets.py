"""Targets are wishes, and limits are hard."""

from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.support.markets import FREE, daily, fixed, simulate, synthetic_prices, wide
from tests.support.targets import MIX, bought, chosen, decide
from trimtab.engine import InfeasibleError, InputError, backtest
from trimtab.engine.portfolio import Book, Market, Strategy, advance, decision_dates


@pytest.mark.parametrize("tolerance", [0, 0.05, 0.5])
def test_new_cash_goes_to_what_is_most_underweight(tolerance):
    costs = FREE | {"table": pd.DataFrame({"buy_bps": [0, 1, 1]}, list("ABC"))}
    limits = {"max_sell": 0}
    run = decide(MIX, (80, 15, 5), 2000, {"tolerance": tolerance}, costs, constraints=limits)
    assert chosen(run) * 12_000 == pytest.approx([8000, 2000, 2000, 0])


def test_a_withdrawal_comes_from_what_is_most_overweight():
    run = decide(MIX, (64, 19, 17), -500, {"tolerance": 0.05})
    assert bought(run) == {"A": -500}


@pytest.mark.parametrize(
    ("limits", "weights", "named"),
    [
        ({"do_not_sell": ["D"]}, [1.6 / 3, 0.4 / 3, 0.4 / 3, 0.2], "do_not_sell of D"),
        ({"max_turnover": 0.1}, [0.3, 0.3375, 0.225, 0.1375], "max_turnover"),
        (
            {"groups": [{"assets": ["A"], "max": 0.5, "name": "stock"}]},
            [0.5, 0.7 / 3, 0.7 / 3, 0.1 / 3],
            "stock",
        ),
        ({"max_weight": 0.4}, [0.4, 0.8 / 3, 0.8 / 3, 0.2 / 3], "max_weight of A"),
        ({"do_not_buy": ["A"]}, [0.2, 1 / 3, 1 / 3, 0.4 / 3], "do_not_buy of A"),
    ],
)
def test_targets_give_way_to_a_limit_which_is_named(limits, weights, named):
    run = decide(MIX, (20, 37.5, 22.5, 20), constraints=limits)
    assert chosen(run) == pytest.approx(weights)
    assert named in run.solves["reason"][0]


def test_a_smallest_trade_above_the_drift_leaves_the_portfolio_alone():
    run = decide(MIX, (61, 20, 19), constraints={"min_trade": 0.05})
    assert run.orders.empty and "min_trade" in run.solves["reason"][0]


def test_what_the_limits_keep_from_being_invested_stays_in_cash():
    run = decide(MIX, cash=1000, constraints={"max_buy": 0.3})
    assert chosen(run) == pytest.approx([0.3, 0.2, 0.2, 0])


def test_hard_limits_that_conflict_are_still_refused():
    limits = {"do_not_sell": ["A"], "groups": [{"assets": ["A"], "max": 0.5, "name": "stock"}]}
    with pytest.raises(InfeasibleError, match="stock"):
        decide(MIX, (80, 10, 10), constraints=limits)


@pytest.mark.parametrize("costs", [{"table": pd.DataFrame({"buy_bps": [9]}, ["B"])}, {"fee": 1}])
def test_an_account_in_cash_buys_its_targets_whatever_the_costs(costs):
    run = decide({"A": 0.6, "B": 0.36, "C": 0.04}, (), 10_000, {"tolerance": 0.05}, costs)
    assert chosen(run) == pytest.approx([0.6, 0.36, 0.04, 0])


@pytest.mark.parametrize("band", [{"min_cash": 0.02}, {"min_cash": 0.02, "max_cash": 0.2}])
def test_no_more_cash_is_kept_than_was_asked_for(band):
    run = decide(MIX, (), 10_000, {"tolerance": 0.05}, constraints=band)
    assert chosen(run) == pytest.approx(0.98 * np.array([0.6, 0.2, 0.2, 0]))


@pytest.mark.parametrize(
    ("held", "keys", "orders"),
    [
        ((61, 39), {"tolerance": 0.05}, {}),
        ((61, 39), {"tolerance": 0.05, "rebalance_to": "target"}, {}),
        ((68, 32), {"tolerance": 0.05}, {"A": -300, "B": 300}),
        ((68, 32), {"tolerance": 0.05, "rebalance_to": "target"}, {"A": -800, "B": 800}),
        ((64, 36), {"tolerance": {"A": 0.05, "B": 0.02}}, {"A": -200, "B": 200}),
        ((64, 36), {"tolerance": 0.05, "relative_tolerance": 0.025}, {"A": -300, "B": 300}),
        ((64, 36), {"relative_tolerance": 0.25}, {}),
    ],
)
def test_a_portfolio_trades_only_outside_its_band(held, keys, orders):
    run = decide({"A": 0.6, "B": 0.4}, held, objective=keys)
    assert bought(run) == orders
    assert "_weight" not in run.solves["reason"][0] and run.binding.empty


@pytest.mark.parametrize("tolerance", [5, {"A": 5}, pd.Series({"A": 5.0})])
def test_a_band_in_percent_is_refused(tolerance):
    with pytest.raises(InputError, match="is a fraction"):
        decide(MIX, cash=1, objective={"tolerance": tolerance})


def test_a_short_target_is_named_and_works_once_shorts_are_allowed():
    with pytest.raises(InputError, match=r"target of B is below 0.*set constraints.min_weight"):
        decide({"A": 1.3, "B": -0.3}, cash=1000)
    run = decide({"A": 1.3, "B": -0.3}, cash=1000, constraints={"min_weight": -1})
    assert bought(run) == {"A": 1300, "B": -300}


def test_rounding_to_whole_shares_issues_nothing_below_the_smallest_order():
    run = decide(
        {"A": 0.4, "B": 0.3, "C": 0.3},
        (401, 298, 300),
        150,
        portfolio={"lot_size": 1},
        rebalance={"min_order": 0.02},
    )
    assert run.orders.empty


@pytest.mark.parametrize("seed", range(40))
def test_limits_give_the_nearest_portfolio_that_cvxpy_finds(seed):
    random = np.random.default_rng(seed)
    targets, held = random.dirichlet(np.ones(4)), random.dirichlet(np.ones(5))
    limits = {"max_turnover": random.uniform(0.55, 0.9) * max(held[4], 0.3), "do_not_sell": ["A"]}
    limits["groups"] = [{"assets": ["B", "C"], "max": held[1:3].sum() + held[4] / 2}]
    run = decide(
        dict(zip("ABCD", targets, strict=True)), held[:4], 100 * held[4], constraints=limits
    )
    x = cp.Variable(4, nonneg=True)
    rows = [x[0] >= held[0], x[1] + x[2] <= limits["groups"][0]["max"], cp.sum(x) == 1]
    rows.append(cp.norm1(x - held[:4]) <= 2 * limits["max_turnover"])
    cp.Problem(cp.Minimize(cp.sum_squares(x - targets)), rows).solve(
        cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
    )
    assert chosen(run) == pytest.approx(x.value, abs=1e-6)


@pytest.mark.parametrize("seed", range(60))
def test_whole_shares_come_as_near_as_any_do(seed):
    random = np.random.default_rng(seed)
    prices, targets = random.choice([23.0, 57, 140, 410, 520], 3), random.dirichlet([3, 3, 3])
    cash, cap = random.uniform(1000, 2500), targets[:2].sum() if seed % 2 else 1.0
    run = decide(
        dict(zip("ABC", targets, strict=True)),
        cash=cash,
        prices={asset: [price] for asset, price in zip("ABC", prices, strict=True)},
        portfolio={"lot_size": 1},
        constraints={"groups": [{"assets": ["A", "B"], "max": cap}]},
    )

    def distance(values):
        misses = values - cash * targets
        return (misses**2).sum(axis=-1) + misses.sum(axis=-1) ** 2

    grids = np.meshgrid(*(np.arange(cash // price + 1) * price for price in prices))
    every = np.stack(grids, axis=-1).reshape(-1, 3)
    allowed = every[(every.sum(axis=1) <= cash) & (every[:, :2].sum(axis=1) <= cap * cash)]
    found = wide(run.orders, "value", "ABC").iloc[0].to_numpy()
    assert found[:2].sum() <= cap * cash
    assert distance(found) == pytest.approx(distance(allowed).min())


@pytest.mark.parametrize("seed", range(25))
def test_whole_shares_keep_the_limits_if_any_rounding_does(seed):
    random = np.random.default_rng(seed)
    prices, targets = random.uniform(40, 300, 4), random.dirichlet([4] * 4)
    pairs = [(0, 1), (1, 2), (0, 3)]
    ends = [
        (targets[[*p]].sum() - random.uniform(0, 0.03), targets[[*p]].sum() + 0.01) for p in pairs
    ]
    groups = [
        {"assets": ["ABCD"[i] for i in pair], "min": low, "max": high}
        for pair, (low, high) in zip(pairs, ends, strict=True)
    ]
    run = decide(
        dict(zip("ABCD", targets, strict=True)),
        cash=5000,
        prices={asset: [price] for asset, price in zip("ABCD", prices, strict=True)},
        portfolio={"lot_size": 1},
        constraints={"groups": groups},
    )
    fewer = np.floor(5000 * targets / prices)
    roundings = [(fewer + more) * prices / 5000 for more in product((0, 1), repeat=4)]
    can_be_kept = any(
        w.sum() <= 1
        and all(low <= w[[*p]].sum() <= high for p, (low, high) in zip(pairs, ends, strict=True))
        for w in roundings
    )
    assert run.portfolios["order_excess"][0] <= 1e-9 or not can_be_kept


def test_a_decision_takes_the_latest_row_of_a_glide_path():
    prices = pd.DataFrame(1.0, pd.bdate_range("2024-01-01", "2024-04-30"), ["A", "B"])
    path = pd.DataFrame(
        {"A": [1, 0.7], "B": [np.nan, 0.3]}, pd.to_datetime(["2024-01-15", "2024-04-01"])
    )
    run = backtest(prices, objective={"kind": "fixed_weights", "benchmark": path})
    weights = wide(run.weights, "optimal", "AB")
    assert weights.index.month.tolist() == [2, 3, 4]
    assert weights["A"].tolist() == pytest.approx([1, 1, 0.7])
    with pytest.raises(InputError, match=r"on 2024-04-01 add up to 1\.2"):
        backtest(prices, objective={"kind": "fixed_weights", "benchmark": path.assign(A=[1, 0.9])})


def with_policy(policy, **keys):
    objective = {"kind": "fixed_weights", "policy": policy}
    return backtest(synthetic_prices(90), estimate={"window": 40}, objective=objective, **keys)


def test_a_function_gives_each_dates_targets():
    def inverse_volatility(returns):
        return (1 / returns.std()) / (1 / returns.std()).sum()

    last = wide(with_policy(inverse_volatility).weights, "optimal", "ABCDEF").iloc[-1]
    window = synthetic_prices(90).pct_change().loc[: last.name].iloc[-40:]
    assert last.to_numpy() == pytest.approx(inverse_volatility(window).to_numpy())
    with pytest.raises(InputError, match=r"objective\.policy add up to 6"):
        with_policy(lambda returns: np.ones(6))


def test_skfolio_gives_targets_means_and_covariances():
    from skfolio.moments import ShrunkMu
    from skfolio.optimization import HierarchicalRiskParity
    from skfolio.prior import EmpiricalPrior

    prices = synthetic_prices(90)
    last = wide(with_policy(HierarchicalRiskParity()).weights, "optimal", "ABCDEF").iloc[-1]
    window = prices.pct_change().loc[: last.name].iloc[-40:]
    assert last.to_numpy() == pytest.approx(HierarchicalRiskParity().fit(window).weights_)
    shrunk = ShrunkMu().fit(window).mu_
    for keys, mean in (
        ({"estimator": EmpiricalPrior}, window.mean()),
        ({"estimator": EmpiricalPrior(), "mean": "zero"}, np.zeros(6)),
        ({"estimator": ShrunkMu()}, shrunk),
        ({"forecaster": ShrunkMu}, shrunk),
    ):
        moments = backtest(prices, estimate={"window": 40, **keys}).moments.tail(6)
        assert moments["mean"].to_numpy() == pytest.approx(np.asarray(mean))
        assert moments["volatility"].to_numpy() == pytest.approx(window.std().to_numpy())


def test_the_reason_is_what_explains_most_of_the_trade():
    prices = synthetic_prices(41, 3)
    forecasts = pd.DataFrame([[0.01, 0, -0.01]], prices.index[:1], prices.columns)
    run = simulate(
        prices,
        estimate={"window": 40, "forecasts": forecasts},
        constraints={"max_weight": 0.5},
        portfolio={"holdings": np.array([0.2, 0.5004, 0.2996]) / prices.iloc[-1]},
        on=[40],
    )
    assert "the objective gains" in run.solves["reason"][0]


@pytest.mark.parametrize(
    ("rebalance", "dates"),
    [
        ({"on": "last"}, ["01-31", "02-29", "03-28", "04-30"]),
        ({"every": "half_year"}, ["01-02", "07-01"]),
        ({"every": 40}, ["01-02", "02-27", "04-24", "06-19"]),
    ],
)
def test_other_schedules_need_no_later_row(rebalance, dates):
    days = pd.bdate_range("2024-01-02", "2024-08-15").drop("2024-03-29")
    strategy = Strategy.of(objective=fixed(A=1), rebalance=rebalance)
    found = decision_dates(Market.from_frames(pd.DataFrame({"A": 1.0}, days)), strategy)
    assert [f"{day:%m-%d}" for day in found[:4]] == dates
    for end in (found[1], found[1] - pd.Timedelta(days=1)):
        known = Market.from_frames(pd.DataFrame({"A": 1.0}, days[days <= str(end)]))
        assert decision_dates(known, strategy) == [day for day in found if day <= end]


def test_messages_name_the_keys_that_were_set():
    run = decide(MIX, (30, 15, 5, 50), constraints={"do_not_hold": ["D"]})
    assert "(do_not_hold of D, by 0.5)" in run.solves["reason"][0]
    with pytest.raises(InfeasibleError, match=r"hold: budget, max_sell.*short by 2,000\.00"):
        decide(MIX, (80, 15, 5), -2000, constraints={"max_sell": 0})


@pytest.mark.parametrize("tolerance", [0, 0.03, 0.15])
@pytest.mark.parametrize(
    ("limits", "weights"),
    [
        ({"max_cash": 0.4, "do_not_buy": ["C"]}, [0.6, 0.2, 0, 0]),
        ({"max_buy": 0.3}, [0.3, 0.2, 0.2, 0]),
    ],
)
def test_a_band_does_not_change_what_a_limit_leaves_in_cash(tolerance, limits, weights):
    run = decide(MIX, (), 10_000, {"tolerance": tolerance}, constraints=limits)
    assert chosen(run) == pytest.approx(weights)


@pytest.mark.parametrize("min_weight", [0, -1])
@pytest.mark.parametrize("key", ["min_position", "min_trade"])
@pytest.mark.parametrize("size", [1, 500])
def test_a_smallest_size_in_currency_is_refused(key, min_weight, size):
    with pytest.raises(InputError, match=f"{key} is {size}, but it is a fraction"):
        decide(MIX, (60, 20, 20), constraints={key: size, "min_weight": min_weight})


def test_a_follow_up_that_lacks_another_price_is_followed_up_too():
    prices = daily(A=[1] * 40, B=[1] * 40)
    prices.loc["2024-02-01":"2024-02-06", "A"] = prices.loc["2024-02-07", "B"] = np.nan
    found = decision_dates(Market.from_frames(prices), Strategy.of(objective=fixed(A=0.5, B=0.5)))
    assert [f"{day:%m-%d}" for day in found] == ["01-01", "02-05", "02-07", "02-08"]


def test_a_number_of_rows_counts_from_the_last_decision_as_a_book_does():
    prices = daily(A=[1] * 30, B=[1] * 30)
    prices.iloc[10:12, 0] = np.nan
    strategy = Strategy.of(objective=fixed(A=0.5, B=0.5), rebalance={"every": 10})
    found = decision_dates(Market.from_frames(prices), strategy)
    assert found == prices.index[[0, 12, 22]].date.tolist()


@pytest.mark.parametrize(
    ("limits", "moved"),
    [
        ({"groups": [{"assets": ["A"], "max": 0.45, "penalty": 1}]}, 500),
        ({"groups": [{"assets": ["A"], "max": 0.45, "penalty": 1e-3}]}, 1500),
        ({"max_turnover": 0.02, "soft": {"max_turnover": 100}}, 200),
    ],
)
def test_a_band_does_not_overrule_a_soft_limit(limits, moved):
    run = decide({"A": 0.6, "B": 0.4}, (40, 60), 0, {"tolerance": 0.05}, constraints=limits)
    assert bought(run) == {"A": moved, "B": -moved}


def test_a_withdrawal_that_a_limit_adds_buys_to_keeps_to_the_bands():
    market = Market.from_frames(daily(A=[100], B=[100], C=[100]))
    objective = fixed(A=0.36, B=0.32, C=0.32) | {"tolerance": 0.1}
    strategy = Strategy.of(objective=objective, costs=FREE, constraints={"max_weight": 0.4})
    positions, days = Book(-100, {"A": 42, "B": 33, "C": 25}), market.dates.tolist()
    run = advance(market, strategy, Book(), positions=positions, decide_on=[], raise_on=days)
    assert bought(run) == {"A": -240, "C": 140}


def test_a_buy_below_its_fee_takes_no_more_than_the_least_squares_give_it():
    prices, lots = {"A": [100], "B": [7400]}, {"lot_size": 1}
    run = decide({"A": 0.5, "B": 0.5}, (100, 1), 2606, (), {"fee": 5}, prices, portfolio=lots)
    assert bought(run, "quantity") == {"A": 13}


def test_a_smallest_order_of_one_share_or_dollar_is_refused():
    with pytest.raises(InputError, match="min_order is 1, but it is a fraction"):
        decide(MIX, (60, 20, 0, 20), rebalance={"min_order": 1})


@pytest.mark.parametrize("tolerance", [0, 0.05])
@pytest.mark.parametrize(
    ("held", "cash", "limits", "orders"),
    [
        ((61, 39), -50, {}, {"A": -199}),
        ((61, 39), 200, {"min_cash": 0.02}, {"A": -204}),
        ((60, 40, 0.5), 0, {"do_not_hold": ["C"]}, {"C": -50}),
    ],
)
def test_a_little_cash_forces_no_pair_of_smallest_trades(held, cash, limits, orders, tolerance):
    limits = limits | {"min_trade": 0.02}
    run = decide({"A": 0.6, "B": 0.4}, held, cash, {"tolerance": tolerance}, constraints=limits)
    assert bought(run) == orders


def test_no_band_that_the_nearest_portfolio_lies_outside_sets_off_a_return_to_it():
    bands = {"tolerance": 0.05, "relative_tolerance": 0.25, "rebalance_to": "target"}
    targets, limits = {"A": 0.6, "B": 0.3, "C": 0.1}, {"do_not_sell": ["D"]}
    assert decide(targets, (560, 266, 74, 100), 0, bands, constraints=limits).orders.empty


def test_a_relative_band_is_that_of_the_target_as_it_is_shared_out():
    targets, limits = {"A": 0.6, "B": 0.3, "C": 0.1}, {"do_not_trade": ["D"]}
    run = decide(targets, (198, 95, 7, 700), 0, {"relative_tolerance": 0.25}, constraints=limits)
    assert bought(run) == {"A": -1425, "B": -125, "C": 1550}


@pytest.mark.parametrize("tolerance", [0, 0.05])
@pytest.mark.parametrize(
    ("held", "cash", "limits", "orders"),
    [
        ((20, 20, 0, 49), 1100, {"max_turnover": 0.05}, {"A": 500, "B": 500}),
        ((80, 20), 10, {"max_buy": 0}, {}),
        ((76, 19), 500, {"max_buy": 0.02}, {"B": 200}),
    ],
)
def test_cash_that_cannot_all_be_invested_is_no_reason_to_sell(
    held, cash, limits, orders, tolerance
):
    run = decide({"A": 0.5, "B": 0.5}, held, cash, {"tolerance": tolerance}, constraints=limits)
    assert bought(run) == orders


@pytest.mark.parametrize(
    ("limits", "sold"),
    [({}, 200), ({"max_cash": 0.01}, 200), ({"do_not_hold": ["C"], "max_sell": 0.015}, 150)],
)
def test_a_holding_with_no_target_is_sold_and_is_no_breach_of_the_others(limits, sold):
    bands = {"tolerance": 0.05, "rebalance_to": "target"}
    run = decide({"A": 0.6, "B": 0.4}, (62, 36, 2), 0, bands, constraints=limits)
    assert bought(run) == {"B": sold, "C": -sold}


@pytest.mark.parametrize("bands", [{}, {"tolerance": 0.05}])
@pytest.mark.parametrize(
    ("held", "cash", "limit", "orders"),
    [
        ((48, 32), 2000, {"assets": ["A", "B"], "max": 0.9}, {"A": 700, "B": 300}),
        ((54, 36, 10), 0, {"assets": ["C"], "min": 0.2}, {"A": -400, "B": -600, "C": 1000}),
    ],
)
def test_a_dear_soft_limit_keeps_cash_and_buys_as_a_hard_one(held, cash, limit, orders, bands):
    for penalty in ({}, {"penalty": 1000}):
        limits = {"groups": [limit | penalty]}
        assert bought(decide({"A": 0.6, "B": 0.4}, held, cash, bands, constraints=limits)) == orders


def test_a_cheap_soft_limit_keeps_what_its_penalty_is_worth():
    limits = {"groups": [{"assets": ["A", "B"], "max": 0.8, "penalty": 0.02}]}
    run = decide({"A": 0.6, "B": 0.4}, (48, 32), 2000, constraints=limits)
    assert chosen(run) == pytest.approx([0.58, 0.38, 0, 0])


def test_soft_limits_that_conflict_are_weighed():
    limits = {"groups": [{"assets": ["C"], "min": 0.2, "penalty": 1000}], "max_turnover": 0.02}
    run = decide({"A": 0.6, "B": 0.4}, (54, 36, 10), constraints=limits)
    assert bought(run) == {"B": -200, "C": 200}


def test_an_account_on_its_targets_and_its_cash_floor_is_not_active():
    groups = [{"assets": ["A"], "min": -0.02, "max": 0.02, "active": True}]
    limits = {"min_cash": 0.1, "groups": groups}
    assert decide({"A": 0.8, "B": 0.2}, (72, 18), 1000, constraints=limits).orders.empty


@pytest.mark.parametrize(
    ("limits", "orders"),
    [
        ({"do_not_sell": ["A"], "min_cash": 0.16}, {"B": -1000, "C": -500}),
        ({"do_not_sell": ["A"], "budget": 0.8}, {"B": -1000, "C": -500}),
        ({"max_sell": 0.02, "min_cash": 0.1}, {"A": -200, "B": -200, "C": -200}),
    ],
)
def test_cash_comes_as_near_to_its_floor_as_the_limits_allow(limits, orders):
    assert bought(decide(MIX, (85, 10, 5), constraints=limits)) == orders


@pytest.mark.parametrize("to", ["edge", "target"])
def test_what_a_closed_holding_leaves_below_min_trade_is_no_breach(to):
    bands, limits = {"tolerance": 0.05, "rebalance_to": to}, {"min_trade": 0.02}
    run = decide(MIX, (630, 180, 190, 25), -1000, bands, constraints=limits)
    assert bought(run) == {"D": -2500}


def test_a_buy_only_account_does_not_enlarge_a_small_holding_with_no_target():
    limits = {"max_sell": 0, "min_position": 0.05}
    assert bought(decide(MIX, (50, 20, 20, 1), 900, constraints=limits)) == {"A": 900}


def test_a_short_is_closed_whole_though_it_costs():
    limits, costs = {"min_weight": -1, "do_not_hold": ["D"]}, {"buy_bps": 10, "sell_bps": 10}
    run = decide(MIX, (78, 26, 26, -30), costs=costs, constraints=limits)
    assert run.orders.set_index("asset")["quantity"]["D"] == 30


@pytest.mark.parametrize("bands", [{}, {"tolerance": 0.05}])
@pytest.mark.parametrize("limits", [{"max_names": 2}, {"min_position": 0.5}])
@pytest.mark.parametrize("held", [(50, 50, 0, 0), (0, 0, 50, 50), (0, 50, 0, 50)])
def test_of_equal_targets_those_that_are_held_stay(held, limits, bands):
    assert decide(dict.fromkeys("ABCD", 0.25), held, 0, bands, constraints=limits).orders.empty


@pytest.mark.parametrize("limits", [{"max_weight": 0.4}, {"do_not_trade": ["A", "B"]}])
def test_a_holding_with_no_target_that_is_kept_is_named_with_the_way_to_sell_it(limits):
    targets, held = {"A": 0.6, "B": 0.4}, (40, 40, 20)
    assert "C has no target" in decide(targets, held, constraints=limits).solves["reason"][0]
    sold = decide(targets, held, constraints=limits | {"do_not_hold": ["C"]})
    assert bought(sold) == {"C": -2000}


def test_a_short_target_shrinks_with_the_room_and_does_not_grow_or_turn():
    targets, limits = {"A": 0.7, "B": 0.6, "C": -0.3}, {"min_weight": -0.5}
    halved = decide(targets, (35, 30, -15, 50), constraints=limits | {"do_not_trade": ["D"]})
    assert halved.orders.empty
    fewer = decide(targets, (70, 60, -30), constraints=limits | {"do_not_hold": ["B"]})
    assert bought(fewer) == {"A": 6000, "B": -6000}


def test_targets_keep_their_signs_when_the_largest_leaves_the_universe():
    limits = {"min_weight": -0.5, "membership": daily(A=[1], B=[0], C=[1], D=[1])}
    run = decide({"A": 0.2, "B": 1.1, "C": -0.3}, (20, 110, -30), constraints=limits)
    assert bought(run) == {"A": 11_000, "B": -11_000}
