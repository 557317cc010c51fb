"""The residual of the optimality conditions, on the problem as the user stated it."""

from collections.abc import Mapping
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from ..model.limits import Cap, CVaRCap, LeverageCap, TurnoverCap, VolatilityCap
from ..model.problem import Instance
from . import gradients
from .gradients import Gradient
from .slopes import add_kink, margins, row_breaches, write_trades

TOLERANCE = 1e-9
# A weight this near a kink, relative to the largest weight, may use the slopes on both sides.
_NEAR = 1e-11
_NONE, _NO_SLOPES = np.zeros(0), np.zeros((4, 1))


class Certificate(NamedTuple):
    """The multipliers that a solver offers as proof."""

    rows: Floats
    prices: Floats  # One per cap.
    scenarios: Mapping[Any, Floats]  # By the objective or cap that owns them.
    # In a plan of several periods, the marginal costs of this period's trades and the next's.
    trade: Floats | None = None
    next_trade: Floats | None = None


class Verdict(NamedTuple):
    residual: float
    infeasibility: float
    objective: float
    gradient_size: float
    sell_margin: Floats
    buy_margin: Floats
    pressure: Floats  # The multiplier of each weight's bound: positive at the upper one.
    tail: tuple[float, float] | None = None  # Value at risk and CVaR, if either is asked about.


def check(instance: Instance, x: Floats, certificate: Certificate, size: float = 0.0) -> Verdict:
    """`size` is that of the largest weight, where it is part of a plan with larger ones."""
    target, costs, limits = instance.target, instance.costs, instance.constraints
    trade, rows, y = np.empty(len(x)), instance.rows, certificate.rows
    size = max(write_trades(x, target, trade), size) or 1.0
    near = _NEAR * size
    own = certificate.scenarios.get(instance.objective, _NONE)
    objective, gradient, scale, breach, tail = gradients.of_objective(
        instance.objective, x, size, own
    )
    scale = scale or _size_of_costs(instance, size)
    infeasibility, paid, pull, misplaced = row_breaches(
        rows.matrix.dot(x), rows.norms, size, y, rows.lower, rows.upper, rows.penalty
    )
    gradient += rows.matrix.T.dot(y)
    objective, scale, breach = (
        objective + paid + costs._total(trade),
        max(scale, pull),
        breach + misplaced,
    )
    if costs.borrow_fee is not None:
        objective += (costs.borrow_fee * np.maximum(-x, 0)).sum()
    for index, cap in enumerate(instance.caps):
        excess, part = _cap_conditions(
            cap, instance, x, size, certificate.prices[index], certificate
        )
        gradient += part.vector
        objective, scale, breach = (
            objective + part.value,
            max(scale, part.size),
            breach + part.breach,
        )
        infeasibility, tail = max(infeasibility, excess), tail or part.tail
    if certificate.next_trade is not None:
        gradient -= certificate.next_trade

    slopes = costs.breakpoints, costs.slopes, _further_slopes(instance, x, near, certificate.prices)
    ends = limits.lower, limits.upper, limits.max_sell, limits.max_buy
    marginal = _NONE if certificate.trade is None else certificate.trade
    found = np.empty((3, len(x)))
    worst, beyond, steepest = margins(gradient, x, trade, *slopes, *ends, marginal, near, found)
    scale, infeasibility = max(scale, steepest) or 1.0, max(infeasibility, beyond / size)
    # Comparisons ignore NaN, so it is looked for apart.
    is_number = isfinite(steepest + breach + objective)
    residual = max(max(worst, breach) / scale, infeasibility) if is_number else np.inf
    return Verdict(
        float(residual), infeasibility, float(objective), scale, found[0], found[1], found[2], tail
    )


def _size_of_costs(instance: Instance, size: float) -> float:
    """Without an objective, the slopes of the costs are all the terms of the gradient."""
    costs, rates = instance.costs, instance.costs.three_halves
    return float(max(abs(costs.slopes).max(), 0.0 if rates is None else rates.max() * size**0.5))


def _further_slopes(instance: Instance, x: Floats, near: float, prices: Floats) -> Floats:
    """Of impact and turnover on the trade, and of borrowing and leverage on the position."""
    costs = instance.costs
    if costs.three_halves is costs.quadratic is costs.borrow_fee is None and not instance.caps:
        return _NO_SLOPES
    slopes, trade = np.zeros((4, len(x))), x - instance.target
    of_trade, of_position, ends = slopes[:2], slopes[2:], trade + np.array([[-near], [near]])
    if costs.three_halves is not None:
        of_trade += 1.5 * costs.three_halves * np.sign(ends) * np.sqrt(abs(ends))
    if costs.quadratic is not None:
        of_trade += 2 * costs.quadratic * ends
    if costs.borrow_fee is not None:
        add_kink(of_position, x, near, -costs.borrow_fee, 0.0)
    for cap, price in zip(instance.caps, prices, strict=True):
        if isinstance(cap, TurnoverCap):
            add_kink(of_trade, trade, near, -price / 2, price / 2)
        elif isinstance(cap, LeverageCap):
            add_kink(of_position, x, near, -price, price)
    return slopes


def _cap_conditions(
    cap: Cap, instance: Instance, x: Floats, size: float, price: float, certificate: Certificate
) -> tuple[float, Gradient]:
    if isinstance(cap, VolatilityCap):
        unit, active = cap.covariance.largest_variance**0.5 or 1.0, x - cap.benchmark
        product = cap.covariance.times(active)
        measure = max(float(active.dot(product)), 0.0) ** 0.5
        part = Gradient(0.0, price / (measure or 1.0) * product, price * unit)
    elif isinstance(cap, CVaRCap):
        unit = cap.largest_return or 1.0
        part = gradients.of_tail(cap, x, size, certificate.scenarios[cap], price)
        measure = part.value
    else:
        measure, unit = cap.measure(x, instance.target), 1.0
        part = Gradient(0.0, np.zeros(len(x)), price)
    penalty = np.inf if cap.penalty is None else cap.penalty
    values, norms, *rest = np.array([[measure], [unit], [price], [-np.inf], [cap.upper], [penalty]])
    excess, paid, _, misplaced = row_breaches(values, norms, size, *rest)
    return excess, part._replace(value=paid, breach=part.breach + misplaced)
