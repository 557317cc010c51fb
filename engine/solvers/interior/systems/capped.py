"""The Newton system with a row for each cap, around the solver for the program's structure."""

from typing import NamedTuple

import numpy as np

from ...._blas import lapack
from ...._types import Floats
from ...canonical.program import Program, Stalled
from .choice import system_for


class Border(NamedTuple):
    """Cap j adds normalⱼ·θⱼ to the terms' multipliers, with gainⱼ·normalⱼ'dz − softnessⱼ·θⱼ
    equal to its offset. A deviation also adds its aversion times its covariance to G.
    """

    aversions: Floats
    normals: Floats
    gains: Floats
    softness: Floats


class CappedSystem:
    def __init__(self, program: Program) -> None:
        self.program = program
        self.inner = system_for(program, program.hessians(np.ones(len(program.caps))))
        self.name = self.inner.name

    def factor(self, diagonal: Floats, weights: Floats, border: Border | None = None) -> None:
        program, n = self.program, len(diagonal)
        if border is not None and program.caps.deviations:
            self.inner = system_for(program, program.hessians(border.aversions), self.inner)
        self.inner.factor(diagonal, weights)
        if border is None or not len(border.gains):
            return
        normals = border.normals[:, :n] + program.combined(border.normals[:, n:].T).T
        solved = [self.inner.solve(normal, np.zeros(len(weights))) for normal in normals]
        self.dx, self.dy = map(np.array, zip(*solved, strict=True))
        self.rows = border.gains[:, None] * normals
        matrix = self.rows @ self.dx.T + np.diag(border.softness)
        self.scale = 1 / abs(matrix).max(axis=1)
        self.lu, self.pivots, failed = lapack.dgetrf(self.scale[:, None] * matrix)
        if failed:
            raise Stalled("its linear system is singular")

    def solve(self, right: Floats, offsets: Floats) -> tuple[Floats, Floats]:
        return self.inner.solve(right, offsets)

    def solve_with_caps(
        self, right: Floats, offsets: Floats, cap_offsets: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """dx, dy and θ. What θ adds to the rows' multipliers directly is not in dy."""
        dx, dy = self.inner.solve(right, offsets)
        if not len(cap_offsets):
            return dx, dy, cap_offsets
        steps = lapack.dgetrs(self.lu, self.pivots, self.scale * (self.rows @ dx - cap_offsets))[0]
        return dx - steps @ self.dx, dy - steps @ self.dy, steps
