"""Newton's method on the dual of a factor model, which has one unknown per factor and row.

With G = diag(s) + LL', fix the exposures v = L'x and the rows' multipliers y. Each weight is then
a closed-form threshold of them, which leaves it exactly on its kink or bound.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ..._blas import lapack, magnitude
from ..._types import Floats, Ints
from ..active_set import driver as active_set
from ..active_set.state import ON_KNOT, STATIONARY
from ..canonical.kinks import Kinks, bounds, conjugate, joined, on_near_knots, packed, proximal
from ..canonical.program import Point, Program, Ray, SolverInfo, Stalled
from ..canonical.quadratic import Quadratic

_MOST_STEPS = 150
_MOST_ROWS = 150


def applies(program: Program) -> bool:
    """The thresholds divide by s, so it must be clearly positive."""
    quadratic = program.quadratic
    return (
        quadratic.blocks is None
        and quadratic.sparse is None
        and program.matrix.shape[0] <= _MOST_ROWS
        and quadratic.diagonal.min() > 1e-4 * program.curvature_size
    )


class _Dual:
    """The dual's unknowns are (v, y). `x` minimises the Lagrangian for the last `pull` given."""

    def __init__(self, program: Program) -> None:
        quadratic, matrix, n = program.quadratic, program.matrix, len(program.linear)
        self.kinks, self.stiffness = program.kinks, quadratic.diagonal
        self.loadings = np.zeros((n, 0)) if quadratic.loadings is None else quadratic.loadings
        self.root, self.k = quadratic.loading_scale**0.5, self.loadings.shape[1]
        self.rows = matrix.toarray() if sparse.issparse(matrix) else np.ascontiguousarray(matrix)
        self.magnitudes = abs(self.rows)
        self.norms = np.where(self.rows.any(axis=1), self.magnitudes.max(axis=1), 1.0)
        self.least_damping = 1e-9 * self.norms**2 / (program.curvature_size or 1.0)
        self.prices = conjugate(program.kinks, n)
        everything = np.full(self.k, np.inf)
        self.terms = joined(packed(bounds(-everything, everything)), self.prices)
        self.x, self.slope, self.piece = np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
        self._counted, self._exposure = np.zeros(n), np.zeros(self.k)

    def spread(self, dual: Floats) -> Floats:
        return self.loadings @ (self.root * dual[: self.k]) + dual[self.k :].dot(self.rows)

    def respond(self, pull: Floats) -> None:
        proximal(*self.kinks, pull, self.stiffness, self.x, self.slope, self.piece)

    def free(self) -> Ints:
        return (self.piece & 1).astype(bool).nonzero()[0]

    def exposure(self) -> Floats:
        """L'x, from the weights that moved since the last call; late steps move few."""
        moved = (self.x != self._counted).nonzero()[0]
        moved = slice(None) if 4 * len(moved) > len(self.x) else moved
        self._exposure += (self.x[moved] - self._counted[moved]) @ self.loadings[moved]
        self._counted = self.x.copy()
        return self.root * self._exposure

    def hessian(self) -> Floats:
        free = self.free()
        coupling = np.hstack([self.root * self.loadings[free], self.rows[:, free].T])
        coupling /= np.sqrt(self.stiffness[free, None])
        return coupling.T @ coupling + np.diag(np.append(np.ones(self.k), self.least_damping))

    def row_errors(self, y: Floats, size: float) -> Floats:
        """How far each row is from the values that its multiplier allows, in units of weight."""
        start, knots, slopes = self.prices
        near, values = 1e-13 * (size / self.norms + abs(y)), self.rows @ self.x
        sides = []
        for at in (y - near, y + near):
            passed = np.add.reduceat(knots <= np.repeat(at, np.diff(start)), start[:-1], dtype=int)
            sides.append(np.where(passed > 0, slopes[start[:-1] + passed - 1], -np.inf))
        return np.maximum(np.maximum(sides[0] - values, values - sides[1]), 0) / self.norms


