"""The mandates of `desks` and the plan, solved every day of 2008 on the 430 stocks.

Each day starts from the drifted weights and the solution of the day before. Where the turnover cap
cannot bring the tracking error back, the day is refused, and solved with the advised relaxation.
Times include stating the problem; estimating is left out.
"""

import copy
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.engine import InfeasibleError, Problem, Solution, solve_ahead

from . import desks
from .harness import Figure, duration, skipped_without_data

DAYS = 253


def _relaxed(problem: Problem, relaxation: Mapping[str, float]) -> Problem:
    constraints = copy.copy(problem._instance.constraints)
    constraints.limits = tuple(map(copy.copy, constraints.limits))
    for limit in constraints.limits:
        limit.lower -= relaxation.get(limit.name, 0.0)
        limit.upper += relaxation.get(limit.name, 0.0)
    return replace(problem, constraints=constraints)


def run() -> Iterator[Figure]:
    if not desks.PRICES.exists():
        yield skipped_without_data("Mandates through 2008")
        return
    days = [desks.universe(desks.REAL_STOCKS, day, "2008-01-01") for day in range(DAYS)]
    for name, mandate in {**desks.MANDATES, "Three periods": desks.three_periods}.items():
        held, seconds, refused, residual = None, [], 0, 0.0
        solution: Solution | None = None
        for today in days:
            start, problems = time.perf_counter(), mandate(today, held)
            try:
                solution = solve_ahead(problems, warm_start=solution)
            except InfeasibleError as error:
                problems = [_relaxed(each, error.relaxation) for each in problems]
                solution, refused = solve_ahead(problems, warm_start=solution), refused + 1
            seconds.append(time.perf_counter() - start)
            weights, residual = solution.weights, max(residual, solution.residual)
            held = weights * (1 + today.next_return) / (1 + weights @ today.next_return)
        detail = (
            f"{DAYS} days, {refused} of them relaxed; the slowest {duration(max(seconds))}; "
            f"residuals up to {residual:.0e}"
        )
        work = f"{name} through 2008: the median day"
        yield Figure(work, 1000 * float(np.median(seconds)), "ms", detail=detail)
