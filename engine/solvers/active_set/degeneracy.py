"""The degeneracy step: at a point where more kinks meet than there are variables, either prove
that it is optimal or find a direction of strict descent.

A start at the target is such a point, since every asset is on a kink and the budget binds too.
"""

import numpy as np

from ..._compile import add_scaled, kernel, largest, poll_signals
from .factors import Factors
from .line_search import distance
from .state import (
    FEASIBLE,
    FREE,
    ITERATIONS,
    ON_KNOT,
    PIVOT,
    TIGHT,
    TOLERANCE,
    WEIGHT_SIZE,
    Model,
    Work,
    hessian_times,
    place_on_knot,
    place_on_segment,
    reach,
)
from .working_set import breach, find_direction, find_multipliers, hold, reduced_gradient, release

PROVED, DESCENT, NO_ROOM, UNDECIDED = range(4)


@kernel
def pair_test(model: Model, work: Work) -> tuple[int, float, int, float]:
    """The cheapest marginal buy and the best marginal sale (Zhou, Remark 3.1).

    An asset on a bound has an infinite slope on that side, so it drops out of the comparison.
    """
    buy, cheapest, sell, best = -1, np.inf, -1, -np.inf
    for i in range(len(model.linear)):
        if work.gradient[i] + work.right[i] < cheapest:
            buy, cheapest = i, work.gradient[i] + work.right[i]
        if work.gradient[i] + work.left[i] > best:
            sell, best = i, work.gradient[i] + work.left[i]
    return buy, cheapest, sell, best


@kernel
def _room(model: Model, work: Work, i: int, upward: bool) -> float:
    if work.held[i]:
        return abs(model.knots[work.place[i] + (1 if upward else -1)] - work.z[i])
    return work.high[i] - work.z[i] if upward else work.z[i] - work.low[i]


@kernel
def _shift(model: Model, work: Work, i: int, amount: float) -> bool:
    """Move variable i within one segment, and say whether it left or reached a knot."""
    upward, was_held = amount > 0.0, work.held[i]
    if was_held:
        place_on_segment(model, work, i, work.place[i] - (0 if upward else 1))
    work.z[i] += amount
    work.size[WEIGHT_SIZE] = max(work.size[WEIGHT_SIZE], abs(work.z[i]))
    if _room(model, work, i, upward) <= 1e-3 * ON_KNOT * work.size[WEIGHT_SIZE]:
        place_on_knot(model, work, i, work.place[i] + upward)
    return was_held or work.held[i]


@kernel
def pair_steps(model: Model, work: Work, f: Factors, patient: bool) -> bool:
    """With the budget as the only row, trade the best pair again and again.

    Each trade costs O(n), so they go on for as long as they find the working set faster than
    Newton steps would. Returns whether the pair test proved the point optimal.
    """
    n = len(model.linear)
    least, most = model.knots[model.start[n]], model.knots[model.start[n + 1] - 1]
    total, credit = 0.0, 4.0
    for i in range(n):
        total += work.z[i]
    for _ in range(2 * len(model.knots)):
        poll_signals()
        buy, cheapest, sell, best = pair_test(model, work)
        missing = min(max(total, least), most) - total
        if abs(missing) > FEASIBLE * max(abs(total), work.size[WEIGHT_SIZE]):
            count, f.free[0], f.vector[0] = 1, buy if missing > 0.0 else sell, np.sign(missing)
            if f.free[0] < 0:
                return False
        elif not best - cheapest > 10 * work.size[TOLERANCE]:  # Written so that NaN ends here.
            middle = (cheapest + best) / 2 if min(buy, sell) >= 0 else 0.0
            work.multiplier[n] = -min(max(middle, best), cheapest)
            return least == most
        elif credit <= 0.0:
            return False
        else:
            count, f.free[0], f.free[1], f.vector[0], f.vector[1] = 2, buy, sell, 1.0, -1.0
        hessian_times(model, work, f.free, count, f.vector, work.product)
        step = abs(missing)
        if count == 2:
            step = (best - cheapest) / max(work.product[buy] - work.product[sell], 0.0)
        for p in range(count):
            step = min(step, _room(model, work, f.free[p], f.vector[p] > 0.0))
        if step == np.inf:
            return False
        changed = False
        for p in range(count):
            changed |= _shift(model, work, f.free[p], step * f.vector[p])
            total += step * f.vector[p]
        add_scaled(work.gradient, step, work.product, n)
        credit += 1.0 if changed and patient else -1.0
        work.counts[ITERATIONS] += 1
    return False


@kernel
def _advance_multipliers(model: Model, work: Work, f: Factors) -> int:
    """Move the accepted multipliers toward the least-squares ones, as far as their intervals allow.

    Returns the term whose interval ended the move, or −1.
    """
    n, blocker, share = len(model.linear), -1, 1.0
    for index in range(n + work.counts[TIGHT]):
        k = index if index < n else f.tight[index - n]
        if work.held[k] and breach(work, k) > 0.0:
            end = min(max(work.multiplier[k], work.left[k]), work.right[k])
            allowed = (end - work.accepted[k]) / (work.multiplier[k] - work.accepted[k])
            if allowed < share or blocker < 0:
                blocker, share = k, allowed
    for index in range(n + work.counts[TIGHT]):
        k = index if index < n else f.tight[index - n]
        moved = work.accepted[k] + share * (work.multiplier[k] - work.accepted[k])
        work.accepted[k] = min(max(moved, work.left[k]), work.right[k])
    return blocker


@kernel
def _fastest_blocker(model: Model, work: Work, f: Factors) -> int:
    """Of the terms that sit on a knot without being held, the one pushed hardest across it."""
    n, m = model.columns.shape
    free, blocker = work.counts[FREE], -1
    fastest = PIVOT * largest(f.direction, free)
    for index in range(free + m):
        k = f.free[index] if index < free else n + index - free
        speed = abs(work.rate[k]) / work.norm[k]
        if speed > fastest and distance(work, k) <= ON_KNOT * reach(work, k):
            blocker, fastest = k, speed
    return blocker


@kernel
def general_step(model: Model, work: Work, f: Factors) -> tuple[int, float]:
    """Choose the multipliers of all tight kinks, each within its interval, to minimise the
    stationarity residual: bounded least squares, by Lawson and Hanson's method.

    The residual falls with every change, so no working set comes twice. If it reaches zero the
    point is optimal. Otherwise it is the steepest feasible direction, returned with its slope.
    """
    for k in range(len(work.z)):
        work.accepted[k] = min(max(work.multiplier[k], work.left[k]), work.right[k])
    for _ in range(100 + 20 * len(work.z)):
        poll_signals()
        work.counts[ITERATIONS] += 1
        find_multipliers(model, work, f)
        k = _advance_multipliers(model, work, f)
        if k >= 0:
            if work.counts[FREE] == len(f.free):
                return NO_ROOM, 0.0
            release(model, work, f, k)
            continue
        if reduced_gradient(work, f) <= work.size[TOLERANCE]:
            return PROVED, 0.0
        slope = find_direction(model, work, f, False)
        k = _fastest_blocker(model, work, f)
        if k < 0:
            return DESCENT, slope
        work.accepted[k] = work.slope[k]
        hold(model, work, f, k, work.place[k] + (work.rate[k] > 0.0))
    return UNDECIDED, 0.0
