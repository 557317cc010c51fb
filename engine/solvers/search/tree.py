"""Branch and bound over convex subproblems, each warm-started from its parent."""

import heapq
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from ..canonical.program import Point

Node = TypeVar("Node")

# A node that cannot improve the best answer by this share of it is not opened.
CLOSED = 1e-9


class Relaxed(NamedTuple):
    bound: float
    point: Point
    detail: Any = None  # What its tree needs to round it, and to branch on it.


class Tree(Protocol[Node]):
    def relax(self, node: Node, parent: Relaxed) -> Relaxed | None:
        """A lower bound on the node and the point that attains it, or None if it is empty."""
        ...

    def complete(self, node: Node, relaxed: Relaxed) -> Relaxed | None:
        """A feasible point that this one leads to, with its objective, if there is one."""
        ...

    def children(self, node: Node, relaxed: Relaxed) -> list[Node]:
        """Nodes that together hold all feasible points of this one, the likeliest first."""
        ...


@dataclass
class Search(Generic[Node]):
    """The best answer so far, and what is left of the limits on finding a better one."""

    node_limit: int
    time_limit: float | None = None
    best: Relaxed | None = None
    best_node: Node | None = None
    nodes: int = 0
    _started: float = field(default_factory=time.perf_counter)

    @property
    def is_late(self) -> bool:
        return self.time_limit is not None and time.perf_counter() - self._started > self.time_limit

    def exhausted(self, limit: int) -> bool:
        return self.nodes >= min(limit, self.node_limit) or (self.is_late and self.nodes > 0)

    @property
    def cutoff(self) -> float:
        if self.best is None:
            return np.inf
        return self.best.bound - CLOSED * abs(self.best.bound) - 1e-18

    def can_improve(self, bound: float) -> bool:
        return bound < self.cutoff

    def offer(self, found: Relaxed | None, node: Node) -> None:
        if found is not None and self.can_improve(found.bound):
            self.best, self.best_node = found, node

    def explore(
        self,
        tree: Tree[Node],
        root: Node,
        parent: Relaxed,
        most: int | None = None,
        is_enough: Callable[[float], bool] = lambda bound: False,
    ) -> float:
        """Dive from the open node of least bound, again and again, for at most `most` nodes.

        Returns a lower bound on all of `root` that the best answer does not match. It also
        stops once that bound `is_enough`.
        """
        limit, order = self.node_limit if most is None else self.nodes + most, count()
        waiting = [(parent.bound, next(order), root, parent)]
        while waiting and not self.exhausted(limit):
            _, _, node, parent = heapq.heappop(waiting)
            while self.can_improve(parent.bound):
                least = min(parent.bound, waiting[0][0]) if waiting else parent.bound
                if self.exhausted(limit) or is_enough(least):
                    return least
                self.nodes += 1
                relaxed = tree.relax(node, parent)
                if relaxed is None or not self.can_improve(relaxed.bound):
                    break
                self.offer(tree.complete(node, relaxed), node)
                children = tree.children(node, relaxed) if self.can_improve(relaxed.bound) else []
                if not children:
                    break
                node, parent = children[0], relaxed
                for child in children[1:]:
                    heapq.heappush(waiting, (relaxed.bound, next(order), child, relaxed))
        return waiting[0][0] if waiting else np.inf

    def gap(self, open_bound: float) -> float:
        assert self.best is not None
        return self.best.bound - open_bound if self.can_improve(open_bound) else 0.0
