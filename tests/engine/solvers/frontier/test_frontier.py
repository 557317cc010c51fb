from itertools import product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.support import random_problems
from tests.support.reference import solved
from tests.support.seeds import seed_blocks
from tests.support.shared import shared_file
from trimtab import engine
from trimtab.engine import Constraints, Costs, LeastRisk, Problem, cost_frontier, solve

# Braun's holdings, buying costs and selling costs, in percent: §5.5 and Table 5.4.
PORTFOLIOS = {
    5.1: [[100 / 9] * 9, [5] * 9, [5] * 9],
    5.5: [
        [13.33, 29.03, 1.88, 11.46, 26.42, 0.32, 4.51, 6.59, 6.46],
        [4.75, 1.16, 3.03, 2.43, 4.46, 3.81, 2.28, 0.09, 4.11],
        [2.22, 3.08, 3.96, 4.61, 3.69, 0.88, 2.03, 4.68, 4.58],
    ],
}


def markowitz(table):
    returns = pd.read_csv(shared_file("markowitz1959.csv"), index_col=0)
    return returns.mean(), returns.cov(ddof=0), *np.array(PORTFOLIOS[table]) / 100


@pytest.mark.parametrize("table", PORTFOLIOS)
def test_brauns_frontiers(table):
    rows = pd.read_csv(shared_file("braun_frontiers.csv")).query("table == @table")
    _, _, holdings, buy, sell = inputs = markowitz(table)
    points = cost_frontier(*inputs, rows.required_return)
    assert len(points) == 21
    assert [point.variance for point in points] == pytest.approx(
        list(rows.optimal_variance), abs=5e-7
    )
    for point in points:
        trades = point.weights - holdings
        assert point.weights.sum() == pytest.approx(
            1 - np.maximum(buy * trades, -sell * trades).sum(), abs=1e-12
        )
    ends = cost_frontier(*inputs)
    assert ends[-1].expected_return == pytest.approx(rows.required_return.max(), abs=5e-9)
    assert ends[0].variance == pytest.approx(
        solve(Problem(engine.MeanVariance(None, inputs[1], 2))).objective
    )
    assert (np.diff([point.variance for point in ends]) > 0).all()


def best_face(mean, covariance, holdings, buy, sell, required, upper, max_cost):
    """The least variance over every choice of buying or selling each asset."""
    best = np.inf
    for signs in map(np.array, product([-1, 1], repeat=len(mean))):
        y, t = cp.Variable(len(mean), nonneg=True), cp.Variable(nonneg=True)
        trades = y - t * holdings
        cost = np.where(signs > 0, buy, -sell) @ trades
        limits = [
            cp.sum(y) == 1,
            1 + cost == t,
            cp.multiply(signs, trades) >= 0,
            mean @ y >= required * t,
            y <= upper * t,
            cost <= max_cost * t,
        ]
        status, value = solved(cp.quad_form(y, cp.psd_wrap(covariance)), limits)
        best = min(best, value if status == "optimal" else np.inf)
    return best


@seed_blocks(quick=24, thorough=300, size=12)
def test_negative_returns_caps_and_bounds_against_every_face(seeds):
    for seed in seeds:
        rng, n = np.random.default_rng(seed), 3
        mean, covariance = (
            rng.normal(rng.choice([-0.1, 0.1]), 0.05, n),
            np.cov(rng.normal(0, 0.2, (n, 6))),
        )
        holdings, (buy, sell) = rng.dirichlet(np.ones(n)), rng.random((2, n)) * 0.2
        required, upper, cap = (
            mean.mean() + rng.normal(0, 0.01),
            rng.choice([0.4, 1]),
            rng.choice([0.03, 0.9]),
        )
        best = best_face(mean, covariance, holdings, buy, sell, required, upper, cap)
        problem = Problem(
            LeastRisk(mean, covariance, required, cap),
            holdings,
            Costs.linear(buy, sell),
            Constraints(upper=upper),
        )
        if best == np.inf:
            with pytest.raises(engine.InfeasibleError):
                solve(problem)
        else:
            assert solve(problem).objective == pytest.approx(best, rel=1e-8), seed


@seed_blocks(quick=100, thorough=2000)
def test_each_point_of_a_degenerate_frontier_is_its_own_optimum(seeds):
    for seed in seeds:
        rng = np.random.default_rng([6, seed])
        n = int(rng.integers(1, 12))
        mean, covariance = (
            rng.choice([0.02, 0.05, 0.1, 0.11, 0.2], n),
            random_problems.covariance(rng, n),
        )
        holdings, rate = abs(random_problems.target(rng, n)), rng.choice([0, 0.01, 0.05])
        holdings /= max(holdings.sum(), 1)
        for point in cost_frontier(mean, covariance, holdings, rate, rate, points=6):
            alone = solve(
                Problem(
                    LeastRisk(mean, covariance, point.required_return),
                    holdings,
                    Costs.linear(rate, rate),
                )
            )
            assert point.variance == pytest.approx(alone.objective, rel=1e-8, abs=1e-12), seed
            assert point.expected_return >= point.required_return - 1e-10
            assert not ((point.trades != 0) & (abs(point.trades) < 1e-12)).any()


def test_a_cap_on_the_costs_paid_shortens_the_frontier():
    inputs = markowitz(5.1)
    capped = cost_frontier(*inputs, max_cost=0.02)
    assert max(point.cost for point in capped) == pytest.approx(0.02)
    assert capped[-1].expected_return < cost_frontier(*inputs)[-1].expected_return


def test_a_return_out_of_reach_names_the_highest():
    with pytest.raises(engine.InfeasibleError, match=r"highest is 0\.18257202"):
        cost_frontier(*markowitz(5.1), [0.19])


@pytest.mark.parametrize("seed", range(6))
def test_the_highest_of_negative_returns_needs_no_search(seed):
    rng = np.random.default_rng(seed)
    given = (
        rng.uniform(-0.1, -0.08, 5),
        np.eye(5),
        rng.dirichlet(np.ones(5)),
        *rng.random((2, 5)) / 4,
    )
    closed_form = cost_frontier(*given, points=2)[-1]
    searched = cost_frontier(*given, points=2, constraints=Constraints(upper=2))[-1]
    assert closed_form.expected_return == pytest.approx(searched.expected_return, abs=1e-12)
