"""The commonest rebalance, straight to a compiled loop: mean-variance with spreads or tiers,
bounds and a budget. Building a `Program` for it would take longer than solving it.
"""

from typing import Any

import numpy as np

from ..._blas import magnitude
from ..._compile import plain_entry
from ..._types import Floats, Ints
from ...model.covariance import DenseCovariance, FactorCovariance
from ...model.objectives import MeanVariance
from ...model.problem import Instance
from ...model.solution import WarmStart
from ..active_set import driver as active_set
from ..active_set import loop, packing
from ..canonical.kinks import write_tiers
from ..canonical.program import Point, SolverInfo
from .choice import FEW_FREE, MANY_ASSETS
from .dual import budget as dual
from .dual.couplings import Factors
from .warm import by_name, first_weights

_NO_DIAGONAL = np.zeros(1)
# Larger numbers and weights are left to the general path, which tells overflow and rays apart.
_ORDINARY, _FAR_OUT = 1e6, 1e3


def solve(instance: Instance, warm: WarmStart | None, info: SolverInfo) -> Point | None:
    """The optimum, or None if the problem is of another kind or needs another solver."""
    objective, costs, budget = instance.objective, instance.costs, instance.constraints.budget
    if (
        type(objective) is not MeanVariance
        or budget is None
        or len(instance.rows.names) > 1
        or instance.caps
        or not (costs.three_halves is costs.quadratic is costs.borrow_fee is None)
    ):
        return None
    covariance, aversion, mean = objective.covariance, objective.risk_aversion, objective.mean
    n, blocks, loadings, rows = len(mean), packing.NO_STACK, packing.NO_STACK, None
    if type(covariance) is DenseCovariance and covariance.matrix.flags.carray:
        specific, blocks = _NO_DIAGONAL, covariance.matrix[None]
    elif type(covariance) is not FactorCovariance:
        return None
    elif aversion and dual.takes(covariance):
        specific, rows = covariance.specific_variance, covariance.by_factor
    elif n < MANY_ASSETS[warm is not None]:
        specific, loadings = covariance.specific_variance, covariance.by_factor[None, :-1]
    else:
        return None
    if objective.benchmark is not None:
        mean = mean + aversion * covariance.times(objective.benchmark)
    x, curvature = first_weights(instance, warm), aversion * covariance.largest_variance
    tiers = instance.lower, instance.upper, instance.target, costs.breakpoints, costs.slopes
    room, diagonal = n * (costs.breakpoints.shape[1] + 2) + 2, np.empty(n)
    linear, kinks = np.empty(n), (np.empty(n + 2, np.int64), np.empty(room), np.empty(room))
    size = _write_model(mean, specific, aversion, budget, x, *tiers, diagonal, linear, *kinks)
    if not size + curvature < _ORDINARY:
        return None
    if rows is None:
        hessian = 0, diagonal, blocks, aversion, loadings, aversion, *packing.NO_SPARSE
        model = linear, np.ones((n, 1)), *kinks, size, curvature
        point = _by_the_active_set(hessian, model, x, info)
    else:
        point = Point(np.empty(n), by_name(("budget",), warm))
        numbers = aversion, budget, size, covariance.largest_variance
        steps, is_solved = dual.run(*kinks, diagonal, linear, rows, *numbers, x, point.x, point.y)
        info.ran(Factors.name, steps)
        point = point if is_solved else None
    return point if point and magnitude(point.x) < _FAR_OUT else None


def _by_the_active_set(hessian: Any, model: Any, x: Floats, info: SolverInfo) -> Point | None:
    packed = hessian, model, packing.NOTHING_NONLINEAR, packing.NO_RISKS
    n, y, patience = len(x), np.zeros(1), active_set.PATIENCE and active_set.PATIENCE + 1
    for capacity in (active_set.FIRST_CAPACITY, FEW_FREE[False]):
        start, x, y, ray = (x, y), np.empty(n), np.empty(1), np.empty(n)
        status, iterations, degenerate, violated = loop.run(
            *packed, *start, x, y, ray, min(n + 1, capacity), patience, 2000 + 20 * n
        )
        info.ran("active_set", iterations)
        if info.degenerate_start is None:
            info.degenerate_start = degenerate
        if status != loop.NEEDS_ROOM:
            return Point(x, y) if status == loop.OPTIMAL and not violated else None
    return None


@plain_entry
def _write_model(
    mean: Floats,
    specific: Floats,
    aversion: float,
    budget: float,
    x: Floats,
    lower: Floats,
    upper: Floats,
    target: Floats,
    breakpoints: Floats,
    tiers: Floats,
    diagonal: Floats,
    linear: Floats,
    start: Ints,
    knots: Floats,
    slopes: Floats,
) -> float:
    """G's diagonal, c, and the terms of the weights and the budget.

    Returns the size of c, which is infinite if bounds cross or the start is far out.
    """
    n, size = len(mean), 0.0
    for i in range(n):
        diagonal[i] = aversion * specific[min(i, len(specific) - 1)]
        linear[i] = -mean[i]
        is_ordinary = lower[i] <= upper[i] and abs(x[i]) < _ORDINARY
        size = max(size, abs(mean[i])) if is_ordinary else np.inf
    end = write_tiers(lower, upper, target, breakpoints, tiers, start, knots, slopes, 0)
    knots[end], knots[end + 1], slopes[end], slopes[end + 1] = budget, budget, 0.0, np.inf
    start[n + 1] = end + 2
    return size