def solve(program: Program, start: Point, info: SolverInfo) -> Point:
    dual = _Dual(program)
    k, least, most = dual.k, dual.prices.lower, dual.prices.upper
    unknowns = np.append(dual.root * (start.x @ dual.loadings), np.clip(start.y, least, most))
    pull = -program.linear - dual.spread(unknowns)
    dual.respond(pull)
    is_exact = False
    for _ in range(_MOST_STEPS):
        weight = magnitude(dual.x)
        size = max(program.linear_size, program.curvature_size * (weight or 1.0))
        errors = dual.row_errors(unknowns[k:], size)
        if (
            is_exact
            and (
                errors
                <= 0.1 * ON_KNOT * np.maximum(weight, dual.magnitudes @ abs(dual.x) / dual.norms)
            ).all()
        ):
            x = on_near_knots(program.kinks, dual.x, dual.piece, ON_KNOT * weight)
            return Point(x, np.clip(unknowns[k:], least, most))
        if magnitude(unknowns[k:] * dual.norms) > 1e6 * size:
            break
        gradient = np.append(unknowns[:k] - dual.exposure(), -(dual.rows @ dual.x))
        step, hessian = _damped_step(dual, gradient, unknowns, magnitude(errors), size)
        change, before, x = dual.spread(step), dual.piece.copy(), dual.x.copy()
        info.ran("factor_newton", 1)
        dual.respond(pull - change)
        is_exact = magnitude(change) <= 100 * STATIONARY * size or (dual.piece == before).all()
        slopes = float(step[:k] @ step[:k]), float(step @ hessian @ step)
        share = 1.0 if is_exact else _line_search(dual, pull, change, x, *slopes)
        unknowns, pull = unknowns + share * step, pull - share * change
    raise Stalled("Newton's method on the factors did not converge")


def _damped_step(
    dual: _Dual, gradient: Floats, unknowns: Floats, error: float, size: float
) -> tuple[Floats, Floats]:
    """The step, and the Hessian that gave it.

    A row that no free weight touches has no curvature. Damping by the rows' error then keeps its
    step to a few times the gradient's size, and vanishes as the error does.
    """
    hessian = dual.hessian()
    with suppress(Stalled):
        step = _newton_step(hessian, gradient, unknowns, dual.terms)
        if magnitude(step[dual.k :] * dual.norms) <= 10 * size:
            return step, hessian
    hessian += np.diag(np.append(np.zeros(dual.k), 0.1 * error / size * dual.norms**2))
    return _newton_step(hessian, gradient, unknowns, dual.terms), hessian


def _newton_step(hessian: Floats, gradient: Floats, unknowns: Floats, terms: Kinks) -> Floats:
    """Minimise the dual's quadratic model plus the rows' conjugates: our own model again."""
    if not len(unknowns):
        return unknowns
    if not np.isfinite(terms.knots).any():
        _, step, failed = lapack.dposv(hessian, -gradient - terms.slopes[terms.start[:-1]])
        if failed:
            raise Stalled("the system of the factors is singular")
        return step
    scale, counts = np.sqrt(hessian.diagonal()), np.diff(terms.start)
    each, zero = np.repeat(scale, counts), np.zeros(len(unknowns))
    knots = (terms.knots - np.repeat(unknowns, counts)) * each
    kinks = Kinks(terms.start, knots, (terms.slopes + np.repeat(gradient, counts)) / each)
    unit = Quadratic(zero, (hessian / scale / scale[:, None])[None], 1.0)
    model = Program(zero, unit, np.zeros((0, len(zero))), kinks, 0.0, 1.0)
    try:
        return active_set.solve(model, Point(zero, np.zeros(0)), SolverInfo()).x / scale
    except Ray:
        raise Stalled("the rows' multipliers run away") from None


def _line_search(
    dual: _Dual, pull: Floats, change: Floats, x: Floats, curvature: float, descent: float
) -> float:
    """A share of the step at which the dual's slope is near zero. `dual` is left there.

    The slope rises piecewise linearly from −descent or less, so Newton's method is kept within
    a bracket.
    """
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(60):
        slope = share * curvature - descent - float(change @ (dual.x - x))
        if abs(slope) <= 0.3 * descent or (slope < 0 and share == 1.0):
            break
        low, high = (share, high) if slope < 0 else (low, share)
        free = dual.free()
        bend = curvature + float(change[free] @ (change[free] / dual.stiffness[free]))
        share = share - slope / bend if bend else low
        if not low + 0.01 * (high - low) < share < high - 0.2 * (high - low):
            share = (low + high) / 2 if low else high / 4
        dual.respond(pull - share * change)
    return share
