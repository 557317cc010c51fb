"""Which solver takes a program, and which takes over if it stalls."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from ..._blas import threads_for
from ..active_set import driver as active_set
from ..canonical.program import Point, Program, SolverInfo, Stalled
from ..canonical.quadratic import Quadratic
from ..interior import driver as interior
from .dual import budget, plans
from .dual import newton as dual
from .dual.state import Dual, shared_covariance
from .sieve import sifted

# The active set costs the square of the free variables per step, and their cube where the Hessian
# changes. Beyond this many it hands over.
FEW_FREE = {False: 288, True: 96}
# From this many assets a factor model goes to its dual first: from a cold start, and a warm one.
MANY_ASSETS = {False: 300, True: 1500}
# With a deviation or impact, from this many any covariance does.
_MANY_CURVED = 50
# From this many variables a sparse program is too large to store its rows densely.
_LARGE = 2000
# From this many, a plan is solved faster period by period than as one dense working set.
_LONG_PLAN = {False: 200, True: 90}
# From this many, one without caps or impact goes to its dual first.
_MANY_PLANNED = 60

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
    (m, n), is_curved = program.matrix.shape, program.is_curved
    is_dense = program.quadratic.blocks is not None
    if is_curved:
        dual_first = n >= _MANY_CURVED
    else:
        dual_first = not is_dense and (
            n >= MANY_ASSETS[start.warm] or "factor_newton" in info.methods
        )
    if dual_first and (covariance := shared_covariance(program)):
        yield partial(_on_the_dual, covariance)
    if n >= _MANY_PLANNED and plans.takes(program):
        yield _along_paths
    is_small = n < _LARGE or (is_dense and m < 50)
    if program.periods:
        is_small = n < _LONG_PLAN[is_curved]
    # Block steps need curvature, and few rows. Once an outer loop has outgrown the active set,
    # they suit its later solves better; without them a warm active set is still the best hope.
    has_block_steps = start.warm and m < 2 * n and program.curvature_size > 0
    if is_small and not (has_block_steps and "block_active_set" in info.methods):
        is_last_hope = start.warm and not has_block_steps and not is_curved
        yield partial(_while_few_are_free, _LARGE if is_last_hope else FEW_FREE[is_curved])
    has_dual = not dual_first and not (is_dense and program.is_quadratic)
    if has_dual and (covariance := shared_covariance(program)):
        yield partial(_on_the_dual, covariance)
    # A shifted plan is too far from its new working set for block steps.
    if has_block_steps and (not program.periods or info.methods):
        yield interior.resume


def _on_the_dual(covariance: Quadratic, program: Program, start: Point, info: SolverInfo) -> Point:
    if point := budget.solve(program, start, info):
        return point
    with threads_for(0 if covariance.blocks is None else len(start.x)):
        return dual.solve(Dual(program, covariance), start, info)


def _along_paths(program: Program, start: Point, info: SolverInfo) -> Point:
    return dual.solve(plans.PlanDual(program), start, info)


def _while_few_are_free(most: int, program: Program, start: Point, info: SolverInfo) -> Point:
    start, is_exact = sifted(program, start, info, most)
    return (
        start
        if is_exact
        else active_set.solve(program, start, info, most, 2000 + 20 * len(start.x))
    )
