"""The working set that a point and its multipliers suggest, and how far they are from it."""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats
from ..canonical.program import Point, Program
from ..canonical.thresholds import Thresholds, thresholds
from .scales import Scales


class Deviations(NamedTuple):
    """By cap. A sum of hinges has zeros, and an infinite divisor."""

    excess: Floats
    normals: Floats
    divisors: Floats  # The deviation, or its limit if that is larger.

    @classmethod
    def at(cls, program: Program, x: Floats) -> "Deviations":
        caps = program.caps
        found = cls(0 * caps.limit, np.zeros((len(caps), len(x))), caps.limit + np.inf)
        for each in caps.deviations:
            (deviation, product), limit = each.at(x), caps.limit[each.cap]
            divisor = found.divisors[each.cap] = max(deviation, limit)
            found.excess[each.cap] = (deviation**2 - limit**2) / (divisor + limit)
            found.normals[each.cap, each.span] = product / divisor
        return found


class Face(NamedTuple):
    point: Point  # With the price of each cap that does not bind at zero or at its penalty.
    z: Floats
    multipliers: Floats
    terms: Thresholds  # Each moved to where its value and its multiplier agree.
    binds: Bools
    misses: Floats  # How far each cap that binds is from its limit.
    distance: float  # All that the terms and caps were moved, in one norm.


def gradient(program: Program, point: Point, deviations: Deviations) -> Floats:
    """Of everything but the variables' own terms."""
    total = program.gradient(point.x, point.y)
    return total + point.prices @ deviations.normals if program.caps.deviations else total


class Faces:
    """Values and multipliers are weighed against each other by each term's natural stiffness."""

    def __init__(self, program: Program, point: Point, scales: Scales) -> None:
        self.program, caps = program, program.caps
        hessians = program.hessians(point.prices / Deviations.at(program, point.x).divisors)
        curvature = np.concatenate([each.whole_diagonal() for each in hessians])
        curvature = np.where(curvature > 1e-6 * scales.stiffness, curvature, scales.stiffness)
        middle = np.partition(curvature, len(curvature) // 2)[len(curvature) // 2]
        self.stiffness = np.concatenate([curvature, middle / scales.norms[len(point.x) :] ** 2])
        self.cap_stiffness = scales.gradient / caps.unit / caps.reach(scales.weight)

    def at(self, point: Point, slopes: Floats | None = None) -> Face:
        """Follows the variables' `slopes`, if they are given, and not the gradient."""
        program, caps, z = self.program, self.program.caps, self.program.terms(point.x)
        binds, misses, distance = caps.limit > 0, caps.limit, 0.0
        if len(caps):
            excess = caps.measures(z) - caps.limit
            level = point.prices + self.cap_stiffness * excess
            binds, agreed = (level > 0) & (level < caps.penalty), level.clip(0.0, caps.penalty)
            distance = float((agreed - point.prices) ** 2 @ (1 / self.cap_stiffness))
            prices = np.where(binds, point.prices.clip(0.0, caps.penalty), agreed)
            point, misses = point._replace(prices=prices), abs(excess) * binds
        if slopes is None:
            slopes = -gradient(program, point, Deviations.at(program, point.x))
        multipliers, terms = np.concatenate([slopes, point.y]), Thresholds.empty(len(z))
        pull, nonlinear = (
            self.stiffness * z + multipliers,
            (caps.hinges, point.prices, program.impact),
        )
        thresholds(*program.kinks, *nonlinear, pull, self.stiffness, *terms)
        distance += float(self.stiffness @ (z - terms.value) ** 2)
        return Face(point, z, multipliers, terms, binds, misses, distance**0.5)
