"""The block-tridiagonal system of a plan, at a cost linear in its periods."""

import numpy as np

from ...._blas import blas, lapack
from ...._types import Floats
from ...canonical.program import Program
from .bordered import HELD
from .dense import cholesky


class PeriodChain:
    """Each period is a dense block with its own rows. The trades between two periods couple them
    only along a diagonal, so eliminating a block takes its inverse and nothing more.
    """

    name = "periods"

    @staticmethod
    def fits(program: Program) -> bool:
        quadratic = program.quadratic
        if program.periods == 1 or quadratic.blocks is None or quadratic.loadings is not None:
            return False
        if quadratic.sparse is None:
            return True
        entries = quadratic.sparse.tocoo()
        return bool(np.isin(abs(entries.row - entries.col), (0, quadratic.blocks.shape[1])).all())

    def __init__(self, program: Program) -> None:
        quadratic, matrix = program.quadratic, program.matrix
        assert quadratic.blocks is not None
        periods, n, _ = quadratic.blocks.shape
        self.program, self.own = program, matrix.shape[0] - (periods - 1) * n
        self.blocks = quadratic.block_scale * quadratic.blocks
        self.diagonal, self.coupling = quadratic.diagonal, np.zeros((periods - 1) * n)
        if quadratic.sparse is not None:
            self.diagonal = self.diagonal + quadratic.sparse.diagonal()
            self.coupling = -quadratic.sparse.diagonal(n)
        row = np.repeat(np.arange(self.own), np.diff(matrix.indptr[: self.own + 1]))
        period, asset = np.divmod(matrix.indices[: len(row)], n)
        self.rows = np.zeros((self.own, n))
        self.rows[row, asset] = matrix.data[: len(row)]
        self.rows_of = [np.unique(row[period == t]) for t in range(periods)]

    def factor(self, diagonal: Floats, weights: Floats) -> None:
        periods, n, _ = self.blocks.shape
        self.weights, trades = weights, weights[self.own :]
        total = self.diagonal + np.minimum(diagonal, HELD)
        total[:-n] += trades
        total[n:] += trades
        self.links, self.inverses = (trades + self.coupling).reshape(-1, n), []
        squares = self.blocks.copy()
        squares.reshape(periods, -1)[:, :: n + 1] += total.reshape(periods, n)
        scaled = self.rows * np.sqrt(weights[: self.own, None])
        for t, rows in enumerate(self.rows_of):
            square = squares[t].T
            if len(rows):
                square = blas.dsyrk(1.0, scaled[rows].T, 1.0, square, lower=1, overwrite_c=1)
            if t:
                square -= self.inverses[-1] * self.links[t - 1] * self.links[t - 1, :, None]
            self.inverses.append(lapack.dpotri(cholesky(square), lower=1, overwrite_c=1)[0])

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        total = right + self.program.combined(self.weights * offsets)
        x, links, inverses = total.reshape(len(self.inverses), -1), self.links, self.inverses
        for t, inverse in enumerate(inverses):
            x[t] = blas.dsymv(1.0, inverse, x[t] + links[t - 1] * x[t - 1] if t else x[t], lower=1)
        for t in range(len(links) - 1, -1, -1):
            x[t] += blas.dsymv(1.0, inverses[t], links[t] * x[t + 1], lower=1)
        return total, self.weights * (self.program.matrix @ total - offsets)
