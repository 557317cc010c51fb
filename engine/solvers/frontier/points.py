"""The efficient frontier as seen from a portfolio that must pay to move."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types import Floats
from ...errors import ShapeError
from ...model.constraints import Constraints, whole_number
from ...model.costs import Costs
from ...model.inputs import floats, require_finite
from ...model.objectives import LeastRisk
from ...model.problem import Problem
from ...optimality.check import TOLERANCE
from ...optimality.self_financing import Claims
from ..canonical.program import SolverInfo
from ..convex.answer import labelled, require_optimal
from ..convex.driver import explained
from . import plain
from .least_risk import SelfFinancing, method_of


@dataclass(eq=False, slots=True)
class FrontierPoint:
    """The least risk for one required return. Amounts are shares of the value before trading.

    Attributes:
        weights: Shape (assets,), summing to 1 − `cost`.
        trades: The signed change of each holding.
        variance: Per unit still invested.
        expected_return: mean'weights, which is at least `required_return`.
        method, residual: As in `Solution`. "parametric" followed on from the point before.
        gap: Zero, unless a search stopped at its limit: then the most `variance` could fall.
    """

    weights: Any
    trades: Any
    variance: float
    expected_return: float
    required_return: float
    cost: float
    method: str
    residual: float
    gap: float


def cost_frontier(
    mean: Any,
    covariance: Any,
    holdings: Any,
    buy: Any,
    sell: Any,
    required_returns: Any = None,
    *,
    points: int = 21,
    max_cost: float | None = None,
    constraints: Constraints | None = None,
) -> tuple[FrontierPoint, ...]:
    """Least-risk portfolios that pay their own trading costs, and never buy and sell one asset.

    Args:
        mean, covariance: As for `MeanVariance`.
        holdings: Today's weights, shape (assets,). What they lack of 1 is cash.
        buy, sell: Proportional costs, as fractions, shared or one per asset.
        required_returns: One point for each, in this order. The default is `points` evenly
            spaced ones, from that of least risk up to the highest that can be reached.
        max_cost: The most that may be paid in costs, as a share of the portfolio.
        constraints: Bounds and hard linear limits. The default is long-only.
    """
    objective = LeastRisk(mean, covariance, None, max_cost)
    instance = Problem(objective, holdings, Costs.linear(buy, sell), constraints)._instance
    problem = SelfFinancing(instance)
    wanted = None if required_returns is None else _returns(required_returns)
    count, methods, gaps = whole_number("points", points, 2), {}, {}
    with explained(instance):
        safest = None
        if plain.is_long_only(instance, problem.financing) and plain.can_be_traced(
            problem.financing
        ):
            claims, lowest = _traced(problem, wanted, count), -np.inf
        else:
            safest = problem.at(-np.inf, problem.start(None))[1]
            x = safest.point.x
            lowest = float(problem.objective.mean @ x[: len(instance.target)] / x[-1])
            if wanted is None:
                wanted = _evenly(lowest, problem.highest_return(safest.point), count)
            claims = problem.no_claims(wanted)
        verdicts, found = problem.verdicts(claims), safest
        unsolved = np.flatnonzero(~(verdicts.residual <= TOLERANCE))
        for i in unsolved[np.argsort(claims.row_lower[unsolved, 0])].tolist():
            known = safest if claims.row_lower[i, 0] <= lowest else None
            found = problem.claim(claims, i, found.point if found else problem.start(None), known)
            methods[i], gaps[i] = method_of(found), found.gap
    if len(unsolved):
        verdicts = problem.verdicts(claims)
        require_optimal(float(verdicts.residual.max()), SolverInfo(methods=["active_set"]))
    weights, floors = claims.weights, claims.row_lower[:, 0].tolist()
    trades, returns = weights - instance.target, (weights @ problem.objective.mean).tolist()
    residuals, variances, costs = (figures.tolist() for figures in verdicts[:3])
    return tuple(
        FrontierPoint(
            weights=labelled(instance, weights[i]),
            trades=labelled(instance, trades[i]),
            variance=variances[i],
            expected_return=returns[i],
            required_return=floor,
            cost=costs[i],
            method=methods.get(i, "parametric"),
            residual=residuals[i],
            gap=gaps.get(i, 0.0),
        )
        for i, floor in enumerate(floors)
    )


def _traced(problem: SelfFinancing, wanted: Floats | None, count: int) -> Claims:
    financing = problem.financing
    safest, highest = plain.safest(financing), plain.highest_return(financing)
    if wanted is None:
        lowest = float(problem.objective.mean @ safest)
        wanted = _evenly(lowest, highest, count)
    claims, order = problem.no_claims(wanted), wanted.argsort()
    found = plain.follow(financing, safest, highest, wanted[order])
    claims.weights[order], claims.multipliers[order, 0], claims.spending[order] = found
    return claims


def _evenly(lowest: float, highest: float, count: int) -> Floats:
    """Both ends are exact."""
    share = np.arange(count) / (count - 1)
    return (1 - share) * lowest + share * max(highest, lowest)


def _returns(required_returns: Any) -> Floats:
    returns = np.array(floats("required_returns", required_returns), ndmin=1)
    if returns.ndim > 1 or not returns.size:
        raise ShapeError("required_returns must be a list of at least one return, or None.")
    require_finite("required_returns", returns)
    return returns
