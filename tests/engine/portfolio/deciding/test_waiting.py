"""A trade that must wait, for a price or to avoid a wash sale, moves no other money."""

import numpy as np
import pandas as pd
import pytest

from tests.support.markets import daily, simulate, synthetic_prices
from tests.support.seeds import seed_blocks
from tests.support.targets import MIX, bought, chosen, decide
from trimtab.engine import InfeasibleError


def test_margins_stay_finite_while_cash_waits_for_a_price():
    prices = synthetic_prices(41)
    prices.iloc[-1, 0] = np.nan
    objective = {"kind": "tracking_error", "benchmark": "equal"}
    run = simulate(prices, estimate={"window": 30}, objective=objective, on=[40])
    assert "waits in cash" in run.solves["reason"][0]
    assert np.isfinite(run.margins["buy_margin"][1:]).all()


def without_a_price(asset, targets, held, cash, objective, **limits):
    prices = {name: [100, np.nan if name == asset else 100] for name in "ABCDE"}
    return decide(targets, held, cash, objective, prices=prices, on=[1], constraints=limits)


def test_nothing_is_sold_in_place_of_an_asset_that_has_no_price():
    run = without_a_price("A", MIX, (68, 16, 16), 0, {"tolerance": 0.05}, max_cash=0.1)
    assert run.orders.empty


def test_a_withdrawal_that_such_an_asset_would_have_paid_buys_nothing():
    run = without_a_price("A", MIX, (64, 20, 16), -100, {"tolerance": 0.05})
    assert bought(run) == {"B": -100}


def test_a_missing_price_of_an_asset_that_is_not_wanted_changes_no_order():
    targets = {"A": 0.6, "B": 0.3, "C": 0.1}
    bands = {"tolerance": 0.05, "relative_tolerance": 0.25}
    run = without_a_price("E", targets, (56, 26, 7, 11), 0, bands, do_not_sell=["D"])
    assert bought(run) == {"A": -25, "B": -25, "C": 50}


@pytest.mark.parametrize(
    ("limits", "sold"),
    [
        ({"do_not_hold": ["C"]}, 2000),
        ({"table": pd.DataFrame({"max_weight": [0.1]}, ["C"])}, 1000),
    ],
)
def test_what_a_limit_sells_waits_for_a_target_that_has_no_price(limits, sold):
    run = without_a_price("A", {"A": 0.6, "B": 0.4}, (40, 40, 20), 0, {}, **limits)
    assert bought(run) == {"C": -sold}


def test_what_a_group_limit_sells_waits_too():
    groups = [{"assets": ["C", "D"], "max": 0.1}]
    targets = {"A": 0.5, "B": 0.4, "C": 0.05, "D": 0.05}
    run = without_a_price("A", targets, (40, 40, 10, 10), 0, {}, groups=groups)
    assert bought(run) == {"C": -500, "D": -500}


def test_nothing_is_traded_in_place_of_a_former_member_that_has_no_price():
    members = daily(A=[1], B=[1], C=[0])
    run = without_a_price("C", {"A": 0.6, "B": 0.4}, (60, 20, 20), 0, {}, membership=members)
    assert run.orders.empty and "C cannot be traded" in run.solves["reason"][0]


def test_a_budget_for_gains_is_not_spent_in_place_of_a_target_that_has_no_price():
    lots = {"asset": list("ABC"), "quantity": [70, 20, 10], "basis": [3500, 1800, 1200]}
    lots = pd.DataFrame(lots | {"acquired": pd.Timestamp("2020-01-02")})
    tax = {"regime": "us", "short_rate": 0.3, "lots": lots, "gain_budget": 300}
    prices = {"A": [100, 100], "B": [100, 100], "C": [100, np.nan]}
    run = decide({"A": 0.5, "B": 0.3, "C": 0.2}, (70, 20, 10), prices=prices, on=[1], tax=tax)
    assert chosen(run) == pytest.approx([0.67, 0.23, 0.1, 0], abs=1e-5)
    assert run.solves["reason"][0].count("tax.gain_budget holds sales back") == 1


