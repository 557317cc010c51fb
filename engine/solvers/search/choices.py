"""Each asset's convex pieces: between concave edges, and on one side of each rule's centre."""

from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..canonical.kinks import Kinks
from ..convex.dual.pieces import Pieces
from .edges import Edges
from .rules import SLACK, Node, Rule, at_centre, counting, sides

BELOW, CENTRE, ABOVE, ANYWHERE = range(4)  # The last is for an asset without a smallest size.


class Choices(NamedTuple):
    """One entry a piece, in the order of the assets."""

    asset: Ints
    low: Ints  # The knots at the ends of its stretch.
    high: Ints
    lower: Floats
    upper: Floats
    side: Ints  # Shape (pieces, rules).

    @classmethod
    def of(cls, kinks: Kinks, edges: Edges, rules: list[Rule], count: int) -> "Choices":
        low = np.sort(np.concatenate([kinks.start[:count], edges.knot]))
        high = np.sort(np.concatenate([kinks.start[1 : count + 1] - 1, edges.knot]))
        asset, side = kinks.start.searchsorted(low, "right") - 1, np.zeros((len(low), 0), np.int64)
        found = cls(asset, low, high, kinks.knots[low], kinks.knots[high], side)
        for rule in rules:
            found = found._by_sides(rule, count)
        return found

    def _by_sides(self, rule: Rule, count: int) -> "Choices":
        each, side = self.only(np.arange(len(self.low)).repeat(4)), np.tile(range(4), len(self.low))
        centre, size = rule.centre[each.asset], SLACK * rule.smallest[each.asset]
        floor = np.where(side == ABOVE, centre + size, np.where(side == CENTRE, centre, -np.inf))
        ceiling = np.where(side == BELOW, centre - size, np.where(side == CENTRE, centre, np.inf))
        each = each._replace(
            lower=np.maximum(each.lower, floor),
            upper=np.minimum(each.upper, ceiling),
            side=np.column_stack([each.side, side]),
        )
        pays = (rule.fee[each.asset] > 0) | (rule.most < count)
        exists = np.where(size > 0, side != ANYWHERE, (side == ANYWHERE) | (side == CENTRE) & pays)
        return each.only((exists & (each.lower <= each.upper)).nonzero()[0])

    def only(self, kept: Ints) -> "Choices":
        return Choices._make(each.take(kept, axis=0) for each in self)

    def within(self, node: Node, rules: list[Rule], knots: Floats) -> "Choices":
        """A stretch that the node only touches is left to its neighbour."""
        lower, upper = node.lower[self.asset], node.upper[self.asset]
        cut = self._replace(
            lower=np.maximum(self.lower, lower), upper=np.minimum(self.upper, upper)
        )
        kept = (knots[self.low] < upper) & (lower < knots[self.high]) | (lower == upper)
        for index, rule in enumerate(rules):
            is_paid = node.counted[index] & (rule.smallest == 0)
            kept &= ~is_paid[self.asset] | (self.side[:, index] != CENTRE)
        return cut.only((kept & (cut.lower <= cut.upper)).nonzero()[0])

    def holding(self, x: Floats) -> Ints:
        """The piece that each weight is in; on a rule's centre, the one that does not count."""
        own = x[self.asset]
        distance = np.maximum(np.maximum(self.lower - own, own - self.upper), 0.0)
        order = np.lexsort(((self.side != CENTRE).sum(axis=1), distance, self.asset))
        return order[self.asset.searchsorted(np.arange(len(x)))]

    def counting(self, node: Node, index: int) -> Bools:
        return (self.side[:, index] != CENTRE) | node.counted[index][self.asset]

    def pieces(self, node: Node, rules: list[Rule], caps: int) -> Pieces:
        """The rules that limit a count are the last of the caps."""
        n, counts = len(node.lower), np.zeros((len(self.low), caps))
        limited = [index for index, rule in enumerate(rules) if rule.most < n]
        for cap, index in enumerate(limited, caps - len(limited)):
            counts[:, cap] = self.counting(node, index)
        fee = np.zeros(len(self.low))
        if rules:
            fee = rules[-1].fee[self.asset] * self.counting(node, len(rules) - 1)
        first = self.asset.searchsorted(np.arange(n + 1))
        return Pieces(first, self.low, self.high, self.lower, self.upper, fee, counts)

    def leaf(self, chosen: Ints, whole: Node, rules: list[Rule], knots: Floats) -> Node:
        """The convex problem in which each asset is in its chosen piece."""
        lower = np.maximum(whole.lower, knots[self.low[chosen]])
        upper = np.minimum(whole.upper, knots[self.high[chosen]])
        node, side = Node(lower, upper, whole.counted), self.side[chosen].T
        for rule, own in zip(rules, side, strict=True):
            node = at_centre(node, rule, own == CENTRE)
        lower, upper, _ = node
        for rule, own in zip(rules, side, strict=True):
            least = np.minimum(rule.centre + rule.smallest, upper)
            lower = np.where(own == ABOVE, np.maximum(lower, least), lower)
            most = np.maximum(rule.centre - rule.smallest, lower)
            upper = np.where(own == BELOW, np.minimum(upper, most), upper)
        return Node(lower, upper, whole.counted)

    def parting(
        self, node: Node, pair: tuple[int, int], rules: list[Rule], knots: Floats, x: Floats
    ) -> list[Node]:
        """Children that part two pieces of one asset, the first one's child first."""
        (own, other), asset = pair, int(self.asset[pair[0]])
        for index, rule in enumerate(rules):
            if self.side[own, index] == self.side[other, index]:
                continue
            if rule.smallest[asset] > 0:
                return sides(node, rule, asset, x)
            children = [at_centre(node, rule, np.array([asset])), counting(node, index, asset)]
            return children if self.side[own, index] == CENTRE else children[::-1]
        is_above = self.low[own] > self.low[other]
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[asset] = upper[asset] = knots[self.low[own] if is_above else self.high[own]]
        children = [node._replace(lower=lower), node._replace(upper=upper)]
        return children if is_above else children[::-1]
