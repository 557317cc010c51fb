"""Seeded problems against an independent solver: by both methods, cold and warm."""

import numpy as np
import pytest

from benchmarks.generators import monthly_scenarios
from tests.support import random_problems as problems
from tests.support.seeds import seed_blocks
from trimtab.engine import (
    Constraints,
    Costs,
    CVaR,
    KinkedUtility,
    MeanVariance,
    Problem,
    SolverError,
    solve,
)


@seed_blocks(quick=400, thorough=5000)
def test_mean_variance(seeds):
    outcomes = [problems.assert_agrees(problems.quadratic_problem(seed), seed) for seed in seeds]
    assert outcomes.count("optimal") > len(seeds) / 2


@seed_blocks(quick=300, thorough=2000)
def test_cvar_and_kinked_utility_match_the_lifted_linear_program(seeds):
    outcomes = [problems.assert_agrees(problems.downside_problem(seed), seed) for seed in seeds]
    assert outcomes.count("optimal") > len(seeds) / 2


@seed_blocks(quick=200, thorough=2000)
def test_caps_soft_limits_impact_and_smooth_utilities(seeds):
    # The conic solver reaches about 1e-8 on power and exponential cones.
    outcomes = [problems.assert_agrees(problems.mandate_problem(s), s, 1e-7) for s in seeds]
    assert outcomes.count("optimal") > len(seeds) / 2


@pytest.mark.parametrize("seed", [844, 1058, 1302, 1675, 1695, 1941])
def test_redundant_rows_zero_rows_and_bent_rays(seed):
    problems.assert_agrees(problems.quadratic_problem(seed), seed)


@pytest.mark.parametrize("seed", [192, 423, 1323])
def test_flat_directions_and_soft_caps_at_a_jump(seed):
    problems.assert_agrees(problems.mandate_problem(seed), seed, 1e-7)


@pytest.mark.parametrize("scale", [1e-12, 1e-6, 1e6, 1e12])
def test_the_unit_of_the_objective_does_not_matter(scale):
    for seed in range(40):
        rng, n = np.random.default_rng(seed), 8
        mean, covariance = rng.normal(0.05, 0.05, n), problems.covariance(rng, n)
        held = problems.target(rng, n)
        first, second = (
            solve(
                Problem(
                    MeanVariance(unit * mean, covariance, unit),
                    held,
                    Costs.linear(unit / 100, unit / 100),
                )
            )
            for unit in (1.0, scale)
        )
        assert second.objective / scale == pytest.approx(first.objective, abs=1e-12)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("method", ["auto", "active_set", "interior_point"])
def test_numbers_that_overflow_are_an_error(method):
    objective = MeanVariance([1e308, -1e308, 0], np.eye(3), 1e308)
    with pytest.raises(SolverError):
        solve(Problem(objective, [1e308, 0, 0], Costs.linear(1e308, 1e308)), method)


@pytest.mark.parametrize("objective", [CVaR, lambda scenarios: KinkedUtility(scenarios, 2.25)])
def test_many_scenarios_are_sifted_to_the_same_optimum(objective):
    draws = monthly_scenarios(6000, 10, seed=0)
    scenarios = draws[np.random.default_rng(0).integers(6000, size=6000)]
    problem = Problem(
        objective(scenarios), np.full(10, 0.1), Costs.linear(0.001, 0.001), Constraints(-0.1)
    )
    assert problems.assert_agrees(problem, 0, methods=["auto", "interior_point"]) == "optimal"


@seed_blocks(quick=30, thorough=300)
def test_long_steps_across_hundreds_of_scenarios(seeds):
    for seed in seeds:
        rng, base = np.random.default_rng(seed), problems.downside_problem(seed)
        draws = np.round(monthly_scenarios(200, base.objective.size, seed), 2 + seed % 2)
        scenarios = draws[rng.integers(200, size=300)]
        several = KinkedUtility.piecewise(scenarios, [-0.05, 0, 0.02], [5, 2, 1, 0.5])
        objective = several if seed % 3 else CVaR(scenarios, 0.9)
        problem = Problem(objective, base.target, base.costs, base.constraints)
        problems.assert_agrees(problem, seed, methods=["active_set"])
