"""The entry point of the engine."""

from typing import get_args

from ..errors import InputError
from ..model.inputs import number
from ..model.objectives import LeastRisk
from ..model.problem import Problem
from ..model.solution import Solution, WarmStart
from .canonical.program import Method, SolverInfo, Spline
from .convex.driver import solve_instance
from .convex.warm import as_warm_start
from .frontier.least_risk import solve_least_risk
from .search.discrete import solve_discrete


def solve(
    problem: Problem,
    method: Method = "auto",
    warm_start: Solution | WarmStart | None = None,
    *,
    crossover: bool = True,
    spline: Spline = "quadratic",
    smoothing: float = 0.0,
) -> Solution:
    """The optimum of `problem`, checked apart from the solvers to a relative residual of 1e-9.

    Args:
        problem: What to solve.
        method: "auto" chooses from the problem's structure; `Solution.method` says what ran.
        warm_start: An earlier answer, to any problem on the same or on labelled assets.
        crossover: False, with method="interior_point", stops at the interior point. The answer
            then has the status "approximate", and its `gap` bounds the objective's error.
        spline, smoothing: The interior point rounds off each kink with this spline, over this
            distance on either side. Zero leaves the kinks sharp.

    Raises:
        InfeasibleError: The limits conflict. It names them, and the relaxation that would do.
        UnboundedError: Some trade improves the objective without end.
        SolverError: No answer passed the check.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"solve takes a Problem, not {type(problem).__name__}.")
    info = new_info(method, crossover, spline, smoothing)
    instance, warm = problem._instance, as_warm_start(warm_start)
    if isinstance(instance.objective, LeastRisk):
        if not instance.costs._is_convex:
            raise InputError(
                "LeastRisk takes no tax lots at a loss, or out of the order of their tax. Use "
                "MeanVariance with a floor on the return."
            )
        return solve_least_risk(instance, warm, info)
    if instance.is_discrete or not instance.costs._is_convex:
        return solve_discrete(instance, warm, info)
    return solve_instance(instance, warm, info)


_METHODS, _SPLINES = get_args(Method), get_args(Spline)


def new_info(
    method: Method, crossover: bool = True, spline: Spline = "quadratic", smoothing: float = 0.0
) -> SolverInfo:
    for name, value, known in (("method", method, _METHODS), ("spline", spline, _SPLINES)):
        if value not in known:
            raise InputError(f"{name} must be one of {', '.join(known)}; not {value!r}.")
    if method != "interior_point" and (smoothing or not crossover):
        raise InputError('crossover and smoothing are options of method="interior_point".')
    return SolverInfo(
        method, crossover, spline, smoothing and number("smoothing", smoothing, least=0)
    )
