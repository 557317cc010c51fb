"""The dual of a plan without caps or impact. Each asset answers the unknowns with its best path
through the periods, so the trades between them need no multipliers until the end.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._blas import magnitude
from ...._types import Floats, Ints
from ...canonical.plans import without_trades
from ...canonical.program import Point, Program, Stalled
from ...canonical.quadratic import Quadratic
from ...canonical.thresholds import on_near_knots
from .couplings import Dense, Face, Factors
from .paths import best_paths, linearise_paths
from .runs import DenseRuns, FactorRuns, by_run
from .state import LEAST_DIAGONAL, MOST_ROWS, Dual, Step

# Paths keep within this many times the farthest knot, which stands in for a missing bound.
_FAR = 1e3


class Paths(NamedTuple):
    """A `Response` whose curvatures are those of the runs."""

    share: float
    multipliers: Floats
    x: Floats
    curvature: Floats
    piece: Ints
    run: Ints
    gain: float
    growth: float


def takes(program: Program) -> bool:
    own, (m, n), periods = program.quadratic, program.matrix.shape, len(program.periods)
    if not periods or not program.is_quadratic or m - n + n // periods > MOST_ROWS:
        return False
    if own.sparse is not None or (own.blocks is None) == (own.loadings is None):
        return False
    diagonal = own.diagonal if own.blocks is None else own.whole_diagonal()
    return bool(diagonal.min() > LEAST_DIAGONAL * program.curvature_size)


class PlanDual(Dual):
    """Its `program` has the periods' own rows alone."""

    now: Paths

    def __init__(self, program: Program) -> None:
        super().__init__(without_trades(program), program.quadratic)
        (m, n), kinks = program.matrix.shape, program.kinks
        self.kinks, self.periods = kinks, len(program.periods)
        self.on_paths = np.concatenate([np.arange(n), np.arange(n + self.m, n + m)])
        self.far = _FAR * max(magnitude(kinks.knots[np.isfinite(kinks.knots)]), 1.0)
        knots = np.diff(kinks.start)[self.on_paths].reshape(2 * self.periods - 1, -1).sum(axis=0)
        self.scratch = np.empty((2, 2, 2 * knots.max() + 4)), np.empty(len(kinks.knots))

    def _coupling(self, covariance: Quadratic, specific: Floats, largest: float) -> Dense | Factors:
        if covariance.blocks is not None:
            return DenseRuns(covariance.blocks)
        assert covariance.loadings is not None
        return FactorRuns(covariance.loadings, specific, largest)

    def respond(self, step: Step, share: float) -> Any:
        n, stiffness = len(self.pull), self.stiffness()
        x, piece, run = np.empty(n), np.empty(len(self.on_paths), np.int64), np.empty(n, np.int64)
        pull = (self.pull - share * step.change).reshape(self.periods, -1)
        sizes = self.far, 4e-15 * magnitude(self.x)
        count = best_paths(*self.kinks, stiffness, pull, *sizes, *self.scratch, x, piece, run)
        if count < 0:
            raise Stalled("an asset cannot keep to its bounds")
        between = step.multipliers if share == 1 else self.multipliers + share * step.steps
        curvature, push = by_run(run, count, stiffness), by_run(run, count, step.change)
        gain, growth = float(step.change.dot(self.x - x)), push.dot(push / curvature)
        return Paths(share, between, x, curvature, piece, run, gain, growth)

    def adopt(self, response: Any) -> None:
        self.now, self.multipliers, self.x = response, response.multipliers, response.x

    def linearised(self) -> tuple[Face, Floats, Floats]:
        now, gap = self.now, self.coupling.follow(self.x) - self.shadow
        normals, sums = np.zeros((self.m + 1, len(now.curvature))), np.zeros((2, self.m))
        linearise_paths(self.pushes, now.x, now.run, normals, sums)
        face = Face(now.run, now.curvature, normals, 1.0, gap, self.coupling.weighted(gap))
        return face, sums[0], sums[1]

    def settled(self, near: float, error: float, prices: list[float]) -> Point | None:
        x, n = self.x, len(self.x) // self.periods
        if magnitude(x) > self.far / 2:
            raise Stalled("the weights ran away")
        z = np.concatenate([x, x[n:] - x[:-n]])
        z, has_dust = on_near_knots(self.kinks.knots, self.now.piece, z, near, error)
        return None if has_dust else Point(z[: len(x)], np.append(self.multipliers, self._trades()))

    def _trades(self) -> Floats:
        """Their multipliers. Each is the one before plus a weight's gradient and slope, and after
        the last period nothing is left.

        A pass forwards finds the intervals that they can reach, and one backwards picks from them.
        """
        kinks, periods, piece = self.kinks, self.periods, self.now.piece
        left, right = kinks.slopes[(piece - 1) // 2], kinks.slopes[piece // 2]
        is_fixed = (kinks.lower == kinks.upper)[self.on_paths]
        left[is_fixed | (left == np.inf)], right[is_fixed] = -np.inf, np.inf
        sides = np.array([left, right]).reshape(2, 2 * periods - 1, -1).swapaxes(0, 1)
        added = sides[:periods] + (self.stiffness() * self.x - self.pull).reshape(periods, 1, -1)
        reached, y = np.zeros(added.shape), np.zeros((periods + 1, added.shape[2]))
        for t, (low, high) in enumerate(sides[periods:]):
            reached[t + 1] = np.minimum(np.maximum(reached[t] + added[t], low), high)
        for t in range(periods - 1, 0, -1):
            wanted = y[t + 1] - np.minimum(np.maximum(0.0, added[t, 0]), added[t, 1])
            y[t] = np.minimum(np.maximum(wanted, reached[t, 0]), reached[t, 1])
        return y[1:-1].ravel()
