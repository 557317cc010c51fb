"""The iteration: all multipliers take one Newton step together, shortened by a line search."""

from math import sqrt

import numpy as np

from ...._blas import magnitude
from ...._types import Floats
from ...active_set.state import ON_KNOT, STATIONARY
from ...canonical.program import Point, PricesRunAway, Program, SolverInfo, Stalled
from ...canonical.quadratic import Quadratic
from ...canonical.thresholds import on_near_knots
from .couplings import Face
from .multipliers import best_multipliers
from .response import linearise, row_errors
from .state import Dual, Response, Step

_MOST_STEPS = 150
# With caps or impact it converges in far fewer, or meets a linear program, which others do better.
_MOST_NONLINEAR_STEPS = 50
# The aversion changes by at most this factor in a step.
_TRUSTED = 4.0


def solve(covariance: Quadratic, program: Program, start: Point, info: SolverInfo) -> Point:
    dual, caps = Dual(program, covariance), program.caps
    natural = program.gradient_size(magnitude(start.x) or 1.0)
    dual.begin(start, _first_prices(dual, start))
    coupling, runaway, first_aversion = (
        dual.coupling,
        program.runaway_prices(natural),
        dual.aversion,
    )
    for _ in range(_MOST_STEPS if program.is_quadratic else _MOST_NONLINEAR_STEPS):
        x, curvature, piece, _, _ = dual.now
        face, values, sizes = _linearised(dual, x, curvature)
        weight, prices = magnitude(x), _prices(dual, values)
        size = max(program.linear_size, program.curvature_size * (weight or 1.0)) or natural
        size = max(size, magnitude(prices * caps.unit))
        error, relative = row_errors(
            *dual.terms, dual.multipliers, values, sizes, dual.norms, weight
        )
        if (
            relative <= 0.1 * ON_KNOT
            and coupling.error(face.weighted_gap) <= 10 * STATIONARY * size
            and _deviations_are_met(dual, values, prices, size)
        ):
            x = on_near_knots(program.kinks.knots, piece, x, ON_KNOT * weight)
            return Point(x, dual.multipliers[: dual.m], prices)
        if len(caps) and (prices > runaway).any():
            raise PricesRunAway
        if not magnitude(dual.multipliers * dual.norms) < 1e6 * size:
            break
        if dual.aversion < 1e-3 * first_aversion and not (dual.base or program.impact.size):
            break
        step = _newton_step(dual, face, values, error, size, weight, first_aversion)
        info.ran(coupling.name, 1)
        dual.take(step, *_line_search(dual, step, size, weight))
    raise Stalled("Newton's method on the dual did not converge")


def _first_prices(dual: Dual, start: Point) -> Floats:
    """A deviation's is its share of the aversion. Without a warm one, it is guessed as if the
    assets were independent and unbounded.
    """
    program, caps, deviations = dual.program, dual.program.caps, dual.deviations
    prices = np.minimum(start.prices, caps.penalty) if len(start.prices) else np.zeros(len(caps))
    if not len(deviations):
        return prices
    prices[deviations] /= caps.limit[deviations]
    if not prices[deviations].any() and not (start.warm and dual.base):
        j = deviations[caps.limit[deviations].argmin()]
        spread = program.linear - program.linear.mean()
        variances = caps.deviations[0].covariance.whole_diagonal() + 1e-4 * caps.unit[j] ** 2
        price = min(sqrt(spread.dot(spread / variances)) / 2 or np.inf, caps.penalty[j])
        prices[j] = max(price / caps.limit[j] - dual.base, 0.0) if price < np.inf else 0.0
    if not dual.base + prices[deviations].sum():
        raise Stalled("the dual has no curvature")
    return prices


def _linearised(dual: Dual, x: Floats, curvature: Floats) -> tuple[Face, Floats, Floats]:
    coupling, aversion = dual.coupling, dual.aversion
    gap = aversion * coupling.follow(x) - dual.shadow
    weighted = coupling.weighted(gap)
    product = dual.force / aversion + coupling.diagonal * x if len(dual.places) else x
    free, normals, values, sizes = linearise(
        dual.rows,
        dual.program.caps.hinges,
        dual.deviations,
        dual.centres,
        dual.centre_products,
        product,
        x,
        dual.now.piece,
    )
    for place, centre in zip(dual.places.tolist(), dual.centre_exposures, strict=True):
        values[place] += (dual.shadow / aversion - centre).dot(weighted) / (2 * aversion)
    return Face(free, curvature[free], normals, aversion, gap, weighted), values, sizes


def _deviation(half_square: float) -> float:
    return sqrt(max(2 * half_square, 0.0))


def _prices(dual: Dual, values: Floats) -> Floats:
    prices = dual.multipliers[dual.m :].copy()
    for j in dual.deviations.tolist():
        prices[j] *= _deviation(values[dual.m + j])
    return prices


def _deviations_are_met(dual: Dual, values: Floats, prices: Floats, size: float) -> bool:
    """A price that is too small to matter is made zero."""
    caps = dual.program.caps
    for j in dual.deviations.tolist():
        excess = _deviation(values[dual.m + j]) / caps.limit[j] - 1
        if excess < 0 and prices[j] * caps.unit[j] <= STATIONARY * size:
            prices[j] = 0.0
        elif abs(min(excess, 1 - prices[j] / caps.penalty[j])) > 10 * STATIONARY:
            return False
    return True


