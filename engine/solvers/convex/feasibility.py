"""Solving a program whose hard caps may conflict, and proving it when they do."""

from dataclasses import replace

import numpy as np

from ..._blas import magnitude
from ..active_set.state import FEASIBLE
from ..canonical.program import (
    NoFeasiblePoint,
    Point,
    PricesRunAway,
    Program,
    Ray,
    SolverInfo,
    Stalled,
)
from .choice import solve_core


class CapConflict(NoFeasiblePoint):
    """The bounds and rows can be met. `point` minimises `program`, the hard caps' excess."""

    def __init__(self, program: Program, point: Point) -> None:
        super().__init__()
        self.program, self.point = program, point


def solve_program(program: Program, start: Point, info: SolverInfo) -> Point:
    """The optimum. Raises `NoFeasiblePoint`, `Ray` or `Stalled`."""
    caps = program.caps
    if not len(caps):
        return solve_core(program, start, info)
    prices = start.prices if len(start.prices) else np.zeros(len(caps))
    if not (charged := caps.penalty > 0).all():
        fewer = replace(program, caps=caps.only(charged))
        point = solve_program(fewer, start._replace(prices=prices[charged]), info)
        prices = np.zeros(len(caps))
        prices[charged] = point.prices
        return point._replace(prices=prices)
    try:
        return _without_noise(program, solve_core(program, start._replace(prices=prices), info))
    except (PricesRunAway, Ray, Stalled):
        if not caps.may_conflict:
            raise
    nearest = least_excess(program, start, info)
    measures, hard = caps.measures(program.terms(nearest.x)), caps.penalty == np.inf
    limit = np.where(hard, np.maximum(caps.limit, measures), caps.limit)
    program = replace(program, caps=replace(caps, limit=limit, known_feasible=True))
    start = start._replace(x=nearest.x, prices=prices)
    return _without_noise(program, solve_core(program, start, info))


def least_excess(program: Program, start: Point, info: SolverInfo) -> Point:
    """A point that meets the hard caps, to rounding. Raises `CapConflict` if there is none."""
    caps = program.caps.only(program.caps.penalty == np.inf)
    # Each excess counts as a share of its cap.
    sizes = np.maximum(abs(caps.limit), 1e-2 * caps.unit * (magnitude(start.x) or 1.0))
    elastic = program.limits_only(replace(caps, penalty=1 / sizes))
    start = Point(start.x, np.zeros(len(start.y)), np.zeros(len(caps)), warm=False)
    own = SolverInfo(info.method)
    point = solve_core(elastic, start, own)
    info.iterations += own.iterations
    excess = caps.measures(program.terms(point.x)) - caps.limit
    if (excess > 2 * FEASIBLE * caps.reach(magnitude(point.x))).any():
        raise CapConflict(elastic, point)
    return point


def _without_noise(program: Program, point: Point) -> Point:
    """Where nothing pulls on the weights, what is left of the multipliers is rounding."""
    if program.linear_size or program.curvature_size:
        return point
    pull = max(magnitude(point.prices * program.caps.unit), magnitude(point.y))
    if pull > 1e-10 * program.gradient_size(magnitude(point.x) or 1.0):
        return point
    return point._replace(y=0 * point.y, prices=0 * point.prices)
