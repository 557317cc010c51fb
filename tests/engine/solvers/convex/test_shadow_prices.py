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


@seed_blocks(quick=40, thorough=1000)
def test_prices_of_least_risk_where_limits_tie(seeds):
    ties = 0
    for seed in seeds:
        rng, n = np.random.default_rng([10, seed]), 5
        covariance, mean = np.cov(rng.normal(0, 0.2, (n, 12))), rng.uniform(0.02, 0.1, n)
        held, members = rng.dirichlet(np.ones(n)), rng.integers(2, size=(2, n))
        # The holdings are on every limit, and two of the groups may be the same.
        ends = {"required_return": -mean @ held, "max_cost": rng.choice([0.0, 1e-3, 0.1])}
        groups = {"first": members[0], "second": members[rng.integers(2)]}
        ends |= {name: row @ held for name, row in groups.items()}

        def solved(ends, data=(mean, covariance), groups=groups, held=held):
            objective = engine.LeastRisk(*data, -ends["required_return"], ends["max_cost"])
            limits = [engine.LinearLimit(name, groups[name], upper=ends[name]) for name in groups]
            costs = Costs.linear(0.01, 0.01)
            return solve(Problem(objective, held, costs, Constraints(limits=limits)))

        solution = solved(ends)
        for name, end in ends.items() if solution.gap is None else ():
            gain = (solution.objective - solved(ends | {name: end + 1e-8}).objective) / 1e-8
            price = solution.binding.get(name, 0.0)
            assert price == pytest.approx(gain, rel=1e-3, abs=1e-5), (seed, name)
            ties += abs(solution.multipliers[name]) > 1.01 * price + 1e-8
    assert ties
