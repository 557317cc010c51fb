"""Each term's best value against a pull, in closed form, with the caps' hinges and the impact."""

from math import sqrt
from typing import NamedTuple

import numpy as np

from ..._compile import entry, inlined, plain_entry
from ..._types import Bools, Floats, Ints
from .caps import AT, LEFT, RIGHT
from .program import CENTRE, CURVATURE, THREE_HALVES


class Thresholds(NamedTuple):
    value: Floats
    slope: Floats  # The term's multiplier there.
    curvature: Floats  # Of its impact.
    piece: Ints  # 2j on knot j, and 2j + 1 to the right of it.

    @classmethod
    def empty(cls, count: int) -> "Thresholds":
        return cls(np.empty(count), np.empty(count), np.empty(count), np.empty(count, np.int64))

    @property
    def held(self) -> Bools:
        return self.piece % 2 == 0


@entry
def on_near_knots(
    knots: Floats, piece: Ints, z: Floats, near: float, error: float
) -> tuple[Floats, bool]:
    """Put each value that is within `near` of an end of its piece on it.

    Also says whether dust is left: a value so near an end that the rows' `error` may be all of it.
    """
    settled, has_dust = np.empty(len(z)), False
    for k in range(len(z)):
        low, high = knots[piece[k] // 2], knots[(piece[k] + 1) // 2]
        settled[k] = high if abs(z[k] - high) <= near else low if abs(z[k] - low) <= near else z[k]
        has_dust |= near < min(abs(z[k] - low), abs(z[k] - high)) <= 4 * error
    return settled, has_dust


@inlined
def threshold(
    low: int,
    high: int,
    knots: Floats,
    slopes: Floats,
    hinges: Floats,
    prices: Floats,
    impact: Floats,
    k: int,
    pull: float,
    stiffness: float,
) -> tuple[float, float, float, int]:
    """Minimise ½·stiffness·z² − pull·z + all that term k pays, from knot `low` to knot `high`.

    Returns as `Thresholds` has it.
    """
    centre = rate = bend = 0.0
    if impact.shape[1]:
        centre, rate, bend = impact[CENTRE, k], 1.5 * impact[THREE_HALVES, k], impact[CURVATURE, k]
    slope = np.inf
    while low < high:
        middle = (low + high) // 2
        own, end = slopes[middle], knots[middle + 1]
        for j in range(len(prices)):
            own += prices[j] * hinges[j, RIGHT if knots[middle] >= hinges[j, AT, k] else LEFT, k]
        resistance = stiffness * end
        if rate + bend > 0.0 and end < np.inf:
            resistance += np.copysign(rate * sqrt(abs(end - centre)), end - centre)
            resistance += bend * (end - centre)
        if pull - own < resistance:
            high, slope = middle, own
        else:
            low = middle + 1
    z, curvature = (pull - slope) / stiffness, 0.0
    if rate + bend > 0.0 and slope < np.inf:
        # A quadratic in the root of the trade.
        force = pull - slope - stiffness * centre
        root = 2 * abs(force) / (rate + sqrt(rate**2 + 4 * (stiffness + bend) * abs(force)) or 1.0)
        z, curvature = centre + np.copysign(root**2, force), bend + rate / (2 * root + 1e-100)
        slope += np.copysign(root * (rate + bend * root), force)
    if z > knots[low]:
        return z, slope, curvature, 2 * low + 1
    return knots[low], pull - stiffness * knots[low], 0.0, 2 * low


@plain_entry
def thresholds(
    start: Ints,
    knots: Floats,
    slopes: Floats,
    hinges: Floats,
    prices: Floats,
    impact: Floats,
    pull: Floats,
    stiffness: Floats,
    value: Floats,
    slope: Floats,
    curvature: Floats,
    piece: Ints,
) -> None:
    """For each of the first len(pull) terms."""
    for k in range(len(pull)):
        low, high = start[k], start[k + 1] - 1
        value[k], slope[k], curvature[k], piece[k] = threshold(
            low, high, knots, slopes, hinges, prices, impact, k, pull[k], stiffness[k]
        )
