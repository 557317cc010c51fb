"""Several caps, soft limits, tiers, impact and plans at once, on singular and ill-scaled data."""

import signal
import tracemalloc

import numpy as np
import pytest

from benchmarks.generators import daily_returns, dense_tiers, factor_model, monthly_scenarios
from tests.support.random_mandates import loosened, mandate, reference_plan
from tests.support.seeds import seed_blocks
from trimtab import engine
from trimtab.engine import (
    Constraints,
    Costs,
    InfeasibleError,
    MeanVariance,
    Problem,
    WarmStart,
    solve,
    solve_ahead,
)
from trimtab.engine.solvers.active_set import driver as active_set
from trimtab.engine.solvers.canonical.program import SolverInfo


def assert_right(problems, method="auto", against_reference=False):
    """A checked optimum without dust, or a refusal whose relaxation solves."""
    status, value = reference_plan(problems) if against_reference else (None, None)
    try:
        solution = solve_ahead(problems, method)
    except InfeasibleError as error:
        assert status in (None, "infeasible")
        solve_ahead([loosened(each, error.relaxation) for each in problems], method)
        return None
    if status == "optimal":
        assert solution.objective == pytest.approx(value, rel=1e-6, abs=1e-7)
    trades = abs(np.diff(solution.plan, axis=0, prepend=[problems[0].target]))
    if problems[0].costs.slopes.min() < 0:
        assert not ((trades > 0) & (trades < 1e-14) & (solution.plan != 0)).any()
    assert solution.iterations < 10_000
    return solution


@seed_blocks(quick=400, thorough=10_000, size=100)
def test_every_mandate_is_solved_or_its_relaxation_is(seeds):
    outcomes = [assert_right(mandate(seed), against_reference=seed % 5 == 0) for seed in seeds]
    assert 2 < outcomes.count(None) < len(seeds) / 2


@seed_blocks(quick=60, thorough=1500, size=60)
def test_the_interior_point_reaches_the_same_optimum(seeds):
    for seed in seeds:
        first, second = assert_right(mandate(seed)), assert_right(mandate(seed), "interior_point")
        assert (first is None) == (second is None), seed
        if first:
            assert second.objective == pytest.approx(first.objective, rel=1e-7, abs=1e-9), seed


@seed_blocks(quick=60, thorough=1500, size=60)
def test_larger_mandates_reach_the_dual_and_agree_with_the_active_set(seeds):
    methods = set()
    for seed in seeds:
        problems = mandate(seed, sizes=(50, 70))
        if solution := assert_right(problems):
            methods.add(solution.method)
            finished = solve_ahead(problems[:1], "active_set", solution)
            if len(problems) == 1:
                assert finished.objective == pytest.approx(solution.objective, rel=1e-8, abs=1e-10)
    assert {"dense_newton", "factor_newton"} <= methods


def test_the_first_period_of_a_plan_has_no_dust_where_small_trades_are_free():
    assert assert_right(mandate(601_411))


def index_mandate(covariance, mean, held, turnover=0.1, tracking=0.03):
    n = len(mean)
    caps = [engine.TurnoverCap(turnover), engine.VolatilityCap(covariance, tracking, 1 / n)]
    costs = Costs.linear(5e-4, 5e-4) + Costs.impact(0.01)
    objective = MeanVariance(mean, covariance, 0.1)
    return Problem(objective, held, costs, Constraints(upper=20 / n, limits=caps))


def test_a_warm_start_carries_the_prices_of_the_caps():
    objective = factor_model(400, 0, factors=5).objective
    problem = index_mandate(objective.covariance, objective.mean, np.full(400, 1 / 400), 0.2, 0.01)
    cold = solve(problem)
    assert {"turnover", "tracking error"} <= set(cold.binding)
    warm = solve(problem, warm_start=WarmStart.from_json(cold.warm_start.to_json()))
    assert warm.iterations <= 1 < cold.iterations
    assert warm.weights == pytest.approx(cold.weights, abs=1e-12)


def test_a_plan_on_a_factor_model_forms_no_dense_block():
    n = 2000
    objective, held = factor_model(n, 0, factors=4).objective, np.full(n, 1 / n)
    problems = [
        index_mandate(objective.covariance, left * objective.mean, held, tracking=0.005)
        for left in (1, 0.7, 0.5)
    ]
    solve_ahead(mandate(3, sizes=(40, 41))[:1], "interior_point")
    tracemalloc.start()
    try:
        solution = solve_ahead(problems)
        assert tracemalloc.get_traced_memory()[1] < 8 * n**2
    finally:
        tracemalloc.stop()
    assert solution.method == "interior_point(factor_periods)+block_active_set"


