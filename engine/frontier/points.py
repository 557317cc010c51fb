"""The efficient frontier as seen from a portfolio that must pay to move."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ShapeError
from ..model.constraints import Constraints, whole_number
from ..model.costs import Costs
from ..model.inputs import floats, require_finite
from ..model.objectives import LeastRisk
from ..model.problem import Problem
from ..solving.answer import labelled
from ..solving.convex import explained
from .least_risk import SelfFinancing, method_of
from .scaled import Found


@dataclass(frozen=True, eq=False)
class FrontierPoint:
    """The least risk for one required return. Amounts are shares of the value before trading.

    Attributes:
        weights: Shape (assets,), summing to 1 − `cost`.
        trades: The signed change of each holding.
        variance: Per unit still invested.
        expected_return: mean'weights, which is at least `required_return`.
        method, residual: As in `Solution`.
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
    expected = problem.objective.mean
    met: dict[float, tuple[float, Found]] = {}
    with explained(instance):
        start = problem.at(-np.inf, problem.start(None))[1].point
        if required_returns is None:
            lowest = expected @ start.x[: len(expected)] / start.x[-1]
            highest = max(problem.scaled.highest_return(start), lowest)
            wanted = np.linspace(lowest, highest, whole_number("points", points, 2)).tolist()
        else:
            wanted = _returns(required_returns)
        for floor in sorted(wanted):
            met[floor] = problem.at(floor, start)
            start = met[floor][1].point
    floors, found = [met[floor][0] for floor in wanted], [met[floor][1] for floor in wanted]
    claims, verdicts = problem.checked(floors, found)
    return tuple(
        FrontierPoint(
            weights=labelled(instance, weights),
            trades=labelled(instance, weights - instance.target),
            variance=float(verdicts.variance[i]),
            expected_return=float(expected @ weights),
            required_return=floors[i],
            cost=float(verdicts.cost[i]),
            method=method_of(found[i]),
            residual=float(verdicts.residual[i]),
            gap=found[i].gap,
        )
        for i, weights in enumerate(claims.weights)
    )


def _returns(required_returns: Any) -> list[float]:
    returns = np.array(floats("required_returns", required_returns), ndmin=1)
    if returns.ndim > 1 or not returns.size:
        raise ShapeError("required_returns must be a list of at least one return, or None.")
    require_finite("required_returns", returns)
    return returns.tolist()
