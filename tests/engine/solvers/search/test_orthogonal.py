from itertools import product

import numpy as np
import pandas as pd
import pytest

from tests.support.shared import shared_file
from trimtab import engine
from trimtab.engine import (
    BranchAndBound,
    Constraints,
    MeanVariance,
    Problem,
    Relaxation,
    disjoint_pairs,
    solve,
    solve_orthogonal,
    sos1,
    sos2,
)


def exhaustive(hessian, linear, zero_sets, upper, **rows):
    objective, values = MeanVariance(-linear, hessian), []
    for zeros in zero_sets:
        limits = Constraints(
            upper=np.where(np.isin(np.arange(len(linear)), zeros), 0, upper), budget=None, **rows
        )
        try:
            values.append(solve(Problem(objective, constraints=limits)).objective)
        except engine.InfeasibleError:
            values.append(np.inf)
    return values


@pytest.mark.parametrize("required", [0.07, 0.10, 0.13, 0.16])
def test_markowitz_stocks_against_all_512_subproblems(required):
    """Braun §5.2.2, in buys and sales at 5%: unscaled risk rewards wasting money on both."""
    returns = pd.read_csv(shared_file("markowitz1959.csv"), index_col=0)
    mean, covariance, held = (
        returns.mean().to_numpy(),
        returns.cov(ddof=0).to_numpy(),
        np.full(9, 1 / 9),
    )
    trade = np.hstack([np.eye(9), -np.eye(9)])
    hessian, linear, upper = (
        trade.T @ covariance @ trade,
        held @ covariance @ trade,
        np.append(1 - held, held),
    )
    rows = {
        "A_eq": [np.repeat([1.05, -0.95], 9)],
        "b_eq": [0],
        "A_ub": [-mean @ trade],
        "b_ub": [mean @ held - required],
    }
    pairs = disjoint_pairs(range(9), range(9, 18))
    values = exhaustive(hessian, linear, product(*pairs), upper, **rows)
    assert len(values) == 512

    def answer(strategy):
        return solve_orthogonal(
            hessian, linear, pairs, Constraints(upper=upper, budget=None, **rows), strategy
        )

    searched = answer(BranchAndBound())
    assert searched.status == "optimal" and searched.subproblems < 100
    assert searched.objective == pytest.approx(min(values), abs=1e-12)
    for strategy in (Relaxation(), Relaxation(response="aggressive"), Relaxation(weakest=3)):
        found = answer(strategy)
        assert found.bound <= min(values) + 1e-12
        assert found.objective == pytest.approx(min(values), abs=1e-12)
        assert found.subproblems < 512


@pytest.mark.parametrize("seed", range(12))
def test_any_graph_against_every_support(seed):
    rng, n = np.random.default_rng(seed), 7
    pairs = [
        sos1(range(4)) + sos1(range(4, 7)),
        sos2(range(7)),
        [p for p in sos1(range(7)) if rng.random() < 0.3],
    ][seed % 3]
    root, linear = rng.normal(size=(n, 4)), rng.normal(-1, 1, n)
    subsets = [np.flatnonzero(bits) for bits in product([0, 1], repeat=n)]
    covers = [zeros for zeros in subsets if all(i in zeros or j in zeros for i, j in pairs)]
    best = min(exhaustive(root @ root.T, linear, covers, 1.0, A_ub=np.ones((1, n)), b_ub=[1.5]))
    limits = Constraints(upper=1, budget=None, A_ub=np.ones((1, n)), b_ub=[1.5])
    for strategy in (BranchAndBound(), Relaxation(weakest=len(pairs)), Relaxation(weakest=0)):
        found = solve_orthogonal(root @ root.T, linear, pairs, limits, strategy)
        assert all(found.x[i] * found.x[j] == 0 for i, j in pairs)
        assert found.bound - 1e-9 <= best <= found.objective + 1e-9
        assert found.status == "optimal" or strategy == Relaxation(weakest=0)


def test_a_degenerate_decision_is_reopened():
    """Deciding for the wrong member leaves both at zero, which either response notices."""
    from trimtab.engine.solvers.canonical.build import build
    from trimtab.engine.solvers.canonical.program import Point, SolverInfo
    from trimtab.engine.solvers.search.enumeration import Enumeration
    from trimtab.engine.solvers.search.faces import Box, Faces

    objective = MeanVariance([-1, 1, 1, 0.2], np.eye(4))
    program = build(
        Problem(objective, constraints=Constraints(upper=1, budget=None))._instance
    ).program
    counts = {}
    for response in ("conservative", "aggressive"):
        faces = Faces(program, np.array([[0, 1], [2, 3]]), 0.0, SolverInfo())
        enumeration = Enumeration(
            faces, Box(np.zeros(4), np.ones(4)), Relaxation(response=response)
        )
        enumeration.run(Point(np.array([1, 0, 0.5, 0.5]), np.zeros(0)))
        assert list(enumeration.best.point.x) == [0, 1, 1, 0]
        counts[response] = len(enumeration.solved)
    assert counts == {"conservative": 4, "aggressive": 3}


@pytest.mark.parametrize("seed", range(4))
def test_an_indefinite_objective_claims_only_what_is_proved(seed):
    """Braun §4.7.2: the optimum fills the larger member of each pair, largest first."""
    q = np.random.default_rng(seed).random(8)
    best = -((np.sort(np.maximum(q[:4], q[4:]))[::-1] @ [1, 1, 0.5, 0]) ** 2)
    limits = Constraints(upper=1, budget=None, A_ub=np.ones((1, 8)), b_ub=[2.5])
    given = -2 * np.outer(q, q), np.zeros(8), disjoint_pairs(range(4), range(4, 8)), limits
    proved = solve_orthogonal(*given)
    assert proved.status == "optimal" and proved.objective == pytest.approx(best, rel=1e-8)
    for strategy in (BranchAndBound(node_limit=25), Relaxation()):
        found = solve_orthogonal(*given, strategy)
        assert found.bound <= best * (1 - 1e-6) and best <= found.objective + 1e-12
        assert found.status == "feasible" or found.objective == pytest.approx(best, rel=1e-6)


def test_refusals():
    with pytest.raises(engine.InputError, match="at most 63"):
        solve_orthogonal(np.eye(70), np.ones(70), [(0, 1)], Constraints(upper=1), Relaxation())
    with pytest.raises(engine.InputError, match="finite bounds"):
        solve_orthogonal(-np.eye(2), np.ones(2), [(0, 1)])
    with pytest.raises(engine.InputError, match=r"\(0, 2\)"):
        solve_orthogonal(np.eye(2), np.ones(2), [(0, 2)])
    with pytest.raises(engine.InfeasibleError, match="pair"):
        solve_orthogonal(np.eye(2), np.ones(2), [(0, 1)], Constraints(upper=0.6))
