"""From a point near the optimum to the exact one (PTW §6.4)."""

import numpy as np

from ..._blas import magnitude
from ..._types import Floats, Ints
from ..active_set.state import ON_KNOT, STATIONARY
from ..canonical.caps import AT, LEFT, RIGHT
from ..canonical.program import THREE_HALVES, Point, Program, SolverInfo
from ..canonical.thresholds import Thresholds, on_near_knots
from .faces import Deviations, Face, Faces, gradient
from .path import Iterate
from .scales import scales_at
from .systems.capped import Border, CappedSystem

# Held rows are this much stiffer than natural, and free variables this much softer. Each step
# then gains about eight digits, and redundant rows keep the multipliers that they came with.
_RIGID = 1e8
# A step that ends this many times farther from its face is cut to end between the next two.
_LEAP, _JUST_PAST = 10.0, (1.2, 3.0)


def snapped(program: Program, iterate: Iterate) -> tuple[Point, int]:
    """The point with the variables that belong on a knot put there, and the count of the rest."""
    point, n = iterate.point, len(iterate.point.x)
    terms = Faces(program, point, iterate.scales).at(point, iterate.slopes).terms
    held = terms.held[:n]
    return point._replace(x=np.where(held, terms.value[:n], point.x)), int((~held).sum())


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
    structured system. They end at the exact optimum, or give None after about `most` working sets.

    The first follows the variables' `slopes`, if they are given.
    """
    faces, magnitudes = Faces(program, point, scales_at(program, point, norms)), abs(program.matrix)
    face, pieces, factored = faces.at(point, slopes), [], None
    fewest, nearest, budget = len(norms) / 20, np.inf, float(most)
    for _ in range(4 * most):
        _stop_swings(program, face.terms, pieces)
        if (slopes is None or len(pieces) > 1) and (
            exact := _exact(program, face, norms, magnitudes)
        ):
            return exact
        working_set = np.append(face.terms.held, face.binds)
        changes = -1 if factored is None else int((working_set != factored).sum())
        if changes:
            budget, factored = budget - 1, working_set
            # Terms that are on a knot at no price may change in crowds, however near the end.
            if budget < 0 or (changes > 2 * fewest + 20 and face.distance > nearest / 10):
                return None
            fewest = min(fewest, changes) if changes > 0 else fewest
        nearest = min(nearest, face.distance)
        refactors = bool(changes) or not program.is_quadratic
        info.ran("block_active_set", int(refactors))
        start, end = _newton_step(faces, face, system, refactors)
        following = faces.at(end)
        if following.distance > _LEAP * face.distance:
            shortened = _short_of_a_leap(faces, start, end, face.distance, following)
            budget += 0.7 * (shortened is not following)
            following = shortened
        face = following
    return None


def _stop_swings(program: Program, terms: Thresholds, pieces: list[Ints]) -> None:
    """Hold a term that has jumped a narrow kink and jumps back. `pieces` are the earlier steps'."""
    if len(pieces) > 1:
        piece, last = terms.piece, pieces[-1]
        swings = (piece == pieces[-2]) & (piece != last) & (piece & last & 1 == 1)
        piece[swings] = last[swings] + np.sign(piece - last)[swings]
        terms.value[swings] = program.kinks.knots[piece[swings] // 2]
    pieces.append(terms.piece)


def _exact(program: Program, face: Face, norms: Floats, magnitudes: Floats) -> Point | None:
    """The point, with all that is held exactly on its knots, if it is the optimum."""
    (x, y, prices, _), z, terms, caps = face.point, face.z, face.terms, program.caps
    n, held, scales = len(x), terms.held, scales_at(program, face.point, norms)
    reach = np.maximum(scales.weight, np.concatenate([x, magnitudes @ abs(x) / norms[n:]]))
    missed, unbalanced = abs(z - terms.value), abs(face.multipliers - terms.slope)
    near = ON_KNOT * (magnitude(z[program.impact[THREE_HALVES, :n].nonzero()[0]]) or scales.weight)
    is_off = np.where(
        held,
        ~(missed <= 0.1 * ON_KNOT * reach * norms),
        ~(unbalanced * norms <= 10 * STATIONARY * scales.gradient),
    )
    # Impact's slope is steep enough to turn a slight miss into a large one.
    is_off |= (missed > near * norms) & (missed * terms.curvature > unbalanced)
    if is_off.any() or (face.misses > ON_KNOT * caps.reach(scales.weight)).any():
        return None
    error = max(magnitude((missed * held)[n:]), magnitude(face.misses / caps.unit))
    z = np.where(held, terms.value, z)
    z, has_dust = on_near_knots(program.kinks.knots, terms.piece, z, near, error)
    return None if has_dust else Point(z[:n], np.where(held[n:], y, terms.slope[n:]), prices)


def _newton_step(
    faces: Faces, face: Face, system: CappedSystem, refactors: bool
) -> tuple[Point, Point]:
    """The point put on its face, and the least point of that face."""
    program, stiffness, terms, n = faces.program, faces.stiffness, face.terms, len(face.point.x)
    held, bend = terms.held, np.minimum(terms.curvature, stiffness * _RIGID)
    x = np.where(held[:n], terms.value[:n], face.point.x)
    start = Point(x, np.where(held[n:], face.point.y, terms.slope[n:]), face.point.prices)
    z, deviations, prices = program.terms(x), Deviations.at(program, x), start.prices
    border, cap_offsets, radial = (
        _cap_rows(faces, face, z, deviations) if len(prices) else (None, prices, prices)
    )
    if refactors:
        diagonal = np.where(held[:n], np.inf, stiffness[:n] / _RIGID + bend[:n])
        system.factor(diagonal, np.where(held[n:], stiffness[n:] * _RIGID, bend[n:]), border)
    wanted = terms.slope[:n] + bend[:n] * (x - terms.value[:n])
    residual = np.where(held[:n], 0.0, -gradient(program, start, deviations) - wanted)
    dx, dy, steps = system.solve_with_caps(residual, terms.value[n:] - z[n:], cap_offsets)
    if border is not None:
        dy = dy + steps @ border.normals[:, n:]
        prices = prices + face.binds * (steps + radial * (deviations.normals @ dx))
    return start, Point(np.where(held[:n], x, x + dx), start.y + dy, prices)


def _cap_rows(
    faces: Faces, face: Face, z: Floats, deviations: Deviations
) -> tuple[Border, Floats, Floats]:
    """With the signs fixed a sum of hinges is a linear row, and a deviation is linearised.

    Returns the rows, their offsets, and what a price gains per unit of its deviation's move.
    """
    caps, terms, binds = faces.program.caps, face.terms, face.binds
    offsets = terms.value - caps.hinges[:, AT]
    slopes = np.where(offsets > 0, caps.hinges[:, RIGHT], caps.hinges[:, LEFT])
    normals = slopes * ~terms.held
    excess = (slopes * offsets).sum(axis=1) + normals @ (z - terms.value) - caps.limit
    excess = np.where(deviations.divisors < np.inf, deviations.excess, excess)
    normals[:, : len(face.point.x)] += deviations.normals
    aversions = face.point.prices / deviations.divisors
    radial, give = aversions * (deviations.excess > 0), 1 / (_RIGID * faces.cap_stiffness)
    border = Border(aversions, normals, np.where(binds, 1.0, -radial), np.where(binds, give, 1.0))
    return border, -excess * binds, radial


def _short_of_a_leap(faces: Faces, start: Point, end: Point, distance: float, last: Face) -> Face:
    """Along a flat direction the weights leap, and so do the multipliers of rows that conflict.

    Stopping just past the first knots on the way holds or releases only those, as a pivot would.
    """
    first = faces.at(start).distance
    distance, low, high, share = max(distance, first), 0.0, 1.0, 1.0
    for _ in range(40 if last.distance > _LEAP * distance else 0):
        share = (low + high) / 2 if low > high / 4 else max(high / 10, (low * high) ** 0.5)
        x, y, prices = (a + share * (b - a) for a, b in zip(start[:3], end[:3], strict=True))
        last = faces.at(Point(x, y, prices))
        if last.distance < _JUST_PAST[0] * distance:
            low = share
        elif last.distance <= _JUST_PAST[1] * distance:
            break
        else:
            high = share
    return last
