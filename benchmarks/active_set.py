"""Dense mean-variance problems, against the fastest of PIQP, Clarabel, OSQP and DAQP.

Our time is one call of `solve`: building the model, solving, and the optimality check. The lines
"from arrays" and "from DataFrames" add stating the problem, with the covariance's full check or
with `assume_semidefinite=True`.
"""

import tempfile
from collections.abc import Iterator

import numpy as np
import pandas as pd

from trimtab.engine import Constraints, Costs, MeanVariance, Problem, Solution, solve

from . import generators
from .harness import Figure, duration, in_fresh_process, timed
from .peers import against, agrees, fastest, quadratic_peers

# Best and Hlouskova, Table 4.1: the percentage of assets on target, for each cost.
ON_TARGET = {0.1: 16, 0.2: 31, 0.3: 46, 0.4: 61, 0.5: 77, 0.6: 91, 0.7: 99}
SIZES = (500, 700, 1000, 1500, 2000)

_COMPILE = """
from trimtab.engine._compile import compile_seconds
from trimtab.engine.solvers.compiling import compile_kernels
compile_kernels()
print(compile_seconds())
"""
# How the problem is stated: from pandas objects, on the user's word, and the least ratio.
_STATEMENTS = {
    "from arrays": (False, False, None),
    "from arrays, assumed semidefinite": (False, True, 50),
    "from DataFrames": (True, False, None),
    "from DataFrames, assumed semidefinite": (True, True, 25),
}


def _stating(problem: Problem, as_pandas: bool, assumed: bool, warm: Solution) -> float:
    """The seconds to state `problem` afresh and solve it."""
    given, names = problem.objective, pd.Index([f"S{i}" for i in range(len(problem.target))])
    # Another multiple of the matrix, which the problem in use has not had checked already.
    mean, covariance, held = given.mean, 2 * given.covariance.dense(), problem.target
    if as_pandas:
        mean, held = pd.Series(mean, names), pd.Series(held, names)
        covariance = pd.DataFrame(covariance, names, names)

    def answer() -> Solution:
        aversion = given.risk_aversion / 2
        objective = MeanVariance(mean, covariance, aversion, assume_semidefinite=assumed)
        stated = Problem(objective, held, Costs.linear(0.001, 0.001), Constraints(upper=0.05))
        return solve(stated, warm_start=warm)

    return timed(answer, budget=0.1)[0]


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
    days: dict[str, list[Figure]] = {how: [] for how in ("solve alone", *_STATEMENTS)}
    for day in range(1, 6):
        problem = problem_on(day, previous.weights)
        ours, solution = timed(lambda p=problem, w=previous: solve(p, warm_start=w), budget=0.1)
        times = {"solve alone": (ours, 200)}
        for how, (as_pandas, assumed, at_least) in _STATEMENTS.items():
            times[how] = _stating(problem, as_pandas, assumed, previous), at_least
        peers = quadratic_peers(problem, dense=True, warm=True)
        theirs, peer = fastest(peers, agrees(problem, solution.objective), patience=1.5)
        for how, (ours, at_least) in times.items():
            work = f"500 assets, next day ({held}), {how}: median of 5"
            detail = f"{duration(ours)} against {duration(theirs)}, {peer}"
            days[how].append(Figure(work, theirs / ours, "×", at_least, detail=detail))
        previous = solution
    for figures in days.values():
        yield sorted(figures, key=lambda figure: figure.measured or 0)[len(figures) // 2]


def run() -> Iterator[Figure]:
    yield from _day_by_day("sample means", shrinkage=0.0)
    yield from _day_by_day("shrunk means", shrinkage=0.9)
    covariance = np.cov(generators.daily_returns(756, 500, seed=0).T)
    seconds, _ = timed(lambda: MeanVariance(None, covariance).size)
    yield Figure("Checking a user's 500 × 500 covariance", 1000 * seconds, "ms")
    yield from _table()
    with tempfile.TemporaryDirectory() as empty:
        first = float(in_fresh_process(_COMPILE, NUMBA_CACHE_DIR=empty)[0])
        again = float(in_fresh_process(_COMPILE, NUMBA_CACHE_DIR=empty)[0])
    yield Figure(
        "Compiling the solvers", first, "s", at_most=60, detail=f"{duration(again)} cached"
    )
