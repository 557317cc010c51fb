"""The envelope's bound, on problems too large for trying every side."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.generators import daily_returns
from benchmarks.lots import Account, on_clarabel
from tests.support.seeds import seed_blocks
from tests.support.tax_problems import taxed_account
from trimtab.engine import (
    Constraints,
    Costs,
    CVaR,
    CVaRCap,
    DiscreteLimits,
    FactorCovariance,
    InfeasibleError,
    MeanVariance,
    Problem,
    SolverError,
    VolatilityCap,
    solve,
)
from trimtab.engine.solvers.convex.dual import budget
from trimtab.engine.solvers.convex.dual.diagonal import Reshaping, unexplained_variances
from trimtab.engine.solvers.search.effort import Stages


def with_nodes(problem, count):
    limits = copy.copy(problem.discrete or DiscreteLimits())
    limits.node_limit = count
    return replace(problem, discrete=limits)


def with_soft_cap(problem, limit, penalty):
    objective, limits = problem.objective, copy.copy(problem.constraints or Constraints())
    cap = VolatilityCap(objective.covariance, limit, objective.benchmark, "soft", penalty)
    limits.limits += (cap,)
    return replace(problem, constraints=limits)


@pytest.mark.parametrize("soft", [False, True])
@seed_blocks(quick=30, thorough=400)
def test_every_gap_holds_the_optimum_of_a_search_without_the_envelope(seeds, soft, monkeypatch):
    for seed in seeds:
        problem = taxed_account(seed, 8)
        if soft:
            problem = with_soft_cap(problem, 0.01, [0.02, 0.1, 0.5, 2.0][seed % 4])
        with monkeypatch.context() as patch:
            patch.setattr(Stages, "_enveloped", lambda self: None)
            try:
                plain = solve(with_nodes(problem, 10**6))
            except InfeasibleError:
                continue
        noise = 1e-8 * abs(plain.objective) + 1e-12
        proved = solve(with_nodes(problem, 10**6))
        assert not plain.gap and not proved.gap, seed
        assert proved.objective == pytest.approx(plain.objective, abs=noise), seed
        try:
            stopped = solve(with_nodes(problem, 1))
        except SolverError as error:
            assert "was found in" in str(error)
            continue
        assert stopped.objective - (stopped.gap or 0) <= plain.objective + noise, seed


@pytest.mark.parametrize("kind", ["factor", "dense", "in order"])
def test_500_names_get_a_gap_under_a_tenth_of_a_basis_point(kind):
    account = Account.synthetic(500, 20, 7)
    risk = FactorCovariance(account.loadings, account.specific)
    problem = account.problem(
        risk.dense() if kind == "dense" else risk, in_order=kind == "in order"
    )
    solution = solve(problem)
    assert solution.status == "optimal" and solution.residual <= 1e-9
    assert 0 < solution.gap < 1e-5
    paid = problem.costs.of(solution.weights - account.held).sum()
    assert solution.objective == pytest.approx(problem.objective.value(solution.weights) + paid)
    again = solve(problem, warm_start=solution)
    assert again.objective - again.gap <= solution.objective <= again.objective + solution.gap


@pytest.mark.parametrize("penalty", [0.02, 0.5])
def test_a_soft_cap_that_is_exceeded_leaves_the_gap_small(penalty):
    solution = solve(with_soft_cap(Account.synthetic(200, 5, 0).problem(), 0.002, penalty))
    assert solution.multipliers["soft"] == pytest.approx(penalty)
    assert solution.status == "optimal" and solution.gap < 1e-5


def test_a_cvar_cap_leaves_the_gap_small():
    account, rng = Account.synthetic(200, 5, 0), np.random.default_rng(0)
    scenarios = rng.normal(size=(300, 5)) @ account.loadings.T
    scenarios += rng.normal(0, account.specific**0.5, scenarios.shape)
    cap = CVaRCap(scenarios, 0.8 * CVaR(scenarios).value(account.index))
    solution = solve(replace(account.problem(), constraints=Constraints(limits=[cap])))
    assert "CVaR" in solution.binding and solution.gap < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_the_compiled_loop_under_a_budget_leads_to_the_same_proof(seed, monkeypatch):
    problem = with_nodes(Account.synthetic(60, 4, seed).problem(), 10**6)
    compiled = solve(problem)
    monkeypatch.setattr(budget, "solve", lambda *arguments: None)
    general = solve(problem)
    assert compiled.gap == general.gap == 0
    assert compiled.weights == pytest.approx(general.weights, abs=1e-10)


def test_it_is_no_worse_than_relaxing_and_rounding():
    account = Account.synthetic(150, 10, 0)
    assert solve(account.problem()).objective <= account.with_sides(on_clarabel(account)[1] > -1e-6)


def test_a_wide_gap_is_feasible_and_more_nodes_close_it():
    account = Account.synthetic(25, 5, 1)
    problem = account._replace(rate=account.rate - 0.3).problem()
    stopped, proved = solve(with_nodes(problem, 1)), solve(with_nodes(problem, 100_000))
    assert (stopped.status, proved.status, proved.gap) == ("feasible", "optimal", 0.0)
    assert stopped.objective - stopped.gap < proved.objective <= stopped.objective


def test_a_sparse_tracker_is_proved_within_a_few_percent():
    account = Account.synthetic(1000, 10, 0)
    risk = FactorCovariance(account.loadings, account.specific)
    limits = DiscreteLimits(max_names=80, min_trade=0.002, fixed_fee=2e-6)
    objective, costs = MeanVariance(None, risk, 10.0, account.index), Costs.linear(5e-4, 5e-4)
    solution = solve(Problem(objective, None, costs, Constraints(upper=0.15), limits))
    assert np.count_nonzero(solution.weights) <= 80
    assert solution.gap < 0.02 * solution.objective


def test_a_diagonal_leaves_the_covariance_semidefinite():
    matrix = np.cov(daily_returns(120, 40, 0).T)
    diagonal = unexplained_variances(matrix)[1]
    assert np.linalg.eigvalsh(matrix - np.diag(diagonal))[0] > 0
    assert np.linalg.eigvalsh(matrix - np.diag(1.15 * diagonal))[0] < 0
    reshaping = Reshaping(matrix, diagonal)
    for _ in range(8):
        assert reshaping.step(1.0 * (np.arange(40) < 3))
        assert np.linalg.eigvalsh(matrix - np.diag(reshaping.diagonal))[0] > 0
    assert (reshaping.diagonal[:3] > diagonal[:3]).all()
    assert not unexplained_variances(np.ones((3, 3)))[1].any()
