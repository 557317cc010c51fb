"""The subproblems of a quadratic program with orthogonality: boxes with some variables at zero."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..canonical.kinks import restricted
from ..canonical.program import NoFeasiblePoint, Point, Program, SolverInfo
from ..canonical.quadratic import Quadratic
from ..convex.choice import solve_core
from .tree import Relaxed

_MOST_DESCENTS = 300


class Box(NamedTuple):
    lower: Floats
    upper: Floats

    def with_zeros(self, variables: Ints | list[int]) -> "Box":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[variables] = np.maximum(lower[variables], 0)
        upper[variables] = np.minimum(upper[variables], 0)
        return Box(lower, upper)


@dataclass
class Faces:
    """A tree for `Search`. `shift` is the least multiple of I that makes the Hessian convex."""

    program: Program
    pairs: Ints
    shift: float
    info: SolverInfo

    def _convex(self, box: Box, centre: Floats, start: Point) -> Point | None:
        """Minimise the objective plus shift/2·|x − centre|² on the box."""
        if (box.lower > box.upper).any():
            return None
        program, n = self.program, len(centre)
        lower, upper = program.kinks.lower, program.kinks.upper
        lower[:n], upper[:n] = box
        program = replace(program, kinks=restricted(program.kinks, lower, upper))
        if self.shift:
            program = program.plus(-self.shift * centre, Quadratic(np.full(n, self.shift)))
        try:
            return solve_core(program, start, self.info)
        except NoFeasiblePoint:
            return None

    def descend(self, box: Box, start: Point) -> Relaxed | None:
        """The box's optimum if the objective is convex, else a stationary point below `start`."""
        for _ in range(_MOST_DESCENTS):
            point = self._convex(box, start.x, start)
            if point is None:
                return None
            start, moved = point, abs(point.x - start.x).max()
            if not self.shift or moved <= 1e-12 * abs(point.x).max():
                break
        return Relaxed(self.program.smooth_value(start.x), start)

    def _looseness(self, box: Box, x: Floats) -> Floats:
        """What the convex underestimator lacks in each variable: nothing at the box's corners."""
        if not self.shift:
            return np.zeros(len(x))
        return self.shift / 2 * (x - box.lower) * (box.upper - x)

    def relax(self, node: Box, parent: Relaxed) -> Relaxed | None:
        centre = (node.lower + node.upper) / 2 if self.shift else parent.point.x
        point = self._convex(node, centre, parent.point)
        if point is None:
            return None
        bound = self.program.smooth_value(point.x) - self._looseness(node, point.x).sum()
        return Relaxed(max(bound, parent.bound), point)

    def overlaps(self, x: Floats) -> Floats:
        return abs(x[self.pairs]).min(axis=1)

    def complete(self, node: Box, relaxed: Relaxed) -> Relaxed | None:
        x = relaxed.point.x
        return (
            None if self.overlaps(x).any() else Relaxed(self.program.smooth_value(x), relaxed.point)
        )

    def children(self, node: Box, relaxed: Relaxed) -> list[Box]:
        x = relaxed.point.x
        overlaps = self.overlaps(x)
        if overlaps.any():
            pair = self.pairs[overlaps.argmax()]
            return [node.with_zeros([i]) for i in pair[np.argsort(abs(x[pair]))]]
        i = int(self._looseness(node, x).argmax())
        lower, upper = node.lower.copy(), node.upper.copy()
        lower[i] = upper[i] = 0.8 * x[i] + 0.1 * (node.lower[i] + node.upper[i])
        return [Box(lower, node.upper), Box(node.lower, upper)]