def _newton_step(
    dual: Dual,
    face: Face,
    values: Floats,
    error: float,
    size: float,
    weight: float,
    first_aversion: float,
) -> Step:
    """A row that no free weight touches has no curvature. Damping by the rows' error then keeps
    its step to a few times the gradient's size, and vanishes as the error does.
    """
    gram, squares = np.ascontiguousarray(dual.coupling.reduce(face)), dual.norms**2
    damping = 1e-10 * (weight or 1.0) / size * squares + 1e-150
    _aim_deviations(dual, values, first_aversion)
    best = _with_soft_deviations(dual, gram, damping, values)
    if magnitude((best - dual.multipliers) * dual.norms) > 10 * size:
        damping += 0.1 * error / size * squares
        best = _with_soft_deviations(dual, gram, damping, values)
    step = best - dual.multipliers
    move, aversion = dual.coupling.recover(face, step), float(step[dual.places].sum())
    change = move.force + dual.pushed(step)
    if aversion:
        change += aversion / dual.aversion * dual.force
    descent = move.curvature + move.dx.dot(face.curvature * move.dx) + step.dot(damping * step)
    return Step(best, move, change, aversion, float(descent))


def _aim_deviations(dual: Dual, values: Floats, first_aversion: float) -> None:
    """Set each deviation's conjugate for this step: how far it is trusted, and what it aims for.

    A deviation falls about as 1 / aversion, so Newton's method is applied to its inverse.
    """
    (start, knots, slopes), caps, shares = dual.terms, dual.program.caps, dual.multipliers
    largest = max(dual.places.tolist(), key=shares.item, default=None)
    least = dual.aversion * min(1 / _TRUSTED, max(30 * dual.aversion / first_aversion, 1e-2))
    for j in dual.deviations.tolist():
        place, limit = dual.m + j, caps.limit.item(j)
        first, deviation = start[place], _deviation(values.item(place))
        most = shares[place] + (_TRUSTED - 1) * dual.aversion
        knots[first + 1] = min(most, caps.penalty[j] / max(limit, deviation))
        floor = min(max(least - dual.base, 0.0), shares[place]) if place == largest else 0.0
        knots[first] = min(floor, knots[first + 1])
        slopes[first] = values[place] - deviation**2 * (deviation / limit - 1)
        if deviation < limit / 2:
            slopes[first] = limit**2 / 2


def _with_soft_deviations(dual: Dual, gram: Floats, damping: Floats, values: Floats) -> Floats:
    """Beyond its limit a soft deviation has aversion × σ = penalty, where σ moves with the step.

    The secant method finds that bound on the step's linear model.
    """
    (start, knots, _), caps, tried = dual.terms, dual.program.caps, {}
    best, predicted = best_multipliers(*dual.terms, gram, damping, values, dual.multipliers)
    for _ in range(6):
        is_settled = True
        for j in dual.deviations.tolist():
            place, penalty = dual.m + j, caps.penalty.item(j)
            first, bound = start[place], best.item(place)
            if penalty == np.inf or bound < knots[first + 1]:
                continue
            unpaid = penalty / max(_deviation(predicted[place]), caps.limit[j]) - bound
            before, was_unpaid = tried.get(j, (bound, unpaid))
            fall = (was_unpaid - unpaid) / (bound - before) if bound != before else 1.0
            most = min(
                dual.multipliers[place] + (_TRUSTED - 1) * dual.aversion, penalty / caps.limit[j]
            )
            knots[first + 1] = max(min(bound + unpaid / max(fall, 0.02), most), knots[first])
            is_settled &= abs(knots[first + 1] - bound) <= 1e-13 * bound + 1e-4 * abs(
                bound - dual.multipliers[place]
            )
            tried[j] = bound, unpaid
        if is_settled:
            break
        best, predicted = best_multipliers(*dual.terms, gram, damping, values, dual.multipliers)
    return best


def _line_search(dual: Dual, step: Step, size: float, weight: float) -> tuple[float, Response]:
    """A share of the step at which the dual's slope is near zero, and the weights there.

    The slope rises from −descent, so Newton's method is kept within a bracket.
    """
    low, high, share, response = 0.0, 1.0, 1.0, dual.respond(step, 1.0)
    if step.descent <= 1e-18 * size * weight:
        return share, response
    for _ in range(60):
        ratio = dual.aversion / (dual.aversion + share * step.aversion)
        coupled = share * step.move.curvature * ratio * (1 + ratio) / 2
        slope = coupled + response.gain - step.descent
        if abs(slope) <= 0.3 * step.descent or (slope < 0 and share == 1.0):
            break
        low, high = (share, high) if slope < 0 else (low, share)
        bend = step.move.curvature * ratio**3 + response.growth
        share = share - slope / bend if bend else low
        if not low + 0.01 * (high - low) < share < high - 0.2 * (high - low):
            share = (low + high) / 2 if low else high / 4
        response = dual.respond(step, share)
    return share, response
