"""Planning several periods at once, with trading costs between them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._blas import threads_for
from .._types import Floats
from ..errors import InputError, ShapeError
from ..model.limits import CVaRCap
from ..model.objectives import MeanVariance
from ..model.problem import Instance, Problem
from ..model.solution import Solution, WarmStart
from ..optimality.check import TOLERANCE, Certificate, Verdict, check
from .canonical.plans import periods_of, stacked
from .canonical.program import Method, Point, SolverInfo
from .convex import conflicts
from .convex.answer import answer, labelled
from .convex.driver import explained, warm_or_cold, write_without_dust
from .convex.feasibility import solve_program
from .convex.shadow_prices import shadow_prices
from .convex.warm import as_warm_start, by_name, in_new_universe
from .solve import new_info, solve


def solve_ahead(
    problems: Sequence[Problem],
    method: Method = "auto",
    warm_start: Solution | WarmStart | None = None,
) -> Solution:
    """Minimise the sum of several periods' objectives and costs, each trading from the one before.

    Args:
        problems: One `MeanVariance` problem per period, on the same assets in the same order.
            Only the first one's target is used.
        method: As for `solve`.
        warm_start: The previous date's answer. Its plan is shifted by one period.

    Returns:
        The first period's solution, with the whole plan's `objective` and its weights in `plan`.
    """
    instances = _periods(problems)
    if len(instances) == 1:
        single = solve(problems[0], method, warm_start)
        return replace(single, plan=labelled(instances[0], np.array(single.weights, ndmin=2)))
    return warm_or_cold(_planned, instances, as_warm_start(warm_start), new_info(method))


def _planned(instances: list[Instance], warm: WarmStart | None, info: SolverInfo) -> Solution:
    first, n = instances[0], len(instances[0].target)
    row_names = [_named(name, t) for t, each in enumerate(instances) for name in each.rows.names]
    cap_names = [_named(cap.name, t) for t, each in enumerate(instances) for cap in each.caps]
    periods = periods_of(instances)
    conflicts.require_room(*periods)
    program = stacked(periods)
    y = np.pad(by_name(row_names, warm), (0, n * (len(instances) - 1)))
    start = Point(_first_plan(instances, warm).ravel(), y, by_name(cap_names, warm), bool(warm))
    with explained(*periods), threads_for():
        point = solve_program(program, start, info)
        plan, certificate, verdict = _checked(periods, point)
        if verdict.residual > TOLERANCE:
            info.retry_by_active_set()
            point = solve_program(program, point, info)
            plan, certificate, verdict = _checked(periods, point)
        prices = shadow_prices(instances, program, point, certificate, verdict)
    solution = answer(first, plan[0].copy(), certificate, verdict, prices, info)
    values = [*point.y[: len(row_names)].tolist(), *point.prices.tolist()]
    multipliers = dict(zip(row_names + cap_names, values, strict=True))
    return replace(
        solution,
        plan=labelled(first, plan),
        warm_start=WarmStart(plan.copy(), first.target, first.labels, multipliers),
    )


def _periods(problems: Sequence[Problem]) -> list[Instance]:
    if not len(problems) or not all(isinstance(problem, Problem) for problem in problems):
        raise InputError("solve_ahead takes a list with one Problem per period.")
    instances = [problem._instance for problem in problems]
    for period, each in enumerate(instances if len(instances) > 1 else [], 1):
        has_tail = any(isinstance(cap, CVaRCap) for cap in each.caps)
        if not isinstance(each.objective, MeanVariance) or each.is_discrete or has_tail:
            raise InputError(
                f"Period {period}: look-ahead takes MeanVariance objectives, with no discrete "
                "limits, fixed fees or CVaR cap. Plan one period to use those."
            )
        if not each.costs._is_convex:
            raise InputError(
                f"Period {period}: look-ahead takes no tax lots at a loss, or out of the order of "
                "their tax. Plan one period to use those."
            )
        same_labels = each.labels is None or each.labels == instances[0].labels
        if len(each.target) != len(instances[0].target) or not same_labels:
            raise ShapeError(f"Period {period} must have the first one's assets, in their order.")
    return instances


def _named(name: str, period: int) -> str:
    return f"{name} (period {period + 1})" if period else name


def _first_plan(instances: list[Instance], warm: WarmStart | None) -> Floats:
    """What was planned for the next period starts this one, unless no trade was planned."""
    target = instances[0].target
    if warm is None:
        return np.tile(target, (len(instances), 1))
    plan, _ = in_new_universe(warm, instances[0])
    shifted = plan[np.minimum(np.arange(len(instances)) + 1, len(plan) - 1)]
    return np.where(shifted == plan[0], target, shifted)


def _checked(instances: list[Instance], point: Point) -> tuple[Floats, Certificate, Verdict]:
    """The plan, and its first period's certificate and verdict with the whole plan's residual."""
    plan, targets = np.empty((len(instances), len(instances[0].target))), [instances[0].target]
    for each, x, weights in zip(instances, point.x.reshape(plan.shape), plan, strict=True):
        write_without_dust(x, targets[-1], each.lower, each.upper, weights)
        targets.append(weights)
    *rows, links = np.split(point.y, np.cumsum([len(each.rows.names) for each in instances]))
    prices = np.split(point.prices, np.cumsum([len(each.caps) for each in instances]))
    trades: list[Any] = [None, *links.reshape(len(plan) - 1, -1), None]
    certificates = [
        Certificate(rows[t], prices[t], {}, *trades[t : t + 2]) for t in range(len(plan))
    ]
    size = max(abs(plan).max(), abs(targets[0]).max())
    verdicts = [
        check(replace(each, target=targets[t]), plan[t], certificates[t], size)
        for t, each in enumerate(instances)
    ]
    # The periods are one problem, so a period of small gradients is judged on the plan's scale.
    scale = max(verdict.gradient_size for verdict in verdicts)
    residuals = [max(v.infeasibility, v.residual * v.gradient_size / scale) for v in verdicts]
    whole = verdicts[0]._replace(
        residual=float(np.max(residuals)), objective=sum(v.objective for v in verdicts)
    )
    return plan, certificates[0], whole
