"""The commonest rebalance, straight to the compiled loop: mean-variance with spreads or tiers,
bounds and a budget. Building a `Program` for it would take longer than solving it.
"""

import numpy as np

from ..._compile import entry
from ..._types import Floats, Ints
from ...model.covariance import DenseCovariance, FactorCovariance
from ...model.objectives import MeanVariance
from ...model.problem import Instance
from ...model.solution import WarmStart
from ..active_set import driver as active_set
from ..active_set import loop, packing
from ..active_set.state import DEGENERATE, ITERATIONS, VIOLATED
from ..canonical.kinks import write_tiers
from ..canonical.program import Point, SolverInfo
from .choice import FEW_FREE, MANY_ASSETS
from .warm import first_weights

_NO_DIAGONAL = np.zeros(1)
# Larger numbers are left to the general path, which tells overflow and rays apart.
_ORDINARY = 1e6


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
    if type(covariance) is DenseCovariance and covariance.matrix.flags.carray:
        specific, blocks, loadings = _NO_DIAGONAL, covariance.matrix[None], packing.NO_STACK
    elif type(covariance) is FactorCovariance and len(mean) < MANY_ASSETS[warm is not None]:
        specific, blocks = covariance.specific_variance, packing.NO_STACK
        loadings = covariance.loadings.T.copy()[None]
    else:
        return None
    if objective.benchmark is not None:
        mean = mean + aversion * covariance.times(objective.benchmark)
    x, curvature = first_weights(instance, warm), aversion * covariance.largest_variance
    tiers = instance.lower, instance.upper, instance.target, costs.breakpoints, costs.slopes
    size, diagonal, y, *parts = _arrays(mean, specific, aversion, budget, x, *tiers)
    if not size + curvature < _ORDINARY:
        return None
    hessian = 0, diagonal, blocks, aversion, loadings, aversion, *packing.NO_SPARSE
    packed = hessian, (*parts, size, curvature), packing.NOTHING_NONLINEAR, packing.NO_RISKS
    n, patience = len(x), active_set.PATIENCE and active_set.PATIENCE + 1
    for capacity in (active_set.FIRST_CAPACITY, FEW_FREE[False]):
        status, z, y, _, counts = loop.run(
            *packed, x, y, min(n + 1, capacity), patience, 2000 + 20 * n
        )
        x, y, counts = z[:n], y[n:].copy(), counts.tolist()
        info.ran("active_set", counts[ITERATIONS])
        if info.degenerate_start is None:
            info.degenerate_start = bool(counts[DEGENERATE])
        if status != loop.NEEDS_ROOM:
            is_solved = status == loop.OPTIMAL and not counts[VIOLATED] and x.dot(x) < _ORDINARY
            return Point(x, y) if is_solved else None
    return None


@entry
def _arrays(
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
) -> tuple[float, Floats, Floats, Floats, Floats, Ints, Floats, Floats]:
    """The size of c, G's diagonal, a first multiplier, and the arrays of a `Model`.

    The size is infinite if bounds cross or the start is far out.
    """
    n, size = len(mean), 0.0
    diagonal, linear, columns, y = np.empty(n), np.empty(n), np.empty((n, 1)), np.empty(1)
    for i in range(n):
        diagonal[i] = aversion * specific[min(i, len(specific) - 1)]
        linear[i], columns[i, 0] = -mean[i], 1.0
        is_ordinary = lower[i] <= upper[i] and abs(x[i]) < _ORDINARY
        size = max(size, abs(mean[i])) if is_ordinary else np.inf
    count = n * (breakpoints.shape[1] + 2) + 2
    start, knots, slopes = np.empty(n + 2, np.int64), np.empty(count), np.empty(count)
    end = write_tiers(lower, upper, target, breakpoints, tiers, start, knots, slopes, 0)
    knots[end], knots[end + 1], slopes[end], slopes[end + 1] = budget, budget, 0.0, np.inf
    start[n + 1], y[0] = end + 2, 0.0
    return size, diagonal, y, linear, columns, start, knots[: end + 2], slopes[: end + 2]
