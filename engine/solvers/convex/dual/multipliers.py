"""The small program of each Newton step: a quadratic in the multipliers, plus their conjugates."""

from itertools import pairwise
from math import sqrt

import numpy as np

from ...._compile import dot, entry, kernel, poll_signals
from ...._types import Floats, Ints
from ...canonical.caps import Caps
from ...canonical.kinks import Kinks


def conjugates(kinks: Kinks, first_row: int, caps: Caps) -> Kinks:
    """The rows' and the caps' terms as functions of their multipliers: knots and slopes swap."""
    offset = int(kinks.start[first_row])
    all_knots, all_slopes = kinks.knots[offset:].tolist(), kinks.slopes[offset:].tolist()
    start, new_knots, new_slopes = [0], [], []
    for first, end in pairwise((kinks.start[first_row:] - offset).tolist()):
        knots, slopes = all_knots[first:end], all_slopes[first : end - 1]
        if knots[0] == knots[-1]:
            knots, slopes = knots[:1], []
        low, high = int(knots[0] == -np.inf), int(knots[-1] == np.inf)
        edges, rates = [-np.inf, *slopes, np.inf], knots[low : len(knots) - high]
        edges = edges[low : len(edges) - high]
        new_knots += edges if rates else 2 * edges
        new_slopes += [*(rates or [0.0]), np.inf]
        start.append(len(new_knots))
    for limit, penalty in zip(caps.limit.tolist(), caps.penalty.tolist(), strict=True):
        new_knots += [0.0, penalty]
        new_slopes += [limit, np.inf]
        start.append(len(new_knots))
    return Kinks(np.array(start), np.array(new_knots), np.array(new_slopes))


@kernel
def piece_of(start: Ints, knots: Floats, j: int, multiplier: float) -> int:
    """2s on knot s, and 2s + 1 to the right of it."""
    s = start[j]
    while s + 1 < start[j + 1] and knots[s + 1] <= multiplier:
        s += 1
    return 2 * s + int(multiplier > knots[s])


@kernel
def miss(start: Ints, slopes: Floats, j: int, piece: int, value: float) -> float:
    """How far row j's value is above those that its multiplier allows, or below them."""
    s = piece // 2
    least = slopes[s] if piece % 2 else slopes[s - 1] if s > start[j] else -np.inf
    return value - min(max(value, least), slopes[s])


@kernel
def solve_on(
    hessian: Floats, damping: Floats, moving: Ints, count: int, lower: Floats, right: Floats
) -> None:
    """By Cholesky, in place."""
    for p in range(count):
        for q in range(p):
            lower[p, q] = (hessian[moving[p], moving[q]] - dot(lower[p], lower[q], q)) / lower[q, q]
        own = hessian[moving[p], moving[p]]
        # Redundant rows cancel to rounding, which must not set the size of their step.
        pivot = max(own - dot(lower[p], lower[p], p), 1e-12 * own, 0.0)
        lower[p, p] = sqrt(pivot + damping[moving[p]])
        right[p] = (right[p] - dot(lower[p], right, p)) / lower[p, p]
    for p in range(count - 1, -1, -1):
        right[p] /= lower[p, p]
        for q in range(p):
            right[q] -= lower[p, q] * right[p]


@entry
def best_multipliers(
    start: Ints,
    knots: Floats,
    slopes: Floats,
    gram: Floats,
    damping: Floats,
    values: Floats,
    multipliers: Floats,
) -> tuple[Floats, Floats]:
    """The multipliers that agree with the rows' values, by an active set; and those values.

    The values drift by the last column of `gram`, and fall by the rest of it times the step.
    """
    size = len(multipliers)
    best, predicted, step, right = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    piece, moving = np.empty(size, np.int64), np.empty(size, np.int64)
    lower, is_least = np.empty((size, size)), False
    for j in range(size):
        best[j] = min(max(multipliers[j], knots[start[j]]), knots[start[j + 1] - 1])
        piece[j] = piece_of(start, knots, j, best[j])
    for _ in range(20 + 10 * size):
        poll_signals()
        worst, most, turn, count = -1, 0.0, 0, 0
        for j in range(size):
            step[j] = best[j] - multipliers[j]
        for j in range(size):
            predicted[j] = values[j] + gram[j, size] - dot(gram[j], step, size)
            off = miss(start, slopes, j, piece[j], predicted[j] - damping[j] * step[j])
            gain, is_clear = off * off / (gram[j, j] + damping[j]), abs(off / values[j]) > 1e-14
            if is_least and not piece[j] % 2 and gain > most and is_clear:
                worst, most, turn = j, gain, 1 if off > 0.0 else -1
        if is_least:
            if worst < 0:
                break
            piece[worst] += turn
        for j in range(size):
            if piece[j] % 2:
                moving[count] = j
                right[count] = predicted[j] - damping[j] * step[j] - slopes[piece[j] // 2]
                count += 1
        solve_on(gram, damping, moving, count, lower, right)
        share, blocker = 1.0, -1
        for p in range(count):
            room = knots[piece[moving[p]] // 2 + int(right[p] > 0.0)] - best[moving[p]]
            if abs(room) < share * abs(right[p]):
                share, blocker = abs(room / right[p]), p
        for p in range(count):
            best[moving[p]] += share * right[p]
        is_least = blocker < 0
        if not is_least:
            j = moving[blocker]
            piece[j] += 1 if right[blocker] > 0.0 else -1
            best[j] = knots[piece[j] // 2]
    return best, predicted
