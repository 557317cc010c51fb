"""The tests that a matrix is a covariance, and what to say when it is not."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._blas import lapack, threads_for
from .._compile import dot_and_add, entry, fill
from .._types import Floats
from ..errors import IndefiniteCovarianceError
from .inputs import Labels, asset_name, listing

# Asymmetry, or a negative eigenvalue of the correlation matrix, up to this size is rounding.
ROUNDING = 1e-8
_REMEDY = "Estimate every entry from the same dates, or shrink the matrix toward its diagonal."


@entry
def is_plainly_symmetric(matrix: Floats) -> bool:
    """Whether it is finite, has no negative variance, and is symmetric far within rounding.

    Compares its products with an irregular vector from the left and from the right, which reads
    it once, in order.
    """
    n, largest = len(matrix), 0.0
    for i in range(n):
        if not 0.0 <= matrix[i, i] < np.inf:
            return False
        largest = max(largest, matrix[i, i])
    probe, left, right = np.empty(n), np.empty(n), np.empty(n)
    fill(left, 0.0, n)
    for i in range(n):
        deviation = np.sqrt(max(matrix[i, i], 1e-8 * largest)) or 1.0
        probe[i] = (1 + np.sqrt(i + np.pi) * 1e3 % 1) / deviation
    for i in range(n):
        right[i] = dot_and_add(matrix[i], probe, left, probe[i])
    is_symmetric = True
    for i in range(n):
        is_symmetric &= abs(left[i] - right[i]) * probe[i] <= 1e-12 + 2e-14 * n
    return is_symmetric


def deviations_of(variances: Floats) -> Floats:
    """A riskless asset has no scale of its own, so its covariances are judged on the others'."""
    return np.sqrt(np.maximum(variances, 1e-8 * variances.max() or 1.0))


def correlation_of(matrix: Any) -> Any:
    deviations = deviations_of(matrix.diagonal())
    return matrix / deviations[:, None] / deviations


def require_variances(variances: Floats, labels: Labels | None, what: str) -> None:
    worst = int(variances.argmin())
    if variances[worst] < -(ROUNDING**2) * variances.max() or variances.max() < 0:
        raise IndefiniteCovarianceError(
            f"The {what} of {asset_name(labels, worst)} is {variances[worst]:g}. "
            "A variance cannot be negative."
        )


def _worst_pair(sizes: Any) -> tuple[int, int]:
    first, second = divmod(int(sizes.argmax()), sizes.shape[0])
    return first, second


def require_symmetric(matrix: Any, labels: Labels | None) -> None:
    correlation = correlation_of(matrix)
    asymmetry = abs(correlation - correlation.T)
    if asymmetry.max() > ROUNDING:
        i, j = _worst_pair(asymmetry)
        raise IndefiniteCovarianceError(
            f"The covariance is not symmetric: {asset_name(labels, i)} with "
            f"{asset_name(labels, j)} is {matrix[i, j]:g} one way and {matrix[j, i]:g} the other. "
            "Give the whole matrix, with rows and columns in the same order."
        )


def _require_possible_pairs(matrix: Any, correlation: Any, labels: Labels | None) -> None:
    i, j = _worst_pair(abs(correlation))
    if abs(correlation[i, j]) > 1 + ROUNDING:
        raise IndefiniteCovarianceError(
            f"The covariance of {asset_name(labels, i)} and {asset_name(labels, j)} is "
            f"{matrix[i, j]:g}, more than their variances {matrix[i, i]:g} and {matrix[j, j]:g} "
            f"allow, so the matrix is not positive semidefinite. {_REMEDY}"
        )


def require_dense_semidefinite(matrix: Floats, labels: Labels | None) -> None:
    shifted = matrix.copy()
    shifted.ravel()[:: len(matrix) + 1] += ROUNDING * deviations_of(matrix.diagonal()) ** 2
    # LAPACK starts no threads for a tiny matrix.
    with threads_for(len(matrix)) if len(matrix) >= 64 else nullcontext():
        _, failed = lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        correlation = correlation_of(matrix)
        _require_possible_pairs(matrix, correlation, labels)
        values, vectors = linalg.eigh(correlation, subset_by_index=(0, 0))
        involved = np.argsort(-abs(vectors[:, 0]))[:4]
        raise IndefiniteCovarianceError(
            "The covariance is not positive semidefinite: its correlations have the eigenvalue "
            f"{values[0]:.3g}, mostly along {listing(asset_name(labels, i) for i in involved)}. "
            + _REMEDY
        )


def require_sparse_semidefinite(matrix: Any) -> None:
    correlation = sparse.csc_array(correlation_of(matrix))
    _require_possible_pairs(matrix, correlation, None)
    if (abs(correlation).sum(axis=0) <= 2 * correlation.diagonal() + ROUNDING).all():
        return
    shifted = sparse.csc_array(correlation + ROUNDING * sparse.eye_array(matrix.shape[0]))
    # With pivots taken from the diagonal, their signs are those of the eigenvalues.
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    pivots = factors.U.diagonal()[factors.perm_c]
    if (pivots <= 0).any():
        raise IndefiniteCovarianceError(
            "The covariance is not positive semidefinite, around "
            f"{listing(asset_name(None, i) for i in np.flatnonzero(pivots <= 0))}. {_REMEDY}"
        )
