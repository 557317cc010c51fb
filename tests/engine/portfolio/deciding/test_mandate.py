"""Each objective and limit, from the settings to the weights, against CVXPY on the raw prices."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.support.markets import (
    FREE,
    daily,
    fixed,
    simulate,
    synthetic_prices,
    synthetic_volumes,
    wide,
)
from trimtab.engine import InputError
from trimtab.engine.portfolio.deciding import choice

cp = pytest.importorskip("cvxpy")

PRICES = synthetic_prices(130, seed=3)
VOLUMES = synthetic_volumes(PRICES)
ROWS, HORIZON = [100, 110, 120], 10
HOLDINGS = (1e6 / 6 / PRICES.iloc[ROWS[0]]).to_dict()
WEIGHTS = np.array([0.25, 0.2, 0.15, 0.15, 0.15, 0.1])
BENCHMARK = {"benchmark": dict(zip("ABCDEF", WEIGHTS.tolist(), strict=True))}
ATTRIBUTES = pd.DataFrame(
    {"sector": list("xxyyzz"), "beta": [0.5, 0.7, 1.0, 1.1, 1.3, 1.6]}, list("ABCDEF")
)
SECTORS = np.kron(np.eye(3), [1, 1])
BETA = ATTRIBUTES["beta"].to_numpy()


def date_of(row, target, value):
    """What a decision knows, as CVXPY expressions."""
    returns = PRICES.pct_change().iloc[row - 79 : row + 1]
    x, root = cp.Variable(6), np.linalg.cholesky(returns.cov()).T
    scenarios = PRICES.pct_change(HORIZON).iloc[row - 80 + HORIZON : row + 1].to_numpy()
    edge = cp.Variable()
    return SimpleNamespace(
        x=x,
        target=target,
        trade=x - target,
        mean=HORIZON * returns.mean().to_numpy() @ x,
        risk=lambda weights: 2.5 * HORIZON * cp.sum_squares(root @ weights),
        volatility=lambda weights: 252**0.5 * cp.norm(root @ weights),
        scenarios=scenarios,
        outcomes=scenarios @ x,
        cvar=lambda level: edge + cp.mean(cp.pos(-scenarios @ x - edge)) / (1 - level),
        volume=(PRICES * VOLUMES).iloc[row - 20 : row + 1].mean().to_numpy() / value,
        sigma=(returns.tail(21) ** 2).mean().to_numpy() ** 0.5,
        value=value,
    )


def case(objective=(), costs=(), minimise=None, extra=None, holds=None, base=None, **constraints):
    """The settings, and the same in CVXPY: `extra` adds to the objective, `holds` to the limits."""
    return SimpleNamespace(
        sections={
            "objective": {"horizon": HORIZON, **dict(objective)},
            "costs": dict(costs),
            "constraints": constraints,
        },
        minimise=minimise or (lambda d: d.risk(d.x) - d.mean),
        extra=extra or (lambda d: 0),
        holds=holds or (lambda d: []),
        base=base or (lambda d: [d.x >= 0, cp.sum(d.x) == 1]),
    )


def losses(d, hurdle=0):
    return cp.mean(cp.neg(d.outcomes - hurdle))


CASES = {
    "mean-variance": case(),
    "least variance": case({"kind": "min_variance"}, minimise=lambda d: d.risk(d.x)),
    "active risk": case(
        BENCHMARK | {"active": True}, minimise=lambda d: d.risk(d.x - WEIGHTS) - d.mean
    ),
    "tracking": case(
        BENCHMARK | {"kind": "tracking_error"}, minimise=lambda d: d.risk(d.x - WEIGHTS)
    ),
    "bands": case(
        BENCHMARK | {"kind": "fixed_weights", "tolerance": 0.02},
        minimise=lambda d: 0,
        holds=lambda d: [cp.abs(d.x - WEIGHTS) <= 0.02],
    ),
    "power utility": case(
        {"kind": "power_utility", "gamma": -2},
        minimise=lambda d: cp.mean((1 + d.outcomes) ** -2) / 2,
    ),
    "log utility": case({"kind": "log_utility"}, minimise=lambda d: -cp.mean(cp.log1p(d.outcomes))),
    "kinked utility": case(
        {"kind": "kinked_utility", "reference": 0.01},
        minimise=lambda d: 2 * losses(d, 0.01) - cp.mean(d.outcomes),
    ),
    "kinks against a benchmark": case(
        BENCHMARK
        | {"kind": "kinked_utility", "active": True, "kinks": [-0.01, 0], "slopes": [6, 3, 1]},
        minimise=lambda d: (
            3 * losses(d, d.scenarios @ WEIGHTS - 0.01)
            + 2 * losses(d, d.scenarios @ WEIGHTS)
            - cp.mean(d.outcomes)
        ),
    ),
    "concave gains": case(
        {"kind": "concave_gains", "curvature": 8},
        minimise=lambda d: concave_gains(d, cp.Variable(len(d.scenarios), nonneg=True)),
    ),
    "CVaR against return": case(
        {"kind": "cvar", "level": 0.9, "return_weight": 0.5},
        minimise=lambda d: d.cvar(0.9) - 0.5 * cp.mean(d.outcomes),
    ),
    "CVaR above a floor": case(
        {"kind": "cvar", "required_return": 0.252},
        minimise=lambda d: d.cvar(0.95),
        holds=lambda d: [cp.mean(d.outcomes) >= 0.01],
    ),
    "tiers and impact": case(
        costs={"tiers": [{"above": 5e4, "bps": 15}], "impact": 0.5, "quadratic_impact": 1},
        extra=lambda d: (
            0.0015 * cp.sum(cp.pos(cp.abs(d.trade) - 5e4 / d.value))
            + 0.5 * d.sigma / d.volume**0.5 @ cp.abs(d.trade) ** 1.5
            + d.sigma / d.volume @ d.trade**2
        ),
    ),
    "per-asset limits": case(
        max_weight=0.3,
        max_buy=0.1,
        max_sell=0.12,
        table=pd.DataFrame({"min_weight": [0.15]}, ["F"]),
        holds=lambda d: [d.x <= 0.3, d.x[5] >= 0.15, d.trade <= 0.1, d.trade >= -0.12],
    ),
    "lists": case(
        do_not_trade=["B"],
        do_not_buy=["A", "E"],
        do_not_hold=["C"],
        holds=lambda d: [d.trade[1] == 0, d.trade[[0, 4]] <= 0, d.x[2] == 0],
    ),
    "groups": case(
        attributes=ATTRIBUTES,
        groups=[{"column": "sector", "min": 0.25, "max": 0.4}],
        group_table=pd.DataFrame({"name": ["z"], "max": [0.22]}),
        holds=lambda d: [SECTORS @ d.x >= [0.25, 0.25, 0], SECTORS @ d.x <= [0.4, 0.4, 0.22]],
    ),
    "active exposure": case(
        BENCHMARK,
        attributes=ATTRIBUTES,
        exposures=[{"column": "beta", "min": -0.01, "max": 0.01, "active": True}],
        holds=lambda d: [cp.abs(BETA @ (d.x - WEIGHTS)) <= 0.01],
    ),
    "cash band": case(
        {"kind": "min_variance"},
        minimise=lambda d: d.risk(d.x),
        min_cash=0.02,
        max_cash=0.05,
        base=lambda d: [d.x >= 0, cp.sum(d.x) <= 0.98, cp.sum(d.x) >= 0.95],
    ),
    "turnover": case(max_turnover=0.05, holds=lambda d: [cp.norm1(d.trade) <= 0.1]),
    "share of volume": case(
        max_volume_share=0.01, holds=lambda d: [cp.abs(d.trade) <= 0.01 * d.volume]
    ),
    "long-short": case(
        costs={"borrow_bps": 500},
        min_weight=-0.5,
        max_leverage=1.6,
        extra=lambda d: 0.05 * HORIZON / 252 * cp.sum(cp.neg(d.x)),
        base=lambda d: [d.x >= -0.5, cp.sum(d.x) == 1, cp.norm1(d.x) <= 1.6],
    ),
    "volatility": case(max_volatility=0.16, holds=lambda d: [d.volatility(d.x) <= 0.16]),
    "tracking error": case(
        BENCHMARK, max_tracking_error=0.02, holds=lambda d: [d.volatility(d.x - WEIGHTS) <= 0.02]
    ),
    "CVaR cap": case(max_cvar=0.035, cvar_level=0.9, holds=lambda d: [d.cvar(0.9) <= 0.035]),
    "soft limits": case(
        max_turnover=0.05,
        max_volatility=0.15,
        groups=[{"assets": ["A", "F"], "min": 0.7, "penalty": 0.01}],
        soft={"max_turnover": 0.004, "max_volatility": 0.05},
        extra=lambda d: (
            0.004 * cp.pos(cp.norm1(d.trade) / 2 - 0.05)
            + 0.05 * cp.pos(d.volatility(d.x) - 0.15)
            + 0.01 * cp.pos(0.7 - d.x[0] - d.x[5])
        ),
    ),
    "CVaR within a mandate": case(
        BENCHMARK | {"kind": "cvar"},
        minimise=lambda d: d.cvar(0.95),
        max_turnover=0.15,
        max_tracking_error=0.04,
        holds=lambda d: [cp.norm1(d.trade) <= 0.3, d.volatility(d.x - WEIGHTS) <= 0.04],
    ),
}


def concave_gains(d, gains):
    return cp.mean(3 * cp.pos(gains - d.outcomes) - (1 - cp.exp(-8 * gains)) / 8)


def run_of(on=ROWS, **sections):
    estimate = {"window": 80, "mean": "sample", "covariance": "sample"}
    portfolio, rebalance = {"holdings": HOLDINGS}, {"lag": 1}
    keys = {"estimate": estimate, "portfolio": portfolio, "rebalance": rebalance} | sections
    return simulate(PRICES, volumes=VOLUMES, on=on, **keys)


def minimum(goal, limits):
    problem = cp.Problem(cp.Minimize(10 * goal), limits)
    problem.solve(cp.CLARABEL)
    assert problem.status == "optimal"
    return problem.value / 10


@pytest.mark.parametrize("name", CASES)
def test_the_weights_keep_the_limits_and_no_others_do_better(name):
    spec = CASES[name]
    run = run_of(**spec.sections)
    targets, optima = (wide(run.weights, c, PRICES).to_numpy() for c in ("target", "optimal"))
    values = run.ledger.set_index("date")["value"][PRICES.index[ROWS]]
    gain_without_limits = 0.0
    for row, target, optimal, value in zip(ROWS, targets, optima, values, strict=True):
        d = date_of(row, target, value)
        goal = spec.minimise(d) + 0.001 * cp.norm1(d.trade) + spec.extra(d)
        best = minimum(goal, spec.base(d) + spec.holds(d))
        # Pinned to our weights, the problem is feasible only if they keep the limits.
        ours = minimum(goal, [*spec.base(d), *spec.holds(d), d.x == optimal])
        assert ours == pytest.approx(best, abs=2e-8)
        gain_without_limits += best - minimum(goal, spec.base(d))
    assert gain_without_limits > 1e-6 or not spec.holds(d), "the limits never bound"
    review = run.portfolios
    assert review[["limit_excess", "budget_excess", "residual"]].max().max() <= 1e-9
    assert (review["order_excess"] <= review["order_allowance"] + 1e-9).all()


@pytest.mark.parametrize(("name", "limit"), [("max_volatility", 0.16), ("max_turnover", 0.05)])
def test_a_shadow_price_is_the_gain_from_loosening_the_key_by_one(name, limit):
    tight, loose = (
        run_of([100], objective={"horizon": HORIZON}, constraints={name: limit + step})
        for step in (0, 1e-6)
    )
    gain = (tight.solves["objective"][0] - loose.solves["objective"][0]) / 1e-6
    assert tight.binding.set_index("limit")["shadow_price"][name] == pytest.approx(gain, rel=1e-3)


def test_a_margin_is_the_rise_in_expected_return_at_which_buying_starts():
    def run(rise):
        forecasts = pd.DataFrame(0.0, PRICES.index[:1], PRICES.columns).assign(C=rise / HORIZON)
        estimate = {"window": 80, "forecasts": forecasts}
        keys = {"objective": {"horizon": HORIZON}, "costs": {"buy_bps": 15, "sell_bps": 15}}
        return run_of([100], estimate=estimate, **keys)

    margin = run(0).margins.set_index("asset")["buy_margin"]["C"]
    assert margin > 0
    assert "C" not in run(0.99 * margin).orders.query("quantity > 0")["asset"].tolist()
    assert "C" in run(1.01 * margin).orders.query("quantity > 0")["asset"].tolist()


def test_least_risk_pays_its_costs_out_of_the_portfolio_and_meets_its_return():
    run = run_of(
        [100], objective={"kind": "least_risk", "required_return": 0.6}, rebalance={"lag": 0}
    )
    weights = wide(run.weights, "optimal", PRICES).iloc[0]
    assert weights.sum() == pytest.approx(1 - run.trades["cost"].sum() / 1e6, abs=1e-12)
    assert 252 * PRICES.pct_change().iloc[21:101].mean() @ weights == pytest.approx(0.6)
    assert run.orders["weight_after"].tolist() == pytest.approx(
        weights[run.orders["asset"]].tolist()
    )


def test_prospect_utility_is_reported_as_a_local_optimum():
    run = run_of(objective={"kind": "prospect", "horizon": HORIZON})
    assert set(run.solves["status"]) == {"local_optimum"}


def test_discrete_limits_hold_and_their_gap_is_recorded():
    limits = {"max_names": 4, "max_trades": 4, "min_position": 0.15, "min_trade": 0.05}
    run = run_of(objective={"kind": "min_variance"}, constraints=limits)
    optimal = wide(run.weights, "optimal", PRICES)
    trades = (optimal - wide(run.weights, "target", PRICES)).abs()
    assert (optimal > 0).sum(axis=1).max() <= 4 and (trades > 0).sum(axis=1).max() <= 4
    assert optimal[optimal > 0].min().min() >= 0.15 - 1e-12
    assert trades[trades > 0].min().min() >= 0.05 - 1e-12
    assert (run.solves["gap"] < 1e-8).all()


@pytest.mark.parametrize("keys", [{"constraints": {"min_trade": 0.02}}, {"costs": {"fee": 150}}])
def test_cash_too_little_for_an_order_forces_no_trade(keys):
    def orders(cash):
        objective = {"kind": "min_variance", "risk_aversion": 0.01}
        portfolio = {"holdings": HOLDINGS, "cash": cash}
        run = run_of([100], objective=objective, portfolio=portfolio, **keys)
        assert run.portfolios["budget_excess"].max() < 1e-12
        return len(run.orders)

    assert (orders(10_000), orders(30_000)) == (0, 1)


def test_a_fee_deters_trades_unless_it_is_not_weighed():
    keys = {"objective": {"kind": "min_variance"}}
    assert run_of(costs={"fee": 1e4}, **keys).orders.empty
    assert len(run_of(costs={"fee": 1e4, "weigh_fee": False}, **keys).orders) > 3


@pytest.mark.parametrize(
    "objective",
    [{"periods": 2}, {"kind": "prospect"}, {"kind": "least_risk", "required_return": 0}],
)
def test_the_ledger_pays_a_fee_that_the_objective_cannot_weigh(objective):
    trades = run_of([100], objective=objective, costs=FREE | {"fee": 3}).trades
    assert set(trades["cost"]) == {3}


def switches(leads, horizon=1, **objective):
    """Whether an account in A moves to B, which leads by these returns a row."""
    prices = daily(A=[10] * 3, B=[10] * 3)
    tables = tuple(pd.DataFrame({"A": 0.0, "B": lead}, prices.index[:1]) for lead in leads)
    run = simulate(
        prices,
        estimate={"window": 2, "forecasts": tables},
        objective={"risk_aversion": 0, "horizon": horizon, **objective},
        portfolio={"holdings": {"A": 1}},
        on=[2],
    )
    return not run.orders.empty


def test_a_cost_is_paid_once_against_the_whole_horizons_gain():
    assert switches([2e-4], horizon=21)
    assert not switches([2e-4], horizon=5)


def test_looking_ahead_pays_for_a_switch_that_one_period_does_not():
    assert not switches([15e-4])
    assert switches([15e-4], periods=2)
    assert not switches([15e-4], periods=2, decay=0.3)
    assert switches([15e-4, 6e-4], periods=2)
    assert not switches([15e-4, 4e-4], periods=2)


def test_an_asset_that_leaves_the_universe_is_sold_as_fast_as_the_limits_allow():
    prices = daily(A=[10] * 5, B=[10] * 5, C=[10] * 5)
    members = pd.DataFrame({"A": [1, 0], "B": 1, "C": [0, 1]}, prices.index[:2])
    run = simulate(
        prices,
        objective={"kind": "fixed_weights", "benchmark": "equal", "tolerance": 0.3},
        costs=FREE,
        constraints={"membership": members, "max_sell": 0.2},
        rebalance={"every": "day", "lag": 0},
    )
    optimal = wide(run.weights, "optimal", prices)
    assert optimal["A"].tolist() == pytest.approx([0.5, 0.3, 0.1, 0, 0])
    assert optimal["C"].iloc[0] == 0 and "A" not in run.book.quantities


def test_a_strategy_with_no_limits_is_capped_and_told_so():
    prices = synthetic_prices(61, 25).assign(A=10.0)
    capped = simulate(prices, estimate={"window": 60, "covariance": "sample"}, on=[60])
    assert capped.weights["optimal"].max() == pytest.approx(0.4)
    assert capped.binding["limit"].tolist() == ["max_weight of A"]
    assert "constraints.max_weight" in capped.notes[0]
    keys = {"estimate": {"window": 60, "covariance": "sample"}, "constraints": {"min_weight": 0}}
    free = simulate(prices, on=[60], **keys)
    assert free.weights["optimal"].max() > 0.4 and not free.notes


def test_a_missing_price_does_not_raise_the_default_cap():
    prices = synthetic_prices(62, 25).assign(A=10.0)
    prices["B"] = (prices["C"] / 100) ** 3 * 0.98 ** np.arange(62)
    prices.loc[prices.index[-1], "B"] = np.nan
    run = simulate(prices, estimate={"window": 60, "covariance": "sample"}, on=[61])
    assert run.weights["optimal"].max() == pytest.approx(0.4)


def test_a_larger_sale_without_a_price_lets_nothing_stand_in_for_a_buy_without_one():
    prices = synthetic_prices(62, 4)
    prices["D"] = prices["B"] * (prices["D"] / prices["D"].iloc[0]) ** 0.2
    prices = 100 * prices / prices.iloc[-2]
    prices.iloc[-1] = [np.nan, np.nan, 100, 100]
    run = simulate(
        prices,
        estimate={"window": 60, "covariance": "sample"},
        objective={"kind": "tracking_error", "benchmark": {"A": 0.1, "B": 0.3, "C": 0.6}},
        costs=FREE,
        portfolio={"holdings": {"A": 45, "C": 55}},
        on=[61],
    )
    assert run.orders.empty and "A, B cannot be traded" in run.solves["reason"].item()


def test_investing_cash_for_the_first_time_is_not_turnover():
    run = simulate(daily(A=[1, 1]), objective=fixed(A=1), constraints={"max_turnover": 0.01})
    assert run.weights["optimal"].tolist() == [1]


def test_a_holding_whose_sale_is_forced_may_be_smaller_than_the_limits_on_size():
    table = pd.DataFrame({"min_trade": [0.2]}, ["A"])
    run = run_of([100], constraints={"do_not_hold": ["A"], "table": table})
    assert wide(run.weights, "optimal", PRICES)["A"].tolist() == [0]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"groups": [{"column": "sectr", "max": 1}]}, "Is sectr meant to be sector"),
        ({"groups": [{"column": "sector", "name": "X", "max": 1}]}, "Is X meant to be x"),
        ({"group_table": pd.DataFrame({"name": ["x"]})}, "Row 1 .* needs min, max or both"),
        (
            {"attributes": ATTRIBUTES[:5], "exposures": [{"column": "beta", "max": 1}]},
            "exposure to beta has no value for F",
        ),
    ],
)
def test_a_limit_that_would_not_apply_is_refused(limits, message):
    with pytest.raises(InputError, match=message):
        run_of(constraints={"attributes": ATTRIBUTES} | limits)


def test_the_solvers_limits_reach_the_search_for_least_risk(monkeypatch):
    asked = []

    def spy(problem, **options):
        asked.append((problem.discrete.node_limit, problem.discrete.time_limit))
        return solve(problem, **options)

    solve = choice.solve
    monkeypatch.setattr(choice, "solve", spy)
    objective = {"kind": "least_risk", "required_return": 0}
    run_of([100], objective=objective, solver={"node_limit": 7, "time_limit": 60})
    assert asked == [(7, 60)]


@pytest.mark.parametrize(
    ("objective", "fixed_cash", "cash"),
    [
        ({"kind": "max_sharpe"}, {"budget": 1.5}, -0.5),
        ({"kind": "cvar", "required_return": 0.055}, {"min_cash": 0.5, "max_cash": 0.5}, 0.5),
    ],
)
def test_a_fixed_share_of_cash_has_the_interest_of_a_narrow_band(objective, fixed_cash, cash):
    def optimum(limits):
        run = simulate(
            synthetic_prices(141),
            objective=objective,
            estimate={"window": 140, "forecaster": lambda r: (1 + r.mean().rank()) * 0.02 / 252},
            portfolio={"cash_rate": 0.04, "margin_rate": 0.08},
            constraints=limits,
            on=[140],
        )
        return run.weights["optimal"].to_numpy()

    narrow = {"min_cash": cash, "max_cash": cash + 1e-7}
    assert optimum(fixed_cash) == pytest.approx(optimum(narrow), abs=1e-5)
