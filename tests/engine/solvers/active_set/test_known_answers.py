"""The papers' examples, and published optima."""

import numpy as np
import pandas as pd
import pytest
from scipy import io

from benchmarks.generators import best_hlouskova
from benchmarks.public import or_library
from tests.support.shared import shared_file
from trimtab.engine import Constraints, Costs, FactorCovariance, MeanVariance, Problem, solve

BOX, FREE = Constraints(0, 2, budget=None), Constraints(-np.inf)
NO_PAIR = Constraints(A_eq=[[0.5, 1, 1.5]], b_eq=[1])
# c, G as a multiple of I, target, buy, sell, limits; then the weights and the objective.
CASES = {
    "BH 3.1": ([-6, -2], 2, [1, 1], [10, 1], [1, 0], BOX, [1, 1], -6),
    "BH 3.2": ([-6, -2], 2, [1, 1], [3, 1], [1, 0], BOX, [1.5, 1], -6.25),
    "Zhou 3.3": ([1, 1.1], 1, [0.1, 0.9], 1e5, 1e5, FREE, [0.1, 0.9], 1.5),
    "Zhou 3.4": ([1, 1.1], 1, [0.1, 0.9], 1e-5, 1e-5, FREE, [0.54999, 0.45001], 1.2975089999),
    "Zhou 3.2": ([-1, -1.1], 1, [0.1, 0.9], 1e-5, 1e-5, FREE, [0.44999, 0.55001], -0.8024930001),
    "best sale is not held": (
        [-0.1, -0.1, 0.5],
        0.1,
        [0.5, 0.5, 0],
        0.01,
        0.01,
        None,
        [0.5, 0.5, 0],
        -0.075,
    ),
    "no pair can move": (
        [0, -0.1, 0],
        0.1,
        [0.4, 0.2, 0.4],
        0.01,
        0.01,
        NO_PAIR,
        [1 / 15, 13 / 15, 1 / 15],
        -0.106 / 3,
    ),
}


def case(name):
    c, scale, target, buy, sell, limits, *_ = CASES[name]
    objective = MeanVariance(-np.array(c), scale * np.eye(len(c)))
    return Problem(objective, target, Costs.linear(buy, sell), limits)


@pytest.mark.parametrize("method", ["auto", "active_set", "interior_point"])
@pytest.mark.parametrize("name", CASES)
def test_known_answer(name, method):
    solution, target, (weights, objective) = (
        solve(case(name), method),
        CASES[name][2],
        CASES[name][-2:],
    )
    assert solution.weights == pytest.approx(weights, abs=1e-12)
    assert solution.objective == pytest.approx(objective, abs=1e-12)
    assert list(solution.weights == target) == list(np.equal(weights, target))


@pytest.mark.parametrize("name", ["Zhou 3.3", "best sale is not held"])
def test_the_pair_test_proves_no_trade_without_a_step(name):
    solution = solve(case(name))
    assert (solution.degeneracy, solution.iterations) == ("proved_no_trade", 0)


@pytest.mark.parametrize("name", ["Zhou 3.4", "no pair can move"])
def test_the_degeneracy_step_finds_a_direction(name):
    assert solve(case(name)).degeneracy == "found_direction"


@pytest.mark.parametrize(("horizon", "weights"), [(21, [0, 1]), (5, [1, 0])])
def test_a_cost_is_paid_once_over_the_horizon(horizon, weights):
    objective = MeanVariance([0, horizon * 2e-4], np.eye(2), risk_aversion=0)
    assert list(solve(Problem(objective, [1, 0], Costs.linear(0.001, 0.001))).weights) == weights


@pytest.mark.parametrize(
    ("covariance", "variance"),
    [
        (np.diag([0.04, 0.0]), 0.0),
        (np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]]), 0.5),
        (np.cov(np.random.default_rng(0).normal(size=(30, 5))), 0.0),
        (FactorCovariance(np.ones((3, 1)), [0, 1, 1]), 1.0),
    ],
    ids=["riskless asset", "identical assets", "more assets than observations", "pure factor"],
)
def test_singular_covariances_are_solved(covariance, variance):
    solution = solve(Problem(MeanVariance(None, covariance, 2)))
    assert solution.objective == pytest.approx(variance, abs=1e-14)


def test_the_share_on_target_is_that_of_table_4_1():
    rates = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    shares = [
        [100 * (solve(p).weights == p.target).mean() for p in best_hlouskova(500, rates, seed)]
        for seed in range(10)
    ]
    assert np.mean(shares, axis=0) == pytest.approx(
        np.array([78, 163, 228, 305, 381, 465, 494]) / 5, abs=2
    )


@pytest.mark.parametrize("number", [1, 2, 3])
def test_or_library_frontier(number):
    mean, covariance = or_library(shared_file(f"orlib/port{number}.txt"))
    objective, solution = MeanVariance(None, covariance, 2), None
    for required, variance in np.loadtxt(shared_file(f"orlib/portef{number}.txt")):
        limits = Constraints(A_eq=[mean], b_eq=[required])
        solution = solve(Problem(objective, constraints=limits), warm_start=solution)
        # Both columns are printed to ten decimals, and the slope reaches 10 at the top.
        assert solution.objective == pytest.approx(variance, abs=1e-9)


@pytest.mark.parametrize("method", ["active_set", "interior_point"])
@pytest.mark.parametrize(
    "name", ["CVXQP1_S", "DUAL1", "DUAL2", "DUALC1", "DUALC2", "HS118", "PRIMAL1"]
)
def test_maros_meszaros_optimum(name, method):
    data = io.loadmat(shared_file(f"maros_meszaros/{name}.mat"))
    published = pd.read_csv(shared_file("maros_meszaros/optimal_values.csv"), index_col=0)
    q, r, low, high = (data[key].astype(float).ravel() for key in "qrlu")
    rows = data["A"].astype(float).toarray()
    equal = low == high
    capped, floored = ~equal & (high < 1e19), ~equal & (low > -1e19)
    limits = Constraints(
        -np.inf,
        budget=None,
        A_ub=np.vstack([rows[capped], -rows[floored]]),
        b_ub=np.concatenate([high[capped], -low[floored]]),
        A_eq=rows[equal],
        b_eq=low[equal],
    )
    solution = solve(Problem(MeanVariance(-q, data["P"].astype(float)), constraints=limits), method)
    assert solution.objective + r[0] == pytest.approx(published.optimal_value[name], rel=5e-8)
