"""The interior point from start to exact answer, and its proofs that there is none."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..._blas import threads_for
from ..._types import Floats
from ..active_set import driver as active_set
from ..canonical.kinks import Tiers, bounds, packed
from ..canonical.program import (
    NoFeasiblePoint,
    Point,
    PricesRunAway,
    Program,
    Ray,
    SolverInfo,
    Stalled,
)
from .crossover import block_steps, snapped
from .path import Iterate, follow_path
from .scales import first_scales, term_norms
from .systems.capped import CappedSystem

# Crossover is first tried at this error, and again each time the error has fallen far.
_FIRST_CROSSOVER = 1e-5
_FINAL_ERROR = 1e-9
# Near the end, so many steps without a clear gain mean that rounding has taken over.
_PATIENCE = 12
# Up to this many free variables, the compiled active set finishes faster than block steps:
# with a fixed Hessian, and with one that changes.
_FEW_FREE = {False: 250, True: 60}


def solve(program: Program, start: Point, info: SolverInfo) -> Point:
    system = CappedSystem(program)
    with _arithmetic(program, system):
        return _solve(program, start, system, info)


@contextmanager
def _arithmetic(program: Program, system: CappedSystem) -> Iterator[None]:
    """Iterates that run away may overflow. They are tested for that, so no warning is due."""
    order = len(program.linear) if system.name == "dense" else 0
    with threads_for(order), np.errstate(over="ignore", invalid="ignore"):
        yield


def _solve(program: Program, start: Point, system: CappedSystem, info: SolverInfo) -> Point:
    goal = _FIRST_CROSSOVER if info.crossover else _FINAL_ERROR
    best: Iterate | None = None
    stale = 0
    for iterate in follow_path(program, start, system, info):
        stale += 1
        if best is None or iterate.error < best.error:
            best, stale = iterate, stale if best and iterate.error > 0.7 * best.error else 0
        if stale > _PATIENCE and best.error < _FIRST_CROSSOVER:
            break
        if iterate.error > goal:
            continue
        if not info.crossover:
            info.error_bound = iterate.gap + _smoothing_error(program, info)
            return iterate.point
        exact = _cross_over(program, iterate, system, info, last=iterate.error <= _FINAL_ERROR)
        if exact is not None:
            return exact
        goal = iterate.error / (100 if program.is_quadratic else 10)
    if best is None or best.error > _FIRST_CROSSOVER:
        if program.caps.may_conflict:
            raise PricesRunAway
        _raise_if_hopeless(program, start, info)
    if best is None or not info.crossover:
        raise Stalled("the interior point did not converge")
    exact = _cross_over(program, best, system, info, last=True)
    assert exact is not None
    return exact


def resume(program: Program, start: Point, info: SolverInfo) -> Point:
    """Block steps from a previous optimum, which spare the interior point if they converge."""
    system = CappedSystem(program)
    with _arithmetic(program, system):
        exact = block_steps(program, start, system, term_norms(program), info, most=10)
    if exact is None:
        raise Stalled("the block steps did not settle")
    return exact


def _cross_over(
    program: Program, iterate: Iterate, system: CappedSystem, info: SolverInfo, last: bool
) -> Point | None:
    point, free = snapped(program, iterate)
    if free > _FEW_FREE[program.is_curved] or program.periods:
        norms = iterate.scales.norms
        most = 20 if last else 6
        exact = block_steps(program, iterate.point, system, norms, info, most, iterate.slopes)
        if exact is not None or not last:
            return exact
    return active_set.solve(program, point, info)


def _smoothing_error(program: Program, info: SolverInfo) -> float:
    """The most that the splines add anywhere: Δ·ε/4 or Δ·ε/6 at a kink with jump Δ."""
    kinks = program.kinks
    with np.errstate(invalid="ignore"):
        jumps, spacing = np.diff(kinks.slopes, prepend=np.inf), np.diff(kinks.knots, prepend=0.0)
    is_kink = np.isfinite(jumps)
    overlapping = (spacing[1:][is_kink[1:] & is_kink[:-1]] < 2 * info.smoothing).any()
    combine = np.add if overlapping else np.maximum
    total = combine.reduceat(np.where(is_kink, jumps, 0.0), kinks.start[:-1]).sum()
    return float(total) * info.smoothing / (6 if info.spline == "cubic" else 4)


def _converged(program: Program, x: Floats) -> Iterate | None:
    for iterate in follow_path(
        program, Point(x, np.zeros(0), warm=False), CappedSystem(program), SolverInfo()
    ):
        if iterate.error <= _FINAL_ERROR:
            return iterate
    return None


def _raise_if_hopeless(program: Program, start: Point, info: SolverInfo) -> None:
    """Two programs that always have an optimum tell infeasible and unbounded ones apart."""
    n, scales = len(program.linear), first_scales(program, start.x)
    lower, upper = program.kinks.lower, program.kinks.upper
    price, everything = 1 / scales.norms[n:, None], np.full(len(lower) - n, np.inf)
    excesses = Tiers(
        -everything,
        everything,
        np.zeros(len(everything)),
        np.column_stack([lower[n:], upper[n:]]),
        price * [-1.0, 0.0, 1.0],
    )
    elastic = replace(program.limits_only(), kinks=packed(bounds(lower[:n], upper[:n]), excesses))
    nearest = _converged(elastic, start.x)
    if nearest is None:
        return
    z = program.terms(nearest.point.x)
    if (abs(z - np.clip(z, lower, upper)) / scales.norms).max() > 1e-6 * scales.weight:
        raise NoFeasiblePoint
    # With a slight pull toward zero, the optimum of an unbounded program lies far along a ray.
    pull = 1e-7 * scales.stiffness
    held_back = replace(program.quadratic, diagonal=program.quadratic.diagonal + pull)
    periods = tuple(replace(each, diagonal=each.diagonal + pull) for each in program.periods)
    far = _converged(replace(program, quadratic=held_back, periods=periods), nearest.point.x)
    if far is not None and _is_ray(program, far.point.x / scales.weight, scales.norms):
        raise Ray(far.point.x)


def _is_ray(program: Program, direction: Floats, norms: Floats) -> bool:
    """Whether the limits allow this very long step for ever, and the objective keeps falling."""
    kinks, length = program.kinks, float(abs(direction).max())
    rates = program.terms(direction / length)
    last = kinks.start[1:] - 1
    blocked = np.where(rates > 0, kinks.upper < np.inf, kinks.lower > -np.inf)
    slopes = np.where(rates > 0, kinks.slopes[last - 1], kinks.slopes[kinks.start[:-1]])
    slope = program.linear @ rates[: len(direction)] + slopes @ rates
    curvature = direction @ program.quadratic.times(direction) / length**2
    is_open = (abs(rates) / norms)[blocked].max(initial=0) < 1e-4
    is_flat = curvature <= 1e-8 * program.curvature_size
    return bool(length > 1e4 and is_open and is_flat and slope < 0)
