"""The data and the working state of the compiled method, and where each term stands."""

from typing import NamedTuple

import numpy as np

from ..._compile import add_rows, add_scaled, fill, kernel
from ..._types import Bools, Floats, Ints

# Relative to the size of the weights: a term this near a knot is on it. Far above the rounding
# that a few thousand steps gather, and far below the 1e-9 that answers are checked to.
ON_KNOT = 1e-12
# A row that breaks its bound by less than this, relatively, is feasible: data are rounded too.
FEASIBLE = 1e-10
# Relative to the size of the gradient: a smaller reduced gradient counts as zero.
STATIONARY = 1e-12
# Relative to the direction: a smaller rate is rounding, and holding its term would be singular.
PIVOT = 1e-11
# Curvature below this share of a matrix's size cannot be told from rounding.
FLAT = 1e-14

FREE, NULL, TIGHT, VIOLATED, ITERATIONS, DEGENERATE = range(6)  # Slots of `Work.counts`.
WEIGHT_SIZE, TOLERANCE, ROW_PULL, PENALTY, STRIDE, LEAST_TRADE = range(6)  # Slots of `Work.size`.


class Hessian(NamedTuple):
    """A `Quadratic` in plain arrays. An absent part is empty."""

    first: int  # The variable at which it starts.
    diagonal: Floats
    blocks: Floats
    block_scale: float
    loadings: Floats  # Shape (periods, factors, assets), so that products vectorise.
    loading_scale: float
    row_start: Ints
    column: Ints
    entries: Floats


class Model(NamedTuple):
    """A `Program` in plain arrays.

    With caps or impact, `linear` and `slopes` are those of the Lagrangian at the current point.
    """

    hessian: Hessian
    linear: Floats
    columns: Floats  # The row matrix transposed, shape (variables, rows).
    start: Ints
    knots: Floats
    slopes: Floats
    linear_size: float
    curvature_size: float


class Work(NamedTuple):
    """Every term is *held* on a knot, or lies on a segment, perhaps at one end of it."""

    z: Floats  # Each term's value; the first n are the variables.
    held: Bools
    place: Ints  # The knot that holds the term, or that begins its segment.
    low: Floats  # The ends of its segment.
    high: Floats
    left: Floats  # The interval for its multiplier: one point unless it is held.
    right: Floats
    slope: Floats  # Zero if it is held.
    norm: Floats  # The largest coefficient of its row.
    multiplier: Floats
    accepted: Floats  # Multipliers within their intervals, for the degeneracy step.
    rate: Floats  # How fast it changes along the direction.
    gradient: Floats  # c + Gx + Σ slope·b over the rows.
    product: Floats  # G times the direction.
    exposure: Floats
    heap_key: Floats
    heap_term: Ints
    counts: Ints
    size: Floats


@kernel
def place_on_segment(model: Model, work: Work, k: int, segment: int) -> None:
    """A segment beyond a bound is a violated row, which pays a steep but finite penalty."""
    first, last = model.start[k], model.start[k + 1] - 1
    work.low[k] = model.knots[segment] if segment >= first else -np.inf
    work.high[k] = model.knots[segment + 1] if segment < last else np.inf
    slope = model.slopes[min(max(segment, first), last - 1)]
    if not first <= segment < last:
        slope += (1.0 if segment == last else -1.0) * work.size[PENALTY] / work.norm[k]
    work.held[k], work.place[k] = False, segment
    work.left[k] = work.right[k] = work.slope[k] = slope


@kernel
def place_on_knot(model: Model, work: Work, k: int, knot: int) -> None:
    first, last = model.start[k], model.start[k + 1] - 1
    fixed = model.knots[first] == model.knots[last]
    work.left[k] = -np.inf if fixed or knot == first else model.slopes[knot - 1]
    work.right[k] = np.inf if fixed else model.slopes[knot]
    work.held[k], work.place[k], work.slope[k] = True, knot, 0.0
    work.z[k] = model.knots[knot]


@kernel
def segment_of(model: Model, k: int, value: float) -> int:
    """The segment of term k that holds `value`, or the nearest one."""
    segment = model.start[k]
    while segment + 2 < model.start[k + 1] and model.knots[segment + 1] <= value:
        segment += 1
    return segment


@kernel
def is_violated(model: Model, work: Work, k: int) -> bool:
    return not work.held[k] and not model.start[k] <= work.place[k] < model.start[k + 1] - 1


@kernel
def reach(work: Work, k: int) -> float:
    """The size that distances of term k are measured against."""
    return max(work.norm[k] * work.size[WEIGHT_SIZE], abs(work.z[k]))


@kernel
def add_row(model: Model, work: Work, k: int, change: float) -> None:
    """Keep the gradient in step after the slope of term k changed."""
    n = len(model.linear)
    if k >= n and change != 0.0:
        for i in range(n):
            work.gradient[i] += change * model.columns[i, k - n]


@kernel
def add_product(
    h: Hessian, exposure: Floats, variables: Ints, count: int, vector: Floats, out: Floats
) -> None:
    """Add H·v to `out`, where v is `vector` on the first `count` of `variables`."""
    blocks, size, own = h.blocks.shape[0], h.blocks.shape[1], out[h.first :]
    groups, factors, covered = h.loadings.shape
    fill(exposure, 0.0, groups * factors)
    for p in range(count):
        i, value = variables[p] - h.first, vector[p]
        if value == 0.0 or not 0 <= i < len(h.diagonal):
            continue
        own[i] += h.diagonal[i] * value
        if i < blocks * size:
            block = i // size
            row = h.blocks[block, i - block * size]
            add_scaled(own[block * size :], h.block_scale * value, row, size)
        if i < groups * covered:
            group = i // covered
            sums, column = exposure[group * factors :], i - group * covered
            for factor in range(factors):
                sums[factor] += h.loading_scale * value * h.loadings[group, factor, column]
        if len(h.entries):
            for j in range(h.row_start[i], h.row_start[i + 1]):
                own[h.column[j]] += h.entries[j] * value
    for period in range(groups):
        add_rows(own[period * covered :], exposure[period * factors :], h.loadings[period])


@kernel
def hessian_times(
    model: Model, work: Work, variables: Ints, count: int, vector: Floats, out: Floats
) -> None:
    """out = G·v, where v is `vector` on the first `count` of `variables` and zero elsewhere."""
    fill(out, 0.0, len(out))
    add_product(model.hessian, work.exposure, variables, count, vector, out)
