"""The part M of a covariance that is not diagonal, and Newton's system with it eliminated.

With J the rows' and caps' gradients on the free weights, and K the Hessian there, `reduce` gives
J·K⁻¹·J' and how J·x drifts as the exposures close their gap. `recover` then gives the step.
"""

from typing import NamedTuple

import numpy as np

from ...._blas import blas, lapack, magnitude
from ...._compile import entry
from ...._types import Floats, Ints
from ...canonical.program import Stalled
from .diagonal import root_without

# This share of a dense covariance's diagonal stands for its specific variances, as is usual for
# stocks. Any share gives the same Newton step, but the line search needs M to be semidefinite.
DIAGONAL_SHARE = 0.4
# An asset that adds more than this to the factors' system would leave too much rounding on leaving.
_MOST_CANCELLED = 1e5


class Face(NamedTuple):
    free: Ints
    curvature: Floats  # Of the diagonal part and the impact, on the free weights.
    normals: Floats  # J, with a spare last row.
    aversion: float
    gap: Floats  # aversion × the weights' exposures, less the unknown that stands for it.
    weighted_gap: Floats  # As `weighted` gives it.


class Move(NamedTuple):
    dx: Floats  # Of the free weights.
    exposure: Floats  # What the unknown moves by, at a fixed aversion.
    force: Floats  # The same, as a change of the gradient.
    curvature: float  # Of the dual along it.


def summed(groups: Ints, values: Floats, count: int) -> Floats:
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def _cholesky(matrix: Floats) -> Floats:
    lower, failed = lapack.dpotrf(matrix, 1, 0, 1)  # Lower, uncleaned, in place.
    if failed:
        raise Stalled("the dual's system is singular")
    return lower


class _Whitened:
    """The system on the free weights themselves."""

    def __init__(self, hessian: Floats, face: Face, residual: Floats) -> None:
        face.normals[-1] = residual
        self.lower, self.rows = hessian, face.normals.T
        if len(hessian):
            self.lower = _cholesky(hessian)
            self.rows = blas.dtrsm(1.0, self.lower, self.rows, lower=1, overwrite_b=1)
        self.gram = self.rows[:, :-1].T.dot(self.rows)

    def dx(self, step: Floats) -> Floats:
        right = self.rows[:, -1] - self.rows[:, :-1].dot(step)
        return blas.dtrsv(self.lower, right, lower=1, trans=1) if len(right) else right


class Dense:
    """The exposures are the weights."""

    name = "dense_newton"

    def __init__(self, matrix: Floats) -> None:
        self.matrix = np.require(matrix, requirements=["C", "W"])
        self.diagonal = DIAGONAL_SHARE * matrix.diagonal()

    def exposure(self, x: Floats) -> Floats:
        return x

    def follow(self, x: Floats) -> Floats:
        return x

    def force(self, exposure: Floats) -> Floats:
        return self.matrix.dot(exposure) - self.diagonal * exposure

    def weighted(self, exposure: Floats) -> Floats:
        return self.force(exposure)

    def error(self, weighted_gap: Floats) -> float:
        return abs(weighted_gap.item(blas.idamax(weighted_gap)))

    def is_definite(self) -> bool:
        n = self.matrix.shape[-1]
        blocks = zip(self.matrix.reshape(-1, n, n), self.diagonal.reshape(-1, n), strict=True)
        return all(root_without(*each) is not None for each in blocks)

    def hessian(self, face: Face) -> Floats:
        return _gathered(self.matrix, self.diagonal, face.free, face.curvature, face.aversion)

    def on_free(self, face: Face, values: Floats) -> Floats:
        return values[face.free]

    def moved(self, face: Face, dx: Floats) -> Floats:
        return summed(face.free, dx, len(face.gap))

    def reduce(self, face: Face) -> Floats:
        self.system = _Whitened(self.hessian(face).T, face, -self.on_free(face, face.weighted_gap))
        return self.system.gram

    def recover(self, face: Face, step: Floats) -> Move:
        dx = self.system.dx(step)
        exposure = face.gap + face.aversion * self.moved(face, dx)
        force = self.force(exposure)
        return Move(dx, exposure, force, float(exposure.dot(force)) / face.aversion)


