"""Dense, factor and sparse covariances behind one interface."""

from contextlib import nullcontext
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from .._blas import lapack, threads_for
from .._compile import add_scaled, entry, fill
from .._types import Floats, Ints
from ..errors import IndefiniteCovarianceError, ShapeError
from .inputs import Labels, PerAsset, asset_name, labels_of, listing, order_for, spread

# Asymmetry, or a negative eigenvalue of the correlation matrix, up to this size is rounding.
ROUNDING = 1e-8
_REMEDY = "Estimate every entry from the same dates, or shrink the matrix toward its diagonal."


class Covariance(PerAsset):
    def times(self, weights: Floats) -> Floats:
        raise NotImplementedError

    def diagonal(self) -> Floats:
        raise NotImplementedError

    def dense(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def largest_variance(self) -> float:
        return float(self.diagonal().max())

    def times_each(self, portfolios: Floats) -> Floats:
        return np.array([self.times(weights) for weights in portfolios])

    def variance(self, weights: Floats) -> float:
        return max(float(weights @ self.times(weights)), 0.0)


class _StoredCovariance(Covariance):
    matrix: Any

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def times_each(self, portfolios: Floats) -> Floats:
        return portfolios @ self.matrix

    def _reordered(self, order: Ints) -> Self:
        other = super()._reordered(order)
        other.matrix = self.matrix[np.ix_(order, order)]
        return other


class DenseCovariance(_StoredCovariance):
    """A C-contiguous matrix that is known to be symmetric and semidefinite."""

    def __init__(self, matrix: Floats, labels: Labels | None = None) -> None:
        self.matrix, self.labels, self.size = matrix, labels, len(matrix)

    def times(self, weights: Floats) -> Floats:
        if weights.shape == (self.size,) and weights.flags.carray and self.matrix.flags.carray:
            return _rows_of_the_held(self.matrix, weights)
        return self.matrix @ weights

    def dense(self) -> Floats:
        return self.matrix


@entry
def _rows_of_the_held(matrix: Floats, weights: Floats) -> Floats:
    """The product with a symmetric matrix, reading only the rows of the assets that are held."""
    product = np.empty(len(weights))
    fill(product, 0.0, len(weights))
    for i in range(len(weights)):
        if weights[i] != 0.0:
            add_scaled(product, weights[i], matrix[i], len(weights))
    return product


class SparseCovariance(_StoredCovariance):
    """A CSR matrix that is known to be symmetric and semidefinite."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self.size = matrix, matrix.shape[0]

    def times(self, weights: Floats) -> Floats:
        return self.matrix @ weights

    def dense(self) -> Floats:
        return self.matrix.toarray()


class FactorCovariance(Covariance):
    """The covariance LL' + diag(s), which is never formed.

    Args:
        loadings: L, shape (assets, factors), on uncorrelated factors of unit variance.
        specific_variance: s, one number or shape (assets,).
    """

    _asset_axes = (("loadings", 0), ("specific_variance", 0))

    def __init__(self, loadings: Any, specific_variance: Any) -> None:
        matrix = self._matrix("loadings", loadings, axis=0)
        self.loadings: Floats = np.ascontiguousarray(
            matrix.toarray() if sparse.issparse(matrix) else matrix
        )
        specific = self._vector("specific_variance", specific_variance)
        self.specific_variance = spread(specific, len(self.loadings))
        _require_variances(self.specific_variance, self.labels, "specific variance")

    def times(self, weights: Floats) -> Floats:
        return self.loadings @ (weights @ self.loadings) + self.specific_variance * weights

    def diagonal(self) -> Floats:
        return np.einsum("ij,ij->i", self.loadings, self.loadings) + self.specific_variance

    def dense(self) -> Floats:
        return self.loadings @ self.loadings.T + np.diag(self.specific_variance)


def as_covariance(value: Any) -> Covariance:
    """Check a user's covariance: square, finite, symmetric and semidefinite."""
    if isinstance(value, Covariance):
        return value
    reader = PerAsset()
    matrix = reader._matrix("covariance", value, axis=0)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ShapeError(f"covariance must be a square matrix, not shape {matrix.shape}.")
    labels, columns = reader.labels, labels_of("covariance", value, axis=1)
    if labels is not None and columns is not None:
        order = order_for("The covariance's header", columns, labels)
        matrix = matrix if order is None else matrix[:, order]
    deviations = np.sqrt(_require_variances(matrix.diagonal(), labels, "variance"))
    # A riskless asset has no scale of its own, so its covariances are judged on the others'.
    deviations = np.maximum(deviations, 1e-4 * deviations.max() or 1.0)
    correlation = matrix / deviations[:, None] / deviations
    _require_symmetric(matrix, abs(correlation - correlation.T), labels)
    if sparse.issparse(matrix):
        _require_sparse_semidefinite(matrix, sparse.csc_array(correlation))
        return SparseCovariance(sparse.csr_array((matrix + matrix.T) / 2))
    _require_dense_semidefinite(matrix, correlation, labels)
    return DenseCovariance(np.ascontiguousarray((matrix + matrix.T) / 2), labels)


def _require_variances(variances: Floats, labels: Labels | None, what: str) -> Floats:
    worst = int(variances.argmin())
    if variances[worst] < -(ROUNDING**2) * variances.max() or variances.max() < 0:
        raise IndefiniteCovarianceError(
            f"The {what} of {asset_name(labels, worst)} is {variances[worst]:g}. "
            "A variance cannot be negative."
        )
    return np.maximum(variances, 0.0)


def _worst_pair(sizes: Any) -> tuple[int, int]:
    first, second = divmod(int(sizes.argmax()), sizes.shape[0])
    return first, second


def _require_symmetric(matrix: Any, asymmetry: Any, labels: Labels | None) -> None:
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


def _require_dense_semidefinite(matrix: Floats, correlation: Floats, labels: Labels | None) -> None:
    shifted = correlation + ROUNDING * np.eye(len(matrix))
    # LAPACK starts no threads for a tiny matrix.
    with threads_for(len(matrix)) if len(matrix) >= 64 else nullcontext():
        _, failed = lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)
    if failed:
        _require_possible_pairs(matrix, correlation, labels)
        values, vectors = linalg.eigh(correlation, subset_by_index=(0, 0))
        involved = np.argsort(-abs(vectors[:, 0]))[:4]
        raise IndefiniteCovarianceError(
            "The covariance is not positive semidefinite: its correlations have the eigenvalue "
            f"{values[0]:.3g}, mostly along {listing(asset_name(labels, i) for i in involved)}. "
            + _REMEDY
        )


def _require_sparse_semidefinite(matrix: Any, correlation: Any) -> None:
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
