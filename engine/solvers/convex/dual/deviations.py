"""The deviations in the dual, whose unknowns are their shares of the risk aversion."""

from math import inf, sqrt

import numpy as np

from ...._types import Floats
from ...active_set.state import STATIONARY
from ...canonical.program import Point, Stalled
from .multipliers import best_multipliers
from .state import Dual

# The aversion changes by at most this factor in a step, unless it is on its way to zero.
_TRUSTED = 4.0


def first_prices(dual: Dual, start: Point) -> Floats:
    """The caps' unknowns. Without a warm one, the tightest deviation's is guessed as if the assets
    were independent and unbounded.
    """
    program, caps, own = dual.program, dual.program.caps, dual.deviation_caps
    prices = np.minimum(start.prices, caps.penalty) if len(start.prices) else np.zeros(len(caps))
    if not len(own):
        return prices
    prices[own] /= caps.limit[own]
    if not any(prices[own]) and not (start.warm and dual.base):
        j = own[caps.limit[own].argmin()]
        spread = program.linear - program.linear.mean()
        variances = caps.deviations[0].covariance.whole_diagonal() + 1e-4 * caps.unit[j] ** 2
        price = min(sqrt(spread.dot(spread / variances)) / 2 or inf, caps.penalty[j])
        prices[j] = max(price / caps.limit[j] - dual.base, 0.0) if price < inf else 0.0
    if not dual.base and not any(prices[own]):
        raise Stalled("the dual has no curvature")
    return prices


def _deviation(values: Floats, place: int) -> float:
    return sqrt(max(2 * values.item(place), 0.0))


def prices_of(dual: Dual, values: Floats) -> tuple[list[float], float]:
    """The caps' prices, and the largest of their pulls on the gradient."""
    prices, caps = dual.multipliers[dual.m :].tolist(), dual.program.caps
    for each in dual.deviations:
        prices[each.place - dual.m] *= _deviation(values, each.place)
    return prices, max(map(float.__mul__, prices, caps.unit.tolist()), default=0.0)


def are_met(dual: Dual, values: Floats, prices: list[float], size: float) -> bool:
    """A price that is too small to matter is made zero."""
    for place, limit, penalty, unit, _ in dual.deviations:
        excess, price = _deviation(values, place) / limit - 1, prices[place - dual.m]
        if excess < 0 and price * unit <= STATIONARY * size:
            prices[place - dual.m] = 0.0
        elif not abs(min(excess, 1 - price / penalty)) <= 10 * STATIONARY:
            return False
    return True


def aim(dual: Dual, values: Floats, first_aversion: float) -> None:
    """Set each deviation's conjugate for this step: how far it is trusted, and what it aims for.

    A deviation falls about as 1 / aversion, so Newton's method is applied to its inverse.
    """
    (start, knots, slopes), shares = dual.terms, dual.multipliers
    largest = max((each.place for each in dual.deviations), key=shares.item)
    least = dual.aversion * min(1 / _TRUSTED, max(30 * dual.aversion / first_aversion, 1e-2))
    for place, limit, penalty, _, _ in dual.deviations:
        first, deviation, share = start.item(place), _deviation(values, place), shares.item(place)
        most = min(share + (_TRUSTED - 1) * dual.aversion, penalty / max(limit, deviation))
        floor = min(max(least - dual.base, 0.0), share, most) if place == largest else 0.0
        knots[first], knots[first + 1], slopes[first] = floor, most, limit**2 / 2
        if deviation > limit / 2:
            slopes[first] = deviation**2 * (1.5 - deviation / limit)


def next_multipliers(dual: Dual, gram: Floats, damping: Floats, values: Floats) -> Floats:
    """Beyond its limit a soft deviation has aversion × σ = penalty, where σ moves with the step.

    The secant method finds that bound on the step's linear model.
    """
    (start, knots, _), tried = dual.terms, {}
    best, predicted = best_multipliers(*dual.terms, gram, damping, values, dual.multipliers)
    for _ in range(6):
        is_settled = True
        for place, limit, penalty, _, _ in dual.deviations:
            if penalty == inf or (bound := best.item(place)) < knots[(first := start[place]) + 1]:
                continue
            share = dual.multipliers.item(place)
            unpaid = penalty / max(_deviation(predicted, place), limit) - bound
            before, was_unpaid = tried.get(place, (bound, unpaid))
            fall = (was_unpaid - unpaid) / (bound - before) if bound != before else 1.0
            most = min(share + (_TRUSTED - 1) * dual.aversion, penalty / limit)
            knots[first + 1] = max(min(bound + unpaid / max(fall, 0.02), most), knots[first])
            is_settled &= abs(knots[first + 1] - bound) <= 1e-13 * bound + 1e-4 * abs(bound - share)
            tried[place] = bound, unpaid
        if is_settled:
            break
        best, predicted = best_multipliers(*dual.terms, gram, damping, values, dual.multipliers)
    return best
