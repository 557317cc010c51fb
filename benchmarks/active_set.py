"""Dense mean-variance problems, against the fastest of PIQP, Clarabel, OSQP and DAQP.

Our time is one call of `solve`: building the model, solving, and the optimality check. Stating
the problem checks the covariance with a Cholesky factorisation, and is shown on its own line.
"""

import tempfile
from collections.abc import Iterator

import numpy as np

from trimtab.engine import MeanVariance, Problem, solve

from . import generators
from .harness import Figure, duration, in_fresh_process, timed
from .peers import against, quadratic_peers

# Best and Hlouskova, Table 4.1: the percentage of assets on target, for each cost.
ON_TARGET = {0.1: 16, 0.2: 31, 0.3: 46, 0.4: 61, 0.5: 77, 0.6: 91, 0.7: 99}
SIZES = (500, 700, 1000, 1500, 2000)

_COMPILE = """
import time, numpy as np
from trimtab.engine import *
start = time.perf_counter()
problem = Problem(MeanVariance([1, 2], np.eye(2)), [1, 0], Costs.borrow(0.1))
solve(problem), solve(problem, "interior_point")
print(time.perf_counter() - start)
"""


def _table() -> Iterator[Figure]:
    shares = np.zeros(len(ON_TARGET))
    for n in SIZES:
        cells = []
        for index, problem in enumerate(generators.best_hlouskova(n, list(ON_TARGET), seed=n)):
            shares[index] += 100 * (solve(problem).weights == problem.target).sum() / sum(SIZES)
            work = f"Table 4.1, {n} assets: the worst of its 7 cells"
            cells.append(against(work, problem, 30, quadratic_peers(problem, dense=True)))
        yield min(cells, key=lambda cell: cell.measured or 0)
    error = abs(shares - list(ON_TARGET.values())).max()
    detail = f"{', '.join(f'{share:.0f}' for share in shares)}% on target"
    yield Figure(
        "Table 4.1: worst error in the share on target", error, "points", at_most=2, detail=detail
    )


def _day_by_day(name: str, shrinkage: float) -> Iterator[Figure]:
    returns, n, window = generators.daily_returns(762, 500, seed=0), 500, 756

    def problem_on(day: int, target: generators.Floats) -> Problem:
        return generators.rebalance(returns[day : day + window], target, shrinkage)

    problem = problem_on(0, np.full(n, 1 / n))
    previous = solve(problem)
    held = f"{name}, {np.count_nonzero(previous.weights)} held"
    yield against(f"500 assets, cold ({held})", problem, 30, quadratic_peers(problem, dense=True))
    days = []
    for day in range(1, 6):
        problem = problem_on(day, previous.weights)
        peers, work = (
            quadratic_peers(problem, dense=True, warm=True),
            f"500 assets, next day ({held})",
        )
        days.append(against(f"{work}: median of 5", problem, 200, peers, warm_start=previous))
        previous = solve(problem, warm_start=previous)
    yield sorted(days, key=lambda day: day.measured or 0)[len(days) // 2]


def run() -> Iterator[Figure]:
    yield from _day_by_day("sample means", shrinkage=0.0)
    yield from _day_by_day("shrunk means", shrinkage=0.9)
    covariance = np.cov(generators.daily_returns(756, 500, seed=0).T)
    seconds, _ = timed(lambda: MeanVariance(None, covariance))
    yield Figure("Checking a user's 500 × 500 covariance", 1000 * seconds, "ms")
    yield from _table()
    with tempfile.TemporaryDirectory() as empty:
        first = float(in_fresh_process(_COMPILE, NUMBA_CACHE_DIR=empty)[0])
        again = float(in_fresh_process(_COMPILE, NUMBA_CACHE_DIR=empty)[0])
    yield Figure(
        "Compiling the solvers", first, "s", at_most=30, detail=f"{duration(again)} cached"
    )
