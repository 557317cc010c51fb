"""Limits on the number of names, against SCIP on the mixed-integer program.

Ours runs with its default node limit, and SCIP until it proves the optimum or its time is up.
SCIP's choice of names is solved exactly before the two objectives are compared. An index tracker
too large for SCIP is compared with pruning on Clarabel.
"""

from collections.abc import Iterator
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pyscipopt

from trimtab.engine import (
    Constraints,
    Costs,
    DiscreteLimits,
    LinearLimit,
    MeanVariance,
    Problem,
    solve,
)

from .desks import Universe, universe
from .generators import Floats
from .harness import SHARED_DATA, Figure, duration, skipped_without_data, timed
from .public import or_library, stock_returns

_SCIP_SECONDS = 20
_NAMES, _LEAST_TRADE, _FEE, _MOST_WEIGHT, _AVERSION = 150, 0.002, 2e-6, 0.15, 100.0


def _with_scip(problem: Problem, scale: float) -> tuple[float, float, str]:
    instance = problem._instance
    objective, rows, model = instance.objective, instance.rows, pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", _SCIP_SECONDS)
    x = model.addMatrixVar(len(instance.target), lb=0)
    held, risk = model.addMatrixVar(len(x), vtype="B"), model.addVar(lb=0)
    # As a sum of squares its convexity is plain, and SCIP separates it far faster.
    root = np.linalg.cholesky(scale * objective.risk_aversion / 2 * objective.covariance.dense()).T
    exposures = model.addMatrixVar(len(x), lb=None)
    model.addMatrixCons(root @ x == exposures)
    model.addCons(pyscipopt.quicksum(each * each for each in exposures) <= risk)
    model.addMatrixCons(x <= np.minimum(instance.upper, 1) * held)
    model.addCons(held.sum() <= instance.discrete.max_names)
    for row, low, high in zip(rows.matrix, rows.lower, rows.upper, strict=True):
        size = abs(row).max()
        total = pyscipopt.quicksum(row / size * x)
        model.addCons(total == low / size if low == high else total >= low / size)
    model.setObjective(risk - pyscipopt.quicksum(scale * objective.mean * x))
    seconds, _ = timed(model.optimize, budget=0)
    if not model.getNSols():
        return seconds, np.inf, "no answer"
    chosen = np.array([model.getVal(each) > 0.5 for each in held])
    names = Constraints(
        upper=np.where(chosen, instance.upper, 0), limits=problem.constraints.limits
    )
    exact = solve(replace(problem, constraints=names, discrete=None))
    return seconds, exact.objective, "proved" if model.getStatus() == "optimal" else "at its limit"


def _compared(work: str, problem: Problem) -> Iterator[Figure]:
    ours, solution = timed(lambda: solve(problem), least=2)
    theirs, objective, status = _with_scip(problem, 100 / abs(solution.objective))
    gap = f"gap {solution.gap / abs(solution.objective):.1%}" if solution.gap else "proved"
    detail = f"{duration(ours)} ({gap}) against {duration(theirs)} ({status})"
    yield Figure(f"{work}: time", theirs / ours, "×", at_least=10, detail=detail)
    worse = round(100 * (solution.objective - objective) / abs(solution.objective), 6) + 0.0
    yield Figure(f"{work}: objective above SCIP's", worse, "%", at_most=0)


def _tracker(u: Universe, held: Floats) -> Problem:
    limits = DiscreteLimits(_NAMES, min_trade=_LEAST_TRADE, fixed_fee=_FEE)
    objective, costs = u.objective(0 * held, _AVERSION, u.index), Costs.linear(u.spread, u.spread)
    return Problem(objective, held, costs, Constraints(upper=_MOST_WEIGHT), limits)


def _pruned(u: Universe, held: Floats) -> tuple[float, float]:
    """Clarabel's own seconds, and the objective: solve, drop the smallest names, then freeze the
    small trades, until the limits hold. What is dropped or frozen leaves the program.
    """
    (loadings, specific), x, seconds = u.risk, held.copy(), 0.0
    is_free = np.ones(len(held), dtype=bool)
    while True:
        x[is_free], own, exposures = 0.0, cp.Variable(is_free.sum()), cp.Variable(loadings.shape[1])
        risk = cp.sum_squares(exposures) + specific[is_free] @ cp.square(own - u.index[is_free])
        total = _AVERSION / 2 * risk + u.spread[is_free] @ cp.abs(own - held[is_free])
        limits = [own >= 0, own <= _MOST_WEIGHT, cp.sum(own) == 1 - x.sum()]
        limits.append(exposures == loadings[is_free].T @ own + (x - u.index) @ loadings)
        program = cp.Problem(cp.Minimize(100 * total), limits)
        program.solve("CLARABEL", direct_solve_method="qdldl", max_threads=1)
        x[is_free], seconds = own.value, seconds + program.solver_stats.solve_time
        x[x < 1e-6], surplus = 0.0, np.count_nonzero(x > 1e-6) - _NAMES
        is_small = is_free & (abs(x - held) < _LEAST_TRADE)
        if surplus > 0:
            dropped = np.argsort(-x)[_NAMES + surplus // 2 :]
            x[dropped], is_free[dropped] = 0.0, False
        elif is_small.any():
            x[is_small], is_free = held[is_small], is_free & ~is_small & (x > 0)
        else:
            return seconds, _tracker(u, held)._instance.total(x) + _FEE * (x != held).sum()


def _sparse_tracking() -> Iterator[Figure]:
    """From the largest names of a synthetic index, with a least trade and a fixed fee."""
    u, work = universe(3000, 0), f"{_NAMES} of 3,000 names"
    held = u.index * (u.index >= np.sort(u.index)[-_NAMES])
    held /= held.sum()
    ours, solution = timed(lambda: solve(_tracker(u, held)), least=3)
    theirs, objective = _pruned(u, held)
    detail = f"{duration(ours)} against {duration(theirs)}, pruning on Clarabel"
    yield Figure(f"{work}: time", theirs / ours, "×", at_least=1, detail=detail)
    yield Figure(f"{work}: proved gap", 100 * solution.gap / solution.objective, "%", at_most=15)
    worse = 100 * (solution.objective / objective - 1)
    yield Figure(f"{work}: objective above pruning's", worse, "%", at_most=0)


def run() -> Iterator[Figure]:
    yield from _sparse_tracking()
    if not SHARED_DATA.exists():
        yield skipped_without_data("Limits on names")
        return
    for number in (1, 2, 3):
        mean, covariance = or_library(SHARED_DATA / "orlib" / f"port{number}.txt")
        # A low return, where the frontier holds the most names and the limit binds hardest.
        safest = solve(Problem(MeanVariance(None, covariance))).weights @ mean
        floor = LinearLimit("return", mean, lower=safest + 0.1 * (mean.max() - safest))
        limits, names = Constraints(limits=[floor]), DiscreteLimits(max_names=10)
        problem = Problem(MeanVariance(None, covariance), constraints=limits, discrete=names)
        yield from _compared(f"10 of {len(mean)} names (port{number})", problem)
    returns = stock_returns(SHARED_DATA / "sp500_2007_2016_prices.csv.gz")[-756:]
    objective = MeanVariance(None, np.cov(returns.T))
    problem = Problem(objective, None, None, Constraints(upper=0.025), DiscreteLimits(max_names=50))
    yield from _compared("50 of 430 stocks", problem)
