"""From a point near the optimum to the exact one (PTW §6.4)."""

from typing import NamedTuple

import numpy as np

from ..._blas import magnitude
from ..._types import Bools, Floats, Ints
from ..active_set.state import ON_KNOT, STATIONARY
from ..canonical.caps import AT, LEFT, RIGHT
from ..canonical.program import THREE_HALVES, Point, Program, SolverInfo
from ..canonical.thresholds import Thresholds, on_near_knots, thresholds
from .path import Iterate
from .scales import Scales, scales_at
from .systems.capped import Border, CappedSystem

# Held rows are this much stiffer than natural, and free variables this much softer. Each step
# then gains about eight digits, and redundant rows keep the multipliers that they came with.
_RIGID = 1e8


class _Deviations(NamedTuple):
    """By cap, and zero for a sum of hinges."""

    excess: Floats
    normals: Floats
    divisors: Floats  # The deviation, or its limit if that is larger.


def _deviations(program: Program, x: Floats) -> _Deviations:
    caps = program.caps
    found = _Deviations(0 * caps.limit, np.zeros((len(caps), len(x))), caps.limit + np.inf)
    for each in caps.deviations:
        (deviation, product), limit = each.at(x), caps.limit[each.cap]
        divisor = found.divisors[each.cap] = max(deviation, limit)
        found.excess[each.cap] = (deviation**2 - limit**2) / (divisor + limit)
        found.normals[each.cap, each.span] = product / divisor
    return found


def _gradient(program: Program, point: Point, deviations: _Deviations) -> Floats:
    gradient = program.gradient(point.x, point.y)
    return gradient + point.prices @ deviations.normals if program.caps.deviations else gradient


def _stiffness(program: Program, point: Point, scales: Scales) -> Floats:
    aversions = point.prices / _deviations(program, point.x).divisors
    curvature = np.concatenate([each.whole_diagonal() for each in program.hessians(aversions)])
    curvature = np.where(curvature > 1e-6 * scales.stiffness, curvature, scales.stiffness)
    return np.concatenate([curvature, np.median(curvature) / scales.norms[len(point.x) :] ** 2])


def _purified(
    program: Program, z: Floats, multipliers: Floats, prices: Floats, stiffness: Floats
) -> Thresholds:
    """Each term moved to where its value and its multiplier agree: on a knot, or on a segment."""
    found, pull = Thresholds.empty(len(z)), stiffness * z + multipliers
    thresholds(*program.kinks, program.caps.hinges, prices, program.impact, pull, stiffness, *found)
    return found


def snapped(program: Program, iterate: Iterate) -> tuple[Point, int]:
    """The point with the variables that belong on a knot put there, and the count of the rest."""
    point, x = iterate.point, iterate.point.x
    stiffness = _stiffness(program, point, iterate.scales)[: len(x)]
    found = _purified(program, x, iterate.slopes, point.prices, stiffness)
    return point._replace(x=np.where(found.held, found.value, x)), int((~found.held).sum())


