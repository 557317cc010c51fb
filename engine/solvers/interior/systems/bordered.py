"""Block elimination (PTW §6.5): a structured core, bordered by the long rows and the factors."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...._types import Bools, Floats
from ...canonical.program import Stalled
from .dense import cholesky, cholesky_solve

# Stands for an infinite diagonal entry; its square root must not overflow a product.
HELD = 1e100


class Core(Protocol):
    """K = the structured part of G + diag(D) + the short rows' B'WB."""

    name: str

    def factor(self, diagonal: Floats, weights: Floats) -> Floats:
        """Factor K, and return U·K⁻¹·U' for the border U, in at least its lower triangle."""
        ...

    def solve(self, right: Floats) -> Floats: ...


class Bordered:
    """A factor's loadings are a row of weight one, so a low-rank G needs no n × n matrix."""

    def __init__(self, core: Core, short_rows: Any, is_short: Bools, border: Any) -> None:
        self.core, self.name, self.is_short = core, core.name, is_short
        self.short_rows, self.border = short_rows, border
        self.short_columns, self.border_columns = short_rows.T, border.T
        self.factors = border.shape[0] - int((~is_short).sum())

    def factor(self, diagonal: Floats, weights: Floats) -> None:
        self.short_weights = weights[self.is_short]
        self.roots = np.sqrt(np.concatenate([weights[~self.is_short], np.ones(self.factors)]))
        schur = self.core.factor(np.minimum(diagonal, HELD), self.short_weights)
        schur = np.asfortranarray(self.roots[:, None] * schur * self.roots)
        schur[np.diag_indices(len(schur))] += 1
        self.lower = cholesky(schur) if len(schur) else schur

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        short, dy = offsets[self.is_short], np.empty(len(offsets))
        if len(short):
            right = right + self.short_columns @ (self.short_weights * short)
        long = np.concatenate([offsets[~self.is_short], np.zeros(self.factors)])
        excess = self.roots * (self.border @ self.core.solve(right) - long)
        multipliers = self.roots * cholesky_solve(self.lower, excess)
        dx = self.core.solve(right - self.border_columns @ multipliers)
        dy[~self.is_short] = multipliers[: len(multipliers) - self.factors]
        dy[self.is_short] = self.short_weights * (self.short_rows @ dx - short)
        return dx, dy


class DiagonalCore:
    name = "low_rank"

    def __init__(self, diagonal: Floats, border: Any) -> None:
        self.base = diagonal
        self.border = border.toarray() if sparse.issparse(border) else border

    def factor(self, diagonal: Floats, weights: Floats) -> Floats:
        self.inverse = 1 / (self.base + diagonal)
        scaled = self.border * np.sqrt(self.inverse)
        return scaled @ scaled.T

    def solve(self, right: Floats) -> Floats:
        return self.inverse * right


class AugmentedCore:
    """The sparse quasi-definite system of G and the short rows, which needs no pivoting."""

    name = "augmented"

    def __init__(self, hessian: Any, short_rows: Any, border: Any) -> None:
        self.hessian, self.short_rows = hessian, short_rows
        self.border = border.toarray() if sparse.issparse(border) else border

    def factor(self, diagonal: Floats, weights: Floats) -> Floats:
        rows = (self.short_rows * np.sqrt(weights)[:, None]).tocsr()
        corner = self.hessian + sparse.diags_array(diagonal)
        blocks = [[corner, rows.T], [rows, -sparse.eye_array(len(weights))]]
        try:
            self.factors = splu(
                sparse.block_array(blocks, format="csc"),
                "MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise Stalled("its linear system is singular") from None
        return self.border @ self.solve(self.border.T)

    def solve(self, right: Floats) -> Floats:
        padded = np.zeros((self.factors.shape[0], *right.shape[1:]))
        padded[: len(right)] = right
        return self.factors.solve(padded)[: len(right)]