@pytest.mark.parametrize(("seed", "sizes"), [(500_654, (100, 300)), (700_636, (70, 90))])
def test_a_degenerate_plan_is_not_left_to_the_dense_active_set(seed, sizes, monkeypatch):
    """The first has many trades on a knot at no price, and the second rows that conflict."""
    solve_it = active_set.solve

    def without_plans(program, *arguments):
        assert not program.periods
        return solve_it(program, *arguments)

    monkeypatch.setattr(active_set, "solve", without_plans)
    assert_right(mandate(seed, sizes))


def test_a_plan_that_cannot_meet_two_caps_is_refused_in_about_the_steps_of_a_solve(monkeypatch):
    returns, steps = daily_returns(300, 64, 0), []
    covariance, held = 252 * np.cov(returns.T), np.eye(64)[:4].mean(axis=0)
    problems = [index_mandate(covariance, returns.mean(axis=0), held, 0.05, 0.02)] * 3
    ran = SolverInfo.ran
    monkeypatch.setattr(
        SolverInfo,
        "ran",
        lambda info, method, count: steps.append(count) or ran(info, method, count),
    )
    with pytest.raises(InfeasibleError, match="In period 1") as raised:
        solve_ahead(problems)
    assert sum(steps) < 80
    assert {"turnover", "tracking error"} <= set(raised.value.limits)
    solve_ahead([loosened(each, raised.value.relaxation) for each in problems])


@pytest.mark.parametrize("method", ["auto", "active_set", "interior_point"])
@pytest.mark.parametrize("n", [6, 120])
def test_a_cap_with_no_objective_gives_a_point_that_meets_it(n, method):
    covariance = 252 * np.cov(daily_returns(300, n, 0).T)
    cap = engine.VolatilityCap(covariance, 0.02, 1 / n)
    problem = Problem(
        MeanVariance(None, covariance, 0), np.eye(n)[0], None, Constraints(limits=[cap])
    )
    solution = solve(problem, method)
    assert cap.excess(solution.weights, problem.target) < 1e-12
    assert solution.binding == {}


def test_a_cvar_cap_on_many_scenarios_is_sifted_to_the_same_optimum():
    scenarios = monthly_scenarios(6000, 12, seed=0)
    cap = engine.CVaRCap(scenarios, 0.9 * engine.CVaR(scenarios).value(np.full(12, 1 / 12)))
    objective = MeanVariance(scenarios.mean(axis=0), np.cov(scenarios.T))
    problem = Problem(objective, None, Costs.impact(0.001), Constraints(limits=[cap]))
    sifted, whole = solve(problem), solve(problem, "active_set")
    assert "CVaR" in sifted.binding
    assert sifted.weights == pytest.approx(whole.weights, abs=1e-9)


def test_crossed_bounds_the_budget_a_row_and_a_cap_are_relaxed_together():
    limits = [engine.LinearLimit("pair", [0, 0, 1, 1], upper=0.1), engine.TurnoverCap(0.01)]
    constraints = Constraints(upper=[0.3, 0.3, 0.1, 0.1], max_sell=0.1, limits=limits)
    problem = Problem(MeanVariance(None, np.eye(4)), [0.5, 0.5, 0, 0], None, constraints)
    with pytest.raises(InfeasibleError, match="needed together") as raised:
        solve(problem)
    needed = {"max_sell of asset 0": 0.1, "max_sell of asset 1": 0.1, "upper bounds": 0.2}
    assert raised.value.relaxation == pytest.approx(needed | {"pair": 0.2, "turnover": 0.29})
    assert solve(loosened(problem, raised.value.relaxation)).status == "optimal"


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a POSIX timer")
def test_ctrl_c_stops_the_compiled_loop():
    solve(dense_tiers(10, 2, 3, 0), "active_set")
    problem, places = dense_tiers(1500, 700, 101, 0), []

    def interrupt(number, frame):
        """Signals that wait for a call to end are handled once, so two show that none waited."""
        places.append((frame.f_lasti, frame.f_locals.get("capacity")))
        if places[-1][1] and places.count(places[-1]) == 2:
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, 0.01, 0.01)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(problem, "active_set")
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
