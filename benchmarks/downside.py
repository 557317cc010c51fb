"""CVaR and kinked utility, against the fastest of HiGHS, Clarabel and PIQP.

Each peer gets the dual linear program, which has one row per asset, and the primal one too.
"""

from collections.abc import Iterator
from statistics import median

import numpy as np
from scipy import sparse

from trimtab.engine import Constraints, Costs, CVaR, KinkedUtility, Problem, solve

from .generators import Floats, monthly_scenarios
from .harness import Figure, duration, in_fresh_process, timed
from .peers import (
    Call,
    Lifted,
    against,
    agrees,
    fastest,
    tier_variables,
    with_clarabel,
    with_highs,
    with_piqp,
)

_MILLION = """
import time
from benchmarks.generators import monthly_scenarios
from trimtab.engine import CVaR, Problem, solve
imports = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 4e8
problem = Problem(CVaR(monthly_scenarios(1_000_000, 50, 0)))
start = time.perf_counter()
solution = solve(problem)
print(f"{time.perf_counter() - start:.1f} s, residual {solution.residual:.0e};", end=" ")
print(f"Python and its imports are {imports:.2g}× of it")
"""


def _scenario_prices(objective: CVaR | KinkedUtility) -> tuple[Floats, Floats]:
    """The range of each scenario's multiplier."""
    chance = np.array(objective.probabilities)
    if isinstance(objective, CVaR):
        return 0 * chance, chance / (1 - objective.level)
    return chance * objective.slopes[:, 1], chance * objective.slopes[:, 0]


def dual(problem: Problem) -> Lifted:
    """Columns: the scenarios' multipliers, the budget's, and the pieces of the costs' conjugate."""
    instance = problem._instance
    objective, n, (sell, buy) = (
        instance.objective,
        len(instance.target),
        instance.costs.slopes[0, [0, -1]],
    )
    corners = np.concatenate(
        [instance.lower, np.clip(instance.target, instance.lower, instance.upper), instance.upper]
    )
    lower, upper = np.repeat([-np.inf, 0, 0], n), np.repeat([0, buy - sell, np.inf], n)
    used = np.isfinite(corners) & (lower < upper)
    pieces = sparse.hstack(3 * [sparse.eye_array(n)], "csc")[:, used]
    least, most = _scenario_prices(objective)
    matrix, sides = (
        sparse.hstack([-objective.scenarios.T, -np.ones((n, 1)), pieces], "csr"),
        np.full(n, -sell),
    )
    if isinstance(objective, CVaR):
        total = np.arange(matrix.shape[1]) < len(most)
        matrix, sides = (
            sparse.vstack([matrix, total[None].astype(float)], "csr"),
            np.append(sides, 1.0),
        )
    # In units of one scenario's multiplier, which suits the solvers' absolute tolerances.
    unit = most.max()
    return Lifted(
        sparse.csc_array(2 * matrix.shape[1:]),
        np.concatenate([0 * most, [-1.0], corners[used]]),
        sparse.csr_array(matrix),
        sides / unit,
        sides / unit,
        np.concatenate([least, [-np.inf], lower[used]]) / unit,
        np.concatenate([most, [np.inf], upper[used]]) / unit,
        priced=n,
    )


def primal(problem: Problem) -> Lifted:
    """Columns: the tiers, the value at risk, and each scenario's shortfall."""
    objective, (pieces, slopes, lower, upper, start) = problem.objective, tier_variables(problem)
    least, most = _scenario_prices(objective)
    count, returns, free = (
        len(most),
        objective.scenarios @ pieces,
        np.inf if isinstance(objective, CVaR) else 0,
    )
    matrix = sparse.block_array(
        [
            [returns, np.ones((count, 1)), sparse.eye_array(count)],
            [pieces.sum(axis=0)[None], None, None],
        ],
        format="csr",
    )
    return Lifted(
        sparse.csc_array(2 * matrix.shape[1:]),
        np.concatenate([slopes - least @ returns, [1.0], most - least]),
        matrix,
        np.append(-objective.scenarios @ start, 1 - start.sum()),
        np.append(np.full(count, np.inf), 1 - start.sum()),
        np.concatenate([lower, [-free], np.zeros(count)]),
        np.concatenate([upper, [free], np.full(count, np.inf)]),
        sparse.hstack([pieces, sparse.csr_array((len(start), count + 1))], "csr"),
        start,
    )


def linear_peers(problem: Problem) -> Iterator[tuple[str, Call]]:
    for name, form in (("dual", dual(problem)), ("primal", primal(problem))):
        yield f"HiGHS simplex, {name}", with_highs(form, "simplex")
        yield f"PIQP, {name}", with_piqp(form)
        yield f"Clarabel, {name}", with_clarabel(form)
        yield f"HiGHS interior point, {name}", with_highs(form, "ipm")


def _grid() -> Iterator[Figure]:
    for n, target in ((8, 3), (48, 10), (200, 10)):
        draws = [monthly_scenarios(count, n, seed=count) for count in (10_000, 25_000, 50_000)]
        for name, objective in (
            ("CVaR", CVaR),
            ("Kinked utility", lambda r: KinkedUtility(r, 2.25)),
        ):
            cells = []
            for scenarios in draws:
                problem = Problem(objective(scenarios))
                work = f"{name}, {n} assets: the worst of 3 sizes ({len(scenarios):,} scenarios)"
                cells.append(against(work, problem, target, linear_peers(problem)))
            yield min(cells, key=lambda cell: cell.measured or 0)


def _rolling() -> Iterator[Figure]:
    """Each date replaces the oldest scenario, and trades from the last optimum."""
    stream = monthly_scenarios(1025, 100, seed=1)
    window, costs, limits = stream[:1000].copy(), Costs.linear(0.001, 0.001), Constraints(upper=0.1)
    problem = Problem(CVaR(window), np.full(100, 0.01), costs, limits)
    previous, bases, dates, times = solve(problem), [], [], []
    with_highs(dual(problem), "simplex", bases)()
    # Ours go first and in a row, as in a backtest: forking for a peer slows what follows it.
    for day, newest in enumerate(stream[1000:]):
        window[day] = newest
        problem = Problem(CVaR(window.copy()), previous.weights, costs, limits)
        ours, previous = timed(lambda p=problem, w=previous: solve(p, warm_start=w), budget=0.02)
        dates.append((problem, previous, ours))
    for problem, previous, ours in dates:
        accept, form = agrees(problem, previous.objective), dual(problem)
        cold, name = fastest(linear_peers(problem), accept, patience=1.5)
        warm = median(timed(with_highs(form, "simplex", bases[-1:]), budget=0)[0] for _ in range(3))
        assert accept(with_highs(form, "simplex", bases)())
        times.append((ours, cold, warm))
    ours, cold, warm = np.mean(times, axis=0)
    work = "Rolling CVaR, 1,000 scenarios × 100 assets, with costs"
    detail = f"{duration(ours)} against {duration(cold)}, {name}"
    yield Figure(work, cold / ours, "×", at_least=20, detail=detail)
    yield Figure(
        "The same, with HiGHS handed its previous basis", warm / ours, "×", detail=duration(warm)
    )


def run() -> Iterator[Figure]:
    yield from _grid()
    yield from _rolling()
    detail, peak = in_fresh_process(_MILLION)
    work = "CVaR, 1,000,000 scenarios × 50 assets: the process's peak over the matrix"
    yield Figure(work, peak / (8 * 50 * 1_000_000), "×", at_most=3, detail=detail)
