"""Good answers under discrete limits, by dives and swaps that prove nothing."""

import numpy as np

from ..canonical.program import Point
from .nodes import PlainTree
from .rules import Node, at_centre, counting
from .tree import Relaxed, Search

# The local search tries to swap in this many of the best assets left out, for this many nodes each.
_CANDIDATES, _NODES_PER_SWAP = 12, 10


def find_good_answers(tree: PlainTree, search: Search[Node], root: Node, relaxed: Relaxed) -> None:
    """Dive from the relaxation and from the names held now, then swap one asset at a time."""
    n, budget = len(root.lower), search.node_limit * 3 // 4
    search.explore(tree, root, relaxed, min(n + 20, max(budget // 2, 1)))
    if tree.instance.target.any() and not search.exhausted(budget):
        kept = at_centre(root, tree.rules[0], tree.instance.target == 0)
        search.explore(tree, kept, relaxed, min(n + 20, budget // 4))
    tried = None
    while (
        search.best is not None and search.best is not tried and search.can_improve(relaxed.bound)
    ):
        tried = search.best
        start = Relaxed(-np.inf, tried.point)
        for node in _swaps(tree, root, tried.point):
            if search.exhausted(budget) or search.best is not tried:
                break
            search.explore(tree, node, start, _NODES_PER_SWAP)


def _swaps(tree: PlainTree, root: Node, point: Point) -> list[Node]:
    """The answer's own assets and one more, in the order of that one's marginal gain."""
    program, n = tree.program, len(root.lower)
    x, nodes = point.x[:n], []
    wanted = -program.gradient(point.x, point.y)[:n]
    gain = np.maximum(
        np.where(x < root.upper, wanted, -np.inf), np.where(x > root.lower, -wanted, -np.inf)
    )
    for index, rule in enumerate(tree.rules):
        unused = x == rule.centre
        nodes.append(at_centre(root, rule, unused))
        candidates = np.flatnonzero(unused & (gain > -np.inf))
        for asset in candidates[np.argsort(-gain[candidates], kind="stable")[:_CANDIDATES]]:
            others = unused & (np.arange(n) != asset)
            nodes.append(counting(at_centre(root, rule, others), index, asset))
    return nodes