def test_nothing_is_traded_in_place_of_a_sale_that_lacks_a_price_and_a_budget():
    lots = {"asset": list("ABC"), "quantity": [60, 20, 20], "basis": [6000, 2000, 500]}
    lots = pd.DataFrame(lots | {"acquired": pd.Timestamp("2020-01-02")})
    tax = {"regime": "us", "short_rate": 0.3, "lots": lots, "gain_budget": 300}
    prices, limits = {"A": [100, 100], "B": [100, 100], "C": [100, np.nan]}, {"do_not_hold": ["C"]}
    targets = {"A": 0.6, "B": 0.4}
    run = decide(targets, (60, 20, 20), prices=prices, on=[1], tax=tax, constraints=limits)
    assert run.orders.empty


@pytest.mark.parametrize("tax", [{}, {"regime": "us", "short_rate": 0.3, "gain_budget": 0}])
def test_a_groups_floor_sends_no_money_to_the_member_that_has_a_price(tax):
    prices = {"A": [100, np.nan], "B": [100, 100], "C": [100, 100]}
    limits = {"groups": [{"assets": ["A", "B"], "min": 0.7}]}
    targets = {"A": 0.5, "B": 0.3, "C": 0.2}
    run = decide(targets, cash=10_000, prices=prices, constraints=limits, tax=tax, on=[1])
    assert run.orders.empty
    assert "the limits need more of B in its place" in run.solves["reason"][0]


def test_no_target_is_dropped_in_place_of_a_holding_that_has_no_price():
    run = without_a_price("D", MIX, (55, 20, 20, 5), 0, {}, max_names=3)
    assert run.orders.empty and "D cannot be traded" in run.solves["reason"][0]


def taxed(*lots, **keys):
    """Each lot is an asset, its shares, its cost a share and, if it is new, its date."""
    rows = [(a, n, n * cost, pd.Timestamp(*day or ["2020-01-02"])) for a, n, cost, *day in lots]
    table = pd.DataFrame(rows, columns=["asset", "quantity", "basis", "acquired"])
    return {"regime": "us", "short_rate": 0.3, "lots": table} | keys


@pytest.mark.parametrize("tolerance", [0, 0.05])
@pytest.mark.parametrize(
    ("held", "cash", "limits", "orders", "waits"),
    [
        ((0, 40, 60), 0, {}, {}, "A"),
        ((0, 30, 70), 0, {}, {"B": 1000, "C": -1000}, "A"),
        ((0, 40, 60), 0, {"do_not_hold": ["C"]}, {"C": -6000}, "A"),
        ((0, 40, 60), 0, {"groups": [{"assets": ["C"], "max": 0}]}, {"C": -6000}, "A"),
        ((0, 40, 60), 0, {"do_not_hold": ["C"], "max_cash": 0.1}, {"B": 5000, "C": -6000}, "A"),
        ((0, 40, 40), 2000, {}, {"A": 2000}, "C"),
        ((0, 40, 1), 5900, {}, {"A": 5900}, "C"),
    ],
)
def test_of_a_loss_and_its_identical_target_one_waits(held, cash, limits, orders, waits, tolerance):
    tax = taxed(("B", held[1], 75), ("C", held[2], 150), identical=[["A", "C"]])
    run = decide(
        {"A": 0.6, "B": 0.4}, held, cash, {"tolerance": tolerance}, tax=tax, constraints=limits
    )
    assert bought(run) == orders
    assert f"{waits} cannot be traded without a wash sale" in run.solves["reason"][0]


@pytest.mark.parametrize(("cash", "orders"), [(0, {}), (200, {"C": 200}), (-200, {"B": -200})])
def test_nothing_is_sold_in_place_of_a_loss_that_would_be_washed(cash, orders):
    tax = taxed(("A", 70, 110, "2023-12-20"), ("B", 22, 50), ("C", 8, 50))
    run = decide({"A": 0.5, "B": 0.3, "C": 0.2}, (70, 22, 8), cash, tax=tax)
    assert bought(run) == orders


