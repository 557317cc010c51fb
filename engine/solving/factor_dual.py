"""Newton's method on the dual of a factor model, which has one unknown per factor and row.

With G = diag(s) + LL', fix the exposures v = L'x and the rows' multipliers y. Each weight is then
a closed-form threshold of them, which leaves it exactly on its kink or bound.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._types import Floats, Ints
from ..active_set import driver as active_set
from ..active_set.state import ON_KNOT, STATIONARY
from ..canonical.kinks import Kinks, bounded, joined, proximal
from ..canonical.program import Point, Program, Run, Stalled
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


@dataclass
class _Weights:
    """The weights that minimise the Lagrangian, given each one's linear coefficient −pull."""

    kinks: Kinks
    stiffness: Floats
    x: Floats
    slope: Floats
    piece: Ints

    def respond(self, pull: Floats) -> None:
        proximal(*self.kinks, pull, self.stiffness, self.x, self.slope, self.piece)

    def free(self) -> Ints:
        return (self.piece & 1).nonzero()[0]


def solve(program: Program, start: Point, run: Run) -> Point:
    quadratic, n = program.quadratic, len(program.linear)
    loadings = np.zeros((n, 0)) if quadratic.loadings is None else quadratic.loadings
    rows = program.matrix.toarray() if sparse.issparse(program.matrix) else program.matrix
    root, k = quadratic.loading_scale**0.5, loadings.shape[1]
    weights = _Weights(
        program.kinks, quadratic.diagonal, np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
    )
    conjugate = _conjugate(program.kinks, n)
    dual_terms = joined(bounded(np.full(k, -np.inf), np.full(k, np.inf)), conjugate)
    row_softness = (rows * rows) @ (1 / quadratic.diagonal) / n + 1e-300
    row_norms = abs(rows).max(axis=1)

    def spread(dual: Floats) -> Floats:
        return loadings @ (root * dual[:k]) + dual[k:] @ rows

    dual = np.concatenate(
        [root * (start.x @ loadings), np.clip(start.y, conjugate.lower, conjugate.upper)]
    )
    pull = -program.linear - spread(dual)
    weights.respond(pull)
    counted, exposure = np.zeros(n), np.zeros(k)
    for _ in range(_MOST_STEPS):
        x, free = weights.x, weights.free()
        moved = (x != counted).nonzero()[0]
        moved = slice(None) if 4 * len(moved) > n else moved
        exposure += (x[moved] - counted[moved]) @ loadings[moved]
        counted = x.copy()
        gradient = np.concatenate([dual[:k] - root * exposure, -(rows @ x)])
        coupling = np.hstack([root * loadings[free], rows[:, free].T])
        coupling /= np.sqrt(quadratic.diagonal[free, None])
        hessian = coupling.T @ coupling
        # A row that no free weight touches has no curvature; the line search sizes its step.
        hessian[np.diag_indices(len(dual))] += np.concatenate([np.ones(k), 1e-9 * row_softness])
        step = _newton_step(hessian, gradient, dual, dual_terms)
        change = spread(step)
        size = max(program.linear_size, program.curvature_size * abs(x).max())
        run.ran("factor_newton", 1)
        before = weights.piece.copy()
        weights.respond(pull - change)
        if abs(change).max() <= 100 * STATIONARY * size or (weights.piece == before).all():
            error = _row_errors(program, conjugate, rows @ weights.x, (dual + step)[k:])
            if (
                error
                <= ON_KNOT
                * np.maximum(row_norms * abs(weights.x).max(), abs(rows) @ abs(weights.x))
            ).all():
                return Point(
                    weights.x, np.clip((dual + step)[k:], conjugate.lower, conjugate.upper)
                )
            share = 1.0
        else:
            share = _line_search(
                weights, pull, change, counted, step[:k] @ step[:k], step @ hessian @ step
            )
        dual, pull = dual + share * step, pull - share * change
        if not abs(dual[k:]) @ row_norms < 1e6 * size:
            break
    raise Stalled("Newton's method on the factors did not converge")


