"""The dual of a factor model whose only row is the budget, as one compiled loop. On a few hundred
assets the general iteration spends most of its time between its kernels.

The unknowns are aversion × the exposures, and then the budget's multiplier.
"""

import numpy as np

from ...._compile import add_rows, add_scaled, dot, entry, fill, largest, signed_and_absolute
from ...._types import Floats, Ints
from ....model.covariance import FactorCovariance
from ...active_set.state import ON_KNOT, STATIONARY
from ...canonical.program import Point, Program, SolverInfo
from ...canonical.thresholds import on_near_knots
from .couplings import Factors
from .multipliers import solve_on
from .response import OWN, SHARED, respond
from .state import LEAST_DIAGONAL

_MOST_STEPS = 40
# With fewer assets the active set is as fast; with a larger system to form, so is BLAS.
_FEWEST, _MOST_PRODUCTS = 50, 3_000_000


def _is_light(n: int, k: int) -> bool:
    return max(_FEWEST, 3 * k) <= n < _MOST_PRODUCTS / (k + 4) ** 2


def takes(covariance: FactorCovariance) -> bool:
    is_stiff = covariance.least_specific_variance > LEAST_DIAGONAL * covariance.largest_variance
    return is_stiff and _is_light(*covariance.loadings.shape)


def solve(program: Program, start: Point, info: SolverInfo) -> Point | None:
    """For a program that the dual takes. None if it is of another kind, or the steps failed."""
    own, matrix, (m, n), kinks = (
        program.quadratic,
        program.matrix,
        program.matrix.shape,
        program.kinks,
    )
    if m != 1 or not program.is_quadratic or own.loadings is None or not own.loading_scale:
        return None
    budget, *others = kinks.knots[kinks.start[n] :].tolist()
    is_budget = others == [budget] and isinstance(matrix, np.ndarray) and (matrix == 1).all()
    if not is_budget or not _is_light(n, k := own.loadings.shape[2]):
        return None
    rows, point = np.ones((k + 1, n)), Point(np.empty(n), start.y.copy())
    rows[:k], aversion = own.loadings[0].T, float(own.loading_scale)
    numbers = aversion, budget, program.linear_size, program.curvature_size / aversion
    steps, is_solved = run(
        *kinks, own.diagonal, program.linear, rows, *numbers, start.x, *point[:2]
    )
    info.ran(Factors.name, steps)
    return point if is_solved else None


@entry
def run(
    start: Ints,
    knots: Floats,
    slopes: Floats,
    stiffness: Floats,
    linear: Floats,
    rows: Floats,
    aversion: float,
    budget: float,
    linear_size: float,
    largest_variance: float,
    first: Floats,
    x: Floats,
    y: Floats,
) -> tuple[int, bool]:
    """From the weights `first` and the multiplier y, to x and y. `rows` are the factors' loadings
    and then the budget's ones. Returns the steps taken, and whether they ended at the optimum.
    """
    (size, n), k = rows.shape, len(rows) - 1
    hinges, impact, diagonal = np.empty((0, 3, 0)), np.empty((3, 0)), np.empty((2, n))
    pull, change, before, curvature = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    unknowns, gap, step, own = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    system, piece, order = (
        np.empty((2, size, size)),
        np.empty(n, np.int64),
        np.empty(size, np.int64),
    )
    none, hessian, give = pull[:0], system[0], np.empty(size)
    for j in range(size):
        unknowns[j], order[j] = aversion * dot(rows[j], first, n) if j < k else y[0], j
        step[j], give[j] = unknowns[j], 1 / aversion if j < k else 0.0
    for i in range(n):
        diagonal[OWN, i], diagonal[SHARED, i], pull[i], x[i] = stiffness[i], 0.0, -linear[i], 0.0
    descent = bend = 0.0
    for count in range(_MOST_STEPS):
        for i in range(n):
            before[i], change[i] = x[i], 0.0
        add_rows(change, step, rows)
        low, high, share = 0.0, 1.0, 1.0
        for trial in range(60):  # As `newton.line_search`.
            gain, growth = respond(
                start, knots, slopes, hinges, impact, diagonal, pull, change, none, none,
                0.0, 0.0, share, before, x, curvature, piece,
            )  # fmt: skip
            slope = share * bend + gain - descent
            if not descent or abs(slope) <= 0.3 * descent or (slope < 0.0 and not trial):
                break
            low, high = (share, high) if slope < 0.0 else (low, share)
            share -= slope / (bend + growth)
            if not low + 0.01 * (high - low) < share < high - 0.2 * (high - low):
                share = (low + high) / 2 if low else high / 4
        else:
            return count, False
        add_scaled(pull, -share, change, n)
        add_scaled(unknowns, share if count else 0.0, step, size)

        for j in range(k):
            gap[j] = dot(rows[j], x, n) - unknowns[j] / aversion
        (total, gross), weight = signed_and_absolute(rows[k], x), largest(x, n) or 1.0
        gap[k], gradient = total - budget, max(linear_size, aversion * largest_variance * weight)
        unbalanced = aversion * np.sqrt(largest_variance * dot(gap, gap, k))
        if abs(gap[k]) <= 0.1 * ON_KNOT * gross and unbalanced <= 10 * STATIONARY * gradient:
            settled, has_dust = on_near_knots(knots, piece, x, ON_KNOT * weight, abs(gap[k]))
            if not has_dust:
                for i in range(n):
                    x[i], y[0] = settled[i], unknowns[k]
                return count, True

        for j in range(size):
            fill(hessian[j], 0.0, size)
            step[j] = gap[j]
        for i in range(n):
            if piece[i] % 2:
                for j in range(size):
                    own[j] = rows[j, i]
                for j in range(size):
                    add_scaled(hessian[j], own[j] / stiffness[i], own, j + 1)
        # With no free weight the multiplier has no curvature, and moves by about the gradient.
        give[k] = 0.0 if hessian[k, k] else abs(gap[k]) / gradient + 1e-10 * weight / gradient
        solve_on(hessian, give, order, size, system[1], step)
        descent, bend = dot(step, gap, size), dot(step, step, k) / aversion
        descent = descent if descent > 1e-18 * gradient * weight else 0.0
    return _MOST_STEPS, False
