"""Dense, factor and sparse covariances behind one interface."""

from contextlib import suppress
from functools import cached_property
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from .._compile import add_scaled, entry, fill
from .._types import Floats, Ints
from ..errors import ShapeError
from .inputs import Labels, PerAsset, floats, labels_of, order_for, spread
from .semidefinite import (
    is_plainly_symmetric,
    require_dense_semidefinite,
    require_sparse_semidefinite,
    require_symmetric,
    require_variances,
)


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
        require_variances(self.specific_variance, self.labels, "specific variance")

    @cached_property
    def by_factor(self) -> Floats:
        """A row of loadings for each factor, and then a row of ones."""
        rows = np.ones((self.loadings.shape[1] + 1, len(self.loadings)))
        rows[:-1] = self.loadings.T
        return rows

    @cached_property
    def least_specific_variance(self) -> float:
        return float(self.specific_variance.min())

    def _reordered(self, order: Ints) -> Self:
        other = super()._reordered(order)
        vars(other).pop("by_factor", None)
        return other

    def times(self, weights: Floats) -> Floats:
        return self.loadings.dot(weights.dot(self.loadings)) + self.specific_variance * weights

    def diagonal(self) -> Floats:
        return np.einsum("ij,ij->i", self.loadings, self.loadings) + self.specific_variance

    def dense(self) -> Floats:
        return self.loadings @ self.loadings.T + np.diag(self.specific_variance)


# The matrix last checked, while it is in use: an objective and its caps are often given the same.
_checked: WeakValueDictionary[str, DenseCovariance] = WeakValueDictionary()


def as_covariance(value: Any, assume_semidefinite: bool = False) -> Covariance:
    """Check a user's covariance: square, finite, symmetric and, unless assumed, semidefinite."""
    if isinstance(value, Covariance):
        return value
    if sparse.issparse(value):
        matrix = _symmetric(value)
        if not assume_semidefinite:
            require_sparse_semidefinite(matrix)
        return SparseCovariance(sparse.csr_array(matrix))
    given, labels = floats("covariance", value), labels_of("covariance", value)
    columns, matrix = labels_of("covariance", value, axis=1), None
    is_square = given.ndim == 2 and given.shape[0] == given.shape[1] > 0
    if is_square and (labels is columns or labels == columns):
        matrix = _in_place(given)
    if matrix is None or not is_plainly_symmetric(matrix):
        matrix = np.ascontiguousarray(_symmetric(value))
    if assume_semidefinite:
        return DenseCovariance(matrix, labels)
    last = _checked.get("last")
    if (
        last is not None
        and last.matrix[0, 0] == matrix[0, 0]
        and np.array_equal(last.matrix, matrix)
    ):
        return DenseCovariance(last.matrix, labels)
    require_dense_semidefinite(matrix, labels)
    _checked["last"] = checked = DenseCovariance(matrix.copy(), labels)
    return checked


def _in_place(matrix: Floats) -> Floats:
    """It or its transpose, as the one type of array that the kernels are compiled for."""
    view = matrix.T if matrix.flags.f_contiguous else matrix.view()
    with suppress(ValueError):
        view.flags.writeable = True  # pandas hands out its data read-only. Nothing writes to it.
    return view if view.flags.carray else np.array(view, order="C")


def _symmetric(value: Any) -> Any:
    reader = PerAsset()
    matrix = reader._matrix("covariance", value, axis=0)
    if matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ShapeError(f"covariance must be a square matrix, not shape {matrix.shape}.")
    labels, columns = reader.labels, labels_of("covariance", value, axis=1)
    if labels is not None and columns is not None:
        order = order_for("The covariance's header", columns, labels)
        matrix = matrix if order is None else matrix[:, order]
    require_variances(matrix.diagonal(), labels, "variance")
    require_symmetric(matrix, labels)
    return (matrix + matrix.T) / 2
