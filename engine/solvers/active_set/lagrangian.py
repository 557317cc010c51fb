"""Caps and impact in the active set, through an augmented Lagrangian.

A cap's *level* moves with its measure, `stiffness` times as fast, and its price is that level
between zero and the penalty. So each Newton step moves the weights and all prices together, and
every step lowers one convex function. Where that is least, a cap that is off its limit has its
level shifted and is made stiffer, which leaves it on the limit to rounding after a few rounds.
"""

from math import sqrt
from typing import NamedTuple

from ..._compile import add_scaled, dot, fill, kernel
from ..._types import Floats, Ints
from ..canonical.caps import AT, LEFT, RIGHT
from ..canonical.program import CENTRE, CURVATURE, THREE_HALVES
from .state import (
    FEASIBLE,
    LEAST_TRADE,
    ON_KNOT,
    ROW_PULL,
    WEIGHT_SIZE,
    Hessian,
    Model,
    Work,
    add_product,
    add_row,
    place_on_knot,
    place_on_segment,
)

# Rows of `Lagrangian.caps`. VALUE is a deviation's square; the last three describe a direction.
LIMIT, PENALTY, UNIT, NATURAL, RUNAWAY_PRICE, LEVEL = range(6)
PRICE, CHANGE, STIFFNESS, VALUE, RATE, OFFSET, BEND = range(6, 13)
CAP_ROWS = 13
FIRST, MATRIX, LOADINGS, SPARSE = range(4)  # Columns of `Risks.places`; −1 is none.
MET, UNMET, RUNNING_AWAY = range(3)

_FIRST_STIFFNESS, _STIFFENING, _STIFFEST = 10.0, 30.0, 1e16
# A cap this stiff that is still off its limit is just out of reach, and is met if data are rounded.
_STUCK = 1e12


class Risks(NamedTuple):
    """The covariances of the deviations. Equal ones are stored once."""

    places: Ints
    centres: Floats
    diagonals: Floats
    matrices: Floats
    loadings: Floats
    row_start: Ints
    column: Ints
    entries: Floats


class Lagrangian(NamedTuple):
    risks: Risks
    linear: Floats  # The program's own c and slopes.
    slopes: Floats
    impact: Floats
    trades: Floats  # Tracked apart from z, as the impact of a tiny one needs all its digits.
    hinges: Floats
    caps: Floats
    normals: Floats  # C(x − centre), or what the rows add to the gradient of a cap's hinges.
    products: Floats  # C times the direction.
    counted: Floats  # The slope at which each row is in `normals`.
    scratch: Floats


@kernel
def is_needed(lagrangian: Lagrangian) -> bool:
    return len(lagrangian.hinges) + len(lagrangian.trades) > 0


@kernel
def is_deviation(lagrangian: Lagrangian, j: int) -> bool:
    return lagrangian.risks.places[j, FIRST] >= 0


@kernel
def covariance(risks: Risks, j: int) -> Hessian:
    matrix, loadings = risks.places[j, MATRIX], risks.places[j, LOADINGS]
    return Hessian(
        risks.places[j, FIRST],
        risks.diagonals[j],
        risks.matrices[max(matrix, 0) : matrix + 1],
        1.0,
        risks.loadings[max(loadings, 0) : loadings + 1],
        1.0,
        risks.row_start[j],
        risks.column,
        risks.entries[: len(risks.entries) if risks.places[j, SPARSE] >= 0 else 0],
    )


@kernel
def hinge_slope(work: Work, hinges: Floats, j: int, k: int) -> float:
    return 0.0 if work.held[k] else hinges[j, RIGHT if work.low[k] >= hinges[j, AT, k] else LEFT, k]


@kernel
def _least_trade(work: Work, impact: Floats) -> float:
    """Impact is charged as if each trade were larger by this, which bounds its curvature."""
    size = 0.0
    for k in range(impact.shape[1]):
        if impact[THREE_HALVES, k] > 0.0:
            size = max(size, abs(work.z[k]), abs(impact[CENTRE, k]))
    return 2 * ON_KNOT * (size or work.size[WEIGHT_SIZE] or 1.0)


@kernel
def impact_slope(impact: Floats, k: int, trade: float, least: float) -> float:
    """Its continuous part."""
    rise = 1.5 * impact[THREE_HALVES, k] / (sqrt(abs(trade) + least) + sqrt(least))
    return trade * (rise + impact[CURVATURE, k])


@kernel
def measure(model: Model, work: Work, lagrangian: Lagrangian) -> None:
    """Compute each cap's value afresh."""
    hinges, risks, n = lagrangian.hinges, lagrangian.risks, len(model.linear)
    for j in range(len(hinges)):
        value, normal = 0.0, lagrangian.normals[j]
        fill(normal, 0.0, n)
        fill(lagrangian.counted[j], 0.0, len(work.z) - n)
        if is_deviation(lagrangian, j):
            first, size, active = risks.places[j, FIRST], risks.centres.shape[1], work.heap_key
            for i in range(size):
                work.heap_term[i], active[i] = first + i, work.z[first + i] - risks.centres[j, i]
            add_product(covariance(risks, j), work.exposure, work.heap_term, size, active, normal)
            value = max(dot(active, normal[first:], size), 0.0)
        else:
            for k in range(len(work.z)):
                offset = work.z[k] - hinges[j, AT, k]
                value += max(hinges[j, LEFT, k] * offset, hinges[j, RIGHT, k] * offset)
        lagrangian.caps[VALUE, j] = value


