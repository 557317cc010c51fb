"""Against solvers that were built for one job: cvqp for a CVaR cap, and ledge-portfolio for a
factor model that is solved date after date.

Our time includes stating the problem from arrays. Both peers are first-order methods, and run at
the loosest tolerance at which they agree with us.
"""

from collections.abc import Iterator
from functools import partial

import cvqp
import ledge
import numpy as np
from scipy import sparse

from trimtab.engine import (
    Constraints,
    Costs,
    CVaR,
    CVaRCap,
    FactorCovariance,
    MeanVariance,
    Problem,
    solve,
)

from .conic import agrees_on_plan
from .generators import Floats, factor_model, monthly_scenarios
from .harness import Figure, duration, timed
from .peers import fastest

_DATES, _RATE, _AVERSION = 40, 0.001, 5.0


def _cvar_cap(n: int, count: int) -> Figure:
    """Mean-variance with 70% of the CVaR of equal weights. cvqp takes no trading costs."""
    scenarios, cap = monthly_scenarios(count, n, seed=0), 5 / n
    mean, covariance = scenarios.mean(axis=0), np.cov(scenarios.T)
    limit = 0.7 * CVaR(scenarios).value(np.full(n, 1 / n))

    def problem() -> Problem:
        limits = Constraints(upper=cap, limits=[CVaRCap(scenarios, limit)])
        return Problem(MeanVariance(mean, covariance), constraints=limits)

    ours, solution = timed(lambda: solve(problem()), least=2)
    assert "CVaR" in solution.binding
    rows = sparse.csr_matrix(sparse.vstack([np.ones((1, n)), sparse.eye(n)]))
    data = covariance, -mean, -scenarios, rows, np.eye(1, n + 1)[0], np.append(1, np.full(n, cap))

    def call(tolerance: float) -> Floats:
        settings = cvqp.Settings(abstol=tolerance, reltol=tolerance)
        return cvqp.solve(*data, 0.95, limit, settings=settings).x

    peers = (("cvqp", partial(call, tolerance)) for tolerance in (1e-4, 1e-5, 1e-6, 1e-7, 1e-8))
    theirs, name = fastest(peers, agrees_on_plan([problem()], solution.objective), patience=3.0)
    detail = f"{duration(ours)} against {duration(theirs)}{'' if name else ', when it was stopped'}"
    work = f"CVaR cap, {n} assets × {count:,} scenarios, against cvqp"
    return Figure(work, theirs / ours, "×", at_least=1, detail=detail, is_lower_bound=not name)


def _rolling(n: int, factors: int, at_least: float | None) -> Figure:
    """The forecasts move, and each date trades from the last optimum. Both state the risk model,
    the costs and the limits once.
    """
    objective, rng = factor_model(n, 0, factors).objective, np.random.default_rng(1)
    means = objective.mean + rng.normal(0, 0.003, (_DATES, n)).cumsum(axis=0)
    loadings, specific = objective.covariance.loadings, objective.covariance.specific_variance
    equal, cap = np.full(n, 1 / n), 10 / n

    def ours() -> list[tuple[Problem, Floats, float]]:
        risk, costs = FactorCovariance(loadings, specific), Costs.linear(_RATE, _RATE)
        limits, held, solution, dates = Constraints(upper=cap), equal, None, []
        for mean in means:
            problem = Problem(MeanVariance(mean, risk, _AVERSION), held, costs, limits)
            solution = solve(problem, warm_start=solution)
            dates.append((problem, held, solution.objective))
            held = solution.weights
        return dates

    seconds, dates = timed(ours, least=2)

    def theirs(tolerance: float) -> Floats:
        sequence = ledge.PortfolioProblem(
            *(loadings, np.eye(factors), specific, means[0]),
            risk_aversion=_AVERSION,
            lower_bounds=np.zeros(n),
            upper_bounds=np.full(n, cap),
            previous_weights=equal,
            l1_turnover_costs=_RATE,
        ).sequence(absolute_tolerance=tolerance, relative_tolerance=10 * tolerance)
        return np.array(
            [
                sequence.solve_next(expected_returns=mean, previous_weights=held).weights
                for mean, (_, held, _) in zip(means, dates, strict=True)
            ]
        )

    def accept(weights: Floats) -> bool:
        pairs = zip(dates, weights, strict=True)
        return all(agrees_on_plan([problem], best)(x) for (problem, _, best), x in pairs)

    peers = (("ledge", partial(theirs, tolerance)) for tolerance in (1e-5, 1e-6, 1e-7, 1e-8))
    peer, name = fastest(peers, accept, patience=10.0)
    seconds = min(seconds, timed(ours)[0])
    detail = f"{duration(seconds / _DATES)} against {duration(peer / _DATES)} a date"
    work = f"Rolling factor model, {n:,} assets and {factors} factors, against ledge-portfolio"
    return Figure(work, peer / seconds, "×", at_least, None, detail, not name)


def run() -> Iterator[Figure]:
    yield _rolling(200, 15, at_least=5)
    yield _rolling(1000, 15, at_least=None)
    for n, count in ((100, 1000), (430, 1000), (100, 10_000)):
        yield _cvar_cap(n, count)
