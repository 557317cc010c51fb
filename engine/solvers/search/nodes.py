"""The convex subproblems of a search: a node's plain bound, and the answers that it leads to."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ..._types import Floats
from ...errors import InfeasibleError
from ...model.problem import Instance
from ..canonical.kinks import restricted, with_kink
from ..canonical.program import NoFeasiblePoint, Point, Program, SolverInfo, Stalled
from ..convex.driver import minimise
from .edges import Edges, Hull
from .rules import Node, Rule, around, narrowed, split
from .tree import Relaxed

# With tax lots an answer is optimal within this gap: 0.1 bp of the portfolio, or that share of an
# objective above 1. Each asset that is rounded adds to a gap, so beyond 500 it grows with them.
_TAX_TOLERANCE, _MANY = 1e-5, 500


@dataclass
class PlainTree:
    """Bounds a node by the convex hulls of its costs and fees alone. Any objective can take it."""

    instance: Instance
    program: Program
    rules: list[Rule]
    edges: Edges
    root: Node
    info: SolverInfo
    greedy: bool = False
    _solved: dict[int, Relaxed | None] = field(default_factory=dict)

    @property
    def has_lots(self) -> bool:
        """That are not convex."""
        return len(self.edges.at) > 0

    def tolerance(self, objective: float) -> float:
        scale = max(abs(objective), 1.0) * max(len(self.root.lower) / _MANY, 1.0)
        return _TAX_TOLERANCE * scale if self.has_lots else 0.0

    def restricted_to(self, node: Node) -> Program:
        kinks, n = self.program.kinks, len(node.lower)
        lower, upper = kinks.lower, kinks.upper
        lower[:n], upper[:n] = node.lower, node.upper
        return replace(self.program, kinks=restricted(kinks, lower, upper))

    def relax(self, node: Node, parent: Relaxed) -> Relaxed | None:
        tight, n = narrowed(node, self.rules), len(node.lower)
        if tight is None:
            return None
        x, has_fees = parent.point.x[:n], any(rule.fee.any() for rule in self.rules)
        inside = (tight.lower <= x).all() and (x <= tight.upper).all()
        is_plain = not has_fees and not self.has_lots and parent.detail is None
        if inside and is_plain and parent.bound > -np.inf:
            return parent
        program, hull = self.restricted_to(tight), None
        if self.has_lots:
            hull = Hull.of(program.kinks, Edges.of(program.kinks, n))
            program = replace(program, kinks=hull.kinks)
            if (endless := hull.depth[hull.kinks.start[:n]] == np.inf).any():
                return Relaxed(parent.bound, parent.point, np.where(endless, np.inf, 0.0))
        left, right = np.zeros((2, n))
        if has_fees:
            rule = self.rules[-1]
            unpaid = np.where(tight.counted[-1], 0.0, rule.fee)
            room = np.array([rule.centre - tight.lower, tight.upper - rule.centre])
            left, right = np.divide(unpaid, room, out=np.zeros((2, n)), where=room > 0)
            kinks = with_kink(program.kinks, np.arange(n), rule.centre, -left, right)
            program = replace(program, kinks=kinks)
        if (point := self._minimum(program, parent.point)) is None:
            return None
        x = point.x[:n]
        bound, trade = self.instance.total(x), x - self.instance.target
        if has_fees:
            bound += self.rules[-1].fee @ tight.counted[-1]
            bound += np.maximum(-left * trade, right * trade).sum()
        if hull is None:
            return Relaxed(max(bound, parent.bound), point)
        shortfall = hull.shortfall(x)
        return Relaxed(max(bound - shortfall.sum(), parent.bound), point, shortfall)

    def complete(self, node: Node, relaxed: Relaxed) -> Relaxed | None:
        x = relaxed.point.x[: len(node.lower)]
        if not all(rule.holds(x) for rule in self.rules):
            return None
        if relaxed.detail is None or not relaxed.detail.any():
            return Relaxed(self.objective(x), relaxed.point)
        if relaxed.detail.max() == np.inf:
            return None
        return self.optimum_of(self.piece_around(x), relaxed.point)

    def children(self, node: Node, relaxed: Relaxed) -> list[Node]:
        tight, x = narrowed(node, self.rules) or node, relaxed.point.x[: len(node.lower)]
        shortfall = np.zeros(1) if relaxed.detail is None else relaxed.detail
        children = split(tight, self.rules, x, self.greedy) if shortfall.max() < np.inf else []
        if children or not shortfall.any():
            return children
        asset = int(shortfall.argmax())
        return self.edges.split(tight, asset, x[asset])

    def piece_around(self, x: Floats) -> Node:
        """The convex piece of the problem that x lies in."""
        whole = self.root._replace(upper=self.instance.upper)
        return self.edges.around(around(whole, self.rules, x), x)

    def optimum_of(self, piece: Node, start: Point) -> Relaxed | None:
        """The best answer in a convex piece, if it has one."""
        key = hash((piece.lower.tobytes(), piece.upper.tobytes()))
        if key not in self._solved:
            point = found = None
            with suppress(Stalled):  # No proof rests on it.
                point = self._minimum(self.restricted_to(piece), start)
            if point is not None:
                x = point.x[: len(piece.lower)]
                if all(rule.holds(x) for rule in self.rules):
                    found = Relaxed(self.objective(x), point)
            self._solved[key] = found
        return self._solved[key]

    def objective(self, x: Floats) -> float:
        return self.instance.total(x) + self.fees(x)

    def fees(self, x: Floats) -> float:
        return float(sum(rule.fee[x != rule.centre].sum() for rule in self.rules))

    def _minimum(self, program: Program, start: Point) -> Point | None:
        try:
            return minimise(program, self.instance.objective, start, self.info)
        except (NoFeasiblePoint, InfeasibleError):
            return None
