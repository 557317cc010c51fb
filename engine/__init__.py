"""The model, solvers, estimators and simulator. No input or output."""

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
from .frontier.points import FrontierPoint, cost_frontier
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
from .search.enumeration import Relaxation
from .search.orthogonal import BranchAndBound, OrthogonalSolution, solve_orthogonal
from .search.pairs import disjoint_pairs, sos1, sos2
from .simulation import Backtest, backtest
from .solving.lookahead import solve_ahead
from .solving.solve import solve