def _conjugate(kinks: Kinks, n: int) -> Kinks:
    """The rows' terms as functions of their multipliers: knots and slopes change places."""
    parts = []
    for first, end in zip(kinks.start[n:-1], kinks.start[n + 1 :], strict=True):
        knots, slopes = kinks.knots[first:end], kinks.slopes[first : end - 1]
        if knots[0] == knots[-1]:
            new_knots, new_slopes = [-np.inf, np.inf], [knots[0], np.inf]
        else:
            low, high = int(knots[0] == -np.inf), int(knots[-1] == np.inf)
            new_knots = [-np.inf, *slopes, np.inf][low : len(slopes) + 2 - high]
            new_slopes = [*knots[low : len(knots) - high], np.inf]
            if len(new_knots) == 1:
                new_knots, new_slopes = 2 * new_knots, [0.0, np.inf]
        parts.append(
            Kinks(np.array([0, len(new_knots)]), np.array(new_knots), np.array(new_slopes))
        )
    return joined(Kinks(np.zeros(1, np.int64), np.zeros(0), np.zeros(0)), *parts)


def _newton_step(hessian: Floats, gradient: Floats, dual: Floats, terms: Kinks) -> Floats:
    """Minimise the dual's quadratic model plus the rows' conjugates: our own model again."""
    if not len(dual):
        return dual
    if not np.isfinite(terms.knots).any():
        _, step, failed = lapack.dposv(hessian, -gradient - terms.slopes[terms.start[:-1]])
        if failed:
            raise Stalled("the system of the factors is singular")
        return step
    scale, counts = np.sqrt(hessian.diagonal()), np.diff(terms.start)
    each = np.repeat(scale, counts)
    knots = (terms.knots - np.repeat(dual, counts)) * each
    slopes = (terms.slopes + np.repeat(gradient, counts)) / each
    zero, unit = np.zeros(len(dual)), (hessian / scale / scale[:, None])[None]
    model = Program(
        zero,
        Quadratic(zero, unit, 1.0),
        np.zeros((0, len(dual))),
        Kinks(terms.start, knots, slopes),
        0.0,
        1.0,
    )
    return active_set.solve(model, Point(zero, np.zeros(0)), Run()).x / scale


def _row_errors(program: Program, conjugate: Kinks, values: Floats, y: Floats) -> Floats:
    """How far each row is from the values that its multiplier allows."""
    errors = np.empty(len(y))
    for j, (first, end) in enumerate(zip(conjugate.start[:-1], conjugate.start[1:], strict=True)):
        near = 1e-13 * max(abs(y).max(), program.linear_size)
        sides = np.concatenate([[-np.inf], conjugate.slopes[first:end]])
        knots = conjugate.knots[first:end]
        least = sides[np.searchsorted(knots, y[j] - near)]
        most = sides[np.searchsorted(knots, y[j] + near, side="right")]
        errors[j] = max(least - values[j], values[j] - most)
    return errors


def _line_search(
    weights: _Weights, pull: Floats, change: Floats, x: Floats, curvature: float, descent: float
) -> float:
    """A share of the step at which the dual's slope is near zero. `weights` is left there.

    The slope rises piecewise linearly from −descent or less, so Newton's method is kept within
    a bracket.
    """
    low, high, share = 0.0, 1.0, 1.0
    for _ in range(60):
        slope = share * curvature - descent - change @ (weights.x - x)
        if abs(slope) <= 0.3 * descent or (slope < 0 and share == 1.0):
            break
        low, high = (share, high) if slope < 0 else (low, share)
        free = weights.free()
        bend = curvature + change[free] @ (change[free] / weights.stiffness[free])
        share = share - slope / bend if bend else low
        if not low + 0.01 * (high - low) < share < high - 0.2 * (high - low):
            share = (low + high) / 2 if low else high / 4
        weights.respond(pull - share * change)
    return share
