"""The model, solvers, estimators and simulator. No input or output.

The names in `__all__` are the public interface. The modules behind them are private.
"""

from .errors import (
    IndefiniteCovarianceError,
    InfeasibleError,
    InputError,
    NonConvexCostsError,
    NonFiniteError,
    ShapeError,
    SolverError,
    TrimtabError,
    UnboundedError,
)
from .model.constraints import Constraints, DiscreteLimits
from .model.costs import Costs
from .model.covariance import FactorCovariance
from .model.limits import CVaRCap, LeverageCap, LinearLimit, TurnoverCap, VolatilityCap
from .model.objectives import LeastRisk, MeanVariance
from .model.problem import Problem
from .model.solution import Solution, WarmStart
from .model.utilities import (
    ConcaveGainsUtility,
    CVaR,
    KinkedUtility,
    PowerUtility,
    ProspectUtility,
)
from .portfolio import Backtest, backtest
from .solvers.frontier.points import FrontierPoint, cost_frontier
from .solvers.lookahead import solve_ahead
from .solvers.search.enumeration import Relaxation
from .solvers.search.orthogonal import BranchAndBound, OrthogonalSolution, solve_orthogonal
from .solvers.search.pairs import disjoint_pairs, sos1, sos2
from .solvers.solve import solve

__all__ = [
    "Backtest",
    "BranchAndBound",
    "CVaR",
    "CVaRCap",
    "ConcaveGainsUtility",
    "Constraints",
    "Costs",
    "DiscreteLimits",
    "FactorCovariance",
    "FrontierPoint",
    "IndefiniteCovarianceError",
    "InfeasibleError",
    "InputError",
    "KinkedUtility",
    "LeastRisk",
    "LeverageCap",
    "LinearLimit",
    "MeanVariance",
    "NonConvexCostsError",
    "NonFiniteError",
    "OrthogonalSolution",
    "PowerUtility",
    "Problem",
    "ProspectUtility",
    "Relaxation",
    "ShapeError",
    "Solution",
    "SolverError",
    "TrimtabError",
    "TurnoverCap",
    "UnboundedError",
    "VolatilityCap",
    "WarmStart",
    "backtest",
    "cost_frontier",
    "disjoint_pairs",
    "solve",
    "solve_ahead",
    "solve_orthogonal",
    "sos1",
    "sos2",
]
