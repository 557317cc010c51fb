"""Each structure gets its own linear solver, and all reach the active set's optimum."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from benchmarks.generators import dense_tiers, factor_model, sparse_tiers
from trimtab.engine import (
    Constraints,
    InfeasibleError,
    MeanVariance,
    Problem,
    UnboundedError,
    solve,
)


def shuffled(problem):
    order = np.random.default_rng(0).permutation(problem.objective.size)
    covariance = problem.objective.covariance.matrix[order][:, order]
    return replace(problem, objective=MeanVariance(problem.objective.mean, covariance))


def with_neighbour_rows(problem, count):
    """Many rows of two entries each, between random assets."""
    rng, n = np.random.default_rng(0), problem.objective.size
    places = np.repeat(np.arange(count), 2), rng.integers(n, size=2 * count)
    rows = sparse.csr_array((np.tile([1.0, -1.0], count), places), shape=(count, n))
    return replace(
        problem, constraints=Constraints(upper=0.01, A_ub=rows, b_ub=np.full(count, 2 / n))
    )


@pytest.mark.parametrize(
    ("make", "system"),
    [
        (lambda: dense_tiers(320, 100, 11, 0), "dense"),
        (lambda: factor_model(500, 0, factors=10, sectors=4), "low_rank"),
        (lambda: sparse_tiers(600, 15, 11, 0, block=80, overlap=6), "blocks"),
        (lambda: sparse_tiers(600, 15, 3, 0, block=10, overlap=4, density=0.5), "blocks"),
        (lambda: shuffled(sparse_tiers(1300, 5, 3, 0, block=30, overlap=5)), "blocks"),
        (lambda: with_neighbour_rows(factor_model(500, 0, factors=4), 400), "blocks"),
        (lambda: with_neighbour_rows(factor_model(6000, 0, factors=4), 7000), "augmented"),
    ],
)
def test_the_structure_chooses_the_system(make, system):
    problem = make()
    solution = solve(problem, "interior_point")
    assert solution.method.startswith(f"interior_point({system})")
    if problem.objective.size < 2000:
        finished = solve(problem, "active_set", warm_start=solution)
        assert finished.weights == pytest.approx(solution.weights, abs=1e-11)


@pytest.mark.parametrize("method", ["auto", "interior_point"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: factor_model(12_000, 0, factors=5),
        lambda: sparse_tiers(12_000, 5, 3, 0, block=20, overlap=2),
    ],
)
def test_no_square_matrix_is_formed(make, method):
    solve(dense_tiers(10, 2, 3, 0), "interior_point")
    tracemalloc.start()
    try:
        assert solve(make(), method).residual <= 1e-9
        assert tracemalloc.get_traced_memory()[1] < 12_000**2
    finally:
        tracemalloc.stop()


def test_large_infeasible_and_unbounded_problems_are_told_apart():
    problem = sparse_tiers(3000, 5, 3, 0, block=30)
    half = np.arange(3000) < 1500
    with pytest.raises(InfeasibleError, match=r"A_ub\[0\] by 0.25"):
        solve(replace(problem, constraints=Constraints(upper=1 / 2000, A_ub=[half], b_ub=[0])))
    riskless = MeanVariance(problem.objective.mean, sparse.diags_array(1.0 * half))
    with pytest.raises(UnboundedError):
        solve(Problem(riskless, constraints=Constraints(-np.inf)))
