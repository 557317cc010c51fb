"""Mandates with caps and impact, against the fastest of Clarabel, Moreau and QOCO.

Our time is all that a user calls: stating the problem from arrays, with the full check of the
covariance, solving it, and the optimality check. A peer's is its own set-up and solve. The next day
starts from the drifted optimum and the previous solution; the peers take no warm start.
"""

from collections.abc import Iterator

import numpy as np

from trimtab.engine import InfeasibleError, Solution, solve, solve_ahead

from . import desks
from .conic import agrees_on_plan, conic_peers
from .generators import Floats
from .harness import Figure, duration, skipped_without_data, timed
from .peers import fastest

# Assets, and the least ratio cold, warm and for a plan.
TARGETS = {100: (3, 8, 5), 430: (10, 30, 5), 3000: (10, 30, 5)}


def _answer(
    mandate: desks.Mandate, today: desks.Universe, held: Floats | None, warm: Solution | None
) -> Solution:
    problems = mandate(today, held)
    if len(problems) > 1:
        return solve_ahead(problems, warm_start=warm)
    return solve(problems[0], warm_start=warm)


def _against_cones(
    work: str, mandate: desks.Mandate, n: int, at_least: float, warm: Solution | None = None
) -> tuple[Figure, Solution]:
    today, held = desks.universe(n, int(warm is not None)), None
    if warm is not None:
        move = desks.universe(n, 0).next_return
        held = warm.weights * (1 + move) / (1 + warm.weights @ move)
    ours, solution = timed(lambda: _answer(mandate, today, held, warm), least=2)
    problems, patience = mandate(today, held), max(3.0, 2 * at_least * ours)
    accept = agrees_on_plan(problems, solution.objective)
    theirs, name = fastest(conic_peers(problems), accept, patience)
    del problems, accept  # While they live, an equal covariance is not checked again.
    ours = min(ours, timed(lambda: _answer(mandate, today, held, warm))[0])
    detail = f"{duration(ours)} against {duration(theirs)}, {name or 'when all peers were stopped'}"
    return Figure(work, theirs / ours, "×", at_least, None, detail, not name), solution


def _refusal(n: int) -> Figure:
    """From holdings so far off the index that the turnover cap cannot bring them back."""
    today = desks.universe(n, 0)
    held = np.where(np.arange(n) % 10 == 0, today.index, 0.0)
    held /= held.sum()

    def refused() -> None:
        try:
            solve_ahead(desks.three_periods(today, held, turnover=0.05))
        except InfeasibleError:
            return
        raise AssertionError("The plan was expected to be infeasible.")

    refusing = timed(refused, least=3)[0]
    solving = timed(lambda: solve_ahead(desks.three_periods(today, None)), least=3)[0]
    work = f"Refusing an infeasible plan, {n:,} assets, against solving a feasible one"
    return Figure(work, refusing / solving, "×", at_most=3, detail=duration(refusing))


def run(sizes: tuple[int, ...] = tuple(TARGETS)) -> Iterator[Figure]:
    for n in sizes:
        cold, warm, plan = TARGETS[n]
        if n <= desks.REAL_STOCKS and not desks.PRICES.exists():
            yield skipped_without_data(f"Mandates, {n} assets")
            continue
        for name, mandate in desks.MANDATES.items():
            figure, first = _against_cones(f"{name}, {n:,} assets, cold", mandate, n, cold)
            yield figure
            yield _against_cones(f"{name}, {n:,} assets, next day", mandate, n, warm, first)[0]
        yield _against_cones(f"Three periods, {n:,} assets", desks.three_periods, n, plan)[0]
        yield _refusal(n)
