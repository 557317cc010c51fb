"""Choosing the linear solver from the structure of a program."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...._types import Bools, Floats
from ...canonical.program import Program
from ...canonical.quadratic import Quadratic
from .blocks import BlockCore, partition
from .bordered import AugmentedCore, Bordered, Core, DiagonalCore
from .dense import DenseNormal
from .periods import Chain, DenseChain, FactorChain

# Up to this many variables a dense matrix is the fastest whatever the structure.
_TINY = 100
# A row with so few entries joins the core; as part of the border it would cost a solve.
_SHORT = 4
# Up to here, dense arithmetic beats a sparse factorisation that fills in.
_DENSE_AT_MOST = 8000
# With more rows than this, all but the really long ones join the sparse augmented system.
_WIDEST_BORDER = 1500


class System(Protocol):
    name: str

    def factor(self, diagonal: Floats, weights: Floats) -> None: ...

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]: ...


def system_for(program: Program, hessians: list[Quadratic], before: System | None = None) -> System:
    """For the program's rows and these periods of G. A system for other multiples of the same
    matrices, `before`, may be used again.
    """
    if isinstance(before, Chain):
        before.hessians = hessians
        return before
    matrix, (m, n) = program.matrix, program.matrix.shape
    if program.periods and n > _TINY:
        if any(each.blocks is not None for each in hessians):
            return DenseChain(program, hessians)
        if all(each.sparse is None for each in hessians):
            return FactorChain(program, hessians)
    quadratic = Quadratic.stacked(hessians)
    one_block = quadratic.blocks is not None and len(quadratic.blocks) == 1
    factors = quadratic.factors
    if one_block or n <= _TINY or (not sparse.issparse(matrix) and m + factors > n):
        return DenseNormal(quadratic, matrix)

    lengths = np.diff(matrix.indptr) if sparse.issparse(matrix) else np.count_nonzero(matrix, 1)
    is_short = lengths <= _SHORT
    crowded = (~is_short).sum() > _WIDEST_BORDER
    if crowded:
        is_short = lengths <= n // 20
    elif quadratic.blocks is None and quadratic.sparse is None and m <= _WIDEST_BORDER // 5:
        is_short[:] = False
    short_rows, border = sparse.csr_array(matrix[is_short]), _border(quadratic, matrix, is_short)
    core = _core(quadratic, short_rows, border, crowded)
    if core is None:
        return DenseNormal(quadratic, matrix)
    return Bordered(core, short_rows, is_short, border)


def _border(quadratic: Quadratic, matrix: Any, is_short: Bools) -> Any:
    rows = matrix[~is_short]
    if quadratic.loadings is None:
        return rows
    dense = rows.toarray() if sparse.issparse(rows) else rows
    return np.vstack([dense, quadratic.scaled_loadings().T])


def _core(quadratic: Quadratic, short_rows: Any, border: Any, crowded: bool) -> Core | None:
    """None where the factors would fill in so far that a dense matrix is faster."""
    n = len(quadratic.diagonal)
    if quadratic.blocks is None and quadratic.sparse is None and not short_rows.shape[0]:
        return DiagonalCore(quadratic.diagonal, border)
    hessian = sparse.diags_array(quadratic.diagonal, format="csr")
    if quadratic.blocks is not None:
        steps = np.arange(len(quadratic.blocks) + 1)
        blocks = (quadratic.block_scale * quadratic.blocks, steps[:-1], steps)
        hessian = hessian + sparse.bsr_array(blocks, shape=(n, n)).tocsr()
    if quadratic.sparse is not None:
        hessian = hessian + quadratic.sparse
    pattern = sparse.csr_array(abs(hessian) + abs(short_rows).T @ abs(short_rows))
    entries = pattern.tocoo()
    parts = partition(entries, np.arange(n))
    if np.diff(parts.cuts).max() > 1000 or pattern.nnz < 4 * n:
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True).astype(np.int64)
        parts = min(parts, partition(entries, order), key=lambda option: option.work)
    if not crowded and np.diff(parts.cuts).max() <= 1000:
        return BlockCore(hessian, short_rows, border, parts)
    if n <= _DENSE_AT_MOST and pattern.nnz > 6 * n and quadratic.loadings is None:
        return None
    return AugmentedCore(hessian, short_rows, border)
