"""Changes to the working set, and the directions and multipliers that it gives."""

from math import sqrt

from ..._compile import add_scaled, dot, fill, kernel, largest
from .factors import (
    Factors,
    forward_solve,
    hold_row,
    hold_variable,
    project_row,
    release_row,
    release_variable,
)
from .state import (
    FREE,
    NULL,
    PIVOT,
    TIGHT,
    TOLERANCE,
    Model,
    Work,
    add_row,
    place_on_knot,
    place_on_segment,
)


@kernel
def hold(model: Model, work: Work, f: Factors, k: int, knot: int) -> None:
    if k < len(model.linear):
        hold_variable(work, f, k)
    else:
        project_row(model, work, f, k)
        hold_row(model, work, f, k)
        add_row(model, work, k, -work.slope[k])
    place_on_knot(model, work, k, knot)


@kernel
def release(model: Model, work: Work, f: Factors, k: int) -> None:
    """Let term k onto the side that its multiplier points to."""
    upward = work.multiplier[k] > work.right[k]
    place_on_segment(model, work, k, work.place[k] - (0 if upward else 1))
    if k < len(model.linear):
        release_variable(model, work, f, k)
    else:
        release_row(model, work, f, k)
        add_row(model, work, k, work.slope[k])


@kernel
def _gather_gradient(work: Work, f: Factors) -> None:
    for p in range(work.counts[FREE]):
        f.vector[p] = work.gradient[f.free[p]] + work.slope[f.free[p]]


@kernel
def reduced_gradient(work: Work, f: Factors) -> float:
    """Put the gradient's coordinates in Z into `coordinates`, and return their length."""
    _gather_gradient(work, f)
    for v in range(work.counts[NULL]):
        f.coordinates[v] = dot(f.Z[v], f.vector, work.counts[FREE])
    return sqrt(dot(f.coordinates, f.coordinates, work.counts[NULL]))


@kernel
def find_direction(model: Model, work: Work, f: Factors, newton: bool) -> float:
    """Turn the reduced gradient into a direction, Newton's or the steepest, with its rates.

    Returns the objective's slope along it.
    """
    n, m = model.columns.shape
    free, null, u = work.counts[FREE], work.counts[NULL], f.coordinates
    if newton:
        forward_solve(f, null)
    slope = -dot(u, u, null)
    fill(f.direction, 0.0, free)
    for v in range(null - 1, -1, -1):
        if newton:
            u[v] = (u[v] - dot(f.R[v, v + 1 :], u[v + 1 :], null - v - 1)) / f.R[v, v]
        add_scaled(f.direction, -u[v], f.Z[v], free)
    noise = PIVOT * largest(f.direction, free)
    fill(work.rate[n:], 0.0, m)
    for p in range(free):
        step = f.direction[p]
        work.rate[f.free[p]] = step if abs(step) > noise else 0.0
        add_scaled(work.rate[n:], step, model.columns[f.free[p]], m)
    for w in range(work.counts[TIGHT]):
        work.rate[f.tight[w]] = 0.0
    return slope


@kernel
def find_multipliers(model: Model, work: Work, f: Factors) -> None:
    """The least-squares multipliers of the held terms."""
    n, tight, u = len(model.linear), work.counts[TIGHT], f.coordinates
    _gather_gradient(work, f)
    for w in range(tight):
        u[w] = -dot(f.Y[w], f.vector, work.counts[FREE])
    for i in range(n):
        work.multiplier[i] = -work.gradient[i]
    for w in range(tight - 1, -1, -1):
        value = u[w] / f.T[w, w]
        add_scaled(u, -value, f.T[w], w)
        work.multiplier[f.tight[w]] = value
        add_scaled(work.multiplier, -value, f.rows[w], n)


@kernel
def breach(work: Work, k: int) -> float:
    """How far held term k's multiplier is outside its interval, beyond the tolerance."""
    outside = max(work.multiplier[k] - work.right[k], work.left[k] - work.multiplier[k])
    # Wider than the stationarity test, so that a released term is sure to leave its knot.
    return outside * work.norm[k] - 10 * work.size[TOLERANCE]


@kernel
def worst_held(model: Model, work: Work, f: Factors) -> int:
    """The held term that most fails the optimality test, or −1 if none does."""
    n, worst, most = len(model.linear), -1, 0.0
    for index in range(n + work.counts[TIGHT]):
        k = index if index < n else f.tight[index - n]
        if breach(work, k) > most and work.held[k]:
            worst, most = k, breach(work, k)
    return worst
