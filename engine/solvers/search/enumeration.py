"""Braun's strategy: decide what the relaxation makes clear, and enumerate the rest (ch. 4, 6)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ..._types import Floats, Ints
from ...errors import InputError
from ..canonical.program import Point
from .faces import Box, Faces
from .tree import Relaxed

# For each decided pair, by its index, the member that is held at zero.
Decisions = dict[int, int]


@dataclass(frozen=True)
class Relaxation:
    """Solve the semidefinite relaxation, then the subproblems that its estimate leaves open.

    Attributes:
        lower_tolerance, upper_tolerance: A pair is decided when one member's estimate is at most
            the first, and the other's at least the second, as shares of their upper bounds.
        weakest: If given, decide all pairs but this many of the least clear ones instead.
        response: To a decision whose chosen member ends at zero too. "conservative" reopens it
            beside the undecided pairs; "aggressive" keeps what the best answer shows of those.
        subproblem_limit: The enumeration stops after this many.
    """

    lower_tolerance: float = 0.1
    upper_tolerance: float = 0.9
    weakest: int | None = None
    response: Literal["conservative", "aggressive"] = "conservative"
    subproblem_limit: int = 20_000

    def __post_init__(self) -> None:
        if self.response not in ("conservative", "aggressive"):
            raise InputError(f"response is conservative or aggressive, not {self.response!r}.")
        if not self.lower_tolerance < self.upper_tolerance or (self.weakest or 0) < 0:
            raise InputError(
                "lower_tolerance must be below upper_tolerance, and weakest at least 0."
            )

    def decide(self, shares: Floats, pairs: Ints) -> Decisions:
        smaller = pairs[np.arange(len(pairs)), shares[pairs].argmin(axis=1)]
        low, high = shares[pairs].min(axis=1), shares[pairs].max(axis=1)
        if self.weakest is None:
            clear = np.flatnonzero((low <= self.lower_tolerance) & (high >= self.upper_tolerance))
        else:
            clear = np.argsort(high - low, kind="stable")[self.weakest :]
        return {int(pair): int(smaller[pair]) for pair in clear}


@dataclass
class Enumeration:
    faces: Faces
    box: Box
    strategy: Relaxation
    best: Relaxed | None = None
    solved: set[frozenset[int]] = field(default_factory=set)
    exhaustive: bool = False

    def run(self, estimate: Point) -> None:
        pairs = self.faces.pairs
        decisions = self.strategy.decide(self._shares(estimate.x), pairs)
        tried: list[Decisions] = []
        while decisions not in tried and not self.exhaustive:
            tried.append(decisions)
            if not self._enumerate(decisions, estimate):
                return
            self.exhaustive = not decisions
            decisions = self._responded(decisions)

    def _shares(self, x: Floats) -> Floats:
        return np.divide(x, self.box.upper, out=np.zeros(len(x)), where=self.box.upper > 0)

    def _responded(self, decisions: Decisions) -> Decisions:
        if self.best is None:
            return {}
        x, pairs = self.best.point.x, self.faces.pairs
        kept = {pair: zero for pair, zero in decisions.items() if x[pairs[pair]].any()}
        if self.strategy.response == "conservative" or kept == decisions:
            return kept
        shown = Relaxation(0.0, self.strategy.upper_tolerance).decide(self._shares(x), pairs)
        return shown | kept

    def _enumerate(self, decisions: Decisions, estimate: Point) -> bool:
        """Solve each subproblem that keeps the decisions. False if the limit stopped it."""
        start = estimate
        for zeros in _covers(self.faces.pairs.tolist(), frozenset(decisions.values())):
            if zeros in self.solved:
                continue
            if len(self.solved) >= self.strategy.subproblem_limit:
                return False
            self.solved.add(zeros)
            found = self.faces.descend(self.box.with_zeros(sorted(zeros)), start)
            if found is not None:
                # A local descent depends on its start, for which the estimate is the best known.
                start = estimate if self.faces.shift else found.point
                if self.best is None or found.bound < self.best.bound:
                    self.best = found
        return True


def _covers(pairs: list[list[int]], zeros: frozenset[int]) -> Iterator[frozenset[int]]:
    """Sets of variables to hold at zero that together cover every way of meeting all pairs."""
    pair = next((pair for pair in pairs if zeros.isdisjoint(pair)), None)
    if pair is None:
        yield zeros
        return
    # Either this variable is zero, or it is free and all its neighbours are zero.
    neighbours = {a + b - pair[0] for a, b in pairs if pair[0] in (a, b)}
    yield from _covers(pairs, zeros | {pair[0]})
    yield from _covers(pairs, zeros | neighbours)
