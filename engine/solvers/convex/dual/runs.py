"""The couplings of a plan, whose free unknowns are runs of periods in which an asset is not traded.

`Face.free` numbers each weight's run from 1, and is 0 where the run is held.
"""

import numpy as np

from ...._compile import add_scaled, plain_entry
from ...._types import Floats, Ints
from ...canonical.program import Stalled
from .couplings import DIAGONAL_SHARE, Dense, Face, Factors, summed

# Factoring the runs may take this many times the cube of the assets for each period, which is a
# few times a step of the interior point.
_MOST_WORK = 10


def by_run(run: Ints, count: int, values: Floats) -> Floats:
    return summed(run, values, count + 1)[1:]


class DenseRuns(Dense):
    name = "plan_newton"

    def __init__(self, blocks: Floats) -> None:
        self.matrix = blocks
        self.diagonal = DIAGONAL_SHARE * blocks.diagonal(axis1=1, axis2=2).ravel()

    def force(self, exposure: Floats) -> Floats:
        product = self.matrix @ exposure.reshape(len(self.matrix), -1, 1)
        return product.ravel() - self.diagonal * exposure

    def hessian(self, face: Face) -> Floats:
        periods, n, _ = self.matrix.shape
        if len(face.curvature) ** 3 > _MOST_WORK * periods * max(n, 64) ** 3:
            raise Stalled("too many runs are free")
        hessian = np.diag(face.curvature - self.on_free(face, self.diagonal))
        _add_blocks(self.matrix, face.free, np.empty(n, np.int64), hessian)
        return hessian

    def on_free(self, face: Face, values: Floats) -> Floats:
        return by_run(face.free, len(face.curvature), values)

    def moved(self, face: Face, dx: Floats) -> Floats:
        return np.concatenate([[0.0], dx])[face.free]


@plain_entry
def _add_blocks(blocks: Floats, run: Ints, free: Ints, hessian: Floats) -> None:
    """To its upper triangle, as the runs are numbered in the order of the assets."""
    periods, n, _ = blocks.shape
    for t in range(periods):
        own, count = run[t * n :], 0
        for i in range(n):
            free[count] = i
            count += int(own[i] > 0)
        for p in range(count):
            row, out = blocks[t, free[p]], hessian[own[free[p]] - 1]
            for q in range(p, count):
                out[own[free[q]] - 1] += row[free[q]]


class FactorRuns(Factors):
    """The exposures are those of every period."""

    name = "plan_newton"

    def exposure(self, x: Floats) -> Floats:
        return (x.reshape(len(self.loadings), 1, -1) @ self.loadings).ravel()

    def follow(self, x: Floats) -> Floats:
        return self.exposure(x)

    def force(self, exposure: Floats) -> Floats:
        return (self.loadings @ exposure.reshape(len(self.loadings), -1, 1)).ravel()

    def on_free(self, face: Face) -> Floats:
        periods, _, k = self.loadings.shape
        own = np.zeros((len(face.curvature), periods * k))
        _write_loadings(self.loadings, face.free, own)
        return own

    def squared(self, face: Face) -> Floats:
        return self._squared_afresh(face)


@plain_entry
def _write_loadings(loadings: Floats, run: Ints, own: Floats) -> None:
    periods, n, k = loadings.shape
    for t in range(periods):
        for i in range(n):
            if run[t * n + i]:
                add_scaled(own[run[t * n + i] - 1, t * k :], 1.0, loadings[t, i], k)