def _stop_swings(program: Program, found: Thresholds, pieces: list[Ints]) -> None:
    """Hold a term that has jumped a narrow kink and jumps back. `pieces` are the earlier steps'."""
    if len(pieces) > 1:
        piece, last = found.piece, pieces[-1]
        swings = (piece == pieces[-2]) & (piece != last) & (piece & last & 1 == 1)
        piece[swings] = last[swings] + np.sign(piece - last)[swings]
        found.value[swings] = program.kinks.knots[piece[swings] // 2]
    pieces.append(found.piece)


def _cap_rows(
    program: Program,
    point: Point,
    z: Floats,
    found: Thresholds,
    deviations: _Deviations,
    binds: Bools,
    stiffness: Floats,
) -> tuple[Border, Floats, Floats]:
    """With the signs fixed a sum of hinges is a linear row, and a deviation is linearised.

    Returns the rows, their offsets, and what a price gains per unit of its deviation's move.
    """
    caps, n = program.caps, len(point.x)
    hinges, offsets = caps.hinges, found.value - caps.hinges[:, AT]
    slopes = np.where(offsets > 0, hinges[:, RIGHT], hinges[:, LEFT])
    normals = slopes * ~found.held
    excess = (slopes * offsets).sum(axis=1) + normals @ (z - found.value) - caps.limit
    excess = np.where(deviations.divisors < np.inf, deviations.excess, excess)
    normals[:, :n] += deviations.normals
    aversions = point.prices / deviations.divisors
    radial = aversions * (deviations.excess > 0)
    gains, softness = np.where(binds, 1.0, -radial), np.where(binds, 1 / (_RIGID * stiffness), 1.0)
    return Border(aversions, normals, gains, softness), -excess * binds, radial


def block_steps(
    program: Program,
    point: Point,
    system: CappedSystem,
    norms: Floats,
    info: SolverInfo,
    most: int,
    slopes: Floats | None = None,
) -> Point | None:
    """Active-set steps that hold and release any number of terms and caps at once, on the
    structured system. They end at the exact optimum, or give None after `most` working sets.

    The first follows the variables' `slopes`, if they are given, and not the gradient.
    """
    n, caps, scales = len(point.x), program.caps, scales_at(program, point, norms)
    stiffness, magnitudes = _stiffness(program, point, scales), abs(program.matrix)
    cap_stiffness = scales.gradient / caps.unit / caps.reach(scales.weight)
    factored, fewest, binds, cap_error = None, len(stiffness) / 20, caps.limit > 0, 0.0
    traded = program.impact[THREE_HALVES, :n].nonzero()[0]
    cap_miss, pieces = 0.0, []
    for _ in range(3 * most):
        (x, y, prices, _), deviations = point, _deviations(program, point.x)
        z, scales = program.terms(x), scales_at(program, point, norms)
        if len(caps):
            excess = caps.measures(z) - caps.limit
            level = prices + cap_stiffness * excess
            binds = (level > 0) & (level < caps.penalty)
            prices = np.clip(np.where(binds, prices, level), 0.0, caps.penalty)
            cap_error = (abs(excess) * binds / (ON_KNOT * caps.reach(scales.weight))).max()
            point, cap_miss = point._replace(prices=prices), magnitude(excess * binds / caps.unit)
        multipliers = np.concatenate([-_gradient(program, point, deviations), y])
        guide = multipliers if slopes is None else np.concatenate([slopes, y])
        found, slopes = _purified(program, z, guide, prices, stiffness), None
        _stop_swings(program, found, pieces)
        held = found.held
        reach = np.maximum(scales.weight, np.concatenate([x, magnitudes @ abs(x) / norms[n:]]))
        errors = np.where(
            held,
            abs(z - found.value) / (0.1 * ON_KNOT * reach * norms),
            abs(multipliers - found.slope) * norms / (10 * STATIONARY * scales.gradient),
        )
        near = ON_KNOT * (magnitude(z[traded]) or scales.weight)
        if program.impact.size:  # Its slope is steep enough to turn a slight miss into a large one.
            missed = np.minimum(found.curvature / stiffness, 1.0) * abs(z - found.value)
            errors = np.maximum(errors, missed / (near * norms))
        x, y = np.where(held[:n], found.value[:n], x), np.where(held[n:], y, found.slope[n:])
        if max(errors.max(), cap_error) <= 1 and guide is multipliers:
            error = max(magnitude((z - found.value)[n:] * held[n:]), cap_miss)
            z = np.where(held, found.value, z)
            z, has_dust = on_near_knots(program.kinks.knots, found.piece, z, near, error)
            if not has_dust:
                return Point(z[:n], y, prices)

        working_set, point = np.append(held, binds), Point(x, y, prices)
        changes = -1 if factored is None else int((working_set != factored).sum())
        if changes:
            most, factored = most - 1, working_set
            if most < 0 or changes > 2 * fewest + 20:
                return None
            fewest = min(fewest, changes) if changes > 0 else fewest
        z, deviations, bend = program.terms(x), _deviations(program, x), found.curvature
        border, cap_offsets, radial = None, prices, prices
        if len(caps):
            border, cap_offsets, radial = _cap_rows(
                program, point, z, found, deviations, binds, cap_stiffness
            )
        if changes or not program.is_quadratic:
            bend = np.minimum(bend, stiffness * _RIGID)
            diagonal = np.where(held[:n], np.inf, stiffness[:n] / _RIGID + bend[:n])
            system.factor(diagonal, np.where(held[n:], stiffness[n:] * _RIGID, bend[n:]), border)
            info.ran("block_active_set", 1)
        wanted = found.slope[:n] + bend[:n] * (x - found.value[:n])
        residual = np.where(held[:n], 0.0, -_gradient(program, point, deviations) - wanted)
        dx, dy, steps = system.solve_with_caps(residual, found.value[n:] - z[n:], cap_offsets)
        if border is not None:
            dy = dy + steps @ border.normals[:, n:]
            prices = prices + binds * (steps + radial * (deviations.normals @ dx))
        point = Point(np.where(held[:n], x, x + dx), y + dy, prices)
    return None
