"""The diagonal that is taken off a dense covariance. What is left must be semidefinite, which a
Cholesky factorisation proves of every diagonal given out here.
"""

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from ...._blas import blas, lapack
from ...._types import Floats

_LANCZOS_STEPS = 16
# The barrier's weight, as a share of the mean depth; and that of the one that keeps entries up.
_BARRIER, _FLOOR = 0.3, 0.3


def unexplained_variances(matrix: Floats) -> tuple[Floats, Floats]:
    """Each asset's variance given all others, and a share of those that can be taken off together.

    Both are zero for a riskless asset, and for all if the rest of the matrix is singular.
    """
    none, is_risky, matrix = np.zeros(len(matrix)), matrix.diagonal() > 0, _padded(matrix)
    if (root := root_without(matrix, none)) is None:
        return none, none
    inverse = lapack.dpotri(root, lower=1, overwrite_c=1)[0]
    unexplained = 1 / inverse.diagonal()
    most = unexplained / _largest_eigenvalue(inverse, unexplained**0.5)
    for share in (0.98, 0.9, 0.5):
        if root_without(matrix, share * most) is not None:
            return unexplained * is_risky, share * most * is_risky
    return none, none


class Reshaping:
    """Moves the diagonal to the assets whose envelopes are deepest, by Newton steps on a barrier.

    An asset's depth is the bound's slope in the logarithm of its entry.
    """

    def __init__(self, matrix: Floats, diagonal: Floats) -> None:
        self.matrix, self._is_risky, self._barrier = _padded(matrix), diagonal > 0, np.inf
        self._diagonal = np.where(self._is_risky, 0.8 * diagonal, 0.5)
        self._root = root_without(self.matrix, self._diagonal)

    @property
    def diagonal(self) -> Floats:
        return self._diagonal * self._is_risky

    def step(self, depths: Floats) -> bool:
        """Whether the diagonal has changed."""
        if self._root is None or not depths.any():
            return False
        self._barrier = barrier = min(0.7 * self._barrier, _BARRIER * depths.mean())
        system = lapack.dpotri(self._root, lower=1, overwrite_c=1)[0]
        slope = depths / barrier + _FLOOR - system.diagonal() * self._diagonal
        system *= system
        own = 2 * depths / barrier + _FLOOR + 2 * np.maximum(-slope, 0.0)
        system.T.ravel()[:: len(own) + 1] += own / self._diagonal**2
        _, move, failed = lapack.dposv(system, slope / self._diagonal, lower=1, overwrite_a=1)
        move, self._root = np.clip(move / self._diagonal, -2.0, 2.0), None
        for share in () if failed else 0.6 ** np.arange(8):
            if root_without(self.matrix, self._diagonal * np.exp(1.2 * share * move)) is not None:
                diagonal = self._diagonal * np.exp(share * move)
                self._root = root_without(self.matrix, diagonal)
                self._diagonal = self._diagonal if self._root is None else diagonal
                break
        return self._root is not None


def _padded(matrix: Floats) -> Floats:
    """With a variance of 1 for each riskless asset, whose row is otherwise empty."""
    is_riskless = matrix.diagonal() <= 0
    return matrix + np.diag(1.0 * is_riskless) if is_riskless.any() else matrix


def root_without(matrix: Floats, diagonal: Floats) -> Floats | None:
    rest = matrix.copy()
    rest.ravel()[:: len(rest) + 1] -= diagonal
    root, failed = lapack.dpotrf(rest.T, lower=1, clean=0, overwrite_a=1)
    return None if failed else root


def _largest_eigenvalue(lower: Floats, scale: Floats) -> float:
    """Of the symmetric matrix with this lower triangle, scaled on both sides; from below."""
    vector, before = np.sin(np.arange(1.0, len(scale) + 1) ** 2), 0.0
    vector, diagonal, beside = vector / blas.dnrm2(vector), [], [0.0]
    while len(diagonal) < min(_LANCZOS_STEPS, len(scale)):
        product = scale * blas.dsymv(1.0, lower, scale * vector, lower=1) - beside[-1] * before
        diagonal.append(product.dot(vector))
        product -= diagonal[-1] * vector
        beside.append(blas.dnrm2(product))
        if beside[-1] < 1e-8:
            break
        vector, before = product / beside[-1], vector
    return float(eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])
