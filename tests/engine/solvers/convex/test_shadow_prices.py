"""A shadow price is the gain from loosening that limit alone, also where limits tie."""

import numpy as np
import pytest

from tests.support.random_mandates import loosened, mandate
from tests.support.seeds import seed_blocks
from trimtab import engine
from trimtab.engine import Constraints, Costs, MeanVariance, Problem, solve, solve_ahead


def assert_prices_are_gains(problems):
    """The optimum is convex in a limit, so the price lies between the gain per unit of a short
    step and a little more. Returns how many limits have less than their multiplier.
    """
    solution = solve_ahead(problems)
    bounds = [name for name in solution.binding if " of asset " in name][:3]
    for name in [limit.name for limit in problems[0].constraints.limits] + bounds:
        price, gains = solution.binding.get(name, 0.0), []
        for step in (1e-6, 1e-8):
            looser = solve_ahead([loosened(problems[0], {name: step}), *problems[1:]])
            gains.append((solution.objective - looser.objective) / step)
        noise = 1e-3 * max(abs(solution.objective), *solution.binding.values(), 1e-2)
        # The short step divides the objective's rounding, which grows with these, by 1e-8.
        noise += 1e-7 * sum(limit.penalty or 0 for limit in problems[0].constraints.limits)
        noise += 1e-9 * getattr(problems[0].objective, "risk_aversion", 0.0)
        assert gains[0] - noise <= price <= gains[1] + (gains[1] - gains[0]) + noise, name
    return sum(
        abs(multiplier) > 1.01 * solution.binding.get(name, 0.0) + 1e-8
        for name, multiplier in solution.multipliers.items()
        if name != "budget"
    )


@seed_blocks(quick=120, thorough=3000, size=120)
def test_prices_of_seeded_mandates(seeds):
    ties = 0
    for seed in seeds:
        try:
            ties += assert_prices_are_gains(mandate(seed, sizes=(3, 12)))
        except engine.InfeasibleError:
            continue
    assert ties


@pytest.mark.parametrize("method", ["active_set", "interior_point"])
def test_a_leverage_of_one_gains_only_what_the_first_short_would(method):
    limits = Constraints(-1, limits=[engine.LeverageCap(1)])
    objective = MeanVariance([0.10, 0.06, 0.02], np.zeros((3, 3)))
    # Shorting ε of the third for the first adds 2ε of leverage, and earns 0.08ε.
    binding = solve(Problem(objective, None, None, limits), method).binding
    assert binding == pytest.approx({"leverage": 0.04})


def test_bounds_that_fill_the_budget_gain_what_the_worst_holding_loses():
    objective = MeanVariance([0.10, 0.06, 0.01], np.zeros((3, 3)))
    problem = Problem(objective, [0.5, 0.5, 0], Costs.linear(0.005, 0.005), Constraints(upper=0.5))
    assert solve(problem).binding == pytest.approx({"upper bound of asset 0": 0.03})


def test_two_limits_that_say_the_same_gain_nothing_alone():
    twice = [engine.LinearLimit(name, [1, 0], upper=0.4) for name in ("first", "second")]
    objective = MeanVariance([0.1, 0.0], np.zeros((2, 2)))
    assert solve(Problem(objective, constraints=Constraints(limits=twice))).binding == {}
    both_ends = Constraints(upper=[0.75, 1], max_buy=[0.25, 1])
    assert solve(Problem(objective, [0.5, 0.5], None, both_ends)).binding == {}


def test_a_plan_without_rows_prices_a_bound_that_only_its_first_period_passes():
    objective = MeanVariance([0.05, -0.01], np.zeros((2, 2)))
    limits = Constraints(upper=0.5, budget=None)
    problem = Problem(objective, [0.0, 0.0], Costs.linear(0.01, 0.01), limits)
    # What is bought beyond the bound earns for one period, and must then be sold again.
    binding = solve_ahead([problem, problem]).binding
    assert binding == pytest.approx({"upper bound of asset 0": 0.03})
