"""The block-tridiagonal system of a plan. Trades couple two periods only along a diagonal."""

import numpy as np

from ...._blas import lapack
from ...._types import Floats
from ...canonical.program import Program
from ...canonical.quadratic import Quadratic
from . import sweep
from .bordered import HELD
from .dense import cholesky, cholesky_solve

# A larger block leaves the cache, and LAPACK is then the faster.
_SWEPT_AT_MOST = 600


class Chain:
    """A plan's rows, period by period. `hessians` may be replaced between factorisations."""

    def __init__(self, program: Program, hessians: list[Quadratic]) -> None:
        matrix, self.hessians = program.matrix, hessians
        self.shape = periods, n = len(hessians), len(hessians[0].diagonal)
        self.own = matrix.shape[0] - (periods - 1) * n
        row = np.repeat(np.arange(self.own), np.diff(matrix.indptr[: self.own + 1]))
        period, asset = np.divmod(matrix.indices[: len(row)], n)
        self.rows, self.period_of = np.zeros((self.own, n)), np.zeros(self.own, np.int64)
        self.rows[row, asset], self.period_of[row] = matrix.data[: len(row)], period
        self.places = [(self.period_of == t).nonzero()[0] for t in range(periods)]
        self.rows_of = [self.rows[place] for place in self.places]

    def _trades(self, of_rows: Floats) -> Floats:
        return of_rows[self.own :].reshape(-1, self.shape[1])


class DenseChain(Chain):
    """Each period is a dense block, and eliminating it takes its inverse and nothing more."""

    name = "periods"

    def __init__(self, program: Program, hessians: list[Quadratic]) -> None:
        super().__init__(program, hessians)
        periods, n = self.shape
        size = -(-(n + max(map(len, self.places))) // sweep.PANEL) * sweep.PANEL
        self.place_of = np.zeros(self.own, np.int64)
        for place in self.places:
            self.place_of[place] = np.arange(n, n + len(place))
        self.inverses = np.zeros((periods, size, size))
        self.panels, self.room = (
            np.zeros((1 + 2 * sweep.PANEL, size)),
            np.zeros((periods + 1, size)),
        )

    def factor(self, diagonal: Floats, weights: Floats) -> None:
        self.weights, links = weights, self._trades(weights)
        total = np.minimum(diagonal, HELD).reshape(self.shape)
        total[:-1] += links
        total[1:] += links
        for t, (own, square) in enumerate(zip(self.hessians, self.inverses, strict=True)):
            if own.blocks is None or own.loadings is not None or own.sparse is not None:
                parts = own.dense(), 1.0, total[t]
            else:
                parts = (
                    np.require(own.blocks[0], None, ("C", "W")),
                    own.block_scale,
                    total[t] + own.diagonal,
                )
            link, before = (links[t - 1], self.inverses[t - 1]) if t else (0 * links[0], parts[0])
            sweep.assemble(*parts, self.rows_of[t], weights[self.places[t]], link, before, square)
            if len(square) <= _SWEPT_AT_MOST:
                sweep.invert(square, self.shape[1], self.panels)
            else:
                _invert_large(square, self.shape[1])

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        dx, dy = right.reshape(self.shape).copy(), np.empty(len(offsets))
        sweep.solve_chain(
            self.inverses, self.period_of, self.place_of, self.weights, offsets, dx, dy, self.room
        )
        return dx.ravel(), dy


def _invert_large(square: Floats, n: int) -> None:
    """As `sweep.invert`, by LAPACK."""

    def inverse(matrix: Floats) -> Floats:
        lower = lapack.dpotri(cholesky(matrix), lower=1, overwrite_c=1)[0]
        return lower + np.tril(lower, -1).T

    rows, square[:n, :n] = square[n:, :n], inverse(square[:n, :n])
    if len(rows):
        solved = rows @ square[:n, :n]
        corner = inverse(solved @ rows.T - np.diag(square.diagonal()[n:]))
        square[n:, :n], square[n:, n:] = corner @ solved, -corner
        square[:n, :n] -= solved.T @ square[n:, :n]
        square[:n, n:] = square[n:, :n].T


class FactorChain(Chain):
    """A tridiagonal system for each asset, bordered by every period's rows and factors."""

    name = "factor_periods"

    def factor(self, diagonal: Floats, weights: Floats) -> None:
        self.links, self.roots = self._trades(weights), np.sqrt(weights[: self.own])
        own = np.minimum(diagonal, HELD).reshape(self.shape)
        own += [hessian.diagonal for hessian in self.hessians]
        # Springs in series: a stiff trade then cancels nothing.
        self.pivots, self.ratios = own.copy(), np.empty_like(self.links)
        for t, link in enumerate(self.links):
            self.pivots[t] = own[t] + link
            self.ratios[t] = link / self.pivots[t]
            own[t + 1] += own[t] * self.ratios[t]
        self.pivots[-1] = own[-1]

        self.borders = [
            np.vstack([self.roots[place, None] * rows, hessian.scaled_loadings().T])
            for place, rows, hessian in zip(self.places, self.rows_of, self.hessians, strict=True)
        ]
        ends = np.cumsum([0, *map(len, self.borders)]).tolist()
        self.spans = [slice(*ends[t : t + 2]) for t in range(len(own))]
        schur, inverse = np.eye(ends[-1], order="F"), 1 / self.pivots[-1]
        for later in range(len(own) - 1, -1, -1):
            if later < len(self.ratios):
                inverse = 1 / self.pivots[later] + self.ratios[later] ** 2 * inverse
            weighted = self.borders[later] * inverse
            for t in range(later, -1, -1):
                if t < later:
                    weighted *= self.ratios[t]
                schur[self.spans[later], self.spans[t]] += weighted @ self.borders[t].T
        self.lower = cholesky(schur) if len(schur) else schur

    def _along_time(self, right: Floats) -> Floats:
        x = right.copy()
        for t, ratio in enumerate(self.ratios):
            x[t + 1] += ratio * x[t]
        x /= self.pivots
        for t in range(len(self.ratios) - 1, -1, -1):
            x[t] += self.ratios[t] * x[t + 1]
        return x

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        total, dy = right.reshape(self.shape).copy(), np.empty(len(offsets))
        total[1:] += self.links * self._trades(offsets)
        total[:-1] -= self.links * self._trades(offsets)
        x, excess = self._along_time(total), np.empty(len(self.lower))
        for t, (span, place) in enumerate(zip(self.spans, self.places, strict=True)):
            excess[span] = self.borders[t] @ x[t]
            excess[span][: len(place)] -= self.roots[place] * offsets[place]
        multipliers = cholesky_solve(self.lower, excess)
        for t, (span, place) in enumerate(zip(self.spans, self.places, strict=True)):
            total[t] -= multipliers[span] @ self.borders[t]
            dy[place] = self.roots[place] * multipliers[span][: len(place)]
        x = self._along_time(total)
        dy[self.own :] = (self.links * (x[1:] - x[:-1] - self._trades(offsets))).ravel()
        return x.ravel(), dy
