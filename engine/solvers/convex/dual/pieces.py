"""The response of weights whose costs are convex only piece by piece.

Each asset takes its best piece, which makes the dual that of the convex envelope of its cost and
its own variance together (Moehle, Kochenderfer, Boyd and Ang, 2021). Pieces within `softness` of
the best share the asset, so that Newton's method sees each jump coming.
"""

from math import inf, sqrt
from typing import NamedTuple

from ...._compile import plain_entry
from ...._types import Floats, Ints
from ...canonical.caps import AT, LEFT, RIGHT
from ...canonical.program import CENTRE, THREE_HALVES
from ...canonical.thresholds import threshold
from .response import OWN, SHARED

WEIGHT, REGRET, SHARE, CURVATURE = range(4)  # Rows of what is found for each piece.


class Pieces(NamedTuple):
    """Asset i has the pieces first[i] to first[i + 1] − 1."""

    first: Ints
    low: Ints  # The knots between which its cost is convex.
    high: Ints
    lower: Floats
    upper: Floats
    fee: Floats
    counts: Floats  # What it adds to each cap, shape (pieces, caps).


@plain_entry
def write_heights(
    start: Ints, knots: Floats, slopes: Floats, anchor: Floats, heights: Floats
) -> None:
    """Each segment's point nearest to the anchor, and the cost from the anchor to there.

    Summing outwards keeps a steep lot that is not sold from rounding the cost of the others.
    """
    for k in range(len(anchor)):
        for first, end, way in (
            (start[k], start[k + 1] - 1, 1),
            (start[k + 1] - 2, start[k] - 1, -1),
        ):
            total = 0.0
            for j in range(first, end, way):
                near = min(max(anchor[k], knots[j]), knots[j + 1])
                if way * (near - anchor[k]) >= 0.0:
                    heights[j, 0], heights[j, 1] = near, total
                    total += slopes[j] * (knots[j + int(way > 0)] - near)


@plain_entry
def choose(
    first: Ints,
    low: Ints,
    high: Ints,
    lower: Floats,
    upper: Floats,
    fee: Floats,
    counts: Floats,
    knots: Floats,
    slopes: Floats,
    heights: Floats,
    hinges: Floats,
    impact: Floats,
    diagonal: Floats,
    pull: Floats,
    prices: Floats,
    aversion: float,
    segment: Ints,
    found: Floats,
) -> float:
    """Each piece's weight, regret and curvature, which is zero if it is held.

    `segment` is where each was last found, and is tried first. Returns the sum of the best values.
    """
    total = 0.0
    for i in range(len(pull)):
        stiffness, least = diagonal[OWN, i] + aversion * diagonal[SHARED, i], inf
        for s in range(first[i], first[i + 1]):
            z, j, found[s, CURVATURE] = lower[s], segment[s], 0.0
            left, right = max(j - 1, low[s]), min(j + 1, high[s])
            while lower[s] < upper[s]:
                z, _, bend, piece = threshold(
                    left, right, knots, slopes, hinges, prices, impact, i, pull[i], stiffness
                )
                if piece == 2 * left > 2 * low[s] or piece == 2 * right < 2 * high[s]:
                    left, right = low[s], high[s]
                else:
                    is_free = piece % 2 and lower[s] < z < upper[s]
                    found[s, CURVATURE] = stiffness + bend if is_free else 0.0
                    z, j = min(max(z, lower[s]), upper[s]), min(piece // 2, high[s] - 1)
                    break
            while j > low[s] and z < knots[j]:
                j -= 1
            while j + 1 < high[s] and z > knots[j + 1]:
                j += 1
            value = heights[j, 1] + slopes[j] * (z - heights[j, 0]) + fee[s]
            value += z * (stiffness * z / 2 - pull[i])
            if impact.shape[1]:
                trade = abs(z - impact[CENTRE, i])
                value += impact[THREE_HALVES, i] * trade * sqrt(trade)
            for cap in range(len(prices)):
                offset = z - hinges[cap, AT, i]
                hinge = offset * hinges[cap, RIGHT if offset > 0.0 else LEFT, i]
                value += prices[cap] * (hinge + counts[s, cap])
            found[s, WEIGHT], found[s, REGRET], segment[s], least = z, value, j, min(least, value)
        for s in range(first[i], first[i + 1]):
            found[s, REGRET] -= least
        total += least
    return total


@plain_entry
def blend(
    first: Ints,
    counts: Floats,
    hinges: Floats,
    squares: Floats,
    found: Floats,
    softness: float,
    x: Floats,
    sums: Floats,
    free: Ints,
    curvature: Floats,
    normals: Floats,
) -> tuple[int, float]:
    """The shares, the mean weights, the caps' measures, and the ways in which the weights can move.

    A way is along a piece, or from some pieces to another. It has an asset, a curvature and the
    caps' gradients; the last row of `normals` is for scratch. Cap j measures ½·squares[j]·z²
    besides its hinges and counts. Returns how many ways there are, and the mean regrets' sum.
    """
    count, regret, earlier = 0, 0.0, normals[-1]
    for i in range(len(x)):
        x[i], own, seen, mean = 0.0, count, 0, 0.0
        level, before = softness, 0
        while True:  # The shares are the projection of −regrets / softness on the simplex.
            total, sharing = softness, 0
            for s in range(first[i], first[i + 1]):
                if found[s, REGRET] < level:
                    total, sharing = total + found[s, REGRET], sharing + 1
            if sharing <= 1 or sharing >= before > 0:
                break
            level, before = total / sharing, sharing
        for s in range(first[i], first[i + 1]):
            z, share = found[s, WEIGHT], max(level - found[s, REGRET], 0.0) / softness
            found[s, SHARE] = share
            if share == 0.0:
                continue
            x[i] += share * z
            regret += share * found[s, REGRET]
            along, across = count, count + int(found[s, CURVATURE] > 0.0)
            # A jump may change a count alone, and is then given a width that moves nothing.
            jump = z - mean if abs(z - mean) > 1e-30 else 1e-30
            for j in range(len(sums)):
                offset = z - hinges[j, AT, i]
                slope = hinges[j, RIGHT if offset > 0.0 else LEFT, i]
                measure = slope * offset + counts[s, j] + squares[j, i] * z * z / 2
                sums[j] += share * measure
                normals[along, j] = slope + squares[j, i] * z
                change = measure - earlier[j] if seen else 0.0
                earlier[j] = earlier[j] + change / (seen + 1) if seen else measure
                normals[across, j] = change / jump
            free[along], curvature[along] = i, found[s, CURVATURE] / share
            if seen:
                free[across], curvature[across] = i, softness * (seen + 1) / (seen * jump * jump)
            count, mean = across + int(seen > 0), (mean * seen + z) / (seen + 1) if seen else z
            seen += 1
        while not len(sums) and count > own + 1:  # Without caps an asset's ways are parallel.
            count -= 1
            curvature[count - 1] = 1 / (1 / curvature[count - 1] + 1 / curvature[count])
    return count, regret
