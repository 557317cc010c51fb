"""From any point to a working set, and back to clean values once rounding has gathered."""

import numpy as np

from ..._compile import add_scaled, dot, fill, kernel, largest, poll_signals
from .factors import Factors, hold_row, project_row, release_variable
from .state import (
    DEGENERATE,
    FEASIBLE,
    FREE,
    LEAST_TRADE,
    ON_KNOT,
    PENALTY,
    ROW_PULL,
    STATIONARY,
    TIGHT,
    TOLERANCE,
    VIOLATED,
    WEIGHT_SIZE,
    Model,
    Work,
    add_row,
    hessian_times,
    is_violated,
    place_on_knot,
    place_on_segment,
    reach,
    segment_of,
)

# A violated row pays this many times the gradient's size: enough to outweigh the objective
# nearly always. Where it does not, the driver runs a first phase with no objective.
_STEEPNESS = 1e3
# A tight row joins the first working set only if it is clearly independent of it.
_INDEPENDENT = 1e-6


@kernel
def place_variables(model: Model, work: Work) -> None:
    n = len(model.linear)
    for i in range(n):
        first, last = model.start[i], model.start[i + 1] - 1
        work.z[i] = min(max(work.z[i], model.knots[first]), model.knots[last])
        work.norm[i] = 1.0
    work.size[WEIGHT_SIZE] = largest(work.z, n)
    near = ON_KNOT * work.size[WEIGHT_SIZE]
    for i in range(n):
        segment = segment_of(model, i, work.z[i])
        below, above = work.z[i] - model.knots[segment], model.knots[segment + 1] - work.z[i]
        if min(below, above) <= near:
            place_on_knot(model, work, i, segment + (above < below))
        else:
            place_on_segment(model, work, i, segment)


@kernel
def smooth_gradient(model: Model, work: Work) -> None:
    n = len(model.linear)
    for i in range(n):
        work.heap_term[i] = i
    hessian_times(model, work, work.heap_term, n, work.z, work.gradient)
    add_scaled(work.gradient, 1.0, model.linear, n)


@kernel
def update_tolerance(model: Model, work: Work, f: Factors) -> None:
    size = max(model.linear_size, work.size[ROW_PULL])
    for p in range(work.counts[FREE]):
        work.size[WEIGHT_SIZE] = max(work.size[WEIGHT_SIZE], abs(work.z[f.free[p]]))
        size = max(size, abs(work.slope[f.free[p]]), abs(work.gradient[f.free[p]]))
    size = max(size, model.curvature_size * work.size[WEIGHT_SIZE])
    work.size[TOLERANCE] = STATIONARY * size


@kernel
def _evaluate_rows(model: Model, work: Work) -> None:
    n, m = model.columns.shape
    fill(work.z[n:], 0.0, m)
    for i in range(n):
        if work.z[i] != 0.0:
            add_scaled(work.z[n:], work.z[i], model.columns[i], m)


@kernel
def _add_row_slopes(model: Model, work: Work) -> None:
    n, m = model.columns.shape
    for i in range(n):
        work.gradient[i] += dot(model.columns[i], work.slope[n:], m)
    work.size[ROW_PULL] = 0.0
    for k in range(n, n + m):
        work.size[ROW_PULL] += abs(work.slope[k]) * work.norm[k]


@kernel
def _measure_rows(model: Model, work: Work) -> None:
    n, m = model.columns.shape
    norms, size = work.norm[n:], work.size[TOLERANCE] / STATIONARY
    fill(norms, 0.0, m)
    for i in range(n):
        column = model.columns[i]
        for j in range(m):
            norms[j] = max(norms[j], abs(column[j]))
        size = max(size, abs(model.slopes[model.start[i]]))
    pull = 0.0
    for k in range(n, n + m):
        work.norm[k] = work.norm[k] or 1.0
        pull += abs(model.slopes[model.start[k]]) * work.norm[k]
    work.size[PENALTY] = _STEEPNESS * (max(size, pull) or 1.0)


