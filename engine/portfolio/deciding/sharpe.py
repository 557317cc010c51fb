"""The highest Sharpe ratio, net of costs and under the limits.

Write N for the return over cash, less costs, and V for the variance. At the best ratio N / √V the
weights are also a mean-variance optimum, for the risk aversion N / V. And a solve at the risk
aversion of any weights never lowers their ratio, since √V lies below its tangents.
"""

from collections.abc import Callable

from ...errors import SolverError, UnboundedError
from .choice import Solved

NO_GAIN = "No portfolio is expected to beat cash after costs, so this one has the least risk."

_FIRST_AVERSION = 5.0
# Below this no weight changes any more, and above that the mean has no say.
_LEAST_AVERSION, _MOST_AVERSION = 1e-6, 1e9
_AGREEMENT, _ROUNDING = 1e-10, 1e-13
_MOST_SOLVES = 200


def best_ratio(solve: Callable[[float], tuple[Solved, float]]) -> tuple[Solved, bool]:
    """The best weights, and whether they beat cash.

    Args:
        solve: From a risk aversion to its optimum, and that optimum's variance.
    """
    aversion, low, high, before = _FIRST_AVERSION, 0.0, float("inf"), None
    for _ in range(_MOST_SOLVES):
        try:
            solved, variance = solve(aversion)
        except UnboundedError:
            if aversion >= _FIRST_AVERSION:
                raise
            break
        gain = aversion / 2 * variance - solved.solution.objective
        gain = 0.0 if abs(gain) <= _ROUNDING * aversion * variance else gain
        if variance <= 0 < gain:
            return solved, True
        miss = gain / variance - aversion if variance > 0 else -aversion
        if gain > 0 and (abs(miss) <= _AGREEMENT * aversion or aversion >= _MOST_AVERSION):
            return solved, True
        if gain <= 0 and aversion <= _LEAST_AVERSION:
            break
        low, high = (aversion, high) if miss > 0 else (low, aversion)
        # Discrete limits can leave a jump in place of a root.
        if low > high * (1 - _AGREEMENT):
            return solved, gain > 0
        step = aversion + miss
        if before is not None and before[1] != miss:
            secant = aversion - miss * (aversion - before[0]) / (miss - before[1])
            step = secant if low < secant < high else step
        before = aversion, miss
        middle = (low + high) / 2 if low else high / 10
        aversion = min(step, _MOST_AVERSION) if low < step < high else middle
    else:
        raise SolverError("The search for the best Sharpe ratio did not settle.")
    return solve(_MOST_AVERSION)[0], False