@pytest.mark.parametrize("kind", ["tracking_error", "max_sharpe"])
def test_an_optimizer_does_not_give_up_a_large_purchase_for_a_small_loss(kind):
    prices = synthetic_prices(41, 3)
    prices, day = 100 * prices / prices.iloc[-1], prices.index[-1]
    objective = {"kind": kind}
    if kind == "tracking_error":
        objective |= {"benchmark": {"A": 0.6, "B": 0.4}, "risk_aversion": 100}
    forecasts = pd.DataFrame({"A": 1e-3, "B": 5e-4, "C": -1e-3}, [day])
    run = simulate(
        prices,
        estimate={"window": 40} | ({"forecasts": forecasts} if kind == "max_sharpe" else {}),
        objective=objective,
        portfolio={"cash": 5900},
        tax=taxed(("B", 40, 100), ("C", 1, 150), identical=[["A", "C"]]),
        on=[40],
    )
    orders = run.orders.set_index("asset")["value"]
    assert orders["A"] > 3000 and "C" not in orders


def check_taxed_account(seed):
    random = np.random.default_rng(seed)
    held, targets = random.integers(1, 60, 4), random.dirichlet([1] * 4)
    costs, is_new = random.choice([60, 140], 4), random.random(4) < 0.25
    days = np.where(is_new, "2023-12-20", "2020-01-02").tolist()
    tax = taxed(*zip("ABCD", held, costs, days, strict=True), identical=[["A", "B"]])
    cash, bands = random.choice([0, 500, 20_000]), {"tolerance": random.choice([0, 0.05])}
    prices = {name: [100, 100] for name in "ABCD"}

    def trades(prices, **keys):
        mix = dict(zip("ABCD", targets, strict=True))
        run = decide(mix, held, cash, bands, prices=prices, tax=tax | keys, on=[1])
        return run.orders.set_index("asset")["value"].reindex([*"ABCD"], fill_value=0).to_numpy()

    free = trades(prices, avoid_wash_sales=False)
    made = trades(prices | {"D": [100, np.nan]} if seed % 3 == 0 else prices)
    assert (np.minimum(free, 0) - 1e-6 <= made).all() and (made <= free.clip(min=0) + 1e-6).all()
    group = np.array([0, 0, 1, 2])
    assert not np.isin(group[(made < 0) & (costs > 100)], group[(made > 0) | is_new]).any()
    # Cash is left only for a purchase that must wait.
    idle, unbought = cash - made.sum(), (free - made).clip(min=0)
    assert idle <= unbought[made <= 0].sum() + 1e-6


@seed_blocks(40, 1000)
def test_no_trade_is_a_wash_sale_or_goes_beyond_what_it_would_without_the_rule(seeds):
    for seed in seeds:
        check_taxed_account(seed)


def test_a_small_breach_of_a_group_releases_no_sale_that_was_to_pay_for_what_waits():
    groups, targets = [{"assets": ["B"], "max": 0.1}], {"A": 0.4, "B": 0.1, "C": 0.5}
    run = without_a_price("C", targets, (500, 101, 399), 0, {}, groups=groups)
    assert bought(run) == {"B": -100}


@pytest.mark.parametrize("blank", [None, "E"])
def test_a_soft_limit_is_weighed_once(blank):
    limits = {"max_turnover": 0.02, "soft": {"max_turnover": 0.1}}
    run = without_a_price(blank, {"A": 0.6, "B": 0.4}, (75, 25), 0, {}, **limits)
    assert bought(run) == {"A": -1000, "B": 1000}


def test_limits_that_conflict_are_refused_also_while_a_price_is_missing():
    with pytest.raises(InfeasibleError):
        without_a_price("A", MIX, (70, 10, 10), 1000, {}, max_weight=0.6, max_sell=0)


