"""Running the compiled loop: its workspace, and a first phase where one is needed."""

import numpy as np

from ..._blas import magnitude
from ..._types import Floats
from ..canonical.program import (
    NoFeasiblePoint,
    Point,
    PricesRunAway,
    Program,
    Ray,
    SolverInfo,
    Stalled,
)
from . import loop, packing

# Room for free variables. The factors take 16 bytes × its square.
FIRST_CAPACITY, MOST_FREE = 96, 6000
# Ordinary pivots resolve most degenerate points, and cost less than the general step.
PATIENCE = 30
# It stores the rows densely.
_MOST_ENTRIES = 500_000_000
# Unless it was asked for by name, it stops after about this many operations: a minute or two.
_MOST_WORK = 300_000_000_000
_FAR = 1e7
_HUGE = 1e100


def solve(
    program: Program,
    start: Point,
    info: SolverInfo,
    most_free: int = MOST_FREE,
    most_iterations: int | None = None,
) -> Point:
    """The exact optimum. Raises `Stalled`, with the point reached, at either limit."""
    # The compiled loop checks no indices, and must never meet an overflow.
    if not program.linear_size + program.curvature_size + magnitude(start.x) < _HUGE:
        raise Stalled("its numbers are too large")
    limit = most_iterations or 1000 + 20 * len(program.kinks.knots)
    point, violated, ray = _descend(program, start, info, most_free, limit)
    if violated:
        point, violated, _ = _descend(program.limits_only(), point, info, most_free, limit)
        if violated:
            raise NoFeasiblePoint
        point, violated, ray = _descend(program, point, info, most_free, limit)
        if violated:
            raise Stalled("rounding took it off the feasible set", point)
    if ray is not None:
        raise Ray(ray)
    if _ran_away(program, start.x, point.x):
        raise Ray(point.x)
    return point


def _ran_away(program: Program, start: Floats, x: Floats) -> bool:
    """Rounding bends a ray, so that it ends, but immensely far beyond anything in the data."""
    distance = magnitude(x) / _FAR
    if distance <= 1:
        return False
    knots = program.kinks.knots
    return distance > max(abs(start).max(), abs(knots[np.isfinite(knots)]).max(initial=0))


def _descend(
    program: Program, point: Point, info: SolverInfo, most_free: int, limit: int
) -> tuple[Point, bool, Floats | None]:
    n = len(program.linear)
    capacity = min(n + 1, FIRST_CAPACITY)
    patience = PATIENCE and PATIENCE + min(n, len(point.y))
    if n * len(point.y) > _MOST_ENTRIES and not isinstance(program.matrix, np.ndarray):
        raise Stalled("the active-set method has no room for so many rows", point)
    while True:
        if info.method != "active_set" or info.is_retry:
            step = n * (1 + len(point.y)) + capacity ** (3 if program.is_curved else 2)
            limit = min(limit, 20 + _MOST_WORK // step)
        packed = packing.arguments(program, point, capacity)
        x, y, ray = np.empty(n), np.empty(len(point.y)), np.empty(n)
        status, iterations, degenerate, violated = loop.run(
            *packed, point.x, point.y, x, y, ray, capacity, patience, limit
        )
        info.ran("active_set", iterations)
        if info.degenerate_start is None:
            info.degenerate_start = degenerate
        point = Point(x, y, packing.prices(packed))
        if status == loop.RUNAWAY:
            raise PricesRunAway
        if status in (loop.OPTIMAL, loop.UNBOUNDED):
            return point, violated, ray if status == loop.UNBOUNDED else None
        if status == loop.GAVE_UP:
            raise Stalled(f"the active-set method took over {limit} steps", point)
        if capacity >= most_free:
            raise Stalled(f"the active-set method met over {most_free} free variables", point)
        capacity = min(n + 1, 3 * capacity, most_free)
