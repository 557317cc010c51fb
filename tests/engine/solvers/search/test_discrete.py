import copy
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from benchmarks.generators import daily_returns
from tests.support import random_problems
from tests.support.seeds import seed_blocks
from trimtab import engine
from trimtab.engine import (
    Constraints,
    DiscreteLimits,
    InfeasibleError,
    MeanVariance,
    Problem,
    solve,
)

KINDS = {
    "max_names": lambda rng: {"max_names": int(rng.integers(1, 4))},
    "max_trades": lambda rng: {"max_trades": int(rng.integers(0, 4))},
    "min_position": lambda rng: {"min_position": rng.choice([0.15, 0.3])},
    "min_trade": lambda rng: {"min_trade": rng.choice([0.1, 0.25])},
    "fixed_fee": lambda rng: {"fixed_fee": rng.choice([0.001, 0.01])},
}


def pieces(lower, upper, target, limits):
    """An asset's feasible set, as intervals that each say if it is held and if it is traded."""

    def sides(centre, size):
        return [(centre, centre, 0), (centre + size, np.inf, 1), (-np.inf, centre - size, 1)]

    for a, b in product(sides(0, limits.min_position[0]), sides(target, limits.min_trade[0])):
        low, high = max(lower, a[0], b[0]), min(upper, a[1], b[1])
        if low <= high + 1e-13:
            yield min(low, high), high, a[2], b[2]


def brute_force(problem):
    limits, box, best = problem.discrete, problem.constraints, np.inf
    options = [list(pieces(box.lower[0], box.upper[0], t, limits)) for t in problem.target]
    for choice in product(*options):
        lower, upper, held, traded = np.array(choice).T.copy()
        counts = ((held.sum(), limits.max_names), (traded.sum(), limits.max_trades))
        if (
            lower.sum() > 1 + 1e-9
            or upper.sum() < 1 - 1e-9
            or any(most is not None and count > most for count, most in counts)
        ):
            continue
        piece = copy.copy(box)
        piece.lower, piece.upper = lower, upper
        try:
            value = solve(replace(problem, constraints=piece, discrete=None)).objective
        except InfeasibleError:
            continue
        best = min(best, value + limits.fixed_fee[0] * traded.sum())
    return best


@pytest.mark.parametrize("kind", [*KINDS, "all"])
@seed_blocks(quick=12, thorough=150)
def test_branch_and_bound_equals_brute_force(kind, seeds):
    for seed in seeds:
        rng, n = np.random.default_rng([5, seed]), 4
        options = {}
        for name in KINDS if kind == "all" else [kind]:
            options |= KINDS[name](rng) if kind != "all" or rng.random() < 0.6 else {}
        objective = (
            random_problems.downside(rng, n, 0)
            if seed % 4 == 3
            else random_problems.mean_variance(rng, n)
        )
        box = Constraints(
            rng.choice([0, 0, -0.4]),
            rng.choice([0.6, np.inf]),
            limits=[engine.TurnoverCap(0.7)][: seed % 5 == 4],
        )
        problem = Problem(
            objective,
            random_problems.target(rng, n),
            random_problems.costs(rng, n),
            box,
            DiscreteLimits(**options),
        )
        best = brute_force(problem)
        if best == np.inf:
            with pytest.raises(InfeasibleError):
                solve(problem)
        else:
            solution = solve(problem)
            assert solution.objective == pytest.approx(best, rel=1e-8, abs=1e-11), seed
            assert solution.status == "optimal" and not solution.gap


def test_at_most_two_names():
    objective = MeanVariance(None, np.diag([0.01, 0.04, 0.09]))
    solution = solve(Problem(objective, discrete=DiscreteLimits(max_names=2)))
    assert solution.weights == pytest.approx([0.8, 0.2, 0]) and solution.weights[2] == 0
    assert solution.method.endswith("+branch_and_bound") and solution.binding == {}


def test_a_node_limit_gives_a_repeatable_answer_and_a_true_gap():
    objective = MeanVariance(None, np.cov(daily_returns(40, 22, 0).T))

    def answer(**limits):
        return solve(Problem(objective, discrete=DiscreteLimits(max_names=4, **limits)))

    stopped, proved = answer(node_limit=20), answer(node_limit=100_000)
    assert (stopped.status, proved.status) == ("feasible", "optimal")
    assert np.count_nonzero(stopped.weights) <= 4
    assert stopped.objective - stopped.gap < proved.objective <= stopped.objective
    assert (answer(node_limit=20).weights == stopped.weights).all()


def test_too_few_names_for_the_cap_are_refused():
    problem = Problem(
        MeanVariance(None, np.eye(60)),
        None,
        None,
        Constraints(upper=0.05),
        DiscreteLimits(max_names=10),
    )
    with pytest.raises(InfeasibleError, match=r"max_names.*20 names"):
        solve(problem)
