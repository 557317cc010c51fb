"""The residual of the optimality conditions, on the problem as the user stated it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._types import Floats
from ..model.costs import Costs
from ..model.limits import Cap, CVaRCap, LeverageCap, TurnoverCap, VolatilityCap
from ..model.problem import Instance, Rows
from . import gradients
from .gradients import Gradient
from .slopes import add_kink, open_at_bounds, outside, row_breaches, tier_slopes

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


def check(instance: Instance, x: Floats, certificate: Certificate) -> Verdict:
    target, costs, limits = instance.target, instance.costs, instance.constraints
    size = max(abs(x).max(), abs(target).max()) or 1.0
    near, trade = _NEAR * size, x - target
    of_trade = _cost_slopes(costs, trade, near)
    of_position = np.zeros_like(of_trade)

    own = certificate.scenarios.get(instance.objective, _NONE)
    parts = [gradients.of_objective(instance.objective, x, size, own)]
    objective = parts[0].value + costs.of(trade).sum()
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

    wanted = -parts[0].vector
    for part in parts[1:]:
        wanted -= part.vector
    if certificate.next_trade is not None:
        wanted += certificate.next_trade
    unbounded = of_trade + of_position
    pressure = wanted - np.minimum(np.maximum(wanted, unbounded[0]), unbounded[1])
    beyond = max(
        open_at_bounds(of_trade, trade, -limits.max_sell, limits.max_buy, near),
        open_at_bounds(of_position, x, limits.lower, limits.upper, near),
    )
    sell_margin = wanted - of_trade[0] - of_position[0]
    buy_margin = of_trade[1] + of_position[1] - wanted
    breach = max(-sell_margin.min(), -buy_margin.min(), sum(part.breach for part in parts))
    if certificate.trade is not None:
        breach = max(
            breach,
            outside(certificate.trade, of_trade).max(),
            outside(wanted - certificate.trade, of_position).max(),
        )
    scale = max(abs(wanted).max(), *(part.size for part in parts)) or 1.0
    infeasibility = max(infeasibility, beyond / size)
    residual = max(breach / scale, infeasibility) if np.isfinite(wanted @ x) else np.inf
    return Verdict(
        float(residual), infeasibility, float(objective), scale, sell_margin, buy_margin, pressure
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
    magnitudes = abs(rows.matrix)
    norms = magnitudes.max(axis=1)
    norms = norms if isinstance(norms, np.ndarray) else norms.toarray().ravel()
    reach = np.maximum(magnitudes @ abs(x), np.where(norms, norms, 1.0) * size)
    excess, misplaced, paid = row_breaches(
        rows.matrix @ x, reach, y, rows.lower, rows.upper, rows.penalty
    )
    return excess, Gradient(paid, y @ rows.matrix, abs(y) @ norms, misplaced @ norms)


def _cap_conditions(
    cap: Cap, instance: Instance, x: Floats, size: float, price: float, certificate: Certificate
) -> tuple[float, Gradient]:
    measure, unit = cap.measure(x, instance.target), 1.0
    part = Gradient(0.0, np.zeros(len(x)), price)
    if isinstance(cap, VolatilityCap):
        unit = float(cap.covariance.diagonal().max()) ** 0.5 or 1.0
        vector = price / (measure or 1.0) * cap.covariance.times(x - cap.benchmark)
        part = Gradient(0.0, vector, price * unit)
    elif isinstance(cap, CVaRCap):
        unit = gradients.of_tail(cap, x, size, np.zeros(len(cap.scenarios)), 1.0).size or 1.0
        part = gradients.of_tail(cap, x, size, certificate.scenarios[cap], price)
    penalty = np.inf if cap.penalty is None else cap.penalty
    reach = max(abs(measure), unit * size)
    numbers = np.array([[measure], [reach], [price], [-np.inf], [cap.upper], [penalty]])
    excess, misplaced, paid = row_breaches(*numbers)
    return excess, part._replace(value=paid, breach=part.breach + unit * misplaced[0])
