"""Braun's fractional program, made quadratic by scaling (Appendix C).

The variables are y = t·x, which sums to one, the scaled buys u, and the scale t. The scaled sales
are the rows u − y + t·holdings. Without the rule that no asset is both bought and sold, this is
convex. Its optimum can nearly always be rescaled to keep that rule; otherwise a search does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...model.constraints import DiscreteLimits
from ...model.problem import Rows
from ...optimality.self_financing import Financing
from ..active_set import driver as active_set
from ..canonical.kinks import bounds, packed, restricted
from ..canonical.program import NoFeasiblePoint, Point, Program, SolverInfo, Stalled
from ..canonical.quadratic import Quadratic
from ..convex.shadow_prices import least_of_sums
from ..search.faces import Box
from ..search.tree import Relaxed, Search

_SUM, _SPENDING, _FIRST_SALE = range(3)
# Both buying and selling this little is rounding.
_NO_WASTE = 1e-12


class Found(NamedTuple):
    point: Point
    box: Box
    gap: float
    searched: bool


def amount_invested(problem: Financing, shares: Floats) -> float:
    """Spending is convex and piecewise linear in this amount, so Newton's method is finite."""
    invested, holdings = problem.budget, problem.holdings
    for _ in range(len(shares) + 2):
        rates = np.where(invested * shares > holdings, problem.buy, -problem.sell)
        before, invested = (
            invested,
            (problem.budget + rates.dot(holdings)) / (1 + rates.dot(shares)),
        )
        if invested == before:
            break
    return invested