def test_a_loss_that_is_kept_for_its_identical_target_names_the_way_out():
    tax = taxed(("B", 40, 75), ("C", 60, 150), identical=[["A", "C"]])
    run = decide({"A": 0.6, "B": 0.4}, (0, 40, 60), tax=tax)
    assert "C has a loss" in run.solves["reason"][0] and "do_not_hold" in run.solves["reason"][0]


def test_a_budget_for_gains_sells_no_more_in_place_of_a_loss_that_would_be_washed():
    lots = ("A", 330, 40), ("B", 330, 105, "2023-12-20"), ("C", 250, 100.4), ("D", 90, 100)
    runs = [
        decide(dict.fromkeys("ABCD", 0.25), (330, 330, 250, 90), tax=taxed(*lots, **keys))
        for keys in ({"gain_budget": 500}, {"gain_budget": 500, "avoid_wash_sales": False})
    ]
    waiting, free = map(chosen, runs)
    assert waiting[1] == 0.33 and free[2] - 1e-6 <= waiting[2] < 0.25
    assert runs[0].solves["reason"][0].count("holds sales back") == 1


def test_cash_inside_its_band_is_not_invested_for_a_sale_that_the_budget_forbids():
    tax = taxed(("A", 460, 50), ("B", 440, 50), ("C", 40, 50), gain_budget=0)
    limits, bands = {"min_cash": 0.01, "max_cash": 0.08}, {"tolerance": 0.07}
    run = decide({"A": 0.5, "B": 0.5}, (460, 440, 40), 6000, bands, tax=tax, constraints=limits)
    assert run.orders.empty


@pytest.mark.parametrize(
    ("twin", "orders"), [(50, {"A": 1000, "B": 1000}), (70, {"C": -1000, "B": 3000})]
)
def test_an_identical_asset_that_is_kept_counts_toward_the_target(twin, orders):
    tax = taxed(("B", 80 - twin, 75), ("C", twin, 150), identical=[["A", "C"]])
    assert bought(decide({"A": 0.6, "B": 0.4}, (0, 80 - twin, twin), 2000, tax=tax)) == orders


@pytest.mark.parametrize("is_priced", [True, False])
def test_an_optimizer_sells_no_like_asset_in_place_of_one_that_has_no_price(is_priced):
    prices = synthetic_prices(41, 3)
    prices["B"] = prices["A"] * (prices["B"] / prices["A"]) ** 0.1
    prices = 100 * prices / prices.iloc[-1]
    prices.iloc[-2] = 100
    prices.iloc[-1, 0] = 100 if is_priced else np.nan
    benchmark = {"A": 0.3, "B": 0.3, "C": 0.4}
    run = simulate(
        prices,
        estimate={"window": 30},
        objective={"kind": "tracking_error", "benchmark": benchmark, "risk_aversion": 1e4},
        portfolio={"holdings": {"A": 500, "B": 300, "C": 200}, "cash": 0},
        on=[40],
    )
    assert run.orders["asset"].tolist() == ["A", "C"] * is_priced


@pytest.mark.parametrize(
    ("held", "benchmark"),
    [((300, 300, 200), (0.3, 0.2, 0.5)), ((50, 450, 300), (0.45, 0.3, 0.25))],
)
def test_a_name_that_cannot_leave_has_no_other_traded_for_its_place(held, benchmark):
    prices = synthetic_prices(41).iloc[:, :4].set_axis(list("ABCD"), axis=1)
    prices *= 100 / prices.iloc[-2]
    prices.iloc[-1] = [np.nan, 100, 100, 100]
    run = simulate(
        prices,
        estimate={"window": 30},
        objective={
            "kind": "tracking_error",
            "risk_aversion": 1e4,
            "benchmark": dict(zip("BCD", benchmark, strict=True)),
        },
        constraints={"max_names": 3},
        portfolio={"holdings": dict(zip("ABC", held, strict=True)), "cash": 20_000},
        on=[40],
    )
    assert run.orders["value"].abs().sum() < 100 and "waits in cash" in run.solves["reason"][0]


