import numpy as np
import pytest

from tests.support.random_problems import assert_agrees, downside_problem, quadratic_problem
from tests.support.seeds import seed_blocks
from trimtab.engine import Constraints, Costs, CVaR, KinkedUtility, MeanVariance, Problem, solve
from trimtab.engine.solvers.active_set import driver


@seed_blocks(quick=100, thorough=1000)
def test_the_general_step_alone_reaches_the_optimum(seeds, monkeypatch):
    monkeypatch.setattr(driver, "PATIENCE", 0)
    for seed in seeds:
        assert_agrees(quadratic_problem(seed), seed, methods=["active_set"])
        assert_agrees(downside_problem(seed), seed, methods=["active_set"])


def test_beales_cycling_example_ends():
    rows = [[0.25, -60, -0.04, 9], [0.5, -90, -0.02, 3], [0, 0, 1, 0]]
    objective = MeanVariance([0.75, -150, 0.02, -6], np.zeros((4, 4)))
    limits = Constraints(budget=None, A_ub=rows, b_ub=[0, 0, 1])
    assert solve(Problem(objective, constraints=limits)).objective == pytest.approx(-0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_planted_optimum_under_more_tight_rows_than_assets_is_proved(seed):
    rng, n = np.random.default_rng(seed), 30
    target, rows = rng.dirichlet(np.ones(n)), rng.normal(size=(80, n))
    covariance = np.cov(rng.normal(size=(n, 20)))
    prices = rng.random(80) * (rng.random(80) < 0.3)
    mean = covariance @ target + prices @ rows + rng.uniform(-0.01, 0.01, n)
    limits = Constraints(A_ub=rows, b_ub=rows @ target)
    solution = solve(
        Problem(MeanVariance(mean, covariance), target, Costs.linear(0.01, 0.01), limits)
    )
    assert solution.degeneracy == "proved_no_trade"
    assert (solution.weights == target).all()


@pytest.mark.parametrize("method", ["auto", "active_set", "interior_point"])
@pytest.mark.parametrize("objective", [CVaR, lambda scenarios: KinkedUtility(scenarios, 10)])
def test_a_riskless_asset_on_the_kink_of_every_scenario(objective, method):
    scenarios = np.random.default_rng(0).normal(0.002, 0.05, (3000, 12))
    scenarios[:, 0] = 0
    for target in (np.eye(12)[0], np.full(12, 1 / 12)):
        solution = solve(Problem(objective(scenarios), target), method)
        assert list(solution.weights[1:]) == [0] * 11
        assert solution.objective == 0
