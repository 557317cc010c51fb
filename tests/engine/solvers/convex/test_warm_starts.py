import numpy as np
import pandas as pd
import pytest

from benchmarks.generators import (
    daily_returns,
    factor_model,
    monthly_scenarios,
    rebalance,
    sparse_tiers,
)
from trimtab.engine import (
    Constraints,
    Costs,
    CVaR,
    CVaRCap,
    InputError,
    MeanVariance,
    Problem,
    ShapeError,
    WarmStart,
    solve,
    solve_ahead,
)


def test_day_after_day_warm_equals_cold():
    returns, previous = daily_returns(160, 60, 0), None
    target = np.zeros(60)
    for day in range(40):
        problem = rebalance(returns[day : day + 120], target, shrinkage=0.8)
        previous, cold = solve(problem, warm_start=previous), solve(problem)
        assert previous.weights == pytest.approx(cold.weights, abs=1e-9)
        grown = previous.weights * (1 + returns[day + 120])
        target = grown / grown.sum()


def labelled(returns, target):
    objective = MeanVariance(63 * returns.mean() / 10, returns.cov(), 300)
    return Problem(
        objective,
        target.reindex(returns.columns, fill_value=0),
        Costs.linear(1e-4, 1e-4),
        Constraints(upper=0.1),
    )


def test_a_warm_start_follows_labels_into_a_changed_universe():
    returns = pd.DataFrame(daily_returns(300, 80, 1)).add_prefix("S")
    equal = pd.Series(1 / 80, returns.columns)
    first = solve(labelled(returns.iloc[:, :76], equal))
    problem = labelled(returns.iloc[:, :2:-1], equal)
    stored = WarmStart.from_json(first.warm_start.to_json())
    warm, cold = solve(problem, warm_start=stored), solve(problem)
    assert warm.weights.to_numpy() == pytest.approx(cold.weights.to_numpy(), abs=1e-9)
    assert warm.iterations < cold.iterations / 2


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda: factor_model(3000, 0, factors=10, sectors=5), "factor_newton"),
        (lambda: sparse_tiers(2400, 20, 5, 0, block=50, overlap=5), "block_active_set"),
    ],
)
def test_large_models_restart_without_an_interior_point(make, method):
    problem = make()
    first, old = solve(problem), problem.objective
    mean = old.mean + np.random.default_rng(0).normal(0, 1e-4, old.size)
    changed = Problem(
        MeanVariance(mean, old.covariance, old.risk_aversion),
        problem.target,
        problem.costs,
        problem.constraints,
    )
    warm = solve(changed, warm_start=first)
    assert warm.method == method
    assert warm.weights == pytest.approx(solve(changed, "interior_point").weights, abs=1e-11)


def test_a_warm_start_that_cannot_be_matched_is_refused():
    first = solve(Problem(MeanVariance(None, np.eye(2))))
    with pytest.raises(ShapeError, match="label both"):
        solve(Problem(MeanVariance(None, np.eye(3))), warm_start=first)
    with pytest.raises(InputError, match="newer trimtab"):
        WarmStart.from_json('{"version": 2}')


@pytest.mark.parametrize("capped", [False, True])
def test_rolling_scenarios_are_solved_on_the_near_ones_to_the_cold_optimum(capped):
    stream, held, previous = monthly_scenarios(1100, 20, seed=0), np.full(20, 0.05), None
    for first in (0, 1, 2, 30, 300):
        window = stream[first : first + 800]
        objective, limits = CVaR(window), Constraints(upper=0.15)
        if capped:
            objective = MeanVariance(window.mean(axis=0), np.cov(window.T))
            limits = Constraints(limits=[CVaRCap(window, CVaR(window).value(np.full(20, 0.05)))])
        problem = Problem(objective, held, Costs.linear(2e-4, 2e-4), limits)
        previous, cold = solve(problem, warm_start=previous), solve(problem)
        assert previous.objective == pytest.approx(cold.objective, rel=1e-11)
        assert previous.binding == pytest.approx(cold.binding, rel=1e-6)
        held = previous.weights


@pytest.mark.parametrize("periods", [1, 3])
@pytest.mark.parametrize("n", [10, 60])
def test_a_warm_start_does_not_swamp_an_empty_optimum(n, periods):
    objective, neutral = factor_model(n, 0, 3).objective, Constraints(-0.1, 0.1, budget=0.0)
    before = solve(Problem(objective, None, None, neutral))
    no_signal = Problem(MeanVariance(None, objective.covariance), None, None, neutral)
    assert not solve_ahead(periods * [no_signal], warm_start=before).plan.any()
