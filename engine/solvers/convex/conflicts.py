"""Saying which limits conflict and by how much, and which trade is unbounded."""

import numpy as np

from ..._types import Floats
from ...errors import InfeasibleError, UnboundedError
from ...model.inputs import asset_name, listing, spread
from ...model.problem import Instance
from ..canonical.build import row_terms
from ..canonical.kinks import bounds, packed
from ..canonical.program import Point, Program, SolverInfo
from ..canonical.quadratic import Quadratic
from .caps import CapConflict
from .choice import solve_core

BOUND_KINDS = ("lower bound", "upper bound", "max_sell", "max_buy")


def _percent(value: float) -> str:
    return f"{100 * value:.6g}%"


def bound_name(instance: Instance, i: int, upper: bool) -> str:
    """The limit that sets this end of asset i's interval."""
    limits = instance.constraints
    own, effective = (limits.upper, instance.upper) if upper else (limits.lower, instance.lower)
    is_trade_limit = own[i if len(own) > 1 else 0] != effective[i]
    return (
        f"{BOUND_KINDS[int(upper) + 2 * int(is_trade_limit)]} of {asset_name(instance.labels, i)}"
    )


def require_room(instance: Instance) -> None:
    """Refuse an asset whose bounds and trade limits leave it no weight."""
    excess = instance.lower - instance.upper
    i = int(excess.argmax())
    if excess[i] > 0:
        floor, cap = bound_name(instance, i, False), bound_name(instance, i, True)
        raise InfeasibleError(
            f"The {floor} needs at least {_percent(instance.lower[i])}, but the {cap} allows at "
            f"most {_percent(instance.upper[i])}. Loosen either by {_percent(excess[i])}.",
            [floor, cap],
            {floor: float(excess[i])},
        )


def _budget_conflict(instance: Instance) -> InfeasibleError | None:
    budget, limits = instance.constraints.budget, instance.constraints
    sides = (
        (1, "floors", "lower bounds", "max_sell", instance.lower, limits.lower),
        (-1, "caps", "upper bounds", "max_buy", instance.upper, limits.upper),
    )
    for sign, word, name, trade_limit, ends, own in sides:
        total = float(ends.sum())
        if budget is not None and sign * (total - budget) > 1e-10 * abs(budget):
            is_own, needed = ends == spread(own, len(ends)), abs(total - budget)
            names = [name] * bool(is_own.any()) + [trade_limit] * (not is_own.all())
            return InfeasibleError(
                f"The {word} on the weights ({' and '.join(names)}) add up to {_percent(total)}, "
                f"but the budget is {_percent(budget)}. {'Lower' if sign > 0 else 'Raise'} them by "
                f"{_percent(needed)} in all, or change the budget.",
                [*names, "budget"],
                {names[0]: needed},
            )
    return None


def _binding_names(instance: Instance, program: Program, point: Point) -> list[str]:
    """The rows and bounds with a multiplier at an optimum: together they are the proof."""
    x, y, n = point.x[: len(instance.target)], point.y, len(instance.target)
    kinks = program.kinks
    wanted = -program.gradient(point.x, y)[:n]
    noise = 1e-9 * max(abs(wanted).max(), abs(y).max(initial=0))
    names = [
        name for name, value in zip(instance.rows.names, y, strict=False) if abs(value) > noise
    ]
    first, last = kinks.slopes[kinks.start[:n]], kinks.slopes[kinks.start[1 : n + 1] - 2]
    at_upper = np.flatnonzero((x == instance.upper) & (wanted > last + noise))
    at_lower = np.flatnonzero((x == instance.lower) & (wanted < first - noise))
    names += [bound_name(instance, int(i), True) for i in at_upper]
    return names + [bound_name(instance, int(i), False) for i in at_lower]


def row_conflict(instance: Instance) -> InfeasibleError:
    """Loosen the rows by the least sum, keeping the bounds and the budget as they are."""
    if error := _budget_conflict(instance):
        return error
    rows, zero = instance.rows, np.zeros(len(instance.target))
    price = np.where(rows.penalty == np.inf, 1.0, 0.0)
    if instance.constraints.budget is not None:
        price[0] = np.inf
    terms = packed(bounds(instance.lower, instance.upper), row_terms(rows._replace(penalty=price)))
    elastic = Program(zero, Quadratic(zero), rows.matrix, terms, 0.0, 0.0)
    point = solve_core(
        elastic, Point(instance.target, np.zeros(len(price)), warm=False), SolverInfo()
    )
    values = rows.matrix @ point.x
    excess = np.where(price == 1, abs(values - np.clip(values, rows.lower, rows.upper)), 0.0)
    needed = {rows.names[j]: float(excess[j]) for j in np.flatnonzero(excess > 1e-6 * excess.max())}
    names = list(dict.fromkeys([*needed, *_binding_names(instance, elastic, point)]))
    remedy = listing(f"{name} by {amount:.6g}" for name, amount in needed.items())
    return InfeasibleError(
        f"These limits cannot all hold: {listing(names, 10)}. The smallest relaxation that would "
        f"do is to loosen {remedy}.",
        names,
        needed,
    )


def cap_conflict(instance: Instance, conflict: CapConflict) -> InfeasibleError:
    cap, program, point = conflict.cap, conflict.program, conflict.point
    others = [other.name for other, price in zip(program.caps, point.prices, strict=True) if price]
    others += _binding_names(instance, program, point)
    return InfeasibleError(
        f"The cap on {cap.name} is {_percent(cap.limit)}, but the other limits need at least "
        f"{_percent(conflict.least)}: {listing(others, 10) or 'the target'}. Raise the cap to "
        f"{_percent(conflict.least)}, make it soft with a penalty, or loosen the others.",
        [cap.name, *others],
        {cap.name: conflict.least - cap.limit},
    )


def unbounded(instance: Instance, direction: Floats) -> UnboundedError:
    direction = direction[: len(instance.target)]
    order, clear = np.argsort(-abs(direction)), 1e-4 * abs(direction).max()
    trades = [
        f"{verb} {listing(names)}"
        for verb, sign in (("buying", 1), ("selling", -1))
        if (names := [asset_name(instance.labels, i) for i in order if sign * direction[i] > clear])
    ]
    return UnboundedError(
        f"The problem is unbounded: {' and '.join(trades)} improves the objective without end, "
        "as it adds return and no risk. Bound those weights, or cap the leverage."
    )
