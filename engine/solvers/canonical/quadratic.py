"""The matrix G of the model, as a sum of parts that keep their structure."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..._types import Floats
from ...model.covariance import Covariance, FactorCovariance, SparseCovariance


@dataclass(eq=False)  # Not frozen, which would triple the time to build one.
class Quadratic:
    """G = diag(diagonal) + block_scale·diag(blocks) + loading_scale·diag(LL') + sparse.

    `blocks` has shape (count, size, size) and `loadings` (count, size, factors), with one of each
    per period. They may cover only the leading variables. The scales spare a copy of the user's.
    """

    diagonal: Floats
    blocks: Floats | None = None
    block_scale: float = 0.0
    loadings: Floats | None = None
    loading_scale: float = 0.0
    sparse: Any = None

    @classmethod
    def of(cls, covariance: Covariance, scale: float, size: int) -> "Quadratic":
        """scale × covariance, on the leading assets of `size` variables."""
        diagonal = np.zeros(size)
        if not scale:
            return cls(diagonal)
        if isinstance(covariance, FactorCovariance):
            diagonal[: len(covariance.loadings)] = scale * covariance.specific_variance
            return cls(diagonal, loadings=covariance.loadings[None], loading_scale=scale)
        if isinstance(covariance, SparseCovariance):
            matrix = scale * covariance.matrix
            matrix.resize((size, size))
            return cls(diagonal, sparse=matrix)
        return cls(diagonal, blocks=covariance.dense()[None], block_scale=scale)

    @classmethod
    def stacked(cls, parts: list["Quadratic"]) -> "Quadratic":
        """The block-diagonal matrix of equally sized parts."""
        if len(parts) == 1:
            return parts[0]
        size = len(parts[0].diagonal)
        total = cls(np.concatenate([part.diagonal for part in parts]))
        if any(part.blocks is not None for part in parts):
            blocks = np.zeros((len(parts), size, size))
            for block, part in zip(blocks, parts, strict=True):
                if part.blocks is not None:
                    covered = part.blocks.shape[1]
                    np.multiply(part.blocks[0], part.block_scale, out=block[:covered, :covered])
            total = replace(total, blocks=blocks, block_scale=1.0)
        if any(part.loadings is not None for part in parts):
            loadings = np.zeros((len(parts), size, max(part.factors for part in parts)))
            for own, part in zip(loadings, parts, strict=True):
                own[:, : part.factors] = part.scaled_loadings()
            total = replace(total, loadings=loadings, loading_scale=1.0)
        if any(part.sparse is not None for part in parts):
            empty = sparse.csr_array((size, size))
            pieces = [empty if part.sparse is None else part.sparse for part in parts]
            total = replace(total, sparse=sparse.csr_array(sparse.block_diag(pieces)))
        return total

    @property
    def factors(self) -> int:
        return 0 if self.loadings is None else len(self.loadings) * self.loadings.shape[2]

    def sharing(self, other: "Quadratic") -> "Quadratic":
        """The same matrix, on the other's arrays where they are equal."""
        if _are_equal(self.blocks, other.blocks):
            return self if self.blocks is other.blocks else replace(self, blocks=other.blocks)
        if _are_equal(self.loadings, other.loadings):
            return replace(self, loadings=other.loadings)
        return self

    def __add__(self, other: "Quadratic") -> "Quadratic":
        total = replace(self, diagonal=self.diagonal + other.diagonal)
        if other.blocks is not None:
            blocks, scale = other.blocks, other.block_scale
            if self.blocks is other.blocks:
                scale += self.block_scale
            elif self.blocks is not None:
                blocks, scale = self.block_scale * self.blocks + scale * blocks, 1.0
            total = replace(total, blocks=blocks, block_scale=scale)
        if other.loadings is not None:
            loadings, scale = other.loadings, other.loading_scale
            if self.loadings is other.loadings:
                scale += self.loading_scale
            elif self.loadings is not None:
                loadings = np.hstack([self.scaled_loadings(), other.scaled_loadings()])[None]
                scale = 1.0
            total = replace(total, loadings=loadings, loading_scale=scale)
        if other.sparse is not None:
            matrix = other.sparse if self.sparse is None else self.sparse + other.sparse
            total = replace(total, sparse=matrix)
        return total

    def scaled(self, factor: float) -> "Quadratic":
        return replace(
            self,
            diagonal=factor * self.diagonal,
            block_scale=factor * self.block_scale,
            loading_scale=factor * self.loading_scale,
            sparse=None if self.sparse is None else factor * self.sparse,
        )

    def scaled_loadings(self) -> Floats:
        """The loadings with their scale applied, and a row for every variable."""
        loadings = np.zeros((len(self.diagonal), self.factors))
        for t, own in enumerate(() if self.loadings is None else self.loadings):
            size, k = own.shape
            loadings[t * size : (t + 1) * size, t * k : (t + 1) * k] = self.loading_scale**0.5 * own
        return loadings

    def times(self, x: Floats) -> Floats:
        product = self.diagonal * x
        if self.blocks is not None:
            count, size, _ = self.blocks.shape
            stacked = self.blocks @ x[: count * size].reshape(count, size, 1)
            product[: count * size] += self.block_scale * stacked.ravel()
        if self.loadings is not None:
            for t, own in enumerate(self.loadings):
                span = slice(t * len(own), (t + 1) * len(own))
                product[span] += own @ (self.loading_scale * (x[span] @ own))
        if self.sparse is not None:
            product += self.sparse @ x
        return product

    def whole_diagonal(self) -> Floats:
        diagonal = self.diagonal.copy()
        if self.blocks is not None:
            entries = self.blocks.diagonal(axis1=1, axis2=2).ravel()
            diagonal[: len(entries)] += self.block_scale * entries
        if self.loadings is not None:
            entries = np.einsum("tij,tij->ti", self.loadings, self.loadings).ravel()
            diagonal[: len(entries)] += self.loading_scale * entries
        if self.sparse is not None:
            diagonal += self.sparse.diagonal()
        return diagonal

    def dense(self) -> Floats:
        size = len(self.diagonal)
        if self.blocks is not None and self.blocks.shape[1] == size:
            matrix = np.multiply(self.blocks[0], self.block_scale, order="C")
        else:
            matrix = np.zeros((size, size))
            for index, block in enumerate(() if self.blocks is None else self.blocks):
                span = slice(index * len(block), (index + 1) * len(block))
                matrix[span, span] = self.block_scale * block
        matrix.ravel()[:: size + 1] += self.diagonal
        if self.sparse is not None:
            matrix += self.sparse.toarray()
        if self.loadings is not None:
            loadings = self.scaled_loadings()
            matrix += loadings @ loadings.T
        return matrix


def _are_equal(first: Floats | None, second: Floats | None) -> bool:
    if first is None or second is None or first.shape != second.shape or not first.size:
        return False
    if first is second or (first.base is not None and first.base is second.base):
        return first is second or first.ctypes.data == second.ctypes.data
    return first.flat[0] == second.flat[0] and np.array_equal(first, second)