@entry
def _gathered(
    matrix: Floats, diagonal: Floats, free: Ints, curvature: Floats, aversion: float
) -> Floats:
    """The upper triangle of the Hessian on the free weights."""
    hessian = np.empty((len(free), len(free)))
    for p in range(len(free)):
        row, out = matrix[free[p]], hessian[p]
        for q in range(p, len(free)):
            out[q] = aversion * row[np.uint64(free[q])]
        out[p] += curvature[p]
        for q in range(p, len(free)):  # An asset with several pieces may be free in several ways.
            if free[q] != free[p]:
                break
            out[q] -= aversion * diagonal[free[p]]
    return hessian


class Factors:
    """The exposures are L'x, and the system is of the size of the factors or the free weights."""

    name = "factor_newton"

    def __init__(self, loadings: Floats, specific: Floats, largest_variance: float) -> None:
        self.loadings, self.diagonal, self.reach = loadings, specific, largest_variance**0.5
        self._counted, self._exposure = np.zeros(len(loadings)), np.zeros(loadings.shape[1])
        self._give, self._squared, self._largest_give = self._counted, np.zeros(0), np.inf

    def exposure(self, x: Floats) -> Floats:
        return x.dot(self.loadings)

    def follow(self, x: Floats) -> Floats:
        """The exposures, from the weights that moved since the last call; late steps move few."""
        moved = (x != self._counted).nonzero()[0]
        if 4 * len(moved) > len(x):
            self._exposure = x.dot(self.loadings)
        else:
            self._exposure += (x[moved] - self._counted[moved]).dot(self.loadings[moved])
        self._counted = x
        return self._exposure

    def force(self, exposure: Floats) -> Floats:
        return self.loadings.dot(exposure)

    def weighted(self, exposure: Floats) -> Floats:
        return exposure

    def error(self, weighted_gap: Floats) -> float:
        return self.reach * weighted_gap.dot(weighted_gap) ** 0.5

    def on_free(self, face: Face) -> Floats:
        return self.loadings.take(face.free, axis=0)

    def squared(self, face: Face) -> Floats:
        """L'·L over the curvatures, from the assets whose share of it changed, if they are few."""
        before, self._give = self._give, summed(face.free, 1 / face.curvature, len(self._give))
        changed = (self._give != before).nonzero()[0]
        largest = max(self._largest_give, magnitude(self._give))
        is_exact = largest * face.aversion * self.reach**2 < _MOST_CANCELLED
        if is_exact and 2 * len(changed) < len(face.free):
            own, self._largest_give = self.loadings.take(changed, axis=0), largest
            self._squared += (own.T * (self._give - before)[changed]).dot(own)
        else:
            self._squared, self._largest_give = self._squared_afresh(face), magnitude(self._give)
        return self._squared

    def _squared_afresh(self, face: Face) -> Floats:
        scaled = self.own * (face.curvature**-0.5)[:, None]
        return scaled.T.dot(scaled)

    def reduce(self, face: Face) -> Floats:
        self.own, k = self.on_free(face), len(face.gap)
        if len(self.own) < k:
            hessian = face.aversion * self.own.dot(self.own.T)
            hessian.ravel()[:: len(hessian) + 1] += face.curvature
            self.system = _Whitened(hessian.T, face, -self.own.dot(face.gap))
            return self.system.gram
        face.normals[-1] = 0.0
        self.system, self.normals = None, face.normals / face.curvature
        gram = self.normals[:-1].dot(face.normals.T)
        self.rows = self.lower = np.zeros((0, len(self.normals)))
        if k:
            corner, sides = self.squared(face).copy(), self.normals.dot(self.own)
            corner.ravel()[:: k + 1] += 1 / face.aversion
            self.lower, sides[-1] = _cholesky(corner.T), face.gap / face.aversion
            self.rows = blas.dtrsm(1.0, self.lower, sides.T, lower=1, overwrite_b=1)
        return gram - self.rows[:, :-1].T.dot(self.rows)

    def recover(self, face: Face, step: Floats) -> Move:
        if self.system is not None:
            dx = self.system.dx(step)
            exposure = face.gap + face.aversion * dx.dot(self.own)
        else:
            exposure = self.rows[:, -1] - self.rows[:, :-1].dot(step)
            if len(exposure):
                exposure = blas.dtrsv(self.lower, exposure, lower=1, trans=1)
            dx = -self.own.dot(exposure) / face.curvature - step.dot(self.normals[:-1])
        return Move(
            dx, exposure, self.force(exposure), float(exposure.dot(exposure)) / face.aversion
        )
