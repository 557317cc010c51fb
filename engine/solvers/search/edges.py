"""The edges at which an asset's cost is concave, as at no trade when a lot is at a loss.

Between two of them the cost is convex, so a node that keeps each weight between two is too.
"""

from typing import NamedTuple

import numpy as np

from ..._compile import plain_entry
from ..._types import Floats, Ints
from ..canonical.kinks import Kinks
from .rules import Node


class Edges(NamedTuple):
    """In the order of the assets, and rising within each."""

    asset: Ints
    knot: Ints  # Its place among the knots.
    at: Floats

    @classmethod
    def of(cls, kinks: Kinks, count: int) -> "Edges":
        slopes = kinks.slopes[: kinks.start[count]]
        knot = ((slopes[1:] < slopes[:-1]) & (slopes[:-1] < np.inf)).nonzero()[0] + 1
        return cls(kinks.start.searchsorted(knot, "right") - 1, knot, kinks.knots[knot])

    def around(self, node: Node, x: Floats) -> Node:
        """The convex piece of the node that x lies in; on an edge, the piece above if any."""
        lower, upper = node.lower.copy(), node.upper.copy()
        is_below = (self.at <= x[self.asset]) & (self.at < upper[self.asset])
        np.maximum.at(lower, self.asset[is_below], self.at[is_below])
        np.minimum.at(upper, self.asset[~is_below], self.at[~is_below])
        return Node(lower, upper, node.counted)

    def split(self, node: Node, asset: int, near: float) -> list[Node]:
        """The two sides of the asset's edge that is nearest this weight, its own side first."""
        at = self.at[self.asset == asset]
        at = at[(node.lower[asset] < at) & (at < node.upper[asset])]
        edge, lower, upper = at[abs(at - near).argmin()], node.lower.copy(), node.upper.copy()
        lower[asset] = upper[asset] = edge
        children = [node._replace(lower=lower), node._replace(upper=upper)]
        return children if near >= edge else children[::-1]


class Hull(NamedTuple):
    """The greatest convex costs below the true ones, on the same knots."""

    kinks: Kinks
    depth: Floats  # Below the true cost, at each knot. Infinite where there is no such cost.
    widening: Floats  # The slope of the depth.

    @classmethod
    def of(cls, kinks: Kinks, edges: Edges) -> "Hull":
        slopes, depth = kinks.slopes.copy(), np.zeros(len(kinks.knots))
        _wrap(*kinks, np.unique(edges.asset), slopes, depth)
        widening = np.subtract(
            kinks.slopes, slopes, out=np.zeros(len(depth)), where=slopes < np.inf
        )
        return cls(kinks._replace(slopes=slopes), depth, widening)

    def shortfall(self, x: Floats) -> Floats:
        """Of each asset's cost at x."""
        start, knots = self.kinks.start[: len(x) + 1], self.kinks.knots
        passed = knots[: start[-1]] <= np.repeat(x, np.diff(start))
        j = start[:-1] + np.maximum(np.add.reduceat(passed, start[:-1], dtype=np.int64) - 1, 0)
        beyond = np.where(self.widening[j] != 0, x - knots[j], 0.0)
        return np.maximum(self.depth[j] + self.widening[j] * beyond, 0.0)


@plain_entry
def _wrap(
    start: Ints, knots: Floats, slopes: Floats, assets: Ints, hull: Floats, depth: Floats
) -> None:
    """From each corner of the hull, the next is the knot that the least mean slope leads to."""
    for k in assets:
        first, last = start[k], start[k + 1] - 1
        j, end = first + int(knots[first] == -np.inf), last - int(knots[last] == np.inf)
        if j > first and end < last and slopes[first] > slopes[end]:
            depth[first] = np.inf
            continue
        corner, least, rise = j, 0.0, 0.0
        if j > first:  # Without a lower bound, the first corner is where the first slope touches.
            for q in range(j, end):
                rise += (slopes[q] - slopes[first]) * (knots[q + 1] - knots[q])
                depth[q + 1], hull[q] = rise, slopes[first]
                if rise < least:
                    corner, least = q + 1, rise
            for q in range(first, corner):
                depth[q] -= least
        while corner < end:
            j, least, corner, rise = corner, slopes[end], last, 0.0
            for q in range(j, end):
                rise += slopes[q] * (knots[q + 1] - knots[q])
                mean = rise / (knots[q + 1] - knots[j]) if q > j else slopes[q]
                if mean <= least:
                    corner, least = q + 1, mean
            depth[j] = 0.0
            for q in range(j, min(corner, end)):
                hull[q] = max(least, hull[j - 1]) if j > first else least
                depth[q + 1] = depth[q] + (slopes[q] - least) * (knots[q + 1] - knots[q])
        if corner <= end:
            depth[corner] = 0.0
