import pickle

import numpy as np
import pandas as pd
import pytest

from benchmarks.generators import daily_returns, monthly_scenarios
from tests.support.random_problems import assert_agrees
from trimtab import engine
from trimtab.engine import Constraints, Costs, InfeasibleError, MeanVariance, Problem, solve

METHODS = pytest.mark.parametrize("method", ["active_set", "interior_point"])
NAMES = ("A", "B", "C")
THREE = MeanVariance([0.1, 0.05, 0.02], 0.04 * np.eye(3))


def refusal(limits, method="auto", target=None):
    with pytest.raises(InfeasibleError) as raised:
        solve(Problem(THREE, target, constraints=limits, assets=NAMES), method)
    return raised.value


@METHODS
def test_floors_that_add_up_to_too_much(method):
    error = refusal(Constraints(lower=0.4), method)
    assert "add up to 120%" in str(error)
    assert error.relaxation == pytest.approx({"lower bounds": 0.2})
    assert pickle.loads(pickle.dumps(error)).limits == ("lower bounds", "budget")


@METHODS
def test_a_turnover_cap_against_a_cap_per_name(method):
    error = refusal(Constraints(upper=0.5, limits=[engine.TurnoverCap(0.1)]), method, [1, 0, 0])
    assert {"turnover", "upper bound of A"} <= set(error.limits)
    assert "at least 50%" in str(error)
    assert error.relaxation == pytest.approx({"turnover": 0.4})


def test_a_limit_on_selling_against_a_cap():
    error = refusal(Constraints(upper=0.5, max_sell=0.2), target=[1, 0, 0])
    assert error.limits == ("max_sell of A", "upper bound of A")
    assert error.relaxation == pytest.approx({"max_sell of A": 0.3})


@METHODS
def test_the_named_relaxation_is_enough_and_no_less_is(method):
    def limits(loosened):
        tech = engine.LinearLimit("tech", [1, 1, 0], upper=0.3 + loosened)
        return Constraints(
            upper=[1, 1, 0.5], limits=[tech, engine.LinearLimit("idle", [1, 0, 0], upper=2)]
        )

    error = refusal(limits(0), method)
    assert error.limits == ("tech", "budget", "upper bound of C")
    assert error.relaxation == pytest.approx({"tech": 0.2})
    assert solve(Problem(THREE, constraints=limits(0.2))).weights[2] == 0.5
    refusal(limits(0.199), method)


@METHODS
def test_an_unbounded_problem_names_the_trade(method):
    twins = MeanVariance([0.1, 0.05], np.ones((2, 2)))
    with pytest.raises(engine.UnboundedError, match="buying A and selling B"):
        solve(Problem(twins, constraints=Constraints(-np.inf), assets=NAMES[:2]), method)


def test_a_leverage_cap_bounds_what_nothing_else_does():
    twins = MeanVariance([0.1, 0.05], np.ones((2, 2)))
    solution = solve(
        Problem(twins, constraints=Constraints(-np.inf, limits=[engine.LeverageCap(2)]))
    )
    assert solution.weights == pytest.approx([1.5, -0.5])


def test_a_tracking_error_cap():
    covariance = 0.04 * np.eye(2)
    cap = engine.VolatilityCap(covariance, 0.02, benchmark=[0.5, 0.5])
    solution = solve(
        Problem(MeanVariance([1, 0], covariance, 0), constraints=Constraints(limits=[cap]))
    )
    assert solution.weights[0] == pytest.approx(0.570711, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("upper bound of A", lambda more: Constraints(upper=[0.5 + more, 1, 1])),
        (
            "group",
            lambda more: Constraints(limits=[engine.LinearLimit("group", [0, 1, 1], 0.6 - more)]),
        ),
        ("turnover", lambda more: Constraints(limits=[engine.TurnoverCap(0.1 + more)])),
        (
            "volatility",
            lambda more: Constraints(limits=[engine.VolatilityCap(0.04 * np.eye(3), 0.13 + more)]),
        ),
    ],
)
def test_a_shadow_price_is_the_gain_from_loosening(name, limits):
    tight, loose = (
        solve(
            Problem(THREE, [0.2, 0.3, 0.5], Costs.linear(0.001, 0.001), limits(more), assets=NAMES)
        )
        for more in (0, 1e-7)
    )
    assert tight.binding == pytest.approx(
        {name: (tight.objective - loose.objective) / 1e-7}, rel=1e-4
    )


def test_the_margin_is_how_far_a_return_must_rise_before_buying():
    target, costs = np.array([0.5, 0.3, 0.2, 0.0]), Costs.linear(0.01, 0.01)
    mean = pd.Series([0.1, 0.05, 0.02, 0.0])

    def answer(rise):
        return solve(
            Problem(MeanVariance(mean + rise * np.eye(4)[3], 0.1 * np.eye(4)), target, costs)
        )

    margin = answer(0).buy_margin[3]
    assert answer(0.999 * margin).weights[3] == 0 < answer(1.001 * margin).weights[3]
    assert answer(0).sell_margin[3] == np.inf


def test_four_caps_bind_together():
    returns, n = daily_returns(300, 25, 0), 25
    covariance, equal = 252 * np.cov(returns.T), np.full(n, 1 / n)
    caps = [
        engine.TurnoverCap(0.45),
        engine.LeverageCap(1.1),
        engine.VolatilityCap(covariance, 0.17),
        engine.VolatilityCap(covariance, 0.07, equal),
    ]
    objective = MeanVariance(252 * returns.mean(axis=0), covariance, 0.1)
    problem = Problem(objective, equal, Costs.linear(0.001, 0.001), Constraints(-0.2, limits=caps))
    assert assert_agrees(problem, 0, 1e-8) == "optimal"
    assert {cap.name for cap in caps} <= set(solve(problem).binding)


def test_cvar_reports_its_two_figures_and_caps_hold_on_the_weights():
    scenarios = monthly_scenarios(200, 6, 0)
    least = solve(Problem(engine.CVaR(scenarios, 0.9)))
    losses = np.sort(-scenarios @ least.weights)
    assert (least.value_at_risk, least.cvar) == pytest.approx((losses[179], losses[180:].mean()))
    cap = engine.CVaRCap(scenarios, 1.2 * least.cvar, 0.9)
    greedy = MeanVariance(scenarios.mean(axis=0), np.eye(6), 0)
    capped = solve(Problem(greedy, constraints=Constraints(limits=[cap])))
    assert np.sort(-scenarios @ capped.weights)[180:].mean() == pytest.approx(cap.upper, rel=1e-10)
