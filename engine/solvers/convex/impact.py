"""Market impact a|t|^1.5, by Newton's method on its dual.

About a trade of size r², the impact is 0.75a·r·|t| + 0.375a·t²/r to second order, on either side
of zero. That is a kink and a parabola, so each model is solved exactly, and no trade stays exact.
"""

from dataclasses import replace

import numpy as np

from ..._types import Floats
from ..canonical.build import with_curvature
from ..canonical.kinks import with_kink
from ..canonical.program import Point, Program, SolverInfo, Stalled
from .choice import solve_core

_MOST_MODELS = 100
_SLOPE_ERROR = 1e-11
# A smaller r, relative to the root of the weights' size, would be a trade below their rounding.
_SMALLEST_ROOT = 1e-6


def solve_with_impact(program: Program, start: Point, info: SolverInfo) -> Point:
    if program.impact is None:
        return solve_core(program, start, info)
    terms, centre, coefficient = program.impact
    size = max(abs(start.x).max(), abs(centre).max()) or 1.0
    trade = abs(program.terms(start.x)[terms] - centre)
    root = np.sqrt(np.where(trade > 1e-9 * size, trade, 1e-3 * size))
    below, above = _slopes_at_no_trade(program)
    point = start
    for _ in range(_MOST_MODELS):
        kink = 0.75 * coefficient * root
        model = with_curvature(program, terms, centre, 0.75 * coefficient / root)
        kinks = with_kink(program.kinks, terms, centre, -kink, kink)
        slope_size = max(program.linear_size, float(kink.max()))
        model = replace(model, kinks=kinks, linear_size=slope_size, impact=None)
        point = solve_core(model, point, info)

        multiplier = np.concatenate([-model.gradient(point.x, point.y), point.y])[terms]
        size = max(abs(point.x).max(), abs(centre).max()) or size
        signed = program.terms(point.x)[terms] - centre
        trade = abs(signed)
        resting = trade <= 1e-12 * size
        wish = np.maximum(np.maximum(multiplier - above, below - multiplier), 0.0)
        marginal = np.where(resting, wish, kink + 0.75 * coefficient * trade / root)
        floor = _SMALLEST_ROOT * size**0.5
        error = marginal - 1.5 * coefficient * np.sqrt(trade + 4 * floor**2)
        scale = max(program.linear_size, program.curvature_size * size, marginal.max())
        if error.max() <= _SLOPE_ERROR * scale:
            # Where a trade is a row, the parabola's slope belongs to that row's multiplier.
            slopes = np.zeros(len(program.kinks.start) - 1)
            slopes[terms] = 0.75 * coefficient * signed / root
            return point._replace(y=point.y + slopes[len(point.x) :])
        # A resting asset whose model is already right keeps it: a smaller r only adds rounding.
        keeps = resting & (error <= _SLOPE_ERROR * scale)
        root = np.where(keeps, root, np.maximum(marginal / (1.5 * coefficient), floor))
    raise Stalled("the market impact did not converge", point)


def _slopes_at_no_trade(program: Program) -> tuple[Floats, Floats]:
    assert program.impact is not None
    terms, centre, _ = program.impact
    kinks, at = program.kinks, np.zeros(len(program.kinks.start) - 1)
    at[terms] = centre
    first, each = kinks.start[:-1], np.repeat(at, np.diff(kinks.start))

    def slope_after(passed: np.ndarray) -> Floats:
        count = np.add.reduceat(passed.astype(np.int64), first)[terms]
        return np.where(count > 0, kinks.slopes[first[terms] + count - 1], -np.inf)

    return slope_after(kinks.knots < each), slope_after(kinks.knots <= each)
