"""The highest Sharpe ratio, net of costs and under the limits.

Write N for the return over cash, less costs, and V for the variance. At the best ratio N / √V the
weights are also a mean-variance optimum, for the risk aversion N / V. And a solve at the risk
aversion of any weights never lowers their ratio, since √V lies below its tangents.
"""

from collections.abc import Callable

import numpy as np

from ...errors import SolverError, UnboundedError
from .choice import Solved

NO_GAIN = "No portfolio is expected to beat cash after costs, so this one has the least risk."
USUAL_AVERSION = 5.0
# Below this no weight changes any more, and above that the mean has no say.
_LEAST_AVERSION, _MOST_AVERSION = 1e-6, 1e9
_AGREEMENT, _ROUNDING = 1e-10, 1e-13
_MOST_SOLVES = 200

Solve = Callable[[float], tuple[Solved, float]]
"""From a risk aversion to its optimum, and that optimum's variance."""


def best_ratio(solve: Solve, may_scale: bool) -> Solved | None:
    """The best weights, or None if none beat cash.

    Args:
        may_scale: Cash is a choice. Multiples of a mix then tie, and the largest is taken.
    """
    aversion, low, high, before = USUAL_AVERSION, 0.0, float("inf"), None
    for _ in range(_MOST_SOLVES):
        try:
            solved, gain, miss = _tried(solve, aversion)
        except UnboundedError:
            if aversion >= USUAL_AVERSION:
                raise
            return None
        if gain > 0 and (not miss or aversion >= _MOST_AVERSION):
            return _most_invested(solve, aversion, solved) if may_scale else solved
        if gain <= 0 and aversion <= _LEAST_AVERSION:
            return None
        low, high = (aversion, high) if miss > 0 else (low, aversion)
        # Discrete limits can leave a jump in place of a root.
        if low > high * (1 - _AGREEMENT):
            return solved if gain > 0 else None
        step = aversion + miss
        if before is not None:
            moved, change = aversion - before[0], miss - before[1]
            secant = aversion - miss * moved / change if change else np.nan
            # Where the ratio is nearly flat, the plain steps would creep.
            hurried = aversion + np.sign(miss) * max(abs(miss), 2 * abs(moved))
            step = secant if low < secant < high else hurried if gain > 0 else step
        before = aversion, miss
        middle = (low + high) / 2 if low else high / 10
        aversion = min(step, _MOST_AVERSION) if low < step < high else middle
    raise SolverError("The search for the best Sharpe ratio did not settle.")


def _tried(solve: Solve, aversion: float) -> tuple[Solved, float, float]:
    """The optimum, its N, and how far its own risk aversion is from the one that was tried."""
    solved, variance = solve(aversion)
    gain = aversion / 2 * variance - solved.solution.objective
    gain = 0.0 if abs(gain) <= _ROUNDING * aversion * variance else gain
    if variance <= 0:
        return solved, gain, 0.0 if gain > 0 else -aversion
    miss = gain / variance - aversion
    return solved, gain, miss if abs(miss) > _AGREEMENT * aversion else 0.0


def _most_invested(solve: Solve, aversion: float, solved: Solved) -> Solved:
    """Lower the risk aversion for as long as that keeps the ratio, up to where a limit binds."""
    if _tried(solve, 0.999 * aversion)[2]:
        return solved
    low, high = _LEAST_AVERSION, aversion
    while low < high * (1 - _AGREEMENT):
        trial, _, miss = _tried(solve, middle := (low * high) ** 0.5)
        low, high, solved = (middle, high, trial) if miss else (low, middle, solved)
    return solved
