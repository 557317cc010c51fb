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
from .solving.solve import solve
