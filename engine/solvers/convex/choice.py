"""Which solver takes a program of kinks and a quadratic, and which takes over if it stalls."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from ..active_set import driver as active_set
from ..canonical.program import Point, Program, SolverInfo, Stalled
from ..interior import driver as interior
from . import factor_dual
from .sieve import sifted

# The active set costs the square of the free variables per step; beyond this many it hands over.
_FEW_FREE = 288
# From this many assets a factor model goes to its dual first: from a cold start, and a warm one.
_MANY_ASSETS = {False: 300, True: 1500}
# From this many variables a sparse program is too large to store its rows densely.
_LARGE = 2000
# From this many, a plan is solved faster period by period than as one dense working set.
_LONG_PLAN = 200

_Attempt = Callable[[Program, Point, SolverInfo], Point]


def solve_core(program: Program, start: Point, info: SolverInfo) -> Point:
    if info.method == "active_set":
        return active_set.solve(program, start, info)
    # Later solves of an outer loop start next to their optimum, and need no second interior point.
    if info.method == "auto" or info.methods:
        for attempt in _attempts(program, start, info):
            with suppress(Stalled):
                return attempt(program, start, info)
    return interior.solve(program, start, info)


def _attempts(program: Program, start: Point, info: SolverInfo) -> Iterator[_Attempt]:
    """What is worth trying before the interior point, the likeliest to be fastest first."""
    m, n = program.matrix.shape
    dual_first = n >= _MANY_ASSETS[start.warm] or "factor_newton" in info.methods
    if dual_first and factor_dual.applies(program):
        yield factor_dual.solve
    if program.periods > 1:
        is_small = n < _LONG_PLAN
    else:
        is_small = n < _LARGE or (program.quadratic.blocks is not None and m < 50)
    # Block steps need curvature, and few rows. Once an outer loop has outgrown the active set,
    # they suit its later solves better; without them a warm active set is still the best hope.
    has_block_steps = start.warm and m < 2 * n and program.curvature_size > 0
    if is_small and not (has_block_steps and "block_active_set" in info.methods):
        yield partial(
            _while_few_are_free, _FEW_FREE if has_block_steps or not start.warm else _LARGE
        )
    if not dual_first and factor_dual.applies(program):
        yield factor_dual.solve
    # A shifted plan is too far from its new working set for block steps.
    if has_block_steps and (program.periods == 1 or info.methods):
        yield interior.resume


def _while_few_are_free(most: int, program: Program, start: Point, info: SolverInfo) -> Point:
    start = sifted(program, start, info, most)
    return active_set.solve(program, start, info, most, 2000 + 20 * len(start.x))
