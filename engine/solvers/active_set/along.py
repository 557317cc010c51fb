"""The caps and the impact along a direction: what they add to the slope of the line search."""

from math import sqrt

import numpy as np

from ..._compile import add_scaled, dot, fill, kernel, largest
from ..canonical.caps import AT, LEFT, RIGHT
from ..canonical.program import CURVATURE, THREE_HALVES
from .factors import Factors
from .lagrangian import (
    BEND,
    LEVEL,
    LIMIT,
    OFFSET,
    PENALTY,
    PRICE,
    RATE,
    STIFFNESS,
    UNIT,
    VALUE,
    Lagrangian,
    count_rows,
    covariance,
    hinge_slope,
    impact_slope,
    is_deviation,
)
from .state import FLAT, FREE, LEAST_TRADE, WEIGHT_SIZE, Model, Work, add_product

# The search ends where the slope is this share of what it was.
_LEVELLED = 1e-3
# A step this many times the weights that still descends is a ray.
_ENDLESS = 1e10


@kernel
def aim(model: Model, work: Work, f: Factors, lagrangian: Lagrangian) -> None:
    """Each cap's rate along the direction, and for a deviation the direction's variance."""
    caps, free, risks = lagrangian.caps, work.counts[FREE], lagrangian.risks
    count_rows(model, work, lagrangian)
    for j in range(len(lagrangian.hinges)):
        product, rate, bend = lagrangian.products[j], 0.0, 0.0
        if is_deviation(lagrangian, j):
            fill(product, 0.0, len(product))
            add_product(covariance(risks, j), work.exposure, f.free, free, f.direction, product)
        for p in range(free):
            i = f.free[p]
            normal = lagrangian.normals[j, i] + hinge_slope(work, lagrangian.hinges, j, i)
            rate, bend = rate + normal * f.direction[p], bend + product[i] * f.direction[p]
        if bend <= FLAT * caps[UNIT, j] ** 2 * dot(f.direction, f.direction, free):
            bend = 0.0
        caps[RATE, j], caps[OFFSET, j], caps[BEND, j] = rate, 0.0, bend


@kernel
def _course(lagrangian: Lagrangian, j: int, step: float) -> tuple[float, float, float]:
    """How far cap j's measure has moved after this step, and its two derivatives there."""
    caps = lagrangian.caps
    rate, bend, limit = caps[RATE, j], caps[BEND, j], caps[LIMIT, j]
    if not is_deviation(lagrangian, j):
        return caps[OFFSET, j] + step * rate, rate, 0.0
    growth, over = step * (2 * rate + step * bend), caps[VALUE, j] - limit * limit
    before, after = sqrt(max(over, 0.0) + limit**2), sqrt(max(over + growth, 0.0) + limit**2)
    # The growth is split at the limit without subtracting the measures, which would round it away.
    outside = max(growth, -over) if over > 0.0 else max(over + growth, 0.0)
    moved = outside / (before + after) + (growth - outside) / (2 * limit)
    rate = (rate + step * bend) / after
    return moved, rate, max(bend - (rate * rate if over + growth > 0.0 else 0.0), 0.0) / after


@kernel
def bending(work: Work, f: Factors, lagrangian: Lagrangian, step: float) -> tuple[float, float]:
    """What the slope has gained after this step beyond the model's own, and how fast it gains."""
    caps, slope, curvature = lagrangian.caps, 0.0, 0.0
    for j in range(len(lagrangian.hinges)):
        moved, rate, bend = _course(lagrangian, j, step)
        level, first_rate = caps[LEVEL, j] + caps[STIFFNESS, j] * moved, rate
        price = min(max(level, 0.0), caps[PENALTY, j])
        if is_deviation(lagrangian, j):
            first_rate = caps[RATE, j] / max(sqrt(caps[VALUE, j]), caps[LIMIT, j])
        slope += (price - caps[PRICE, j]) * rate + caps[PRICE, j] * (rate - first_rate)
        curvature += price * bend + (caps[STIFFNESS, j] * rate * rate if level == price else 0.0)
    if len(lagrangian.trades):
        impact, least, free = lagrangian.impact, work.size[LEAST_TRADE], work.counts[FREE]
        n = len(work.gradient)
        for index in range(free + len(work.z) - n):
            k = f.free[index] if index < free else n + index - free
            rate, trade = float(work.rate[k]), float(lagrangian.trades[k])
            if rate != 0.0 and impact[THREE_HALVES, k] + impact[CURVATURE, k] > 0.0:
                later = trade + step * rate
                rise = impact_slope(impact, k, later, least) - impact_slope(impact, k, trade, least)
                bend = 0.75 * impact[THREE_HALVES, k] / sqrt(abs(later) + least)
                slope += rate * rise
                curvature += rate * rate * (bend + impact[CURVATURE, k])
    return slope, curvature


@kernel
def pass_knot(work: Work, lagrangian: Lagrangian, k: int, step: float) -> float:
    """Term k passes the end of its segment. Returns the jump in what `bending` gives."""
    caps, hinges, jump = lagrangian.caps, lagrangian.hinges, 0.0
    knot = work.high[k] if work.rate[k] > 0.0 else work.low[k]
    for j in range(len(hinges)):
        if hinges[j, AT, k] == knot:
            turn = abs(work.rate[k]) * (hinges[j, RIGHT, k] - hinges[j, LEFT, k])
            level = caps[LEVEL, j] + caps[STIFFNESS, j] * (caps[OFFSET, j] + step * caps[RATE, j])
            jump += (min(max(level, 0.0), caps[PENALTY, j]) - caps[PRICE, j]) * turn
            caps[RATE, j] += turn
            caps[OFFSET, j] -= step * turn
    return jump


@kernel
def root(
    work: Work,
    f: Factors,
    lagrangian: Lagrangian,
    slope: float,
    curvature: float,
    low: float,
    high: float,
    descent: float,
) -> float:
    """Where the slope reaches zero between two steps with no knot between them, or infinity."""
    stride = (work.size[WEIGHT_SIZE] or 1.0) / largest(f.direction, work.counts[FREE])
    step = 1.0 if low < 1.0 < min(high, stride) else low
    for trial in range(200):
        gained, bend = bending(work, f, lagrangian, step)
        value = slope + step * curvature + gained
        if abs(value) <= _LEVELLED * descent:
            break
        if value < 0.0 and step > _ENDLESS * stride:
            return np.inf
        low, high = (step, high) if value < 0.0 else (low, step)
        newton = step - value / (curvature + bend)
        if high == np.inf:
            step = min(newton, 10 * step + stride)
        elif high - low <= 1e-15 * high:
            return high
        else:
            step = newton if low < newton < high and trial % 4 < 3 else (low + high) / 2
    return step


@kernel
def advance(work: Work, lagrangian: Lagrangian, step: float) -> None:
    caps = lagrangian.caps
    for j in range(len(lagrangian.hinges)):
        caps[LEVEL, j] += caps[STIFFNESS, j] * _course(lagrangian, j, step)[0]
        if is_deviation(lagrangian, j):
            growth = step * (2 * caps[RATE, j] + step * caps[BEND, j])
            caps[VALUE, j] = max(caps[VALUE, j] + growth, 0.0)
            add_scaled(lagrangian.normals[j], step, lagrangian.products[j], len(work.gradient))
    for k in range(len(lagrangian.trades)):
        lagrangian.trades[k] += 0.0 if work.held[k] else step * work.rate[k]
