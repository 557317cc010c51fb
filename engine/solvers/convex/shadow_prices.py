"""The gain from loosening each limit alone: the least of its multipliers that prove the optimum."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._compile import plain_entry
from ..._types import Floats
from ...model.problem import Instance
from ...optimality.check import TOLERANCE, Certificate, Verdict
from ..active_set import driver as active_set
from ..canonical.kinks import bounds, packed
from ..canonical.program import NoFeasiblePoint, Point, Program, SolverInfo, Stalled
from ..canonical.quadratic import Quadratic
from .ties import Ties, alike

# Relative to the largest price. Beyond it, rounding in the directions would decide.
_FARTHEST = 1e5


class ShadowPrices(NamedTuple):
    limits: list[float]  # Of the rows, then the caps.
    bounds: Floats  # Positive at an upper one.


def _as_found(certificate: Certificate, verdict: Verdict) -> ShadowPrices:
    return ShadowPrices(certificate.rows.tolist() + certificate.prices.tolist(), verdict.pressure)


def under_a_budget(certificate: Certificate, verdict: Verdict) -> ShadowPrices:
    """Where the budget is the only row."""
    _less_the_nearest_trade(verdict.pressure, verdict.buy_margin, verdict.sell_margin)
    return _as_found(certificate, verdict)


def shadow_prices(
    periods: Sequence[Instance],
    program: Program,
    point: Point,
    certificate: Certificate,
    verdict: Verdict,
    utility_gradient: Callable[[], Floats | float] = float,
) -> ShadowPrices:
    """Of the first period's limits."""
    found, noise = _as_found(certificate, verdict), TOLERANCE * verdict.gradient_size
    has_budget = periods[0].constraints.budget is not None
    if has_budget and program.matrix.shape[0] == 1 and not len(program.caps):
        return under_a_budget(certificate, verdict)
    assets = (abs(found.bounds) > noise).nonzero()[0]
    lower, upper = periods[0].lower[assets], periods[0].upper[assets]
    assets = assets[(lower < upper) & ((found.bounds[assets] > 0) | (lower != 0))]
    is_priced = len(assets) or max(map(abs, found.limits[has_budget:]), default=0.0) > noise
    if not is_priced or not verdict.residual <= TOLERANCE:
        return found
    ties = Ties(program, point, np.concatenate([each.rows.norms for each in periods]))
    basis = ties.directions()
    if basis is None and not program.periods:
        return found
    unknowns = len(ties.rows) + len(ties.caps)
    basis = np.zeros((unknowns, 0)) if basis is None else basis
    rooms, rows = ties.rooms(basis, utility_gradient()), len(certificate.rows)

    # Each price is the largest of a few linear functions of the move, and at least zero.
    tight = np.concatenate([ties.rows, rows + ties.caps])
    is_own = np.concatenate([ties.rows < rows, ties.caps < len(certificate.prices)])
    is_own &= tight >= has_budget  # Its multiplier is not a price.
    limits = tight[is_own]
    prices = np.array(found.limits)
    of_limits = np.column_stack([prices[limits], basis[is_own]])
    functions = np.zeros((len(limits) + len(assets), ties.periods + 1, 1 + basis.shape[1]))
    functions[: len(limits), 0], functions[: len(limits), 1] = of_limits, -of_limits
    for sign, (same, other) in ((1, rooms), (-1, rooms[::-1])):
        pressed = (sign * found.bounds[assets] > 0).nonzero()[0]
        if not len(pressed):
            continue
        own, _, closing = (each[:, assets[pressed]] for each in ties.by_period(same, other))
        own[0, :, 0] = -abs(found.bounds[assets[pressed]])
        functions[len(limits) + pressed, 1:] = -(own.cumsum(axis=0) + closing).transpose(1, 0, 2)

    least = _least(functions, lambda: ties.conditions(rooms, basis), noise)
    prices[limits] = least[: len(limits)]
    found.bounds[assets] = np.copysign(least[len(limits) :], found.bounds[assets])
    return found._replace(limits=prices.tolist())


def least_of_sums(program: Program, point: Point, sums: Floats, noise: float) -> Floats:
    """The least size of each of these sums of the rows' multipliers, in a program without caps."""
    found = sums @ point.y
    if not abs(found).max() > noise:
        return found
    ties = Ties(program, point, abs(program.matrix).max(axis=1))
    if (basis := ties.directions()) is None:
        return found
    own = np.column_stack([found, sums[:, ties.rows] @ basis])
    functions = np.stack([own, -own], axis=1)
    return _least(functions, lambda: ties.conditions(ties.rooms(basis, 0.0), basis), noise)


@plain_entry
def _less_the_nearest_trade(pressure: Floats, buy_margin: Floats, sell_margin: Floats) -> None:
    """Under a budget alone, going past a bound needs the opposite trade in another asset."""
    buy = sell = np.inf
    for i in range(len(pressure)):
        buy, sell = min(buy, buy_margin[i]), min(sell, sell_margin[i])
    for i in range(len(pressure)):
        pressure[i] = max(pressure[i] - sell, 0.0) + min(pressure[i] + buy, 0.0)


def _least(functions: Floats, conditions: Callable[[], Floats], noise: float) -> Floats:
    """For each stack of functions, the least of their largest where all conditions are ≥ 0."""
    largest = functions[np.arange(len(functions)), functions[..., 0].argmax(axis=1)]
    least = largest[:, 0].copy()
    moves = (least > noise) & (abs(largest[:, 1:]).max(axis=1, initial=0.0) > 1e-9)
    if not moves.any():
        return least
    rows, unit = conditions(), least[moves].max()
    if len(rows) > 300:
        order, firsts = alike(rows[:, 1:])
        rooms, rows = np.minimum.reduceat(rows[order, 0], firsts), rows[order[firsts]]
        rows[:, 0] = rooms
    solved: set[bytes] = set()
    for index in moves.nonzero()[0]:
        if least[index] <= noise:
            continue
        own = functions[index][functions[index, :, 0] > -np.inf]
        own = own[abs(own).max(axis=1) > 0]
        # Single functions of one direction are least at the same move.
        key = own[:, 1:].round(11).tobytes() if len(own) == 1 else own.tobytes()
        if key not in solved:
            solved.add(key)
            move = unit * _best_move(own, rows, unit)
            reached = (functions[..., 0] + functions[..., 1:] @ move).max(axis=1)
            np.minimum(least, reached.clip(0.0), out=least)
    return least


def _best_move(functions: Floats, conditions: Floats, unit: float) -> Floats:
    """A linear program in the move and a ceiling on the functions, which stops at −1."""
    count, size = functions.shape
    matrix = np.zeros((count + len(conditions), size), order="F")
    matrix[:count], matrix[count:, 1:] = -functions, conditions[:, 1:]
    matrix[:count, 0], ceiling = 1.0, np.zeros(size)
    lower, upper = np.full((2, size + len(matrix)), np.inf)
    lower[:size], upper[:size], lower[0], ceiling[0] = -_FARTHEST, _FARTHEST, -1.0, 1.0
    lower[size:] = np.concatenate([functions[:, 0], -conditions[:, 0]]) / unit
    terms = packed(bounds(lower, upper))
    program = Program(ceiling, Quadratic(np.zeros(size)), matrix, terms, 1.0, 0.0)
    try:
        return active_set.solve(program, Point(ceiling, np.zeros(len(matrix))), SolverInfo()).x[1:]
    except (Stalled, NoFeasiblePoint):  # The answer stands, with the multipliers that it came with.
        return np.zeros(size - 1)
