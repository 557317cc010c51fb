from dataclasses import replace

import numpy as np
import pytest

from tests.support import random_problems
from tests.support.reference import reference
from tests.support.seeds import seed_blocks
from tests.support.tax_problems import taxed_problem
from trimtab.engine import (
    Constraints,
    Costs,
    InfeasibleError,
    InputError,
    LeastRisk,
    MeanVariance,
    Problem,
    ProspectUtility,
    solve,
    solve_ahead,
)


@pytest.mark.parametrize("discrete", [False, True])
@seed_blocks(quick=40, thorough=600)
def test_the_search_equals_trying_every_side(discrete, seeds):
    for seed in seeds:
        taxed = taxed_problem(seed, discrete)
        best, problem = taxed.optimum(), taxed.problem()
        if best == np.inf:
            with pytest.raises(InfeasibleError):
                solve(problem)
            continue
        noise = 1e-11 * max(abs(taxed.rate).max(initial=0), 1)
        for warm in (None, random_problems.neighbour(taxed.untaxed, seed)):
            solution = solve(problem, warm_start=warm)
            assert solution.objective == pytest.approx(best, rel=1e-8, abs=noise), seed
            assert solution.status == "optimal" and not solution.gap, seed
            assert solution.residual <= 1e-9


@seed_blocks(quick=6, thorough=60)
def test_the_search_equals_an_independent_solver_on_every_side(seeds):
    def independent(problem):
        status, value, _ = reference(problem)
        return value if status == "optimal" else np.inf

    for seed in seeds:
        taxed = taxed_problem(1000 + seed)
        if abs(taxed.rate).max(initial=0) < 1 and (best := taxed.optimum(independent)) < np.inf:
            assert solve(taxed.problem()).objective == pytest.approx(best, abs=1e-7), seed


@pytest.mark.parametrize("seed", [810_584, 810_682])
def test_a_steep_lot_does_not_loosen_a_scenario_objective_with_a_cap_or_impact(seed):
    taxed = taxed_problem(seed)
    for warm in (None, random_problems.neighbour(taxed.untaxed, seed)):
        assert solve(taxed.problem(), warm_start=warm).objective == pytest.approx(taxed.optimum())


def two_alike(rate, **limits):
    objective = MeanVariance(None, np.eye(2), 1.0, [0.5, 0.5])
    taxes = Costs.linear(0.01, 0.01) + Costs.tax_lots([0, 1], 0.5, rate)
    return Problem(objective, [0.5, 0.5], taxes, Constraints(**limits))


def test_only_one_of_two_losses_can_be_harvested():
    # Selling t of the second costs t² + 0.02t − 0.3t.
    solution = solve(two_alike([-0.2, -0.3]))
    assert solution.weights == pytest.approx([0.64, 0.36])
    assert solution.objective == pytest.approx(-(0.14**2))
    assert (solution.status, solution.gap) == ("optimal", 0.0)


def test_a_loss_smaller_than_the_spread_is_just_a_tier():
    solution = solve(two_alike([-0.015, 0.1]))
    assert solution.weights.tolist() == [0.5, 0.5]
    assert solution.gap is None and "branch" not in solution.method


def test_a_ban_on_selling_a_loss_is_priced_at_the_credit():
    solution = solve(two_alike([-0.3, 0.1], max_sell=[0, 1]))
    assert solution.binding == pytest.approx({"max_sell of asset 0": 0.28})


def test_a_loss_behind_a_gain_is_reached_in_order():
    objective = MeanVariance(None, np.eye(2), 0.1, [0.5, 0.5])
    lots = [0, 0, 0], [0.1, 0.2, 0.2], [0.1, -0.3, 0.4]
    forced = solve(Problem(objective, [0.5, 0.5], Costs.tax_lots(*lots, in_order=True)))
    assert forced.weights == pytest.approx([0.2, 0.8])
    assert forced.objective == pytest.approx(0.1 * 0.3**2 + 0.01 - 0.06)
    chosen = solve(Problem(objective, [0.5, 0.5], Costs.tax_lots(*lots)))
    assert chosen.weights == pytest.approx([0.3, 0.7])


def test_what_cannot_take_a_loss_says_so():
    losses, gains = two_alike([-0.2, -0.3]), two_alike([0.2, 0.3])
    scenarios = np.random.default_rng(0).normal(0, 0.05, (20, 2))
    with pytest.raises(InputError, match="look-ahead takes no tax lots at a loss"):
        solve_ahead([losses, losses])
    with pytest.raises(InputError, match="LeastRisk takes no tax lots at a loss"):
        solve(replace(losses, objective=LeastRisk(None, np.eye(2), None)))
    with pytest.raises(InputError, match="tax lots at a loss"):
        solve(replace(losses, objective=ProspectUtility(scenarios)))
    with pytest.raises(InputError, match="tax lots at a loss"):
        solve(losses, "interior_point", crossover=False)
    assert solve_ahead([gains, gains]).status == "optimal"


def test_conflicting_limits_are_named():
    with pytest.raises(InfeasibleError, match="budget"):
        solve(two_alike([-0.2, -0.3], upper=0.4))
