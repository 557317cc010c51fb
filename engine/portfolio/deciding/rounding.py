"""Choosing whole lots for all the orders together: to keep the limits, and to come nearest."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..._types import Bools, Floats
from ...model.limits import Limit, LinearLimit
from ..accounting.costs import Quote
from .recheck import NO_EXCESS, HardLimits

# The search is exhaustive for a saver's dozen funds, and beyond that improves on one-lot moves.
_MOST_NODES = 3000
_MOST_SEARCHED = 14
# A cap on risk is met by its secants, which a second or third round corrects.
_ROUNDS = 4
_MOST_BRANCHES = 2000
# Rows are scaled so that the integer solver's tolerance is far below `NO_EXCESS`.
_SCALE = 1e4


def distance(orders: Floats, ideal: Floats, quote: Quote) -> float:
    """The sum of the squared misses in value, that of the cash included."""
    misses = (orders - ideal) * quote.prices
    return float(misses @ misses + misses.sum() ** 2)


def nearest_lots(
    orders: Floats,
    ideal: Floats,
    quote: Quote,
    movable: Bools,
    ends: tuple[Floats, Floats],
    spare: float,
    is_allowed: Callable[[Floats], bool],
) -> Floats:
    """The allowed orders at the least `distance`.

    Args:
        orders: Allowed ones, to improve on.
        ends: The least and the most shares of each order.
        spare: No more than this can be spent beyond the ideal orders.
    """
    best = _by_single_lots(orders, ideal, quote, movable, ends, is_allowed)
    least, nodes, trial = distance(best, ideal, quote), 0, best.copy()
    dearest_first = [int(i) for i in np.argsort(-quote.lots * quote.prices) if movable[i]]
    if len(dearest_first) > _MOST_SEARCHED:
        return best

    def descend(depth: int, squares: float, total: float) -> None:
        nonlocal best, least, nodes
        if depth == len(dearest_first):
            if is_allowed(trial):
                best, least = trial.copy(), distance(trial, ideal, quote)
            return
        i, left = dearest_first[depth], len(dearest_first) - depth - 1
        centre = ideal[i] - total / (left + 2) / quote.prices[i]
        for side in _outward(centre, quote.lots[i], ends[0][i], ends[1][i]):
            last = np.inf
            for shares in side:
                miss = (shares - ideal[i]) * quote.prices[i]
                bound = squares + miss**2 + _least_rest(total + miss, left, spare)
                nodes += 1
                # The bound is convex in the shares: once it is too high and rising, it stays so.
                if nodes > _MOST_NODES or (
                    bound >= least and last <= bound and (shares > centre or bound < np.inf)
                ):
                    break
                last = bound
                if bound < least * (1 - 1e-12):
                    trial[i] = shares
                    descend(depth + 1, squares + miss**2, total + miss)

    fixed = ((best - ideal) * quote.prices)[~movable]
    descend(0, float(fixed @ fixed), float(fixed.sum()))
    return best


def _least_rest(total: float, left: int, spare: float) -> float:
    """The least that `left` more orders and the cash add, were fractions allowed."""
    if not left:
        return total**2 if total <= spare + 1e-6 else np.inf
    end = min(total / (left + 1), spare)
    return (end - total) ** 2 / left + end**2


def _outward(centre: float, lot: float, low: float, high: float) -> list[Iterator[float]]:
    """The whole lots on either side of `centre`, the nearer side first."""
    first, last = np.ceil(max(low / lot, -1e15) - 1e-9), np.floor(min(high / lot, 1e15) + 1e-9)
    below = int(np.clip(np.floor(centre / lot), first - 1, last))
    down = (lots * lot for lots in range(below, int(first) - 1, -1))
    up = (lots * lot for lots in range(below + 1, int(last) + 1))
    return [down, up] if centre / lot - below < 0.5 else [up, down]


def _by_single_lots(
    orders: Floats,
    ideal: Floats,
    quote: Quote,
    movable: Bools,
    ends: tuple[Floats, Floats],
    is_allowed: Callable[[Floats], bool],
) -> Floats:
    """Add or take one lot at a time, the best move first, while one brings the orders nearer."""
    step, refused = quote.lots * quote.prices, np.zeros(len(orders), dtype=bool)
    while True:
        misses = (orders - ideal) * quote.prices
        slope = misses + misses.sum()
        moved = orders - np.sign(slope) * quote.lots
        gains = step * (abs(slope) - step) * (movable & ~refused)
        gains[(moved < ends[0]) | (moved > ends[1])] = 0.0
        if gains[i := int(gains.argmax())] <= 1e-9 * step[i] ** 2:
            return orders
        trial = orders.copy()
        trial[i] = moved[i]
        refused[i] = not is_allowed(trial)
        orders = orders if refused[i] else trial


def within_limits(
    options: Floats,
    ideal: Floats,
    quote: Quote,
    cash: float,
    limits: HardLimits,
    reached: Callable[[Floats], Floats],
) -> Floats:
    """One of each order's `options`: as near to the limits as can be, and then to `ideal`.

    Args:
        options: Options × assets. The first row is affordable.
        reached: The weights that orders leave.
    """
    from scipy.optimize import milp

    count, assets = options.shape
    weights, target = np.array([reached(row) for row in options]), limits.snapshot.target
    breaches = np.array(
        [sum(np.maximum(e, 0) for e in limits.per_asset(w).values()) for w in weights]
    )
    misses = ((options - ideal) * quote.prices) ** 2
    outlays = np.array([quote.outlay(row) for row in options]) / quote.value
    is_new = np.array([(options[:k] != options[k]).all(axis=0) for k in range(count)])
    rows = [*_counts(weights, limits)]
    best, chosen = options[0], weights[0]
    for number in range(_ROUNDS):
        rows += [
            row
            for limit in limits.rows
            if number == 0 or not isinstance(limit, LinearLimit)
            for row in _secants(limit, weights, chosen, target)
        ]
        matrix = np.array([coefficients.ravel() for coefficients, _ in rows]).reshape(
            -1, misses.size
        )
        slacks = -sparse.eye_array(len(rows))
        blocks = [
            [sparse.hstack([sparse.eye_array(assets)] * count), None],
            [sparse.csr_array(_SCALE * outlays.reshape(1, -1)), None],
            [sparse.csr_array(_SCALE * matrix), slacks],
        ]
        upper = [
            *np.ones(assets),
            _SCALE * cash / quote.value,
            *(_SCALE * most for _, most in rows),
        ]
        lower = [*np.ones(assets), *[-np.inf] * (len(rows) + 1)]
        # All the misses together weigh no more than a breach that would be reported.
        prices = misses / (10 * misses.max(axis=0).sum() or 1.0) + _SCALE * _SCALE * breaches
        found = cast(Any, milp)(
            np.append(prices.ravel(), np.full(len(rows), _SCALE)),
            constraints=(sparse.block_array(blocks), lower, upper),
            integrality=np.append(np.ones(misses.size), np.zeros(len(rows))),
            bounds=(0, np.append(is_new.ravel(), np.full(len(rows), np.inf))),
            # Presolve saves no time here, and now and then makes HiGHS print to the terminal.
            options={"node_limit": _MOST_BRANCHES, "mip_rel_gap": 0.01, "presolve": False},
        )
        if found.x is None:
            break
        picks = found.x[: misses.size].reshape(count, assets).argmax(axis=0), np.arange(assets)
        chosen = weights[picks]
        if limits.total(chosen) < limits.total(reached(best)):
            best = options[picks]
        if limits.total(chosen) <= NO_EXCESS or found.x[misses.size :].sum() > _SCALE * NO_EXCESS:
            break
    return best


def _counts(weights: Floats, limits: HardLimits) -> Iterator[tuple[Floats, float]]:
    for name, counted in (("max_names", weights), ("max_trades", weights - limits.snapshot.target)):
        if (most := getattr(limits.discrete, name, None)) is not None:
            yield (counted != 0).astype(float), most


def _secants(
    limit: Limit, weights: Floats, around: Floats, target: Floats
) -> Iterator[tuple[Floats, float]]:
    """The limit as rows over the options, each moved to alone. Exact unless it caps a risk."""
    level = limit.measure(around, target)
    if isinstance(limit, LinearLimit):
        changes = (weights - around) * limit.coefficients
    else:
        changes = np.zeros(weights.shape)
        for option, asset in np.argwhere(weights != around):
            moved = around.copy()
            moved[asset] = weights[option, asset]
            changes[option, asset] = limit.measure(moved, target) - level
    if np.isfinite(limit.upper):
        yield changes, limit.upper - level
    if np.isfinite(limit.lower):
        yield -changes, level - limit.lower
