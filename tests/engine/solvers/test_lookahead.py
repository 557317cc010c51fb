import numpy as np
import pandas as pd
import pytest

from benchmarks.generators import daily_returns, factor_model
from tests.support import random_problems
from tests.support.random_mandates import reference_plan as reference
from tests.support.seeds import seed_blocks
from trimtab import engine
from trimtab.engine import Constraints, Costs, MeanVariance, Problem, solve, solve_ahead


def test_one_step_stays_where_two_switch():
    objective = MeanVariance(pd.Series({"A": 0, "B": 0.0015}), np.zeros((2, 2)))
    problem = Problem(objective, [1, 0], Costs.linear(0.001, 0.001))
    assert solve_ahead([problem]).weights.to_dict() == {"A": 1, "B": 0}
    assert solve_ahead([problem, problem]).plan.to_dict("list") == {"A": [0, 0], "B": [1, 1]}


def test_one_period_is_the_single_period_answer():
    problem = random_problems.quadratic_problem(3)
    assert (solve_ahead([problem]).plan == solve(problem).weights).all()


def plan(seed):
    rng = np.random.default_rng([4, seed])
    n, periods = int(rng.integers(2, 9)), int(rng.integers(2, 5))
    target, risk = random_problems.target(rng, n), random_problems.covariance(rng, n)
    costs = (random_problems.costs(rng, n) or Costs()) + Costs.borrow(rng.choice([0, 0.01]))
    costs += Costs.impact(rng.choice([0, 0, 0.05]), rng.choice([0, 0, 0.1]))
    caps = [
        engine.TurnoverCap(0.6),
        engine.LeverageCap(1.5),
        engine.VolatilityCap(0.04 * np.eye(n), 0.18),
    ]
    limits = random_problems.constraints(rng, n, target, caps[seed % 6 :][:1])
    return [
        Problem(MeanVariance(rng.normal(0.05, 0.05, n), risk, 3), target, costs, limits)
        for _ in range(periods)
    ]


@seed_blocks(quick=60, thorough=600, size=30)
def test_plans_agree_with_an_independent_solver(seeds):
    for seed in seeds:
        problems, previous = plan(seed), None
        status, value = reference(problems)
        for method in ("active_set", "interior_point", "auto"):
            if status == "optimal":
                previous = solve_ahead(problems, method, previous if method == "auto" else None)
                assert previous.objective == pytest.approx(value, rel=1e-7, abs=1e-7), seed
            else:
                with pytest.raises(
                    engine.InfeasibleError if status == "infeasible" else engine.UnboundedError
                ):
                    solve_ahead(problems, method)


def long_plan(seed):
    """Without caps or impact. The periods differ in their risk, costs and limits."""
    rng = np.random.default_rng([8, seed])
    n, periods = int(rng.integers(15, 30)), int(rng.integers(4, 8))
    target, factors = random_problems.target(rng, n), factor_model(n, seed, 3).objective.covariance
    problems, risk = [], factors if seed % 2 else factors.dense()
    for t in range(periods):
        if not t or rng.random() < 0.3:
            costs = (random_problems.costs(rng, n) or Costs()) + Costs.borrow(rng.choice([0, 0.01]))
            group = engine.LinearLimit("group", np.arange(n) % 2, 0.3, 0.5, [None, 0.02][t % 2])
            stuck = np.where(rng.random((2, n)) < 0.1, 0.0, rng.choice([np.inf, np.inf, 0.05]))
            limits = Constraints(
                rng.choice([0, 0, -0.1, -np.inf]),
                np.where(rng.random(n) < 0.03, 0.0, rng.choice([np.inf, 0.1, 0.25])),
                [1.0, 1.0, 1.0, None][seed % 4],
                limits=[group][: rng.integers(2)],
                **dict(zip(("max_buy", "max_sell"), stuck, strict=True)) if seed % 3 == 0 else {},
            )
            aversion = rng.choice([0.1, 3, 50])
        objective = MeanVariance(rng.normal(0.05, rng.choice([0.003, 0.05]), n), risk, aversion)
        problems.append(Problem(objective, target, costs, limits))
    return problems


@seed_blocks(quick=60, thorough=1500, size=60)
def test_the_dual_of_a_plan_agrees_with_the_interior_point(seeds):
    methods = []
    for seed in seeds:
        problems = long_plan(seed)
        try:
            expected = solve_ahead(problems, "interior_point")
        except engine.InfeasibleError:
            with pytest.raises(engine.InfeasibleError):
                solve_ahead(problems)
            continue
        for warm in (None, expected):
            found = solve_ahead(problems, warm_start=warm)
            assert found.plan == pytest.approx(expected.plan, abs=1e-8), seed
            assert found.binding == pytest.approx(expected.binding, rel=1e-4, abs=1e-7), seed
            trades = abs(np.diff(found.plan, axis=0, prepend=[problems[0].target]))
            assert not ((trades > 0) & (trades < 1e-14)).any(), seed
            methods.append(found.method)
    assert methods.count("plan_newton") > 0.8 * len(methods)


@pytest.mark.parametrize("factor", [False, True])
def test_a_long_plan_rolls_forward_without_dust(factor):
    rng, n, previous = np.random.default_rng(0), 60, None
    risk = (
        factor_model(n, 0, 5).objective.covariance
        if factor
        else 252 * np.cov(daily_returns(200, n, 0).T)
    )
    target, costs, limits = np.full(n, 1 / n), Costs.linear(0.02, 0.02), Constraints(upper=0.1)
    for _ in range(3):
        signal = rng.normal(0, 0.03, n)
        problems = [
            Problem(MeanVariance(0.7**t * signal, risk, 3), target, costs, limits) for t in range(8)
        ]
        previous = solve_ahead(problems, warm_start=previous)
        assert previous.objective == pytest.approx(reference(problems)[1], rel=1e-8)
        trades = abs(np.diff(previous.plan, axis=0, prepend=[target]))
        assert (trades == 0).mean() > 0.5 and not ((trades > 0) & (trades < 1e-10)).any()
        target = previous.weights


def test_what_cannot_be_planned_is_refused():
    first = Problem(MeanVariance(None, np.eye(2)), [0.5, 0.5])
    with pytest.raises(engine.InputError, match="Period 2"):
        solve_ahead([first, Problem(engine.CVaR(np.eye(2)))])
    with pytest.raises(engine.InfeasibleError, match=r"In period 2.*80%"):
        solve_ahead([first, Problem(first.objective, constraints=Constraints(upper=0.4))])