class Scaled:
    """The program, and a tree for `Search` whose nodes are boxes on all its terms.

    The first of `rows` is the mean return, whose floor is the one thing that changes.
    """

    def __init__(
        self, problem: Financing, rows: Rows, lower: Floats, upper: Floats, effort: DiscreteLimits
    ) -> None:
        self.problem, self.rows, self.effort = problem, rows, effort
        self.info, self.n = SolverInfo(), len(lower)
        n, holdings, identity = self.n, problem.holdings, np.eye(len(lower))
        sided = [(j, rows.lower[j], 1.0) for j in np.flatnonzero(rows.lower > -np.inf) if j]
        sided += [(j, rows.upper[j], -1.0) for j in np.flatnonzero(rows.upper < np.inf)]
        self.sources, sides, self.signs = np.array([(0, 0.0, 1.0), *sided]).T
        self.sources = self.sources.astype(np.int64)
        floors, caps = np.isfinite(lower) & (lower != 0), np.isfinite(upper) & (upper != 0)
        # Each is a·x ≥ b, which scales to a·y − b·t ≥ 0.
        a = np.vstack(
            [self.signs[:, None] * rows.matrix[self.sources], identity[floors], -identity[caps]]
        )
        b = np.concatenate([self.signs * sides, lower[floors], -upper[caps]])

        self.return_row = _FIRST_SALE + n
        matrix = np.zeros((self.return_row + len(b), 2 * n + 1), order="F")
        matrix[_SUM, :n] = 1
        spent = problem.budget - problem.sell @ holdings
        matrix[_SPENDING] = np.concatenate([problem.sell, -problem.buy - problem.sell, [spent]])
        matrix[_FIRST_SALE : self.return_row] = np.hstack([-identity, identity, holdings[:, None]])
        matrix[self.return_row :, :n], matrix[self.return_row :, -1] = a, -b
        low, high = np.zeros(sum(matrix.shape)), np.full(sum(matrix.shape), np.inf)
        low[:n], high[:n] = np.where(lower >= 0, 0, -np.inf), np.where(upper <= 0, 0, np.inf)
        low[2 * n + 1 :][:2] = high[2 * n + 1 :][:2] = 1.0
        self.box = Box(low, high)
        risk = Quadratic.of(problem.covariance, 2.0, 2 * n + 1)
        size = float(risk.whole_diagonal().max())
        self.program = Program(
            np.zeros(2 * n + 1), risk, matrix, packed(bounds(low, high)), 0.0, size
        )
        self.scales = True

    def least_risk(self, floor: float, start: Point) -> Found | None:
        """None if no portfolio returns `floor`, which may be −inf."""
        row = self.program.matrix[self.return_row]
        row[: self.n], row[-1] = (self.rows.matrix[0], -floor) if floor > -np.inf else (0.0, 1.0)
        return self._searched(start)

    def highest_return(self, start: Point) -> float:
        """Appendix B.1: with t = 1 and no scaling, this is a linear program."""
        n, program, box = self.n, self.program, self.box
        matrix, linear, (low, high) = program.matrix.copy(order="F"), np.zeros(2 * n + 1), box
        matrix[_SPENDING, :n] -= 1
        matrix[[_SUM, self.return_row]] = 0
        linear[:n], low, high = -self.rows.matrix[0], low.copy(), high.copy()
        low[2 * n :][:3] = high[2 * n :][:3] = (1.0, 0.0, 0.0)
        size, flat = float(abs(linear).max()), Quadratic(np.zeros(2 * n + 1))
        self.program = Program(linear, flat, matrix, packed(bounds(low, high)), size, 0.0)
        self.box, self.scales = Box(low, high), False
        try:
            found = self._searched(start._replace(x=start.x / start.x[-1]))
        finally:
            self.program, self.box, self.scales = program, box, True
        if found is None:
            raise NoFeasiblePoint
        return -float(linear @ found.point.x)

    def _searched(self, start: Point) -> Found | None:
        root = self._solved(self.program, start)
        if root is None:
            return None
        if (clean := self._without_waste(root)) is not None:
            return Found(clean, self.box, 0.0, False)
        search = Search[Box](self.effort.node_limit, self.effort.time_limit)
        open_bound = search.explore(self, self.box, Relaxed(-np.inf, root))
        if search.best is None or search.best_node is None:
            if open_bound < np.inf:
                raise Stalled(f"no portfolio was found in {search.nodes} subproblems (node_limit)")
            return None
        return Found(search.best.point, search.best_node, search.gap(open_bound), True)

    def _solved(self, program: Program, start: Point) -> Point | None:
        try:
            return active_set.solve(program, start, self.info)
        except NoFeasiblePoint:
            return None

    def _waste(self, x: Floats) -> Floats:
        n, problem = self.n, self.problem
        buys = x[n : 2 * n]
        both = np.minimum(buys, buys - x[:n] + x[-1] * problem.holdings)
        return both * (problem.buy + problem.sell > 0)

    def _without_waste(self, point: Point) -> Point | None:
        if self._waste(point.x).max() <= _NO_WASTE:
            return point
        if not self.scales:
            return None
        rescaled = self.start_at(point.x[: self.n])
        limits = self.program.matrix[self.return_row :] @ rescaled.x
        return point._replace(x=rescaled.x) if limits.min() >= -_NO_WASTE else None

    def start_at(self, y: Floats) -> Point:
        """The point with these shares, at the scale that spends the budget."""
        scale = 1 / amount_invested(self.problem, y)
        buys = np.maximum(y - scale * self.problem.holdings, 0)
        return Point(np.concatenate([y, buys, [scale]]), np.zeros(len(self.program.matrix)))

    def pair(self, asset: int | Ints) -> tuple[int | Ints, int | Ints]:
        """The terms of an asset's buy and of its sale."""
        return self.n + asset, 2 * self.n + 1 + _FIRST_SALE + asset

    def multipliers(self, point: Point) -> tuple[Floats, float]:
        """Those of `rows` and of the budget, for the weights x = y / t."""
        y = point.y * point.x[-1]
        signed = y[self.return_row :][: len(self.signs)] * self.signs
        return np.bincount(self.sources, signed, len(self.rows.names)).astype(float), -y[_SPENDING]

    def shadow_prices(self, found: Found, noise: float) -> Floats:
        """Of `rows`, on the face of the answer."""
        program = replace(self.program, kinks=restricted(self.program.kinks, *found.box))
        sums = np.zeros((len(self.rows.names), len(found.point.y)))
        own = self.return_row + np.arange(len(self.signs))
        sums[self.sources, own] = self.signs * found.point.x[-1]
        return least_of_sums(program, found.point, sums, noise)

    def relax(self, node: Box, parent: Relaxed) -> Relaxed | None:
        program = replace(self.program, kinks=restricted(self.program.kinks, *node))
        point = self._solved(program, parent.point)
        if point is None:
            return None
        return Relaxed(program.smooth_value(point.x), point)

    def complete(self, node: Box, relaxed: Relaxed) -> Relaxed | None:
        return relaxed if self._waste(relaxed.point.x).max() <= _NO_WASTE else None

    def children(self, node: Box, relaxed: Relaxed) -> list[Box]:
        x = relaxed.point.x
        asset = int(self._waste(x).argmax())
        buy, sale = self.pair(asset)
        order = (sale, buy) if x[asset] > x[-1] * self.problem.holdings[asset] else (buy, sale)
        return [node.with_zeros(np.array([term])) for term in order]
