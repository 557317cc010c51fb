"""Compiling the solvers ahead of their first use."""

import gc

import numpy as np

from ..model.constraints import Constraints
from ..model.costs import Costs
from ..model.covariance import FactorCovariance
from ..model.limits import TurnoverCap, VolatilityCap
from ..model.objectives import MeanVariance
from ..model.problem import Problem
from ..model.utilities import CVaR, KinkedUtility
from .frontier.points import cost_frontier
from .lookahead import solve_ahead
from .solve import solve


def compile_kernels() -> None:
    """Fill Numba's disk cache with every kernel of the solvers, by solving synthetic problems."""
    # The compiler's many small objects would have the collector take a tenth of its time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        _solve_each_kind()
    finally:
        if was_collecting:
            gc.enable()


def _solve_each_kind() -> None:
    rng, n = np.random.default_rng(0), 300
    mean, held = rng.normal(0.05, 0.02, n), np.full(n, 1 / n)
    factors = FactorCovariance(rng.normal(0, 0.1, (n, 2)), 0.04)
    costs = Costs.linear(0.001, 0.001) + Costs.impact(0.01) + Costs.borrow(0.01)
    for covariance in (factors, factors.dense()):
        caps = [TurnoverCap(0.2), VolatilityCap(covariance, 0.01, held)]
        solve(Problem(MeanVariance(mean, covariance), held, costs, Constraints(limits=caps)))

    plain = Problem(MeanVariance(mean[:60], factors.dense()[:60, :60]), None, Costs.linear(0.001))
    solve(plain, warm_start=solve(plain))
    for method in ("auto", "interior_point"):
        solve_ahead([plain, plain], method)
    for periods in (1, 2):
        solve_ahead(periods * [Problem(MeanVariance(mean, factors))])

    mean, covariance, held = mean[:4], factors.dense()[:4, :4], np.full(4, 0.25)
    problem = Problem(MeanVariance(mean, covariance), held, costs)
    for method in ("active_set", "interior_point"):
        solve(problem, method)
        solve_ahead([problem, problem], method)
    twice = Constraints(A_ub=np.tile(np.eye(4), (2, 1)), b_ub=np.full(8, 0.26))
    solve(Problem(problem.objective, constraints=twice))
    cost_frontier(mean, covariance, held, 0.001, 0.001, points=3)

    scenarios = rng.normal(0.005, 0.05, (4000, 4))
    solve(Problem(CVaR(scenarios), held))
    solve(Problem(KinkedUtility(scenarios[:20], 2.0), held))

    losses = Costs.tax_lots(range(4), 0.25, [-0.1, -0.11, -0.12, -0.13])
    solve(Problem(MeanVariance(None, FactorCovariance(np.eye(4, 1), 1.0)), held, losses))
    solve(Problem(CVaR(scenarios[:20]), held, losses))
