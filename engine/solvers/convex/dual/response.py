"""The weights' response to the dual's unknowns, and the rows' and caps' values at it."""

import numpy as np

from ...._compile import entry, plain_entry, signed_and_absolute
from ...._types import Floats, Ints
from ...canonical.caps import AT, LEFT, RIGHT
from ...canonical.thresholds import threshold
from .multipliers import miss, piece_of

OWN, SHARED = range(2)  # Rows of the diagonal: its fixed part, and its part per unit of aversion.


@plain_entry
def respond(
    start: Ints,
    knots: Floats,
    slopes: Floats,
    hinges: Floats,
    impact: Floats,
    diagonal: Floats,
    pull: Floats,
    change: Floats,
    prices: Floats,
    price_steps: Floats,
    aversion: float,
    aversion_step: float,
    share: float,
    before: Floats,
    x: Floats,
    curvature: Floats,
    piece: Ints,
) -> tuple[float, float]:
    """The thresholds after this share of a step that takes `change` off the pull.

    `prices` and `aversion` are those at that share. Writes the weights, their curvatures and their
    pieces. Returns what their move from `before` adds to the dual's slope, and how fast that grows.
    """
    gain = growth = 0.0
    for i in range(len(pull)):
        stiffness = diagonal[OWN, i] + aversion * diagonal[SHARED, i]
        low, high, own = start[i], start[i + 1] - 1, pull[i] - share * change[i]
        x[i], _, bend, piece[i] = threshold(
            low, high, knots, slopes, hinges, prices, impact, i, own, stiffness
        )
        curvature[i] = stiffness + bend
        if x[i] == before[i] and not piece[i] % 2:
            continue
        push = change[i] + aversion_step * diagonal[SHARED, i] * x[i]
        moved = x[i] - before[i]
        gain -= moved * (push - aversion_step * diagonal[SHARED, i] * moved / 2)
        for j in range(len(prices)):
            left, right = price_steps[j] * hinges[j, LEFT, i], price_steps[j] * hinges[j, RIGHT, i]
            above, was_above = max(x[i], hinges[j, AT, i]), max(before[i], hinges[j, AT, i])
            gain -= left * moved + (right - left) * (above - was_above)
            push += right if x[i] > hinges[j, AT, i] else left
        growth += push * push / curvature[i] if piece[i] % 2 else 0.0
    return gain, growth


@entry
def linearise(
    pushes: Floats,
    hinges: Floats,
    deviations: Ints,
    centres: Floats,
    diagonal: Floats,
    force: Floats,
    aversion: float,
    x: Floats,
    piece: Ints,
) -> tuple[Ints, Floats, Floats, Floats]:
    """The free weights; the rows' and caps' gradients on them, with a spare row; their values;
    and the sums of their terms' sizes. `force / aversion` stands for Mx. A deviation is σ²/2.
    """
    m, n, count = len(pushes) - len(hinges), len(x), 0
    free = np.empty(n + 1, np.int64)
    for i in range(n):
        free[count] = i
        count += piece[i] % 2
    normals = np.empty((m + len(hinges) + 1, count))
    values, sizes, own = np.empty(m + len(hinges)), np.empty(m + len(hinges)), np.empty(n)
    for j in range(m):
        values[j], sizes[j] = signed_and_absolute(pushes[j], x)
        for p in range(count):
            normals[j, p] = pushes[j, free[p]]
    offsets, deviation = np.empty(n), 0
    for j in range(len(hinges)):
        if deviation < len(deviations) and deviations[deviation] == j:
            for i in range(n):
                own[i] = force[i] / aversion + diagonal[SHARED, i] * x[i] + pushes[m + j, i]
                offsets[i] = (x[i] - centres[deviation, i]) / 2
            deviation += 1
        else:
            for i in range(n):
                offsets[i] = x[i] - hinges[j, AT, i]
                own[i] = hinges[j, RIGHT, i] if offsets[i] > 0.0 else hinges[j, LEFT, i]
        values[m + j], sizes[m + j] = signed_and_absolute(own, offsets)
        for p in range(count):
            normals[m + j, p] = own[free[p]]
    return free[:count], normals, values, sizes


@plain_entry
def row_errors(
    start: Ints,
    knots: Floats,
    slopes: Floats,
    multipliers: Floats,
    values: Floats,
    sizes: Floats,
    norms: Floats,
    weight: float,
) -> tuple[float, float, float]:
    """The farthest that a row or a sum of hinges is from the values that its multiplier allows:
    in units of weight, and relative to its terms. Then the largest pull of a multiplier. Those
    with a norm of zero are left out.
    """
    worst = relative = pull = 0.0
    for j in range(len(values)):
        if norms[j]:
            off = abs(miss(start, slopes, j, piece_of(start, knots, j, multipliers[j]), values[j]))
            worst, pull = max(worst, off / norms[j]), max(pull, abs(multipliers[j]) * norms[j])
            relative = max(relative, off / (max(weight * norms[j], sizes[j]) or 1.0))
    return worst, relative, pull
