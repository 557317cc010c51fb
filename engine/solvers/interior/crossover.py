"""From a point near the optimum to the exact one (PTW §6.4)."""

from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..active_set.state import ON_KNOT, STATIONARY
from ..canonical.kinks import on_near_knots, proximal
from ..canonical.program import Point, Program, SolverInfo
from .scales import Scales, scales_at
from .systems.choice import System

# Held rows are this much stiffer than natural, and free variables this much softer. Each step
# then gains about eight digits, and redundant rows keep the multipliers that they came with.
_RIGID = 1e8


class Purified(NamedTuple):
    """Each term moved to where its value and its multiplier agree: on a knot, or on a segment."""

    value: Floats
    slope: Floats
    piece: Ints

    @property
    def held(self) -> np.ndarray:
        return self.piece % 2 == 0


def natural_stiffness(program: Program, scales: Scales) -> Floats:
    n = len(program.linear)
    curvature = program.quadratic.whole_diagonal()
    curvature = np.where(curvature > 1e-6 * scales.stiffness, curvature, scales.stiffness)
    return np.concatenate([curvature, np.median(curvature) / scales.norms[n:] ** 2])


def purify(program: Program, z: Floats, multipliers: Floats, stiffness: Floats) -> Purified:
    purified = Purified(np.empty(len(z)), np.empty(len(z)), np.empty(len(z), dtype=np.int64))
    proximal(*program.kinks, stiffness * z + multipliers, stiffness, *purified)
    return purified


def snapped(program: Program, point: Point, scales: Scales) -> tuple[Point, int]:
    """The point with the variables that belong on a knot put there, and the count of the rest."""
    x, y, n = point.x, point.y, len(point.x)
    stiffness = natural_stiffness(program, scales)[:n]
    purified = purify(program, x, -program.gradient(x, y), stiffness)
    return Point(np.where(purified.held, purified.value, x), y), int((~purified.held).sum())


def block_steps(
    program: Program, point: Point, system: System, norms: Floats, info: SolverInfo, most: int
) -> Point | None:
    """Active-set steps that hold and release any number of terms at once, on the structured
    system. They end at the exact optimum, or give None after `most` factorisations.
    """
    x, y, n = point.x, point.y, len(point.x)
    scales = scales_at(program, x, y, norms)
    stiffness, magnitudes = natural_stiffness(program, scales), abs(program.matrix)
    factored, fewest = None, len(stiffness) / 20
    for _ in range(3 * most):
        z, multipliers = program.terms(x), np.concatenate([-program.gradient(x, y), y])
        purified = purify(program, z, multipliers, stiffness)
        held, scales = purified.held, scales_at(program, x, y, norms)
        reach = np.maximum(scales.weight, np.concatenate([x, magnitudes @ abs(x) / norms[n:]]))
        errors = np.where(
            held,
            abs(z - purified.value) / (0.1 * ON_KNOT * reach * norms),
            abs(multipliers - purified.slope) * norms / (10 * STATIONARY * scales.gradient),
        )
        x = np.where(held[:n], purified.value[:n], x)
        y = np.where(held[n:], y, purified.slope[n:])
        if errors.max() <= 1:
            return Point(
                on_near_knots(program.kinks, x, purified.piece[:n], ON_KNOT * scales.weight), y
            )
        if factored is None or (held != factored).any():
            if factored is not None:
                changes = int((held != factored).sum())
                if changes > 2 * fewest + 20:
                    return None
                fewest = min(fewest, changes)
            most, factored = most - 1, held
            if most < 0:
                return None
            system.factor(
                np.where(held[:n], np.inf, stiffness[:n] / _RIGID),
                np.where(held[n:], stiffness[n:] * _RIGID, 0.0),
            )
            info.ran("block_active_set", 1)
        residual = np.where(held[:n], 0.0, -program.gradient(x, y) - purified.slope[:n])
        dx, dy = system.solve(residual, purified.value[n:] - program.matrix @ x)
        x, y = np.where(held[:n], x, x + dx), y + dy
    return None
