"""Which solver takes a program of kinks and a quadratic, and which takes over if it stalls."""

from ..active_set import driver as active_set
from ..canonical.program import Point, Program, Run, Stalled
from ..interior import driver as interior
from . import factor_dual

# The active set costs the square of the free variables per step; beyond this many it hands over.
_FEW_FREE = 288
# From this many assets a factor model goes to its dual, from a cold start and from a warm one.
_MANY_ASSETS = {False: 300, True: 1500}
# From this many variables a sparse program is too large to store its rows densely.
_LARGE = 2000


def solve_core(program: Program, start: Point, run: Run) -> Point:
    if run.method == "active_set":
        return active_set.solve(program, start, run)
    # Later solves of an outer loop start next to their optimum, and need no second interior point.
    if run.method == "interior_point" and not run.methods:
        return interior.solve(program, start, run)

    m, n = program.matrix.shape
    try:
        if n >= _MANY_ASSETS[start.warm] and factor_dual.applies(program):
            return factor_dual.solve(program, start, run)
        if n < _LARGE or (program.quadratic.blocks is not None and m < 50):
            return active_set.solve(program, start, run, _FEW_FREE, 2000 + 5 * n)
    except Stalled:
        pass
    exact = interior.resume(program, start, run) if start.warm and m < 2 * n else None
    return exact or interior.solve(program, start, run)
