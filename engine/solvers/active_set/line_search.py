"""An exact line search that passes any number of kinks in one step."""

import numpy as np

from ..._compile import add_scaled, dot, kernel, largest
from .along import bending, pass_knot, root
from .factors import Factors
from .lagrangian import Lagrangian, is_needed
from .state import (
    FLAT,
    FREE,
    PIVOT,
    STRIDE,
    TOLERANCE,
    WEIGHT_SIZE,
    Model,
    Work,
    add_row,
    hessian_times,
    place_on_segment,
)
from .working_set import hold

# Knots are ordered as if this much farther, so that ties go to the best-conditioned term.
_TIE = 1e-14


@kernel
def _sift_down(work: Work, position: int, size: int) -> None:
    key, term = work.heap_key[position], work.heap_term[position]
    while 2 * position + 1 < size:
        child = 2 * position + 1
        if child + 1 < size and work.heap_key[child + 1] < work.heap_key[child]:
            child += 1
        if work.heap_key[child] >= key:
            break
        work.heap_key[position] = work.heap_key[child]
        work.heap_term[position] = work.heap_term[child]
        position = child
    work.heap_key[position], work.heap_term[position] = key, term


@kernel
def distance(work: Work, k: int) -> float:
    """How far term k is from the knot that it moves toward."""
    return work.high[k] - work.z[k] if work.rate[k] > 0.0 else work.z[k] - work.low[k]


@kernel
def _arrival(work: Work, k: int) -> float:
    padding = _TIE * work.size[WEIGHT_SIZE] * work.norm[k]
    return (max(distance(work, k), 0.0) + padding) / abs(work.rate[k])


@kernel
def _queue_knots(model: Model, work: Work, f: Factors, horizon: float) -> int:
    """Heap the terms that meet a knot before `horizon`, and return their count."""
    n, m = model.columns.shape
    free, size = work.counts[FREE], 0
    noise = PIVOT * largest(f.direction, free)
    for index in range(free + m):
        k = f.free[index] if index < free else n + index - free
        arrival = _arrival(work, k)
        work.heap_key[size], work.heap_term[size] = arrival, k
        # Counting instead of branching: which scenarios qualify is as good as random.
        size += int((arrival < horizon) & (abs(work.rate[k]) > noise * work.norm[k]))
    for position in range(size // 2 - 1, -1, -1):
        _sift_down(work, position, size)
    return size


@kernel
def search(model: Model, work: Work, f: Factors, lagrangian: Lagrangian, slope: float) -> float:
    """Minimise along the direction, and hold the term whose knot ends the step, if one does.

    Returns the step, which is infinite if the objective falls without end.
    """
    n, m = model.columns.shape
    free, curvature = work.counts[FREE], 0.0
    hessian_times(model, work, f.free, free, f.direction, work.product)
    for p in range(free):
        curvature += f.direction[p] * work.product[f.free[p]]
    squared = dot(f.direction, f.direction, free)
    level = -0.1 * work.size[TOLERANCE] * np.sqrt(squared)
    if slope >= level:
        # The direction is mostly rounding along a flat subspace: go no farther than Newton's step.
        curvature = max(curvature, -slope)
    elif curvature <= FLAT * model.curvature_size * squared:
        curvature = 0.0

    # Among many scenarios a step seldom goes far beyond the last, so only knots that near are
    # heaped at first.
    farthest = 1.001 * -slope / curvature if curvature else np.inf
    horizon = min(3 * work.size[STRIDE] / np.sqrt(squared), farthest) if m > 100 else farthest
    size, step, stop, knot = _queue_knots(model, work, f, horizon), 0.0, -1, -1
    bends, descent, beyond_root = is_needed(lagrangian), -slope, np.inf
    while size or horizon < farthest:
        if not size:
            horizon = farthest
            size = _queue_knots(model, work, f, horizon)
            continue
        k = int(work.heap_term[0])
        speed, upward = abs(work.rate[k]), work.rate[k] > 0.0
        arrival = max(distance(work, k) / speed, step)
        extra = bending(work, f, lagrangian, arrival)[0] if bends else 0.0
        if slope + arrival * curvature + extra > 0.0:
            beyond_root = arrival
            break
        step, knot = arrival, work.place[k] + upward
        beyond = work.place[k] + (1 if upward else -1)
        is_bound = not model.start[k] <= beyond < model.start[k + 1] - 1
        if not is_bound:
            slope += speed * abs(model.slopes[beyond] - work.slope[k])
            if bends:
                extra += pass_knot(work, lagrangian, k, step)
        if is_bound or slope + step * curvature + extra >= level:
            stop = k
            break
        add_row(model, work, k, model.slopes[beyond] - work.slope[k])
        place_on_segment(model, work, k, beyond)
        work.heap_key[0] = _arrival(work, k)
        if not work.heap_key[0] < horizon:
            size -= 1
            work.heap_key[0], work.heap_term[0] = work.heap_key[size], work.heap_term[size]
        _sift_down(work, 0, size)
    if stop < 0:
        if bends:
            step = root(work, f, lagrangian, slope, curvature, step, beyond_root, descent)
        else:
            step = -slope / curvature if curvature else np.inf
        if step == np.inf:
            return step

    work.size[STRIDE] = max(step * np.sqrt(squared), 0.7 * work.size[STRIDE])
    for p in range(free):
        work.z[f.free[p]] += step * f.direction[p]
    add_scaled(work.z[n:], step, work.rate[n:], m)
    add_scaled(work.gradient, step, work.product, n)
    if stop >= 0:
        hold(model, work, f, stop, knot)
    return step
