"""Newton's direction for the Lagrangian, whose Hessian changes with the point and the prices."""

from math import sqrt

from ..._compile import add_scaled, dot, fill, kernel, poll_signals, rotate
from ..._types import Floats
from ..canonical.program import CURVATURE, THREE_HALVES
from .factors import Factors, copy, forward_solve, ridge_of, rotation
from .lagrangian import (
    LEVEL,
    LIMIT,
    PRICE,
    STIFFNESS,
    UNIT,
    VALUE,
    Lagrangian,
    count_rows,
    covariance,
    hinge_slope,
    is_deviation,
)
from .state import (
    FREE,
    LEAST_TRADE,
    NULL,
    STATIONARY,
    TOLERANCE,
    WEIGHT_SIZE,
    Model,
    Work,
    add_product,
)
from .working_set import find_direction, reduced_gradient


@kernel
def _add_outer(square: Floats, weight: float, vector: Floats, count: int) -> None:
    for p in range(count):
        if vector[p] != 0.0:
            add_scaled(square[p], weight * vector[p], vector, count)


@kernel
def _gather_normal(work: Work, f: Factors, lagrangian: Lagrangian, j: int) -> float:
    """Put cap j's gradient on the free variables into `vector`. Returns what it was divided by."""
    caps, divisor = lagrangian.caps, 1.0
    if is_deviation(lagrangian, j):
        divisor = max(sqrt(caps[VALUE, j]), caps[LIMIT, j])
    for p in range(work.counts[FREE]):
        i = f.free[p]
        slope = hinge_slope(work, lagrangian.hinges, j, i)
        f.vector[p] = (lagrangian.normals[j, i] + slope) / divisor
    return divisor


@kernel
def _add_covariances(
    model: Model, work: Work, f: Factors, lagrangian: Lagrangian, square: Floats
) -> None:
    """G and the priced deviations, on the free variables."""
    caps, risks, free = lagrangian.caps, lagrangian.risks, work.counts[FREE]
    for j in range(-1, len(lagrangian.hinges)):
        matrix, weight = model.hessian, 1.0 if model.curvature_size else 0.0
        if j >= 0:
            if not is_deviation(lagrangian, j):
                continue
            matrix = covariance(risks, j)
            weight = caps[PRICE, j] / _gather_normal(work, f, lagrangian, j)
            if caps[VALUE, j] > caps[LIMIT, j] ** 2:
                _add_outer(square, -weight, f.vector, free)
        fill(f.vector, 0.0, free)
        for p in range(free if weight else 0):
            fill(work.product, 0.0, len(work.product))
            f.vector[p] = weight
            add_product(matrix, work.exposure, f.free, free, f.vector, work.product)
            f.vector[p] = 0.0
            for q in range(free):
                square[p, q] += work.product[f.free[q]]


@kernel
def _add_impact(
    model: Model, work: Work, f: Factors, lagrangian: Lagrangian, square: Floats, released: int
) -> None:
    """A trade that was just released gets the curvature at which its multiplier would end it."""
    impact, least, free = lagrangian.impact, work.size[LEAST_TRADE], work.counts[FREE]
    n, m = model.columns.shape
    for index in range(free + m):
        k = f.free[index] if index < free else n + index - free
        rate, root = impact[THREE_HALVES, k], sqrt(abs(lagrangian.trades[k]) + least)
        if work.held[k] or rate + impact[CURVATURE, k] == 0.0:
            continue
        if k == released and rate:
            root = max(root, abs(work.multiplier[k] - work.slope[k]) / (3 * rate))
        bend = 0.75 * rate / root + impact[CURVATURE, k]
        if index < free:
            square[index, index] += bend
            continue
        for p in range(free):
            f.vector[p] = model.columns[f.free[p], k - n]
        _add_outer(square, bend, f.vector, free)


@kernel
def _ridge_of_weak_caps(work: Work, lagrangian: Lagrangian) -> float:
    """A deviation on its limit at next to no price adds next to no curvature. Rounding would then
    slide the weights along it, far enough for its stiffness to keep the price from settling.
    """
    caps, gradient, ridge = lagrangian.caps, work.size[TOLERANCE] / STATIONARY, 0.0
    for j in range(len(lagrangian.hinges)):
        if is_deviation(lagrangian, j) and 0.0 < caps[PRICE, j] * caps[UNIT, j] < 1e-6 * gradient:
            ridge += 3e-9 * sqrt(caps[STIFFNESS, j] * caps[LIMIT, j] * caps[UNIT, j] * gradient)
    return ridge / (work.size[WEIGHT_SIZE] or 1.0)


@kernel
def _factor(work: Work, f: Factors, square: Floats, ridge: float) -> None:
    """R'R = Z·square·Z' + ridge·I."""
    free, u = work.counts[FREE], f.coordinates
    for v in range(work.counts[NULL]):
        poll_signals()
        fill(f.vector, 0.0, free)
        for p in range(free):
            if f.Z[v, p] != 0.0:
                add_scaled(f.vector, f.Z[v, p], square[p], free)
        for w in range(v + 1):
            u[w] = dot(f.Z[w], f.vector, free)
        floor = ridge + 1e-15 * abs(u[v])
        forward_solve(f, v)
        for w in range(v):
            f.R[w, v] = u[w]
        f.R[v, v] = sqrt(max(abs(u[v] + floor - dot(u, u, v)), floor))


@kernel
def newton_direction(
    model: Model, work: Work, f: Factors, lagrangian: Lagrangian, released: int
) -> float:
    """As `find_direction`. Each cap with a moving price is one row more, rotated into R."""
    caps, free, null = lagrangian.caps, work.counts[FREE], work.counts[NULL]
    square, triangle, u = lagrangian.scratch[0], lagrangian.scratch[1], f.coordinates
    own = Factors(f.free, f.tight, f.rows, f.Z, f.Y, f.T, triangle, f.vector, u, f.direction)
    count_rows(model, work, lagrangian)
    is_curved = len(lagrangian.trades) > 0
    for j in range(len(lagrangian.hinges)):
        is_curved |= is_deviation(lagrangian, j) and caps[PRICE, j] > 0.0
    if is_curved:
        for p in range(free):
            fill(square[p], 0.0, free)
        _add_covariances(model, work, f, lagrangian, square)
        if len(lagrangian.trades):
            _add_impact(model, work, f, lagrangian, square, released)
        _factor(work, own, square, ridge_of(model) + _ridge_of_weak_caps(work, lagrangian))
    else:
        for v in range(null):
            copy(triangle[v, v:], f.R[v, v:], null - v)
    for j in range(len(lagrangian.hinges)):
        if caps[LEVEL, j] == caps[PRICE, j]:
            _gather_normal(work, f, lagrangian, j)
            for v in range(null):
                u[v] = sqrt(caps[STIFFNESS, j]) * dot(f.Z[v], f.vector, free)
            for v in range(null):
                cosine, sine = rotation(triangle[v, v], u[v])
                rotate(triangle[v, v:], u[v:], cosine, sine, null - v)
    reduced_gradient(work, own)
    return find_direction(model, work, own, True)
