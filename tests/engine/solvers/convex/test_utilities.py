import numpy as np
import pytest

from benchmarks.generators import monthly_scenarios
from tests.support.seeds import seed_blocks
from trimtab import engine
from trimtab.engine import Constraints, Costs, PowerUtility, Problem, ProspectUtility, solve

LEVERED = Constraints(-np.inf, budget=None)


def test_log_utility_bets_the_kelly_fraction():
    bet = PowerUtility([[1.0], [-1.0]], 0, probabilities=[0.6, 0.4])
    assert solve(Problem(bet, constraints=LEVERED)).weights == pytest.approx([0.2], abs=1e-12)


@pytest.mark.parametrize("gamma", [0.5, 0, -4])
def test_wealth_stays_positive_from_a_start_that_is_ruined(gamma):
    bet = PowerUtility([[1.0], [-1.0]], gamma, probabilities=[0.99, 0.01])
    odds = 99 ** (1 / (1 - gamma))
    solution = solve(Problem(bet, [5.0], constraints=LEVERED))
    assert solution.weights == pytest.approx([(odds - 1) / (odds + 1)], abs=1e-10)


def test_unavoidable_ruin_and_arbitrage_are_named():
    with pytest.raises(engine.InfeasibleError, match="positive wealth"):
        solve(Problem(PowerUtility([[0.1, 0.2], [-1.5, -2.0]], 0)))
    with pytest.raises(engine.UnboundedError):
        solve(Problem(PowerUtility([[0.1], [0.2]], 0), constraints=LEVERED))


def test_impact_keeps_no_trade_exact():
    scenarios, target = monthly_scenarios(300, 30, 0), np.full(30, 1 / 30)
    problem = Problem(
        PowerUtility(scenarios, -4), target, Costs.linear(0.003, 0.003) + Costs.impact(0.02)
    )
    assert 5 < (solve(problem).weights == target).sum() < 25


def grid(n, steps):
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, steps + 1)] * (n - 1)), -1).reshape(-1, n - 1)
    points = points[points.sum(axis=1) <= 1 + 1e-12]
    return np.column_stack([points, 1 - points.sum(axis=1)])


@seed_blocks(quick=16, thorough=200, size=8)
def test_the_s_shape_matches_a_grid_search(seeds):
    for seed in seeds:
        rng, n = np.random.default_rng(seed), 2 + seed % 2
        scenarios = rng.normal(0.01, 0.06, (int(rng.integers(10, 80)), n))
        target, rate = rng.dirichlet(np.ones(n)), rng.choice([0, 0.002])
        solution = solve(Problem(ProspectUtility(scenarios), target, Costs.linear(rate, rate)))
        points = np.vstack([grid(n, 4000 if n == 2 else 200), solution.weights])
        returns = points @ scenarios.T
        utility = np.where(returns > 0, 1, -2.25) * abs(returns) ** 0.88
        values = rate * abs(points - target).sum(axis=1) - utility.mean(axis=1)
        assert solution.status == "local_optimum"
        assert solution.objective == pytest.approx(values[-1], abs=1e-14)
        assert solution.objective <= values.min() + 1e-6, seed


def test_the_s_shape_keeps_caps_and_beats_the_convex_answer():
    scenarios, target = monthly_scenarios(150, 12, 1), np.full(12, 1 / 12)
    rest = (
        target,
        Costs.linear(0.001, 0.001),
        Constraints(upper=0.3, limits=[engine.TurnoverCap(0.3)]),
    )
    problem = Problem(ProspectUtility(scenarios), *rest)
    solution, convex = solve(problem), solve(Problem(engine.KinkedUtility(scenarios, 2.25), *rest))
    assert abs(solution.weights - target).sum() / 2 <= 0.3 + 1e-12
    assert solution.objective < problem._instance.total(convex.weights)