@kernel
def _excess(lagrangian: Lagrangian, j: int) -> float:
    value, limit = lagrangian.caps[VALUE, j], lagrangian.caps[LIMIT, j]
    if not is_deviation(lagrangian, j):
        return value - limit
    return (value - limit * limit) / (max(sqrt(value), limit) + limit)


@kernel
def begin(work: Work, lagrangian: Lagrangian) -> None:
    caps = lagrangian.caps
    for j in range(len(lagrangian.hinges)):
        caps[STIFFNESS, j] = _FIRST_STIFFNESS * caps[NATURAL, j]
        caps[LEVEL, j] += caps[STIFFNESS, j] * _excess(lagrangian, j)


@kernel
def settle(work: Work, lagrangian: Lagrangian) -> int:
    """At a least point, say whether every cap agrees with its price, or shift those that do not."""
    caps, outcome = lagrangian.caps, MET
    for j in range(len(lagrangian.hinges)):
        excess, price = _excess(lagrangian, j), caps[PRICE, j]
        reach = max(caps[UNIT, j] * work.size[WEIGHT_SIZE], abs(caps[LIMIT, j]))
        natural = max(caps[NATURAL, j], price / (reach or 1.0))
        is_stuck = caps[STIFFNESS, j] > _STUCK * natural
        fine = max(caps[UNIT, j] * work.size[WEIGHT_SIZE], 0.1 * reach)
        near = FEASIBLE * reach if is_stuck else 0.1 * ON_KNOT * fine
        if (excess > near and price < caps[PENALTY, j]) or (excess < -near and price > 0.0):
            if price > caps[RUNAWAY_PRICE, j]:
                return RUNNING_AWAY
            stiffness = min(_STIFFENING * caps[STIFFNESS, j], _STIFFEST * natural)
            caps[STIFFNESS, j], caps[LEVEL, j] = stiffness, price + stiffness * excess
            outcome = UNMET
    return outcome


@kernel
def count_rows(model: Model, work: Work, lagrangian: Lagrangian) -> None:
    """Bring `normals` in step with the rows that have changed their segment."""
    n, m = model.columns.shape
    for j in range(len(lagrangian.hinges)):
        for row in range(0 if is_deviation(lagrangian, j) else m):
            slope = hinge_slope(work, lagrangian.hinges, j, n + row)
            change, lagrangian.counted[j, row] = slope - lagrangian.counted[j, row], slope
            for i in range(n if change else 0):
                lagrangian.normals[j, i] += change * model.columns[i, row]


@kernel
def reprice(model: Model, work: Work, lagrangian: Lagrangian) -> None:
    """Make the model's gradient and slopes those of the Lagrangian at the current point."""
    caps, n, pull, changed = lagrangian.caps, len(model.linear), 0.0, len(lagrangian.trades) > 0
    count_rows(model, work, lagrangian)
    for i in range(n):
        work.gradient[i] += lagrangian.linear[i] - model.linear[i]
        model.linear[i] = lagrangian.linear[i]
    for j in range(len(lagrangian.hinges)):
        price = min(max(caps[LEVEL, j], 0.0), caps[PENALTY, j])
        caps[CHANGE, j], caps[PRICE, j] = price - caps[PRICE, j], price
        pull, weight = max(pull, price * caps[UNIT, j]), caps[CHANGE, j]
        if is_deviation(lagrangian, j):
            weight = price / max(sqrt(caps[VALUE, j]), caps[LIMIT, j])
            add_scaled(model.linear, weight, lagrangian.normals[j], n)
        else:
            changed |= weight != 0.0
        add_scaled(work.gradient, weight, lagrangian.normals[j], n)
    work.size[ROW_PULL] = max(work.size[ROW_PULL], pull)
    if changed:
        _reprice_terms(model, work, lagrangian)


@kernel
def _reprice_terms(model: Model, work: Work, lagrangian: Lagrangian) -> None:
    hinges, caps, impact = lagrangian.hinges, lagrangian.caps, lagrangian.impact
    least, n = _least_trade(work, impact), len(model.linear)
    work.size[LEAST_TRADE] = least
    for k in range(len(work.z)):
        smooth = edge = centre = 0.0
        has_impact = (
            len(lagrangian.trades) > 0 and impact[THREE_HALVES, k] + impact[CURVATURE, k] > 0
        )
        if has_impact:
            centre, edge = impact[CENTRE, k], 1.5 * impact[THREE_HALVES, k] * sqrt(least)
            if work.held[k] or abs(work.z[k] - centre - lagrangian.trades[k]) > 0.1 * least:
                lagrangian.trades[k] = work.z[k] - centre
            smooth = impact_slope(impact, k, lagrangian.trades[k], least)
        for s in range(model.start[k], model.start[k + 1] - 1):
            knot = model.knots[s]
            slope = lagrangian.slopes[s] + smooth + (edge if knot >= centre else -edge)
            for j in range(len(hinges)):
                slope += caps[PRICE, j] * hinges[j, RIGHT if knot >= hinges[j, AT, k] else LEFT, k]
            model.slopes[s] = slope
        before = work.slope[k]
        if work.held[k]:
            place_on_knot(model, work, k, work.place[k])
            continue
        place_on_segment(model, work, k, work.place[k])
        if has_impact and k >= n:  # What the prices changed is in the gradient already.
            for j in range(len(hinges)):
                before += caps[CHANGE, j] * lagrangian.counted[j, k - n]
            add_row(model, work, k, work.slope[k] - before)
