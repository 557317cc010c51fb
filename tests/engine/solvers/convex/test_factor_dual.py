import numpy as np
import pytest

from benchmarks.generators import factor_model
from tests.support import random_problems
from tests.support.seeds import seed_blocks
from trimtab import engine
from trimtab.engine import (
    Constraints,
    Costs,
    FactorCovariance,
    InfeasibleError,
    LinearLimit,
    MeanVariance,
    Problem,
    solve,
)
from trimtab.engine.solvers.convex import choice


@seed_blocks(quick=100, thorough=2000)
def test_small_degenerate_factor_models_agree(seeds, monkeypatch):
    for is_warm in (False, True):
        monkeypatch.setitem(choice.MANY_ASSETS, is_warm, 0)
    methods = []
    for seed in seeds:
        rng, base = np.random.default_rng(seed), random_problems.quadratic_problem(seed)
        n = base.objective.size
        covariance = FactorCovariance(
            rng.normal(0, 0.1, (n, seed % 4)), rng.choice([0.01, 0.04], n)
        )
        problem = Problem(
            MeanVariance(base.objective.mean, covariance, 3),
            base.target,
            base.costs,
            base.constraints,
        )
        if random_problems.assert_agrees(problem, seed, methods=["auto"]) == "optimal":
            methods.append(solve(problem).method)
    assert methods.count("factor_newton") > 0.9 * len(methods)


@pytest.mark.parametrize(
    "extra", [Costs(), Costs.impact(0.5, 0.1), Costs.tiered([-1e-3, 1e-3], [-0.002, 0, 0.002])]
)
def test_sector_bands_tiers_and_impact_stay_on_the_dual(extra):
    base = factor_model(600, 1, factors=8)
    sectors = [
        LinearLimit(f"sector {j}", np.arange(600) % 6 == j, 0.165, 0.17, [None, 0.001][j % 2])
        for j in range(6)
    ]
    problem = Problem(
        base.objective, base.target, base.costs + extra, Constraints(-0.002, 0.01, limits=sectors)
    )
    dual, direct = solve(problem), solve(problem, "active_set")
    assert dual.method == "factor_newton"
    assert dual.weights == pytest.approx(direct.weights, abs=1e-9)
    assert ((dual.weights == base.target) == (direct.weights == base.target)).all()


def test_a_change_of_solver_is_recorded():
    objective = factor_model(400, 0, factors=5).objective
    with pytest.raises(engine.InfeasibleError, match="add up to 40%"):
        solve(Problem(objective, constraints=Constraints(upper=0.001)))
    dense = MeanVariance(None, objective.covariance.dense())
    methods = solve(Problem(dense, None, None, Constraints(-0.01))).method
    assert methods.startswith("active_set+interior_point")


@seed_blocks(quick=200, thorough=5000, size=200)
def test_the_loop_under_a_budget_agrees_with_the_active_set(seeds):
    methods, previous = [], None
    for seed in seeds:
        rng, n = np.random.default_rng([9, seed]), 60
        risk = FactorCovariance(
            rng.normal(0.05, 0.1, (n, rng.integers(12))), 10 ** rng.uniform(-3, -1, n)
        )
        mean = rng.normal(0.05, 0.05, n).round(rng.choice([1, 9])) * rng.integers(2)
        objective = MeanVariance(mean, risk, rng.choice([0.01, 1, 50]), [None, 1 / n][seed % 2])
        limits = Constraints(
            rng.choice([0, 0, -0.1, -np.inf]),
            rng.choice([np.inf, 0.05, 1 / n]),
            rng.choice([1.0, 1.0, 0.0]),
            max_buy=np.where(rng.random(n) < 0.1 * (seed % 3 == 0), 0.0, np.inf),
        )
        problem = Problem(
            objective, random_problems.target(rng, n), random_problems.costs(rng, n), limits
        )
        try:
            expected = solve(problem, "active_set")
        except InfeasibleError:
            with pytest.raises(InfeasibleError):
                solve(problem)
            continue
        for warm in (None, previous):
            found = solve(problem, warm_start=warm)
            assert found.weights == pytest.approx(expected.weights, rel=1e-7, abs=1e-8), seed
            trades = abs(found.weights - problem.target)
            assert not ((trades > 0) & (trades < 1e-14)).any(), seed
            methods.append(found.method)
        previous = found
    assert methods.count("factor_newton") > 0.9 * len(methods)