@pytest.mark.parametrize("is_washed", [False, True])
def test_a_small_holding_that_may_not_be_sold_is_not_enlarged(is_washed):
    lots = {"asset": list("ABC"), "quantity": [60, 39, 1], "basis": [6000, 3900, 110]}
    lots = pd.DataFrame(lots).assign(acquired=daily(A=[1]).index[0] - pd.Timedelta(days=10))
    tax = {"regime": "us", "short_rate": 0.3, "lots": lots} if is_washed else {}
    limits = {"min_position": 0.05, "do_not_sell": [] if is_washed else ["C"]}
    run = decide({"A": 0.6, "B": 0.4}, (60, 39, 1), constraints=limits, tax=tax)
    assert bought(run) == ({} if is_washed else {"A": -50, "B": 50})


@pytest.mark.parametrize(
    ("held", "targets", "limit", "orders"),
    [
        ((50, 50, 800, 100), (0.05, 0.4, 0.45, 0.1), {"min": 0.12}, {"A": 1988, "C": -2088}),
        (
            (50, 600, 250, 100),
            (0.05, 0.3, 0.55, 0.1),
            {"max": 0.63},
            {"A": -2063, "C": 1973, "D": -10},
        ),
    ],
)
def test_a_limit_takes_no_more_than_it_needs_in_place_of_a_trade(held, targets, limit, orders):
    targets, groups = dict(zip("ABCD", targets, strict=True)), [{"assets": ["A", "B"]} | limit]
    assert bought(without_a_price("B", targets, held, -100, {}, groups=groups)) == orders


@pytest.mark.parametrize("limit", ["groups", "max_tracking_error"])
def test_nor_does_it_with_an_optimizer(limit):
    prices = synthetic_prices(41).iloc[:, :4].set_axis(list("ABCD"), axis=1)
    prices["D"] = prices["B"] ** 0.9 * prices["D"] ** 0.1
    prices *= 100 / prices.iloc[-2]
    prices.iloc[-1] = [100, np.nan, 100, 100]
    benchmark = {"A": 0.05, "B": 0.4, "C": 0.45, "D": 0.1}
    limits = {"groups": [{"assets": ["A", "B"], "min": 0.12}], "max_tracking_error": 0.06}
    run = simulate(
        prices,
        estimate={"window": 30},
        objective={"kind": "tracking_error", "risk_aversion": 1e4, "benchmark": benchmark},
        constraints={limit: limits[limit]},
        portfolio={"holdings": {"A": 50, "B": 50, "C": 800, "D": 100}, "cash": 0},
        on=[40],
    )
    # To put D in the place of B would be to trade about 70,000.
    assert 0 < run.orders["value"].abs().sum() < (4100 if limit == "groups" else 35_000)


def test_credit_that_is_allowed_is_no_debt_that_cannot_wait():
    targets, groups = {"A": 0.6, "B": 0.3, "C": 0.1}, [{"assets": ["A", "B"], "min": 1.275}]
    run = without_a_price("A", targets, (60, 45, 45), -5000, {}, budget=1.5, groups=groups)
    assert run.orders.empty and "in its place" in run.solves["reason"][0]


@pytest.mark.parametrize(("limits", "last"), [({"do_not_trade": ["A"]}, 70), ({}, np.nan)])
def test_without_drift_a_frozen_asset_has_its_real_weight(limits, last):
    prices = {"A": [100, 70, last], "B": [100] * 3, "C": [100] * 3}
    keys = {"constraints": limits, "rebalance": {"drift": False}, "on": [0, 2]}
    assert decide(MIX, (60, 20, 20), prices=prices, **keys).orders.empty


def test_without_drift_a_withdrawal_is_raised_by_sales_alone():
    prices = {"A": [100, 70, 70], "B": [100] * 3, "C": [100] * 3}
    flows = [{"date": daily(A=[1] * 3).index[2].date(), "amount": -100}]
    keys = {"portfolio": {"flows": flows}, "rebalance": {"drift": False, "every": "year"}}
    assert bought(decide(MIX, (60, 20, 20), prices=prices, **keys)) == {"B": -50, "C": -50}
