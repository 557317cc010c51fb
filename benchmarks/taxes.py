"""Rebalancing with tax lots, against relax-and-round on Clarabel and a proof by SCIP.

The accounts are synthetic. Our time is all that a user calls, from arrays. Clarabel's and SCIP's
are their own solves, without the modelling. Relax-and-round is the method of Moehle, Kochenderfer,
Boyd and Ang (2021): solve the envelope as a cone program, fix each side, and solve again.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyscipopt

from trimtab.engine import FactorCovariance, solve
from trimtab.engine.estimation.shrinkage import shrink_correlations

from .desks import PRICES, REAL_STOCKS, stocks
from .harness import Figure, duration, skipped_without_data, timed
from .lots import AVERSION, SPREAD, Account, on_clarabel

_BP = 1e4


def _against_rounding(
    n: int, factors: int, seeds: int, ratio: float, gap: float
) -> Iterator[Figure]:
    times, excess, gaps = [], [], []
    for seed in range(seeds):
        account = Account.synthetic(n, factors, seed)
        ours, solution = timed(lambda: solve(account.problem()), least=3)  # noqa: B023
        relaxing, trade = on_clarabel(account)
        theirs = relaxing + on_clarabel(account, buys := trade > -1e-6)[0]
        times.append((min(ours, timed(lambda: solve(account.problem()))[0]), theirs))  # noqa: B023
        excess.append(round(_BP * (solution.objective - account.with_sides(buys)), 8) + 0.0)
        gaps.append(_BP * (solution.gap or 0.0))
    work = f"{n:,} names, {factors} factors, about {11 * n:,} lots, worst of {seeds}"
    ours, theirs = min(times, key=lambda each: each[1] / each[0])
    detail = f"{duration(ours)} against {duration(theirs)}"
    yield Figure(f"{work}: time", theirs / ours, "×", at_least=ratio, detail=detail)
    yield Figure(f"{work}: objective above relax-and-round", max(excess), "bp", at_most=0)
    yield Figure(f"{work}: proved gap", max(gaps), "bp", at_most=gap)


def _on_scip(account: Account) -> tuple[float, Any]:
    """Seconds to a proof, and the sides. Weights are in units of 1 / n, and so is the objective."""
    n, model, total = len(account.held), pyscipopt.Model(), pyscipopt.quicksum
    model.hideOutput()
    model.setParam("limits/time", 60)
    model.setParam("limits/absgap", 1e-8 * n)
    bought, sold = model.addMatrixVar(n), model.addMatrixVar(len(account.size))
    buys, active = model.addMatrixVar(n, vtype="B"), model.addMatrixVar(n, lb=None)
    exposures = model.addMatrixVar(account.loadings.shape[1], lb=None)
    for i, start in enumerate(n * (account.held - account.index)):
        model.addCons(active[i] == start + bought[i] - total(sold[account.asset == i]))
    model.addMatrixCons(bought <= n * buys)
    model.addMatrixCons(sold <= n * account.size * (1 - buys[account.asset]))
    model.addMatrixCons(account.loadings.T @ active == exposures)
    model.addCons(total(active) == 0)
    terms, scales = [*active, *exposures], np.append(account.specific, np.ones(len(exposures)))
    risks = model.addMatrixVar(len(terms))  # One each, which SCIP separates faster than their sum.
    for term, scale, risk in zip(terms, AVERSION / (2 * n) * scales, risks, strict=True):
        model.addCons(scale * term * term <= risk)
    model.setObjective(
        total(risks) + SPREAD * total(bought) + total((SPREAD + account.rate) * sold)
    )
    seconds, _ = timed(model.optimize, budget=0)
    return seconds, np.array([model.getVal(each) > 0.5 for each in buys])


def _against_scip(seeds: int) -> Iterator[Figure]:
    times, excess, gaps = [], [], []
    for seed in range(seeds):
        account = Account.synthetic(30, 5, seed)
        ours, solution = timed(lambda: solve(account.problem()), least=3)  # noqa: B023
        theirs, buys = _on_scip(account)
        times.append((ours, theirs))
        excess.append(round(_BP * (solution.objective - account.with_sides(buys)), 8) + 0.0)
        gaps.append(_BP * (solution.gap or 0.0))
    work, (ours, theirs) = f"30 names, worst of {seeds}", min(times, key=lambda t: t[1] / t[0])
    detail = f"{duration(ours)} against {duration(theirs)}"
    yield Figure(f"{work}: time to a proof", theirs / ours, "×", at_least=10, detail=detail)
    yield Figure(f"{work}: objective above SCIP's", max(excess), "bp", at_most=0)
    yield Figure(f"{work}: proved gap", max(gaps), "bp", at_most=0)


def _alone(work: str, account: Account, *arguments: Any) -> Figure:
    seconds, solution = timed(lambda: solve(account.problem(*arguments)), least=3)
    detail = f"{duration(seconds)}, {solution.status}, objective {_BP * solution.objective:.0f} bp"
    return Figure(f"{work}: proved gap", _BP * (solution.gap or 0.0), "bp", detail=detail)


def _others() -> Iterator[Figure]:
    account = Account.synthetic(500, 20, 0)
    yield _alone("500 names, lots in a forced order", account, None, AVERSION, True)
    dense = FactorCovariance(account.loadings, account.specific).dense()
    yield _alone("500 names, the factor model as a dense matrix", account, dense)
    if not PRICES.exists():
        yield skipped_without_data("Tax lots on a sample covariance")
        return
    returns = stocks()[0].pct_change().to_numpy()[-756:]
    yearly = 252 * shrink_correlations(np.cov(returns.T), returns)
    for aversion, name in ((5 / 12, "5 over a month"), (AVERSION, "400 over a year")):
        work = f"{REAL_STOCKS} stocks, shrunk sample covariance, risk aversion {name}"
        yield _alone(work, Account.synthetic(REAL_STOCKS, 20, 0), yearly, aversion)


def run() -> Iterator[Figure]:
    yield from _against_rounding(500, 20, seeds=3, ratio=50, gap=0.1)
    yield from _against_rounding(1000, 72, seeds=2, ratio=100, gap=0.2)
    yield from _against_scip(seeds=5)
    yield from _others()
