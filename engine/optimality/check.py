"""The residual of the optimality conditions, on the problem as the user stated it."""

from collections.abc import Mapping
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from .._blas import magnitude
from .._types import Floats
from ..model.costs import Costs
from ..model.limits import Cap, CVaRCap, LeverageCap, TurnoverCap, VolatilityCap
from ..model.problem import Instance, Rows
from . import gradients
from .gradients import Gradient
from .slopes import add_kink, margins, outside, row_breaches, tier_slopes

TOLERANCE = 1e-9
# A weight this near a kink, relative to the largest weight, may use the slopes on both sides.
_NEAR = 1e-11
_NONE = np.zeros(0)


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


def check(instance: Instance, x: Floats, certificate: Certificate, size: float = 0.0) -> Verdict:
    """`size` is that of the largest weight, where it is part of a plan with larger ones."""
    target, costs, limits = instance.target, instance.costs, instance.constraints
    size = max(magnitude(x), magnitude(target), size) or 1.0
    near, trade = _NEAR * size, x - target
    of_trade = _cost_slopes(costs, trade, near)
    of_position = np.zeros(of_trade.shape)

    own = certificate.scenarios.get(instance.objective, _NONE)
    parts = [gradients.of_objective(instance.objective, x, size, own)]
    objective = parts[0].value + costs._total(trade)
    if costs.borrow_fee is not None:
        add_kink(of_position, x, near, -costs.borrow_fee, 0.0)
        objective += (costs.borrow_fee * np.maximum(-x, 0)).sum()
    infeasibility, rows = row_conditions(instance.rows, x, size, certificate.rows)
    parts.append(rows)
    objective += rows.value
    for cap, price in zip(instance.caps, certificate.prices, strict=True):
        if isinstance(cap, TurnoverCap):
            add_kink(of_trade, trade, near, -price / 2, price / 2)
        elif isinstance(cap, LeverageCap):
            add_kink(of_position, x, near, -price, price)
        excess, part = _cap_conditions(cap, instance, x, size, price, certificate)
        parts.append(part)
        infeasibility, objective = max(infeasibility, excess), objective + part.value

    wanted, breach, scale = np.zeros(len(x)), 0.0, 0.0
    for part in parts:
        wanted -= part.vector
        breach, scale = breach + part.breach, max(scale, part.size)
    if certificate.next_trade is not None:
        wanted += certificate.next_trade
    position = x, of_position, limits.lower, limits.upper
    found, worst, beyond = margins(
        wanted, *position, trade, of_trade, limits.max_sell, limits.max_buy, near
    )
    if certificate.trade is not None:
        worst = max(
            outside(certificate.trade, of_trade).max(),
            outside(wanted - certificate.trade, of_position).max(),
        )
    scale, infeasibility = max(scale, magnitude(wanted)) or 1.0, max(infeasibility, beyond / size)
    # Comparisons ignore NaN, so it is looked for apart.
    is_number = isfinite(wanted.dot(x) + breach + objective)
    residual = max(max(worst, breach) / scale, infeasibility) if is_number else np.inf
    return Verdict(
        float(residual), infeasibility, float(objective), scale, found[0], found[1], found[2]
    )


def _cost_slopes(costs: Costs, trade: Floats, near: float) -> Floats:
    sides = tier_slopes(trade, costs.breakpoints, costs.slopes, near)
    if costs.three_halves is not None or costs.quadratic is not None:
        ends = trade + np.array([[-near], [near]])
        if costs.three_halves is not None:
            sides += 1.5 * costs.three_halves * np.sign(ends) * np.sqrt(abs(ends))
        if costs.quadratic is not None:
            sides += 2 * costs.quadratic * ends
    return sides


def row_conditions(rows: Rows, x: Floats, size: float, y: Floats) -> tuple[float, Gradient]:
    """The worst relative excess of a hard row, and the rows' share of the gradient."""
    matrix = rows.matrix
    excess, paid, pull, misplaced = row_breaches(
        matrix.dot(x), rows.norms, size, y, rows.lower, rows.upper, rows.penalty
    )
    return excess, Gradient(paid, matrix.T.dot(y), pull, misplaced)


def _cap_conditions(
    cap: Cap, instance: Instance, x: Floats, size: float, price: float, certificate: Certificate
) -> tuple[float, Gradient]:
    measure, unit = cap.measure(x, instance.target), 1.0
    part = Gradient(0.0, np.zeros(len(x)), price)
    if isinstance(cap, VolatilityCap):
        unit = cap.covariance.largest_variance**0.5 or 1.0
        vector = price / (measure or 1.0) * cap.covariance.times(x - cap.benchmark)
        part = Gradient(0.0, vector, price * unit)
    elif isinstance(cap, CVaRCap):
        unit = gradients.of_tail(cap, x, size, np.zeros(len(cap.scenarios)), 1.0).size or 1.0
        part = gradients.of_tail(cap, x, size, certificate.scenarios[cap], price)
    penalty = np.inf if cap.penalty is None else cap.penalty
    values, norms, *rest = np.array([[measure], [unit], [price], [-np.inf], [cap.upper], [penalty]])
    excess, paid, _, misplaced = row_breaches(values, norms, size, *rest)
    return excess, part._replace(value=paid, breach=part.breach + misplaced)
