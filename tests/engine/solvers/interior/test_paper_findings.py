"""What Potapchik, Tunçel and Wolkowicz report."""

import cvxpy as cp
import numpy as np
import pytest

from benchmarks.generators import dense_tiers, even_tiers, sparse_tiers
from tests.support.reference import solved
from trimtab.engine import Constraints, InputError, MeanVariance, Problem, solve


def smoothed(problem, spline, width):
    return solve(problem, "interior_point", crossover=False, spline=spline, smoothing=width)


@pytest.mark.parametrize("spline", ["quadratic", "cubic"])
def test_the_smoothed_answer_is_within_its_width_of_the_exact_one(spline):
    problem = dense_tiers(60, 20, 5, seed=0)
    exact, iterations = solve(problem), []
    for width in (1e-2, 1e-3, 1e-4, 1e-5):
        near = smoothed(problem, spline, width)
        assert 0.1 * width < abs(near.weights - exact.weights).max() < 2 * width
        assert near.status == "approximate"
        assert 0 < near.objective - exact.objective <= near.gap
        iterations.append(near.iterations)
    assert max(iterations) <= min(iterations) + 5


@pytest.mark.parametrize(("spline", "share"), [("quadratic", -0.5), ("cubic", 0.5**0.5 - 1)])
def test_each_spline_has_its_own_slope(spline, share):
    """A pull of a quarter of the way up the jump balances at this share of the width."""
    objective, free = MeanVariance([-0.5], [[0.0]]), Constraints(-1, 1, budget=None)
    problem = Problem(objective, [0.0], even_tiers(1, 0, 1), free)
    assert smoothed(problem, spline, 0.1).weights == pytest.approx([0.1 * share], abs=1e-7)


def test_without_crossover_the_gap_bounds_the_error():
    problem = sparse_tiers(400, 10, 11, 0, block=50)
    near = smoothed(problem, "quadratic", 0)
    assert 0 < near.objective - solve(problem).objective <= near.gap < 1e-8
    with pytest.raises(InputError, match="interior_point"):
        solve(problem, crossover=False)


def on_breakpoints(diagonal, ratio, seed):
    """Their data of §6.3, with slopes that step by `ratio` times the breakpoints' spacing."""
    rng, n = np.random.default_rng(seed), len(diagonal)
    costs = even_tiers(101, 0.5 / ratio, 0.505)
    limits = Constraints(-np.inf, A_ub=rng.uniform(-0.5, 0.5, (2 * n, n)), b_ub=rng.random(2 * n))
    problem = Problem(MeanVariance(rng.uniform(1, 1.3, n), np.diag(diagonal)), None, costs, limits)
    return np.isin(solve(problem).weights, costs.breakpoints)


TABLE_6_3 = {1: (42, 28, 17, 12), 2: (58, 45, 31, 20), 0.5: (27, 18, 8, 5)}


@pytest.mark.parametrize("ratio", TABLE_6_3)
def test_the_share_on_a_breakpoint_follows_table_6_3(ratio):
    for scale, printed in zip((1, 2, 4, 8), TABLE_6_3[ratio], strict=True):
        share = 100 * np.mean([on_breakpoints(np.full(400, scale), ratio, seed) for seed in (0, 1)])
        predicted = 100 * ratio / (ratio + scale)
        assert min(printed, predicted) - 4 <= share <= max(printed, predicted) + 4


def test_the_share_in_each_subgroup_follows_table_6_4():
    held = np.mean([on_breakpoints(np.repeat([4, 3, 2, 1], 100), 1, seed) for seed in range(5)], 0)
    shares = 100 * held.reshape(4, 100).mean(axis=1)
    assert (shares >= np.array([18, 23, 30, 39]) - 4).all()
    assert (shares <= np.array([20, 25, 33, 50]) + 4).all()


def test_the_explicit_lifted_problem_has_the_same_optimum():
    problem = dense_tiers(40, 15, 7, seed=1)
    objective, costs, limits = problem.objective, problem.costs, problem.constraints
    widths = np.diff(costs.breakpoints[0, 3:])
    x, buys, sales = (
        cp.Variable(40),
        cp.Variable((40, 4), nonneg=True),
        cp.Variable((40, 4), nonneg=True),
    )
    total = cp.quad_form(x, cp.psd_wrap(objective.covariance.dense())) / 2 - objective.mean @ x
    total += cp.sum((buys + sales) @ costs.slopes[0, 4:])
    rows = [x == cp.sum(buys - sales, axis=1), cp.sum(x) == 1, limits.A_ub @ x <= limits.b_ub]
    rows += [side[:, :3] <= np.tile(widths, (40, 1)) for side in (buys, sales)]
    assert solve(problem, "interior_point").objective == pytest.approx(
        solved(total, rows)[1], rel=1e-10
    )
