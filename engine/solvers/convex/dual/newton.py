"""The iteration: all multipliers take one Newton step together, shortened by a line search."""

from operator import gt

from ...._blas import magnitude
from ...._types import Floats
from ...active_set.state import ON_KNOT, STATIONARY
from ...canonical.program import Point, PricesRunAway, SolverInfo, Stalled
from . import deviations
from .couplings import Dense, Face
from .response import row_errors
from .state import Dual, Response, Step

_MOST_STEPS = 150
# With caps or impact it converges in far fewer, or meets a linear program, which others do better.
_MOST_NONLINEAR_STEPS = 50
# A dense diagonal is too large if M is clearly negative along a step. After so many, M is tested.
_PATIENCE = 18


def solve(dual: Dual, start: Point, info: SolverInfo) -> Point:
    """The exact optimum."""
    program = dual.program
    natural = program.gradient_size(magnitude(start.x) or 1.0)
    dual.begin(start, deviations.first_prices(dual, start))
    runaway, first_aversion = program.runaway_prices(natural).tolist(), dual.aversion
    info.ran(dual.coupling.name, 0)
    for count in range(_MOST_STEPS if program.is_quadratic else _MOST_NONLINEAR_STEPS):
        (face, values, sizes), weight = dual.linearised(), magnitude(dual.x)
        prices, cap_pull = deviations.prices_of(dual, values)
        size = max(program.linear_size, program.curvature_size * (weight or 1.0)) or natural
        size = max(size, cap_pull)
        error, relative, pull = row_errors(
            *dual.terms, dual.multipliers, values, sizes, dual.norms, weight
        )
        if (
            relative <= 0.1 * ON_KNOT
            and dual.coupling.error(face.weighted_gap) <= 10 * STATIONARY * size
            and deviations.are_met(dual, values, prices, size)
        ):
            if not program.is_quadratic and dual.has_drifted(10 * STATIONARY * size):
                continue
            if point := dual.settled(ON_KNOT * weight, error, prices):
                return point
        if any(map(gt, prices, runaway)):
            raise PricesRunAway
        is_linear = dual.aversion < 1e-3 * first_aversion and not (dual.base or program.impact.size)
        if is_linear or not pull < 1e6 * size:
            break
        if dual.deviations:
            deviations.aim(dual, values, first_aversion)
        step = newton_step(dual, face, values, error, size, weight)
        info.ran(dual.coupling.name, 1)
        if isinstance(dual.coupling, Dense) and (
            step.move.curvature < -0.5 * step.descent
            or ((count + 1) % _PATIENCE == 0 and not dual.coupling.is_definite())
        ):
            dual.shrink_diagonal(0.3)
        else:
            dual.take(step, line_search(dual, step, size * weight))
    raise Stalled("Newton's method on the dual did not converge")


def newton_step(
    dual: Dual, face: Face, values: Floats, error: float, size: float, weight: float
) -> Step:
    """A row that no free weight touches has no curvature. Damping by the rows' error then keeps
    its step to a few times the gradient's size, and vanishes as the error does.
    """
    gram, squares = dual.coupling.reduce(face), dual.squared_norms
    damping = 1e-10 * (weight or 1.0) / size * squares
    best = deviations.next_multipliers(dual, gram, damping, values)
    if magnitude((steps := best - dual.multipliers) * dual.norms) > 10 * size:
        damping += 0.1 * error / size * squares
        best = deviations.next_multipliers(dual, gram, damping, values)
        steps = best - dual.multipliers
    move, aversion = dual.coupling.recover(face, steps), dual.added_aversion(steps)
    change = move.force + steps.dot(dual.pushes)
    if aversion:
        change += aversion / dual.aversion * dual.force
    descent = (
        max(move.curvature, 0.0)
        + move.dx.dot(face.curvature * move.dx)
        + steps.dot(damping * steps)
    )
    return Step(best, steps, move, change, aversion, float(descent))


def line_search(dual: Dual, step: Step, size: float) -> Response:
    """The weights at a share of the step where the dual's slope is near zero.

    The slope rises from −descent, so Newton's method is kept within a bracket. `size` is the
    objective's, below whose rounding the slope says nothing.
    """
    curvature = max(step.move.curvature, 0.0)
    low, high, share, response = 0.0, 1.0, 1.0, dual.respond(step, 1.0)
    for _ in range(60 if step.descent > 1e-18 * size else 0):
        ratio = dual.aversion / (dual.aversion + share * step.aversion)
        coupled = share * curvature * ratio * (1 + ratio) / 2
        slope = coupled + response.gain - step.descent
        if abs(slope) <= 0.3 * step.descent or (slope < 0 and share == 1.0):
            break
        low, high = (share, high) if slope < 0 else (low, share)
        bend = curvature * ratio**3 + response.growth
        share = share - slope / bend if bend else low
        if not low + 0.01 * (high - low) < share < high - 0.2 * (high - low):
            share = (low + high) / 2 if low else high / 4
        response = dual.respond(step, share)
    return response
