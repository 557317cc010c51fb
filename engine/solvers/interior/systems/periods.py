"""The block-tridiagonal system of a plan. Trades couple two periods only along a diagonal."""

import numpy as np

from ...._blas import blas, lapack
from ...._types import Floats
from ...canonical.program import Program
from ...canonical.quadratic import Quadratic
from .bordered import HELD
from .dense import cholesky, cholesky_solve


class Chain:
    """A plan's rows, period by period. `hessians` may be replaced between factorisations."""

    def __init__(self, program: Program, hessians: list[Quadratic]) -> None:
        matrix, self.hessians = program.matrix, hessians
        self.shape = periods, n = len(hessians), len(hessians[0].diagonal)
        self.own = matrix.shape[0] - (periods - 1) * n
        row = np.repeat(np.arange(self.own), np.diff(matrix.indptr[: self.own + 1]))
        period, asset = np.divmod(matrix.indices[: len(row)], n)
        rows, period_of = np.zeros((self.own, n)), np.zeros(self.own, np.int64)
        rows[row, asset], period_of[row] = matrix.data[: len(row)], period
        self.places = [(period_of == t).nonzero()[0] for t in range(periods)]
        self.rows = [rows[place] for place in self.places]

    def _with_trades(self, right: Floats, offsets: Floats) -> Floats:
        total, pulls = right.reshape(self.shape).copy(), self.links * self._trades(offsets)
        total[1:] += pulls
        total[:-1] -= pulls
        return total

    def _trades(self, of_rows: Floats) -> Floats:
        return of_rows[self.own :].reshape(-1, self.shape[1])

    def _trade_multipliers(self, x: Floats, offsets: Floats, dy: Floats) -> None:
        dy[self.own :] = (self.links * (x[1:] - x[:-1] - self._trades(offsets))).ravel()

    links: Floats


class DenseChain(Chain):
    """Each period is a dense block, and eliminating it takes its inverse and nothing more."""

    name = "periods"

    def factor(self, diagonal: Floats, weights: Floats) -> None:
        self.weights, self.links, self.inverses = weights, self._trades(weights), []
        total = np.minimum(diagonal, HELD).reshape(self.shape)
        total[:-1] += self.links
        total[1:] += self.links
        for t, (hessian, place) in enumerate(zip(self.hessians, self.places, strict=True)):
            square = hessian.dense(total[t]).T
            if len(place):
                scaled = self.rows[t].T * np.sqrt(weights[place])
                square = blas.dsyrk(1.0, scaled, 1.0, square, lower=1, overwrite_c=1)
            if t:
                square -= self.inverses[-1] * self.links[t - 1] * self.links[t - 1, :, None]
            self.inverses.append(lapack.dpotri(cholesky(square), lower=1, overwrite_c=1)[0])

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        x, links, inverses = self._with_trades(right, offsets), self.links, self.inverses
        pulls, dy = self.weights[: self.own] * offsets[: self.own], np.empty(len(offsets))
        for t, inverse in enumerate(inverses):
            own = x[t] + pulls[self.places[t]].dot(self.rows[t])
            x[t] = blas.dsymv(1.0, inverse, own + links[t - 1] * x[t - 1] if t else own, lower=1)
        for t in range(len(links), -1, -1):
            if t < len(links):
                x[t] += blas.dsymv(1.0, inverses[t], links[t] * x[t + 1], lower=1)
            dy[self.places[t]] = self.rows[t].dot(x[t])
        dy[: self.own] = self.weights[: self.own] * (dy[: self.own] - offsets[: self.own])
        self._trade_multipliers(x, offsets, dy)
        return x.ravel(), dy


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
            for place, rows, hessian in zip(self.places, self.rows, self.hessians, strict=True)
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
        total, dy = self._with_trades(right, offsets), np.empty(len(offsets))
        x, excess = self._along_time(total), np.empty(len(self.lower))
        for t, (span, place) in enumerate(zip(self.spans, self.places, strict=True)):
            excess[span] = self.borders[t] @ x[t]
            excess[span][: len(place)] -= self.roots[place] * offsets[place]
        multipliers = cholesky_solve(self.lower, excess)
        for t, (span, place) in enumerate(zip(self.spans, self.places, strict=True)):
            total[t] -= multipliers[span] @ self.borders[t]
            dy[place] = self.roots[place] * multipliers[span][: len(place)]
        x = self._along_time(total)
        self._trade_multipliers(x, offsets, dy)
        return x.ravel(), dy