@kernel
def place_rows(model: Model, work: Work, f: Factors) -> None:
    """Factor the free variables, and hold each row that is on a knot and independent so far.

    Any other row on a knot takes the side that its previous multiplier is nearer to.
    """
    n, m = model.columns.shape
    for i in range(n):
        if not work.held[i]:
            poll_signals()
            release_variable(model, work, f, i)
    _measure_rows(model, work)
    _evaluate_rows(model, work)
    for k in range(n, n + m):
        value, size = work.z[k], reach(work, k)
        first, last = model.start[k], model.start[k + 1] - 1
        segment = segment_of(model, k, value)
        below, above = value - model.knots[segment], model.knots[segment + 1] - value
        if min(below, above) < -FEASIBLE * size:
            place_on_segment(model, work, k, first - 1 if below < 0.0 else last)
            work.counts[VIOLATED] += 1
            continue
        if min(below, above) <= ON_KNOT * size:
            knot = segment + (above < below)
            if project_row(model, work, f, k) > _INDEPENDENT * work.norm[k]:
                hold_row(model, work, f, k)
                place_on_knot(model, work, k, knot)
                continue
            work.counts[DEGENERATE] = 1
            if first < knot < last:
                middle = (model.slopes[knot - 1] + model.slopes[knot]) / 2
                segment = knot - (work.multiplier[k] < middle)
        place_on_segment(model, work, k, segment)
    _add_row_slopes(model, work)


@kernel
def forgive_rows(model: Model, work: Work) -> None:
    """Lift the penalty from the rows that have become feasible, and count the others."""
    work.counts[VIOLATED] = 0
    for k in range(len(model.linear), len(work.z)):
        if is_violated(model, work, k):
            if min(work.high[k] - work.z[k], work.z[k] - work.low[k]) > FEASIBLE * reach(work, k):
                work.counts[VIOLATED] += 1
            else:
                penalised = work.slope[k]
                place_on_segment(model, work, k, segment_of(model, k, work.z[k]))
                add_row(model, work, k, work.slope[k] - penalised)


@kernel
def rows_are_exact(model: Model, work: Work, f: Factors) -> bool:
    """A row may have been held from a little way off its knot."""
    for w in range(work.counts[TIGHT]):
        k = f.tight[w]
        error = model.knots[work.place[k]] - dot(f.rows[w], work.z, len(model.linear))
        if abs(error) > 0.1 * ON_KNOT * reach(work, k):
            return False
    return True


@kernel
def refresh(model: Model, work: Work, f: Factors) -> None:
    """Put the held rows back on their knots, and compute the gradient afresh."""
    n, free, u = len(model.linear), work.counts[FREE], f.coordinates
    for w in range(work.counts[TIGHT]):
        error = model.knots[work.place[f.tight[w]]] - dot(f.rows[w], work.z, n)
        u[w] = (error - dot(f.T[w], u, w)) / f.T[w, w]
    fill(f.vector, 0.0, free)
    for w in range(work.counts[TIGHT]):
        add_scaled(f.vector, u[w], f.Y[w], free)
    for p in range(free):
        i = f.free[p]
        work.z[i] = min(max(work.z[i] + f.vector[p], work.low[i]), work.high[i])
    work.size[WEIGHT_SIZE] = max(largest(work.z, n), 1e-2 * work.size[WEIGHT_SIZE])
    _evaluate_rows(model, work)
    smooth_gradient(model, work)
    _add_row_slopes(model, work)


@kernel
def settle_variables(model: Model, work: Work) -> None:
    """Put a free variable that only rounding keeps off a knot on it."""
    near = min(ON_KNOT * work.size[WEIGHT_SIZE], work.size[LEAST_TRADE] or np.inf)
    for i in range(len(model.linear)):
        below, above = work.z[i] - work.low[i], work.high[i] - work.z[i]
        if not work.held[i] and min(below, above) <= near:
            work.z[i] = work.low[i] if below <= above else work.high[i]
