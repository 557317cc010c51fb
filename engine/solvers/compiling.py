"""Compiling the solvers ahead of their first use."""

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
    rng, n = np.random.default_rng(0), 300
    mean, held = rng.normal(0.05, 0.02, n), np.full(n, 1 / n)
    factors = FactorCovariance(rng.normal(0, 0.1, (n, 2)), 0.04)
    costs = Costs.linear(0.001, 0.001) + Costs.impact(0.01) + Costs.borrow(0.01)
    for covariance in (factors, factors.dense()):
        caps = [TurnoverCap(0.2), VolatilityCap(covariance, 0.01, held)]
        solve(Problem(MeanVariance(mean, covariance), held, costs, Constraints(limits=caps)))

    mean, covariance, held = mean[:4], factors.dense()[:4, :4], np.full(4, 0.25)
    problem = Problem(MeanVariance(mean, covariance), held, costs)
    for method in ("active_set", "interior_point"):
        solve(problem, method)
        solve_ahead([problem, problem], method)
    cost_frontier(mean, covariance, held, 0.001, 0.001, points=3)

    scenarios = rng.normal(0.005, 0.05, (4000, 4))
    solve(Problem(CVaR(scenarios), held))
    solve(Problem(KinkedUtility(scenarios[:20], 2.0), held))
