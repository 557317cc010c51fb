"""The normal equations G + D + B'WB, by dense Cholesky."""

from typing import Any

import numpy as np
from scipy import sparse

from ...._blas import blas, lapack
from ...._types import Floats
from ...canonical.program import Stalled
from ...canonical.quadratic import Quadratic

# Rows are weighted this many entries at a time, so the scenario matrix is never copied whole.
_CHUNK = 1 << 17


def cholesky(matrix: Floats) -> Floats:
    """The lower factor of a column-major matrix, of which only the lower triangle is read."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    shift = 1e-14
    while failed:
        # Huge weights round a nearly singular matrix to an indefinite one. The shift only damps
        # the step; residuals are always computed without it.
        if shift > 1e-4:
            raise Stalled("its linear system is singular")
        shifted = matrix + np.diag(shift * (abs(matrix.diagonal()) + 1e-300))
        factor, failed = lapack.dpotrf(shifted, lower=1, overwrite_a=1)
        shift *= 100
    return factor


def cholesky_solve(factor: Floats, right: Floats) -> Floats:
    if not len(right):
        return right
    return blas.dtrsv(factor, blas.dtrsv(factor, right, lower=1), lower=1, trans=1, overwrite_x=1)


class DenseNormal:
    name = "dense"

    def __init__(self, quadratic: Quadratic, matrix: Any) -> None:
        self.hessian = quadratic.dense()
        self.rows = matrix.toarray(order="F") if sparse.issparse(matrix) else matrix

    def factor(self, diagonal: Floats, weights: Floats) -> None:
        self.moving, self.weights = np.flatnonzero(diagonal < np.inf), weights
        count, everything = len(self.moving), len(self.moving) == len(diagonal)
        if not count:
            self.lower = np.zeros((0, 0))
            return
        square = (
            self.hessian.copy() if everything else self.hessian[np.ix_(self.moving, self.moving)]
        )
        square = square.T
        square[np.diag_indices(count)] += diagonal[self.moving]
        roots, height = np.sqrt(weights), max(512, _CHUNK // count)
        for first in range(0, len(weights), height):
            rows, scale = self.rows[first : first + height], roots[first : first + height, None]
            scaled = np.multiply(rows if everything else rows[:, self.moving], scale, order="F")
            square = blas.dsyrk(1.0, scaled, 1.0, square, trans=1, lower=1, overwrite_c=1)
        self.lower = cholesky(square)

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        total, dx = right + (self.weights * offsets) @ self.rows, np.zeros(len(right))
        dx[self.moving] = cholesky_solve(self.lower, total[self.moving])
        return dx, self.weights * (self.rows @ dx - offsets)
